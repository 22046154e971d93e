"""Read the datasets that go by settlement period: the stack, adjustments, market prices, losses and metering."""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator, Sequence
from datetime import date, datetime
from decimal import Decimal
from fractions import Fraction
from typing import Any, TypeVar

from asdp.bm.settlement.rules.inputs import NO_LOSSES, Action, Adjustment, MarketIndex
from asdp.time.days import GATE_CLOSURE, SETTLEMENT_PERIOD, SettlementDay
from asdp.time.span import floor_to
from asdp.tools.insights_files.reader import Rows

_Key = TypeVar("_Key", bound=Hashable)
_Value = TypeVar("_Value")
ByUnit = dict[datetime, dict[str, Decimal]]
"""A figure for each period and unit."""


def read_stack(rows: Rows) -> dict[datetime, list[Action]]:
    """Return each period's actions. A row with no id and no volume stands for a side that has none."""
    starts, found = _period_starts(rows), []
    sequences = defaultdict[Hashable, dict[Hashable, int]](dict)
    for index, *cells, side, sequence, created in rows.select(*rows.columns):
        _, _, name, number, pair, cadl, so, stor, scarcity, price, mwh, tlm = cells
        if name is None and not mwh:
            continue
        if name is None or mwh is None:
            rows.reject(index, f"{'id' if name is None else 'volume'} is blank")
            continue
        flags = bool(cadl), bool(so), bool(stor)
        action = Action(name, number, pair, Fraction(mwh), price, *flags, tlm or NO_LOSSES, scarcity)
        key, repeat = (starts[index], name, number, pair, mwh.compare(0)), 0
        if action.is_adjustment or not mwh:
            # Adjustments can share an id, and a tiny offer and bid can both be rounded to 0. Only their places in the
            # stack tell them apart, and those change from one version of it to the next.
            seen = sequences[rows.file_number(index), created, key]
            repeat = seen.setdefault((side, sequence), len(seen))
        elif tlm == 0:
            rows.reject(index, "transmissionLossMultiplier is 0, but a unit's is close to 1")
        found.append((index, (*key, repeat), action))
    actions: dict[datetime, list[Action]] = {start: [] for start in starts}
    for (start, *_), action in _once_each(rows, found, "the same action").items():
        actions[start].append(action)
    return actions


def note_likely_slips(rows: Rows) -> Iterator[str]:
    """Yield a note for each kind of row in a stack that can be priced, but was probably mistyped."""
    slips = defaultdict[str, list[int]](list)
    for index, number, price, mwh, side in rows.select("acceptanceId", "originalPrice", "volume", "side"):
        if mwh and number is not None and price is None:
            slips["A unit's originalPrice is blank, so its action is unpriced"].append(index)
        if mwh and side and side.lower() == ("bid" if mwh > 0 else "offer"):
            slips["The side disagrees with the volume, whose sign decides: an offer is positive"].append(index)
    for slip, (first, *others) in slips.items():
        yield f"{rows.place(first)}{f' and {len(others):,} more' * bool(others)}: {slip}."


def read_stack_multipliers(rows: Rows) -> ByUnit:
    """Return the loss multipliers that a stack gives its units."""
    starts = _period_starts(rows)
    given = rows.select("id", "acceptanceId", "transmissionLossMultiplier")
    found = ((index, (starts[index], unit), tlm) for index, unit, number, tlm in given if unit and number and tlm)
    return _by_period(_once_each(rows, found, "a unit's loss multiplier"))


def read_adjustments(rows: Rows) -> dict[datetime, list[Adjustment]]:
    """Return the DISBSAD of each period that has a row. A row with no volume only shows that the period was given."""
    starts, found = _period_starts(rows), []
    given = rows.select("id", "assetId", "volume", "cost", "soFlag", "storFlag")
    assets = defaultdict[Hashable, dict[str | None, int]](dict)
    for index, name, asset, mwh, cost, so_flag, stor_flag in given:
        if name is not None:
            # Assets that share an id in one file are separate actions. Another file may give them without assetId.
            seen = assets[rows.file_number(index), starts[index], name]
            key = starts[index], name, seen.setdefault(asset, len(seen))
            found.append((index, key, Adjustment(name, mwh, cost, bool(so_flag), bool(stor_flag))))
        elif mwh:
            rows.reject(index, "id is blank")
    adjustments: dict[datetime, list[Adjustment]] = {start: [] for start in starts}
    for (start, *_), adjustment in _once_each(rows, found, "the adjustment with that id").items():
        adjustments[start].append(adjustment)
    return adjustments


def read_price_adjustments(rows: Rows) -> dict[datetime, tuple[Decimal | None, Decimal | None]]:
    """Return each period's buy and sell price adjustments, from NETBSAD or from system prices."""
    starts = _period_starts(rows)
    found = ((index, starts[index], (buy, sell)) for index, _, _, buy, sell in rows.select(*rows.columns))
    return _once_each(rows, found, "the period's price adjustments")


def read_market_index(rows: Rows) -> dict[datetime, list[MarketIndex]]:
    """Return each provider's price and volume for each period."""
    return {start: list(providers.values()) for start, providers in _by_period(read_providers(rows)).items()}


def read_providers(rows: Rows) -> dict[tuple[datetime, str], MarketIndex]:
    """Return market index data by period and provider. A row with both blank stands for no trades."""
    starts, found = _period_starts(rows), []
    for index, provider, price, mwh in rows.select("dataProvider", "price", "volume"):
        if None not in (price, mwh):
            found.append((index, (starts[index], (provider or "").upper()), MarketIndex(price, mwh)))
        elif price or mwh:
            rows.reject(index, "price is blank, but volume is not" if mwh else "volume is blank, but price is not")
    return _once_each(rows, found, "one provider's market index data")


def read_loss_of_load(rows: Rows) -> dict[datetime, tuple[Decimal, bool]]:
    """Return each period's loss of load probability, and whether it is the final one.

    That is the one worked out at gate closure (BSC T1.6A), which is published in the next few minutes. Failing it,
    the latest before is taken, or else the first after. A row with no `publishTime` is taken to be final.
    """
    starts = _period_starts(rows)
    found = (
        (index, (starts[index], published or starts[index] - GATE_CLOSURE), probability)
        for index, published, probability in rows.select("publishTime", "lossOfLoadProbability")
        if probability is not None
    )
    chosen = {}
    for start, forecasts in _by_period(_once_each(rows, found, "the same forecast")).items():
        gate = start - GATE_CLOSURE
        published = max((time for time in forecasts if time < gate + SETTLEMENT_PERIOD), default=min(forecasts))
        chosen[start] = forecasts[published], floor_to(SETTLEMENT_PERIOD, published) == gate
    return chosen


class LossMultipliers:
    """Units' loss multipliers. A row is for a period, or with that blank for a day, or with both blank for all time."""

    def __init__(self, rows: Rows, units: Sequence[str]) -> None:
        starts, found = _period_starts(rows), []
        for index, day, number, tlm in rows.select("settlementDate", "settlementPeriod", "transmissionLossMultiplier"):
            found.append((index, (day if number is None else starts[index], units[index]), tlm))
        self._given = _by_period(_once_each(rows, found, "a unit's loss multiplier"))

    def at(self, start: datetime) -> dict[str, Decimal]:
        always, daily, own = (self._given.get(key, {}) for key in (None, SettlementDay.containing(start).date, start))
        return always | daily | own


def read_metered(rows: Rows, units: Sequence[str]) -> ByUnit:
    """Return units' metered volumes, each from the latest settlement run that gives it."""
    starts = _period_starts(rows)
    found = (
        (index, (run or 0, starts[index], units[index]), mwh)
        for index, run, mwh in rows.select("settlementRunType", "quantity")
        if mwh is not None
    )
    by_run = sorted(_once_each(rows, found, "a unit's metered volume").items(), key=lambda item: item[0][0])
    return _by_period({(start, unit): mwh for (_, start, unit), mwh in by_run})


def read_service_volumes(rows: Rows, units: Sequence[str]) -> ByUnit:
    """Return the energy that units were to deliver for other balancing services."""
    starts = _period_starts(rows)
    given = rows.select("bmUnitApplicableBalancingServicesVolume")
    found = ((index, (starts[index], units[index]), mwh) for index, mwh in given if mwh is not None)
    return _by_period(_once_each(rows, found, "a unit's balancing services volume"))


def _period_starts(rows: Rows) -> list[Any]:
    """Return when each row's period starts, or None where it has no period. Reject a period that its day lacks."""

    def periods() -> Iterator[tuple[date | None, int | None]]:
        return zip(rows.columns["settlementDate"], rows.columns["settlementPeriod"], strict=True)

    starts: dict[object, datetime] = {}
    faults = {}
    for day, number in set(periods()):
        spans = SettlementDay(day).periods if day else ()
        if number is not None and 1 <= number <= len(spans):
            starts[day, number] = spans[number - 1].start
        elif number is not None:
            why = f"{day} has periods 1 to {len(spans)}" if day else "settlementDate is blank"
            faults[day, number] = f"settlementPeriod is {number}, but {why}"
    for index, period in enumerate(periods() if faults else ()):
        if period in faults:
            rows.reject(index, faults[period])
    rows.errors.raise_if_any()
    return list(map(starts.get, periods()))


def _once_each(rows: Rows, found: Iterable[tuple[int, _Key, _Value]], what: str) -> dict[_Key, _Value]:
    """Return the value for each key, given each row's index, key and value. Reject a row that gives a second value."""
    values: dict[_Key, _Value] = {}
    indexes: dict[_Key, int] = {}
    for index, key, value in found:
        if (first := indexes.setdefault(key, index)) == index:
            values[key] = value
        elif values[key] != value:
            rows.reject_conflict(first, index, what)
    return values


def _by_period(values: dict[Any, _Value]) -> dict[Any, dict[Any, _Value]]:
    """Split keys that are pairs into two levels."""
    split = defaultdict[Any, dict[Any, _Value]](dict)
    for (period, name), value in values.items():
        split[period][name] = value
    return dict(split)
