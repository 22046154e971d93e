"""The parts of a running platform that its API and its console are given."""

from collections.abc import Callable
from dataclasses import dataclass

from asdp.core.auth.bearers import Bearers
from asdp.core.auth.vault import Vault
from asdp.core.concurrency.grouping import Shared
from asdp.core.db.database import Database
from asdp.core.jobs.drills import Drills
from asdp.core.jobs.timekeeper import Timekeeper
from asdp.core.monitoring.gauges import Gauges
from asdp.core.monitoring.watch import Watch


@dataclass(frozen=True)
class Parts:
    database: Database
    vault: Vault
    timekeeper: Timekeeper
    watch: Watch
    bearers: Bearers
    gauges: Gauges
    timers_stalled: Callable[[], str | None]
    """Why this node's timers are not running, if they should be."""
    readiness: Shared[dict[str, str]]
    """The body of /readyz, which says what a restored store is waiting for."""
    drills: Drills | None = None
