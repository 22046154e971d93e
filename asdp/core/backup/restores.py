"""The record of each restore. From a restore until an operator resumes, the platform is paused and sends nothing."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime

from sqlalchemy import JSON, Column, Table, exists, select, update

from asdp.core.columns import Instant, Serial, metadata
from asdp.core.db.database import Transaction
from asdp.core.errors import Refused
from asdp.time.span import NEVER, Span

table = Table(
    "restores",
    metadata,
    Column("id", Serial, primary_key=True),
    Column("backup_made_at", Instant, nullable=False),  # A real time. The other two are on the platform's clock.
    Column("lost_from", Instant, nullable=False),
    Column("resumed_at", Instant),
    Column("numbers_used", JSON, nullable=False),
)
PAUSED = exists().where(table.c.resumed_at.is_(None))
_paused = select(PAUSED)
_latest = select(table).order_by(table.c.id.desc()).limit(1)


@dataclass(frozen=True, slots=True, kw_only=True)
class Restore:
    id: int
    backup_made_at: datetime
    lost_from: datetime
    """What the original platform did after this time is not known."""
    resumed_at: datetime | None
    numbers_used: Mapping[str, int]
    """For each series, the highest number that the original could have given out."""


def pause(tx: Transaction, *, backup_made_at: datetime, lost_from: datetime, numbers_used: Mapping[str, int]) -> None:
    tx.execute(table.insert().values(backup_made_at=backup_made_at, lost_from=lost_from, numbers_used=numbers_used))


def resume(tx: Transaction) -> bool:
    """End the pause. Return False if there was none."""
    return bool(tx.execute(update(table).filter_by(resumed_at=None).values(resumed_at=tx.now)).rowcount)


def is_paused(tx: Transaction) -> bool:
    return bool(tx.cached(table, lambda: tx.scalar(_paused)))  # A batch asks for each of its units.


def refuse_if_paused(tx: Transaction, what: str) -> None:
    """Raise `Refused` during a pause. `what` begins the message, such as "GEN-1 cannot be dispatched"."""
    if is_paused(tx):
        why = "the store was restored from a backup, and only a cease is sent until an operator resumes"
        raise Refused(f"{what}: {why}", reasons=["paused"])


def latest(tx: Transaction) -> Restore | None:
    row = tx.execute(_latest).first()
    return Restore(**row._mapping) if row else None


def next_number(tx: Transaction, series: str, last: int | None) -> int:
    """Return the number after `last`, skipping those that the original platform may have used after a backup."""
    restore = latest(tx)
    return max(last or 0, restore.numbers_used.get(series, 0) if restore else 0) + 1


def gaps(tx: Transaction) -> list[Span]:
    """Return the times from each restored backup until sending resumed. What a unit was told in them is not known."""
    return [Span(row.lost_from, max(row.resumed_at or NEVER, row.lost_from)) for row in tx.execute(select(table))]
