"""Turn the Records tab's forms into bodies."""

from datetime import datetime
from decimal import Decimal
from itertools import cycle

from pydantic import TypeAdapter

from asdp.bm.records.schemas import RecordBody, TelephonedBody
from asdp.bm.register.schemas import UnitName
from asdp.bm.rules.data import Level
from asdp.bm.submissions.rules.validation.parameters import RAMPS, SINGLE_VALUES
from asdp.console import typed
from asdp.console.bm import clock_times
from asdp.console.field_errors import about
from asdp.console.visits import Form

_PLAIN = ("kind", "replaces", "unit", "party", "day", "topic", "timing", "agreed", "text", "grid_entry_point")
_LIMITS = ("min_mw", "max_mw", "min_mvar", "max_mvar")
_TABLES = {"output_mw": "MW", "synchronises_above_mw": "MW", "available": "available"}
_record = TypeAdapter[RecordBody](RecordBody)
_unit = TypeAdapter[str](UnitName)


def record(form: Form) -> RecordBody:
    given: dict[str, object] = {**form.filled(*_PLAIN, *_LIMITS), **_times(form), **_tables(form)}
    if form["kind"] == "network_operator":
        given["units"] = form["units"].replace(",", " ").split()
    if form["kind"] == "ccgt_matrix":
        given["bands"] = [{"up_to_mw": mw, "running": running} for mw, running in _bands(form)]
    return _record.validate_python(given)


def tables_in_words(form: Form) -> list[str]:
    """Return a line for each line of the record's tables and bands."""
    tables = _tables(form).items()
    lines = [f"{name}: {figure} {_TABLES[field]}" for field, table in tables for name, figure in table.items()]
    return lines + [f"Up to {mw} MW: {' + '.join(running)}" for mw, running in _bands(form)]


def telephoned(form: Form) -> TelephonedBody:
    return TelephonedBody.model_validate({**form.filled("type", "caller"), **_times(form), "values": _values(form)})


def values_in_words(form: Form) -> str:
    """Return what a telephoned revision's values mean for its item."""
    kind, values = form["type"], _values(form)
    with about("values"):
        if kind in RAMPS and len(values) in (1, 3, 5):
            words = cycle(("{} MW/min", " with an elbow at {} MW, then "))
            return "".join(next(words).format(each) for each in values)
        if kind in SINGLE_VALUES and len(values) == 1:
            return f"{values[0]} {SINGLE_VALUES[kind][1].measure}"
        if kind in (Level.MEL, Level.MIL) and len(values) in (1, 2):
            return f"a ramp from {values[0]} MW to {values[1]} MW" if values[1:] else f"{values[0]} MW throughout"
        needs = "one, three or five numbers" if kind in RAMPS else "one number"
        raise ValueError(f"{kind} takes {'one or two levels' if kind in (Level.MEL, Level.MIL) else needs}")


def unit(form: Form) -> str:
    with about("unit"):
        return _unit.validate_python(form["unit"])


def _times(form: Form) -> dict[str, datetime]:
    return {name: clock_times.entered(form, name) for name in form.filled("start", "end")}


def _values(form: Form) -> list[Decimal]:
    with about("values"):
        return typed.numbers(form["values"])


def _lines(text: str) -> list[list[str]]:
    return [cells for cells in map(typed.cells_of, text.splitlines()) if cells]


def _bands(form: Form) -> list[tuple[Decimal, list[str]]]:
    with about("bands"):
        return [(typed.number(mw), running) for mw, *running in _lines(form["bands"])]


def _tables(form: Form) -> dict[str, dict[str, Decimal]]:
    found = {}
    for name, text in form.filled(*_TABLES).items():
        with about(name):
            found[name] = _table(text)
    return found


def _table(text: str) -> dict[str, Decimal]:
    found = {}
    for number, (*words, figure) in enumerate(_lines(text), 1):
        if not words:
            raise ValueError(f"line {number} needs a name, a comma, a space and a number")
        if (name := ", ".join(words)) in found:
            raise ValueError(f"line {number} repeats a name")
        found[name] = typed.number(figure)
    return found
