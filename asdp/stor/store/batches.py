"""Batches, and the dispatches in each."""

from collections.abc import Iterable
from datetime import datetime

from sqlalchemy import Column, ForeignKey, Table, Text, select

from asdp.core.columns import Exact, Instant, Serial, metadata
from asdp.core.database import Transaction
from asdp.core.errors import NotFound
from asdp.stor.rules import machine
from asdp.stor.rules.batch import Batch, Member
from asdp.stor.rules.proposal import Need, Verb
from asdp.stor.store import dispatches

table = Table(
    "batches",
    metadata,
    Column("id", Serial, primary_key=True),
    Column("verb", Text, nullable=False),
    Column("mw", Exact, nullable=False),
    Column("within_min", Exact),
    Column("actor", Text, nullable=False),
    Column("sent_at", Instant, nullable=False, index=True),
)
members = Table(
    "batch_members",
    metadata,
    Column("batch_id", Serial, ForeignKey(table.c.id), primary_key=True),
    Column("dui", Text, ForeignKey(dispatches.table.c.dui), primary_key=True),
)


def add(tx: Transaction, need: Need, *, actor: str) -> int:
    row = {"verb": need.verb, "mw": need.mw, "within_min": need.within_min, "actor": actor, "sent_at": tx.now}
    return int(tx.execute(table.insert().returning(table.c.id), row).scalar_one())


def add_members(tx: Transaction, batch_id: int, duis: Iterable[str]) -> None:
    tx.execute(tx.insert(members).on_conflict_do_nothing(), [{"batch_id": batch_id, "dui": dui} for dui in duis])


def get(tx: Transaction, batch_id: int, *, lock: bool = False) -> Batch:
    """With time applied to its dispatches."""
    query = select(table).filter_by(id=batch_id)
    row = tx.execute(query.with_for_update() if lock else query).first()
    if row is None:
        raise NotFound(f"there is no batch {batch_id}")
    found = []
    for stored, orders in dispatches.with_orders(tx, select(members.c.dui).filter_by(batch_id=batch_id)):
        dispatch = machine.elapse(stored, tx.now)
        overtaken = row.verb == Verb.DISPATCH and dispatch.order.cease
        found.append(Member(dispatch, orders[0] if overtaken else dispatch.order))
    need = Need(verb=Verb(row.verb), mw=row.mw, within_min=row.within_min)
    return Batch(id=row.id, need=need, actor=row.actor, sent_at=row.sent_at, members=found)


def sent_since(tx: Transaction, moment: datetime, *, limit: int) -> list[Batch]:
    """Newest first."""
    query = select(table.c.id).where(table.c.sent_at >= moment).order_by(table.c.id.desc()).limit(limit)
    return [get(tx, batch_id) for batch_id in tx.scalars(query).all()]
