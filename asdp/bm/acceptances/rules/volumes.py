"""The energy that an acceptance takes from each bid-offer pair, and what that costs."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime
from decimal import Decimal
from fractions import Fraction
from itertools import pairwise
from typing import NamedTuple

from asdp.bm.acceptances.rules.unit_snapshot import Profile, UnitSnapshot, latest_segment_at
from asdp.bm.rules import gates, profile
from asdp.bm.rules.data import Level, Pair, PairSet
from asdp.decimals import rounded
from asdp.time.days import SETTLEMENT_PERIOD
from asdp.time.span import MINUTE, Span

UNLIMITED_MW = 10**6
"""A level beyond any unit's capacity."""
_Line = tuple[Fraction, Fraction]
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
    costs = (offer_mwh * Fraction(pair.offer) + bid_mwh * Fraction(pair.bid) for _, pair, offer_mwh, bid_mwh in volumes)
    return sum(costs, Fraction(0))


def total_cost(volumes: Iterable[AcceptedVolume]) -> Decimal:
    """Return the cost in £, as the sum of each volume's rounded cost."""
    return sum((volume.cost_gbp for volume in volumes), Decimal(0))


def pair_bands(pairs: Sequence[Pair], fpn: Fraction | int) -> list[PairBand]:
    """Return bands that cover every level, lowest first, for a unit at this FPN.

    The last pair on a side is stretched where that side leads away from zero (BSC T3.4A). Otherwise, or if the side
    has no pair, what lies beyond belongs to one more pair, of 0 MW at £0 (T3.4B).
    """
    bands = []
    for sign in (-1, 1):
        side = sorted((pair for pair in pairs if sign * pair.number > 0), key=lambda pair: abs(pair.number))
        if not side or sign * fpn < 0:
            side.append(Pair((side[-1].number if side else 0) + sign, 0, Decimal(0), Decimal(0)))
        reached = 0
        for pair in side:
            edge = sign * UNLIMITED_MW if pair is side[-1] else reached + pair.mw
            bands.append(PairBand(pair, min(reached, edge), max(reached, edge)))
            reached = edge
    return sorted(bands, key=lambda band: (band.low, band.high))


def accepted_volumes(
    pairs: Profile, earlier: Sequence[Profile], fpn: Profile, pair_sets: Sequence[PairSet]
) -> list[AcceptedVolume]:
    """Return the exact volumes of an acceptance, by period and bid-offer pair.

    At each moment they are measured from the latest earlier acceptance, or else from the FPN.
    """
    span = Span(pairs[0].start, pairs[-1].end)
    periods = Span(gates.period_containing(span.start).start, span.end).every(SETTLEMENT_PERIOD)
    corners = {time for layer in (pairs, *earlier, fpn) for line in layer for time in (line.start, line.end)}
    edges = sorted({span.end, *(time for time in (*corners, *periods) if time in span)})
    totals = defaultdict[tuple[datetime, Pair], list[Fraction]](lambda: [Fraction(0), Fraction(0)])
    for start, end in pairwise(edges):
        lines = [_line(layers, start, end) for layers in ([fpn], [pairs], [*earlier, fpn])]
        pair_set = profile.piece_at(pair_sets, start)
        period = gates.period_containing(start).start
        for share, (fpn_line, new, old) in _split_where_fpn_is_zero(lines):
            hours = share * ((end - start) // MINUTE) / 60
            for pair, mean_mw in _changes_by_pair(pair_set.pairs if pair_set else (), fpn_line, new, old):
                totals[period, pair][mean_mw < 0] += mean_mw * hours  # Offers go first, and bids second.
    return [AcceptedVolume(period, pair, offer, bid) for (period, pair), (offer, bid) in sorted(totals.items())]


def volumes_on_top(snapshot: UnitSnapshot, pairs: Profile) -> list[AcceptedVolume]:
    """Return the volumes that a new acceptance with these pairs would take."""
    return accepted_volumes(pairs, snapshot.accepted, snapshot.levels_of(Level.PN), snapshot.pair_sets)


def _line(layers: Sequence[Profile], start: datetime, end: datetime) -> _Line:
    line = latest_segment_at(layers, start)
    return (profile.exact_level(line, start), profile.exact_level(line, end)) if line else (Fraction(0), Fraction(0))


def _split_where_fpn_is_zero(lines: list[_Line]) -> list[tuple[Fraction, list[_Line]]]:
    """Return each part's share of the time, and its lines. The FPN is the first line."""
    first, last = lines[0]
    if first * last >= 0:
        return [(Fraction(1), lines)]
    share = first / (first - last)
    cut = [(start, start + share * (end - start), end) for start, end in lines]
    return [(share, [levels[:2] for levels in cut]), (1 - share, [levels[1:] for levels in cut])]


def _changes_by_pair(pairs: Sequence[Pair], fpn: _Line, new: _Line, old: _Line) -> Iterator[tuple[Pair, Fraction]]:
    """Yield the mean MW that a move from the old line to the new takes from each pair. A bid is negative."""
    new, old = _subtract(new, fpn), _subtract(old, fpn)
    low, high = min(*new, *old), max(*new, *old)
    for band in pair_bands(pairs, (fpn[0] + fpn[1]) / 2):
        if band.low < high and low < band.high:
            for mean_mw in _differences(new, old, band):
                yield band.pair, mean_mw


def _subtract(line: _Line, other: _Line) -> _Line:
    return line[0] - other[0], line[1] - other[1]


def _differences(new: _Line, old: _Line, band: PairBand) -> Iterator[Fraction]:
    """Yield the differences between two lines within a band, each weighted by its share of the time.

    The time is cut wherever a line meets an edge of the band, or the other line.
    """

    def level_in_band(line: _Line, share: Fraction) -> Fraction:
        return min(max(line[0] + share * (line[1] - line[0]), Fraction(band.low)), Fraction(band.high))

    meetings = [(_subtract(new, old), 0), *((line, edge) for line in (new, old) for edge in (band.low, band.high))]
    shares = {(level - first) / (last - first) for (first, last), level in meetings if first != last}
    for before, after in pairwise(sorted({Fraction(0), Fraction(1), *(share for share in shares if 0 < share < 1)})):
        middle = (before + after) / 2
        if difference := level_in_band(new, middle) - level_in_band(old, middle):
            yield difference * (after - before)
