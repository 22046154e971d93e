"""The energy that an acceptance takes from each bid-offer pair, and what that costs (BSC T3.4 to T3.8).

The arithmetic is exact, and in whole numbers: `Fraction` would reduce its terms at each step, which is slow.
"""

from collections.abc import Iterable, Sequence
from datetime import datetime
from decimal import Decimal
from fractions import Fraction
from math import lcm
from typing import NamedTuple

from asdp.bm.acceptances.rules.unit_snapshot import Profile, UnitSnapshot
from asdp.bm.rules import gates, lines, profile
from asdp.bm.rules.data import Level, Pair, PairSet
from asdp.bm.rules.lines import PERIOD_SECONDS, Line, Piece
from asdp.bm.rules.profile import Mw
from asdp.decimals import rounded
from asdp.time.days import SETTLEMENT_PERIOD
from asdp.time.span import Span

UNLIMITED_MW = 10**6
"""A level beyond any unit's capacity."""
_FREE = Decimal(0)
_NO_MWH = Fraction(0)
_Ratio = tuple[int, int]
"""A numerator and a positive denominator."""
_Totals = dict[tuple[int, bool], _Ratio]
"""Twice the MW-seconds taken, by pair number and whether they are a bid."""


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
    """Return bands that cover every level, lowest first, for a unit at this FPN."""
    ladder = Ladder(pairs)
    tops = ladder[(fpn > 0) - (fpn < 0)]
    lows = [-UNLIMITED_MW, *(top for _, top, _ in tops)]
    return [PairBand(ladder.pairs[number], low, top) for (number, top, _), low in zip(tops, lows, strict=False)]


class Ladder(dict[int, list[tuple[int, int, int]]]):
    """A unit's bid-offer pairs as bands of MW above or below its FPN. Index it with the sign of the FPN.

    That gives each pair's number, lowest first, and the top of its band as a line's offset and slope over `divisor`.
    The last pair on a side is stretched where that side leads away from zero (T3.4A). Otherwise, or if the side has no
    pair, what lies beyond belongs to one more pair, of 0 MW at £0 (T3.4B).
    """

    __slots__ = ("_widths", "divisor", "pairs")

    def __init__(self, pairs: Iterable[Pair], widths: dict[int, Line] | None = None) -> None:
        """Take `widths`, by pair number, in place of the pairs' own MW if any of them ramps."""
        self.pairs = {pair.number: pair for pair in pairs}
        self._widths = widths or {number: (pair.mw, 0, 1) for number, pair in self.pairs.items()}
        self.divisor = lcm(*(divisor for _, _, divisor in widths.values())) if widths else 1

    def __missing__(self, fpn_sign: int) -> list[tuple[int, int, int]]:
        numbers = sorted(self._widths)
        bids, offers = [each for each in numbers[::-1] if each < 0], [each for each in numbers if each > 0]
        tops = []
        for sign, side in ((-1, bids), (1, offers)):
            if not side or sign * fpn_sign < 0:
                side.append(number := (side[-1] if side else 0) + sign)
                self.pairs[number] = Pair(number, 0, _FREE, _FREE)
            offset = slope = 0
            edges = [(0, 0)]
            for number in side[:-1]:
                more_offset, more_slope, divisor = self._widths[number]
                offset += more_offset * self.divisor // divisor
                slope += more_slope * self.divisor // divisor
                edges.append((offset, slope))
            if sign > 0:
                edges = [*edges[1:], (UNLIMITED_MW * self.divisor, 0)]
            tops += [(number, *edge) for number, edge in zip(side, edges, strict=True)]
        tops.sort()
        self[fpn_sign] = tops
        return tops


class UnitPeriod:
    """One unit in one settlement period, to which its acceptances are applied in the order of their issue."""

    __slots__ = ("_background", "_end", "_level", "_start")

    def __init__(self, fpn: list[Piece], ladders: Sequence[tuple[int, int, Ladder]]) -> None:
        """Take the FPN and the pairs, each of which must cover the whole period."""
        self._start, self._end = fpn[0][0], fpn[-1][1]
        self._level = fpn
        self._background = [
            (max(start, first), min(end, last), line, ladder)
            for first, last, ladder in ladders
            for start, end, line in fpn
            if start < last and first < end
        ]

    def follow(self, acceptance: Sequence[Piece]) -> None:
        """Make an acceptance the level from which the next is measured, for as long as it lasts (T3.4.3, T3.4.4)."""
        if pieces := lines.clip(acceptance, self._start, self._end):
            before = lines.clip(self._level, self._start, pieces[0][0])
            self._level = before + pieces + lines.clip(self._level, pieces[-1][1], self._end)

    def measure(self, acceptance: Sequence[Piece]) -> list[tuple[Pair, Fraction, Fraction]]:
        """Return each pair that an acceptance takes energy from, in order, with the offer MWh and the bid MWh."""
        totals: _Totals = {}
        pairs: dict[int, Pair] = {}
        for first, last, fpn, ladder in self._background:
            for old_start, old_end, old in lines.clip(self._level, first, last):
                for start, end, new in acceptance:
                    if start < old_end and old_start < end and new != old:
                        times = start if start > old_start else old_start, end if end < old_end else old_end, 1
                        _add_move(totals, times, new, old, fpn, ladder)
            pairs |= ladder.pairs
        return [
            (pairs[number], _mwh(totals.get((number, False))), _mwh(totals.get((number, True))))
            for number in sorted({number for number, _ in totals})
        ]


def accepted_volumes(
    pairs: Profile, earlier: Sequence[Profile], fpn: Profile, pair_sets: Sequence[PairSet]
) -> list[AcceptedVolume]:
    """Return the exact volumes of an acceptance, by period and bid-offer pair.

    At each moment they are measured from the latest earlier acceptance, which comes first, or else from the FPN.
    That is the FPN as it is published and settled: cut at the ends of each period, to whole MW.
    """
    span = gates.whole_periods(Span(pairs[0].start, pairs[-1].end))
    overlapping = (each for each in earlier if profile.touching(each, span))
    new, *layers = (lines.bridge(lines.from_rows(each)) for each in (pairs, *overlapping))
    volumes = []
    for period in span.every(SETTLEMENT_PERIOD):
        start = lines.to_seconds(period)
        pair_set = profile.piece_at(pair_sets, period)
        ladder = start, start + PERIOD_SECONDS, Ladder(pair_set.pairs if pair_set else ())
        published = profile.clip(fpn, Span(period, period + SETTLEMENT_PERIOD))
        unit = UnitPeriod(lines.fill_period(lines.from_rows(published), start), [ladder])
        for layer in reversed(layers):
            unit.follow(layer)
        volumes += [AcceptedVolume(period, *taken) for taken in unit.measure(new)]
    return volumes


def volumes_on_top(snapshot: UnitSnapshot, pairs: Profile) -> list[AcceptedVolume]:
    """Return the volumes that a new acceptance with these pairs would take."""
    return accepted_volumes(pairs, snapshot.accepted, snapshot.levels_of(Level.PN), snapshot.pair_sets)


def _mwh(total: _Ratio | None) -> Fraction:
    return Fraction(total[0], total[1] * 7200) if total else _NO_MWH


def _add_move(totals: _Totals, times: tuple[int, int, int], new: Line, old: Line, fpn: Line, ladder: Ladder) -> None:
    """Add what a move from the old line to the new takes from each pair. `times` is a start, an end and their divisor.

    What lies in a band is what lies above its bottom, less what lies above its top (T3.6).
    """
    start, end, per = times
    new_offset, new_slope, new_divisor = new
    old_offset, old_slope, old_divisor = old
    fpn_offset, fpn_slope, fpn_divisor = fpn
    # Every level below is in MW multiplied by `scale`.
    band_scale = new_divisor * old_divisor * fpn_divisor
    common = band_scale * ladder.divisor
    scale = common * per
    factor, offset = common // fpn_divisor, fpn_offset * per
    fpn_from, fpn_to = (offset + fpn_slope * start) * factor, (offset + fpn_slope * end) * factor
    factor, offset = common // new_divisor, new_offset * per
    new_from, new_to = (offset + new_slope * start) * factor, (offset + new_slope * end) * factor
    factor, offset = common // old_divisor, old_offset * per
    old_from, old_to = (offset + old_slope * start) * factor, (offset + old_slope * end) * factor

    # Where the FPN crosses zero the bands change, and where the lines cross an offer becomes a bid.
    first, last = (fpn_from, fpn_to) if fpn_from * fpn_to < 0 else (new_from - old_from, new_to - old_to)
    if first * last < 0:
        first, last = abs(first), abs(last)
        whole, crossing = first + last, start * last + end * first
        _add_move(totals, (start * whole, crossing, per * whole), new, old, fpn, ladder)
        _add_move(totals, (crossing, end * whole, per * whole), new, old, fpn, ladder)
        return

    rest, rest_per = first + last, 1
    is_bid, level = rest < 0, fpn_from + fpn_to
    for number, offset, slope in ladder[(level > 0) - (level < 0)]:
        top_from = fpn_from + (offset * per + slope * start) * band_scale
        top_to = fpn_to + (offset * per + slope * end) * band_scale
        if new_from >= top_from <= old_from and new_to >= top_to <= old_to:
            continue
        new_above, new_per = _twice_mean_above_zero(new_from - top_from, new_to - top_to)
        old_above, old_per = _twice_mean_above_zero(old_from - top_from, old_to - top_to)
        above, above_per = new_above * old_per - old_above * new_per, new_per * old_per
        if taken := rest * above_per - above * rest_per:
            volume = taken * (end - start), rest_per * above_per * scale * per
            total = totals.get((number, is_bid))
            totals[number, is_bid] = _add(total, volume) if total else volume
        if not above:
            return
        rest, rest_per = above, above_per


def _twice_mean_above_zero(first: int, last: int) -> _Ratio:
    """Return twice the mean of a straight line, of which any part below zero is taken to be zero."""
    if first <= 0:
        return (0, 1) if last <= 0 else (last * last, last - first)
    return (first + last, 1) if last >= 0 else (first * first, first - last)


def _add(first: _Ratio, second: _Ratio) -> _Ratio:
    return first[0] * second[1] + second[0] * first[1], first[1] * second[1]
