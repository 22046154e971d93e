"""The parts of a running platform that its API and its console are given."""

from dataclasses import dataclass

from asdp.core.bearers import Bearers
from asdp.core.database import Database
from asdp.core.drills import Drills
from asdp.core.gauges import Gauges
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
    drills: Drills | None = None
