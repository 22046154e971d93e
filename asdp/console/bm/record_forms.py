"""Turn the Records tab's forms into bodies."""

import re
from datetime import datetime

from pydantic import TypeAdapter

from asdp.console.bm import clock_times
from asdp.console.visits import Form
from asdp.core.errors import Invalid
from asdp.intake.bm_records import RecordBody
from asdp.intake.bm_register import UnitName
from asdp.intake.telephoned import TelephonedBody

_PLAIN = ("kind", "replaces", "unit", "party", "day", "topic", "timing", "agreed", "text", "grid_entry_point")
_LIMITS = ("min_mw", "max_mw", "min_mvar", "max_mvar")
_TABLES = ("output_mw", "synchronises_above_mw", "available")
_record = TypeAdapter[RecordBody](RecordBody)
_unit = TypeAdapter[str](UnitName)


def record(form: Form) -> RecordBody:
    given: dict[str, object] = {**form.filled(*_PLAIN, *_LIMITS), **_times(form)}
    given |= {name: _table(text) for name, text in form.filled(*_TABLES).items()}
    if form["kind"] == "network_operator":
        given["units"] = _words(form["units"])
    if form["kind"] == "ccgt_matrix":
        given["bands"] = [{"up_to_mw": mw, "running": running} for mw, *running in _lines(form["bands"])]
    return _record.validate_python(given)


def telephoned(form: Form) -> TelephonedBody:
    given = {**form.filled("type", "caller"), **_times(form), "values": _words(form["values"])}
    return TelephonedBody.model_validate(given)


def unit(form: Form) -> str:
    return _unit.validate_python(form["unit"])


def _times(form: Form) -> dict[str, datetime]:
    """A form gives them in local time."""
    return {name: clock_times.entered(form, name) for name in form.filled("start", "end")}


def _words(text: str) -> list[str]:
    return text.replace(",", " ").split()


def _lines(text: str) -> list[list[str]]:
    """A tab parts cells too, as it does in what is pasted from a spreadsheet."""
    cells = ([each.strip() for each in re.split("[,\t]", line) if each.strip()] for line in text.splitlines())
    return [each for each in cells if each]


def _table(text: str) -> dict[str, str]:
    found = {}
    for number, (*words, figure) in enumerate(_lines(text), 1):
        if not words:
            raise Invalid(f"line {number} needs a name, a comma and a number")
        if (name := ", ".join(words)) in found:
            raise Invalid(f"line {number} repeats a name")
        found[name] = figure
    return found
