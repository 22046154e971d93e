"""What is entered only for STOR's reports: MSID pairs and price adjustments."""

from collections.abc import Collection, Mapping, Sequence
from datetime import date
from decimal import Decimal
from typing import NamedTuple

from pydantic import TypeAdapter
from sqlalchemy import Column, Date, Integer, Table, Text, select

from asdp.core.columns import Exact, metadata
from asdp.core.db.database import Transaction
from asdp.stor.contracts.repository import contract_id_column, for_contracts
from asdp.stor.reports.rules import MsidPair

# These two tables hold only the latest values. Earlier ones are in the publications.
msid_pairs_table = Table(
    "msid_pairs", metadata, contract_id_column(primary_key=True), Column("pairs", Text, nullable=False)
)
_PAIRS = TypeAdapter(list[MsidPair])
price_adjustments_table = Table(
    "price_adjustments",
    metadata,
    Column("date", Date, primary_key=True),
    Column("period", Integer, primary_key=True),
    Column("buy", Exact, nullable=False),
    Column("sell", Exact, nullable=False),
)


def save_msid_pairs(tx: Transaction, contract_id: str, pairs: Sequence[MsidPair]) -> None:
    tx.upsert(msid_pairs_table, {"contract_id": contract_id, "pairs": _PAIRS.dump_json(list(pairs)).decode()})


def get_msid_pairs(tx: Transaction, contract_id: str) -> list[MsidPair]:
    return list_msid_pairs(tx, [contract_id]).get(contract_id, [])


def list_msid_pairs(tx: Transaction, only: Collection[str] | None = None) -> dict[str, list[MsidPair]]:
    query = for_contracts(select(msid_pairs_table), only)
    return {row.contract_id: _PAIRS.validate_json(row.pairs) for row in tx.execute(query)}


class PriceAdjustment(NamedTuple):
    """A period's buy and sell price adjustments in £/MWh (Q6.3.2), which come from outside STOR."""

    buy: Decimal = Decimal(0)
    sell: Decimal = Decimal(0)


def save_price_adjustments(tx: Transaction, day: date, by_period: Mapping[int, PriceAdjustment]) -> None:
    rows = ({"date": day, "period": number} | adjustment._asdict() for number, adjustment in by_period.items())
    tx.upsert(price_adjustments_table, *rows)


def get_price_adjustments(tx: Transaction, day: date) -> dict[int, PriceAdjustment]:
    rows = tx.execute(select(price_adjustments_table).filter_by(date=day).order_by(price_adjustments_table.c.period))
    return {row.period: PriceAdjustment(row.buy, row.sell) for row in rows}


def list_price_adjustments(tx: Transaction, first: date, last: date) -> dict[tuple[date, int], PriceAdjustment]:
    """Return the adjustments of a range of dates, by date and period."""
    rows = tx.execute(select(price_adjustments_table).where(price_adjustments_table.c.date.between(first, last)))
    return {(row.date, row.period): PriceAdjustment(row.buy, row.sell) for row in rows}
