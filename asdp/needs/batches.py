"""Batches, and the instructions in each."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import asdict
from datetime import datetime
from typing import Any

from sqlalchemy import JSON, Boolean, Column, ForeignKey, Integer, Select, Table, Text, select

from asdp.balancing.rules import gates
from asdp.balancing.store import acceptances
from asdp.core.columns import Exact, Instant, Serial, metadata
from asdp.core.database import Transaction
from asdp.core.errors import NotFound
from asdp.needs.rules.batch import Batch, BmMember, Member
from asdp.needs.rules.need import Need, Verb
from asdp.stor.rules import machine
from asdp.stor.store import dispatches

table = Table(
    "batches",
    metadata,
    Column("id", Serial, primary_key=True),
    Column("verb", Text, nullable=False),
    Column("emergency", Boolean, nullable=False),
    Column("mw", Exact, nullable=False),
    Column("within_min", Exact),
    Column("period_start", Instant),
    Column("actor", Text, nullable=False),
    Column("sent_at", Instant, nullable=False, index=True),
    Column("bm_minutes", Integer),
    Column("dismissed_at", Instant),
    Column("dismissed_losses", JSON),
)
members = Table(
    "batch_members",
    metadata,
    Column("batch_id", Serial, ForeignKey(table.c.id), primary_key=True),
    Column("dui", Text, ForeignKey(dispatches.table.c.dui), primary_key=True, index=True),
)


def add(tx: Transaction, need: Need, *, actor: str) -> int:
    row = asdict(need) | {"actor": actor, "sent_at": tx.now, "period_start": need.period and need.period.start}
    del row["period"]
    return int(tx.execute(table.insert().returning(table.c.id), row).scalar_one())


def add_members(tx: Transaction, batch_id: int, duis: Iterable[str]) -> None:
    if rows := [{"batch_id": batch_id, "dui": dui} for dui in duis]:
        tx.execute(tx.inserting_if_new(members), rows)


def get(tx: Transaction, batch_id: int, *, lock: bool = False) -> Batch:
    query = select(table).filter_by(id=batch_id)
    for batch in _whole(tx, query.with_for_update() if lock else query):
        return batch
    raise NotFound(f"there is no batch {batch_id}")


def sent_since(tx: Transaction, moment: datetime, *, limit: int) -> list[Batch]:
    """Newest first."""
    return _whole(tx, select(table).where(table.c.sent_at >= moment).order_by(table.c.id.desc()).limit(limit))


def _whole(tx: Transaction, query: Select[*tuple[Any, ...]]) -> list[Batch]:
    """With time applied to their dispatches."""
    rows = {row.id: row for row in tx.execute(query)}
    if not rows:
        return []
    own = members.c.batch_id.in_(list(rows))
    batches_of, found = defaultdict(list), defaultdict(list)
    for batch_id, dui in tx.execute(select(members).where(own)):
        batches_of[dui].append(batch_id)
    for stored, orders in dispatches.with_orders(tx, select(members.c.dui).where(own)):
        dispatch = machine.elapse(stored, tx.now)
        for batch_id in batches_of[dispatch.dui]:
            overtaken = rows[batch_id].verb == Verb.DISPATCH and dispatch.order.cease
            found[batch_id].append(Member(dispatch, orders[0] if overtaken else dispatch.order))
    with_bm = [row.id for row in rows.values() if row.bm_minutes]
    accepted = acceptances.of_batches(tx, with_bm) if with_bm else []
    return [
        Batch(
            id=row.id,
            need=Need(
                verb=Verb(row.verb),
                emergency=row.emergency,
                mw=row.mw,
                within_min=row.within_min,
                period=row.period_start and gates.period_containing(row.period_start),
                bm_minutes=row.bm_minutes,
            ),
            actor=row.actor,
            sent_at=row.sent_at,
            members=found[row.id],
            bm_members=[BmMember(each, tx.now) for each in accepted if each.batch_id == row.id],
        )
        for row in rows.values()
    ]
