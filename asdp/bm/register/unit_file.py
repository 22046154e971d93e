"""Read a register of BM units from a file: the JSON that the API lists, or a CSV with the same fields."""

from collections.abc import Iterator
from decimal import Decimal

from pydantic import ConfigDict, ValidationError

from asdp.bm.register.schemas import BmUnitBody, UnitName
from asdp.bm.rules.data import BmUnit, Register
from asdp.core.errors import Invalid, validation_message
from asdp.core.files.csv_reader import CsvRow, CsvTable, parse_csv
from asdp.core.files.reading import decode_text, parse_json

MAX_BYTES = 8 * 1024 * 1024
MAX_UNITS = 50_000

_REQUIRED = ("name", "agent", "cec_mw")
_OPTIONAL = ("has_edl", "interconnector", "default_rule", "elexon_id", "fuel")


class _ListedUnit(BmUnitBody):
    model_config = ConfigDict(extra="ignore")  # A later release may list more.

    name: UnitName


def parse(content: bytes, source: str) -> Register:
    """Return the units in a file. `source` names the file in errors."""
    text = decode_text(content).strip()
    entries = _from_json(text, source) if text.startswith(("[", "{")) else _from_csv(content, source)
    units: dict[str, BmUnit] = {}
    owners: dict[str, str] = {}
    for where, fields in entries:
        try:
            listed = _ListedUnit.model_validate(fields)
        except ValidationError as invalid:
            causes = (": ".join([*map(str, error["loc"]), validation_message(error)]) for error in invalid.errors())
            raise Invalid(f"{source}, {where}: {'; '.join(causes)}") from None
        unit = listed.to_unit(listed.name)
        if units.setdefault(unit.name, unit) != unit:
            raise Invalid(f"{source}, {where}: {unit.name} is listed twice, with different terms")
        for known_as in (unit.name, unit.settlement_id):
            if owners.setdefault(known_as, unit.name) != unit.name:
                raise Invalid(f"{source}, {where}: {known_as} already identifies the BM unit {owners[known_as]}")
    if not units:
        raise Invalid(f"{source} lists no units")
    return units


def _from_json(text: str, source: str) -> Iterator[tuple[str, object]]:
    if text.count("{") > MAX_UNITS:
        raise Invalid(f"{source} lists more than the limit of {MAX_UNITS:,} units")
    try:
        listed = parse_json(text, parse_float=Decimal)
    except (ValueError, RecursionError, ArithmeticError) as error:
        raise Invalid(f"{source} is not valid JSON: {error}") from None
    for number, entry in enumerate(listed if isinstance(listed, list) else [listed], 1):
        if not isinstance(entry, dict):
            raise Invalid(f"{source}, unit {number}: it must be an object with {', '.join(_REQUIRED)}")
        yield f"unit {number}", entry


def _from_csv(content: bytes, source: str) -> Iterator[tuple[str, object]]:
    table = parse_csv(content, source, required=_REQUIRED, optional=(*_OPTIONAL, "lead_party"), most=MAX_UNITS)
    for row in table.rows:
        try:
            yield f"line {row.line}", _fields(table, row)
        except ValueError as error:
            raise Invalid(f"{source}, line {row.line}: {error}") from None


def _fields(table: CsvTable, row: CsvRow) -> dict[str, object]:
    if row.overflows:
        raise ValueError("it has more cells than the header; put quotes round any that holds a comma")
    optional = {name: row.cell(name).upper() for name in _OPTIONAL if row.cell(name)}
    names = {name: table.text(row, name) for name in ("name", "agent")}
    if row.cell("lead_party"):
        names["lead_party"] = table.text(row, "lead_party")
    return {**optional, **names, "cec_mw": table.number(row, "cec_mw")}
