"""Time a day of the Balancing Mechanism in statements, runs and extracts, through the API and the commands.

The market is loaded over HTTP, and its acceptances are written straight into the store. Each figure is CPU time, the
node's and the command's together. A line's limit is the time that Python's `csv` takes to read and write again the
day's `bm_cashflows`. It fails unless the run, the statement and the extracts agree to the penny. `small` on the command
line runs only the small size.
"""

import csv
import io
import random
import sys
import tempfile
import time
from collections.abc import Sequence
from contextlib import closing
from decimal import Decimal
from pathlib import Path

import bm_market
from bm_market import DAY, MINUTE, PERIOD, Unit
from compare import TODAY, Node

from asdp.bm.acceptances import repository
from asdp.bm.acceptances.rules.acceptance import Acceptance, AcceptanceState, Flags, Point
from asdp.core.db import installation
from asdp.core.db.connect import open_database
from asdp.core.settings import Settings

SIZES = ((20, 200), (1500, 20_000))
"""Units, and acceptances."""
RANGE = {"from": str(DAY.date()), "to": str(DAY.date())}
FLAGS = ("--from", DAY.date(), "--to", DAY.date())


def make_acceptances(units: Sequence[Unit], count: int) -> list[Acceptance]:
    chance, made = random.Random(1), []
    for number, minute in enumerate(sorted(chance.choices(range(15, 23 * 60), k=count)), 1):
        unit, issued = chance.choice(units), DAY + minute * MINUTE
        level = unit.levels[(issued - DAY) // PERIOD]
        target, hold = level + round(unit.mw * chance.uniform(-0.3, 0.3)), chance.randint(5, 30)
        shape = ((2, level), (4, target), (4 + hold, target), (6 + hold, level))
        points = [Point(issued + after * MINUTE, mw) for after, mw in shape]
        fixed = {"actor": "benchmark", "flags": Flags(), "state": AcceptanceState.CONFIRMED, "reported": True}
        made.append(Acceptance(unit=unit.name, number=number, time=issued, issued=issued, points=points, **fixed))
    return made


def make_store(folder: Path, units: int, acceptances: int) -> None:
    """Make a store whose day is over, and whose periods have their indicative prices."""
    market = bm_market.make_store(TODAY, folder, units)
    with closing(open_database(Settings.scratch(folder))) as database:
        database.commit(repository.create_acceptances, make_acceptances(market, acceptances))
        installation.resume_at(database, DAY + 52 * PERIOD)
    with TODAY.serving(folder) as node:
        while len(node.call("GET", "/bm/prices", params=RANGE).json()) < 48:
            node.call("POST", "/clock", json={"advance_s": 1})


def add_up(text: str, column: str) -> Decimal:
    return sum((Decimal(row[column] or 0) for row in csv.DictReader(io.StringIO(text))), Decimal(0))


def time_everything(node: Node) -> None:
    times: dict[str, float] = {}

    def call(name: str, method: str, path: str, **query: object) -> str:
        with node.measure() as cost:
            options = {"json": RANGE} if method == "POST" else {"params": RANGE | query}
            reply = node.call(method, path, **options)
        times[name] = cost.cpu_s
        headers.update(reply.headers)
        return reply.text if "format" not in query else ""

    def command(name: str, *arguments: object) -> None:
        with node.measure() as cost:
            own = node.run(*arguments, *FLAGS)[1]
        times[name] = cost.cpu_s + own.cpu_s

    headers: dict[str, str] = {}
    unit = node.call("GET", "/bm/acceptances", params={"limit": 1}).json()[0]["unit"]
    agent = node.call("GET", f"/bm/units/{unit}").json()["agent"]
    call("An agent's statement, first since a start", "GET", "/bm/statement", agent=agent)
    call("An agent's statement", "GET", "/bm/statement", agent=agent, daily=True)
    call("Every agent's statement", "GET", "/bm/statement", daily=True)
    call("A run", "POST", "/runs")
    call("An agent's statement from the run", "GET", "/bm/statement", agent=agent, daily=True, run=1)
    cashflows = call("bm_cashflows, CSV", "GET", "/extracts/bm_cashflows")
    for form in ("json", "parquet"):
        call(f"bm_cashflows, {form}", "GET", "/extracts/bm_cashflows", format=form, run=1)
    call("bm_stack, CSV", "GET", "/extracts/bm_stack", run=1)
    call("bm_cashflows, a first pull", "GET", "/extracts/bm_cashflows", cursor="start")
    call("bm_cashflows, a pull with no change", "GET", "/extracts/bm_cashflows", cursor=headers["extract-cursor"])

    taken = next(row for row in csv.DictReader(io.StringIO(cashflows)) if row["offer_mwh"] != "0")
    metered = {"settlementDate": RANGE["from"], "settlementPeriod": int(taken["settlement_period"]), "quantity": -999}
    node.call("POST", "/bm/inputs/METERED_VOLUMES", json={"rows": [metered | {"nationalGridBmUnit": taken["unit"]}]})
    call("An agent's statement, after an input changes", "GET", "/bm/statement", agent=agent)
    call("bm_changes", "GET", "/extracts/bm_changes")
    command("asdp settle", "settle")
    command("asdp bm statement, an agent's", "bm", "statement", "--agent", agent, "--daily")
    command("asdp bm statement, every agent's", "bm", "statement", "--daily")
    command("asdp extract bm_cashflows", "extract", "bm_cashflows", "--run", "latest")

    began = time.process_time()
    csv.writer(io.StringIO()).writerows(csv.reader(io.StringIO(cashflows)))
    limit = time.process_time() - began
    print(f"{cashflows.count(chr(10)) - 1:,} cashflows, which csv copies in {limit:.3f} s")
    for name, seconds in times.items():
        print(f"  {name:50}{seconds:>8.3f} s{seconds / limit:>8.1f}×")

    charges = node.call("GET", "/extracts/bm_non_delivery", params=RANGE | {"run": 2}).text
    totals = {
        add_up(cashflows, "cashflow_gbp") + add_up(charges, "non_delivery_gbp"),
        node.call("GET", "/runs/2").json(parse_float=Decimal)["total_gbp"],
        node.call("GET", "/bm/statement", params=RANGE).json(parse_float=Decimal)["totals"]["gbp"],
    }
    if len(totals) > 1:
        sys.exit(f"the totals differ: {totals}")


def main() -> None:
    for units, acceptances in SIZES[: 1 if "small" in sys.argv else 2]:
        with tempfile.TemporaryDirectory() as folder:
            make_store(Path(folder), units, acceptances)
            with TODAY.serving(Path(folder)) as node:
                print(f"{units:,} units, {acceptances:,} acceptances: ", end="")
                time_everything(node)


if __name__ == "__main__":
    main()
