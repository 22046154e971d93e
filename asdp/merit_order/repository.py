"""The table of batches. Each market keeps its own record of which instructions are in a batch."""

from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import replace
from datetime import datetime
from decimal import Decimal
from typing import Any

from sqlalchemy import JSON, Boolean, Column, Integer, Row, Select, Table, Text, select, union, update

from asdp.core.columns import Exact, Instant, Serial, metadata
from asdp.core.db.database import Transaction
from asdp.core.errors import NotFound
from asdp.merit_order.rules.batch import Batch, Member
from asdp.merit_order.rules.offers import Need, NeedAction
from asdp.merit_order.sources import Sources
from asdp.time.cycles import PERIODS

batches_table = Table(
    "batches",
    metadata,
    Column("id", Serial, primary_key=True),
    Column("verb", Text, nullable=False),
    Column("emergency", Boolean, nullable=False),
    Column("mw", Exact, nullable=False),
    Column("within_min", Exact),
    Column("period_start", Instant, index=True),
    Column("actor", Text, nullable=False),
    Column("sent_at", Instant, nullable=False, index=True),
    Column("bm_minutes", Integer),
    Column("dismissed_at", Instant),
    Column("dismissed_changes", JSON),
    Column("replacements", JSON(none_as_null=True)),  # The instructions that were sent later, for a shortfall.
)
_batches = batches_table.c


def create_batch(tx: Transaction, need: Need, *, actor: str) -> int:
    row = {"verb": need.action, "emergency": need.emergency, "mw": need.mw, "within_min": need.within_min}
    row |= {"period_start": need.period and need.period.start, "bm_minutes": need.hold_minutes}
    return int(tx.scalar(batches_table.insert().values(actor=actor, sent_at=tx.now, **row).returning(_batches.id)))


def get_batch(tx: Transaction, sources: Sources, batch_id: int, *, lock: bool = False, covering: bool = False) -> Batch:
    query = select(batches_table).filter_by(id=batch_id)
    for batch in _load(tx, sources, query.with_for_update() if lock else query):
        return replace(batch, covering=covering)
    raise NotFound(f"there is no batch {batch_id}")


def list_changed_since(tx: Transaction, sources: Sources, moment: datetime) -> list[Batch]:
    """Return every batch that is in progress or has changed since a time, and perhaps a few others."""
    ids = union(
        select(_batches.id).where(_batches.sent_at >= moment),
        select(_batches.id).where(_batches.period_start >= moment),
        *(source.select_active_batches(moment) for source in sources),
    )
    return _load(tx, sources, select(batches_table).where(_batches.id.in_(ids)))


def save_dismissal(tx: Transaction, batch: Batch) -> None:
    seen = {change.key: str(change.mw) for change in batch.changes}
    tx.execute(update(batches_table).filter_by(id=batch.id).values(dismissed_at=tx.now, dismissed_changes=seen))


def add_replacements(tx: Transaction, batch_id: int, instructions: Sequence[str]) -> None:
    """Record that these instructions make up the batch's own shortfall, and so no other batch's."""
    earlier = tx.scalar(select(_batches.replacements).filter_by(id=batch_id)) or []
    tx.execute(update(batches_table).filter_by(id=batch_id).values(replacements=[*earlier, *instructions]))


def list_replacements(tx: Transaction, batch_ids: Collection[int]) -> set[str]:
    """Return the instructions that these batches were given for their shortfalls."""
    lists = tx.scalars(select(_batches.replacements).where(_batches.id.in_(batch_ids))) if batch_ids else ()
    return {instruction for instructions in lists for instruction in instructions or ()}


def get_hold_minutes(tx: Transaction, batch_ids: Collection[int]) -> dict[int, int]:
    """Return how long each batch asked for its offers to be held. Batches that cover a half hour are left out."""
    query = select(_batches.id, _batches.bm_minutes).filter_by(period_start=None).where(_batches.id.in_(batch_ids))
    return {row.id: row.bm_minutes for row in tx.execute(query)}


def _load(tx: Transaction, sources: Sources, query: Select[*tuple[Any, ...]]) -> list[Batch]:
    rows = tx.execute(query).all()
    needs = {row.id: _need(row) for row in rows}
    members = defaultdict[int, list[Member]](list)
    for source in sources:
        if served := {batch_id: need for batch_id, need in needs.items() if source.serves(need)}:
            for batch_id, member in source.follow(tx, served):
                members[batch_id].append(member)
    return [
        Batch(
            id=row.id,
            need=needs[row.id],
            actor=row.actor,
            sent_at=row.sent_at,
            members=members[row.id],
            now=tx.now,
            dismissed_at=row.dismissed_at,
            dismissed_changes={key: Decimal(mw) for key, mw in (row.dismissed_changes or {}).items()},
        )
        for row in rows
    ]


def _need(row: Row[*tuple[Any, ...]]) -> Need:
    return Need(
        action=NeedAction(row.verb),
        emergency=row.emergency,
        mw=row.mw,
        within_min=row.within_min,
        period=row.period_start and PERIODS.containing(row.period_start),
        hold_minutes=row.bm_minutes,
    )
