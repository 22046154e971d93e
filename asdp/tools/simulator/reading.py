"""Read a fleet's file, or say where it is wrong. No error repeats a password."""

import difflib
import re
import tomllib
from collections.abc import Mapping
from decimal import Decimal
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from asdp.core.errors import Invalid
from asdp.core.files.tabular import decoded, read_file
from asdp.tools.simulator.fleet_file import FaultEntry, FleetFile, ProviderEntry, UnitEntry
from asdp.tools.simulator.plan import Plan, plan_of

MAX_BYTES = 1024**2

_ERRORS_SHOWN = 10
_ENTRIES: dict[object, type[BaseModel]] = {"provider": ProviderEntry, "unit": UnitEntry, "fault": FaultEntry}
_CAUSES = {
    "missing": "it is missing",
    "int_type": "it must be a whole number, with no quotes",
    "string_type": "it must be text, in quotes",
    "decimal_type": "it must be a number",
    "decimal_parsing": "it must be a number",
    "model_type": "it must be a table of keys",
}


def read_plan(path: Path, environment: Mapping[str, str]) -> Plan:
    document = _document(path)
    try:
        return plan_of(FleetFile.model_validate(document), environment)
    except ValidationError as invalid:
        causes = [_explained(each) for each in invalid.errors(include_input=False)]
    except ValueError as error:
        causes = [str(error)]
    more = [f"and {len(causes) - _ERRORS_SHOWN:,} more"] if causes[_ERRORS_SHOWN:] else []
    raise Invalid("\n  ".join([f"{path} cannot be used:", *causes[:_ERRORS_SHOWN], *more]))


def _document(path: Path) -> dict[str, Any]:
    text = re.sub("\r+\n?", "\n", decoded(read_file(path, MAX_BYTES)))
    if "\0" in text:
        raise Invalid(f"{path} is not plain text: save it as UTF-8")
    try:
        return tomllib.loads(text, parse_float=Decimal)
    except tomllib.TOMLDecodeError as error:
        hint = ". It has curly quotes, and TOML needs straight ones" if re.search("= *[“\u2018]", text) else ""
        hint += ". It has a no-break space, and TOML needs an ordinary one" * ("\xa0" in text)
        raise Invalid(f"{path} is not TOML: {error}{hint}") from None
    except (RecursionError, ValueError, ArithmeticError):
        raise Invalid(f"{path} has a value that is too long or too deeply nested") from None


def _explained(error: ErrorDetails) -> str:
    table, *within = error["loc"]
    cause = _CAUSES.get(error["type"]) or error["msg"].removeprefix("Value error, ").replace("Input should", "it must")
    place = f"[[{table}]] {int(within[0]) + 1}" if within else ""
    if error["type"] == "extra_forbidden":
        key, known = str(error["loc"][-1]), list((_ENTRIES[table] if within else FleetFile).model_fields)
        near = difflib.get_close_matches(key.lower(), known, 1)
        advice = f"Did you mean {near[0]}?" if near else f"The keys are {', '.join(known)}"
        return f"{place}{': ' * bool(place)}there is no key {key[:64]!r}. {advice}"
    if not within:
        return f"{table}: " + (cause if error["type"] == "too_long" else f"give each one under a line [[{table}]]")
    return f"{place}, {within[1]}: {cause}" if within[1:] else f"{place}: {cause}"
