"""Record directions that historic price limits are to apply, and find what breaks them (Q5.5)."""

from collections.abc import Collection, Iterator
from dataclasses import replace
from datetime import date, datetime

from asdp.bm.acceptances import repricing
from asdp.bm.events.repository import directions
from asdp.bm.events.rules import price_limits
from asdp.bm.events.rules.price_limits import Breach, Direction, Limits
from asdp.bm.events.times import REACH, past_date, require_near, require_whole_periods
from asdp.bm.register.editable import end_values
from asdp.bm.register.repository import units
from asdp.bm.rules import gates
from asdp.bm.submissions.repository import layers
from asdp.core.db import consequences
from asdp.core.db.consequences import Consequence, counted
from asdp.core.db.database import Transaction
from asdp.core.errors import Invalid, NotFound, Refused
from asdp.core.monitoring import audit
from asdp.time.days import SettlementDay
from asdp.time.span import NEVER, Span
from asdp.time.text import iso

LONGEST_HISTORY_DAYS = 366


def draft(
    tx: Transaction,
    names: Collection[str] | None,
    span: Span,
    *,
    given_on: date | None,
    historic: tuple[date, date] | None,
    note: str,
) -> Direction:
    """With no names it is for every unit now registered. The medians take a while, so it only reads."""
    given_on = past_date(tx, given_on, since=tx.now - REACH)
    first, last = historic or price_limits.historic_period(given_on)
    history = Span(SettlementDay(first).start, SettlementDay(last).end)
    if not 0 <= (last - first).days < LONGEST_HISTORY_DAYS or history.end > tx.now:
        raise Invalid(f"the historic period is 1 to {LONGEST_HISTORY_DAYS} settlement days that have ended")
    if span.end <= span.start:
        raise Invalid(f"it must end after its start, {iso(span.start)}")
    require_near(tx, span.start)
    names = sorted({units.get(tx, each).name for each in names} if names else units.every(tx))
    _check(tx, names, span)
    limits = {it: price_limits.medians(layers.pair_sets(tx, history, only=[it]).get(it, [])) for it in names}
    return Direction(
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


def direct(tx: Transaction, drafted: Direction, *, actor: str) -> Direction:
    tx.advisory_lock(directions.TURN)
    _check(tx, drafted.limits, drafted.span)
    consequences.declare(tx, lambda: _consequences(tx, drafted, drafted.span, drafted.limits))
    held = directions.add(tx, drafted)
    details = {"span": held.span, "units": list(held.limits), "note": held.note}
    audit.record(tx, actor=actor, action="price_limits.direct", subject=str(held.id), **details)
    return held


def enter_figures(tx: Transaction, direction_id: int, name: str, figures: Limits, *, actor: str) -> Direction:
    """The Panel's own, in place of the medians. Periods that have been sent are sent again."""
    tx.advisory_lock(directions.TURN)
    held = directions.get(tx, direction_id)
    if name not in held.limits:
        raise NotFound(f"direction {held.id} is not for {name}")
    if figures == held.limits[name]:
        return held
    changed = replace(_again_from(held, held.start), limits=held.limits | {name: figures})
    consequences.declare(tx, lambda: _consequences(tx, changed, held.span, [name]))
    change = held.limits[name]._asdict(), figures._asdict()
    audit.record_change(tx, *change, actor=actor, action="price_limits.figures", subject=str(held.id), unit=name)
    return directions.save(tx, changed)


def end(tx: Transaction, direction_id: int, at: datetime | None, *, actor: str) -> Direction:
    """By default, after the last period whose gate has closed. An end at its start calls it off."""
    tx.advisory_lock(directions.TURN)
    held = directions.get(tx, direction_id)
    until = at or min(max(gates.window_end(tx.now), held.start), held.until)
    if until < held.start:
        raise Invalid(f"it cannot end before its start, {iso(held.start)}")
    _check(tx, held.limits, Span(held.start, until), own=held.id)
    moved = Span(*sorted((until, held.until)))
    changed = replace(_again_from(held, moved.start), until=until)
    consequences.declare(tx, lambda: _consequences(tx, changed, moved, held.limits))
    change = end_values(held.until), end_values(until)
    audit.record_change(tx, *change, actor=actor, action="price_limits.end", subject=str(held.id))
    return directions.save(tx, changed)


def breaches(tx: Transaction, direction: Direction, span: Span) -> dict[str, list[Breach]]:
    """In the data that prevails now, whether or not the gates have closed."""
    held = layers.pair_sets(tx, span.within(direction.span), only=list(direction.limits))
    found = {unit: list(price_limits.breaches(own, direction.limits[unit])) for unit, own in held.items()}
    return {unit: own for unit, own in found.items() if own}


def check_again(tx: Transaction, since: datetime) -> None:
    """A suspension has changed, and with it which periods have any bid-offer data to send."""
    tx.advisory_lock(directions.TURN)
    for each in directions.during(tx, Span(since, NEVER)):
        directions.save(tx, _again_from(each, max(since, each.start)))


def _consequences(tx: Transaction, changed: Direction, span: Span, names: Collection[str]) -> Iterator[Consequence]:
    """Yield what a change to these units' limits over this span does to periods whose gates have closed."""
    closed = Span(span.start, min(span.end, gates.window_end(tx.now)))
    if closed.start < closed.end:
        yield (
            f"This applies to periods whose gates have closed, from {iso(closed.start)}, for "
            f"{counted(len(names), 'BM unit')}. The SAA is sent new bid-offer data wherever a price changes."
        )
        yield from repricing.of_direction(tx, changed, closed, names)


def _again_from(held: Direction, period: datetime) -> Direction:
    return replace(held, next_period=min(period, held.next_period))


def _check(tx: Transaction, names: Collection[str], span: Span, *, own: int | None = None) -> None:
    require_whole_periods(span)
    require_near(tx, span.end)
    if not names:
        raise Refused("there is no BM unit for it to apply to", reasons=["no_units"])
    for other in directions.during(tx, span):
        if other.id != own and (shared := other.limits.keys() & set(names)):
            raise Refused(f"direction {other.id} already limits {min(shared)} in those periods", reasons=["overlap"])
