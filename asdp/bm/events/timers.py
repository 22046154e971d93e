"""What falls due in an event: a start, an end, or a gate under price limits."""

from datetime import datetime

from asdp.bm.events import interrupting, revising
from asdp.bm.events.repository import directions, interruptions
from asdp.core.db.database import Database, Transaction


class EventTimers:
    def __init__(self, database: Database) -> None:
        self._database = database

    def sweep_all(self) -> None:
        interrupted, limited = self._database.quick_read(
            lambda tx: (interruptions.to_review(tx), directions.to_review(tx))
        )
        if interrupted:
            self._database.commit(interrupting.review_all)
        for each in limited:
            while self._database.commit(revising.revise_next, each):
                pass

    def next_due(self, tx: Transaction, *, after: datetime) -> datetime | None:
        dues = (interruptions.next_review(tx, after=after), directions.next_review(tx, after=after))
        return min(filter(None, dues), default=None)
