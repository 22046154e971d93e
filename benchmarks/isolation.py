"""Each heavy job runs in turn, while an operator gives emergency ceases about twelve times a second.

A cease is timed from its request until its STOP has reached the provider's socket. It fails unless the 99th percentile
during every job is within ten times the one at rest. A job is repeated until the ceases run out, apart from the day-end
report, which can be made only once. `SCALE=0.1` makes everything smaller, and `JOBS=run,backup` chooses jobs.
"""

import asyncio
import os
import random
import socket
import sys
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from datetime import datetime, timedelta
from itertools import count
from typing import NamedTuple
from urllib.parse import urlsplit

import aiohttp
import bm_market
import compare
import month
import requests
import rig
from raw_http import Peer, answer, field, rate, reading, request

from asdp.core.auth import users
from asdp.core.auth.permissions import Role
from asdp.core.db.connect import open_database
from asdp.core.web import server

SCALE = float(os.environ.get("SCALE", "1"))
CEASES = max(round(200 * SCALE), 60)
SETTLED_CONTRACTS, AWARDED_CONTRACTS, BM_UNITS = (round(size * SCALE) for size in (500, 2000, 1500))
AWARDED_DAYS = 60
LIMIT = 10
DATES = {"from": str(month.FIRST), "to": str(month.LAST)}
FIRST_UNIT = 10_000
"""The number of the first unit that is ceased. The month's contracts have lower ones."""


class HeavyJob(NamedTuple):
    run: Callable[[], object]
    repeats: bool = True


class ControlRoom:
    """The operator, and the providers' callbacks."""

    def __init__(self, node: compare.Node, units: range, now: datetime) -> None:
        self._node, self._units, self._now = node, units, now
        self._running = list(units)
        self._awaited: dict[int, asyncio.Future[tuple[float, str]]] = {}

    async def time_ceases(self, listener: socket.socket, jobs: Mapping[str, HeavyJob]) -> dict[str, list[float]]:
        headers = {"Authorization": f"Bearer {self._node.token}"}
        async with (
            await asyncio.get_running_loop().create_server(lambda: Peer(self._called), sock=listener.dup()),
            aiohttp.ClientSession(self._node.url, headers=headers, raise_for_status=True) as self._api,
        ):
            await self._dispatch_all()
            return {name: await self._cease_during(job) for name, job in jobs.items()}

    async def _dispatch_all(self) -> None:
        port = urlsplit(self._node.url).port
        await rate(port, [reading(unit, self._now) for unit in self._units])
        confirmations = []
        for unit in self._units:
            _, dui = await self._command(unit, "dispatch", {})
            inner = f"<DUI>{dui}</DUI><Instruction>START</Instruction><ResponseCode>ACCEPTED</ResponseCode>"
            confirmations.append(request("DispatchConfirmation", unit, inner, self._now))
        await rate(port, confirmations)

    async def _cease_during(self, job: HeavyJob) -> list[float]:
        enough, chance, ceases = threading.Event(), random.Random(1), []

        def repeat() -> None:
            job.run()
            while job.repeats and not enough.is_set():
                job.run()

        working = asyncio.create_task(asyncio.to_thread(repeat))
        while len(ceases) < CEASES and not working.done():
            ceases.append(asyncio.create_task(self._command(self._running.pop(), "cease", {"kind": "emergency"})))
            await asyncio.sleep(chance.uniform(0.04, 0.12))
        enough.set()
        await working
        return [took for took, _ in await asyncio.gather(*ceases)]

    async def _command(self, unit: int, verb: str, body: object) -> tuple[float, str]:
        """Return how long an instruction took to reach the provider, and its DUI."""
        self._awaited[unit] = asyncio.get_running_loop().create_future()
        given = time.perf_counter()
        async with self._api.post(f"/api/v1/units/C{unit}/{verb}", json=body):
            arrived, dui = await asyncio.wait_for(self._awaited[unit], 120)
        return arrived - given, dui

    def _called(self, peer: Peer, message: bytes) -> None:
        arrived, awaited = time.perf_counter(), self._awaited.get(int(field("ContractID", message)[1:]))
        answer(peer)
        if (dui := field("DUI", message)) and awaited and not awaited.done():
            awaited.set_result((arrived, dui))


def awards_file(price: int) -> bytes:
    days = [month.NOW.date() + timedelta(days=2 + number) for number in range(AWARDED_DAYS)]
    heading = "Service Delivery From,Service Delivery To,Unit ID,BM/NBM,Contracted MW,Market Clearing Price,Status\n"
    rows = (
        f"{day:%d/%m/%Y} 04:00,{day + timedelta(days=1):%d/%m/%Y} 04:00,C{FIRST_UNIT + unit},NBM,10,{price},Accepted\n"
        for day in days
        for unit in range(AWARDED_CONTRACTS)
    )
    return (heading + "".join(rows)).encode()


def sign_in_as_provider(node: compare.Node, store: rig.Store) -> dict[str, str]:
    """Make a console user for the month's provider, and return its cookies."""
    hashed = users.validate_and_hash(password := bm_market.PASSWORD)
    with closing(open_database(store.settings)) as database:
        database.commit(users.create, "reader", Role.PROVIDER, hashed, party=rig.provider_of(0), actor="bench")
    with requests.Session() as browser:
        token = browser.get(f"{node.url}/console/sign-in").text.partition('name="csrf_token" value="')[2].split('"')[0]
        browser.post(f"{node.url}/console/sign-in", {"name": "reader", "password": password, "csrf_token": token})
        return browser.cookies.get_dict()


def stor_jobs(node: compare.Node, store: rig.Store) -> dict[str, HeavyJob]:
    files, turns, cookies = [awards_file(price) for price in (4, 5)], count(), sign_in_as_provider(node, store)

    def import_awards(**query: bool) -> None:
        node.call("POST", "/imports/awards", params=query, data=files[next(turns) % 2])

    def statement(_: int) -> None:
        address = f"{node.url}/console/settlement?month={month.FIRST.date:%Y-%m}"
        if requests.get(address, cookies=cookies, allow_redirects=False).status_code != 200:
            sys.exit("the statement was not shown")

    def six_statements() -> None:
        with ThreadPoolExecutor(6) as pool:
            list(pool.map(statement, range(6)))

    def with_nothing_kept(run: Callable[[], object]) -> HeavyJob:
        return HeavyJob(lambda: (month.drop_kept_days(node), run()))

    month.wait_for_kept_days(node)
    return {
        "dry_run": HeavyJob(lambda: import_awards(dry_run=True)),
        "import": HeavyJob(import_awards),
        "statements": with_nothing_kept(six_statements),
        "extract": with_nothing_kept(lambda: node.call("GET", "/extracts/payments", params=DATES)),
        "run": with_nothing_kept(lambda: node.run("settle", "--from", DATES["from"], "--to", DATES["to"])),
        "backup": HeavyJob(lambda: node.run("backup", store.folder / f"{next(turns)}.backup")),
    }


def edt_jobs(node: compare.Node, units: list[bm_market.Unit]) -> dict[str, HeavyJob]:
    own, turns = units[: bm_market.UNITS_PER_AGENT], count()
    files = [bm_market.edt_file(own, first_period=4, seed=seed) for seed in (2, 3)]
    return {"edt_file": HeavyJob(lambda: bm_market.submit(node, own[0].agent, files[next(turns) % 2]))}


def insights_jobs(node: compare.Node) -> dict[str, HeavyJob]:
    """Two callers of the Insights API each stream the day's bid-offer data, one as JSON and one as CSV."""
    address = f"{node.url}/bmrs/api/v1/datasets/BOD?from={bm_market.DAY:%F}&to={bm_market.DAY:%F}T23:59Z&format="
    callers = {"json": {}, "csv": {"Authorization": f"Bearer {node.token}"}}

    def stream(form: str) -> None:
        with requests.get(address + form, headers=callers[form], stream=True) as reply:
            if not reply.ok or sum(map(len, reply.iter_content(1 << 16))) < 1000:
                sys.exit(f"the Insights API gave {reply.status_code}, or no rows")

    def both() -> None:
        with ThreadPoolExecutor(2) as pool:
            list(pool.map(stream, callers))

    return {"insights": HeavyJob(both)}


def is_wanted(*names: str) -> bool:
    return "JOBS" not in os.environ or not set(names).isdisjoint(os.environ["JOBS"].split(","))


@contextmanager
def serving(store: rig.Store) -> Iterator[compare.Node]:
    with compare.TODAY.serving(store.folder, variables=store.variables) as node:
        yield node


def time_ceases(
    store: rig.Store, units: range, now: datetime, jobs: Callable[[compare.Node], Mapping[str, HeavyJob]]
) -> dict[str, list[float]]:
    """Add these units to a store whose clock stands at `now`, dispatch them, and cease them during each job."""
    with server.listen(server.LOOPBACK, 0) as listener:
        store.enrol(len(units), server.url_of(listener), first=units.start, sandbox_time=now)
        with serving(store) as node:
            node.call("POST", "/clock", json={"advance_s": 0})  # The timers catch up first.
            wanted = {name: job for name, job in jobs(node).items() if name == "at_rest" or is_wanted(name)}
            return server.run(ControlRoom(node, units, now).time_ceases(listener, wanted))


def during_stor_jobs(store: rig.Store) -> dict[str, list[float]]:
    month.build(store.settings, SETTLED_CONTRACTS)
    units, at_rest = range(FIRST_UNIT, FIRST_UNIT + max(7 * CEASES, AWARDED_CONTRACTS)), HeavyJob(lambda: time.sleep(1))
    return time_ceases(store, units, month.NOW, lambda node: {"at_rest": at_rest} | stor_jobs(node, store))


def during_bm_jobs(store: rig.Store) -> dict[str, list[float]]:
    bm_market.UNITS_PER_AGENT = BM_UNITS // 3
    with serving(store) as node:
        units = bm_market.load(node, BM_UNITS)
    times = time_ceases(store, range(CEASES), bm_market.NOW, lambda node: edt_jobs(node, units))
    if is_wanted("insights", "day_end"):
        due = bm_market.DAY + timedelta(days=1, minutes=5)
        with serving(store) as node:
            bm_market.set_clock(node, just_before := due - timedelta(seconds=15))
        times |= time_ceases(
            store,
            range(CEASES, 3 * CEASES),
            just_before,
            lambda node: (
                insights_jobs(node) | {"day_end": HeavyJob(lambda: bm_market.set_clock(node, due), repeats=False)}
            ),
        )
    return times


def measure(_: str, new_store: rig.NewStore) -> tuple[dict[str, object], dict[str, bool]]:
    times = during_stor_jobs(new_store())
    if is_wanted("edt_file", "insights", "day_end"):
        times |= during_bm_jobs(new_store())
    p99 = {name: rig.percentile(taken, 0.99) for name, taken in times.items()}
    figures = {
        name: f"{len(taken)} ceases: median {1000 * rig.percentile(taken, 0.5):.0f} ms, "
        f"p99 {1000 * p99[name]:.0f} ms, {p99[name] / p99['at_rest']:.1f} times that at rest"
        for name, taken in times.items()
    }
    return figures, {f"{name} within {LIMIT} times": taken <= LIMIT * p99["at_rest"] for name, taken in p99.items()}


if __name__ == "__main__":
    sys.setswitchinterval(0.0001)  # The jobs' threads must not delay the one that takes the times.
    rig.run(measure)
