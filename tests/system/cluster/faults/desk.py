"""An impatient operator, who dispatches and ceases, and writes down every answer."""

import asyncio
import time
import uuid

from tests.system.cluster.faults.calls import PATIENCE_S
from tests.system.cluster.faults.records import Command

_AT_ONCE = 12
_ANSWER_S = 9


class Desk:
    def __init__(self, caller, records, chance):
        self._caller, self._records, self._chance = caller, records, chance

    async def work(self, contracts, stop):
        """Each DUI that it is given is ceased before this returns."""

        async def keep_up(own):
            while not stop.is_set():
                await asyncio.sleep(self._chance.uniform(0, 2))
                await self._cycle(self._chance.choice(own))

        await asyncio.gather(*(keep_up(contracts[start::_AT_ONCE]) for start in range(_AT_ONCE)))

    async def _cycle(self, contract):
        if self._chance.random() < 0.25:  # Two operators want the same unit, each through a different node.
            rivals = await asyncio.gather(*(self._command(contract, "START", [each]) for each in self._caller.nodes))
        else:
            rivals = [await self._command(contract, "START", self._caller.route())]
        if any(each.duis for each in rivals):
            running = await self._answered(contract)
            kind = self._chance.choice(["normal", "normal", "emergency"]) if running else "manual"
            cease = await self._command(contract, "STOP", self._caller.route(), {"kind": kind, "note": "a drill"})
            if not cease.duis:
                self._records.failures[f"a {kind} cease after {rivals} was refused"] += 1

    async def _answered(self, contract):
        """A START that may have left a node that then died is never sent again, and is left for the operator."""
        deadline = time.monotonic() + _ANSWER_S
        while time.monotonic() < deadline:
            await asyncio.sleep(0.7)
            status, unit = await self._caller.call("GET", f"/api/v1/units/{contract}", within_s=PATIENCE_S)
            if status == 200 and unit["state"] == "running":
                return True
        return False

    async def _command(self, contract, action, first_to, body=None):
        command = Command(contract, action, uuid.uuid4().hex, time.monotonic(), raced=len(first_to) > 1)
        self._records.commands.append(command)

        def note(reply):
            command.duis.append(reply["dui"].removeprefix("E-"))
            command.ended = command.ended or time.monotonic()

        path = f"/api/v1/units/{contract}/{'cease' if body else 'dispatch'}"
        command.tries = await self._caller.command(path, body, command.key, first_to, note)
        return command
