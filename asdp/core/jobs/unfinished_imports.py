"""The job that deals with what a killed import leaves: hidden rows to delete, or work that was to follow it."""

from collections.abc import Sequence

from asdp.core.db import follow_ups, staging
from asdp.core.db.database import Database
from asdp.core.jobs.scheduler import Job


def create_unfinished_imports_job(database: Database, kinds: Sequence[follow_ups.FollowUp]) -> Job:
    def run() -> None:
        follow_ups.run_queued(database, kinds)
        staging.delete_abandoned(database)

    return Job(name="unfinished_imports", run=run, next_due=None, interval_s=5)
