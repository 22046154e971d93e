"""Reset a sandbox, and add a seed to it, in one transaction."""

import asyncio
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache

from pydantic import ValidationError

from asdp.bm import sandbox as bm_sandbox
from asdp.bm.register import service as register_service
from asdp.bm.register.service import AGENTS_CHANGED, AgentCredentials
from asdp.core.auth import tokens
from asdp.core.auth.crypto import SecretKey
from asdp.core.auth.login import Login
from asdp.core.clock import real_now
from asdp.core.db import installation
from asdp.core.db.database import Database, Transaction
from asdp.core.errors import Invalid, Refused, validation_message
from asdp.core.sandbox.reset import empty_store
from asdp.core.web.app_context import AppContext
from asdp.seeding.schemas import Seed, SeedContract, Seeded, Start
from asdp.stor import sandbox as stor_sandbox
from asdp.stor.contracts import service as contract_service
from asdp.stor.contracts.service import PROVIDERS_CHANGED, ProviderCredentials
from asdp.stor.metering import kept_heartbeats
from asdp.stor.settlement.service import payment_settings
from asdp.time.days import OperationalDay

# Tests give the same few passwords again and again, and hashing and then checking one would be most of their time.
_hash_provider = lru_cache(maxsize=256)(ProviderCredentials.hash_and_encrypt)
_hash_agent = lru_cache(maxsize=256)(AgentCredentials.from_login)


@dataclass(frozen=True)
class _Credentials:
    providers: dict[str, ProviderCredentials]
    agents: list[AgentCredentials]

    @classmethod
    def of(cls, seed: Seed, key: SecretKey) -> "_Credentials":
        providers = {
            each.username: _hash_provider(
                key,
                login=Login(each.username, each.password),
                callback=Login(each.callback_username, each.callback_password),
            )
            for each in seed.providers
        }
        return cls(providers, [_hash_agent(key, Login(each.name, each.password)) for each in seed.agents])


async def reset(context: AppContext, start: Start, *, actor: str) -> Seeded:
    """Make a running sandbox as new, and then add a seed. If the seed is wrong, nothing changes."""
    if not context.database.clock.sandbox:
        raise Refused("only a sandbox can be reset", reasons=["not_sandbox"])
    async with context.clock_driver.held():
        seeded = await asyncio.to_thread(_reset, context, start, actor)
        await context.outbox.wait_until_idle()  # So that no message from before the reset leaves after the reply.
    return seeded


def _reset(context: AppContext, start: Start, actor: str) -> Seeded:
    credentials = _Credentials.of(start, context.secret_key)
    with _starting(context.database, start) as tx:
        empty_store(tx, actor=actor)
        payment_settings.apply_environment(tx, context.settings)
        tx.notify(PROVIDERS_CHANGED)
        tx.notify(AGENTS_CHANGED)
        return _add(tx, start, credentials, actor)


def start_from(database: Database, key: SecretKey, start: Start, *, actor: str) -> Seeded:
    """Set the clock of a sandbox that holds no data and is not yet served, and add a seed."""
    credentials = _Credentials.of(start, key)
    with _starting(database, start) as tx:
        return _add(tx, start, credentials, actor)


@contextmanager
def _starting(database: Database, start: Start) -> Iterator[Transaction]:
    """Open a transaction that happens at the seed's time, and leaves the clock there."""
    speed = float(start.now is None) if start.speed is None else start.speed
    with database.write(check_keys=False) as tx:
        set_at = real_now()
        tx.now = start.now or set_at
        yield tx
        installation.record_reset(tx, database.clock, set_at=set_at, speed=speed)


def add(database: Database, key: SecretKey, seed: Seed, *, actor: str) -> Seeded:
    """Add a seed to what a sandbox holds. An entry replaces any of the same name."""
    database.quick_read(installation.require_sandbox, "takes a seed")
    return database.commit(_add, seed, _Credentials.of(seed, key), actor)


def _add(tx: Transaction, seed: Seed, credentials: _Credentials, actor: str) -> Seeded:
    for username, provider in credentials.providers.items():
        contract_service.put_provider(tx, username, provider, actor=actor)
    _add_contracts(tx, seed.contracts, actor)
    for agent in credentials.agents:
        register_service.put_agent(tx, agent, actor=actor)
    for number, unit in enumerate(seed.bm_units):
        with _naming(f"bm_units.{number}"):
            agent_name = unit.agent or _only(register_service.list_agents(tx), "agent")
            register_service.put_unit(tx, unit.to_body(agent_name).to_unit(unit.name), actor=actor)
            if unit.ready:
                bm_sandbox.make_ready(tx, unit.name, **dict(unit.ready), actor=actor)
    made = {}
    for number, each in enumerate(seed.tokens):
        with _naming(f"tokens.{number}"):
            if each.provider and each.provider not in contract_service.callback_usernames(tx):
                raise Invalid(f"there is no provider {each.provider}")
            made[each.name] = tokens.create(
                tx, each.name, each.role, party=each.provider, actor=actor, chosen=each.token
            )
    return Seeded(now=tx.now, tokens=made)


def _add_contracts(tx: Transaction, entries: Sequence[SeedContract], actor: str) -> None:
    for number, entry in enumerate(entries):
        with _naming(f"contracts.{number}"):
            provider = entry.provider or _only(contract_service.callback_usernames(tx), "provider")
            contract_service.put_contract(
                tx, entry.to_contract(provider, OperationalDay.containing(tx.now)), actor=actor
            )
            if entry.ready:
                stor_sandbox.make_ready(tx, entry.id, **dict(entry.ready), actor=actor)
            if entry.keep_heartbeat:
                kept_heartbeats.keep(tx, entry.id, actor=actor)


def _only(names: Collection[str], what: str) -> str:
    if len(names) != 1:
        raise Invalid(f"it names no {what}, and the sandbox has {len(names) or 'none'}")
    return next(iter(names))


@contextmanager
def _naming(entry: str) -> Iterator[None]:
    """Put the entry's place in the seed in front of any error that it causes."""
    try:
        yield
    except Invalid as error:
        raise Invalid(f"{entry}: {error}") from None
    except ValidationError as error:
        raise Invalid(f"{entry}: {validation_message(error.errors()[0])}") from None
