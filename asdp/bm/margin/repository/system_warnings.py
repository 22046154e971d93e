"""System warnings. One that is superseded or cancelled keeps its row."""

from dataclasses import dataclass
from datetime import datetime
from enum import StrEnum
from typing import Any

from sqlalchemy import Column, Index, Table, Text, select, update

from asdp.core.columns import Instant, Serial, metadata
from asdp.core.db.database import Transaction
from asdp.core.errors import NotFound
from asdp.time.span import Span

table = Table(
    "bm_system_warnings",
    metadata,
    Column("id", Serial, primary_key=True),
    Column("kind", Text, nullable=False),
    Column("boundary", Text, nullable=False),
    Column("start", Instant, nullable=False),
    Column("end", Instant, nullable=False),
    Column("text", Text, nullable=False),
    Column("issued", Instant, nullable=False),
    Column("superseded_by", Serial),
    Column("closed", Instant),
    Index(None, "end"),
)


class Kind(StrEnum):
    INADEQUATE_SYSTEM_MARGIN = "inadequate_system_margin"
    HIGH_RISK_OF_DEMAND_REDUCTION = "high_risk_of_demand_reduction"
    NRAPM = "nrapm"

    @property
    def label(self) -> str:
        return "NRAPM" if self is Kind.NRAPM else self.replace("_", " ").capitalize()


@dataclass(frozen=True, slots=True, kw_only=True)
class SystemWarning:
    id: int
    kind: Kind
    boundary: str
    start: datetime
    end: datetime
    text: str
    issued: datetime
    superseded_by: int | None
    closed: datetime | None
    """When it was superseded or cancelled."""

    def stands(self, now: datetime) -> bool:
        """Return whether it is in force or still to come, and so can be superseded or cancelled."""
        return not self.closed and now < self.end

    def state(self, now: datetime) -> str:
        if self.closed:
            return "superseded" if self.superseded_by else "cancelled"
        return "planned" if now < self.start else "in_force" if now < self.end else "expired"


def add(tx: Transaction, kind: Kind, boundary: str, span: Span, text: str) -> SystemWarning:
    row = {"kind": kind, "boundary": boundary, "start": span.start, "end": span.end, "text": text, "issued": tx.now}
    return get(tx, tx.scalar(table.insert().values(row).returning(table.c.id)))


def close(tx: Transaction, number: int, *, superseded_by: int | None = None) -> None:
    tx.execute(update(table).filter_by(id=number).values(closed=tx.now, superseded_by=superseded_by))


def get(tx: Transaction, number: int) -> SystemWarning:
    if (row := tx.execute(select(table).filter_by(id=number)).first()) is None:
        raise NotFound(f"there is no system warning {number}")
    return _warning(row._asdict())


def ending_after(tx: Transaction, moment: datetime) -> list[SystemWarning]:
    """Newest first, whatever became of them."""
    rows = tx.execute(select(table).where(table.c.end > moment).order_by(table.c.id.desc()))
    return [_warning(row._asdict()) for row in rows]


def _warning(row: dict[str, Any]) -> SystemWarning:
    return SystemWarning(kind=Kind(row.pop("kind")), **row)
