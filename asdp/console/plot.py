"""The data for a unit's plot. Times are seconds since 1970."""

from collections.abc import Mapping
from datetime import datetime
from decimal import Decimal

from asdp.core.database import Transaction
from asdp.settlement import meters
from asdp.settlement.rules.account import Account
from asdp.stor.rules import machine
from asdp.stor.rules.profile import profile_of
from asdp.stor.rules.terms import TERMS
from asdp.stor.store import declarations, dispatches, readings, seasons, tenures
from asdp.time.days import SETTLEMENT_PERIOD, OperationalDay, SettlementDay
from asdp.time.span import MINUTE, Span, floor_to


def live_plot(tx: Transaction, contract_id: str, span: Span, *, visible_from: datetime) -> dict[str, object]:
    """Of real-time readings. Nothing that happened before `visible_from` is in it."""
    ticks = Span(floor_to(TERMS.reading_interval, span.start), span.end).every(TERMS.reading_interval)
    metered = readings.of_contract(tx, contract_id, Span(max(span.start, visible_from), span.end))
    return _plot(tx, contract_id, span, {tick: metered.get(tick) for tick in ticks}, visible_from)


def settled_plot(tx: Transaction, account: Account, provider: str | None) -> dict[str, object]:
    """Of the minutes that a provider's account was worked out from: those round its dispatches, if it had any."""
    contract_id, day, half_hour = account.contract_id, SettlementDay(account.settlement_date), SETTLEMENT_PERIOD
    own = Span(account.span_of(account.periods[0]).start, account.span_of(account.periods[-1]).end)
    busy = [account.span_of(each) for each in account.periods if each.shares]
    span = Span(busy[0].start - half_hour, busy[-1].end + half_hour).within(own) if busy else own
    held = {contract_id: tenures.one(tx, contract_id)}
    meter = meters.meters(tx, day, meters.excerpts(tx, day.span, held, account.file_versions))[contract_id]
    theirs = {account.span_of(each).start for each in account.periods}
    metered = {
        minute + MINUTE / 2: meter.at(minute) if floor_to(half_hour, minute) in theirs else None
        for minute in span.every(MINUTE)
    }
    return _plot(tx, contract_id, span, metered, held[contract_id].each[0].since, provider)


def _plot(
    tx: Transaction,
    contract_id: str,
    span: Span,
    metered: Mapping[datetime, Decimal | None],
    visible_from: datetime,
    provider: str | None = None,
) -> dict[str, object]:
    ticks = list(metered)
    given = [
        (each, orders)
        for each, orders in dispatches.around(tx, contract_id, span)
        if each.started >= visible_from and provider in (None, each.provider)
    ]
    instructed = [0.0] * len(ticks)
    for each in (machine.elapse(stored, tx.now) for stored, _ in given if stored.start_accepted):
        power = profile_of(each)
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
        "metered": [None if mw is None else float(mw) for mw in metered.values()],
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
