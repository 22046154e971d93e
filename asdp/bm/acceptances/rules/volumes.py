"""The energy that an acceptance takes from each bid-offer pair, and what that costs."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime
from decimal import Decimal
from fractions import Fraction
from itertools import pairwise
from typing import NamedTuple

from asdp.bm.acceptances.rules.unit_snapshot import Profile, latest_segment_at
from asdp.bm.rules import gates, profile
from asdp.bm.rules.data import Pair, PairSet
from asdp.decimals import rounded
from asdp.time.days import SETTLEMENT_PERIOD
from asdp.time.span import MINUTE, Span

UNLIMITED_MW = 10**6
_Line = tuple[Fraction, Fraction]


class PairBand(NamedTuple):
    """A pair's place, in MW above or below the FPN."""

    pair: Pair
    low: int
    high: int


class AcceptedVolume(NamedTuple):
    period: datetime
    pair: Pair
    offer_mwh: Fraction
    bid_mwh: Fraction
    """Zero or negative."""

    @property
    def cost_gbp(self) -> Decimal:
        """To the system operator."""
        return rounded(exact_cost([self]), 2)


def exact_cost(taken: Iterable[AcceptedVolume]) -> Fraction:
    """Return the cost in £, unrounded."""
    costs = (it.offer_mwh * Fraction(it.pair.offer) + it.bid_mwh * Fraction(it.pair.bid) for it in taken)
    return sum(costs, Fraction(0))


def pair_bands(pairs: Sequence[Pair], fpn: Fraction | int) -> list[PairBand]:
    """Return bands that cover every level, lowest first, for a unit at this FPN.

    The last pair on a side is stretched where that side leads away from zero (BSC T3.4A). Otherwise, or if the side
    has no pair, what lies beyond belongs to one more pair, of 0 MW at £0 (T3.4B).
    """
    found = []
    for sign in (-1, 1):
        side = sorted((each for each in pairs if sign * each.number > 0), key=lambda each: abs(each.number))
        if not side or sign * fpn < 0:
            side.append(Pair((side[-1].number if side else 0) + sign, 0, Decimal(0), Decimal(0)))
        reached = 0
        for pair in side:
            edge = sign * UNLIMITED_MW if pair is side[-1] else reached + pair.mw
            found.append(PairBand(pair, min(reached, edge), max(reached, edge)))
            reached = edge
    return sorted(found, key=lambda each: (each.low, each.high))


def accepted_volumes(
    pairs: Profile, earlier: Sequence[Profile], fpn: Profile, pair_sets: Sequence[PairSet]
) -> list[AcceptedVolume]:
    """Measured from the latest earlier acceptance at each moment, or else from the FPN. It is exact."""
    span = Span(pairs[0].start, pairs[-1].end)
    periods = Span(gates.period_containing(span.start).start, span.end).every(SETTLEMENT_PERIOD)
    corners = {time for layer in (pairs, *earlier, fpn) for line in layer for time in (line.start, line.end)}
    edges = sorted({span.end, *(each for each in (*corners, *periods) if each in span)})
    totals = defaultdict[tuple[datetime, Pair], list[Fraction]](lambda: [Fraction(0), Fraction(0)])
    for start, end in pairwise(edges):
        lines = [_line(layers, start, end) for layers in ([fpn], [pairs], [*earlier, fpn])]
        held, period = profile.piece_at(pair_sets, start), gates.period_containing(start).start
        for share, (zero, new, old) in _split_where_fpn_is_zero(lines):
            new, old, hours = _less(new, zero), _less(old, zero), share * ((end - start) // MINUTE) / 60
            low, high = min(*new, *old), max(*new, *old)
            for band in pair_bands(held.pairs if held else (), (zero[0] + zero[1]) / 2):
                for mean_mw in _differences(new, old, band) if band.low < high and low < band.high else ():
                    totals[period, band.pair][mean_mw < 0] += mean_mw * hours
    return [AcceptedVolume(period, pair, offer, bid) for (period, pair), (offer, bid) in sorted(totals.items())]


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
    return [(share, [each[:2] for each in cut]), (1 - share, [each[1:] for each in cut])]


def _less(line: _Line, other: _Line) -> _Line:
    return line[0] - other[0], line[1] - other[1]


def _differences(new: _Line, old: _Line, band: PairBand) -> Iterator[Fraction]:
    """Within the band, weighted by their share of the time. It is cut where a line meets an edge or the other line."""

    def inside(line: _Line, share: Fraction) -> Fraction:
        return min(max(line[0] + share * (line[1] - line[0]), Fraction(band.low)), Fraction(band.high))

    meetings = [(_less(new, old), 0), *((line, edge) for line in (new, old) for edge in (band.low, band.high))]
    shares = {(level - first) / (last - first) for (first, last), level in meetings if first != last}
    for before, after in pairwise(sorted({Fraction(0), Fraction(1), *(each for each in shares if 0 < each < 1)})):
        middle = (before + after) / 2
        if difference := inside(new, middle) - inside(old, middle):
            yield difference * (after - before)
