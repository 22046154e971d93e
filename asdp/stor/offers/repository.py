"""The table that says which dispatches are in each batch."""

from collections import defaultdict
from collections.abc import Collection, Iterable
from typing import Any

from sqlalchemy import Column, CompoundSelect, ForeignKey, Select, Table, Text, select

from asdp.core.columns import Serial, metadata
from asdp.core.db.database import Transaction
from asdp.merit_order.repository import batches_table
from asdp.stor.dispatch.repository import dispatches_table

members_table = Table(
    "batch_members",
    metadata,
    Column("batch_id", Serial, ForeignKey(batches_table.c.id), primary_key=True),
    Column("dui", Text, ForeignKey(dispatches_table.c.dui), primary_key=True, index=True),
)
_members = members_table.c


def add_members(tx: Transaction, batch_id: int, duis: Iterable[str]) -> None:
    tx.execute(tx.insert_or_ignore(members_table), [{"batch_id": batch_id, "dui": dui} for dui in duis])


def get_batches_by_dui(tx: Transaction, batch_ids: Collection[int]) -> dict[str, list[int]]:
    """Return, for each dispatch in any of these batches, which of the batches it is in."""
    batches = defaultdict(list)
    for batch_id, dui in tx.execute(select(members_table).where(_members.batch_id.in_(batch_ids))):
        batches[dui].append(batch_id)
    return batches


def list_memberships(tx: Transaction, duis: Collection[str]) -> list[tuple[int, str]]:
    """Return the id of every batch that any of these dispatches is in, with that dispatch's DUI."""
    return [(row.batch_id, row.dui) for row in tx.execute(select(members_table).where(_members.dui.in_(duis)))]


def select_duis(batch_ids: Collection[int]) -> Select[Any]:
    return select(_members.dui).where(_members.batch_id.in_(batch_ids))


def select_batch_ids(duis: Select[Any] | CompoundSelect[Any]) -> Select[Any]:
    return select(_members.batch_id).where(_members.dui.in_(duis))
