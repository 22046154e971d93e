"""Each change of a contract's provider or term."""

from collections import defaultdict
from collections.abc import Collection, Sequence
from datetime import datetime

from sqlalchemy import Column, Date, ForeignKey, Table, Text, func, select

from asdp.core.columns import Instant, Serial, metadata
from asdp.core.db.database import Transaction
from asdp.stor.contracts.repository import contracts
from asdp.stor.rules.contract import Contract, ContractHistory, ContractVersion, term_span
from asdp.time.span import Span

table = Table(
    "tenures",
    metadata,
    Column("id", Serial, primary_key=True),
    Column("contract_id", Text, ForeignKey(contracts.table.c.id), nullable=False, index=True),
    Column("since", Instant, nullable=False),
    Column("provider", Text, nullable=False),
    Column("start_date", Date, nullable=False),
    Column("end_date", Date, nullable=False),
)


def begin(tx: Transaction, changed: Sequence[Contract]) -> None:
    rows = [
        {"contract_id": it.id, "provider": it.provider, "start_date": it.start_date, "end_date": it.end_date}
        for it in changed
    ]
    if rows:
        tx.execute(table.insert().values(since=tx.now), rows)


def of(tx: Transaction, only: Collection[str] | None = None) -> dict[str, ContractHistory]:
    """By contract, in the order of their IDs."""
    query = select(table) if only is None else select(table).where(table.c.contract_id.in_(only))
    found = defaultdict(list)
    for row in tx.execute(query.order_by(table.c.id)):
        found[row.contract_id].append(ContractVersion(row.since, row.provider, term_span(row.start_date, row.end_date)))
    return {contract_id: ContractHistory(tuple(found[contract_id])) for contract_id in sorted(found)}


def terms(tx: Transaction) -> dict[Span, datetime]:
    """Every term that any contract has had, with when it was first known."""
    dates = table.c["start_date", "end_date"]
    return {term_span(*row[:2]): row[2] for row in tx.execute(select(*dates, func.min(table.c.since)).group_by(*dates))}


def one(tx: Transaction, contract_id: str) -> ContractHistory:
    return of(tx, [contract_id])[contract_id]
