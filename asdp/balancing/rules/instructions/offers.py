"""What a BM unit could add to the system now, and at what prices."""

from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from decimal import Decimal
from fractions import Fraction
from itertools import accumulate
from operator import mul
from typing import NamedTuple

from asdp.balancing.rules import profile
from asdp.balancing.rules.data import Level, Parameter, Segment
from asdp.balancing.rules.instructions import conflicts, fitting, ramps, volumes
from asdp.balancing.rules.instructions.acceptance import Point, joined
from asdp.balancing.rules.instructions.situation import Situation
from asdp.time.span import MINUTE, Span


class Tranche(NamedTuple):
    mw: int
    price: Decimal


@dataclass(frozen=True, slots=True, kw_only=True)
class Offer:
    unit: str
    agent: str
    start: datetime
    level: int
    """The most that it is committed to while it would deliver."""
    least_mw: int
    """Its stable limit allows no less."""
    tranches: tuple[Tranche, ...]
    """Cheapest first."""

    @property
    def mw(self) -> int:
        return sum(each.mw for each in self.tranches)

    def mean_price(self, mw: int) -> Decimal:
        """Return the mean price of its first `mw`."""
        return sum((each.mw * each.price for each in self.up_to(mw).tranches), Decimal(0)) / mw

    def repriced(self, change: Decimal) -> "Offer":
        """Return it with `change` added to every price."""
        return replace(self, tranches=tuple(Tranche(mw, price + change) for mw, price in self.tranches))

    def up_to(self, mw: int) -> "Offer":
        kept = []
        for tranche in self.tranches:
            if mw > 0:
                kept.append(Tranche(min(tranche.mw, mw), tranche.price))
            mw -= tranche.mw
        return replace(self, tranches=tuple(kept))


class Delivery(NamedTuple):
    """The acceptance that takes some MW of an offer."""

    points: list[Point]
    held: Span
    """While it adds all of those MW."""


class Terms(NamedTuple):
    price: Decimal
    """In £/MWh."""
    cost_gbp_per_hour: Decimal


def offer(situation: Situation, *, minutes: int, by: datetime | None = None) -> Offer | str:
    """Return the unit's offer, or why it has none. It is a quick estimate: `delivery` and `terms` are exact."""
    if situation.held_for_the_system:
        return "it is following an emergency or SO-flagged acceptance"
    start = fitting.earliest_start(situation, volumes.BEYOND_ANY_UNIT)
    if _has_stopped(situation, start):
        soonest = fitting.fit(situation, _stable(situation, start) or 1, 1, not_before=start)
        start = soonest.points[0].time if soonest else situation.window_end  # After its minimum zero time.
    has_deadline = by is not None
    by = min(by or situation.window_end, situation.window_end - MINUTE)
    if start >= by:
        return f"it cannot start before {start:%H:%MZ}"
    first = profile.nearest(situation.committed_at(start))
    highest = ramps.reach(situation.dynamics, first, max(int(situation.unit.cec_mw), first), (by - start) // MINUTE)
    span = Span(start, min(start + (1 + minutes) * MINUTE, situation.window_end))
    for bar in conflicts.bars(situation, span):
        return bar.why
    rates = Parameter.RURI if first < 0 else Parameter.RURE
    if has_deadline and rates not in situation.dynamics:
        return f"it has declared no {rates}, so the time that it needs is not known"
    levels = _levels(situation.committed if situation.accepted else situation.of(Level.PN), span)
    level = max(levels)
    ceiling = min([highest, *_levels(situation.of(Level.MEL), span), *([0] if level < 0 else [])])
    found = Offer(
        unit=situation.unit.name,
        agent=situation.unit.agent,
        start=start,
        level=level,
        least_mw=_least(situation, span, levels),
        tranches=tuple(_tranches(situation, Span(start + MINUTE, span.end))),
    ).up_to(ceiling - level)
    return found if found.mw >= max(found.least_mw, 1) else f"it has nothing to offer above {level} MW in time"


def delivery(situation: Situation, held: Offer, mw: int, *, minutes: int, by: datetime | None) -> Delivery | str:
    """Return the acceptance that adds `mw` to the unit's committed level, or why none can."""
    found = fitting.fit_above(situation, mw, minutes, start=held.start)
    if found is None or found.reached is None or (by and found.reached > by):
        return f"it cannot add {mw} MW in time"
    span = Span(found.points[0].time, found.points[-1].time)
    obstacles = [*conflicts.bars(situation, span), *conflicts.conflicts(situation, found.points)]
    if obstacles:
        return obstacles[0].why
    if not fitting.adds_up_to(situation, found.points, mw):
        return f"its committed level moves too fast for it to stay between that and {mw} MW above"
    return Delivery(found.points, Span(found.reached, found.leaves))


def terms(situation: Situation, taken: Delivery) -> Terms:
    """Return what the acceptance costs while it is held, from the volumes that settlement would find.

    If its ramps are dearer, the price is the mean of the whole acceptance, so that it never costs more than quoted.
    """
    lines, beneath = joined(taken.points), (situation.accepted, situation.of(Level.PN), situation.pair_sets)
    held, whole = (volumes.volumes(each, *beneath) for each in (profile.within(lines, taken.held), lines))
    price = max(volumes.exact_cost(each) / sum(it.offer_mwh for it in each) for each in (held, whole))
    mean_mw = sum(it.offer_mwh for it in held) / Fraction(taken.held.length // MINUTE, 60)
    return Terms(volumes.rounded(price, 2), volumes.rounded(price * mean_mw, 2))


def _has_stopped(situation: Situation, moment: datetime) -> bool:
    """It is at zero, and has run earlier."""
    lines = (line for layer in (situation.of(Level.PN), *situation.accepted) for line in layer if line.start < moment)
    return not situation.committed_at(moment) and any(line.level_from or line.level_to for line in lines)


def _tranches(situation: Situation, span: Span) -> list[Tranche]:
    """Return each MW's mean price over the span. A tranche that would undercut the one before is merged with it."""
    parts = [Span(each.start, each.end) for each in profile.within(situation.pair_sets, span)]
    ladders = [_ladder(situation, each) for each in parts]
    found = ladders[0] if all(each == ladders[0] for each in ladders) else _mean_ladder(ladders, parts)
    rising: list[Tranche] = []
    for tranche in found:
        rising.append(tranche)
        while len(rising) > 1 and rising[-1].price < rising[-2].price:
            upper, lower = rising.pop(), rising.pop()
            cost = lower.mw * lower.price + upper.mw * upper.price
            rising.append(Tranche(lower.mw + upper.mw, round(cost / (lower.mw + upper.mw), 2)))
    return rising


def _ladder(situation: Situation, span: Span) -> list[Tranche]:
    """Return one pair set's tranches, up to the end of its last pair.

    Undoing an accepted bid is an offer too. MW that an acceptance has yet to reach are no longer on offer.
    """
    held, fpn = profile.covering(situation.pair_sets, span.start), situation.of(Level.PN)
    assert held
    committed = profile.within(situation.committed, span) if situation.accepted else ()
    position = max((it.level_from - (profile.level_at(fpn, it.start) or 0) for it in committed), default=0)
    top = sum(each.mw for each in held.pairs if each.number > 0)
    bands = volumes.bands(held.pairs, profile.level_at(fpn, span.start) or 0)
    return [Tranche(mw, it.pair.offer) for it in bands if (mw := min(it.high, top) - max(it.low, position)) > 0]


def _mean_ladder(ladders: Sequence[Sequence[Tranche]], parts: Sequence[Span]) -> list[Tranche]:
    """Return the MW that all the ladders have, at prices weighted by the length of each one's part."""
    tops = [list(accumulate(each.mw for each in ladder)) for ladder in ladders]
    height, minutes = min(own[-1] if own else 0 for own in tops), [each.length // MINUTE for each in parts]
    found, reached = [], 0
    for edge in sorted({each for own in tops for each in own if each <= height}):
        prices = (ladder[bisect_left(own, edge)].price for ladder, own in zip(ladders, tops, strict=True))
        mean = sum(map(mul, prices, minutes), Decimal(0)) / sum(minutes)
        found.append(Tranche(edge - reached, round(mean, 2)))
        reached = edge
    return found


def _least(situation: Situation, span: Span, levels: Sequence[int]) -> int:
    """An importing unit offers no further than zero, and all of that if it has a stable limit to cross."""
    if (level := max(levels)) < 0:
        return -level if any(_levels(situation.of(Level.SIL), span)) else 0
    return max(max(_levels(situation.of(Level.SEL), span), default=0) - max(min(levels), 0), 0)


def _stable(situation: Situation, moment: datetime) -> int:
    return profile.level_at(situation.of(Level.SEL), moment) or 0


def _levels(lines: Sequence[Segment], span: Span) -> list[int]:
    return [level for each in profile.within(lines, span) for level in (each.level_from, each.level_to)]
