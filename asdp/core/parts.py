"""The parts of a running platform that its API and its console are given."""

from dataclasses import dataclass

from asdp.core.database import Database
from asdp.core.drills import Drills
from asdp.core.timekeeper import Timekeeper
from asdp.core.vault import Vault


@dataclass(frozen=True)
class Parts:
    database: Database
    vault: Vault
    timekeeper: Timekeeper
    drills: Drills | None = None
