"""The energy that an acceptance takes from each bid-offer pair, and what that costs."""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime
from decimal import Decimal
from fractions import Fraction
from itertools import pairwise
from operator import attrgetter
from typing import NamedTuple

from asdp.bm.acceptances.rules.unit_snapshot import Profile, UnitSnapshot, latest_segment_at
from asdp.bm.rules import gates, profile
from asdp.bm.rules.data import Level, Pair, PairSet
from asdp.bm.rules.profile import Mw
from asdp.decimals import rounded
from asdp.time.days import SETTLEMENT_PERIOD
from asdp.time.span import MINUTE, Span

UNLIMITED_MW = 10**6
"""A level beyond any unit's capacity."""
_FREE = Decimal(0)
_EDGES = attrgetter("low", "high")
_Line = tuple[Mw, Mw]
"""The levels at the start and the end of a straight line."""
_Ratio = tuple[Mw, Mw]
"""A numerator and a positive denominator. `Fraction` would reduce them at each step, which is slow."""


class PairBand(NamedTuple):
    """The range that a bid-offer pair covers, in MW above or below the FPN."""

    pair: Pair
    low: int
    high: int


class AcceptedVolume(NamedTuple):
    """The energy taken from one bid-offer pair in one settlement period."""

    period: datetime
    pair: Pair
    offer_mwh: Fraction
    bid_mwh: Fraction
    """Zero or negative."""

    @property
    def cost_gbp(self) -> Decimal:
        """The cost to the system operator, to the penny."""
        return rounded(exact_cost([self]), 2)


def exact_cost(volumes: Iterable[AcceptedVolume]) -> Fraction:
    """Return the cost in £, unrounded."""
    priced = (part for _, pair, offer, bid in volumes for part in ((offer, pair.offer), (bid, pair.bid)))
    cost: _Ratio = 0, 1
    for mwh, price in priced:
        pounds, per = price.as_integer_ratio()
        cost = _add(cost, (mwh.numerator * pounds, mwh.denominator * per))
    return Fraction(*cost)


def total_cost(volumes: Iterable[AcceptedVolume]) -> Decimal:
    """Return the cost in £, as the sum of each volume's rounded cost."""
    return sum((volume.cost_gbp for volume in volumes), Decimal(0))


def pair_bands(pairs: Sequence[Pair], fpn: Mw) -> list[PairBand]:
    """Return bands that cover every level, lowest first, for a unit at this FPN.

    The last pair on a side is stretched where that side leads away from zero (BSC T3.4A). Otherwise, or if the side
    has no pair, what lies beyond belongs to one more pair, of 0 MW at £0 (T3.4B).
    """
    ordered = sorted(pairs)
    bids, offers = [pair for pair in ordered[::-1] if pair.number < 0], [pair for pair in ordered if pair.number > 0]
    bands = []
    for sign, side in ((-1, bids), (1, offers)):
        if not side or sign * fpn < 0:
            side.append(Pair((side[-1].number if side else 0) + sign, 0, _FREE, _FREE))
        reached = 0
        for pair in side:
            edge = sign * UNLIMITED_MW if pair is side[-1] else reached + pair.mw
            bands.append(PairBand(pair, reached, edge) if reached < edge else PairBand(pair, edge, reached))
            reached = edge
    bands.sort(key=_EDGES)
    return bands


def accepted_volumes(
    pairs: Profile, earlier: Sequence[Profile], fpn: Profile, pair_sets: Sequence[PairSet]
) -> list[AcceptedVolume]:
    """Return the exact volumes of an acceptance, by period and bid-offer pair.

    At each moment they are measured from the latest earlier acceptance, or else from the FPN.
    """
    span = Span(pairs[0].start, pairs[-1].end)
    periods = list(gates.whole_periods(span).every(SETTLEMENT_PERIOD))
    lines_within = (line for layer in (pairs, *earlier, fpn) for line in profile.clip(layer, span))
    edges = sorted({*periods[1:], *(time for line in lines_within for time in (line.start, line.end))})
    mw_minutes = defaultdict[tuple[datetime, Pair], list[_Ratio]](lambda: [(0, 1), (0, 1)])
    bands: dict[tuple[datetime | None, int], list[PairBand]] = {}
    stacks = [fpn], [pairs], [*earlier, fpn]
    for start, end in pairwise(edges):
        scale, lines = profile.scaled_levels([latest_segment_at(layers, start) for layers in stacks], start, end)
        pair_set = profile.piece_at(pair_sets, start)
        period = periods[bisect_right(periods, start) - 1]
        for minutes, (fpn_line, new, old) in _split_at_crossings((end - start) // MINUTE, lines):
            level = fpn_line[0] or fpn_line[1]
            if (key := (pair_set and pair_set.start, (level > 0) - (level < 0))) not in bands:
                bands[key] = pair_bands(pair_set.pairs if pair_set else (), level)
            for pair, (mean, per) in _changes_by_pair(bands[key], scale, fpn_line, new, old):
                sides = mw_minutes[period, pair]  # Offers go first, and bids second.
                sides[mean < 0] = _add(sides[mean < 0], (mean * minutes, per * scale))
    return [
        AcceptedVolume(period, pair, *(Fraction(total, 60 * per) for total, per in sides))
        for (period, pair), sides in sorted(mw_minutes.items())
    ]


def volumes_on_top(snapshot: UnitSnapshot, pairs: Profile) -> list[AcceptedVolume]:
    """Return the volumes that a new acceptance with these pairs would take."""
    return accepted_volumes(pairs, snapshot.accepted, snapshot.levels_of(Level.PN), snapshot.pair_sets)


def _split_at_crossings(minutes: Mw, lines: Sequence[_Line]) -> list[tuple[Mw, Sequence[_Line]]]:
    """Cut the FPN, the new line and the old one where the FPN crosses zero, and where the other two cross.

    Return each part's minutes, and its lines.
    """
    fpn, new, old = lines
    for first, last in (fpn, _subtract(new, old)):
        if first < 0 < last or last < 0 < first:
            share = Fraction(first, first - last)
            cut = [(start, start + share * (end - start), end) for start, end in lines]
            before = _split_at_crossings(minutes * share, [levels[:2] for levels in cut])
            return before + _split_at_crossings(minutes * (1 - share), [levels[1:] for levels in cut])
    return [(minutes, lines)]


def _changes_by_pair(
    bands: Sequence[PairBand], scale: int, fpn: _Line, new: _Line, old: _Line
) -> Iterator[tuple[Pair, _Ratio]]:
    """Yield the mean that a move from the old line to the new takes from each pair. A bid is negative.

    The lines and the means are in MW multiplied by `scale`.
    """
    new, old = _subtract(new, fpn), _subtract(old, fpn)
    lowest, highest = min(*new, *old), max(*new, *old)
    for pair, low, high in bands:
        low, high = low * scale, high * scale
        if low < highest and lowest < high:
            before, per = _mean_between(old, low, high)
            if (change := _add(_mean_between(new, low, high), (-before, per)))[0]:
                yield pair, change


def _subtract(line: _Line, other: _Line) -> _Line:
    return line[0] - other[0], line[1] - other[1]


def _add(first: _Ratio, second: _Ratio) -> _Ratio:
    return first[0] * second[1] + second[0] * first[1], first[1] * second[1]


def _mean_between(line: _Line, low: int, high: int) -> _Ratio:
    """Return the mean of a line, of which any part beyond a limit is taken to be at that limit."""
    first, last = sorted(line)
    kept_first, kept_last = min(max(first, low), high), min(max(last, low), high)
    if kept_first == kept_last:
        return kept_first, 1
    # The integral of the kept level, by the level, is kept × (level − kept / 2).
    return kept_last * (2 * last - kept_last) - kept_first * (2 * first - kept_first), 2 * (last - first)
