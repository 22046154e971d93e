"""25,000 contracts, each on a connection of its own, all report on the same 15 s tick for five minutes.

That needs a hard limit of 35,000 open files (`ulimit -Hn`). With a lower one, contracts share connections, and each
reports as soon as the one before it is answered. The figures say how many connections there were.

Meanwhile an operator dispatches and ceases five times a second, and other contracts fall silent one after another, so
that NACKs fall due at every point of the tick. The readings come from a process of their own, so that sending them
does not hold up the one that takes the times.
"""

import asyncio
import os
import re
import resource
import socket
import time
from concurrent.futures import ProcessPoolExecutor
from datetime import UTC, datetime
from pathlib import Path

import aiohttp
import rig
import uvloop
from raw_http import Peer, answer, connect, field, reading, request

from asdp.core.clock import real_now
from asdp.core.web import server
from asdp.stor.rules.parameters import PARAMETERS
from asdp.time.span import floor_to

CONTRACTS = int(os.environ.get("CONTRACTS", "25000"))
CONNECTIONS = min(CONTRACTS, resource.getrlimit(resource.RLIMIT_NOFILE)[1] * 3 // 4 - 1000)
TICKS = int(os.environ.get("TICKS", "20"))
TICK_S = 15
COMMAND_EVERY_S = 0.197
"""Not a whole part of a tick, so that commands fall at every point of one."""
SILENCE_S = PARAMETERS.heartbeat_limit.total_seconds()
FALL_SILENT = range(CONTRACTS, CONTRACTS + 500)


def report(port: int, first_tick: float) -> list[tuple[float, int]]:
    """For each tick: how long after it the last reply came, and how many were 200."""

    async def run() -> list[tuple[float, int]]:
        replies, results, all_in = list[bool](), [], asyncio.Event()

        def heard(peer: Peer, reply: bytes) -> None:
            replies.append(reply.startswith(b"HTTP/1.1 200"))
            if unsent[peer]:
                peer.transport.write(unsent[peer].pop())
            elif len(replies) == CONTRACTS:
                all_in.set()

        # Each provider has an address, because one address has only about 28,000 ports.
        peers = [await connect(port, heard, f"127.0.1.{1 + each % rig.PROVIDERS}") for each in range(CONNECTIONS)]
        for tick in (first_tick + number * TICK_S for number in range(TICKS)):
            load = [reading(each, datetime.fromtimestamp(tick, UTC)) for each in range(CONTRACTS)]
            unsent = {peer: load[place::CONNECTIONS] for place, peer in enumerate(peers)}
            await asyncio.sleep(tick - time.time())
            for peer in peers:
                peer.transport.write(unsent[peer].pop())
            await asyncio.wait_for(all_in.wait(), 60)
            results.append((time.time() - tick, sum(replies)))
            replies.clear()
            all_in.clear()
        return results

    return server.run(run())


class ControlRoom:
    """The operator, and the providers' callbacks."""

    def __init__(self, port: int, token: str) -> None:
        self.commands: list[tuple[float, float]] = []
        """When each was given, and how long it took to reach the provider."""
        self.late: list[float] = []
        self.false_nacks = 0
        self._port, self._token = port, token
        self._awaited: dict[int, asyncio.Future[tuple[float, bytes]]] = {}
        self._nack_due: dict[int, float] = {}

    async def run(self, listener: socket.socket, start: float, end: float) -> None:
        await asyncio.get_running_loop().create_server(lambda: Peer(self._called), sock=listener)
        headers = {"Authorization": f"Bearer {self._token}"}
        async with aiohttp.ClientSession(headers=headers, raise_for_status=True) as api, asyncio.TaskGroup() as tasks:
            tasks.create_task(self._fall_silent(start, end))
            for number in range(int((end - start - TICK_S) / COMMAND_EVERY_S / 2)):
                await asyncio.sleep(start + TICK_S + 2 * number * COMMAND_EVERY_S - time.time())
                tasks.create_task(self._dispatch_and_cease(api, number))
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

    async def _fall_silent(self, start: float, end: float) -> None:
        """Each sends a reading at the start, and its last one later. The NACK is timed from just before that left."""
        step = max(end - start - SILENCE_S - 5, 1) / len(FALL_SILENT)
        for number, contract in enumerate(FALL_SILENT):
            if number % 100 == 0:
                for each in FALL_SILENT[number:]:
                    await self._send(reading(each, floor_to(PARAMETERS.reading_interval, real_now())))
            await asyncio.sleep(start + number * step - time.time())
            await self._send(reading(contract, floor_to(PARAMETERS.reading_interval, real_now())))
            self._nack_due[contract] = await self._heard_at(contract) + SILENCE_S

    async def _heard_at(self, contract: int) -> float:
        url, headers = (
            f"http://127.0.0.1:{self._port}/api/v1/units/C{contract}",
            {"Authorization": f"Bearer {self._token}"},
        )
        async with aiohttp.request("GET", url, headers=headers) as response:
            return datetime.fromisoformat((await response.json())["heard_at"]).timestamp()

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


def measure(_: str, new_store: rig.NewStore) -> tuple[dict[str, object], dict[str, bool]]:
    store = new_store()
    with server.listen(server.LOOPBACK, 0) as listener, ProcessPoolExecutor(1) as other:
        token = store.enrol(FALL_SILENT.stop, server.url_of(listener))
        with store.node() as node:
            start = (time.time() + TICK_S) // TICK_S * TICK_S + TICK_S
            reported, room = other.submit(report, node.port, start), ControlRoom(node.port, token)
            uvloop.run(room.run(listener, start, start + TICKS * TICK_S))
            ticks = reported.result()
            peak_mb = int(re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{node.pid}/status").read_text())[1]) / 1024
    slowest, commands = max(took for took, _ in ticks), [took for _, took in room.commands]
    busy = [(start + number * TICK_S, start + number * TICK_S + took) for number, (took, _) in enumerate(ticks)]
    amid = [took for given, took in room.commands if any(since <= given < until for since, until in busy)]
    command_p99, timer_p99 = rig.percentile(commands, 0.99), rig.percentile(room.late or [float("inf")], 0.99)
    figures = {
        "contracts": CONTRACTS,
        "connections": CONNECTIONS,
        "first_tick_s": round(ticks[0][0], 2),
        "last_reply_s": {"median": round(rig.percentile([it for it, _ in ticks], 0.5), 2), "most": round(slowest, 2)},
        "false_nacks": room.false_nacks,
        "peak_mb": round(peak_mb),
        "command_ms": _spread(commands),
        "command_amid_a_tick_ms": _spread(amid or [0]),
        "nack_late_ms": _spread(room.late or [0]),
    }
    return figures, {
        "every reading answered 200": all(good == CONTRACTS for _, good in ticks),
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
    rig.run(measure)
