"""Settle periods from their PNs, pairs, acceptances and other inputs (BSC Section T)."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime
from decimal import Decimal
from fractions import Fraction
from operator import attrgetter

from asdp.bm.rules import lines
from asdp.bm.rules.lines import PERIOD_SECONDS, to_seconds
from asdp.bm.settlement.rules.inputs import NO_LOSSES, Action, PeriodData, UnitData
from asdp.bm.settlement.rules.parameters import PARAMETERS, Parameters, parameters_on
from asdp.bm.settlement.rules.results import Assumed, Assumption, NonDelivery, PeriodPrice, SettledPeriod, Volume
from asdp.bm.settlement.rules.stack import price_stack, reserve_scarcity_price
from asdp.bm.settlement.rules.units import UnitVolumes, acceptance_span, non_delivery, unit_volumes
from asdp.time.days import SettlementDay


def settle(units: Iterable[UnitData], periods: Iterable[PeriodData]) -> list[SettledPeriod]:
    """Settle these periods, and return them in time order. Raise `InputError` if rows contradict each other."""
    wanted = {to_seconds(data.start): data for data in periods}
    longest_cadl = max(row.cadl for row in PARAMETERS)
    found = defaultdict[int, list[UnitVolumes]](list)
    for unit in sorted(units, key=attrgetter("name")):
        for start, volumes in unit_volumes(unit, wanted, longest_cadl):
            found[start].append(volumes)
    return [_settle_period(found.pop(start, []), wanted[start]) for start in sorted(wanted)]


def periods_with_acceptances(units: Iterable[UnitData]) -> list[datetime]:
    """Return the start of each period that an acceptance overlaps, in order."""
    starts: set[int] = set()
    for start, end in {
        acceptance_span(unit.name, each) for unit in units for each in unit.acceptances if each.segments
    }:
        starts.update(range(start - start % PERIOD_SECONDS, end, PERIOD_SECONDS))
    return [lines.to_moment(start) for start in sorted(starts)]


def _settle_period(units: Sequence[UnitVolumes], data: PeriodData) -> SettledPeriod:
    parameters = parameters_on(SettlementDay.containing(data.start).date)
    scarcity = reserve_scarcity_price(data, parameters)
    actions = list(_adjustment_actions(data, scarcity))
    by_unit = {}
    for unit in units:
        if unit.taken:
            by_unit[unit.unit] = _add_unit(actions, unit, data, parameters, scarcity)
    price = price_stack(actions, data, parameters)
    price = price._replace(assumptions=[*_price_assumptions(price, units, data), *price.assumptions])

    judged: dict[str, NonDelivery | None] = dict.fromkeys(by_unit)
    for name, fpn, taken, _ in units:
        if taken and (metered := data.metered_mwh.get(name)) is not None:
            unaccepted = lines.energy_mwh(fpn) + Fraction(data.balancing_services_mwh.get(name, 0))
            judged[name] = non_delivery(by_unit[name], unaccepted, metered, price.price)
    assumptions = [each for each in price.assumptions if each.kind is not Assumed.LOSS_MULTIPLIER]
    for kind, given in ((Assumed.LOSS_MULTIPLIER, data.loss_multipliers), (Assumed.METERED_VOLUME, data.metered_mwh)):
        if lacking := tuple(name for name in by_unit if name not in given):
            assumptions.append(Assumption(kind, lacking))
    return SettledPeriod(price, [volume for each in by_unit.values() for volume in each], judged, assumptions)


def _add_unit(
    actions: list[Action], unit: UnitVolumes, data: PeriodData, parameters: Parameters, scarcity: Decimal
) -> list[Volume]:
    """Add a unit's accepted offers and bids to the actions, and return its volumes."""
    name, volumes = unit.unit, []
    tlm = data.loss_multipliers.get(name, NO_LOSSES)
    for (number, _, _, so, stor, emergency), duration, taken in unit.taken:
        cadl = duration < parameters.cadl
        floor = scarcity if stor and data.in_stor_window is not False else None
        for pair, offer, bid in taken:
            if data.adjusted_prices and (adjusted := data.adjusted_prices.get((name, pair.number))) is not None:
                pair = pair._replace(offer=adjusted, bid=adjusted)
            volumes.append(Volume(name, number, pair, offer, bid, tlm))
            if offer:
                actions.append(Action(name, number, pair[0], offer, pair.offer, cadl, so, stor, tlm, floor, emergency))
            if bid:
                actions.append(Action(name, number, pair[0], bid, pair.bid, cadl, so, stor, tlm, None, emergency))
    return volumes


def _adjustment_actions(data: PeriodData, scarcity: Decimal) -> Iterator[Action]:
    for name, mwh, cost, so_flag, stor_flag in data.adjustments or ():
        if volume := Fraction(mwh):
            price = None if cost is None else Fraction(cost) / volume
            floor = scarcity if stor_flag and volume > 0 else None
            yield Action(name, None, None, volume, price, False, so_flag, stor_flag, NO_LOSSES, floor)


def _price_assumptions(price: PeriodPrice, units: Sequence[UnitVolumes], data: PeriodData) -> Iterator[Assumption]:
    """Yield what was assumed in making the actions, where it can bear on the price."""
    stor = [row.action for row in price.buys if row.action.reserve_scarcity_price is not None]
    if data.adjustments is None:
        yield Assumption(Assumed.ADJUSTMENTS)
    if stor and data.loss_of_load_probability is None:
        yield Assumption(Assumed.LOSS_OF_LOAD)
    if data.in_stor_window is None and any(each.price != each.original_price for each in stor if each.pair):
        yield Assumption(Assumed.STOR_WINDOW)
    assuming = [unit for unit in units if unit.assumed]
    for kind in (Assumed.FPN, Assumed.FPN_GAP, Assumed.PAIRS):
        if lacking := tuple(unit.unit for unit in assuming if kind in unit.assumed):
            yield Assumption(kind, lacking)
    setting = {action.id for _, action, tagging in (*price.buys, *price.sells) if tagging.par and action.pair}
    if lacking := tuple(sorted(setting - data.loss_multipliers.keys())):
        yield Assumption(Assumed.LOSS_MULTIPLIER, lacking)
