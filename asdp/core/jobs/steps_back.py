"""The system clock's steps back. The clock may have been right before a step or after it, so each can be undone."""

from datetime import datetime, timedelta
from typing import Any, NamedTuple

from sqlalchemy import JSON, Column, Table, func, select, update

from asdp.core.columns import Instant, Serial, metadata
from asdp.core.db.database import Transaction
from asdp.time.span import Span

SAME_WITHIN = timedelta(seconds=5)
"""Two nodes' measures of one step, or a step and its correction, differ by no more than this."""

table = Table(
    "steps_back",
    metadata,
    Column("id", Serial, primary_key=True),
    Column("shown_before", Instant, nullable=False),
    Column("shown_after", Instant, nullable=False),
    Column("undo", JSON, nullable=False),
)


class StepBack(NamedTuple):
    id: int
    shown_before: datetime
    shown_after: datetime

    @property
    def length(self) -> timedelta:
        return self.shown_before - self.shown_after


def record(tx: Transaction, step: timedelta, undo: dict[str, Any]) -> None:
    """Store a step that has just happened, with what is needed to undo the changes that were made for it."""
    tx.execute(table.insert().values(shown_before=tx.now - step, shown_after=tx.now, undo=undo))


def corrected_by(tx: Transaction, skipped: Span) -> list[StepBack]:
    """Return the steps back, newest first, that a clock undoes by skipping this span."""
    crossed = (table.c.shown_before > skipped.start, table.c.shown_before <= skipped.end + SAME_WITHIN)
    rows = tx.execute(select(*table.c[*StepBack._fields]).where(*crossed).order_by(table.c.id.desc()))
    return [step for row in rows if (step := StepBack(*row)).length <= skipped.length + SAME_WITHIN]


def really_skipped(tx: Transaction, skipped: Span) -> Span:
    """Return the part of a skipped span that the platform had not already served before a step back."""
    start = max([skipped.start, *(step.shown_before for step in corrected_by(tx, skipped))])
    return Span(min(start, skipped.end), skipped.end)


def take_undo(tx: Transaction, step: StepBack) -> dict[str, Any]:
    """Return what `record` was given, or an empty dict if it has been taken before."""
    undo: dict[str, Any] = tx.scalar(select(table.c.undo).filter_by(id=step.id))
    tx.execute(update(table).filter_by(id=step.id).values(undo={}))
    return undo


def latest_shown(tx: Transaction) -> datetime:
    """Return the present, or the later time that the clock showed before it stepped back."""
    return max(tx.now, tx.scalar(select(func.max(table.c.shown_before))) or tx.now)


def count(tx: Transaction) -> int:
    """Return how many steps back there have been."""
    return int(tx.scalar(select(func.count()).select_from(table)))
