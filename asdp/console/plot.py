"""The data for a unit's plot. Times are seconds since 1970."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import datetime
from decimal import Decimal

from asdp.core.db.database import Transaction
from asdp.stor.availability import repository as availability_repository
from asdp.stor.calendar import repository as calendar_repository
from asdp.stor.contracts.repository import tenures
from asdp.stor.dispatch.repository import dispatches
from asdp.stor.metering.repository import readings
from asdp.stor.rules import state_machine
from asdp.stor.rules.calendar import WindowKind
from asdp.stor.rules.contract import ContractHistory
from asdp.stor.rules.dispatch import Dispatch, InstructionRecord, dispatch_profile
from asdp.stor.rules.parameters import PARAMETERS
from asdp.stor.settlement.rules.contract_day import ContractDay
from asdp.stor.settlement.rules.metering import filed_periods
from asdp.stor.settlement.service import measurement
from asdp.time.days import SETTLEMENT_PERIOD, OperationalDay, SettlementDay
from asdp.time.span import MINUTE, Span, floor_to, without


def live_plot(tx: Transaction, contract_id: str, span: Span, *, visible_from: datetime) -> dict[str, object]:
    """Return a plot of real-time readings. Nothing that happened before `visible_from` is in it."""
    ticks = Span(floor_to(PARAMETERS.reading_interval, span.start), span.end).every(PARAMETERS.reading_interval)
    metered = readings.of_contract(tx, contract_id, Span(max(span.start, visible_from), span.end))
    given = [
        (state_machine.apply_time(each, tx.now), orders)
        for each, orders in dispatches.around(tx, contract_id, span)
        if each.started >= visible_from
    ]
    windows = _windows(tx, contract_id, span, visible_from)
    return _plot(tx, span, {tick: metered.get(tick) for tick in ticks}, given, windows)


def settled_plot(tx: Transaction, account: ContractDay) -> dict[str, object]:
    """Return a plot of what an account was worked out from: the minutes round its dispatches, if it had any.

    Nothing that has been learnt since a run was made is in the plot of that run's account.
    """
    contract_id, half_hour = account.contract_id, SETTLEMENT_PERIOD
    own = Span(account.span_of(account.periods[0]).start, account.span_of(account.periods[-1]).end)
    busy = [account.span_of(each) for each in account.periods if each.shares]
    span = Span(busy[0].start - half_hour, busy[-1].end + half_hour).within(own) if busy else own
    held = tenures.one(tx, contract_id)
    windows = _windows(tx, contract_id, span, held.versions[0].since, account.firm_windows)
    return _plot(tx, span, _as_metered(tx, account, held, span), _as_instructed(tx, account, span), windows)


def _as_metered(
    tx: Transaction, account: ContractDay, held: ContractHistory, span: Span
) -> dict[datetime, Decimal | None]:
    """Return each minute's mean, at the middle of the minute, from the files and readings that an account used."""
    day = SettlementDay(account.settlement_date)
    excerpt = measurement.read_files(tx, day.span, {account.contract_id: held}, account.file_versions)[
        account.contract_id
    ]
    filed, means = filed_periods(excerpt.mw[1:]), dict[datetime, Decimal | None]()
    for period in account.periods:
        own = filed[period.number - 1]
        values = own.means if own else account.real_time.get(period.number, ())
        means.update(zip(account.span_of(period).every(MINUTE), values, strict=False))
    return {minute + MINUTE / 2: means.get(minute) for minute in span.every(MINUTE)}


def _as_instructed(tx: Transaction, account: ContractDay, span: Span) -> list[tuple[Dispatch, list[InstructionRecord]]]:
    """Return the dispatches that are in an account, as they stood when it was worked out."""
    paid = {share.dui for period in account.periods for share in period.shares}
    ceased = {each.dui: each.ceased for each in account.performances}
    found = []
    for stored, orders in dispatches.around(tx, account.contract_id, span):
        if stored.dui in paid or stored.dui in ceased:
            then = ceased.get(stored.dui, state_machine.apply_time(stored, tx.now).ceased)
            found.append((replace(stored, start_accepted=stored.dui in paid, ceased=then), orders))
    return found


def _windows(
    tx: Transaction, contract_id: str, span: Span, visible_from: datetime, firm: Sequence[Span] | None = None
) -> list[dict[str, object]]:
    """Return each window with its declared MW. `firm` stands in for the calendar's firm windows."""
    if firm is None:
        firm = [each.span for each in calendar_repository.calendar(tx).firm_windows(span)]
    optional = [each for day in OperationalDay.touching(span) for each in without([day.span], firm)]
    return [
        {
            "start": each.start.timestamp(),
            "end": each.end.timestamp(),
            "kind": WindowKind.FIRM if each in firm else WindowKind.OPTIONAL,
            "mw": float(
                (each.end > visible_from and availability_repository.offer(tx, contract_id, each.start).mw) or 0
            ),
        }
        for each in sorted([*firm, *optional])
        if each.overlaps(span)
    ]


def _plot(
    tx: Transaction,
    span: Span,
    metered: Mapping[datetime, Decimal | None],
    given: Sequence[tuple[Dispatch, list[InstructionRecord]]],
    windows: list[dict[str, object]],
) -> dict[str, object]:
    ticks = list(metered)
    instructed = [0.0] * len(ticks)
    for power in (dispatch_profile(each) for each, _ in given if each.start_accepted):
        for place, tick in enumerate(ticks):
            if power.rises < tick and (power.at_zero is None or tick < power.at_zero):
                instructed[place] = max(instructed[place], round(power.mw_at(tick), 3))
    return {
        "now": tx.now.timestamp(),
        "times": [tick.timestamp() for tick in ticks],
        "metered": [None if mw is None else float(mw) for mw in metered.values()],
        "instructed": instructed,
        "windows": windows,
        "instructions": [
            {"time": order.stamp.timestamp(), "label": order.action}
            for _, orders in given
            for order in orders
            if order.stamp in span
        ],
    }
