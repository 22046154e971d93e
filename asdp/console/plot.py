"""The data for a unit's plot. Times are seconds since 1970."""

from datetime import datetime

from asdp.core.database import Transaction
from asdp.stor.rules import machine
from asdp.stor.rules.profile import profile
from asdp.stor.rules.terms import TERMS
from asdp.stor.store import declarations, dispatches, readings, seasons
from asdp.time.days import OperationalDay
from asdp.time.span import Span, floor_to


def plot_of(tx: Transaction, contract_id: str, span: Span, *, visible_from: datetime) -> dict[str, object]:
    """Nothing that happened before `visible_from` is in it."""
    ticks = list(Span(floor_to(TERMS.reading_interval, span.start), span.end).every(TERMS.reading_interval))
    metered = readings.of_contract(tx, contract_id, Span(max(span.start, visible_from), span.end))
    given = [
        (each, orders) for each, orders in dispatches.around(tx, contract_id, span) if each.started >= visible_from
    ]
    instructed = [0.0] * len(ticks)
    for each in (machine.elapse(stored, tx.now) for stored, _ in given if stored.start_accepted):
        power = profile(mw=each.mw, dynamics=each.dynamics, started=each.started, ceased=each.ceased)
        for place, tick in enumerate(ticks):
            if power.rises < tick and (power.at_zero is None or tick < power.at_zero):
                instructed[place] = max(instructed[place], round(power.mw_at(tick), 3))
    calendar = seasons.calendar(tx)
    days = OperationalDay.containing(span.start).through(OperationalDay.containing(span.end))
    windows = [
        each for day in days for each in calendar.windows(day) if each.start < span.end and span.start < each.end
    ]
    offers = [
        declarations.offer(tx, contract_id, each.start).mw if each.end > visible_from else None for each in windows
    ]
    return {
        "now": tx.now.timestamp(),
        "times": [tick.timestamp() for tick in ticks],
        "metered": [float(metered[tick]) if tick in metered else None for tick in ticks],
        "instructed": instructed,
        "windows": [
            {"start": each.start.timestamp(), "end": each.end.timestamp(), "kind": each.kind, "mw": float(mw or 0)}
            for each, mw in zip(windows, offers, strict=True)
        ],
        "instructions": [
            {"time": order.stamp.timestamp(), "label": order.action}
            for _, orders in given
            for order in orders
            if order.stamp in span
        ],
    }
