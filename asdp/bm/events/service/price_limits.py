"""Record directions that historic price limits are to apply, and find what breaks them (Q5.5)."""

from collections.abc import Collection, Iterator
from dataclasses import replace
from datetime import date, datetime

from asdp.bm.acceptances.service import repricing
from asdp.bm.events import repository, rules
from asdp.bm.events.repository import get_direction as get_direction
from asdp.bm.events.repository import list_directions as list_directions
from asdp.bm.events.rules import PriceLimitBreach, PriceLimitDirection, PriceLimits
from asdp.bm.events.service.time_checks import (
    MAX_TIME_FROM_NOW,
    end_values,
    past_date,
    require_near,
    require_whole_periods,
)
from asdp.bm.register import repository as register_repository
from asdp.bm.rules import gates
from asdp.bm.submissions.repository import submissions, unit_data
from asdp.core.db import consequences
from asdp.core.db.consequences import Consequence, format_count
from asdp.core.db.database import Transaction
from asdp.core.db.versions import Editable
from asdp.core.errors import Invalid, NotFound, Refused
from asdp.core.monitoring import audit
from asdp.reporting.repository import pending_reports
from asdp.time.days import SettlementDay
from asdp.time.span import NEVER, Span
from asdp.time.text import iso

LONGEST_HISTORY_DAYS = 366


def draft_direction(
    tx: Transaction,
    names: Collection[str] | None,
    span: Span,
    *,
    given_on: date | None,
    historic: tuple[date, date] | None,
    note: str,
) -> PriceLimitDirection:
    """With no names it is for every unit now registered. The medians take a while, so it only reads."""
    given_on = past_date(tx, given_on, since=tx.now - MAX_TIME_FROM_NOW)
    first, last = historic or rules.historic_period(given_on)
    history = Span(SettlementDay(first).start, SettlementDay(last).end)
    if not 0 <= (last - first).days < LONGEST_HISTORY_DAYS or history.end > tx.now:
        raise Invalid(f"the historic period is 1 to {LONGEST_HISTORY_DAYS} settlement days that have ended")
    if span.end <= span.start:
        raise Invalid(f"it must end after its start, {iso(span.start)}")
    require_near(tx, span.start)
    names = sorted(
        {register_repository.get_unit(tx, each).name for each in names} if names else register_repository.list_units(tx)
    )
    _check(tx, names, span)
    limits = {
        it: rules.median_limits(unit_data.prevailing_pair_sets(tx, history, only=[it]).get(it, [])) for it in names
    }
    return PriceLimitDirection(
        id=0,
        given_on=given_on,
        start=span.start,
        until=span.end,
        historic_first=first,
        historic_last=last,
        note=note,
        limits=limits,
        next_period=span.start,
    )


def record_direction(tx: Transaction, drafted: PriceLimitDirection, *, actor: str) -> PriceLimitDirection:
    tx.advisory_lock(repository.DIRECTIONS_LOCK)
    _check(tx, drafted.limits, drafted.span)
    consequences.declare(tx, lambda: _consequences(tx, drafted, drafted.span, drafted.limits))
    held = repository.create_direction(tx, drafted)
    details = {"span": held.span, "units": list(held.limits), "note": held.note}
    audit.record(tx, actor=actor, action="price_limits.direct", subject=str(held.id), **details)
    return held


def set_panel_limits(
    tx: Transaction, direction_id: int, name: str, figures: PriceLimits, *, actor: str
) -> PriceLimitDirection:
    """The Panel's own, in place of the medians. Periods that have been sent are sent again."""
    tx.advisory_lock(repository.DIRECTIONS_LOCK)
    held = repository.get_direction(tx, direction_id)
    if name not in held.limits:
        raise NotFound(f"direction {held.id} is not for {name}")
    if figures == held.limits[name]:
        return held
    changed = replace(_again_from(held, held.start), limits=held.limits | {name: figures})
    consequences.declare(tx, lambda: _consequences(tx, changed, held.span, [name]))
    change = held.limits[name]._asdict(), figures._asdict()
    audit.record_change(tx, *change, actor=actor, action="price_limits.figures", subject=str(held.id), unit=name)
    return repository.save_direction(tx, changed)


def end_direction(tx: Transaction, direction_id: int, at: datetime | None, *, actor: str) -> PriceLimitDirection:
    """By default, after the last period whose gate has closed. An end at its start calls it off."""
    tx.advisory_lock(repository.DIRECTIONS_LOCK)
    held = repository.get_direction(tx, direction_id)
    until = at or min(max(gates.window_end(tx.now), held.start), held.until)
    if until < held.start:
        raise Invalid(f"it cannot end before its start, {iso(held.start)}")
    _check(tx, held.limits, Span(held.start, until), own=held.id)
    moved = Span(*sorted((until, held.until)))
    changed = replace(_again_from(held, moved.start), until=until)
    consequences.declare(tx, lambda: _consequences(tx, changed, moved, held.limits))
    change = end_values(held.until), end_values(until)
    audit.record_change(tx, *change, actor=actor, action="price_limits.end", subject=str(held.id))
    return repository.save_direction(tx, changed)


def list_breaches(tx: Transaction, direction: PriceLimitDirection, span: Span) -> dict[str, list[PriceLimitBreach]]:
    """In the data that prevails now, whether or not the gates have closed."""
    held = unit_data.prevailing_pair_sets(tx, span.within(direction.span), only=list(direction.limits))
    found = {unit: list(rules.find_breaches(own, direction.limits[unit])) for unit, own in held.items()}
    return {unit: own for unit, own in found.items() if own}


def recheck_from(tx: Transaction, since: datetime) -> None:
    """A suspension has changed, and with it which periods have any bid-offer data to send."""
    tx.advisory_lock(repository.DIRECTIONS_LOCK)
    for each in repository.list_directions_during(tx, Span(since, NEVER)):
        repository.save_direction(tx, _again_from(each, max(since, each.start)))


def _consequences(
    tx: Transaction, changed: PriceLimitDirection, span: Span, names: Collection[str]
) -> Iterator[Consequence]:
    """Yield what a change to these units' limits over this span does to periods whose gates have closed."""
    closed = Span(span.start, min(span.end, gates.window_end(tx.now)))
    if closed.start < closed.end:
        yield (
            f"This applies to periods whose gates have closed, from {iso(closed.start)}, for "
            f"{format_count(len(names), 'BM unit')}. The SAA is sent new bid-offer data wherever a price changes."
        )
        yield from repricing.consequences_of_direction(tx, changed, closed, names)


def _again_from(held: PriceLimitDirection, period: datetime) -> PriceLimitDirection:
    return replace(held, next_period=min(period, held.next_period))


def _check(tx: Transaction, names: Collection[str], span: Span, *, own: int | None = None) -> None:
    require_whole_periods(span)
    require_near(tx, span.end)
    if not names:
        raise Refused("there is no BM unit for it to apply to", reasons=["no_units"])
    for other in repository.list_directions_during(tx, span):
        if other.id != own and (shared := other.limits.keys() & set(names)):
            raise Refused(f"direction {other.id} already limits {min(shared)} in those periods", reasons=["overlap"])


def editable_limits(direction_id: int, unit_name: str) -> Editable:
    def read(tx: Transaction) -> dict[str, object] | None:
        found = repository.get_direction(tx, direction_id).limits.get(unit_name)
        return found._asdict() if found else None

    name = f"for {unit_name} under direction {direction_id}"
    return Editable(
        kind="set of price limits", name=name, lock=lambda tx: tx.advisory_lock(repository.DIRECTIONS_LOCK), read=read
    )


def editable_end(direction_id: int) -> Editable:
    return Editable(
        kind="direction",
        name=str(direction_id),
        lock=lambda tx: tx.advisory_lock(repository.DIRECTIONS_LOCK),
        read=lambda tx: end_values(repository.get_direction(tx, direction_id).until),
    )


DATASET = "BOD_REVISED"


def revise_next_period(tx: Transaction, direction_id: int) -> bool:
    """One period. False if its gate is open, or a file that beat the gate has yet to be judged."""
    tx.advisory_lock(repository.DIRECTIONS_LOCK)
    held = repository.get_direction(tx, direction_id)
    period, gate = gates.period_containing(held.next_period), gates.gate_closure(held.next_period)
    if held.finished or tx.now < gate:
        return False
    if any(each.notified <= gate for each in submissions.list_waiting(tx)):
        return False
    suspended = repository.list_interruptions_during(tx, rules.InterruptionKind.SUSPENSION, period)
    rows = [] if suspended or period.start >= held.until else _rows(tx, held, period)
    if rows or period.start in held.revised:
        pending_reports.post_event(tx, DATASET, f"{held.id}/{iso(period.start)}", rows)
    revised = held.revised | {period.start} if rows else held.revised - {period.start}
    repository.save_direction(tx, replace(held, next_period=period.end, revised=revised))
    return True


def _rows(tx: Transaction, held: PriceLimitDirection, period: Span) -> list[dict[str, object]]:
    """The whole ladder of each unit that has a pair to revise."""
    day, rows = SettlementDay.containing(period.start), list[dict[str, object]]()
    for unit, (own,) in unit_data.prevailing_pair_sets(tx, period, only=list(held.limits)).items():
        revised = tuple(rules.apply_limits(pair, held.limits[unit]) for pair in own.pairs)
        rows += [
            {
                "settlementDate": day.date,
                "settlementPeriod": day.period_number(period.start),
                "timeFrom": period.start,
                "timeTo": period.end,
                "levelFrom": pair.mw,
                "levelTo": pair.mw,
                "pairId": pair.number,
                "offer": pair.offer,
                "bid": pair.bid,
                "nationalGridBmUnit": unit,
            }
            for pair in (revised if revised != own.pairs else ())
        ]
    return rows
