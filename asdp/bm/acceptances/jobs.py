"""The jobs that raise alarms for acceptances with no answer, and for those that must be carried on."""

from datetime import datetime

from asdp.bm.acceptances import repository
from asdp.bm.acceptances.service.carry_on import ALARM, find_conditions, list_endings
from asdp.bm.acceptances.service.instructions import review_unanswered
from asdp.bm.register import versions
from asdp.core.db.database import Database, Transaction
from asdp.core.jobs.scheduler import Job, earliest
from asdp.core.monitoring.alarms import AlarmWatcher
from asdp.time.span import MINUTE, floor_to


def create_jobs(database: Database) -> list[Job]:
    def review_timeouts() -> None:
        for due in database.quick_read(repository.list_due_for_review):
            database.commit(review_unanswered, due.unit, due.number)

    carry_on = AlarmWatcher(
        database,
        [ALARM],
        read_inputs=lambda tx: (floor_to(MINUTE, tx.now), versions.of_market(tx)),
        list_conditions=lambda tx: find_conditions(tx, list_endings(tx)),
    )
    return [
        Job(name="acceptance_timeouts", run=review_timeouts, next_due=_next_due),
        Job(name="carry_on_alarms", run=carry_on.run, next_due=_next_due),
    ]


def _next_due(tx: Transaction, after: datetime) -> datetime | None:
    endings = list_endings(tx)
    times = (time for ending in endings for time in (ending.warn_at, ending.urgent_at, ending.end) if time > after)
    return earliest(repository.next_review_time(tx, after=after), *times)
