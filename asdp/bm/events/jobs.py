"""What falls due in an event: a start, an end, or a gate under price limits."""

from datetime import datetime

from asdp.bm.events import repository
from asdp.bm.events.service import interruptions, price_limits
from asdp.core.db.database import Database, Transaction


class EventJob:
    def __init__(self, database: Database) -> None:
        self._database = database

    def sweep_all(self) -> None:
        interrupted, limited = self._database.quick_read(
            lambda tx: (repository.list_interruptions_due(tx), repository.list_directions_due(tx))
        )
        if interrupted:
            self._database.commit(interruptions.process_due)
        for each in limited:
            while self._database.commit(price_limits.revise_next_period, each):
                pass

    def next_due(self, tx: Transaction, *, after: datetime) -> datetime | None:
        dues = (repository.next_interruption_review(tx, after=after), repository.next_direction_review(tx, after=after))
        return min(filter(None, dues), default=None)
