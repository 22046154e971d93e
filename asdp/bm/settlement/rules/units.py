"""One unit's accepted volumes in each period (BSC T3), its CADL flags (Annex T-1, 12) and its non-delivery (T4.8)."""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from datetime import timedelta
from decimal import Decimal
from fractions import Fraction
from itertools import pairwise
from operator import itemgetter
from typing import NamedTuple, TypeVar

from asdp.bm.acceptances.rules.volumes import Ladder, UnitPeriod
from asdp.bm.rules import lines
from asdp.bm.rules.data import Pair, Segment
from asdp.bm.rules.lines import PERIOD_SECONDS, OverlapError, Piece, to_seconds
from asdp.bm.settlement.rules.inputs import Acceptance, BidOffer, InputError, UnitData
from asdp.bm.settlement.rules.results import ZERO, Assumed, NonDelivery, Volume, product

LONGEST_ACCEPTANCE = timedelta(days=7)
_RELATED_PERIODS = 3
"""Acceptances are related if they were issued no more than this many periods apart (Annex T-1, 12.1)."""
_Row = TypeVar("_Row", Segment, BidOffer)


class Taken(NamedTuple):
    """What an acceptance took in one period."""

    acceptance: Acceptance
    duration: timedelta
    """Its continuous acceptance duration, or at least the longest limit if it is longer."""
    volumes: list[tuple[Pair, Fraction, Fraction]]
    """Each pair, with the offer MWh and the bid MWh."""


class UnitVolumes(NamedTuple):
    """A unit's volumes in one period."""

    unit: str
    fpn: list[Piece]
    taken: list[Taken]
    assumed: list[Assumed]


class _Issued(NamedTuple):
    acceptance: Acceptance
    period: int
    """The period in which it was issued, counted from 1970."""
    pieces: list[Piece]


def unit_volumes(unit: UnitData, wanted: Collection[int], longest_cadl: timedelta) -> Iterator[tuple[int, UnitVolumes]]:
    """Yield the start of each wanted period in which the unit has an acceptance, in seconds, and its volumes."""
    issued = _in_order_of_issue(unit)
    by_period = defaultdict[int, list[tuple[_Issued, timedelta]]](list)
    for each, duration in zip(issued, _continuous_durations(issued, longest_cadl), strict=True):
        for start in _periods(each.pieces[0][0], each.pieces[-1][1], wanted):
            by_period[start].append((each, duration))
    if not by_period:
        return
    fpn_rows, pair_rows = _by_period(unit.fpn, by_period), _by_period(unit.bid_offers, by_period)
    ladders: dict[tuple[object, ...], Ladder] = {}
    for start, acceptances in by_period.items():
        given = _pieces(fpn_rows[start], unit.name, "PN")
        fpn = lines.fill_period(given, start)
        taken = _apply(UnitPeriod(fpn, _ladders(unit.name, pair_rows[start], start, ladders)), acceptances)
        assumed = [] if pair_rows[start] or not taken else [Assumed.PAIRS]
        if len(fpn) != len(given):
            assumed.append(Assumed.FPN_GAP if given else Assumed.FPN)
        yield start, UnitVolumes(unit.name, fpn, taken, assumed)


def acceptance_span(unit: str, acceptance: Acceptance) -> tuple[int, int]:
    """Return an acceptance's first and last times in seconds. Raise `InputError` if a date must be mistaken."""
    start, end = min(map(itemgetter(0), acceptance.segments)), max(map(itemgetter(2), acceptance.segments))
    if end - start > LONGEST_ACCEPTANCE:
        raise InputError(
            f"{unit}, acceptance {acceptance.number}: it lasts from {start:%Y-%m-%d} to {end:%Y-%m-%d}, "
            f"and the limit is {LONGEST_ACCEPTANCE.days} days"
        )
    return to_seconds(start), to_seconds(end)


def non_delivery(volumes: Sequence[Volume], unaccepted_mwh: Fraction, metered: Decimal, price: Fraction) -> NonDelivery:
    """Judge a unit's volumes in one period, given what it would have been expected to deliver without them.

    A shortfall comes from its dearest offers first, and an excess from its lowest bids first. Each is charged what the
    unit would otherwise gain over the imbalance price.
    """
    offers, bids = sum((each.offer_mwh for each in volumes), ZERO), sum((each.bid_mwh for each in volumes), ZERO)
    expected = unaccepted_mwh + offers + bids
    missing = max(min(expected - Fraction(metered), offers), bids)
    if missing > 0:
        gains = [(Fraction(each.pair.offer) - price, each.offer_mwh) for each in volumes if each.offer_mwh]
    else:
        gains = [(price - Fraction(each.pair.bid), -each.bid_mwh) for each in volumes if missing and each.bid_mwh]
    charge, left = ZERO, abs(missing)
    for gain, mwh in sorted(gains, reverse=True):
        if gain <= 0 or not left:
            break
        charge += gain * min(mwh, left)
        left -= min(mwh, left)
    charge = product(charge, volumes[0].loss_multiplier)
    return NonDelivery(expected, metered, max(missing, ZERO), min(missing, ZERO), charge)


def _apply(period: UnitPeriod, acceptances: Sequence[tuple[_Issued, timedelta]]) -> list[Taken]:
    taken = []
    for each, duration in acceptances:
        if volumes := period.measure(each.pieces):
            taken.append(Taken(each.acceptance, duration, volumes))
        if each is not acceptances[-1][0]:
            period.follow(each.pieces)
    return taken


def _in_order_of_issue(unit: UnitData) -> list[_Issued]:
    """Return the acceptances that last any time. Those of one moment go by number."""
    issued = []
    for acceptance in sorted(unit.acceptances, key=lambda each: (each.accepted_at, each.number)):
        if pieces := _pieces(acceptance.segments, unit.name, f"acceptance {acceptance.number}"):
            period = to_seconds(acceptance.accepted_at) // PERIOD_SECONDS
            issued.append(_Issued(acceptance, period, lines.bridge(pieces)))
    return issued


def _continuous_durations(issued: Sequence[_Issued], enough: timedelta) -> Iterator[timedelta]:
    """Yield how long each acceptance lasts with the related ones that touch or overlap it, directly or in a chain."""
    spans = defaultdict[int, list[tuple[int, int]]](list)
    for acceptance, period, pieces in issued:
        spans[period].append(span := (pieces[0][0], pieces[-1][1]))
        if to_seconds(acceptance.accepted_at) == period * PERIOD_SECONDS:
            spans[period - 1].append(span)  # The end of the last related period is included.
    limit = enough.total_seconds()
    chains: dict[int, list[tuple[int, int]]] = {}
    for _, period, pieces in issued:
        start, end = pieces[0][0], pieces[-1][1]
        if end - start >= limit:
            yield enough
            continue
        if period not in chains:
            near = range(period - _RELATED_PERIODS, period + _RELATED_PERIODS + 1)
            chains[period] = _chains(span for each in near for span in spans.get(each, ()))
        start, end = chains[period][bisect_right(chains[period], start, key=itemgetter(0)) - 1]
        yield timedelta(seconds=end - start)


def _chains(spans: Iterable[tuple[int, int]]) -> list[tuple[int, int]]:
    """Join spans that touch or overlap."""
    joined: list[tuple[int, int]] = []
    for start, end in sorted(spans):
        if joined and start <= joined[-1][1]:
            joined[-1] = joined[-1][0], max(joined[-1][1], end)
        else:
            joined.append((start, end))
    return joined


def _periods(start: int, end: int, wanted: Collection[int]) -> list[int]:
    """Return the wanted periods that overlap a span, which may be years long."""
    if end - start > PERIOD_SECONDS * len(wanted):
        return [period for period in wanted if start < period + PERIOD_SECONDS and period < end]
    return [period for period in range(start - start % PERIOD_SECONDS, end, PERIOD_SECONDS) if period in wanted]


def _by_period(rows: Iterable[_Row], wanted: Collection[int]) -> dict[int, list[_Row]]:
    found: dict[int, list[_Row]] = {period: [] for period in wanted}
    for row in rows:
        start, end = to_seconds(row[0]), to_seconds(row[2])
        period = start - start % PERIOD_SECONDS
        if end > period + PERIOD_SECONDS:
            for period in _periods(start, end, wanted):
                found[period].append(row)
        elif period in found and start < end:
            found[period].append(row)
    return found


def _pieces(rows: Iterable[Segment | BidOffer], unit: str, what: str) -> list[Piece]:
    try:
        return lines.from_rows(rows)
    except OverlapError as error:
        raise InputError(f"{unit}, {what}: {error}") from None


def _ladders(
    unit: str, rows: Sequence[BidOffer], start: int, known: dict[tuple[object, ...], Ladder]
) -> list[tuple[int, int, Ladder]]:
    """Return a period's pairs, for each part of it in which all their levels are straight lines (T3.3)."""
    end = start + PERIOD_SECONDS
    level = [
        (number, first, offer, bid)
        for since, first, until, last, number, offer, bid in rows
        if first == last and to_seconds(since) <= start and end <= to_seconds(until)
    ]
    if len(level) == len(rows) == len({row.number for row in rows}):
        if (ladder := known.get(key := tuple(level))) is None:
            _check_pairs(unit, rows, start)
            ladder = known[key] = Ladder(map(Pair._make, level))
        return [(start, end, ladder)]

    _check_pairs(unit, rows, start)
    pairs = {row.number: Pair(row.number, row.level_from, row.offer, row.bid) for row in sorted(rows)}.values()
    widths = {
        number: lines.fill_period(_pieces([row for row in rows if row.number == number], unit, f"pair {number}"), start)
        for number, *_ in pairs
    }
    times = sorted({end, *(piece[0] for pieces in widths.values() for piece in pieces)})
    return [
        (first, last, Ladder(pairs, {number: lines.clip(each, first, last)[0][2] for number, each in widths.items()}))
        for first, last in pairwise(times)
    ]


def _check_pairs(unit: str, rows: Sequence[BidOffer], start: int) -> None:
    prices: dict[int, tuple[Decimal, Decimal]] = {}
    for _, first, _, last, number, offer, bid in rows:
        if not number:
            fault = "no pair can have this number"
        elif number * first < 0 or number * last < 0:
            fault = "its level and its number have opposite signs"
        elif prices.setdefault(number, (offer, bid)) != (offer, bid):
            fault = "two rows give different prices"
        else:
            continue
        raise InputError(f"{unit}, pair {number}: {fault} in the period from {lines.to_moment(start):%Y-%m-%dT%H:%MZ}")
