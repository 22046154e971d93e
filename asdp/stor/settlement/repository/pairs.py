"""Each contract's MSID pairs, as a JSON list. Earlier lists are in the publications."""

from collections.abc import Collection, Sequence

from pydantic import TypeAdapter
from sqlalchemy import Column, ForeignKey, Table, Text, select

from asdp.core.columns import metadata
from asdp.core.db.database import Transaction
from asdp.stor.contracts.repository import contracts
from asdp.stor.settlement.rules.pairs import Pair

table = Table(
    "msid_pairs",
    metadata,
    Column("contract_id", Text, ForeignKey(contracts.table.c.id), primary_key=True),
    Column("pairs", Text, nullable=False),
)

_PAIRS = TypeAdapter(list[Pair])


def save(tx: Transaction, contract_id: str, pairs: Sequence[Pair]) -> None:
    tx.upsert(table, {"contract_id": contract_id, "pairs": _PAIRS.dump_json(list(pairs)).decode()})


def every(tx: Transaction, only: Collection[str] | None = None) -> dict[str, list[Pair]]:
    query = select(table) if only is None else select(table).where(table.c.contract_id.in_(only))
    return {row.contract_id: _PAIRS.validate_json(row.pairs) for row in tx.execute(query)}
