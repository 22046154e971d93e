"""A fleet reports on the same 15 s tick: `fleet.py [--contracts 25000] [--ticks 10] [sqlite] [postgresql]`.

Each contract has a connection of its own if the node allows that many, which for 25,000 needs a hard limit of 34,000
open files (`ulimit -Hn`). Otherwise contracts share connections, and each reports as soon as the one before it is
answered. The first tick is cold: its time includes opening the connections, the first logins and the first rows.

Meanwhile an operator dispatches and ceases five times a second, and NACKs fall due at every point of the tick for
other contracts, whose last readings are put in the store beforehand. The readings come from a process of their own,
so that sending them does not hold up the one that takes the times. A false NACK needs at least nine ticks to show.
"""

import argparse
import asyncio
import re
import socket
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import closing
from datetime import UTC, datetime
from functools import partial
from pathlib import Path

import aiohttp
import rig
import uvloop
from compare import cpu_s
from raw_http import Peer, answer, connect, field, reading, request

from asdp.core.clock import real_now
from asdp.core.db import installation
from asdp.core.db.connect import open_database
from asdp.core.db.database import Transaction
from asdp.core.jobs.clock_steps import cap
from asdp.core.web import server
from asdp.stor.metering import repository as metering_repository
from asdp.stor.rules.parameters import PARAMETERS
from asdp.stor.rules.realtime import Heartbeat, heartbeat_lost_at
from asdp.time.span import HOUR, floor_to

TICK_S = 15
COMMAND_EVERY_S = 0.197
"""Not a whole part of a tick, so that commands fall at every point of one."""
NACKS_EACH_TICK = 40
SPARE_CONNECTIONS = 100
OPENING_AT_ONCE = 200


class Fleet:
    """The contracts' connections, on as many as the node allows."""

    def __init__(self, port: int, contracts: int) -> None:
        self.connections = min(contracts, server.HttpConnection.limit - SPARE_CONNECTIONS)
        self._port, self._contracts = port, contracts
        self._places: dict[Peer, int] = {}

    async def report(self, tick: float) -> tuple[float, int]:
        """Return how long after the tick the last reply came, and how many were 200."""
        read_at = floor_to(PARAMETERS.reading_interval, datetime.fromtimestamp(tick, UTC))
        load = [reading(each, read_at) for each in range(self._contracts)]
        self._unsent = [load[place :: self.connections] for place in range(self.connections)]
        self._replies, self._all_in = list[bool](), asyncio.Event()
        await asyncio.sleep(tick - time.time())
        for peer in self._places:
            self._send_next(peer)
        if not self._places:
            await asyncio.gather(*map(self._open_and_send, range(OPENING_AT_ONCE)))
        await asyncio.wait_for(self._all_in.wait(), 60)
        return time.time() - tick, sum(self._replies)

    async def _open_and_send(self, first: int) -> None:
        for place in range(first, self.connections, OPENING_AT_ONCE):
            # Each provider has an address, because one address has only about 28,000 ports.
            peer = await connect(self._port, self._heard, f"127.0.1.{1 + place % rig.PROVIDERS}")
            self._places[peer] = place
            self._send_next(peer)

    def _send_next(self, peer: Peer) -> None:
        if unsent := self._unsent[self._places[peer]]:
            peer.transport.write(unsent.pop())

    def _heard(self, peer: Peer, reply: bytes) -> None:
        self._replies.append(reply.startswith(b"HTTP/1.1 200"))
        self._send_next(peer)
        if len(self._replies) == self._contracts:
            self._all_in.set()


def report(port: int, first_tick: float, contracts: int, ticks: int) -> tuple[int, list[tuple[float, int]]]:
    """Return the number of connections, and each tick's result."""

    async def run() -> tuple[int, list[tuple[float, int]]]:
        fleet = Fleet(port, contracts)
        return fleet.connections, [await fleet.report(first_tick + number * TICK_S) for number in range(ticks)]

    return server.run(run())


def fall_silent(tx: Transaction, nack_due: dict[int, float]) -> None:
    """Give these contracts last readings that earn NACKs at these times, on a platform that has long been up."""
    cap(tx, installation.table.c.back_at, tx.now - HOUR)
    heartbeats = {}
    for contract, due in nack_due.items():
        heard_at = datetime.fromtimestamp(due, UTC) - PARAMETERS.heartbeat_limit
        heartbeats[f"C{contract}"] = Heartbeat(heard_at), heartbeat_lost_at(heard_at)
    metering_repository.save_heartbeats(tx, heartbeats)


class ControlRoom:
    """The operator, and the providers' callbacks."""

    def __init__(self, port: int, token: str, nack_due: dict[int, float]) -> None:
        self.commands: list[tuple[float, float]] = []
        """When each was given, and how long it took to reach the provider."""
        self.late: list[float] = []
        self.false_nacks = 0
        self._port, self._token = port, token
        self._awaited: dict[int, asyncio.Future[tuple[float, bytes]]] = {}
        self._nack_due = nack_due

    async def run(self, listener: socket.socket, start: float, end: float) -> None:
        await asyncio.get_running_loop().create_server(lambda: Peer(self._called), sock=listener)
        headers = {"Authorization": f"Bearer {self._token}"}
        async with aiohttp.ClientSession(headers=headers, raise_for_status=True) as api, asyncio.TaskGroup() as tasks:
            for number in range(int((end - start - TICK_S) / COMMAND_EVERY_S / 2)):
                await asyncio.sleep(start + TICK_S + 2 * number * COMMAND_EVERY_S - time.time())
                tasks.create_task(self._dispatch_and_cease(api, number))
            await asyncio.sleep(end - time.time())
        self.late += [time.time() - due for due in self._nack_due.values() if due < end - 2]

    async def _dispatch_and_cease(self, api: aiohttp.ClientSession, contract: int) -> None:
        first = time.time()
        for place, (verb, body) in enumerate((("dispatch", {}), ("cease", {"kind": "manual"}))):
            await asyncio.sleep(first + place * COMMAND_EVERY_S - time.time())
            self._awaited[contract] = asyncio.get_running_loop().create_future()
            given = time.time()
            async with api.post(f"http://127.0.0.1:{self._port}/api/v1/units/C{contract}/{verb}", json=body):
                arrived, message = await asyncio.wait_for(self._awaited[contract], 60)
            self.commands.append((given, arrived - given))
            inner = "".join(f"<{name}>{field(name, message)}</{name}>" for name in ("DUI", "Instruction"))
            await self._send(request("DispatchConfirmation", contract, inner + _ACCEPTED, real_now()))

    async def _send(self, message: bytes) -> None:
        reply = asyncio.get_running_loop().create_future()
        peer = await connect(self._port, lambda _, whole: reply.set_result(whole))
        peer.transport.write(message)
        if not (await reply).startswith(b"HTTP/1.1 200"):
            raise RuntimeError(reply.result())
        peer.transport.close()

    def _called(self, peer: Peer, message: bytes) -> None:
        now, contract = time.time(), int(field("ContractID", message)[1:])
        answer(peer)
        if field("DUI", message):
            self._awaited[contract].set_result((now, message))
        elif contract in self._nack_due and now >= self._nack_due[contract]:
            self.late.append(now - self._nack_due.pop(contract))
        else:
            self.false_nacks += 1


_ACCEPTED = "<ResponseCode>ACCEPTED</ResponseCode>"


def measure(contracts: int, count: int, _: str, new_store: rig.NewStore) -> tuple[dict[str, object], dict[str, bool]]:
    store, silent = new_store(), NACKS_EACH_TICK * count
    with server.listen(server.LOOPBACK, 0) as listener, ProcessPoolExecutor(1) as other:
        token = store.enrol(contracts + silent, server.url_of(listener))
        with store.node() as node:
            start, length = time.time() + 3, count * TICK_S
            nack_due = {contracts + each: start + (length - 3) * each / silent for each in range(silent)}
            with closing(open_database(store.settings)) as database:
                database.commit(fall_silent, nack_due)
            reported = other.submit(report, node.port, start, contracts, count)
            room, used = ControlRoom(node.port, token, nack_due), cpu_s(node.pid)
            uvloop.run(room.run(listener, start, start + length))
            connections, ticks = reported.result()
            used = cpu_s(node.pid) - used
            peak_mb = int(re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{node.pid}/status").read_text())[1]) / 1024
    slowest, commands = max(took for took, _ in ticks), [took for _, took in room.commands]
    busy = [(start + number * TICK_S, start + number * TICK_S + took) for number, (took, _) in enumerate(ticks)]
    amid = [took for given, took in room.commands if any(since <= given < until for since, until in busy)]
    command_p99, timer_p99 = rig.percentile(commands, 0.99), rig.percentile(room.late or [float("inf")], 0.99)
    figures = {
        "contracts": contracts,
        "connections": connections,
        "first_tick_s": round(ticks[0][0], 2),
        "last_reply_s": {"median": round(rig.percentile([it for it, _ in ticks], 0.5), 2), "most": round(slowest, 2)},
        "node_cpu_s_each_tick": round(used / count, 2),
        "false_nacks": room.false_nacks,
        "peak_mb": round(peak_mb),
        "command_ms": _spread(commands),
        "command_amid_a_tick_ms": _spread(amid or [0]),
        "nack_late_ms": _spread(room.late or [0]),
    }
    return figures, {
        "every reading answered 200": all(good == contracts for _, good in ticks),
        "every reply inside 10 s": slowest < 10,
        "no false NACK": not room.false_nacks,
        "under 500 MB": peak_mb < 500,
        "commands' p99 under 250 ms": command_p99 < 0.25,
        "timers' p99 under 1 s": timer_p99 < 1,
    }


def _spread(seconds: list[float]) -> dict[str, int]:
    shares = {"median": 0.5, "p99": 0.99, "most": 1}
    return {"count": len(seconds)} | {name: round(1000 * rig.percentile(seconds, it)) for name, it in shares.items()}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--contracts", type=int, default=25_000)
    parser.add_argument("--ticks", type=int, default=10)
    parser.add_argument("stores", nargs="*")
    given = parser.parse_args()
    rig.run(partial(measure, given.contracts, given.ticks), given.stores)
