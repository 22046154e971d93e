"""Timed work on acceptances: alarms for those with no answer, and for those that must be carried on."""

from datetime import datetime

from asdp.bm.acceptances import repository
from asdp.bm.acceptances.service.carry_on import ALARM, find_conditions, find_endings, list_running
from asdp.bm.acceptances.service.instructions import review_unanswered
from asdp.core.db.database import Database, Transaction
from asdp.core.monitoring import alarms
from asdp.time.span import MINUTE, floor_to


class CarryOnAlarmJob:
    """The timer that keeps these alarms in step with the acceptances."""

    def __init__(self, database: Database) -> None:
        self._database = database
        self._seen: object = None

    def sweep_all(self) -> None:
        with self._database.read() as tx:
            # Those that do not count are compared too: one may have closed an alarm, and then been rejected.
            if (seen := (floor_to(MINUTE, tx.now), list_running(tx))) == self._seen:
                return
            found = find_conditions(tx, seen[1])
            has_work = found or alarms.any_open(tx, [ALARM])
        if has_work:
            self._database.commit(alarms.sync_alarms, [ALARM], found)
        self._seen = seen

    def next_due(self, tx: Transaction, *, after: datetime) -> datetime | None:
        times = (time for it in find_endings(tx, list_running(tx)) for time in (it.warn_at, it.urgent_at, it.end))
        return min((time for time in times if time > after), default=None)


class AcceptanceTimeoutJob:
    """The timer for instructions that have had no answer, and for acceptances that need carrying on."""

    def __init__(self, database: Database) -> None:
        self._database, self._reminders = database, CarryOnAlarmJob(database)

    def sweep_all(self) -> None:
        for each in self._database.quick_read(repository.list_due_for_review):
            self._database.commit(review_unanswered, each.unit, each.number)
        self._reminders.sweep_all()

    def next_due(self, tx: Transaction, *, after: datetime) -> datetime | None:
        dues = (repository.next_review_time(tx, after=after), self._reminders.next_due(tx, after=after))
        return min(filter(None, dues), default=None)
