"""How long an EDT file takes to judge, against `csv` reading it, and at ten times the size.

`python benchmarks/edt.py [FILE]` takes a file of PN and BOD records that all pass, or makes a day for 156 units. The
larger file repeats it under other units' names. Each figure is the median of some rounds in which the works take turns,
with the garbage collector set as a serving node sets it.
"""

import csv
import io
import json
import random
import sys
import time
from collections.abc import Callable
from datetime import UTC, datetime
from decimal import Decimal
from functools import partial
from itertools import pairwise
from pathlib import Path
from statistics import median

from asdp import app
from asdp.bm.rules.data import BmUnit
from asdp.bm.submissions.formats import edt, edt_files
from asdp.bm.submissions.rules.common import format_edt_time
from asdp.time.span import DAY, HOUR, MINUTE

ROUNDS = 7
AGENT = "BENCH"
Rows = list[list[str]]


def made_up() -> Rows:
    chance, first = random.Random(1), datetime(2022, 1, 1, 5, tzinfo=UTC)
    rows = []
    for unit in range(156):
        head = [AGENT, f"WIND-{unit}"]
        times = [format_edt_time(first + minute * MINUTE) for minute in range(0, 1441, 30 if unit % 5 else 15)]
        rows += [["PN", *head, a, str(mw := chance.randrange(400)), b, str(mw + 1)] for a, b in pairwise(times)]
        for a, b in pairwise(times) if unit % 5 else ():
            mw, bid = str(-chance.randrange(1, 400)), f"{chance.uniform(-200, 0):.2f}"
            rows += [["BOD", *head, a, b, "-1", mw, mw, "15.00", bid], ["BOD", *head, a, b, "1", "0", "0", "9999", "0"]]
    return rows


def file_of(rows: Rows) -> bytes:
    return "\r\n".join([*map(",".join, rows), "<EOF>"]).encode()


def judging(rows: Rows, notified: datetime, *, passes: bool) -> Callable[[], None]:
    content = file_of(rows)
    register = {row[2]: BmUnit(name=row[2], agent=row[1].upper(), cec_mw=Decimal(9999)) for row in rows}

    def work() -> None:
        verdict = edt.validate(content, agent=rows[0][1].upper(), notified=notified, register=register)
        notice = edt_files.format_acc(verdict) if passes else edt_files.format_rej(verdict)
        if not notice or len(verdict.accepted if passes else verdict.rejected) != len(register):
            sys.exit(f"Not every unit was {'accepted' if passes else 'rejected'}: {verdict.findings[:1]}")

    return work


def read_by_csv(content: bytes) -> None:
    for _ in csv.reader(io.StringIO(content.decode(), newline="")):
        pass


def timed(work: Callable[[], None]) -> float:
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


def main(path: str | None = None) -> None:
    lines = Path(path).read_text("utf-8-sig").splitlines() if path else ()
    rows = [[each.strip() for each in row] for row in csv.reader(lines) if row[0][0] not in "*<"] or made_up()
    places = {name: place for place, name in enumerate({row[2]: None for row in rows})}
    tenfold = [[*row[:2], f"{copy}{places[row[2]]:04}", *row[3:]] for copy in range(10) for row in rows]
    first = datetime.fromisoformat(min(row[3] for row in rows) + "Z")
    works = {"csv": partial(read_by_csv, file_of(rows))}
    for size, own in (("", rows), ("_tenfold", tenfold)):
        works[f"good{size}"] = judging(own, first - 19 * HOUR, passes=True)
        works[f"late{size}"] = judging(own, first + 9 * DAY, passes=False)
        works[f"misformatted{size}"] = judging([[*row[:-1], "x"] for row in own], first - 19 * HOUR, passes=False)
        works[f"overlapping{size}"] = judging(own[::2] * 2, first - 19 * HOUR, passes=False)
    app.tune_the_interpreter()
    rounds = [{name: timed(work) for name, work in works.items()} for _ in range(ROUNDS)]

    def ratio(over: str, under: str) -> float:
        return round(median(each[over] / each[under] for each in rounds), 1)

    growth = {name: ratio(f"{name}_tenfold", name) for name in ("good", "late", "misformatted", "overlapping")}
    times = {name: round(1000 * median(each[name] for each in rounds), 1) for name in works}
    figures = {"records": len(rows), "ms": times, "against_csv": ratio("good", "csv"), "at_ten_times_the_size": growth}
    print(json.dumps(figures, indent=2))
    targets = {"within 20× of csv": ratio("good", "csv") <= 20}
    targets |= {f"{name} within 13× at ten times the size": each <= 13 for name, each in growth.items()}
    if missed := [target for target, met in targets.items() if not met]:
        sys.exit("Missed " + "; ".join(missed))


if __name__ == "__main__":
    main(*sys.argv[1:2])
