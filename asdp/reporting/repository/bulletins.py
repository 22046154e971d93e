"""News that must be reported. It waits here until it has been published."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from decimal import Decimal

from pydantic_core import to_json
from sqlalchemy import Column, Table, Text, delete, select

from asdp.core.columns import Instant, Serial, metadata
from asdp.core.db.database import Transaction

POSTED = "bulletins"

table = Table(
    "bm_bulletins",
    metadata,
    Column("id", Serial, primary_key=True),
    Column("dataset", Text, nullable=False),
    Column("subject", Text, nullable=False),
    Column("at", Instant, nullable=False),
    Column("rows", Text, nullable=False),
)


@dataclass(frozen=True, slots=True, kw_only=True)
class Bulletin:
    id: int
    dataset: str
    subject: str
    """A later bulletin with the same dataset and subject is a new version of this one."""
    at: datetime
    """When the event happened, from which its deadline runs."""
    rows: str


def post(
    tx: Transaction, dataset: str, subject: str, rows: Sequence[Mapping[str, object]], *, at: datetime | None = None
) -> None:
    """The timetable says who gets each dataset, and how soon."""
    tx.execute(table.insert(), {"dataset": dataset, "subject": subject, "at": at or tx.now, "rows": written(rows)})
    tx.notify(POSTED)


def waiting(tx: Transaction, *, limit: int) -> list[Bulletin]:
    """Oldest first."""
    return [Bulletin(**row._mapping) for row in tx.execute(select(table).order_by(table.c.id).limit(limit))]


def any_waiting(tx: Transaction, datasets: Collection[str]) -> bool:
    return tx.scalar(select(table.c.id).where(table.c.dataset.in_(datasets)).limit(1)) is not None


def take(tx: Transaction, datasets: Collection[str], *, limit: int) -> list[Bulletin]:
    """The oldest, which then wait no longer."""
    query = select(table).where(table.c.dataset.in_(datasets)).order_by(table.c.id).limit(limit)
    found = [Bulletin(**row._mapping) for row in tx.execute(query)]
    tx.execute(delete(table).where(table.c.id.in_([each.id for each in found])))
    return found


def latest_rows(tx: Transaction, dataset: str) -> dict[str, str]:
    """Of each subject that has a bulletin waiting."""
    query = select(table.c.subject, table.c.rows).filter_by(dataset=dataset).order_by(table.c.id)
    return {row.subject: row.rows for row in tx.execute(query)}


def written(rows: Sequence[Mapping[str, object]]) -> str:
    """A decimal is a JSON number. None here has so many digits that a float would change it."""
    return to_json(
        [{name: float(it) if isinstance(it, Decimal) else it for name, it in row.items()} for row in rows]
    ).decode()
