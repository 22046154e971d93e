"""The parts of a running platform that its API and its console are given."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Protocol

from asdp.core.auth.authenticators import TokenAuthenticator
from asdp.core.auth.crypto import SecretKey
from asdp.core.auth.permissions import Actor
from asdp.core.concurrency.queues import SingleFlight
from asdp.core.db.database import Database
from asdp.core.jobs.sandbox_clock import SandboxClockDriver
from asdp.core.monitoring.alarms import OwnAlarms
from asdp.core.monitoring.health import Gauges, HealthMonitor
from asdp.core.outbox.worker import OutboxWorker
from asdp.core.recovery import RecoveryHooks
from asdp.core.settings import Settings


class SimulatedUnitFaults(Protocol):
    """The faults of the demo's units. The platform's own are in `core.sandbox.faults`."""

    def fault_descriptions(self) -> dict[str, str]:
        """Return each fault's name, and what it does in a few words."""

    def active_faults(self) -> dict[str, list[str]]:
        """Return every simulated contract, and the faults that it has now."""

    def set_faults(self, contract_id: str, names: Iterable[str]) -> None:
        """Give a contract these faults, and no others, from now on."""


@dataclass(frozen=True, kw_only=True)
class AppContext:
    database: Database
    secret_key: SecretKey
    settings: Settings
    outbox: OutboxWorker
    clock_driver: SandboxClockDriver
    health: HealthMonitor
    token_auth: TokenAuthenticator
    gauges: Gauges
    stalled_jobs: Callable[[], str | None]
    """Returns a sentence on this node's stalled jobs, if it has any."""
    readiness: SingleFlight[dict[str, str]]
    """The body of /readyz, which says what a restored platform is waiting for."""
    recovery: Sequence[RecoveryHooks]
    unit_faults: SimulatedUnitFaults | None = None
    message_services: Sequence[str]
    """The services whose messages are in the message log."""
    provider_alarm_kinds: Sequence[str]

    def own_alarms(self, actor: Actor) -> OwnAlarms | None:
        """Return which alarms a provider may read, or None for staff, who read them all."""
        return OwnAlarms(actor.party, self.provider_alarm_kinds) if actor.party else None
