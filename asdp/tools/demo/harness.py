"""Run a platform and a simulated fleet in one process, with HTTP between them. The demo and the replay use it."""

import asyncio
import secrets
import socket
from collections.abc import AsyncIterator, Iterable, Sequence
from contextlib import asynccontextmanager
from dataclasses import dataclass, replace
from functools import partial

from asdp import app
from asdp.core.auth.crypto import SecretKey
from asdp.core.auth.login import Login
from asdp.core.db.database import Database
from asdp.core.settings import Settings
from asdp.core.web import server
from asdp.core.web.app_context import AppContext
from asdp.stor.calendar import service as calendar_service
from asdp.stor.contracts import service as contract_service
from asdp.stor.contracts.service import ProviderCredentials
from asdp.stor.rules.contract import Contract
from asdp.tools.simulator.fleet import Fleet
from asdp.tools.simulator.unit import OfferFunction, SimulationContext

ACTOR = "sandbox"


@dataclass(frozen=True)
class Harness:
    context: AppContext
    fleet: Fleet
    url: str

    @property
    def database(self) -> Database:
        return self.context.database

    async def add_units(self, units: Iterable[tuple[Contract, OfferFunction]]) -> None:
        """Register the contracts and their providers, and simulate them.

        The new random passwords never leave this process, so the providers share them, and Argon2 hashes only one.
        """
        password = secrets.token_urlsafe()
        callback = Login("asdp", secrets.token_urlsafe())
        contracts = []
        for contract, offer in units:
            unit = await self.fleet.add(contract, offer, Login(contract.provider, password), callback)
            contracts.append(unit.contract)
        await asyncio.to_thread(self._register, password, callback, contracts)

    def stop_simulating(self) -> None:
        """Drop the simulated parties, whose units a reset has removed."""
        self.context.clock_driver.follower = None
        self.fleet.units = {}

    def _register(self, password: str, callback: Login, contracts: Sequence[Contract]) -> None:
        secret_key = self.context.secret_key
        shared = ProviderCredentials.hash_and_encrypt(secret_key, login=Login(ACTOR, password), callback=callback)
        providers = dict.fromkeys(contract.provider for contract in contracts)
        with self.database.write() as tx:
            for name in providers:
                credentials = replace(shared, password_tag=secret_key.password_tag(Login(name, password)))
                contract_service.put_provider(tx, name, credentials, actor=ACTOR)
            locked = contract_service.lock_contracts(tx, [contract.id for contract in contracts])
            stored = {contract.id: contract for contract in locked}
            for contract in contracts:
                contract_service.validate_contract(tx, contract, stored.get(contract.id), known_providers=providers)
            contract_service.save_contracts(tx, contracts, stored, actor=ACTOR)


@asynccontextmanager
async def run_harness(
    database: Database,
    secret_key: SecretKey,
    settings: Settings,
    listener: socket.socket,
    *,
    run_scheduler: bool,
    edt: socket.socket | None = None,
) -> AsyncIterator[Harness]:
    url = server.url_of(listener)
    calendar = partial(database.query, calendar_service.get_calendar)
    context = SimulationContext(url=url, now=database.clock.now, calendar=calendar, wsdl_dir=settings.wsdl_dir)
    with server.listen(server.LOOPBACK, 0) as callbacks:
        async with (
            Fleet(server.url_of(callbacks), context) as fleet,
            server.serving(fleet, callbacks),
            app.run_platform(
                database, secret_key, settings, listener, run_scheduler=run_scheduler, unit_faults=fleet, edt=edt
            ) as app_context,
        ):
            yield Harness(app_context, fleet, url)
