"""A platform and a simulated fleet in one process, with HTTP between them."""

import asyncio
import secrets
import socket
from collections import defaultdict
from collections.abc import AsyncIterator, Iterable
from contextlib import asynccontextmanager
from dataclasses import dataclass
from functools import partial

from asdp import app
from asdp.core import server
from asdp.core.database import Database
from asdp.core.login import Login
from asdp.core.parts import Parts
from asdp.core.settings import Settings
from asdp.core.vault import Vault
from asdp.simulation.fleet import Fleet
from asdp.simulation.simulated import Offer, World
from asdp.stor import registration
from asdp.stor.rules.contract import Contract
from asdp.stor.store import seasons

ACTOR = "sandbox"


@dataclass(frozen=True)
class Stage:
    parts: Parts
    fleet: Fleet
    url: str

    @property
    def database(self) -> Database:
        return self.parts.database

    async def enlist(self, units: Iterable[tuple[Contract, Offer]]) -> None:
        """Register the contracts and their providers, with new random passwords, and simulate them."""
        by_provider = defaultdict(list)
        for contract, offer in units:
            by_provider[contract.provider].append((contract, offer))
        for name, own in by_provider.items():
            login, callback = Login(name, secrets.token_urlsafe()), Login("asdp", secrets.token_urlsafe())
            simulated = [await self.fleet.add(contract, offer, login, callback) for contract, offer in own]
            await asyncio.to_thread(self._register, login, callback, [unit.contract for unit in simulated])

    def _register(self, login: Login, callback: Login, contracts: Iterable[Contract]) -> None:
        credentials = registration.Credentials.protect(self.parts.vault, login=login, callback=callback)
        with self.database.write() as tx:
            registration.put_provider(tx, login.username, credentials, actor=ACTOR)
            for contract in contracts:
                registration.put_contract(tx, contract, actor=ACTOR)


@asynccontextmanager
async def staged(
    database: Database, vault: Vault, settings: Settings, listener: socket.socket, *, timetable: bool
) -> AsyncIterator[Stage]:
    url, calendar = server.url_of(listener), partial(database.query, seasons.calendar)
    world = World(url=url, now=database.clock.now, calendar=calendar, wsdl_dir=settings.wsdl_dir)
    with server.listen(server.LOOPBACK, 0) as callbacks:
        async with (
            Fleet(server.url_of(callbacks), world) as fleet,
            server.serving(fleet, callbacks),
            app.running(database, vault, settings, listener, timetable=timetable, drills=fleet) as parts,
        ):
            yield Stage(parts, fleet, url)
