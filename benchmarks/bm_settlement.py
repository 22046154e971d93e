"""A whole market's periods are settled again and again, while an operator dispatches and ceases STOR units.

Every BM unit has an acceptance, and each change of the market price has its periods worked out afresh. It fails unless
the 99th percentile of each command is within ten times the one at rest. `SCALE=0.1` makes everything smaller.
"""

import asyncio
import random
import socket
import sys
import threading
import time
from datetime import timedelta
from itertools import count
from urllib.parse import urlsplit

import aiohttp
import bm_market
import compare
import isolation
import rig
from isolation import BM_UNITS, CEASES, LIMIT
from raw_http import Peer, rate, reading, request

from asdp.core.web import server

NOW = bm_market.DAY + timedelta(minutes=75)
"""The day's first two periods have just been settled."""
PERIODS = (1, 2)


class Resettling:
    """Changes the market price of each period, and waits for the new versions."""

    def __init__(self, node: compare.Node) -> None:
        self._node, self._prices = node, count(50)

    def __call__(self) -> None:
        price = next(self._prices)
        row = {"settlementDate": f"{NOW:%Y-%m-%d}", "dataProvider": "APXMIDP", "price": price, "volume": 1}
        self._node.call("POST", "/bm/inputs/MID", json={"rows": [row | {"settlementPeriod": it} for it in PERIODS]})
        while any(each["price"]["market_price"] != price for each in self._node.call("GET", "/bm/prices").json()):
            self._node.call("POST", "/clock", json={"advance_s": 0})


class ControlRoom(isolation.ControlRoom):
    async def time_commands(self, listener: socket.socket, resettle: Resettling) -> dict[str, list[float]]:
        """Dispatch half of the units at rest and half during settlement, and cease each soon afterwards."""
        headers, half = {"Authorization": f"Bearer {self._node.token}"}, len(self._units) // 2
        async with (
            await asyncio.get_running_loop().create_server(lambda: Peer(self._called), sock=listener.dup()),
            aiohttp.ClientSession(self._node.url, headers=headers, raise_for_status=True) as self._api,
        ):
            await rate(urlsplit(self._node.url).port, [reading(unit, self._now) for unit in self._units])
            times = await self._dispatch_and_cease(self._units[:half], "at rest")
            enough = threading.Event()

            def repeat() -> None:
                while not enough.is_set():
                    resettle()

            working = asyncio.get_running_loop().run_in_executor(None, repeat)
            times |= await self._dispatch_and_cease(self._units[half:], "while settling")
            enough.set()
            await working
            return times

    async def _dispatch_and_cease(self, units: range, when: str) -> dict[str, list[float]]:
        chance, dispatches, ceases = random.Random(1), [], []
        for unit in units:
            took, dui = await self._command(unit, "dispatch", {})
            dispatches.append(took)
            inner = f"<DUI>{dui}</DUI><Instruction>START</Instruction><ResponseCode>ACCEPTED</ResponseCode>"
            await rate(urlsplit(self._node.url).port, [request("DispatchConfirmation", unit, inner, self._now)])
            await asyncio.sleep(chance.uniform(0.04, 0.12))
            ceases.append((await self._command(unit, "cease", {"kind": "emergency"}))[0])
            await asyncio.sleep(chance.uniform(0.04, 0.12))
        return {f"dispatch {when}": dispatches, f"cease {when}": ceases}


def measure(_: str, new_store: rig.NewStore) -> tuple[dict[str, object], dict[str, bool]]:
    store, units = new_store(), range(2 * CEASES)
    with isolation.serving(store) as node:
        bm_market.load(node, BM_UNITS, live=True)
        bm_market.set_clock(node, NOW)
    with server.listen(server.LOOPBACK, 0) as listener:
        store.enrol(len(units), server.url_of(listener), sandbox_time=NOW)
        with isolation.serving(store) as node:
            (resettle := Resettling(node))()
            began = time.perf_counter()
            resettle()
            each_s = (time.perf_counter() - began) / len(PERIODS)
            stack = node.call("GET", f"/bm/prices/{NOW:%Y-%m-%d}/1").json()["details"]
            times = server.run(ControlRoom(node, units, NOW).time_commands(listener, resettle))
    p99 = {name: rig.percentile(taken, 0.99) for name, taken in times.items()}
    figures: dict[str, object] = {
        name: f"{len(taken)}: median {1000 * rig.percentile(taken, 0.5):.0f} ms, p99 {1000 * p99[name]:.0f} ms"
        for name, taken in times.items()
    }
    figures["a new version"] = f"{each_s:.2f} s for a period of {len(stack['buys']) + len(stack['sells']):,} actions"
    return figures, {
        f"a {verb} within {LIMIT} times": p99[f"{verb} while settling"] <= LIMIT * p99[f"{verb} at rest"]
        for verb in ("dispatch", "cease")
    }


if __name__ == "__main__":
    sys.setswitchinterval(0.0001)  # The thread that waits for settlement must not delay the one that takes the times.
    rig.run(measure)
