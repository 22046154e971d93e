"""The energy that an acceptance takes from each bid-offer pair, and what that costs."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from datetime import datetime
from decimal import Decimal
from fractions import Fraction
from itertools import pairwise
from typing import NamedTuple

from asdp.balancing.rules import gates, profile
from asdp.balancing.rules.data import Pair, PairSet
from asdp.balancing.rules.instructions.situation import Profile, uppermost
from asdp.time.days import SETTLEMENT_PERIOD
from asdp.time.span import MINUTE, Span

BEYOND_ANY_UNIT = 10**6
_Line = tuple[Fraction, Fraction]


class Band(NamedTuple):
    """A pair's place, in MW above or below the FPN."""

    pair: Pair
    low: int
    high: int


class Volume(NamedTuple):
    period: datetime
    pair: Pair
    offer_mwh: Fraction
    bid_mwh: Fraction
    """Zero or negative."""

    @property
    def cost_gbp(self) -> Decimal:
        """To the system operator."""
        return rounded(self.offer_mwh * Fraction(self.pair.offer) + self.bid_mwh * Fraction(self.pair.bid), 2)


def rounded(amount: Fraction, places: int) -> Decimal:
    return Decimal(profile.nearest(amount * 10**places)).scaleb(-places)


def bands(pairs: Sequence[Pair], *, stretched: bool) -> list[Band]:
    """Lowest first. Q5.1.12 stretches the outermost pairs. A side with none has pair 0, at no price."""
    found = []
    for sign in (-1, 1):
        side = sorted((each for each in pairs if sign * each.number > 0), key=lambda each: abs(each.number))
        reached = 0
        for pair in side or ([Pair(0, 0, Decimal(0), Decimal(0))] if stretched else []):
            edge = sign * BEYOND_ANY_UNIT if stretched and (not side or pair is side[-1]) else reached + pair.mw
            found.append(Band(pair, min(reached, edge), max(reached, edge)))
            reached = edge
    return sorted(found, key=lambda each: (each.low, each.high))


def volumes(pairs: Profile, earlier: Sequence[Profile], fpn: Profile, pair_sets: Sequence[PairSet]) -> list[Volume]:
    """Measured from the latest earlier acceptance at each moment, or else from the FPN. It is exact."""
    span = Span(pairs[0].start, pairs[-1].end)
    periods = Span(gates.period_containing(span.start).start, span.end).every(SETTLEMENT_PERIOD)
    corners = {time for layer in (pairs, *earlier, fpn) for line in layer for time in (line.start, line.end)}
    edges = sorted({span.end, *(each for each in (*corners, *periods) if each in span)})
    totals = defaultdict[tuple[datetime, Pair], list[Fraction]](lambda: [Fraction(0), Fraction(0)])
    for start, end in pairwise(edges):
        zero, new, old = (_line(layers, start, end) for layers in ([fpn], [pairs], [*earlier, fpn]))
        held = profile.covering(pair_sets, start)
        for band in bands(held.pairs if held else (), stretched=True):
            for mean_mw in _differences(_less(new, zero), _less(old, zero), band):
                total = totals[gates.period_containing(start).start, band.pair]
                total[mean_mw < 0] += mean_mw * ((end - start) // MINUTE) / 60
    return [Volume(period, pair, offer, bid) for (period, pair), (offer, bid) in sorted(totals.items())]


def _line(layers: Sequence[Profile], start: datetime, end: datetime) -> _Line:
    line = uppermost(layers, start)
    return (profile.exact_level(line, start), profile.exact_level(line, end)) if line else (Fraction(0), Fraction(0))


def _less(line: _Line, other: _Line) -> _Line:
    return line[0] - other[0], line[1] - other[1]


def _differences(new: _Line, old: _Line, band: Band) -> Iterator[Fraction]:
    """Within the band, weighted by their share of the time. It is cut where a line meets an edge or the other line."""

    def inside(line: _Line, share: Fraction) -> Fraction:
        return min(max(line[0] + share * (line[1] - line[0]), Fraction(band.low)), Fraction(band.high))

    meetings = [(_less(new, old), 0), *((line, edge) for line in (new, old) for edge in (band.low, band.high))]
    shares = {(level - first) / (last - first) for (first, last), level in meetings if first != last}
    for before, after in pairwise(sorted({Fraction(0), Fraction(1), *(each for each in shares if 0 < each < 1)})):
        middle = (before + after) / 2
        if difference := inside(new, middle) - inside(old, middle):
            yield difference * (after - before)
