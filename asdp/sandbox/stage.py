"""A platform and a simulated fleet in one process, with HTTP between them."""

import asyncio
import secrets
import socket
from collections import defaultdict
from collections.abc import AsyncIterator, Callable, Iterable
from contextlib import asynccontextmanager
from dataclasses import dataclass, replace
from decimal import Decimal

import aiohttp

from asdp import app
from asdp.core import server
from asdp.core.database import Database
from asdp.core.login import Login
from asdp.core.parts import Parts
from asdp.core.settings import Settings
from asdp.core.vault import Vault
from asdp.provider.client import PlatformClient
from asdp.provider.fleet import Fleet
from asdp.provider.simulated import SimulatedProvider, SimulatedUnit
from asdp.soap.client import new_session
from asdp.stor import registration
from asdp.stor.rules.calendar import Window
from asdp.stor.rules.contract import Contract, Urls
from asdp.stor.store import seasons

ACTOR = "sandbox"
NO_URLS = Urls(availability_confirmation="", instruction="", rtm_nack="", settlement_confirmation="")
"""For a contract that is about to be enlisted, which gives it its real ones."""

Offer = Callable[[Window], tuple[Decimal, Decimal]]


@dataclass(frozen=True)
class Stage:
    parts: Parts
    fleet: Fleet
    url: str
    session: aiohttp.ClientSession

    @property
    def database(self) -> Database:
        return self.parts.database

    async def enlist(self, units: Iterable[tuple[Contract, Offer]]) -> None:
        """Register the contracts and their providers, with new random passwords, and simulate them."""
        by_provider = defaultdict(list)
        for contract, offer in units:
            by_provider[contract.provider].append((contract, offer))
        for number, (name, own) in enumerate(by_provider.items(), 1):
            login, callback = Login(name, secrets.token_urlsafe()), Login("asdp", secrets.token_urlsafe())
            simulated = [SimulatedUnit(replace(each, urls=self.fleet.urls(str(number))), offer) for each, offer in own]
            provider = SimulatedProvider(
                simulated,
                PlatformClient(self.session, self.url, login),
                calendar=lambda: self.database.query(seasons.calendar),
                now=self.fleet.now,
            )
            self.fleet.add(str(number), provider, callback)
            await asyncio.to_thread(self._register, login, callback, [unit.contract for unit in simulated])

    def _register(self, login: Login, callback: Login, contracts: Iterable[Contract]) -> None:
        credentials = registration.Credentials.protect(self.parts.vault, password=login.password, callback=callback)
        with self.database.write() as tx:
            registration.put_provider(tx, login.username, credentials, actor=ACTOR)
            for contract in contracts:
                registration.put_contract(tx, contract, actor=ACTOR)


@asynccontextmanager
async def staged(
    database: Database, vault: Vault, settings: Settings, listener: socket.socket, *, timetable: bool
) -> AsyncIterator[Stage]:
    with server.listen(server.LOOPBACK, 0) as callbacks:
        fleet = Fleet(server.url_of(callbacks), database.clock.now)
        async with (
            new_session(keep_alive=True) as session,
            server.serving(fleet, callbacks),
            app.running(database, vault, settings, listener, timetable=timetable) as parts,
        ):
            yield Stage(parts, fleet, server.url_of(listener), session)
