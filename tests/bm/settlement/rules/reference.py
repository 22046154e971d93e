"""BSC Section T as it is written, in plain fractions, with no thought for speed. The rules must agree with it."""

from collections import defaultdict
from datetime import UTC, datetime, timedelta
from fractions import Fraction
from itertools import pairwise
from math import inf

from asdp.bm.settlement.rules.parameters import PARAMETERS

EPOCH, SECOND = datetime(1970, 1, 1, tzinfo=UTC), timedelta(seconds=1)


def _points(rows):
    """Return the time and level at both ends of each row, in order (T3.1)."""
    ends = sorted({((row[0] - EPOCH) // SECOND, row[1], (row[2] - EPOCH) // SECOND, row[3]) for row in rows})
    return [point for start, first, end, last in ends for point in ((start, first), (end, last))]


def _interpolate(points, time):
    for (start, first), (end, last) in pairwise(points):
        if start <= time < end:
            return first + (last - first) * Fraction(time - start) / (end - start)
    return None


def _within(points, start):
    """Return the points of the rows that overlap a period."""
    rows = zip(points[::2], points[1::2], strict=True)
    return [point for row in rows if row[0][0] < start + 1800 and start < row[1][0] for point in row]


def _submitted(points, time):
    """Return an FPN or a pair's MW (T3.2, T3.3)."""
    if not points or time < points[0][0]:
        return 0
    return points[-1][1] if time >= points[-1][0] else _interpolate(points, time)


def _levels(time, fpn_points, widths, layers):
    """Return the FPN, the last acceptance's level, the one before it (T3.4), and each pair's outer edge."""
    fpn = _submitted(fpn_points, time)
    levels = [fpn, *(level for layer in layers if (level := _interpolate(layer, time)) is not None)]
    edges = {}
    for sign in (1, -1):
        edge = fpn
        for number in sorted((number for number in widths if number * sign > 0), key=abs):
            edges[number] = edge = edge + _submitted(widths[number], time)
    return fpn, levels[-1], levels[-2], edges


def _accepted_mw(fpn, new, old, edges):
    """Yield each pair's number and the MW taken from it (T3.4A to T3.6)."""
    for sign in (1, -1):
        side = sorted((number for number in edges if number * sign > 0), key=abs)
        if not side or fpn * sign < 0:
            side.append((side[-1] if side else 0) + sign)
        inner = fpn
        for number in side:
            outer = sign * inf if number == side[-1] else edges[number]
            low, high = sorted((inner, outer))
            yield number, max(min(new, high), low) - max(min(old, high), low)
            inner = outer


def _straight_parts(start, end, *data):
    """Cut a time in which every level is straight wherever two of them cross."""
    early, late = start + Fraction(end - start, 3), end - Fraction(end - start, 3)
    gaps = [
        [fpn, new - old, *(level - edge for level in (new, old) for edge in (fpn, *edges.values()))]
        for fpn, new, old, edges in (_levels(early, *data), _levels(late, *data))
    ]
    crossings = {early + (late - early) * a / (a - b) for a, b in zip(*gaps, strict=True) if a != b}
    return pairwise(sorted({start, end, *(time for time in crossings if start < time < end)}))


def volumes(unit):
    """Return a unit's offer MWh and bid MWh, by the period's start, the acceptance's number and the pair's."""
    found = defaultdict(lambda: [0, 0])
    acceptances = sorted(unit.acceptances, key=lambda each: (each.accepted_at, each.number))
    layers, all_fpn = [_points(each.segments) for each in acceptances], _points(unit.fpn)
    numbers = {row.number for row in unit.bid_offers}
    all_widths = {number: _points(row for row in unit.bid_offers if row.number == number) for number in numbers}
    for index, own in enumerate(layers):
        first, last = own[0][0], own[-1][0]
        before = [layer for layer in layers[: index + 1] if layer[0][0] < last and first < layer[-1][0]]
        for period in range(first // 1800 * 1800, last, 1800):
            fpn = _within(all_fpn, period)
            widths = {number: inside for number, points in all_widths.items() if (inside := _within(points, period))}
            start, end = max(first, period), min(last, period + 1800)
            times = {time for points in (fpn, *widths.values(), *before) for time, _ in points if start < time < end}
            for span in pairwise(sorted({start, end, *times})):
                for early, late in _straight_parts(*span, fpn, widths, before):
                    for number, mw in _accepted_mw(*_levels(Fraction(early + late, 2), fpn, widths, before)):
                        if mw:
                            key = EPOCH + period * SECOND, acceptances[index].number, number
                            found[key][mw < 0] += Fraction(mw) * (late - early) / 3600
    return {key: tuple(sides) for key, sides in found.items()}


def is_cadl_flagged(acceptance, unit, limit=PARAMETERS[-1].cadl):
    """Annex T-1, 12."""

    def span(each):
        return min(row[0] for row in each.segments), max(row[2] for row in each.segments)

    def period(each):
        return (each.accepted_at - EPOCH) // timedelta(minutes=30)

    since, until = (EPOCH + timedelta(minutes=30 * (period(acceptance) + more)) for more in (-3, 4))
    related = [span(each) for each in unit.acceptances if since <= each.accepted_at <= until]
    reached, (start, end) = None, span(acceptance)
    while reached != (start, end):
        reached = start, end
        for first, last in related:
            if first <= end and start <= last:
                start, end = min(start, first), max(end, last)
    return end - start < limit


def _remove(left, ranks, amount):
    """Take an amount from the actions of lowest rank first. Those of one rank share the cut."""
    left, by_rank = dict(left), defaultdict(list)
    for index, rank in ranks.items():
        by_rank[rank].append(index)
    for rank in sorted(by_rank):
        if total := sum(left[index] for index in by_rank[rank]):
            cut = min(total, amount)
            amount -= cut
            for index in by_rank[rank]:
                left[index] -= left[index] * cut / total
    return left


def _dearest(left, costs, mwh):
    """Return what is left of each action when only the dearest MWh of these costs are kept."""
    return _remove(left, costs, max(sum(left[index] for index in costs) - Fraction(mwh), 0))


def _de_minimis(actions, limit):
    keys = [at if each.acceptance is None else (each.id, each.pair, each.volume > 0) for at, each in enumerate(actions)]
    totals = defaultdict(int)
    for key, action in zip(keys, actions, strict=True):
        totals[key] += abs(action.volume)
    return {at: abs(action.volume) * (totals[keys[at]] >= limit) for at, action in enumerate(actions)}


def _arbitrage(left, buys, sells):
    """Match buys and sells one at a time (13.2), and then share the total between equal prices (13.5)."""
    trial, total, waiting = dict(left), 0, sorted(buys, key=buys.get, reverse=True)
    for sell in sorted(sells, key=sells.get):
        while trial[sell] and waiting and buys[waiting[-1]] <= -sells[sell] < inf and sells[sell] < inf:
            matched = min(trial[sell], trial[waiting[-1]])
            trial[sell] -= matched
            trial[waiting[-1]] -= matched
            total += matched
            if not trial[waiting[-1]]:
                waiting.pop()
    return _remove(_remove(left, buys, total), sells, total)


def _classify(actions, left, costs):
    unflagged = [cost for at, cost in costs.items() if left[at] and cost < inf and not actions[at].is_flagged]
    limit = max(unflagged, default=-inf)
    return {at: inf if cost > limit else cost for at, cost in costs.items()}


def price(actions, market_price=0, parameters=PARAMETERS[-1]):
    """Return the price before any adjustment, the NIV, and each action's volume after the four steps of tagging."""
    signs = [1 if action.volume > 0 else -1 for action in actions]
    # A cost is the price to the system: a sell's is its price negated, and an unpriced action's is infinite.
    buys, sells = (
        {
            at: inf if each.price is None else sign * Fraction(each.price)
            for at, each in enumerate(actions)
            if signs[at] == sign
        }
        for sign in (1, -1)
    )
    counted = _de_minimis(actions, Fraction(parameters.de_minimis_mwh))
    arbitraged = left = _arbitrage(counted, buys, sells)
    buys, sells = _classify(actions, left, buys), _classify(actions, left, sells)
    bought, sold = (sum(left[at] for at in side) for side in (buys, sells))
    for side in (buys, sells):
        left = _remove(left, {at: -cost for at, cost in side.items()}, min(bought, sold))

    sign, costs = (1, buys) if bought > sold else (-1, sells)
    priced = {at: cost for at, cost in costs.items() if cost < inf}
    qualifying = _dearest(left, priced, parameters.replacement_par_mwh)
    volume = sum(qualifying[at] for at in priced)
    replacement = sum(qualifying[at] * cost for at, cost in priced.items()) / volume if volume else sign * market_price
    costs = {at: priced.get(at, replacement) for at in costs}
    final = _dearest(left, costs, parameters.par_mwh)

    weights = {
        at: final[at] * Fraction(1 if actions[at].acceptance is None else actions[at].loss_multiplier) for at in costs
    }
    volume = sum(weights.values())
    result = sign * sum(weights[at] * costs[at] for at in costs) / volume if volume else market_price
    steps = counted, arbitraged, left, final
    return result, bought - sold, [tuple(sign * step[at] for step in steps) for at, sign in enumerate(signs)]
