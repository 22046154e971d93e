"""Read some days' STOR dispatches from NESO's published ASDP instruction log."""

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

_LONGEST_DISPATCH = 2 * DAY
_UNNAMED_PARTY = "Unnamed provider"

MAX_ROWS = 1_000_000

_REQUIRED = ("EntryID", "ServiceType", "MW", "IndicativePrice", "DispatchDateTimeStamp", "CeaseDateTimeStamp")
_RISES, _AT_ZERO = "InstructionStartDateTime", "InstructionCeaseDateTime"
_OPTIONAL = (_RISES, _AT_ZERO, "PartyID", "AssetID")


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
    """With `rises`, the log's Instruction…DateTime columns: when output starts to rise, and is back at zero."""


@dataclass(frozen=True, slots=True, order=True)
class UnusedRow:
    """A row of the log that cannot be replayed, and why."""

    line: int
    entry_id: str
    why: str


@dataclass
class LoggedDays:
    first: date
    last: date
    dispatches: list[LoggedDispatch] = field(default_factory=list)
    unused: list[UnusedRow] = field(default_factory=list)
    other_services: int = 0

    def __str__(self) -> str:
        return str(self.first) if self.first == self.last else f"{self.first} to {self.last}"


def read_days(path: Path, first: date, last: date) -> LoggedDays:
    """Return the STOR dispatches that started on these local dates. Raise `Invalid` if the log has none."""
    table = parse_csv(read_file(path), str(path), required=_REQUIRED, optional=_OPTIONAL, most=MAX_ROWS)
    wanted = LoggedDays(first, last)
    days: Counter[date] = Counter()
    for row in table.rows:
        service = row.cell("ServiceType")
        other_service = bool(service) and service.casefold() != SERVICE_TYPE.casefold()
        try:
            row_day = SettlementDay.containing(table.time(row, "DispatchDateTimeStamp")).date
            if other_service:
                wanted.other_services += first <= row_day <= last
                continue
            days[row_day] += 1
            if first <= row_day <= last:
                wanted.dispatches.append(_parse_row(table, row))
        except ValueError as error:
            if not other_service:
                wanted.unused.append(UnusedRow(row.line, row.cell("EntryID"), str(error)))
    if not any(first <= day <= last for day in days):
        raise _no_dispatch_error(path, wanted, days)
    _drop_conflicts(wanted)
    return wanted


def _no_dispatch_error(path: Path, wanted: LoggedDays, days: Counter[date]) -> Invalid:
    message = f"{path} has no STOR dispatch on {wanted}"
    if days:
        listed = ", ".join(f"{other} ({count})" for other, count in sorted(days.items())[:40])
        message += f". It has some on {listed}{' …' if len(days) > 40 else ''}"
    if unused := wanted.unused:
        message += f"; on line {unused[0].line}, {unused[0].why}"
    return Invalid(message)


def _parse_row(table: CsvTable, row: CsvRow) -> LoggedDispatch:
    if row.overflows:
        raise ValueError("it has more cells than the header")
    if not row.cell("ServiceType"):
        raise ValueError("ServiceType is blank")
    if not row.cell("CeaseDateTimeStamp"):
        raise ValueError("it has no cease")
    logged = LoggedDispatch(
        entry_id=row.cell("EntryID"),
        line=row.line,
        party=validate_name(row.cell("PartyID") or _UNNAMED_PARTY),
        asset=validate_name(row.cell("AssetID") or f"ENTRY-{row.cell('EntryID') or row.line}"),
        mw=table.number(row, "MW"),
        price=table.number(row, "IndicativePrice"),
        started=floor_to(SECOND, table.time(row, "DispatchDateTimeStamp")),
        ceased=floor_to(SECOND, table.time(row, "CeaseDateTimeStamp")),
        rises=table.time(row, _RISES) if row.cell(_RISES) else None,
        at_zero=table.time(row, _AT_ZERO) if row.cell(_AT_ZERO) else None,
    )
    if logged.mw < PARAMETERS.min_mw or logged.mw != int(logged.mw):
        raise ValueError(f"{logged.mw} MW cannot be declared: STOR takes whole MW from {PARAMETERS.min_mw}")
    if abs(logged.price) > PARAMETERS.max_price:
        raise ValueError(f"its price is beyond ±£{PARAMETERS.max_price:,}/MWh")
    if logged.ceased <= logged.started:
        raise ValueError("its cease is not after its dispatch")
    if logged.ceased - logged.started > _LONGEST_DISPATCH:
        raise ValueError(f"it runs for over {format_duration(_LONGEST_DISPATCH)}")
    return logged


def _drop_conflicts(wanted: LoggedDays) -> None:
    """Sort the dispatches, and move to `unused` any that conflicts with its unit's previous one."""
    in_order = sorted(wanted.dispatches, key=lambda dispatch: (dispatch.started, dispatch.line))
    wanted.dispatches = []
    latest: dict[str, LoggedDispatch] = {}
    for dispatch in in_order:
        if dispatch.asset in latest and (why := _conflict(latest[dispatch.asset], dispatch)):
            wanted.unused.append(UnusedRow(dispatch.line, dispatch.entry_id, why))
        else:
            wanted.dispatches.append(dispatch)
            latest[dispatch.asset] = dispatch
    wanted.unused.sort()


def _conflict(previous: LoggedDispatch, dispatch: LoggedDispatch) -> str | None:
    """Return why a dispatch cannot follow the previous one: a unit has one provider, and one dispatch at a time."""
    if previous.party != dispatch.party:
        return f"row {previous.entry_id} gives {dispatch.asset} to {previous.party}"
    if dispatch.started <= previous.ceased:
        return f"{dispatch.asset} was still running under row {previous.entry_id}"
    if floor_to(MINUTE, dispatch.started) == floor_to(MINUTE, previous.started):
        return f"{dispatch.asset} started in the same minute under row {previous.entry_id}"
    return None
