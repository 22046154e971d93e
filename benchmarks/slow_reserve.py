"""`asdp reserve statement` on a made-up month of 100 units, against the time that pyarrow takes to read its files.

Usage: slow_reserve.py [--days DAYS] [--keep FOLDER] [ORDER ...]. slow_reserve_month.py describes the fleet, and each
ORDER of its metering. A month's files take 700 MB. They go in TMPDIR, or else in FOLDER, where a later run reuses them.
The command's time includes starting Python and printing CSV. pyarrow's is that of `read_csv` alone, with its default
options. Both are held to two cores, and each time is the least of three runs. The statement must be the same in every
order. Peak memory is that of all the command's processes together, and is compared with that for a week by time, whose
files are large enough to fill the reader's blocks. It leaves out the command's temporary file.
"""

import argparse
import csv
import os
import subprocess
import sys
import tempfile
import time
from collections import Counter
from contextlib import suppress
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
    if not folder.exists():
        subprocess.run([sys.executable, writer, f"{folder}.part", str(days), "100", order], check=True)
        Path(f"{folder}.part").rename(folder)


def read_with_pyarrow(folder: Path) -> Cost:
    return Cost(*map(float, subprocess.check_output([sys.executable, "-c", _READ_WITH_PYARROW, folder]).split()))


def run_statement(folder: Path, output: Path, output_format: str = "csv", *, watch_memory: bool = False) -> Cost:
    """Watching memory slows the command down, so its wall time then means little."""
    command = [sys.executable, "-m", "asdp", "reserve", "statement", str(folder), "--format", output_format]
    started, kilobytes = time.perf_counter(), 0
    with output.open("wb") as file, subprocess.Popen(command, stdout=file) as process:
        while watch_memory and not os.waitid(os.P_PID, process.pid, os.WEXITED | os.WNOHANG | os.WNOWAIT):
            with suppress(OSError):  # A process has just ended.
                kilobytes = max(kilobytes, kilobytes_in_use(process.pid))
            time.sleep(0.05)
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"{' '.join(command)} failed")
    return Cost(usage.ru_utime + usage.ru_stime, time.perf_counter() - started, max(kilobytes, usage.ru_maxrss) / 1024)


def kilobytes_in_use(pid: int) -> int:
    """Return a process's resident memory, and what its children have that they do not share with it."""
    children = Path(f"/proc/{pid}/task/{pid}/children").read_text().split()
    wanted = {str(pid): "Rss:"} | dict.fromkeys(children, "Private_")
    return sum(
        int(line.split()[1])
        for each, label in wanted.items()
        for line in Path(f"/proc/{each}/smaps_rollup").read_text().splitlines()
        if line.startswith(label)
    )


def summarise(statement: Path) -> tuple[Counter[str], str]:
    """Return how many rows have each verdict, and a hash of every row."""
    with statement.open(newline="") as file:
        verdicts = Counter(row["verdict"] for row in csv.DictReader(file))
    return verdicts, sha256(statement.read_bytes()).hexdigest()


def measure(days: int, order: str, keep: Path | None) -> tuple[list[str], str]:
    """Print the figures for one order. Return the targets that were missed, and a hash of the statement."""
    with tempfile.TemporaryDirectory() as name:
        week, month = (Path(keep or name, each) for each in ("7-by-time", f"{days}-{order}"))
        output = Path(name, "statement")
        write_files(week, 7, "by-time")
        week_megabytes = run_statement(week, output, watch_memory=True).megabytes
        write_files(month, days, order)
        rounds = [(read_with_pyarrow(month), run_statement(month, output)) for _ in range(ROUNDS)]
        floor, ours = (Cost(*map(min, zip(*costs, strict=True))) for costs in zip(*rounds, strict=True))
        megabytes = run_statement(month, output, watch_memory=True).megabytes
        verdicts, digest = summarise(output)
        others = {
            form: run_statement(month, output, form, watch_memory=True)
            for form in ("table", "json")
            if order == ORDERS[0]
        }
    print(f"{days} days, {order}: {', '.join(f'{count:,} {verdict}' for verdict, count in verdicts.most_common())}")
    print(f"  CPU: {ours.cpu:.1f} s against pyarrow's {floor.cpu:.1f} s, or {ours.cpu / floor.cpu:.1f}×")
    print(f"  Wall: {ours.wall:.1f} s against pyarrow's {floor.wall:.2f} s, or {ours.wall / floor.wall:.1f}×")
    print(f"  Load average: {os.getloadavg()[0]:.1f}")
    print(f"  Peak memory: {megabytes:.0f} MB, and {week_megabytes:.0f} MB for a week", flush=True)
    for form, cost in others.items():
        print(f"  --format {form}, one run: {cost.cpu:.1f} s of CPU, {cost.megabytes:.0f} MB")
    targets = {
        f"{MOST_TIMES_PYARROW}× pyarrow's CPU time": ours.cpu <= MOST_TIMES_PYARROW * floor.cpu,
        f"{MOST_TIMES_PYARROW}× pyarrow's wall time": ours.wall <= MOST_TIMES_PYARROW * floor.wall,
        "about a week's memory": megabytes <= MOST_TIMES_A_WEEK * week_megabytes,
        "a verdict for every window": verdicts["paid"] > verdicts["lost"] > verdicts["not judged"] == 0,
    }
    return [f"{target} ({order})" for target, is_met in targets.items() if not is_met], digest


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("orders", nargs="*", default=ORDERS)
    parser.add_argument("--days", type=int, default=30)
    parser.add_argument("--keep", type=Path)
    options = parser.parse_args()
    os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:2])
    results = [measure(options.days, order, options.keep) for order in options.orders]
    missed = [target for targets, _ in results for target in targets]
    missed += ["the same statement in every order"] * (len({digest for _, digest in results}) > 1)
    if missed:
        sys.exit(f"Missed {'; '.join(missed)}")


if __name__ == "__main__":
    main()
