"""An impatient operator, who dispatches and ceases, and writes down every answer."""

import asyncio
import time
import uuid

import aiohttp

from tests.system.cluster.faults.records import Command

_AT_ONCE = 12
_PATIENCE_S = 1.5
_ANSWER_S = 9
_GIVE_UP_S = 90


class Desk:
    def __init__(self, session, cluster, records, chance):
        self._session, self._records, self._chance = session, records, chance
        self._proxy, self._nodes = cluster.proxy.url, [node.url for node in cluster.nodes]

    async def work(self, contracts, stop):
        """Each DUI that it is given is ceased before this returns."""

        async def keep_up(own):
            while not stop.is_set():
                await asyncio.sleep(self._chance.uniform(0, 2))
                await self._cycle(self._chance.choice(own))

        await asyncio.gather(*(keep_up(contracts[start::_AT_ONCE]) for start in range(_AT_ONCE)))

    async def _cycle(self, contract):
        if self._chance.random() < 0.25:  # Two operators want the same unit, each through a different node.
            rivals = await asyncio.gather(*(self._command(contract, "START", [each]) for each in self._nodes))
        else:
            rivals = [await self._command(contract, "START", self._route())]
        if any(each.duis for each in rivals):
            running = await self._answered(contract)
            kind = self._chance.choice(["normal", "normal", "emergency"]) if running else "manual"
            cease = await self._command(contract, "STOP", self._route(), {"kind": kind, "note": "a drill"})
            if not cease.duis:
                self._records.failures[f"a {kind} cease after {rivals} was refused"] += 1

    def _route(self):
        return self._nodes if self._chance.random() < 0.3 else [self._proxy]

    async def _answered(self, contract):
        """A START that may have left a node that then died is never sent again, and is left for the operator."""
        deadline = time.monotonic() + _ANSWER_S
        while time.monotonic() < deadline:
            await asyncio.sleep(0.7)
            status, unit = await self._call("GET", f"{self._proxy}/api/v1/units/{contract}", within_s=_PATIENCE_S)
            if status == 200 and unit["state"] == "running":
                return True
        return False

    async def _command(self, contract, action, first_to, body=None):
        """A slow try is followed by another, and still heard out: it may yet be the one that is taken."""
        command = Command(contract, action, uuid.uuid4().hex, time.monotonic(), raced=len(first_to) > 1)
        self._records.commands.append(command)
        path, settled = f"/api/v1/units/{contract}/{'cease' if body else 'dispatch'}", False

        async def attempt(url):
            nonlocal settled
            command.tries += 1
            status, reply = await self._call("POST", url + path, json=body, headers={"Idempotency-Key": command.key})
            if status == 202:
                command.duis.append(reply["dui"].removeprefix("E-"))
                command.ended = command.ended or time.monotonic()
            settled |= status in (202, 409)

        async with asyncio.TaskGroup() as tries:
            while not settled:
                assert time.monotonic() - command.began < _GIVE_UP_S, f"{command} was never answered"
                urls = [self._proxy] if command.tries else first_to
                await asyncio.wait([tries.create_task(attempt(url)) for url in urls], timeout=_PATIENCE_S)
                await asyncio.sleep(0 if settled else 0.25)
        return command

    async def _call(self, method, url, within_s=_GIVE_UP_S, **options):
        try:
            async with asyncio.timeout(within_s), self._session.request(method, url, **options) as response:
                status, reply = response.status, await response.json() if response.status < 500 else None
        except (aiohttp.ClientError, TimeoutError):
            status, reply = 0, None
        if status not in (200, 202, 409):
            self._records.failures[status] += 1
        return status, reply
