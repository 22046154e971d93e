"""The timed job that fills the gaps in the next operational day's data."""

from datetime import datetime

from asdp.bm.submissions.service import calculate_due_defaults, defaulting_time, next_day_to_default, save_defaults
from asdp.core.db.database import Database, Transaction


class DefaultingJob:
    def __init__(self, database: Database) -> None:
        self._database = database

    def sweep_all(self) -> None:
        """Default each day that is due. After downtime, each uses the data as it stood at its own 11:00."""
        while work := self._database.query(calculate_due_defaults):
            self._database.commit(save_defaults, *work)

    def next_due(self, tx: Transaction, *, after: datetime) -> datetime | None:
        day = next_day_to_default(tx)
        return defaulting_time(day) if day else None
