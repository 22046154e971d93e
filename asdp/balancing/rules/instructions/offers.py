"""What a BM unit could add to the system now, and at what prices."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from decimal import Decimal
from typing import NamedTuple

from asdp.balancing.rules import profile
from asdp.balancing.rules.data import Level, Segment
from asdp.balancing.rules.instructions import conflicts, fitting, ramps, volumes
from asdp.balancing.rules.instructions.acceptance import Point
from asdp.balancing.rules.instructions.situation import Situation
from asdp.time.span import MINUTE, Span

_DRIFT_MW = 10
"""A held level may add this much more than was quoted, or half as much again, as the FPN falls beneath it."""


class Tranche(NamedTuple):
    mw: int
    price: Decimal


@dataclass(frozen=True, slots=True, kw_only=True)
class Offer:
    unit: str
    agent: str
    start: datetime
    level: int
    """The most that it is committed to while it would deliver. Its MW are on top of that."""
    least_mw: int
    """Its stable limit allows no less."""
    tranches: tuple[Tranche, ...]
    """Cheapest first."""

    @property
    def mw(self) -> int:
        return sum(each.mw for each in self.tranches)

    def cost(self, mw: int) -> Decimal:
        """In £ an hour."""
        return sum((each.mw * each.price for each in self.up_to(mw).tranches), Decimal(0))

    def up_to(self, mw: int) -> "Offer":
        kept = []
        for tranche in self.tranches:
            if mw > 0:
                kept.append(Tranche(min(tranche.mw, mw), tranche.price))
            mw -= tranche.mw
        return replace(self, tranches=tuple(kept))


def offer(situation: Situation, *, minutes: int, by: datetime | None = None) -> Offer | str:
    """Or why there is none. It is quick, so `points` has the last word. Prices are those where it would start."""
    if situation.held_for_the_system:
        return "it is following an emergency or SO-flagged acceptance"
    start = fitting.earliest_start(situation, volumes.BEYOND_ANY_UNIT)
    if _has_stopped(situation, start):
        soonest = fitting.fit(situation, _stable(situation, start) or 1, 1, not_before=start)
        start = soonest.points[0].time if soonest else situation.window_end  # After its minimum zero time.
    by = min(by or situation.window_end, situation.window_end - MINUTE)
    if start >= by:
        return f"it cannot start before {start:%H:%MZ}"
    first = profile.nearest(situation.committed_at(start))
    highest = ramps.reach(situation.dynamics, first, max(int(situation.unit.cec_mw), first), (by - start) // MINUTE)
    span = Span(start, min(start + (1 + minutes) * MINUTE, situation.window_end))
    for bar in conflicts.bars(situation, span):
        return bar.why
    level = max(_levels(situation.committed if situation.accepted else situation.of(Level.PN), span))
    ceiling = min([highest, *_levels(situation.of(Level.MEL), span), *([0] if level < 0 else [])])
    found = Offer(
        unit=situation.unit.name,
        agent=situation.unit.agent,
        start=start,
        level=level,
        least_mw=_least(situation, span, level),
        tranches=tuple(_tranches(situation, span)),
    ).up_to(ceiling - level)
    return found if found.mw >= max(found.least_mw, 1) else f"it has nothing to offer above {level} MW in time"


def points(situation: Situation, held: Offer, mw: int, *, minutes: int, by: datetime | None) -> list[Point] | str:
    """The acceptance that takes this much of an offer, or why none can."""
    found = fitting.fit(situation, held.level + mw, minutes, not_before=held.start)
    if found is None or found.reached is None or (by and found.reached > by):
        return f"it cannot reach {held.level + mw} MW in time"
    span = Span(found.points[0].time, found.points[-1].time)
    obstacles = [*conflicts.bars(situation, span), *conflicts.conflicts(situation, found.points)]
    if obstacles:
        return obstacles[0].why
    at_level = [each.time for each in found.points[1:] if each.level == held.level + mw]
    under = _levels(situation.committed, Span(at_level[0], at_level[-1])) or [held.level]
    if max(under) > held.level + mw // 10 or min(under) < held.level - max(mw // 2, _DRIFT_MW):
        return f"it is committed to between {min(under)} and {max(under)} MW meanwhile, so it would not add {mw} MW"
    if (highest := max(_levels(situation.committed, span))) > held.level + mw:
        return f"it is committed to {highest} MW before it would be back, so it would be held down"
    return found.points


def _has_stopped(situation: Situation, moment: datetime) -> bool:
    """It is at zero, and has run earlier."""
    lines = (line for layer in (situation.of(Level.PN), *situation.accepted) for line in layer if line.start < moment)
    return not situation.committed_at(moment) and any(line.level_from or line.level_to for line in lines)


def _tranches(situation: Situation, span: Span) -> Iterator[Tranche]:
    """Undoing an accepted bid is an offer too. MW that an acceptance has yet to reach are no longer on offer."""
    held, fpn = profile.covering(situation.pair_sets, span.start), situation.of(Level.PN)
    assert held
    committed = profile.within(situation.committed, span) if situation.accepted else ()
    position = max((it.level_from - (profile.level_at(fpn, it.start) or 0) for it in committed), default=0)
    for place, band in enumerate(volumes.bands(held.pairs, stretched=False)):
        low = max(band.low, position) if place else position
        if band.high > low:
            yield Tranche(band.high - low, band.pair.offer)


def _least(situation: Situation, span: Span, level: int) -> int:
    """An importing unit offers no further than zero, and all of that if it has a stable limit to cross."""
    if level < 0:
        return -level if any(_levels(situation.of(Level.SIL), span)) else 0
    return max(max(_levels(situation.of(Level.SEL), span), default=0) - level, 0)


def _stable(situation: Situation, moment: datetime) -> int:
    return profile.level_at(situation.of(Level.SEL), moment) or 0


def _levels(lines: Sequence[Segment], span: Span) -> list[int]:
    return [level for each in profile.within(lines, span) for level in (each.level_from, each.level_to)]
