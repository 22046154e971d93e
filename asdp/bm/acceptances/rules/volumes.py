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
    return sum((mwh * Fraction(price) for mwh, price in priced if mwh), Fraction(0))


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
    mw_minutes = defaultdict[tuple[datetime, Pair], list[Mw]](lambda: [0, 0])
    for start, end in pairwise(edges):
        lines = [_line(layers, start, end) for layers in ([fpn], [pairs], [*earlier, fpn])]
        pair_set = profile.piece_at(pair_sets, start)
        period = periods[bisect_right(periods, start) - 1]
        for minutes, (fpn_line, new, old) in _split_at_crossings((end - start) // MINUTE, lines):
            for pair, mean_mw in _changes_by_pair(pair_set.pairs if pair_set else (), fpn_line, new, old):
                mw_minutes[period, pair][mean_mw < 0] += mean_mw * minutes  # Offers go first, and bids second.
    return [
        AcceptedVolume(period, pair, Fraction(offer, 60), Fraction(bid, 60))
        for (period, pair), (offer, bid) in sorted(mw_minutes.items())
    ]


def volumes_on_top(snapshot: UnitSnapshot, pairs: Profile) -> list[AcceptedVolume]:
    """Return the volumes that a new acceptance with these pairs would take."""
    return accepted_volumes(pairs, snapshot.accepted, snapshot.levels_of(Level.PN), snapshot.pair_sets)


def _line(layers: Sequence[Profile], start: datetime, end: datetime) -> _Line:
    line = latest_segment_at(layers, start)
    return (profile.exact_level(line, start), profile.exact_level(line, end)) if line else (0, 0)


def _split_at_crossings(minutes: Mw, lines: list[_Line]) -> list[tuple[Mw, list[_Line]]]:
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


def _changes_by_pair(pairs: Sequence[Pair], fpn: _Line, new: _Line, old: _Line) -> Iterator[tuple[Pair, Mw]]:
    """Yield the mean MW that a move from the old line to the new takes from each pair. A bid is negative."""
    new, old = _subtract(new, fpn), _subtract(old, fpn)
    low, high = min(*new, *old), max(*new, *old)
    for band in pair_bands(pairs, fpn[0] or fpn[1]):
        if band.low < high and low < band.high and (mean_mw := _mean_in_band(new, band) - _mean_in_band(old, band)):
            yield band.pair, mean_mw


def _subtract(line: _Line, other: _Line) -> _Line:
    return line[0] - other[0], line[1] - other[1]


def _mean_in_band(line: _Line, band: PairBand) -> Mw:
    """Return the mean of a line, of which any part beyond the band is taken to be at the band's edge."""
    first, last = line
    kept_first, kept_last = min(max(first, band.low), band.high), min(max(last, band.low), band.high)
    if kept_first == kept_last:
        return kept_first
    # The integral of the kept level, by the level, is kept × (level − kept / 2).
    return Fraction(kept_last * (2 * last - kept_last) - kept_first * (2 * first - kept_first), 2 * (last - first))
