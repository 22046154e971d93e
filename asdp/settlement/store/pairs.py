"""Each contract's MSID pairs, as a JSON list. Earlier lists are in the publications."""

from collections.abc import Sequence

from pydantic import TypeAdapter
from sqlalchemy import Column, ForeignKey, Table, Text, select

from asdp.core.columns import metadata
from asdp.core.database import Transaction
from asdp.settlement.rules.pairs import Pair
from asdp.stor.store import contracts

table = Table(
    "msid_pairs",
    metadata,
    Column("contract_id", Text, ForeignKey(contracts.table.c.id), primary_key=True),
    Column("pairs", Text, nullable=False),
)

_PAIRS = TypeAdapter(list[Pair])


def save(tx: Transaction, contract_id: str, pairs: Sequence[Pair]) -> None:
    tx.upsert(table, {"contract_id": contract_id, "pairs": _PAIRS.dump_json(list(pairs)).decode()})


def of(tx: Transaction, contract_id: str) -> list[Pair]:
    return _PAIRS.validate_json(tx.scalar(select(table.c.pairs).filter_by(contract_id=contract_id)) or "[]")


def every(tx: Transaction) -> dict[str, list[Pair]]:
    return {row.contract_id: _PAIRS.validate_json(row.pairs) for row in tx.execute(select(table))}
