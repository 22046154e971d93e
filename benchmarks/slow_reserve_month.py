"""Write a made-up fleet's Slow Reserve files, for slow_reserve.py.

Usage: slow_reserve_month.py FOLDER [DAYS [UNITS [by-time|by-unit|shuffled]]].

Every other unit is a BM unit. Each sells one product in 17 hours of each day, and submits its paperwork and metering
for all 24. A BM unit is instructed twice a day, and a non-BM unit every third day. About one window in 200 has a
mistake in its paperwork, and one instruction in 10 is under-delivered. Readings have noise, to three places.
"""

import random
import sys
from collections.abc import Iterator
from contextlib import ExitStack
from datetime import UTC, datetime
from functools import cache
from pathlib import Path

import numpy as np
import pyarrow as pa
from pyarrow import csv as arrow_csv

START = int(datetime(2026, 5, 31, 22, tzinfo=UTC).timestamp())
TICK, WINDOW, DAY = 15, 1800, 86_400
RAMP = 120
_LINE = "dataset,settlementDate,settlementPeriod,timeFrom,timeTo,levelFrom,levelTo"
_UNIT = "nationalGridBmUnit,bmUnit"
HEADERS = {
    "awards": "registeredAuctionParticipant,auctionUnit,serviceType,auctionProduct,executedQuantity,clearingPrice,"
    "deliveryStart,deliveryEnd,technologyType,postCode,unitResultID",
    "declarations": "Data,Unit ID,Time From,Time To,Pair ID,Availability Power,Utilisation Price,Service ID",
    "baselines": "Data,Unit ID,Time From,Level From,Time To,Level To",
    "instructions": "Instruction ID,Sequence,Unit ID,Service ID,Instruction Point Type,Point Datetime,Target MW,"
    "Instruction Status",
    "parameters": "unit,product,capacity_mw,response_s,full_delivery_s,cease_s,min_activation_min,recovery_min",
    "pn": f"{_LINE},{_UNIT}",
    "limits": f"{_LINE},notificationTime,notificationSequence,{_UNIT}",
    "bod": f"{_LINE},pairId,offer,bid,{_UNIT}",
    "boalf": f"{_LINE},acceptanceNumber,acceptanceTime,{_UNIT}",
    "dynamic": f"dataset,time,value,{_UNIT}",
}
Lines = Iterator[tuple[str, str]]
"""Each line, after the name of its file."""


@cache
def stamp(seconds: int) -> str:
    return f"{datetime.fromtimestamp(seconds, UTC):%Y-%m-%dT%H:%M:%S}"


class Unit:
    def __init__(self, number: int, days: int) -> None:
        self.random = random.Random(number)
        self.is_bm = number % 2 == 0
        self.name = f"{'BATT' if self.is_bm else 'FLEX'}-{number:03}"
        self.product, self.sign = ("NSR", -1) if number % 5 == 0 else ("PSR", 1)
        self.mw = self.random.randint(5, 50)
        self.baselines = [self.random.randint(1, 20) for _ in range(days + 1)]
        hours = [24 * day + hour for day in range(days) for hour in (8, 17)][:: 1 if self.is_bm else 6]
        starts = [START + 3600 * hour + 60 * self.random.randrange(240) for hour in hours]
        self.runs = [(start, start + 60 * self.random.randint(10, 50), self.random.random() < 0.1) for start in starts]
        """When each instruction starts and ceases, and whether it is under-delivered."""

    def baseline(self, time: int) -> int:
        return self.baselines[(time - START) // DAY]

    def window_lines(self, start: int) -> Lines:
        window, level = (start - START) // WINDOW, self.baseline(start)
        span, mistake = f"{stamp(start)},{stamp(start + WINDOW)}", self.random.random() < 0.005
        price = self.random.randrange(6000, 20_000) / 100
        if 14 <= window % 48 < 48:
            award = f"{self.product},{self.mw}.0,{(window * 37 % 900 + 100) / 100},{span}"
            yield "awards", f"Example,{self.name},Slow Reserve,{award},Batteries,,{window}#{self.name}"
        if not self.is_bm:
            yield "declarations", f"AV,{self.name},{span},{self.sign},{self.mw - mistake}.0,{price},{self.product}"
            yield "baselines", f"PN,{self.name},{stamp(start)},{level}.0,{stamp(start + WINDOW)},{level}.0"
            return
        yield "pn", self.level_line("PN", start, start + WINDOW, level, level)
        for dataset, limit in (("MELS", 80), ("MILS", -80)):
            limits = [level if mistake else limit] * 2
            notified = f"{stamp(start - 2 * WINDOW)}Z", window
            yield "limits", self.level_line(dataset, start, start + WINDOW, *limits, *notified)
        for pair in (1, -1):
            yield "bod", self.level_line("BOD", start, start + WINDOW, 80 * pair, 80 * pair, pair, price, price - 20)

    def level_line(self, dataset: str, start: int, end: int, *cells: object) -> str:
        period = f"{stamp(start + 3600)[:10]},{(start + 3600) % DAY // WINDOW + 1}"
        return f"{dataset},{period},{stamp(start)}Z,{stamp(end)}Z,{','.join(map(str, cells))},{self.name},E_{self.name}"

    def standing_lines(self) -> Lines:
        if not self.is_bm:
            yield "parameters", f"{self.name},{self.product},{self.mw},420,{RAMP},{RAMP},10,30"
            return
        values = dict.fromkeys(("SEL", "SIL", "NDZ", "NTO", "NTB", "MZT"), 0) | {"MNZT": 10}
        for dataset, value in (values | dict.fromkeys(("RURE", "RURI", "RDRE", "RDRI"), 50)).items():
            yield "dynamic", f"{dataset},{stamp(START - 30 * DAY)}Z,{value},{self.name},E_{self.name}"

    def instruction_lines(self) -> Lines:
        for number, (start, cease, _) in enumerate(self.runs, 1):
            times, targets = (start, start + RAMP, cease, cease + RAMP), (0, self.mw, self.mw, 0)
            levels = [self.baseline(start) + self.sign * target for target in targets]
            for point in range(3 * self.is_bm):
                line = *times[point : point + 2], *levels[point : point + 2]
                yield "boalf", self.level_line("BOALF", *line, number, f"{stamp(start - 120)}Z")
            for point, kind in enumerate(() if self.is_bm else ("START", "VP", "STOP", "VP")):
                cells = f"{kind},{stamp(times[point])},{targets[point]}.0,{'ACCEPTED' * (kind != 'VP')}"
                yield "instructions", f"{self.name[-3:]}{number:04},{point + 1},{self.name},{self.product},{cells}"

    def kilowatts(self, times: np.ndarray) -> np.ndarray:
        """The noise is a function of the time, so that every order of the files has the same readings."""
        noise = (times // TICK + self.mw) ** 2 % 1009 / 10_000 - 0.05
        mw = np.array(self.baselines, float)[(times - START) // DAY] + noise
        for start, cease, is_short in self.runs:
            if times[0] < cease + RAMP and start < times[-1]:
                level = self.sign * self.mw * (0.9 if is_short else 1.02)
                mw += np.interp(times, (start, start + RAMP, cease, cease + RAMP), (0, level, level, 0))
        return (mw * 1000).round().astype(np.int64)


def write_metering(path: Path, units: list[Unit], start: int, end: int, order: str) -> None:
    times, shuffle = np.arange(start, end, TICK), np.random.default_rng(start).permutation
    kilowatts = np.concatenate([unit.kilowatts(times) for unit in units])
    rows = np.arange(len(kilowatts))
    rows = {"by-time": rows.reshape(len(units), -1).T.ravel(), "by-unit": rows}.get(order, shuffle(rows))
    table = {
        "unit": pa.array([unit.name for unit in units]).take(rows // len(times)),
        "time": pa.array([f"{stamp(time)}Z" for time in times.tolist()]).take(rows % len(times)),
        "mw": pa.array(kilowatts[rows]).cast(pa.decimal128(20, 0)).view(pa.decimal128(20, 3)),
    }
    arrow_csv.write_csv(pa.table(table), path, arrow_csv.WriteOptions(quoting_style="none"))


def write_folder(folder: Path, days: int = 30, count: int = 100, order: str = "by-time") -> None:
    """Write the paperwork, and the metering in a file for each unit if it is by unit, or else for each day."""
    folder.mkdir(parents=True, exist_ok=True)
    units, end = [Unit(number, days) for number in range(count)], START + days * DAY + WINDOW
    with ExitStack() as stack:
        files = {name: stack.enter_context((folder / f"{name}.csv").open("w")) for name in HEADERS}
        lines = [HEADERS.items(), *(unit.standing_lines() for unit in units)]
        lines += (unit.instruction_lines() for unit in units)
        lines += (unit.window_lines(start) for start in range(START, end, WINDOW) for unit in units)
        for name, line in (each for some in lines for each in some):
            files[name].write(f"{line}\n")
    for unit in units if order == "by-unit" else ():
        write_metering(folder / f"metering-{unit.name}.csv", [unit], START, end, order)
    for day, start in enumerate(() if order == "by-unit" else range(START, end, DAY), 1):
        write_metering(folder / f"metering-{day:03}.csv", units, start, min(start + DAY, end), order)


if __name__ == "__main__":
    write_folder(Path(sys.argv[1]), *map(int, sys.argv[2:4]), *sys.argv[4:])
