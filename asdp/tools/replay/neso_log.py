"""Read one day's STOR dispatches from NESO's published ASDP instruction log."""

from collections import Counter
from dataclasses import dataclass, field
from datetime import date, datetime
from decimal import Decimal
from pathlib import Path

from asdp.core.errors import Invalid
from asdp.core.files.csv_reader import CsvRow, CsvTable, parse_csv
from asdp.core.files.reading import read_file
from asdp.core.names import validate_name
from asdp.stor.rules.parameters import PARAMETERS
from asdp.stor.settlement.extract_tables import SERVICE_TYPE
from asdp.time.days import SettlementDay
from asdp.time.span import DAY, MINUTE, SECOND, floor_to
from asdp.time.text import format_duration

LONGEST_DISPATCH = 2 * DAY
UNNAMED_PARTY = "Unnamed provider"

_REQUIRED = ("EntryID", "ServiceType", "MW", "IndicativePrice", "DispatchDateTimeStamp", "CeaseDateTimeStamp")
_OPTIONAL = ("InstructionStartDateTime", "InstructionCeaseDateTime", "PartyID", "AssetID")


@dataclass(frozen=True, slots=True, kw_only=True)
class LoggedDispatch:
    entry_id: str
    line: int
    party: str
    asset: str
    mw: Decimal
    price: Decimal
    started: datetime
    ceased: datetime
    rises: datetime | None
    at_zero: datetime | None


@dataclass(frozen=True, slots=True, order=True)
class UnusedRow:
    line: int
    entry_id: str
    why: str


@dataclass
class LoggedDay:
    day: date
    dispatches: list[LoggedDispatch] = field(default_factory=list)
    unused: list[UnusedRow] = field(default_factory=list)
    other_services: int = 0


def read_day(path: Path, day: date) -> LoggedDay:
    table, found = parse_csv(read_file(path), str(path), required=_REQUIRED, optional=_OPTIONAL), LoggedDay(day)
    days: Counter[date] = Counter()
    for row in table.rows:
        service = row.cells["ServiceType"]
        other_service = bool(service) and service.casefold() != SERVICE_TYPE.casefold()
        try:
            its_day = SettlementDay.containing(table.time(row, "DispatchDateTimeStamp")).date
            if other_service:
                found.other_services += its_day == day
                continue
            days[its_day] += 1
            if its_day == day:
                found.dispatches.append(_logged(table, row))
        except ValueError as error:
            if not other_service:
                found.unused.append(UnusedRow(row.line, row.cells["EntryID"], str(error)))
    if day not in days:
        listed = ", ".join(f"{each} ({count})" for each, count in sorted(days.items())[:40]) + " …" * (len(days) > 40)
        undated = f"; on line {found.unused[0].line}, {found.unused[0].why}" if found.unused else ""
        raise Invalid(f"{path} has no STOR dispatch on {day}{f'. It has some on {listed}' if days else ''}{undated}")
    _drop_clashes(found)
    return found


def _logged(table: CsvTable, row: CsvRow) -> LoggedDispatch:
    if row.overflows:
        raise ValueError("it has more cells than the header")
    if not row.cells["ServiceType"]:
        raise ValueError("ServiceType is blank")
    if not row.cells["CeaseDateTimeStamp"]:
        raise ValueError("it has no cease")
    logged = LoggedDispatch(
        entry_id=row.cells["EntryID"],
        line=row.line,
        party=validate_name(row.cells["PartyID"] or UNNAMED_PARTY),
        asset=validate_name(row.cells["AssetID"] or f"ENTRY-{row.cells['EntryID'] or row.line}"),
        mw=table.number(row, "MW"),
        price=table.number(row, "IndicativePrice"),
        started=floor_to(SECOND, table.time(row, "DispatchDateTimeStamp")),
        ceased=floor_to(SECOND, table.time(row, "CeaseDateTimeStamp")),
        rises=_time_if_any(table, row, "InstructionStartDateTime"),
        at_zero=_time_if_any(table, row, "InstructionCeaseDateTime"),
    )
    if logged.mw < PARAMETERS.min_mw or logged.mw != int(logged.mw):
        raise ValueError(f"{logged.mw} MW cannot be declared: STOR takes whole MW from {PARAMETERS.min_mw}")
    if abs(logged.price) > PARAMETERS.max_price:
        raise ValueError(f"its price is beyond ±£{PARAMETERS.max_price:,}/MWh")
    if logged.ceased <= logged.started:
        raise ValueError("its cease is not after its dispatch")
    if logged.ceased - logged.started > LONGEST_DISPATCH:
        raise ValueError(f"it runs for over {format_duration(LONGEST_DISPATCH)}")
    return logged


def _time_if_any(table: CsvTable, row: CsvRow, column: str) -> datetime | None:
    return table.time(row, column) if row.cells[column] else None


def _drop_clashes(found: LoggedDay) -> None:
    """A unit has one provider, and one dispatch at a time."""
    last: dict[str, LoggedDispatch] = {}
    in_order, found.dispatches = sorted(found.dispatches, key=lambda each: (each.started, each.line)), []
    for each in in_order:
        before = last.get(each.asset)
        if before and before.party != each.party:
            why = f"row {before.entry_id} gives {each.asset} to {before.party}"
        elif before and each.started <= before.ceased:
            why = f"{each.asset} was still running under row {before.entry_id}"
        elif before and floor_to(MINUTE, each.started) == floor_to(MINUTE, before.started):
            why = f"{each.asset} started in the same minute under row {before.entry_id}"
        else:
            found.dispatches.append(each)
            last[each.asset] = each
            continue
        found.unused.append(UnusedRow(each.line, each.entry_id, why))
    found.unused.sort()
