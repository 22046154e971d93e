"""Error locks and holds, each kept with the time for which it stood."""

from collections import defaultdict
from collections.abc import Collection
from enum import StrEnum

from sqlalchemy import Column, ForeignKey, Index, Table, Text, select, text, update

from asdp.core.columns import Instant, Serial, metadata
from asdp.core.db.database import Transaction
from asdp.stor.contracts.repository import contracts
from asdp.time.span import NEVER, Span

_STANDS = text("until IS NULL")

table = Table(
    "restrictions",
    metadata,
    Column("id", Serial, primary_key=True),
    Column("contract_id", Text, ForeignKey(contracts.table.c.id), nullable=False),
    Column("kind", Text, nullable=False),
    Column("note", Text, nullable=False),
    Column("since", Instant, nullable=False),
    Column("until", Instant),
    Index(
        "ix_restrictions_standing", "contract_id", "kind", unique=True, sqlite_where=_STANDS, postgresql_where=_STANDS
    ),
)


class Restriction(StrEnum):
    ERROR_LOCK = "error_lock"
    HOLD = "hold"


def impose(tx: Transaction, contract_id: str, kind: Restriction, note: str) -> None:
    """It takes over from one of the same kind."""
    lift(tx, contract_id, kind)
    tx.execute(table.insert().values(contract_id=contract_id, kind=kind, note=note, since=tx.now))


def lift(tx: Transaction, contract_id: str, kind: Restriction) -> bool:
    """Whether there was one."""
    ended = update(table).filter_by(contract_id=contract_id, kind=kind).where(_STANDS).values(until=tx.now)
    return bool(tx.execute(ended).rowcount)


def standing(tx: Transaction, only: Collection[str] | None = None) -> dict[tuple[str, Restriction], str]:
    query = select(table).where(_STANDS)
    rows = tx.execute(query if only is None else query.where(table.c.contract_id.in_(only)))
    return {(row.contract_id, Restriction(row.kind)): row.note for row in rows}


def during(tx: Transaction, kind: Restriction, span: Span) -> dict[str, list[Span]]:
    found = defaultdict(list)
    touching = (table.c.kind == kind, table.c.since < span.end, table.c.until.is_(None) | (table.c.until > span.start))
    for row in tx.execute(select(table).where(*touching).order_by(table.c.id)):
        found[row.contract_id].append(Span(row.since, row.until or NEVER))
    return found
