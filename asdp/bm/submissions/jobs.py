"""The timed job that fills the gaps in the next operational day's data."""

from datetime import datetime

from asdp.bm.submissions.service import calculate_due_defaults, defaulting_time, next_day_to_default, save_defaults
from asdp.core.db.database import Database, Transaction
from asdp.core.jobs.scheduler import Job


def create_defaulting_job(database: Database) -> Job:
    def run() -> None:
        """Default each day that is due. After downtime, each uses the data as it stood at its own 11:00."""
        while work := database.query(calculate_due_defaults):
            database.commit(save_defaults, *work)

    return Job(name="defaulting", run=run, next_due=next_defaulting_time)


def next_defaulting_time(tx: Transaction, after: datetime) -> datetime | None:
    day = next_day_to_default(tx)
    return defaulting_time(day) if day else None
