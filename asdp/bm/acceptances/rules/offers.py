"""What a BM unit could add to the system now, and at what prices."""

from bisect import bisect_left
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from decimal import Decimal
from fractions import Fraction
from itertools import accumulate, chain, dropwhile, pairwise, takewhile
from operator import itemgetter, mul
from typing import NamedTuple

from asdp import decimals
from asdp.bm.acceptances.rules import conflicts, profile_builder, ramps, volumes
from asdp.bm.acceptances.rules.acceptance import Point, to_segments
from asdp.bm.acceptances.rules.profile_builder import BuiltProfile
from asdp.bm.acceptances.rules.unit_snapshot import UnitSnapshot, kept, latest_level_at
from asdp.bm.rules import profile
from asdp.bm.rules.data import Level, PairSet, Parameter, Segment
from asdp.merit_order.rules.offers import TOO_SLOW, Reason
from asdp.time.span import MINUTE, NEVER, Span

_MIN_UNDO_MINUTES = 5
"""Undoing a bid is offered only if the unit could be at power for this long before the bid ends."""


class Tranche(NamedTuple):
    mw: int
    price: Decimal


@dataclass(frozen=True, slots=True, kw_only=True)
class UnitOffer:
    """The MW that a unit can add, in tranches by price."""

    unit: str
    agent: str
    start: datetime
    level: int
    """The most that it is committed to while it would deliver, or the level at which a bid holds it."""
    least_mw: int
    """The smallest amount that its stable limit allows."""
    tranches: tuple[Tranche, ...]
    """Cheapest first."""
    bid_ends: datetime | None = None
    """When the bid that holds it at `level` stops doing so. The offer is held no longer than that."""

    @property
    def mw(self) -> int:
        return sum(tranche.mw for tranche in self.tranches)

    def mean_price(self, mw: int) -> Decimal:
        """Return the mean price of its first `mw`."""
        return sum((tranche.mw * tranche.price for tranche in self.up_to(mw).tranches), Decimal(0)) / mw

    def repriced(self, change: Decimal) -> "UnitOffer":
        """Return the offer with `change` added to every price."""
        return replace(self, tranches=tuple(Tranche(mw, price + change) for mw, price in self.tranches))

    def up_to(self, mw: int) -> "UnitOffer":
        """Return the offer, cut to its first `mw`."""
        return replace(self, tranches=_first(mw, self.tranches))


def _first(mw: int, tranches: Sequence[Tranche]) -> tuple[Tranche, ...]:
    taken = []
    for tranche in tranches:
        if mw <= 0:
            break
        taken.append(tranche if tranche.mw <= mw else Tranche(mw, tranche.price))
        mw -= tranche.mw
    return tuple(taken)


class PlannedAcceptance(NamedTuple):
    """The acceptance that would take some MW of an offer."""

    points: list[Point]
    held: Span
    """The span in which it adds all of those MW."""


class AcceptanceCost(NamedTuple):
    price: Decimal
    """In £/MWh."""
    cost_gbp_per_hour: Decimal


def estimate_offer(
    snapshot: UnitSnapshot, *, minutes: int, by: datetime | None = None, during: Span | None = None
) -> UnitOffer | Reason:
    """Return a quick estimate of the unit's offer, or why it has none.

    The offer is held for `minutes` from as soon as it can start, or else `during` a span that starts in the window.
    `plan_acceptance` and `price_acceptance` give the exact figures.
    """
    if snapshot.held_for_the_system:
        return Reason("held_for_the_system", "it is following an emergency or SO-flagged acceptance")
    start = _after_zero_time(snapshot, profile_builder.earliest_start(snapshot, volumes.UNLIMITED_MW))
    deadline = by or NEVER
    if during:
        held = Span(max(start, during.start - MINUTE), during.end)
        return _offer(snapshot, start, held, min(deadline, during.end - MINUTE))
    offer = _offer(snapshot, start, _hold_span(start, minutes), deadline)
    undoing = _offer_to_undo_bid(snapshot, start, minutes, deadline)
    if undoing and (isinstance(offer, Reason) or undoing.mw >= offer.mw):
        offer = undoing
    rates = Parameter.RURI if snapshot.committed_at(start) < 0 else Parameter.RURE
    if by and isinstance(offer, UnitOffer) and rates not in snapshot.dynamics:
        return Reason("no_run_up_rate", f"it has declared no {rates}, so the time that it needs is not known")
    return offer


def _hold_span(start: datetime, minutes: int) -> Span:
    """Return the span of the shortest ramp, which is one minute, and the hold after it."""
    return Span(start, start + (1 + minutes) * MINUTE)


def _offer_to_undo_bid(snapshot: UnitSnapshot, start: datetime, minutes: int, by: datetime) -> UnitOffer | None:
    """Return the offer from the level at which a bid holds the unit, if the bid lasts long enough to undo."""
    if not (bid := _bid_span(snapshot, start)):
        return None
    start = _after_zero_time(snapshot, bid.start)
    held = Span(start, max(start, min(_hold_span(start, minutes).end, bid.end)))
    offer = _offer(snapshot, start, held, min(by, bid.end - min(minutes, _MIN_UNDO_MINUTES) * MINUTE), bid.end)
    return offer if isinstance(offer, UnitOffer) else None


def _bid_span(snapshot: UnitSnapshot, start: datetime) -> Span | None:
    """Return the span, from `start` on, in which a bid that has begun holds the unit at one level below its FPN."""

    def below_fpn(moment: datetime) -> bool:
        return snapshot.committed_at(moment) + 1 <= (profile.level_at(snapshot.levels_of(Level.PN), moment) or 0)

    if not snapshot.accepted or not below_fpn(start + MINUTE):
        return None
    ahead = profile.clip(snapshot.committed, Span(start, snapshot.window_end))
    rest = list(dropwhile(lambda line: line.level_to < line.level_from, ahead))
    flat = list(takewhile(lambda line: line.level_from == line.level_to == rest[0].level_from, rest))
    return Span(flat[0].start, flat[-1].end) if flat and below_fpn(flat[0].start) else None


def _offer(
    snapshot: UnitSnapshot, start: datetime, held: Span, by: datetime, bid_ends: datetime | None = None
) -> UnitOffer | Reason:
    """Return what the unit can add throughout `held`, moving from `start` and at power no later than `by`."""
    latest = min(by, snapshot.window_end - MINUTE)
    if start >= latest:
        return Reason(TOO_SLOW, f"it cannot start before {start:%H:%MZ}")
    span = Span(held.start, min(held.end, snapshot.window_end))
    if error := next(conflicts.hard_errors(snapshot, span), None):
        return error
    capacity = int(snapshot.unit.cec_mw)
    first = profile.round_mw(snapshot.committed_at(held.start))
    reachable = ramps.level_after(snapshot.dynamics, first, max(capacity, first), (latest - start) // MINUTE)
    levels = profile.corner_levels(snapshot.committed if snapshot.accepted else snapshot.levels_of(Level.PN), span)
    level = max(levels)
    tranches = _tranches(snapshot, Span(span.start + MINUTE, span.end))
    limits = [
        (level + sum([mw for mw, _ in tranches]), "nothing_to_offer", "its offers end at {} MW"),
        *[
            (mel, "nothing_to_offer", "its MEL is {} MW")
            for mel in profile.corner_levels(snapshot.levels_of(Level.MEL), span)
        ],
        (capacity, "nothing_to_offer", "its Connection Entry Capacity is {} MW"),
        (reachable, TOO_SLOW, "it can reach only {} MW in time"),
    ]
    if level < 0:
        limits.append((0, "nothing_to_offer", "an importing unit is taken no further than {} MW"))
    ceiling, code, reason = min(limits, key=itemgetter(0))
    mw, least_mw = ceiling - level, _least_mw(snapshot, span, levels)
    if mw < max(least_mw, 1):
        stable = f", its stable limit needs {least_mw} MW more" if mw > 0 else ""
        return Reason(code, f"it is committed to {level} MW{stable}, and {reason.format(ceiling)}")
    return UnitOffer(
        unit=snapshot.unit.name,
        agent=snapshot.unit.agent,
        start=start,
        level=level,
        least_mw=least_mw,
        tranches=_first(mw, tranches),
        bid_ends=bid_ends,
    )


def plan_acceptance(
    snapshot: UnitSnapshot, offer: UnitOffer, mw: int, *, minutes: int, by: datetime | None, during: Span | None = None
) -> PlannedAcceptance | Reason:
    """Return the acceptance that adds `mw` to the unit's committed level, or the first reason why none can."""
    reasons = []
    for built in _candidate_profiles(snapshot, offer, mw, minutes, during):
        result = _validate_profile(snapshot, built, mw, by)
        if isinstance(result, PlannedAcceptance):
            return result
        reasons.append(result)
    return reasons[0]


def _candidate_profiles(
    snapshot: UnitSnapshot, offer: UnitOffer, mw: int, minutes: int, during: Span | None
) -> Iterator[BuiltProfile | None]:
    """Yield the ways in which the unit might add `mw`, the best first."""
    if during:
        yield profile_builder.build_above_during(snapshot, mw, during, earliest=offer.start)
        return
    full_length = profile_builder.build_above(snapshot, mw, minutes, start=offer.start)
    if offer.bid_ends and not (full_length and full_length.leaves <= offer.bid_ends):
        # The offer's MW and prices are those of the bid's span, so it ends when the bid does.
        yield profile_builder.build_above_until(snapshot, mw, offer.bid_ends, start=offer.start)
        return
    yield full_length
    if snapshot.accepted and (latest_end := snapshot.accepted[0][-1].end) in _hold_span(offer.start, minutes):
        yield profile_builder.build_above(snapshot, mw, minutes, start=latest_end)


def _validate_profile(
    snapshot: UnitSnapshot, built: BuiltProfile | None, mw: int, by: datetime | None
) -> PlannedAcceptance | Reason:
    if built is None or built.reached is None or (by and built.reached > by):
        return Reason(TOO_SLOW, f"it cannot add {mw} MW in time")
    span = Span(built.points[0].time, built.points[-1].time)
    data_conflicts = conflicts.each_conflict(snapshot, built.points, times=not built.keeps_times)
    if problem := next(chain(conflicts.hard_errors(snapshot, span), data_conflicts), None):
        return problem
    if not profile_builder.stays_within(snapshot, built.points, mw):
        return Reason("moving_level", f"its committed level moves too fast for it to stay up to {mw} MW above that")
    if _exceeds_last_pair(snapshot, to_segments(built.points), span):
        return Reason("nothing_to_offer", f"{mw} MW more would take it beyond its last offer")
    return PlannedAcceptance(built.points, Span(built.reached, built.leaves))


def _exceeds_last_pair(snapshot: UnitSnapshot, lines: Sequence[Segment], span: Span) -> bool:
    """Return whether the lines are ever a whole MW above the end of the unit's last pair."""
    fpn = snapshot.levels_of(Level.PN)
    pair_sets = profile.clip(snapshot.pair_sets, span)
    lowest_top = min(profile.corner_levels(fpn, span)) + min(map(_offered_mw, pair_sets))
    if max(max(line.level_from, line.level_to) for line in lines) <= lowest_top:
        return False
    pieces: tuple[Segment | PairSet, ...] = (*lines, *profile.clip(fpn, span), *pair_sets)
    for start, end in pairwise(sorted({time for piece in pieces for time in (piece.start, piece.end)})):
        line, pair_set = profile.piece_at(lines, start), profile.piece_at(snapshot.pair_sets, start)
        assert line
        assert pair_set
        for time in (start, end):
            top = latest_level_at([fpn], time, just_before=time == end) + _offered_mw(pair_set)
            if profile.exact_level(line, time) >= top + 1:
                return True
    return False


def _offered_mw(pair_set: PairSet) -> int:
    """Return the MW above the FPN at which the last pair ends."""
    return sum(pair.mw for pair in pair_set.pairs if pair.number > 0)


def price_acceptance(snapshot: UnitSnapshot, planned: PlannedAcceptance) -> AcceptanceCost:
    """Return what the acceptance costs while it is held, from the volumes that settlement would find.

    If its ramps are dearer, the price is the mean of the whole acceptance, so that it never costs more than quoted.
    """
    lines = to_segments(planned.points)
    while_held = volumes.volumes_on_top(snapshot, profile.clip(lines, planned.held))
    whole = volumes.volumes_on_top(snapshot, lines)
    price = max(volumes.exact_cost(part) / sum(volume.offer_mwh for volume in part) for part in (while_held, whole))
    mean_mw = sum(volume.offer_mwh for volume in while_held) / Fraction(planned.held.length // MINUTE, 60)
    return AcceptanceCost(decimals.rounded(price, 2), decimals.rounded(price * mean_mw, 2))


def _after_zero_time(snapshot: UnitSnapshot, start: datetime) -> datetime:
    """Return `start`, or the end of the unit's minimum zero time if that is later."""
    if not _has_stopped(snapshot, start):
        return start
    stable_mw = profile.level_at(snapshot.levels_of(Level.SEL), start) or 1
    soonest = profile_builder.build_to_level(snapshot, stable_mw, 1, not_before=start)
    return soonest.points[0].time if soonest else snapshot.window_end


def _has_stopped(snapshot: UnitSnapshot, moment: datetime) -> bool:
    """Return whether the unit is at zero, and has run earlier."""
    layers = (snapshot.levels_of(Level.PN), *snapshot.accepted)
    earlier = (line for layer in layers for line in layer if line.start < moment)
    return not snapshot.committed_at(moment) and any(line.level_from or line.level_to for line in earlier)


def _tranches(snapshot: UnitSnapshot, span: Span) -> list[Tranche]:
    """Return each MW's mean price over the span. A tranche that would undercut the one before is merged with it."""
    parts = [Span(pair_set.start, pair_set.end) for pair_set in profile.clip(snapshot.pair_sets, span)]
    curves = [_offer_curve(snapshot, part) for part in parts]
    mean = curves[0] if curves.count(curves[0]) == len(curves) else _mean_curve(curves, parts)
    rising: list[Tranche] = []
    for tranche in mean:
        rising.append(tranche)
        while len(rising) > 1 and rising[-1].price < rising[-2].price:
            upper, lower = rising.pop(), rising.pop()
            cost = lower.mw * lower.price + upper.mw * upper.price
            rising.append(Tranche(lower.mw + upper.mw, round(cost / (lower.mw + upper.mw), 2)))
    return rising


def _offer_curve(snapshot: UnitSnapshot, span: Span) -> list[Tranche]:
    """Return one pair set's tranches, up to the end of its last pair.

    Undoing an accepted bid is an offer too. MW that an acceptance has yet to reach are no longer on offer.
    """
    pair_set = profile.piece_at(snapshot.pair_sets, span.start)
    assert pair_set
    fpn = snapshot.levels_of(Level.PN)
    committed = profile.clip(snapshot.committed, span) if snapshot.accepted else ()
    position = max((line.level_from - (profile.level_at(fpn, line.start) or 0) for line in committed), default=0)
    level = profile.level_at(fpn, span.start) or 0
    return _curve_above(snapshot, pair_set.start, (level > 0) - (level < 0), position)


@kept
def _curve_above(snapshot: UnitSnapshot, start: datetime, fpn_sign: int, position: int) -> list[Tranche]:
    """Return the tranches of the pair set that begins at `start`, from `position` MW above the FPN."""
    pair_set = profile.piece_at(snapshot.pair_sets, start)
    assert pair_set
    top, bands = _offered_mw(pair_set), volumes.pair_bands(pair_set.pairs, fpn_sign)
    return [Tranche(mw, pair.offer) for pair, low, high in bands if (mw := min(high, top) - max(low, position)) > 0]


def _mean_curve(curves: Sequence[Sequence[Tranche]], parts: Sequence[Span]) -> list[Tranche]:
    """Return the MW that all the curves have, at prices weighted by the length of each curve's part of the span."""
    edges = [list(accumulate(tranche.mw for tranche in curve)) for curve in curves]
    shared_mw = min(curve_edges[-1] if curve_edges else 0 for curve_edges in edges)
    minutes = [part.length // MINUTE for part in parts]
    tranches = []
    for low, high in pairwise([0, *sorted({edge for edge in chain(*edges) if edge <= shared_mw})]):
        prices = (curve[bisect_left(curve_edges, high)].price for curve, curve_edges in zip(curves, edges, strict=True))
        mean = sum(map(mul, prices, minutes), Decimal(0)) / sum(minutes)
        tranches.append(Tranche(high - low, round(mean, 2)))
    return tranches


def _least_mw(snapshot: UnitSnapshot, span: Span, levels: Sequence[int]) -> int:
    """Return the smallest offer that takes the unit to a stable level.

    An importing unit offers no further than zero, and must go all the way if it has a stable limit to cross.
    """
    if (level := max(levels)) < 0:
        return -level if any(profile.corner_levels(snapshot.levels_of(Level.SIL), span)) else 0
    return max(max(profile.corner_levels(snapshot.levels_of(Level.SEL), span), default=0) - max(min(levels), 0), 0)
