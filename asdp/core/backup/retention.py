"""The sweep that deletes old readings and log entries. A late, repeated or concurrent one does no harm."""

import time
from collections.abc import Iterator
from itertools import zip_longest

from asdp.core.backup import old_messages
from asdp.core.db.database import Database
from asdp.core.jobs import retiming
from asdp.core.settings import Settings
from asdp.stor.metering import old_readings
from asdp.time.span import DAY

BUDGET_S = 1.5
"""What is left of a backlog after this long waits for the next sweep."""

_PAUSE_S = 0.002


class Retention:
    def __init__(self, database: Database, settings: Settings) -> None:
        self._database = database
        self._readings_days, self._messages_days = settings.keep_readings_days, settings.keep_messages_days

    def sweep(self) -> None:
        if self._database.quick_read(retiming.unacknowledged):
            return  # By a clock that has wrongly stepped forward, recent readings would look old.
        give_up = time.monotonic() + BUDGET_S
        for _ in zip_longest(*self._walks()):  # In turns, so that a backlog of one does not starve the other.
            if time.monotonic() > give_up:
                return
            time.sleep(_PAUSE_S)  # SQLite's one writer is not handed on fairly, so let any that waits have it.

    def _walks(self) -> Iterator[Iterator[None]]:
        """Each yields after one short transaction."""
        now = self._database.clock.now()
        if self._readings_days:
            yield old_readings.delete_before(self._database, now - self._readings_days * DAY)
        if self._messages_days:
            yield old_messages.delete_before(self._database, now - self._messages_days * DAY)
