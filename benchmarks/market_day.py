"""A made-up day of the Balancing Mechanism, written as the CSV files that Elexon's Insights API gives.

Usage: market_day.py FOLDER [UNITS]. There are 40 acceptances for every 3 units, so 1,500 units have 20,000.
A quarter of the units take them all: mostly batteries, with short ones, then wind farms and thermal plant.
"""

import csv
import random
import sys
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from functools import cache
from itertools import count, pairwise
from pathlib import Path

DAY = datetime(2026, 1, 14, tzinfo=UTC)
PERIODS = range(48)
ACCEPTANCES_PER_UNIT = 40 / 3

_PERIOD = "SettlementDate,SettlementPeriod"
_NAMES = "NationalGridBmUnit,BmUnit"
_HEADERS = {
    "PN": f"{_PERIOD},TimeFrom,TimeTo,LevelFrom,LevelTo,{_NAMES}",
    "BOD": f"{_PERIOD},TimeFrom,LevelFrom,TimeTo,LevelTo,PairId,Offer,Bid,{_NAMES}",
    "BOALF": f"{_PERIOD}From,SettlementPeriodTo,TimeFrom,TimeTo,LevelFrom,LevelTo,AcceptanceNumber,AcceptanceTime,"
    f"DeemedBoFlag,SoFlag,AmendmentFlag,StorFlag,RrFlag,{_NAMES}",
    "DISBSAD": f"{_PERIOD},Id,Cost,Volume,SoFlag,StorFlag,PartyId,AssetId,IsTendered,Service",
    "MID": f"StartTime,DataProvider,{_PERIOD},Price,Volume",
    "LOLPDRM": f"PublishTime,StartTime,{_PERIOD},LossOfLoadProbability,DeratedMargin",
}
Row = tuple[object, ...]


@dataclass(frozen=True)
class Kind:
    mw: tuple[int, int]
    lowest: int
    """Its lowest level, as a multiple of its capacity."""
    pairs: tuple[int, ...]
    price: tuple[int, int]
    ramp_minutes: tuple[int, int]
    held_minutes: tuple[int, int]
    flagged: float
    """The share of its acceptances that have the SO flag."""
    weight: int
    """How often it is instructed."""


BATTERY = Kind((10, 100), -1, (-2, -1, 1, 2), (60, 140), (1, 1), (1, 25), 0.03, 6)
WIND = Kind((20, 400), 0, (-1, 1), (-90, 5), (1, 6), (20, 45), 0.9, 2)
THERMAL = Kind((200, 900), 0, (-3, -2, -1, 1, 2, 3), (70, 130), (3, 15), (10, 45), 0.2, 2)
OTHER = Kind((2, 60), -1, (-1, 1), (40, 300), (1, 1), (1, 1), 0, 0)
_KINDS = (BATTERY, BATTERY, WIND, THERMAL, *[OTHER] * 12)


class Unit:
    def __init__(self, number: int, chance: random.Random) -> None:
        self.kind = _KINDS[number % len(_KINDS)]
        self.names = f"UNIT-{number}", f"T_UNIT-{number}"
        self.mw = chance.randint(*self.kind.mw)
        self.levels = [self.any_level(chance)]
        """Its PN at the start of each period, and at the end of the last."""
        for _ in PERIODS:
            self.levels.append(self.any_level(chance) if chance.random() < 0.3 else self.levels[-1])

    def any_level(self, chance: random.Random) -> int:
        return 0 if chance.random() < 0.3 else chance.randint(self.kind.lowest * self.mw, self.mw)

    def notifications(self) -> Iterator[Row]:
        for period, (level, following) in enumerate(pairwise(self.levels)):
            points = [(30 * period, level), (30 * period + 30, following)]
            if level != following and self.kind is not WIND:
                points.insert(1, (30 * period + 30 - self.kind.ramp_minutes[1], level))
            for (start, first), (end, last) in pairwise(points):
                yield DAY.date(), period + 1, _time(start), _time(end), first, last, *self.names

    def pairs(self, chance: random.Random) -> Iterator[Row]:
        width = max(1, 2 * self.mw // len(self.kind.pairs))
        for period in PERIODS:
            if period % (2 if self.kind is BATTERY else 16) == 0:
                price = chance.uniform(*self.kind.price)
            for pair in self.kind.pairs:
                mw, middle = width if pair > 0 else -width, price + 12 * pair
                span = _time(30 * period), mw, _time(30 * period + 30), mw
                yield DAY.date(), period + 1, *span, pair, f"{middle + 4:.2f}", f"{middle - 4:.2f}", *self.names

    def acceptances(self, total: int, numbers: Iterator[int], chance: random.Random) -> Iterator[Row]:
        """Yield the rows of its acceptances. One that overlaps the last starts from the level which that one held."""
        held, held_until = 0, 0
        for start in sorted(chance.sample(range(2, 1360), total)):
            ramp = chance.randint(*self.kind.ramp_minutes)
            first = held if start < held_until else self.levels[start // 30]
            held, held_until = self.any_level(chance), start + ramp + chance.randint(*self.kind.held_minutes)
            end = held_until + ramp
            points = (start, first), (start + ramp, held), (held_until, held), (end, self.levels[end // 30])
            flags = "false", _flag(chance.random() < self.kind.flagged), "ORI", "false", "false"
            about = next(numbers), _time(start - 2), *flags, *self.names
            for (early, before), (late, after) in pairwise(points):
                yield DAY.date(), early // 30 + 1, late // 30 + 1, _time(early), _time(late), before, after, *about


def write_day(folder: Path, size: int = 1500, seed: int = 1) -> None:
    """Write the day of a market that has `size` units."""
    chance, numbers = random.Random(seed), count(1)
    units = [Unit(number, chance) for number in range(size)]
    instructed = chance.choices(units, [unit.kind.weight for unit in units], k=round(size * ACCEPTANCES_PER_UNIT))
    folder.mkdir(parents=True, exist_ok=True)
    _write(folder, "PN", (row for unit in units for row in unit.notifications()))
    _write(folder, "BOD", (row for unit in units for row in unit.pairs(chance)))
    _write(folder, "BOALF", (row for one in units for row in one.acceptances(instructed.count(one), numbers, chance)))
    _write(folder, "DISBSAD", _adjustments(chance))
    _write(folder, "MID", _market_index(chance))
    _write(folder, "LOLPDRM", _loss_of_load(chance))


def _adjustments(chance: random.Random) -> Iterator[Row]:
    for period in PERIODS:
        for number in range(1, chance.randint(2, 20)):
            mwh = round(chance.uniform(-60, 60), 3)
            flags = _flag(chance.random() < 0.5), _flag(mwh > 0 and chance.random() < 0.2)
            cost = f"{mwh * chance.uniform(40, 160):.2f}"
            yield DAY.date(), period + 1, number, cost, mwh, *flags, "A trader", f"ASSET-{number}", "true", "Energy"


def _market_index(chance: random.Random) -> Iterator[Row]:
    for period in PERIODS:
        price, mwh = f"{chance.uniform(60, 120):.2f}", f"{chance.uniform(500, 3000):.2f}"
        yield _time(30 * period), "APXMIDP", DAY.date(), period + 1, price, mwh
        yield _time(30 * period), "N2EXMIDP", DAY.date(), period + 1, "0.00", "0.000"


def _loss_of_load(chance: random.Random) -> Iterator[Row]:
    for period in PERIODS:
        for hours in (8, 4, 2, 1):
            times = _time(30 * period - 60 * hours), _time(30 * period)
            yield *times, DAY.date(), period + 1, f"{chance.random() ** 20 / 20:.7f}", chance.randint(2000, 20_000)


def _write(folder: Path, dataset: str, rows: Iterable[Row]) -> None:
    with (folder / f"{dataset}.csv").open("w", newline="") as file:
        file.write(f"Dataset,{_HEADERS[dataset]}\r\n")
        csv.writer(file).writerows((dataset, *row) for row in rows)


@cache
def _time(minute: int) -> str:
    return f"{DAY + timedelta(minutes=minute):%Y-%m-%dT%H:%M:%SZ}"


def _flag(is_set: bool) -> str:
    return str(is_set).lower()


if __name__ == "__main__":
    write_day(Path(sys.argv[1]), *map(int, sys.argv[2:]))
