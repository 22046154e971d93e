"""Tag a period's actions and work out its imbalance price (BSC Annex T-1 and T4.4).

Actions of one side and price share every cut pro rata, so each step works on such groups. Volumes are counted in a
unit that makes all of the period's whole numbers, so that adding them up reduces no fraction.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from itertools import groupby
from math import lcm
from operator import attrgetter

from asdp.bm.settlement.rules.inputs import Action, MarketIndex, PeriodData, Price
from asdp.bm.settlement.rules.parameters import Parameters, parameters_on
from asdp.bm.settlement.rules.results import (
    ZERO,
    Assumed,
    Assumption,
    Derivation,
    PeriodPrice,
    Share,
    SideTotals,
    StackRow,
    Tagging,
    product,
    total,
)
from asdp.time.days import SettlementDay

_NO_POUNDS = Decimal(0)


@dataclass(slots=True)
class _Group:
    """The actions of one side that have one price."""

    price: Price | None
    actions: list[Action]
    volume: int
    """After de minimis tagging. It is 0 for a group that was tagged out then, and otherwise positive."""
    after_arbitrage: int
    unpriced: bool = False
    niv_share: Share = 0
    """Of what arbitrage left."""
    par_share: Share = 0
    """Of what NIV tagging left."""


@dataclass(slots=True)
class _Pool:
    """Groups that share a cut."""

    price: Price | None
    groups: list[_Group]
    volume: int


class _Side:
    """The buys or the sells, ranked and de minimis tagged. `groups` has the cheapest to the system first."""

    def __init__(self, actions: list[Action], sign: int, scale: int, de_minimis: int) -> None:
        self.sign, self.scale = sign, scale
        actions.sort(key=lambda action: (action.id, action.acceptance or 0, action.pair or 0))
        ratios = [action.volume.as_integer_ratio() for action in actions]
        multiples = {per: sign * scale // per for per in {per for _, per in ratios}}
        volumes = [mwh * multiples[per] for mwh, per in ratios]
        by_pair = defaultdict[tuple[str, int | None], int](int)
        for action, volume in zip(actions, volumes, strict=True):
            if not action.is_adjustment:
                by_pair[action.id, action.pair] += volume
        self.accepted = sum(by_pair.values())
        self.adjustment = sum(volumes) - self.accepted

        groups: dict[tuple[Price | None, bool], _Group] = {}
        for action, volume in zip(actions, volumes, strict=True):
            counts = volume > 0 and by_pair.get((action.id, action.pair), volume) >= de_minimis
            if (group := groups.get(key := (action.price, counts))) is None:
                group = groups[key] = _Group(key[0], [], 0, 0)
            group.actions.append(action)
            if counts:
                group.volume = group.after_arbitrage = group.volume + volume
        priced = [group for group in groups.values() if group.price is not None]
        priced.sort(key=lambda group: group.price or 0, reverse=sign < 0)
        self.groups = priced + [group for group in groups.values() if group.price is None]

    def classify(self) -> None:
        """Take the price from flagged actions that are dearer than every unflagged one (Annex T-1, 8)."""
        for group in reversed(self.groups):
            if group.after_arbitrage:
                if group.price is not None and not all(action.is_flagged for action in group.actions):
                    return
                group.unpriced = True

    def keep_cheapest(self, volume: int) -> list[_Pool]:
        """NIV tag all but this volume (14). Return what is left, dearest first: any unpriced volume is one pool."""
        left = [group for group in self.groups if group.after_arbitrage]
        pools = [_Pool(group.price, [group], group.after_arbitrage) for group in left if not group.unpriced]
        if unpriced := [group for group in left if group.unpriced]:
            pools.append(_Pool(None, unpriced, sum(group.after_arbitrage for group in unpriced)))
        kept = []
        for pool, part in _first(pools, volume):
            for group in pool.groups:
                group.niv_share = _share(part, pool.volume)
            kept.append(_Pool(pool.price, pool.groups, part))
        return kept[::-1]

    def rows(self, replacement_price: Fraction | None) -> list[StackRow]:
        groups = self.groups
        if replacement_price is not None and any(group.unpriced and group.niv_share for group in groups):
            ranks = [replacement_price if group.unpriced else group.price for group in groups]
            order = sorted(range(len(groups)), key=lambda at: (ranks[at] is None, self.sign * Fraction(ranks[at] or 0)))
            groups = [groups[at] for at in order]
        rows: list[StackRow] = []
        for group in groups:
            arbitrage = _share(group.after_arbitrage, group.volume)
            niv = arbitrage * group.niv_share
            price = (replacement_price if niv else None) if group.unpriced else group.price
            shares = int(group.volume > 0), arbitrage, niv, niv * group.par_share
            tagging = Tagging(*shares, price or _NO_POUNDS, group.unpriced)
            for action in group.actions:
                rows.append(StackRow(len(rows) + 1, action, tagging))
        return rows

    def totals(self, setting: Sequence[StackRow]) -> SideTotals:
        """Return the side's totals, given the rows of either side that set the price."""
        accepted, adjustment = (Fraction(self.sign * each, self.scale) for each in (self.accepted, self.adjustment))
        own = [row for row in setting if row.action.is_buy == (self.sign > 0)]
        kept = (
            total((action.volume, tagging.par) for _, action, tagging in own if action.is_adjustment == is_adjustment)
            for is_adjustment in (False, True)
        )
        return SideTotals(accepted, adjustment, accepted - next(kept), adjustment - next(kept))


def price_stack(actions: Iterable[Action], data: PeriodData, parameters: Parameters | None = None) -> PeriodPrice:
    """Tag all of a period's actions, adjustments included, and return its price.

    Of `data`, only the start, the price adjustments, the market index and the loss of load probability are read.
    """
    day = SettlementDay.containing(data.start)
    parameters = parameters or parameters_on(day.date)
    sides: tuple[list[Action], list[Action]] = [], []
    for action in actions:
        sides[action.is_buy].append(action)
    limits = [Fraction(mwh) for mwh in (parameters.de_minimis_mwh, parameters.par_mwh, parameters.replacement_par_mwh)]
    scale = lcm(*{action.volume.denominator for side in sides for action in side}, *(mwh.denominator for mwh in limits))
    de_minimis, par, replacement_par = (int(mwh * scale) for mwh in limits)
    sells, buys = _Side(sides[False], -1, scale, de_minimis), _Side(sides[True], 1, scale, de_minimis)

    _tag_arbitrage(buys, sells)
    buys.classify()
    sells.classify()
    niv = sum(side.sign * group.after_arbitrage for side in (buys, sells) for group in side.groups)
    main = buys if niv > 0 else sells
    pools = main.keep_cheapest(abs(niv))

    market = market_price(data.market_index)
    replacement = replacement_volume = None
    if pools and pools[0].price is None:
        qualifying = _first(pools[1:], replacement_par)
        volume = sum(part for _, part in qualifying)
        cost = sum(Fraction(pool.price or 0) * part for pool, part in qualifying)
        replacement, replacement_volume = Fraction(cost, volume) if volume else market or ZERO, Fraction(volume, scale)
        pools = _reprice(pools, replacement, main.sign)
    for pool, part in _first(pools, par):
        for group in pool.groups:
            group.par_share = _share(part, pool.volume)

    buy_rows, sell_rows = buys.rows(replacement), sells.rows(replacement)
    setting = [row for row in (buy_rows if niv > 0 else sell_rows) if row.tagging.par]
    adjustment = data.buy_price_adjustment if niv > 0 else data.sell_price_adjustment
    if (mean := _mean_price(setting)) is not None:
        price, derivation = mean + Fraction(adjustment or 0), Derivation.BUYS if niv > 0 else Derivation.SELLS
    else:
        price, derivation = market or ZERO, Derivation.ZERO if market is None else Derivation.MARKET_PRICE
    missing = {
        Assumed.PARAMETERS: day.date < parameters.since,
        Assumed.PRICE_ADJUSTMENT: mean is not None and adjustment is None,
        Assumed.MARKET_PRICE: market is None and (mean is None or replacement_volume == 0),
    }
    given = [action.reserve_scarcity_price for side in sides for action in side if action.reserve_scarcity_price]
    return PeriodPrice(
        start=data.start,
        day=day.date,
        period=day.period_number(data.start),
        price=price,
        derivation=derivation,
        net_imbalance_volume=Fraction(niv, scale),
        buy_price_adjustment=data.buy_price_adjustment or _NO_POUNDS,
        sell_price_adjustment=data.sell_price_adjustment or _NO_POUNDS,
        bsad_defaulted=data.buy_price_adjustment is None and data.sell_price_adjustment is None,
        reserve_scarcity_price=max(given, default=reserve_scarcity_price(data, parameters)),
        market_price=market,
        replacement_price=replacement,
        replacement_volume=replacement_volume,
        buy_totals=buys.totals(setting),
        sell_totals=sells.totals(setting),
        buys=buy_rows,
        sells=sell_rows,
        parameters=parameters,
        assumptions=[Assumption(kind) for kind, is_missing in missing.items() if is_missing],
    )


def market_price(index: Sequence[MarketIndex]) -> Fraction | None:
    """Return the providers' mean price by volume, or None if they have no volume (T4.3A)."""
    volume = sum(Fraction(each.volume_mwh) for each in index)
    return sum((product(Fraction(each.volume_mwh), each.price) for each in index), ZERO) / volume if volume else None


def reserve_scarcity_price(data: PeriodData, parameters: Parameters) -> Decimal:
    """Return the loss of load probability times the value of lost load, or 0 with no probability (T3.13)."""
    return (data.loss_of_load_probability or 0) * parameters.value_of_lost_load


def _tag_arbitrage(buys: _Side, sells: _Side) -> None:
    """Remove equal volumes while the cheapest buy costs no more than the highest sell pays (Annex T-1, 13)."""
    offers = (group for group in buys.groups if group.volume)
    buy = next(offers, None)
    for sell in sells.groups:
        while sell.after_arbitrage:
            if buy is None or buy.price is None or sell.price is None or buy.price > sell.price:
                return
            volume = min(buy.after_arbitrage, sell.after_arbitrage)
            buy.after_arbitrage -= volume
            sell.after_arbitrage -= volume
            if not buy.after_arbitrage:
                buy = next(offers, None)


def _reprice(pools: list[_Pool], price: Fraction, sign: int) -> list[_Pool]:
    """Give the first pool this price, and rank it among the others, dearest first (Annex T-1, 10)."""
    unpriced, *priced = pools
    dearer = sum(pool.price is not None and (pool.price > price if sign > 0 else pool.price < price) for pool in priced)
    if dearer < len(priced) and priced[dearer].price == price:
        equal = priced.pop(dearer)
        unpriced = _Pool(price, unpriced.groups + equal.groups, unpriced.volume + equal.volume)
    return [*priced[:dearer], unpriced, *priced[dearer:]]


def _mean_price(rows: Sequence[StackRow]) -> Fraction | None:
    """Return the mean price of what PAR tagging left, weighted by volume and losses."""
    volume = cost = ZERO
    for price, alike in groupby(rows, key=attrgetter("final_price")):
        mwh = total((product(action.volume, action.losses), tagging.par) for _, action, tagging in alike)
        volume, cost = volume + mwh, cost + product(mwh, price)
    return cost / volume if volume else None


def _first(pools: Iterable[_Pool], volume: int) -> list[tuple[_Pool, int]]:
    """Return the pools that make up the first part of this volume, each with how much of it is needed."""
    parts = []
    for pool in pools:
        if not volume:
            break
        parts.append((pool, min(pool.volume, volume)))
        volume -= parts[-1][1]
    return parts


def _share(part: int, whole: int) -> Share:
    return 0 if not part else 1 if part == whole else Fraction(part, whole)
