"""The timed job that fills the gaps in the next operational day's data."""

import threading
from datetime import datetime

from asdp.bm.submissions import service
from asdp.bm.submissions.repository import unit_data
from asdp.core.concurrency.tasks import batched
from asdp.core.db.database import Database, Transaction
from asdp.core.jobs.scheduler import Job

_UNITS_PER_COMMIT = 100
"""Few enough that a commit keeps no command waiting. A run that is cut short is taken up where it stopped."""


def create_defaulting_job(database: Database) -> Job:
    running = threading.Lock()

    def run() -> None:
        with running:  # Or the scheduler and a sandbox's clock would both work out the same defaults.
            default_due_days()

    def default_due_days() -> None:
        """Default each day that is due. After downtime, each uses the data as it stood at its own 11:00."""
        while due := database.query(service.find_due_defaults):
            day, units = due
            filled = 0
            for batch in batched(units, _UNITS_PER_COMMIT):
                if versions := database.query(service.calculate_defaults, day, batch):
                    database.commit(service.save_defaults, day, versions)
                filled += len(database.query(unit_data.list_defaulted_units, day, [unit.name for unit in batch]))
            database.commit(service.finish_defaults, day, filled)

    return Job(name="defaulting", run=run, next_due=next_defaulting_time)


def next_defaulting_time(tx: Transaction, after: datetime) -> datetime | None:
    day = service.next_day_to_default(tx)
    return service.defaulting_time(day) if day else None
