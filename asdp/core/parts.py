"""The parts of a running platform that its API and its console are given."""

from collections.abc import Callable
from dataclasses import dataclass

from asdp.core.bearers import Bearers
from asdp.core.database import Database
from asdp.core.drills import Drills
from asdp.core.gauges import Gauges
from asdp.core.grouping import Shared
from asdp.core.timekeeper import Timekeeper
from asdp.core.vault import Vault
from asdp.core.watch import Watch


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
