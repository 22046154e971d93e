"""`asdp reserve statement` on a made-up month of 100 units, against the time that pyarrow takes to read its files.

Usage: slow_reserve.py [DAYS [ORDER ...]]. slow_reserve_month.py describes the fleet, and each ORDER of its metering.
The files go in TMPDIR, and a month's take 700 MB. The command's time includes starting Python and printing CSV.
pyarrow's is that of `read_csv` alone, with its default options, and so on every core. Each is the least of three runs.
Peak memory is compared with that for a week by time, whose files are large enough to fill the reader's blocks.
The statement must be the same in every order.
"""

import csv
import os
import subprocess
import sys
import tempfile
from collections import Counter
from hashlib import sha256
from pathlib import Path
from typing import NamedTuple

ROUNDS = 3
ORDERS = ("by-time", "by-unit", "shuffled")
MOST_TIMES_PYARROW = 5
MOST_TIMES_A_WEEK = 1.15

# Everything large is done in another process, since a child's peak memory starts from its parent's.
_READ_WITH_PYARROW = """
import pathlib, sys, time, pyarrow.csv
cpu, wall = time.process_time(), time.perf_counter()
for path in pathlib.Path(sys.argv[1]).iterdir():
    pyarrow.csv.read_csv(path)
print(time.process_time() - cpu, time.perf_counter() - wall)
"""


class Cost(NamedTuple):
    cpu: float
    wall: float
    megabytes: float = 0


def write_files(folder: Path, days: int, order: str) -> None:
    writer = Path(__file__).with_name("slow_reserve_month.py")
    subprocess.run([sys.executable, writer, folder, str(days), "100", order], check=True)


def read_with_pyarrow(folder: Path) -> Cost:
    return Cost(*map(float, subprocess.check_output([sys.executable, "-c", _READ_WITH_PYARROW, folder]).split()))


def run_statement(folder: Path, output: Path, output_format: str = "csv") -> Cost:
    command = [sys.executable, "-m", "asdp", "reserve", "statement", str(folder), "--format", output_format]
    started = os.times().elapsed
    with output.open("wb") as file, subprocess.Popen(command, stdout=file) as process:
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"{' '.join(command)} failed")
    return Cost(usage.ru_utime + usage.ru_stime, os.times().elapsed - started, usage.ru_maxrss / 1024)


def summarise(statement: Path) -> tuple[Counter[str], str]:
    """Return how many rows have each verdict, and a hash of every row."""
    with statement.open(newline="") as file:
        verdicts = Counter(row["verdict"] for row in csv.DictReader(file))
    return verdicts, sha256(statement.read_bytes()).hexdigest()


def measure(days: int, order: str) -> tuple[list[str], str]:
    """Print the figures for one order. Return the targets that were missed, and a hash of the statement."""
    with tempfile.TemporaryDirectory() as name:
        week, month, output = (Path(name, each) for each in ("week", "month", "statement"))
        write_files(week, 7, "by-time")
        week_megabytes = run_statement(week, output).megabytes
        write_files(month, days, order)
        rounds = [(read_with_pyarrow(month), run_statement(month, output)) for _ in range(ROUNDS)]
        floor, ours = (Cost(*map(min, zip(*costs, strict=True))) for costs in zip(*rounds, strict=True))
        verdicts, digest = summarise(output)
        others = {form: run_statement(month, output, form) for form in ("table", "json") if order == ORDERS[0]}
    print(f"{days} days, {order}: {', '.join(f'{count:,} {verdict}' for verdict, count in verdicts.most_common())}")
    print(f"  CPU: {ours.cpu:.1f} s against pyarrow's {floor.cpu:.1f} s, or {ours.cpu / floor.cpu:.1f}×")
    print(f"  Wall: {ours.wall:.1f} s against pyarrow's {floor.wall:.1f} s, or {ours.wall / floor.wall:.1f}×")
    print(f"  Peak memory: {ours.megabytes:.0f} MB, and {week_megabytes:.0f} MB for a week", flush=True)
    for form, cost in others.items():
        print(f"  --format {form}, one run: {cost.cpu:.1f} s of CPU, {cost.megabytes:.0f} MB")
    targets = {
        f"{MOST_TIMES_PYARROW}× pyarrow's CPU time": ours.cpu <= MOST_TIMES_PYARROW * floor.cpu,
        "about a week's memory": ours.megabytes <= MOST_TIMES_A_WEEK * week_megabytes,
        "a verdict for every window": verdicts["paid"] > verdicts["lost"] > verdicts["not judged"] == 0,
    }
    return [f"{target} ({order})" for target, is_met in targets.items() if not is_met], digest


def main() -> None:
    days, orders = int(sys.argv[1]) if sys.argv[1:] else 30, sys.argv[2:] or ORDERS
    results = [measure(days, order) for order in orders]
    missed = [target for targets, _ in results for target in targets]
    missed += ["the same statement in every order"] * (len({digest for _, digest in results}) > 1)
    if missed:
        sys.exit(f"Missed {'; '.join(missed)}")


if __name__ == "__main__":
    main()
