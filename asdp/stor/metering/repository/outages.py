"""The times for which a contract had no heartbeat. One is stored at its NACK, or else at the reading that ends it."""

from collections import defaultdict
from collections.abc import Collection
from datetime import datetime

from sqlalchemy import Column, ForeignKey, Index, Table, Text, select, update

from asdp.core.columns import Instant, Serial, metadata
from asdp.core.db.database import Transaction
from asdp.stor.contracts.repository import contracts
from asdp.time.span import NEVER, Span

table = Table(
    "outages",
    metadata,
    Column("id", Serial, primary_key=True),
    Column("contract_id", Text, ForeignKey(contracts.table.c.id), nullable=False),
    Column("since", Instant, nullable=False),
    Column("until", Instant, nullable=False),
    Index(None, "contract_id", "until"),
)
_add = table.insert()


def begin(tx: Transaction, contract_id: str, since: datetime, until: datetime = NEVER) -> None:
    tx.defer(_add, {"contract_id": contract_id, "since": since, "until": until}, subject=contract_id)


def end(tx: Transaction, contract_id: str, until: datetime) -> None:
    tx.execute(update(table).filter_by(contract_id=contract_id, until=NEVER).values(until=until))


def during(tx: Transaction, span: Span, contract_ids: Collection[str]) -> dict[str, list[Span]]:
    found = defaultdict(list)
    touching = (table.c.contract_id.in_(contract_ids), table.c.until > span.start, table.c.since < span.end)
    for row in tx.execute(select(table).where(*touching).order_by(table.c.id)):
        found[row.contract_id].append(Span(row.since, row.until))
    return found
