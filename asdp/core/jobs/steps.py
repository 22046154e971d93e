"""One step of a sandbox's clock: a transaction that does the routine work on the way, and moves the clock.

So nothing can be seen before its time, and a crash leaves the clock and the work in agreement.
"""

from collections.abc import Sequence
from datetime import datetime

from asdp.core.db import installation, table_versions
from asdp.core.db.database import Database
from asdp.core.jobs.scheduler import Job, MustStop
from asdp.time.span import HOUR, MINUTE, Span, floor_to

_LONGEST_WITH_WORK = 6 * HOUR
"""A step keeps other writers waiting, and a jump can be stopped only between steps."""
_LONGEST_WHILE_WRITTEN_TO = MINUTE
"""This is less than a confirmation or a heartbeat is waited for."""


def end_of_step(first_work: datetime) -> datetime:
    """Return the latest end for a step that has routine work to do. Jobs get the same times, and so share steps."""
    return floor_to(_LONGEST_WITH_WORK, first_work) + _LONGEST_WITH_WORK


def take_step(database: Database, jobs: Sequence[Job], span: Span, planned_from: table_versions.Versions) -> datetime:
    """Move the clock from a span's start to its end, or to an earlier time at which it must stop. Return that time.

    `planned_from` has the tables' versions when no job was found to be due within the span.
    """
    while True:
        try:
            with database.write() as tx:
                tx.mark_long_running()
                for job in jobs:
                    if job.run_ahead:
                        tx.now = span.end
                        job.run_ahead(tx, span)
                        tx.cache.clear()
                # Another writer may have set a deadline or, on PostgreSQL, changed what the jobs read.
                short = span.start + _LONGEST_WHILE_WRITTEN_TO
                if span.end > short and table_versions.get_versions(tx.connection) != planned_from:
                    raise MustStop(short)
                tx.now = span.end
                installation.move_clock_on(tx, database.clock)
            return span.end
        except MustStop as stop:
            span = Span(span.start, stop.at)
