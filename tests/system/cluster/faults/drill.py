"""One run: set the scene, keep the traffic up through the faults, let it settle, and read the store."""

import asyncio
import random
import time
from datetime import datetime, timedelta
from decimal import Decimal

import aiohttp
import psycopg

from asdp.core.concurrency.tasks import batched
from asdp.core.web import server
from asdp.stor.contracts.schemas import ContractBody
from asdp.time.span import SECOND, floor_to
from asdp.tools.simulator.platform_api import PlatformFollower
from tests.support.xml import CALLBACK_LOGIN, DAY, MORNING, at, z
from tests.system.cluster.faults import judge, providers, schedule
from tests.system.cluster.faults.agents import Agents
from tests.system.cluster.faults.calls import Caller
from tests.system.cluster.faults.clerk import Clerk
from tests.system.cluster.faults.desk import Desk
from tests.system.cluster.faults.records import Arrival, Records, Stored

_DISPATCHED = 24
_SETTLE_S = 60


async def run(cluster, token, rounds, seed):
    """The sandbox's clock only picks the day. It runs at real speed, as do the leases."""
    records, chance, stop = Records(), random.Random(seed), asyncio.Event()
    link, connector = PlatformFollower(cluster.proxy.url, token), aiohttp.TCPConnector(ssl=cluster.proxy.tls)
    session = aiohttp.ClientSession(connector=connector, headers={"Authorization": f"Bearer {token}"})
    caller = Caller(session, cluster, records, chance)
    with server.bind(server.LOOPBACK, 0) as listener:
        side = providers.Providers(cluster.proxy.url, server.url_of(listener), link.clock.now, records, chance)
        async with link, session, side.fleet, server.serving(side, listener):
            units = await side.enlist()
            agents = Agents(caller, link.clock.now, records, chance)
            clerk = Clerk(caller, [unit.contract for unit in units], records, chance)
            contracts = await _set_the_scene(link, units, agents, clerk)
            await _settle(records)
            async with asyncio.TaskGroup() as traffic:
                for users in (side, agents, clerk):
                    traffic.create_task(users.work(stop))
                traffic.create_task(Desk(caller, records, chance).work(contracts, stop))
                await _inflict_all(cluster, rounds, side, caller, link.clock)
                stop.set()
                caller.announce_fault()  # It ends every pause.
            await _settle(records)
            await side.fleet.send_due_confirmations()
            with psycopg.connect(cluster.environment["ASDP_DATABASE_URL"], autocommit=True) as connection:
                stored = await _read_stor(caller, connection, records, contracts)
                await clerk.read_store(stored)
                deadline = time.monotonic() + _SETTLE_S
                await agents.read_store(stored, connection)
                while judge.unfinished(stored) and time.monotonic() < deadline:
                    await asyncio.sleep(1)
                    await agents.read_store(stored, connection)
            return records, stored


async def _inflict_all(cluster, rounds, side, caller, clock):
    """Inflict each round of faults at the worst moment, and print how far the drill has got."""
    began, done, total = time.monotonic(), 0, sum(map(len, rounds))
    for faults in rounds:
        await side.catch_starts()
        caller.announce_fault()
        names = " and ".join(f"{each.kind.split()[0]} {each.target}" for each in faults)
        struck = f"{clock.now():%H:%M:%S} is {time.strftime('%H:%M:%SZ', time.gmtime())}"
        await asyncio.to_thread(schedule.inflict, cluster, faults)
        done += len(faults)
        each_s = (time.monotonic() - began) / done
        pace = f"{each_s:.1f} s each, {each_s * (total - done) / 60:.0f} min to go"
        print(f"{done:,} of {total:,} faults ({pace}). {struck}: {names}", flush=True)


async def _set_the_scene(link, units, agents, clerk):
    """Gives the contracts that can be dispatched, from now until 13:00."""

    async def set_clock(moment, speed):
        await link.call("POST", "clock", body={"set": z(moment), "speed": speed}, timeout_s=120)
        await link.follow()

    async def register(some):
        bodies = {unit.contract.id: ContractBody.from_contract(unit.contract).model_dump(mode="json") for unit in some}
        for batch in batched(bodies, 8):
            await asyncio.gather(*(link.call("PUT", "contracts", each, body=bodies[each]) for each in batch))

    await set_clock(at("04:25"), 0)
    callback = {"callback_username": CALLBACK_LOGIN[0], "callback_password": CALLBACK_LOGIN[1]}
    for name in providers.NAMES:
        await link.call("PUT", "providers", name, body={"password": providers.PASSWORD, **callback})
    await register(ready := units[:_DISPATCHED])
    await asyncio.gather(*(unit.client.declare(unit.contract.id, [MORNING], mw=10, price=100) for unit in ready))
    await agents.register()
    await set_clock(MORNING[0], 1)
    await register(units[_DISPATCHED:])
    await clerk.prepare()
    for unit in ready:
        await unit.meter(floor_to(15 * SECOND, link.clock.now()) - 15 * SECOND)
    return [unit.contract.id for unit in ready]


async def _settle(records):
    deadline = time.monotonic() + _SETTLE_S
    while judge.outstanding(records) and time.monotonic() < deadline:  # noqa: ASYNC110
        await asyncio.sleep(0.2)


async def _read_stor(caller, connection, records, contracts):
    async def get(path):
        return await caller.insist("GET", f"/api/v1/{path}")

    rows = await get(f"extracts/rtm?from={DAY}&to={DAY + timedelta(days=1)}&format=json")
    readings = {(it["contract_id"], datetime.fromisoformat(it["time"]), Decimal(str(it["mw"]))) for it in rows}
    # The API shows only the declarations that stand.
    declarations = set(connection.execute("SELECT contract_id, window_start, mw, price FROM declarations"))
    stored = Stored(readings, declarations, set(), [], set(), set())
    for contract, day, _ in records.files:
        for version in await get(f"units/{contract}/settlement-files?day={day}"):
            stored.files.add((contract, day, tuple(map(float, version["mw"]))))
    for contract in contracts:
        dispatches = await caller.list_all(f"/api/v1/units/{contract}/dispatches")
        for dui, order in ((each["dui"], order) for each in dispatches for order in each["instructions"]):
            stored.instructions.append(arrival := Arrival(contract, order["action"], dui))
            if order["delivered"]:
                stored.delivered.add(arrival)
            if order["outcome"] == "accepted":
                stored.accepted.add(arrival)
    return stored
