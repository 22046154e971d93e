"""Record directions that historic price limits apply, and send the SAA the prices that they revise (Q5.5)."""

from collections.abc import Collection, Iterator
from dataclasses import replace
from datetime import date, datetime
from functools import partial
from typing import NamedTuple

from pydantic_core import to_json

from asdp.bm.acceptances.service import repricing
from asdp.bm.events import repository, rules
from asdp.bm.events.repository import get_direction as get_direction
from asdp.bm.events.repository import list_directions as list_directions
from asdp.bm.events.rules import PriceLimitBreach, PriceLimitDirection, PriceLimits
from asdp.bm.events.service import time_checks
from asdp.bm.events.service.deferred_costs import defer_costs
from asdp.bm.register.repository import list_units, no_such_unit
from asdp.bm.rules import gates
from asdp.bm.submissions.repository import submissions, unit_data
from asdp.core.concurrency.tasks import batched
from asdp.core.db import consequences
from asdp.core.db.consequences import Consequence
from asdp.core.db.database import Transaction
from asdp.core.db.versions import Editable
from asdp.core.errors import Invalid, NotFound, Refused
from asdp.core.files.export import records_to_json
from asdp.core.monitoring import audit
from asdp.decimals import format_count
from asdp.reporting.repository import pending_reports
from asdp.time.days import SettlementDay
from asdp.time.span import DAY, NEVER, Span
from asdp.time.text import iso

DATASET = "BOD_REVISED"
LONGEST_HISTORY_DAYS = 366
_UNIT_DAYS_AT_ONCE = 150
_ACCEPTANCES_READ_AT_ONCE = 100


def draft_direction(
    tx: Transaction,
    names: Collection[str] | None,
    span: Span,
    *,
    given_on: date | None,
    historic: tuple[date, date] | None,
    note: str,
) -> PriceLimitDirection:
    """Return a new, unsaved direction with each unit's median prices. With no names, it covers every registered unit.

    The medians are slow to work out, so this only reads, and `record_direction` saves the result.
    """
    given_on = time_checks.past_date(tx, given_on, since=tx.now - time_checks.MAX_TIME_FROM_NOW)
    first, last = historic or rules.historic_period(given_on)
    history = Span(SettlementDay(first).start, SettlementDay(last).end)
    if not 0 <= (last - first).days < LONGEST_HISTORY_DAYS or history.end > tx.now:
        raise Invalid(f"the historic period is 1 to {LONGEST_HISTORY_DAYS} settlement days that have ended")
    time_checks.require_end_after_start(span)
    time_checks.require_near(tx, span.start)
    registered = list_units(tx, names or None)
    if unknown := [name for name in names or () if name not in registered]:
        raise no_such_unit(unknown[0])
    names = list(registered)
    _validate(tx, names, span)
    limits: dict[str, PriceLimits] = {}
    for batch in batched(names, max(_UNIT_DAYS_AT_ONCE * DAY // history.length, 1)):
        pair_sets = unit_data.prevailing_pair_sets(tx, history, only=batch)
        limits |= {name: rules.median_limits(pair_sets.get(name, [])) for name in batch}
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


def record_direction(tx: Transaction, draft: PriceLimitDirection, *, actor: str) -> PriceLimitDirection:
    _lock(tx)
    _validate(tx, draft.limits, draft.span)
    consequences.declare(tx, lambda: _consequences(tx, draft, draft.span, draft.limits))
    direction = repository.create_direction(tx, draft)
    details = {"span": direction.span, "units": list(direction.limits), "note": direction.note}
    audit.record(tx, actor=actor, action="price_limits.direct", subject=str(direction.id), **details)
    return direction


def set_panel_limits(
    tx: Transaction, direction_id: int, name: str, figures: PriceLimits, *, actor: str
) -> PriceLimitDirection:
    """Replace a unit's median limits with the Panel's figures. Periods that have been sent are sent again."""
    _lock(tx)
    direction = repository.get_direction(tx, direction_id)
    if name not in direction.limits:
        raise NotFound(f"direction {direction.id} is not for {name}")
    if figures == direction.limits[name]:
        return direction
    changed = replace(_rewind(direction, direction.start), limits=direction.limits | {name: figures})
    consequences.declare(tx, lambda: _consequences(tx, changed, direction.span, [name]))
    change = direction.limits[name]._asdict(), figures._asdict()
    audit.record_change(tx, *change, actor=actor, action="price_limits.figures", subject=str(direction.id), unit=name)
    return repository.save_direction(tx, changed)


def end_direction(tx: Transaction, direction_id: int, at: datetime | None, *, actor: str) -> PriceLimitDirection:
    """End a direction, by default after the last period whose gate has closed. An end at its start calls it off."""
    _lock(tx)
    direction = repository.get_direction(tx, direction_id)
    until = at or min(max(gates.window_end(tx.now), direction.start), direction.until)
    if until < direction.start:
        raise Invalid(f"it cannot end before its start, {iso(direction.start)}")
    _validate(tx, direction.limits, Span(direction.start, until), existing_id=direction.id)
    moved = Span(*sorted((until, direction.until)))
    changed = replace(_rewind(direction, moved.start), until=until)
    consequences.declare(tx, lambda: _consequences(tx, changed, moved, direction.limits))
    change = time_checks.end_values(direction.until), time_checks.end_values(until)
    audit.record_change(tx, *change, actor=actor, action="price_limits.end", subject=str(direction.id))
    return repository.save_progress(tx, changed)


def find_breaches(
    tx: Transaction, direction: PriceLimitDirection, span: Span
) -> Iterator[tuple[str, list[PriceLimitBreach]]]:
    """Yield each unit's pairs that break its limits in the latest data, whether or not the gates have closed."""
    for names in batched(sorted(direction.limits), _UNIT_DAYS_AT_ONCE):
        for unit, pair_sets in unit_data.prevailing_pair_sets(tx, span.within(direction.span), only=names).items():
            if breaches := list(rules.find_breaches(pair_sets, direction.limits[unit])):
                yield unit, breaches


def recheck_from(tx: Transaction, since: datetime) -> None:
    """Have every direction's periods checked again from `since`, because a suspended period has no data to send."""
    _lock(tx)
    for direction in repository.list_directions_during(tx, Span(since, NEVER)):
        repository.save_progress(tx, _rewind(direction, max(since, direction.start)))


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
        list_costs = partial(repricing.consequences_of_direction, changed=changed, span=closed, names=names)
        near = repository.list_acceptances_near(tx, closed, annulled=False)
        if len(keys := [key for key in near if key[0] in names]) > _ACCEPTANCES_READ_AT_ONCE:
            yield defer_costs(tx, closed, keys, list_costs, changed.id, changed.span, to_json(changed.limits))
        else:
            yield from list_costs(tx)


def _lock(tx: Transaction) -> None:
    tx.advisory_lock("price limits")


def _rewind(direction: PriceLimitDirection, period: datetime) -> PriceLimitDirection:
    """Return the direction, set to check its periods again from this one."""
    return replace(direction, next_period=min(period, direction.next_period))


def _validate(tx: Transaction, names: Collection[str], span: Span, *, existing_id: int | None = None) -> None:
    time_checks.require_whole_periods(span)
    time_checks.require_near(tx, span.end)
    if not names:
        raise Refused("there is no BM unit for it to apply to", reasons=["no_units"])
    for other in repository.list_directions_during(tx, span):
        if other.id != existing_id and (shared := other.limits.keys() & set(names)):
            raise Refused(f"direction {other.id} already limits {min(shared)} in those periods", reasons=["overlap"])


def editable_limits(direction_id: int, unit_name: str) -> Editable:
    """Return one unit's limits under a direction, as a thing that has a version."""

    def read(tx: Transaction) -> dict[str, object] | None:
        limits = repository.get_direction(tx, direction_id).limits.get(unit_name)
        return limits._asdict() if limits else None

    name = f"for {unit_name} under direction {direction_id}"
    return Editable(kind="set of price limits", name=name, lock=_lock, read=read)


def editable_end(direction_id: int) -> Editable:
    """Return a direction's end, as a thing that has a version."""
    return Editable(
        kind="direction",
        name=str(direction_id),
        lock=_lock,
        read=lambda tx: time_checks.end_values(repository.get_direction(tx, direction_id).until),
    )


class PeriodCheck(NamedTuple):
    """The revised bid-offer data of a direction's next period, with what it was worked out from."""

    direction: PriceLimitDirection
    is_suspended: bool
    rows: str | None
    """A JSON array, or None if nothing is revised."""


def check_next_period(tx: Transaction, direction_id: int) -> PeriodCheck | None:
    """Work out the revised bid-offer data of a direction's next period (Q5.5.3). This only reads.

    Return None if no period is left, its gate is still open, or a file that arrived before the gate awaits validation.
    """
    direction = repository.get_direction(tx, direction_id)
    period = gates.period_containing(direction.next_period)
    gate = gates.gate_closure(direction.next_period)
    if direction.finished or tx.now < gate:
        return None
    if any(submission.notified <= gate for submission in submissions.list_waiting(tx)):
        return None
    is_suspended = _is_suspended(tx, period)
    rows = [] if is_suspended or period.start >= direction.until else _revised_rows(tx, direction, period)
    return PeriodCheck(direction, is_suspended, records_to_json(rows) if rows else None)


def save_period_check(tx: Transaction, check: PeriodCheck) -> None:
    """Send the SAA a period's revised data and move on, unless the direction or a suspension has changed meanwhile."""
    _lock(tx)
    direction, was_suspended, rows = check
    period = gates.period_containing(direction.next_period)
    if repository.get_direction(tx, direction.id) != direction or _is_suspended(tx, period) != was_suspended:
        return
    if rows or period.start in direction.revised:
        pending_reports.post_event_as_json(tx, DATASET, f"{direction.id}/{iso(period.start)}", rows or "[]", at=tx.now)
    revised = direction.revised | {period.start} if rows else direction.revised - {period.start}
    repository.save_progress(tx, replace(direction, next_period=period.end, revised=revised))


def _is_suspended(tx: Transaction, period: Span) -> bool:
    return bool(repository.list_interruptions_during(tx, rules.InterruptionKind.SUSPENSION, period))


def _revised_rows(tx: Transaction, direction: PriceLimitDirection, period: Span) -> list[dict[str, object]]:
    """Return a row for every pair of each unit that has any pair to revise."""
    day = SettlementDay.containing(period.start)
    number = day.period_number(period.start)
    rows = list[dict[str, object]]()
    for unit, (pair_set,) in unit_data.prevailing_pair_sets(tx, period, only=list(direction.limits)).items():
        revised = tuple(rules.apply_limits(pair, direction.limits[unit]) for pair in pair_set.pairs)
        rows += [
            {
                "settlementDate": day.date,
                "settlementPeriod": number,
                "timeFrom": period.start,
                "timeTo": period.end,
                "levelFrom": pair.mw,
                "levelTo": pair.mw,
                "pairId": pair.number,
                "offer": pair.offer,
                "bid": pair.bid,
                "nationalGridBmUnit": unit,
            }
            for pair in (revised if revised != pair_set.pairs else ())
        ]
    return rows
