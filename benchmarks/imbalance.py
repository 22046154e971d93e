"""`asdp bm settle` on a made-up day of a whole market, against the time that Python's `csv` takes to read its files.

Usage: imbalance.py [UNITS ...]. Times are the least CPU seconds of three runs. A command's include starting Python,
reading the files and printing. At each size, every volume, price and NIV that it prints is compared with Section T
worked in plain fractions, from a separate reading of the files.
"""

import csv
import io
import json
import resource
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from collections.abc import Iterator
from datetime import datetime
from decimal import Decimal
from fractions import Fraction
from pathlib import Path

from market_day import DAY, write_day

from asdp.bm.rules.data import Segment
from asdp.bm.settlement.rules.inputs import Acceptance, Action, BidOffer, UnitData
from asdp.decimals import rounded
from asdp.time.days import SETTLEMENT_PERIOD
from tests.bm.settlement.rules import reference

SIZES = (150, 1500)
ROUNDS = 3
MOST_TIMES_CSV = 15
MOST_GROWTH = 2.3
"""For a market of twice the last size."""
Figures = dict[tuple[object, ...], tuple[Decimal, ...]]


def csv_seconds(folder: Path) -> float:
    started = time.process_time()
    for path in folder.glob("*.csv"):
        with path.open(newline="") as file:
            for _ in csv.reader(file):
                pass
    return time.process_time() - started


def run(*arguments: object) -> tuple[float, str]:
    """Return the CPU seconds of an `asdp bm` command, and what it printed."""
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    command = [sys.executable, "-m", "asdp", "bm", *map(str, arguments)]
    printed = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime, printed


def read(folder: Path, dataset: str) -> Iterator[dict[str, str]]:
    with (folder / f"{dataset}.csv").open(newline="") as file:
        yield from csv.DictReader(file)


def line(row: dict[str, str]) -> tuple[datetime, int, datetime, int]:
    start, end = (datetime.fromisoformat(row[name]) for name in ("TimeFrom", "TimeTo"))
    return start, int(row["LevelFrom"]), end, int(row["LevelTo"])


def read_units(folder: Path) -> list[UnitData]:
    fpn, pairs, accepted = defaultdict(list), defaultdict(list), defaultdict(dict)
    for row in read(folder, "PN"):
        fpn[row["BmUnit"]].append(Segment(*line(row)))
    for row in read(folder, "BOD"):
        pairs[row["BmUnit"]].append(
            BidOffer(*line(row), int(row["PairId"]), Decimal(row["Offer"]), Decimal(row["Bid"]))
        )
    for row in read(folder, "BOALF"):
        number, issued = int(row["AcceptanceNumber"]), datetime.fromisoformat(row["AcceptanceTime"])
        acceptance = accepted[row["BmUnit"]].setdefault(number, Acceptance(number, issued, [], row["SoFlag"] == "true"))
        acceptance.segments.append(Segment(*line(row)))
    return [UnitData(name, fpn[name], pairs[name], list(each.values())) for name, each in accepted.items()]


def exact_figures(folder: Path) -> Figures:
    """Return the offer and bid MWh of each period, acceptance and pair, and each period's price and NIV."""
    figures: Figures = {}
    actions = defaultdict(list)
    for unit in read_units(folder):
        prices = {(row.start, row.number): (row.offer, row.bid) for row in unit.bid_offers}
        flags = {each.number: (reference.is_cadl_flagged(each, unit), each.so_flag) for each in unit.acceptances}
        for (start, number, pair), sides in reference.volumes(unit).items():
            period = (start - DAY) // SETTLEMENT_PERIOD + 1
            figures[period, number, pair] = tuple(rounded(Fraction(mwh)) for mwh in sides)
            priced = zip(sides, prices.get((start, pair), (Decimal(0), Decimal(0))), strict=True)
            actions[period] += [Action(unit.name, number, pair, mwh, at, *flags[number]) for mwh, at in priced if mwh]
    # The last forecast of each period is the final one, and one provider has all the market's volume.
    scarcity = {
        row["SettlementPeriod"]: Decimal(row["LossOfLoadProbability"]) * 6000 for row in read(folder, "LOLPDRM")
    }
    market = {int(row["SettlementPeriod"]): row["Price"] for row in read(folder, "MID") if Decimal(row["Volume"])}
    for row in read(folder, "DISBSAD"):
        mwh, floor = Fraction(row["Volume"]), scarcity[row["SettlementPeriod"]]
        action = Action(row["Id"], None, None, mwh, Fraction(row["Cost"]) / mwh, reserve_scarcity_price=floor)
        flagged = action._replace(so_flag=row["SoFlag"] == "true", stor_flag=row["StorFlag"] == "true")
        actions.get(int(row["SettlementPeriod"]), []).append(flagged)  # A period with no acceptance is left out.
    for period, stack in actions.items():
        price, niv, _ = reference.price(stack, Fraction(market[period]))
        figures[period,] = rounded(Fraction(price)), rounded(Fraction(niv))
    return figures


def printed_figures(prices: str, volumes: str) -> Figures:
    tables = (
        (prices, ["settlementPeriod"], ["systemBuyPrice", "netImbalanceVolume"]),
        (volumes, ["settlementPeriod", "acceptanceId", "bidOfferPairId"], ["offerVolume", "bidVolume"]),
    )
    return {
        tuple(int(row[key]) for key in keys): tuple(Decimal(row[name]) for name in names)
        for text, keys, names in tables
        for row in csv.DictReader(io.StringIO(text))
    }


def measure(size: int, folder: Path) -> tuple[float, float, bool]:
    """Print each command's time. Return the times of settling and of `csv`, and whether the figures are exact."""
    write_day(day := folder / "day", size)
    rounds = [(csv_seconds(day), *run("settle", day, "--format", "csv")) for _ in range(ROUNDS)]
    reading, settling = (min(each[place] for each in rounds) for place in (0, 1))
    print(
        f"{size:,} units: csv reads in {reading:.3f} s; settling takes {settling:.2f} s, or {settling / reading:.1f}×"
    )
    printed = {}
    for show in ("prices", "stack", "volumes", "cashflows"):
        runs = {form: run("settle", day, "--show", show, "--format", form) for form in ("table", "csv", "json")}
        print(f"  --show {show}, one run:", ", ".join(f"{form} {seconds:.2f} s" for form, (seconds, _) in runs.items()))
        printed[show] = runs["csv"][1]
    (stack := folder / "stack.csv").write_text(printed["stack"])
    (as_json := folder / "json").mkdir()
    for path in day.iterdir():
        (as_json / f"{path.stem}.json").write_text(json.dumps({"data": list(read(day, path.stem))}))
    others = {
        "--explain": ("settle", day, "--explain"),
        "--period 20": ("settle", day, "--period", 20),
        "from JSON": ("settle", as_json),
        "asdp bm price, on its stack": ("price", stack),
    }
    for name, arguments in others.items():
        print(f"  {name}, one run: {run(*arguments)[0]:.2f} s", flush=True)
    expected = exact_figures(day)
    is_exact = printed_figures(printed["prices"], printed["volumes"]) == expected
    print(f"  {len(expected):,} rows {'are the same as' if is_exact else 'DIFFER from'} the exact arithmetic")
    return settling, reading, is_exact


def doubling(size: int) -> float:
    """Return how many times as long it takes to settle a market of twice this size."""
    with tempfile.TemporaryDirectory() as name:
        folders = {units: Path(name, str(units)) for units in (size, 2 * size)}
        for units, folder in folders.items():
            write_day(folder, units)
        rounds = [[run("settle", folder, "--format", "csv")[0] for folder in folders.values()] for _ in range(ROUNDS)]
    single, double = map(min, zip(*rounds, strict=True))
    return double / single


def main() -> None:
    sizes, results = [int(size) for size in sys.argv[1:]] or SIZES, []
    for size in sizes:
        with tempfile.TemporaryDirectory() as folder:
            results.append(measure(size, Path(folder)))
    (last, reading, _), growth = results[-1], doubling(sizes[-1])
    print(f"Twice as many units take {growth:.2f}× as long")
    targets = {
        f"at most {MOST_TIMES_CSV}× the time of csv": last <= MOST_TIMES_CSV * reading,
        "growth in proportion": growth <= MOST_GROWTH,
        "the exact figures": all(is_exact for _, _, is_exact in results),
    }
    if missed := [target for target, is_met in targets.items() if not is_met]:
        sys.exit(f"Missed {'; '.join(missed)}")


if __name__ == "__main__":
    main()
