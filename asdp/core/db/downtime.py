"""The times for which the platform itself was out of reach, on the platform's clock."""

from datetime import datetime

from sqlalchemy import Column, Table, delete, select

from asdp.core.columns import Instant, Serial, metadata
from asdp.core.db.database import Transaction
from asdp.core.jobs import steps_back
from asdp.time.span import Span

table = Table(
    "downtimes",
    metadata,
    Column("id", Serial, primary_key=True),
    Column("since", Instant, nullable=False),
    Column("until", Instant, nullable=False, index=True),
)


def record(tx: Transaction, span: Span) -> None:
    """Store a downtime. A span that only corrects a slow clock is none."""
    span = steps_back.really_skipped(tx, span)
    tx.execute(table.insert(), {"since": span.start, "until": span.end})


def recorded(tx: Transaction) -> list[Span]:
    """Return every downtime that has ended, in the order of their ends."""
    return [Span(*row) for row in tx.execute(select(*table.c["since", "until"]).order_by(table.c.until))]


def forget_after(tx: Transaction, moment: datetime) -> None:
    """Delete the downtimes that lie in the future, once a sandbox's clock has been set back to `moment`."""
    tx.execute(delete(table).where(table.c.until > moment))
