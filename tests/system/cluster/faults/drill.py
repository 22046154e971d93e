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
from tests.system.cluster.faults.desk import Desk
from tests.system.cluster.faults.records import Arrival, Records, Stored

_DISPATCHED = 24
_SETTLE_S = 60


async def run(cluster, token, rounds, seed):
    """The sandbox's clock only picks the day. It runs at real speed, as do the leases."""
    records, chance, stop = Records(), random.Random(seed), asyncio.Event()
    link, connector = PlatformFollower(cluster.proxy.url, token), aiohttp.TCPConnector(ssl=cluster.proxy.tls)
    session = aiohttp.ClientSession(connector=connector, headers={"Authorization": f"Bearer {token}"})
    with server.bind(server.LOOPBACK, 0) as listener:
        side = providers.Providers(cluster.proxy.url, server.url_of(listener), link.clock.now, records, chance)
        async with link, session, side.fleet, server.serving(side, listener):
            contracts = await _set_the_scene(link, await side.enlist())
            await _settle(records)
            async with asyncio.TaskGroup() as traffic:
                traffic.create_task(side.work(stop))
                traffic.create_task(Desk(session, cluster, records, chance).work(contracts, stop))
                for faults in rounds:
                    await side.catch_starts()
                    print(f"{link.clock.now():%H:%M:%S} is {time.strftime('%H:%M:%SZ', time.gmtime())}:", end=" ")
                    print(" and ".join(f"{each.kind.split()[0]} {each.target}" for each in faults), flush=True)
                    await asyncio.to_thread(schedule.inflict, cluster, faults)
                stop.set()
            await _settle(records)
            await side.fleet.send_due_confirmations()
            return records, await _read_store(cluster, session, records, contracts)


async def _set_the_scene(link, units):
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
    await set_clock(MORNING[0], 1)
    await register(units[_DISPATCHED:])
    for unit in ready:
        await unit.meter(floor_to(15 * SECOND, link.clock.now()) - 15 * SECOND)
    return [unit.contract.id for unit in ready]


async def _settle(records):
    deadline = time.monotonic() + _SETTLE_S
    while judge.outstanding(records) and time.monotonic() < deadline:  # noqa: ASYNC110
        await asyncio.sleep(0.2)


async def _read_store(cluster, session, records, contracts):
    async def get(path):
        async with session.get(f"{cluster.proxy.url}/api/v1/{path}", raise_for_status=True) as response:
            return await response.json()

    rows = await get(f"extracts/rtm?from={DAY}&to={DAY + timedelta(days=1)}&format=json")
    readings = {(it["contract_id"], datetime.fromisoformat(it["time"]), Decimal(str(it["mw"]))) for it in rows}
    stored = Stored(readings, _declarations(cluster), set(), [], set(), set())
    for contract, day, _ in records.files:
        for version in await get(f"units/{contract}/settlement-files?day={day}"):
            stored.files.add((contract, day, tuple(map(float, version["mw"]))))
    for contract in contracts:
        before = ""
        while page := await get(f"units/{contract}/dispatches?limit=1000{before}"):
            before = f"&before={page[-1]['id']}"
            for dui, order in ((each["dui"], order) for each in page for order in each["instructions"]):
                stored.instructions.append(arrival := Arrival(contract, order["action"], dui))
                if order["delivered"]:
                    stored.delivered.add(arrival)
                if order["outcome"] == "accepted":
                    stored.accepted.add(arrival)
    return stored


def _declarations(cluster):
    """The API shows only those that stand."""
    with psycopg.connect(cluster.environment["ASDP_DATABASE_URL"]) as connection:
        return set(connection.execute("SELECT contract_id, window_start, mw, price FROM declarations"))
