"""What a BM unit could add to the system now, and at what prices."""

from bisect import bisect_left
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from decimal import Decimal
from fractions import Fraction
from itertools import accumulate, dropwhile, pairwise, takewhile
from operator import itemgetter, mul
from typing import NamedTuple

from asdp import decimals
from asdp.bm.acceptances.rules import conflicts, profile_builder, ramps, volumes
from asdp.bm.acceptances.rules.acceptance import Conflict, Point, to_segments
from asdp.bm.acceptances.rules.profile_builder import BuiltProfile
from asdp.bm.acceptances.rules.unit_snapshot import UnitSnapshot, latest_level_at
from asdp.bm.rules import profile
from asdp.bm.rules.data import Level, PairSet, Parameter, Segment
from asdp.time.span import MINUTE, NEVER, Span

TOO_SLOW = "too_slow"
_LEAST_UNDONE_MINUTES = 5
"""A bid is offered back only if the unit could be at power for this long before the bid ends."""


class Tranche(NamedTuple):
    mw: int
    price: Decimal


@dataclass(frozen=True, slots=True, kw_only=True)
class UnitOffer:
    unit: str
    agent: str
    start: datetime
    level: int
    """The most that it is committed to while it would deliver, or the level at which a bid holds it."""
    least_mw: int
    """Its stable limit allows no less."""
    tranches: tuple[Tranche, ...]
    """Cheapest first."""
    bid_ends: datetime | None = None
    """When the bid that holds it at `level` stops doing so. The offer is held no longer than that."""

    @property
    def mw(self) -> int:
        return sum(each.mw for each in self.tranches)

    def mean_price(self, mw: int) -> Decimal:
        """Return the mean price of its first `mw`."""
        return sum((each.mw * each.price for each in self.up_to(mw).tranches), Decimal(0)) / mw

    def repriced(self, change: Decimal) -> "UnitOffer":
        """Return it with `change` added to every price."""
        return replace(self, tranches=tuple(Tranche(mw, price + change) for mw, price in self.tranches))

    def up_to(self, mw: int) -> "UnitOffer":
        kept = []
        for tranche in self.tranches:
            if mw > 0:
                kept.append(Tranche(min(tranche.mw, mw), tranche.price))
            mw -= tranche.mw
        return replace(self, tranches=tuple(kept))


class PlannedAcceptance(NamedTuple):
    """The acceptance that takes some MW of an offer."""

    points: list[Point]
    held: Span
    """While it adds all of those MW."""


class AcceptanceCost(NamedTuple):
    price: Decimal
    """In £/MWh."""
    cost_gbp_per_hour: Decimal


def estimate_offer(
    situation: UnitSnapshot, *, minutes: int, by: datetime | None = None, during: Span | None = None
) -> UnitOffer | Conflict:
    """Return the unit's offer, or why it has none. It is a quick estimate: `plan_acceptance` and `price_acceptance` are exact.

    The offer is held for `minutes` from as soon as it can start, or else `during` a span that starts in the window.
    """
    if situation.held_for_the_system:
        return Conflict("held_for_the_system", "it is following an emergency or SO-flagged acceptance")
    start = _after_zero_time(situation, profile_builder.earliest_start(situation, volumes.UNLIMITED_MW))
    held = Span(max(start, during.start - MINUTE), during.end) if during else _hold(start, minutes)
    by = min(by or NEVER, during.end - MINUTE) if during else by
    usual = _offer(situation, start, held, by or NEVER)
    undoing = None if during else _undoing_a_bid(situation, start, minutes, by or NEVER)
    found = undoing if undoing and (isinstance(usual, Conflict) or undoing.mw >= usual.mw) else usual
    rates = Parameter.RURI if situation.committed_at(start) < 0 else Parameter.RURE
    if by and not during and isinstance(found, UnitOffer) and rates not in situation.dynamics:
        return Conflict("no_run_up_rate", f"it has declared no {rates}, so the time that it needs is not known")
    return found


def _hold(start: datetime, minutes: int) -> Span:
    return Span(start, start + (1 + minutes) * MINUTE)


def _undoing_a_bid(situation: UnitSnapshot, start: datetime, minutes: int, by: datetime) -> UnitOffer | None:
    """Return the offer from the level at which a bid holds the unit, if the bid lasts long enough to undo."""
    if not (bid := _held_down(situation, start)):
        return None
    start = _after_zero_time(situation, bid.start)
    held = Span(start, max(start, min(_hold(start, minutes).end, bid.end)))
    found = _offer(situation, start, held, min(by, bid.end - min(minutes, _LEAST_UNDONE_MINUTES) * MINUTE))
    return replace(found, bid_ends=bid.end) if isinstance(found, UnitOffer) else None


def _held_down(situation: UnitSnapshot, start: datetime) -> Span | None:
    """Return the span, from `start` on, in which a bid that has begun holds the unit at one level below its FPN."""

    def below_fpn(moment: datetime) -> bool:
        return situation.committed_at(moment) + 1 <= (profile.level_at(situation.levels_of(Level.PN), moment) or 0)

    if not situation.accepted or not below_fpn(start + MINUTE):
        return None
    ahead = profile.clip(situation.committed, Span(start, situation.window_end))
    rest = list(dropwhile(lambda line: line.level_to < line.level_from, ahead))
    flat = list(takewhile(lambda line: line.level_from == line.level_to == rest[0].level_from, rest))
    return Span(flat[0].start, flat[-1].end) if flat and below_fpn(flat[0].start) else None


def _offer(situation: UnitSnapshot, start: datetime, held: Span, by: datetime) -> UnitOffer | Conflict:
    """Return what the unit can add throughout `held`, moving from `start` and at power no later than `by`."""
    latest = min(by, situation.window_end - MINUTE)
    if start >= latest:
        return Conflict(TOO_SLOW, f"it cannot start before {start:%H:%MZ}")
    first = profile.round_mw(situation.committed_at(held.start))
    highest = ramps.level_after(
        situation.dynamics, first, max(int(situation.unit.cec_mw), first), (latest - start) // MINUTE
    )
    span = Span(held.start, min(held.end, situation.window_end))
    for bar in conflicts.hard_errors(situation, span):
        return bar
    levels = _levels(situation.committed if situation.accepted else situation.levels_of(Level.PN), span)
    level = max(levels)
    whole = UnitOffer(
        unit=situation.unit.name,
        agent=situation.unit.agent,
        start=start,
        level=level,
        least_mw=_least(situation, span, levels),
        tranches=tuple(_tranches(situation, Span(span.start + MINUTE, span.end))),
    )
    limits = [
        (level + whole.mw, "nothing_to_offer", "its offers end at {} MW"),
        *((mel, "nothing_to_offer", "its MEL is {} MW") for mel in _levels(situation.levels_of(Level.MEL), span)),
        (int(situation.unit.cec_mw), "nothing_to_offer", "its Connection Entry Capacity is {} MW"),
        (highest, TOO_SLOW, "it can reach only {} MW in time"),
        *([(0, "nothing_to_offer", "an importing unit is taken no further than {} MW")] if level < 0 else []),
    ]
    ceiling, code, limit = min(limits, key=itemgetter(0))
    found = whole.up_to(ceiling - level)
    if found.mw >= max(found.least_mw, 1):
        return found
    stable = f", its stable limit needs {found.least_mw} MW more" if found.mw else ""
    return Conflict(code, f"it is committed to {level} MW{stable}, and {limit.format(ceiling)}")


def plan_acceptance(
    situation: UnitSnapshot, held: UnitOffer, mw: int, *, minutes: int, by: datetime | None, during: Span | None = None
) -> PlannedAcceptance | Conflict:
    """Return the acceptance that adds `mw` to the unit's committed level, or the first reason why none can."""
    reasons = []
    for each in _profiles(situation, held, mw, minutes, during):
        if isinstance(found := _checked(situation, each, mw, by), PlannedAcceptance):
            return found
        reasons.append(found)
    return reasons[0]


def _profiles(
    situation: UnitSnapshot, held: UnitOffer, mw: int, minutes: int, during: Span | None
) -> Iterator[BuiltProfile | None]:
    """Yield the ways in which the unit might add `mw`, the best first."""
    if during:
        yield profile_builder.build_above_during(situation, mw, during, earliest=held.start)
        return
    whole = profile_builder.build_above(situation, mw, minutes, start=held.start)
    if held.bid_ends and not (whole and whole.leaves <= held.bid_ends):
        # The offer's MW and prices are those of the bid's span, so it goes back when the bid does.
        yield profile_builder.build_above_until(situation, mw, held.bid_ends, start=held.start)
        return
    yield whole
    if situation.accepted and (back := situation.accepted[0][-1].end) in _hold(held.start, minutes):
        yield profile_builder.build_above(situation, mw, minutes, start=back)


def _checked(
    situation: UnitSnapshot, found: BuiltProfile | None, mw: int, by: datetime | None
) -> PlannedAcceptance | Conflict:
    if found is None or found.reached is None or (by and found.reached > by):
        return Conflict(TOO_SLOW, f"it cannot add {mw} MW in time")
    span = Span(found.points[0].time, found.points[-1].time)
    for obstacle in (*conflicts.hard_errors(situation, span), *conflicts.find_conflicts(situation, found.points)):
        return obstacle
    if not profile_builder.stays_within(situation, found.points, mw):
        return Conflict("moving_level", f"its committed level moves too fast for it to stay up to {mw} MW above that")
    if _beyond_top_pair(situation, to_segments(found.points), span):
        return Conflict("nothing_to_offer", f"{mw} MW more would take it beyond its last offer")
    return PlannedAcceptance(found.points, Span(found.reached, found.leaves))


def _beyond_top_pair(situation: UnitSnapshot, lines: Sequence[Segment], span: Span) -> bool:
    """Return whether the lines are ever a whole MW above the end of the unit's last pair."""
    fpn = situation.levels_of(Level.PN)
    pieces: tuple[Segment | PairSet, ...] = (
        *lines,
        *profile.clip(fpn, span),
        *profile.clip(situation.pair_sets, span),
    )
    for start, end in pairwise(sorted({time for each in pieces for time in (each.start, each.end)})):
        line, pair_set = profile.piece_at(lines, start), profile.piece_at(situation.pair_sets, start)
        assert line
        assert pair_set
        for time in (start, end):
            top = latest_level_at([fpn], time, just_before=time == end) + _top(pair_set)
            if profile.exact_level(line, time) >= top + 1:
                return True
    return False


def _top(pair_set: PairSet) -> int:
    """Return the MW above the FPN at which its last pair ends."""
    return sum(each.mw for each in pair_set.pairs if each.number > 0)


def price_acceptance(situation: UnitSnapshot, taken: PlannedAcceptance) -> AcceptanceCost:
    """Return what the acceptance costs while it is held, from the volumes that settlement would find.

    If its ramps are dearer, the price is the mean of the whole acceptance, so that it never costs more than quoted.
    """
    lines, beneath = to_segments(taken.points), (situation.accepted, situation.levels_of(Level.PN), situation.pair_sets)
    held, whole = (volumes.accepted_volumes(each, *beneath) for each in (profile.clip(lines, taken.held), lines))
    price = max(volumes.exact_cost(each) / sum(it.offer_mwh for it in each) for each in (held, whole))
    mean_mw = sum(it.offer_mwh for it in held) / Fraction(taken.held.length // MINUTE, 60)
    return AcceptanceCost(decimals.rounded(price, 2), decimals.rounded(price * mean_mw, 2))


def _after_zero_time(situation: UnitSnapshot, start: datetime) -> datetime:
    """Return `start`, or the end of the unit's minimum zero time if that is later."""
    if not _has_stopped(situation, start):
        return start
    soonest = profile_builder.build_to_level(situation, _stable(situation, start) or 1, 1, not_before=start)
    return soonest.points[0].time if soonest else situation.window_end


def _has_stopped(situation: UnitSnapshot, moment: datetime) -> bool:
    """It is at zero, and has run earlier."""
    lines = (
        line for layer in (situation.levels_of(Level.PN), *situation.accepted) for line in layer if line.start < moment
    )
    return not situation.committed_at(moment) and any(line.level_from or line.level_to for line in lines)


def _tranches(situation: UnitSnapshot, span: Span) -> list[Tranche]:
    """Return each MW's mean price over the span. A tranche that would undercut the one before is merged with it."""
    parts = [Span(each.start, each.end) for each in profile.clip(situation.pair_sets, span)]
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


def _ladder(situation: UnitSnapshot, span: Span) -> list[Tranche]:
    """Return one pair set's tranches, up to the end of its last pair.

    Undoing an accepted bid is an offer too. MW that an acceptance has yet to reach are no longer on offer.
    """
    held, fpn = profile.piece_at(situation.pair_sets, span.start), situation.levels_of(Level.PN)
    assert held
    committed = profile.clip(situation.committed, span) if situation.accepted else ()
    position = max((it.level_from - (profile.level_at(fpn, it.start) or 0) for it in committed), default=0)
    top = _top(held)
    bands = volumes.pair_bands(held.pairs, profile.level_at(fpn, span.start) or 0)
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


def _least(situation: UnitSnapshot, span: Span, levels: Sequence[int]) -> int:
    """An importing unit offers no further than zero, and all of that if it has a stable limit to cross."""
    if (level := max(levels)) < 0:
        return -level if any(_levels(situation.levels_of(Level.SIL), span)) else 0
    return max(max(_levels(situation.levels_of(Level.SEL), span), default=0) - max(min(levels), 0), 0)


def _stable(situation: UnitSnapshot, moment: datetime) -> int:
    return profile.level_at(situation.levels_of(Level.SEL), moment) or 0


def _levels(lines: Sequence[Segment], span: Span) -> list[int]:
    return [level for each in profile.clip(lines, span) for level in (each.level_from, each.level_to)]
