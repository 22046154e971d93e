"""Write a small made-up folder of Slow Reserve files, in the layouts that NESO and Elexon publish.

It covers two service days that are over, and tomorrow's. The units are a battery in the Balancing Mechanism (BM), and a
gas engine and a pump outside it.
"""

import csv
import io
import random
from collections import defaultdict
from collections.abc import Iterable, Sequence
from datetime import date, datetime, time, timedelta
from decimal import Decimal
from itertools import pairwise
from pathlib import Path

import numpy as np

from asdp.core.errors import Invalid
from asdp.decimals import rounded
from asdp.time.days import SETTLEMENT_PERIOD, SettlementDay, at_local, to_local
from asdp.time.span import DAY, MINUTE
from asdp.time.text import iso

PAYMENTS = "payments/paid.csv"
"""What the provider was paid. It lies in a folder of its own, since it is not an input to the verdicts."""

BATTERY, ENGINE, PUMP = "BATT-1", "ENGINE-1", "PUMP-1"

_ELEXON_LEVELS = "dataset,settlementDate,settlementPeriod,timeFrom,timeTo,levelFrom,levelTo"
_ELEXON_DYNAMIC = "dataset,settlementDate,settlementPeriod,time"
_ELEXON_UNIT = "nationalGridBmUnit,bmUnit"
_HEADERS = {
    "awards.csv": "registeredAuctionParticipant,auctionUnit,serviceType,auctionProduct,executedQuantity,clearingPrice,"
    "deliveryStart,deliveryEnd",
    "obp_declarations.csv": "Data,Unit ID,Time From,Time To,Pair ID,Availability Power,Utilisation Price,Service ID",
    "obp_baselines.csv": "Data,Unit ID,Time From,Level From,Time To,Level To",
    "obp_instructions.csv": "Instruction ID,Sequence,Unit ID,Service ID,Instruction Point Type,Point Datetime,"
    "Target MW,Instruction Status",
    "elexon_pn.csv": f"{_ELEXON_LEVELS},{_ELEXON_UNIT}",
    "elexon_limits.csv": f"{_ELEXON_LEVELS},notificationTime,notificationSequence,{_ELEXON_UNIT}",
    "elexon_bod.csv": f"{_ELEXON_LEVELS},pairId,offer,bid,{_ELEXON_UNIT}",
    "elexon_boalf.csv": f"{_ELEXON_LEVELS},acceptanceNumber,acceptanceTime,{_ELEXON_UNIT}",
    "elexon_stable_limits.csv": f"{_ELEXON_DYNAMIC},level,{_ELEXON_UNIT}",
    "elexon_notices.csv": f"{_ELEXON_DYNAMIC},notice,{_ELEXON_UNIT}",
    "elexon_minimum_times.csv": f"{_ELEXON_DYNAMIC},periodMin,{_ELEXON_UNIT}",
    "elexon_rates.csv": f"{_ELEXON_DYNAMIC},rate1,elbow2,rate2,elbow3,rate3,{_ELEXON_UNIT}",
    "parameters.csv": "unit,product,capacity_mw,response_s,full_delivery_s,cease_s,min_activation_min,recovery_min",
    "metering.csv": "unit,time,mw",
    PAYMENTS: "unit,product,window_start,availability_gbp",
}
_TICK = timedelta(seconds=15)

Shape = Sequence[tuple[float, float]]
"""Points joined by straight lines: minutes from a start, and MW."""


def write_folder(folder: Path, now: datetime) -> list[str]:
    """Write the sample and return its files' names. Raise `Invalid` unless the folder is new or empty."""
    files = _make_files(to_local(now).date())
    try:
        if folder.exists() and any(folder.iterdir()):
            raise Invalid(f"{folder} is not empty, so nothing was written: name a new folder")
        for name, text in files.items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            with (folder / name).open("x", encoding="utf-8", newline="") as file:
                file.write(text)
    except OSError as error:
        raise Invalid(f"cannot write {folder}: {error.strerror}") from None
    return list(files)


def _make_files(today: date) -> dict[str, str]:
    sample = _Sample()
    first, second, tomorrow = today - 3 * DAY, today - 2 * DAY, today + DAY
    _add_battery(sample, first, second, tomorrow)
    _add_engine(sample, first, second, tomorrow)
    _add_pump(sample, first, second)
    return {name: sample.text(name) for name in _HEADERS}


def _add_battery(sample: "_Sample", first: date, second: date, tomorrow: date) -> None:
    """Add a BM unit that sells both products. It delivers well, but twice lowers its export limit too far."""
    sample.add_dynamic_data(BATTERY, _at(first - 30 * DAY, 0))
    low_limits = {*_windows(second, 11, 12), *_windows(tomorrow, 10, 10.5)}
    for day in (first, second, tomorrow):
        for start in _windows(day, 7, 19.5):
            sample.add_bm_data(BATTERY, start, mel=12 if start in low_limits else 25)
        past = day != tomorrow
        unpaid = {*_windows(second, 10.5, 12), _at(first, 9)}  # The last is the provider's to dispute.
        sample.add_awards(BATTERY, "PSR", 20, _windows(day, 7, 13), unpaid=unpaid if past else None)
        sample.add_awards(BATTERY, "NSR", 15, _windows(day, 13, 19), unpaid=() if past else None)
    accepted: Shape = [(0, 0), (2, 20), (24, 20), (26, 0)]
    start = _at(first, 8) + 10 * MINUTE
    sample.add_acceptance(BATTERY, start, accepted)
    sample.add_metering(BATTERY, _windows(first, 7, 19.5), 0, start, accepted)
    sample.add_metering(BATTERY, _windows(second, 7, 19.5), 0)


def _add_engine(sample: "_Sample", first: date, second: date, tomorrow: date) -> None:
    """Add a non-BM unit that loses a cylinder bank during one instruction, and makes mistakes in its paperwork."""
    sample.rows["parameters.csv"].append((ENGINE, "PSR", 8, 420, 180, 120, 20, 30))
    short = {*_windows(first, 15, 16), *_windows(tomorrow, 17, 18)}
    for day in (first, second, tomorrow):
        windows = _windows(day, 14, 21)
        unpaid = {*short, _at(second, 17.5)}
        sample.add_awards(ENGINE, "PSR", 8, windows, unpaid=None if day == tomorrow else unpaid)
        for start in windows:
            sample.add_declaration(ENGINE, "PSR", start, 7 if start in short else 8, "185.00")
        sample.add_baselines(ENGINE, _windows(day, 14, 21 if day == tomorrow else 21.5), 0)
    start = _at(second, 17.5) + 2 * MINUTE
    sample.add_instruction(ENGINE, "PSR", start, [(0, 0), (3, 8), (24, 8), (26, 0)])
    delivered: Shape = [(0, 0), (3, 8.2), (11, 8.2), (11.5, 5.4), (16, 5.6), (17.5, 8.2), (24, 8.2), (26, 0)]
    sample.add_metering(ENGINE, _windows(first, 14, 21.5), 0)
    sample.add_metering(ENGINE, _windows(second, 14, 21.5), 0, start, delivered)


def _add_pump(sample: "_Sample", first: date, second: date) -> None:
    """Add a non-BM load that starts late when instructed, and whose second day's metering is not in the folder."""
    sample.rows["parameters.csv"].append((PUMP, "NSR", 4, 360, 240, 120, 15, 30))
    for day in (first, second):
        sample.add_awards(PUMP, "NSR", 4, _windows(day, 3, 6), unpaid={_at(first, 4)})
        for start in _windows(day, 3, 6):
            sample.add_declaration(PUMP, "NSR", start, 4, "42.50")
        sample.add_baselines(PUMP, _windows(day, 3, 6.5), -1)
    start = _at(first, 4) + 4 * MINUTE
    sample.add_instruction(PUMP, "NSR", start, [(0, 0), (4, 4), (20, 4), (22, 0)])
    sample.add_metering(PUMP, _windows(first, 3, 6.5), -1, start, [(2, 0), (6, -4.1), (20, -4.1), (22, 0)])


class _Sample:
    """Collects each file's rows."""

    def __init__(self) -> None:
        self.rows = defaultdict[str, list[Sequence[object]]](list)
        self._random = random.Random(0)

    def text(self, name: str) -> str:
        file = io.StringIO()
        csv.writer(file, lineterminator="\n").writerows([_HEADERS[name].split(","), *self.rows[name]])
        return file.getvalue()

    def add_awards(
        self, unit: str, product: str, mw: int, windows: Iterable[datetime], *, unpaid: Iterable[datetime] | None
    ) -> None:
        """Add awards, and their payments. `unpaid` is None for windows that have not been settled."""
        for start in windows:
            price = Decimal(self._random.randrange(350, 1400)).scaleb(-2)
            row = ("Example", unit, "Slow Reserve", product, mw, price, _neso(start), _neso(start + SETTLEMENT_PERIOD))
            self.rows["awards.csv"].append(row)
            if unpaid is not None:
                pay = rounded(price * mw * (start not in unpaid), 2, over=2)
                self.rows[PAYMENTS].append((unit, product, iso(start), pay))

    def add_declaration(self, unit: str, product: str, start: datetime, mw: int, price: str) -> None:
        pair = 1 if product == "PSR" else -1
        row = ("AV", unit, _neso(start), _neso(start + SETTLEMENT_PERIOD), pair, mw, price, product)
        self.rows["obp_declarations.csv"].append(row)

    def add_baselines(self, unit: str, windows: Iterable[datetime], mw: int) -> None:
        self.rows["obp_baselines.csv"] += [
            ("PN", unit, _neso(at), mw, _neso(at + SETTLEMENT_PERIOD), mw) for at in windows
        ]

    def add_instruction(self, unit: str, product: str, start: datetime, shape: Shape) -> None:
        rows = self.rows["obp_instructions.csv"]
        number = 1001 + len(rows)
        kinds = [("START", "ACCEPTED"), ("VP", ""), ("STOP", "ACCEPTED"), ("VP", "")]
        for sequence, ((minutes, mw), (kind, status)) in enumerate(zip(shape, kinds, strict=True), 1):
            rows.append((number, sequence, unit, product, kind, _neso(start + minutes * MINUTE), mw, status))

    def add_bm_data(self, unit: str, start: datetime, *, mel: int) -> None:
        span, notified = (start, start + SETTLEMENT_PERIOD), iso(start - 2 * DAY)
        self._add_level("elexon_pn.csv", "PN", unit, span, (0, 0))
        self._add_level("elexon_limits.csv", "MELS", unit, span, (mel, mel), notified, 1)
        self._add_level("elexon_limits.csv", "MILS", unit, span, (-25, -25), notified, 1)
        self._add_level("elexon_bod.csv", "BOD", unit, span, (25, 25), 1, 140, 60)
        self._add_level("elexon_bod.csv", "BOD", unit, span, (-25, -25), -1, 90, 20)

    def add_acceptance(self, unit: str, start: datetime, shape: Shape) -> None:
        for (first, level_from), (last, level_to) in pairwise(shape):
            span = (start + first * MINUTE, start + last * MINUTE)
            self._add_level("elexon_boalf.csv", "BOALF", unit, span, (level_from, level_to), 1, iso(start - 2 * MINUTE))

    def add_dynamic_data(self, unit: str, since: datetime) -> None:
        files: dict[str, dict[str, Sequence[object]]] = {
            "elexon_stable_limits.csv": {"SEL": [0], "SIL": [0]},
            "elexon_notices.csv": {"NDZ": [2], "NTO": [2], "NTB": [2]},
            "elexon_minimum_times.csv": {"MZT": [0], "MNZT": [10]},
            "elexon_rates.csv": dict.fromkeys(("RURE", "RDRE", "RURI", "RDRI"), (10, "", "", "", "")),
        }
        for name, datasets in files.items():
            for dataset, values in datasets.items():
                self.rows[name].append((dataset, *_period(since), iso(since), *values, unit, f"E_{unit}"))

    def add_metering(
        self, unit: str, windows: Sequence[datetime], baseline: int, start: datetime | None = None, shape: Shape = ()
    ) -> None:
        """Add readings that follow the baseline, plus the shape from `start`, with a little noise."""
        minutes, levels = [minute for minute, _ in shape], [mw for _, mw in shape]
        for tick in range(len(windows) * (SETTLEMENT_PERIOD // _TICK)):
            moment = windows[0] + tick * _TICK
            response = float(np.interp((moment - start) / MINUTE, minutes, levels)) if start else 0
            mw = (baseline + response) * self._random.uniform(0.99, 1.01)
            self.rows["metering.csv"].append((unit, iso(moment), f"{mw:.3f}"))

    def _add_level(
        self, name: str, dataset: str, unit: str, span: Sequence[datetime], levels: Sequence[float], *more: object
    ) -> None:
        self.rows[name].append((dataset, *_period(span[0]), *map(iso, span), *levels, *more, unit, f"E_{unit}"))


def _at(day: date, hour: float) -> datetime:
    """Return a London time of day, in UTC."""
    return at_local(day, time(*divmod(round(hour * 60), 60)))


def _windows(day: date, from_hour: float, to_hour: float) -> list[datetime]:
    return [_at(day, half / 2) for half in range(int(from_hour * 2), int(to_hour * 2))]


def _period(moment: datetime) -> tuple[date, int]:
    day = SettlementDay.containing(moment)
    return day.date, day.period_number(moment)


def _neso(moment: datetime) -> str:
    """Return a time as NESO's files give it: in UTC, with no zone."""
    return iso(moment).removesuffix("Z")
