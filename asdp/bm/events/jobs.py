"""The job that acts on an exceptional event's start and end, and on each gate under price limits."""

from asdp.bm.events import repository
from asdp.bm.events.service import interruptions, price_limits
from asdp.core.db.database import Database
from asdp.core.jobs.scheduler import Job


def create_event_job(database: Database) -> Job:
    def run() -> None:
        with database.read(brief=True) as tx:
            interruptions_due = repository.list_interruptions_due(tx)
            directions_due = repository.list_directions_due(tx)
        if interruptions_due:
            database.commit(interruptions.process_due)
        for direction_id in directions_due:
            while check := database.query(price_limits.check_next_period, direction_id):
                database.commit(price_limits.save_period_check, check)

    return Job(name="exceptional_events", run=run, next_due=repository.next_review_time)
