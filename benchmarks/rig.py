"""What the benchmarks of a live platform share: its stores, its fleet, and the verdict."""

import json
import secrets
import sys
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from datetime import datetime
from decimal import Decimal
from pathlib import Path

from asdp import app
from asdp.core.auth import tokens
from asdp.core.auth.login import Login
from asdp.core.auth.permissions import Role
from asdp.core.clock import real_now
from asdp.core.db import follow_ups
from asdp.core.settings import Settings
from asdp.stor.availability import repository as availability_repository
from asdp.stor.contracts import service as contract_service
from asdp.stor.rules.calendar import Calendar
from asdp.stor.rules.contract import CallbackUrls, Contract, Dynamics
from asdp.stor.rules.messages import ServiceType
from asdp.stor.rules.offer import Declaration
from asdp.time.span import DAY, HOUR
from asdp.tools.cluster.servers import Node, PostgreSQLServer, RedisServer

PROVIDERS = 20
PASSWORD = "bench"
MW, PRICE = 10, 100


@dataclass(frozen=True)
class Store:
    folder: Path
    variables: dict[str, str]

    @property
    def settings(self) -> Settings:
        given = {name.removeprefix("ASDP_").lower(): value for name, value in self.variables.items()}
        return Settings(**Settings.scratch(self.folder).model_dump() | given)

    def node(self) -> Node:
        return Node(self.folder, self.variables)

    def enrol(self, count: int, callback_url: str, *, first: int = 0, sandbox_time: datetime | None = None) -> str:
        """Contracts C0, C1… are in term, and have declared for the next hour. Gives an operator's token."""
        now = sandbox_time or real_now()
        terms = {
            "start_date": (now - (DAY if sandbox_time else 40 * DAY)).date(),
            "end_date": (now + 70 * DAY).date(),
            "telephone": "none",
        }
        dynamics = Dynamics(**dict.fromkeys(Dynamics.__annotations__, Decimal(10)))
        fleet = [
            Contract(
                id=f"C{number}",
                provider=provider_of(number),
                service_type=ServiceType.STOR_OPT,
                prequalified_mw=Decimal(MW),
                dynamics=dynamics,
                urls=CallbackUrls(
                    **dict.fromkeys(CallbackUrls.__annotations__, f"{callback_url}/{provider_of(number)}")
                ),
                **terms,
            )
            for number in range(first, first + count)
        ]
        offers = [
            Declaration(window_start=it.start, window_end=it.end, mw=Decimal(MW), price=Decimal(PRICE), received=now)
            for it in {Calendar().window_at(now + part * HOUR / 2) for part in range(3)}
        ]
        with app.open_platform_database(self.settings, sandbox=bool(sandbox_time)) as (database, secret_key):
            with database.write() as tx:
                for name in map(provider_of, range(PROVIDERS)):
                    login = Login(name, PASSWORD)
                    credentials = contract_service.ProviderCredentials.hash_and_encrypt(
                        secret_key, login=login, callback=login
                    )
                    contract_service.put_provider(tx, name, credentials, actor="bench")
                contract_service.save_contracts(tx, fleet, {}, actor="bench")
                for contract in fleet:
                    availability_repository.add_declarations(tx, contract.id, offers)
                token = tokens.create(tx, f"bench{first}", Role.ADMIN, actor="bench")
            follow_ups.run_queued(database, app.MARKETS.follow_ups)  # As an import does, before it answers.
        return token


NewStore = Callable[[], Store]


def provider_of(contract: int) -> str:
    return f"P{contract % PROVIDERS}"


@contextmanager
def stores(kind: str) -> Iterator[NewStore]:
    """Both kinds sync to disk at each commit. PostgreSQL has its default settings, and a Redis beside it."""
    with tempfile.TemporaryDirectory() as name, ExitStack() as servers:
        if kind == "sqlite":
            yield lambda: Store(Path(tempfile.mkdtemp(dir=name)), {})
            return
        server, redis = (
            servers.enter_context(PostgreSQLServer(Path(name))),
            servers.enter_context(RedisServer(Path(name))),
        )
        yield lambda: Store(
            Path(tempfile.mkdtemp(dir=name)),
            {"ASDP_DATABASE_URL": server.create_database(secrets.token_hex(4)), "ASDP_REDIS_URL": redis.url},
        )


def percentile(values: Sequence[float], share: float) -> float:
    return sorted(values)[min(int(len(values) * share), len(values) - 1)]


def run(
    measure: Callable[[str, NewStore], tuple[dict[str, object], dict[str, bool]]], kinds: Sequence[str] = sys.argv[1:]
) -> None:
    """On each store that the command line names, or both. `measure` gives its figures, and which targets were met."""
    missed = []
    for kind in kinds or ("sqlite", "postgresql"):
        with stores(kind) as new_store:
            figures, targets = measure(kind, new_store)
        print(json.dumps({"store": kind, **figures}, indent=2), flush=True)
        missed += [f"{kind}: {target}" for target, met in targets.items() if not met]
    if missed:
        sys.exit("Missed " + "; ".join(missed))
