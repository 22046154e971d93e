"""When each job is next due, for a sandbox's clock."""

from collections.abc import Callable, Sequence
from datetime import datetime
from typing import NamedTuple

from asdp.core.db import table_versions
from asdp.core.db.database import Transaction
from asdp.core.jobs.scheduler import Job
from asdp.time.span import NEVER, Span

_NextDue = Callable[[Transaction, datetime], datetime | None]


class _Answer(NamedTuple):
    due: datetime | None
    holds: Span
    versions: dict[str, frozenset[int] | None]
    """The version of each table that was read."""


class DueTimes:
    """Keeps each job's next deadline until it comes, or until a table from which it was found is written to."""

    def __init__(self, jobs: Sequence[Job]) -> None:
        self._jobs = jobs
        self._answers: dict[_NextDue, _Answer] = {}

    def read(self, tx: Transaction, after: datetime, versions: table_versions.Versions) -> list[datetime | None]:
        """Return each job's first deadline after a time. `tx` must be a read."""
        return [job.next_due and self._find(tx, job.next_due, after, versions) for job in self._jobs]

    def _find(
        self, tx: Transaction, next_due: _NextDue, after: datetime, versions: table_versions.Versions
    ) -> datetime | None:
        known = self._answers.get(next_due)
        if known and after in known.holds and all(versions.get(name) == was for name, was in known.versions.items()):
            return known.due
        tables: set[str] = set()
        tx.cache.clear()  # Rows that another job's function had read would not be recorded.
        with table_versions.recording_reads(tx.connection, tables):
            due = next_due(tx, after)
        self._answers[next_due] = _Answer(due, Span(after, due or NEVER), {name: versions.get(name) for name in tables})
        return due
