"""The extracts: tables of a range of settlement dates, row by row and in a stable order."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import date
from decimal import Decimal

from asdp.core.database import Transaction
from asdp.core.errors import Invalid, NotFound
from asdp.stor.rules import machine
from asdp.stor.rules.profile import profile
from asdp.stor.store import declarations, dispatches, files, readings
from asdp.time.days import OperationalDay, SettlementDay
from asdp.time.span import MINUTE, Span
from asdp.time.text import YEARS

Cell = str | int | bool | Decimal | date | None
Row = tuple[Cell, ...]

SERVICE_TYPE = "Non-BM STOR"


@dataclass(frozen=True)
class Extract:
    columns: list[str]
    rows: Callable[[Transaction, Span], Iterator[Row]]


def named(name: str) -> Extract:
    if name not in EXTRACTS:
        raise NotFound(f"there is no extract {name!r}; there are {', '.join(EXTRACTS)}")
    return EXTRACTS[name]


def settlement_dates(first: date, last: date) -> Span:
    """Both are included."""
    if first.year not in YEARS or last.year not in YEARS:
        raise Invalid(f"dates are within the years {YEARS[0]} to {YEARS[-1]}")
    if last < first:
        raise Invalid(f"the range ends on {last}, before it starts on {first}")
    return Span(SettlementDay(first).start, SettlementDay(last).end)


def _instructions(tx: Transaction, span: Span) -> Iterator[Row]:
    for entry_id, stored in dispatches.started_in(tx, span):
        if stored.start_accepted:
            each = machine.elapse(stored, tx.now)
            power = profile(mw=each.mw, dynamics=each.dynamics, started=each.started, ceased=each.ceased)
            offer, stamps = (each.mw, each.price), (each.started, each.ceased)
            # Only a day-ahead award makes a dispatch tendered, and the platform holds none.
            whose = (each.provider, each.contract_id, "Non-tendered")
            yield entry_id, SERVICE_TYPE, power.rises, *offer, power.at_zero, *stamps, *whose, each.dui


def _declarations(tx: Transaction, span: Span) -> Iterator[Row]:
    for contract_id, each in declarations.starting_in(tx, span):
        window, emergency = (each.window_start, each.window_end), each.withdrawn_from is not None
        yield contract_id, *window, each.mw, each.price, each.received, emergency, each.withdrawn_from


def _rtm(tx: Transaction, span: Span) -> Iterator[Row]:
    return ((each.contract_id, each.time, each.mw, each.received) for each in readings.within(tx, span))


def _settlement_metering(tx: Transaction, span: Span) -> Iterator[Row]:
    for file in files.of_days(tx, OperationalDay.containing(span.start), OperationalDay.containing(span.end)):
        for minute, time in enumerate(file.day.span.every(MINUTE)):
            if time in span:
                yield (
                    file.contract_id,
                    time,
                    file.mw[minute],
                    file.headroom[minute] if file.headroom else None,
                    file.version,
                )


def _extract(rows: Callable[[Transaction, Span], Iterator[Row]], columns: str) -> Extract:
    return Extract(columns.split(), rows)


EXTRACTS = {
    "instructions": _extract(
        _instructions,
        "EntryID ServiceType InstructionStartDateTime MW IndicativePrice InstructionCeaseDateTime "
        "DispatchDateTimeStamp CeaseDateTimeStamp PartyID AssetID Tendered DUI",
    ),
    "declarations": _extract(
        _declarations, "contract_id window_start window_end mw price received emergency withdrawn_from"
    ),
    "rtm": _extract(_rtm, "contract_id time mw received"),
    "settlement_metering": _extract(_settlement_metering, "contract_id time mw available_headroom version"),
}
