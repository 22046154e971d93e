"""Accepted settlement metering files: one row for each version of a contract's day."""

import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from decimal import Decimal

from sqlalchemy import Boolean, Column, Date, ForeignKey, Index, Integer, LargeBinary, Table, Text, func, select

from asdp.core.columns import Instant, metadata
from asdp.core.database import Transaction
from asdp.stor.store import contracts
from asdp.time.days import OperationalDay

# `mw` and `headroom` hold the day's minutes in order: decimals joined by commas, then deflated.
table = Table(
    "settlement_files",
    metadata,
    Column("contract_id", Text, ForeignKey(contracts.table.c.id), primary_key=True),
    Column("day", Date, primary_key=True),
    Column("version", Integer, primary_key=True),
    Column("received", Instant, nullable=False),
    Column("late", Boolean, nullable=False),
    Column("mw", LargeBinary, nullable=False),
    Column("headroom", LargeBinary),
    Index(None, "day", "contract_id"),
)


@dataclass(frozen=True, slots=True, kw_only=True)
class SettlementFile:
    contract_id: str
    day: OperationalDay
    version: int
    received: datetime
    late: bool
    mw: Sequence[Decimal]
    headroom: Sequence[Decimal] | None


def latest_version(tx: Transaction, contract_id: str, day: OperationalDay) -> int:
    """0 where there is none."""
    same_day = (table.c.contract_id == contract_id, table.c.day == day.date)
    return int(tx.scalar(select(func.max(table.c.version)).where(*same_day)) or 0)


def add(tx: Transaction, file: SettlementFile) -> None:
    key = {"contract_id": file.contract_id, "day": file.day.date, "version": file.version}
    minutes = {"mw": _packed(file.mw), "headroom": _packed(file.headroom) if file.headroom else None}
    tx.execute(table.insert(), key | {"received": file.received, "late": file.late} | minutes)


def of_days(
    tx: Transaction,
    first: OperationalDay,
    last: OperationalDay,
    *,
    contract_id: str | None = None,
    every_version: bool = False,
) -> Iterator[SettlementFile]:
    query = select(table).where(table.c.day.between(first.date, last.date))
    if contract_id is not None:
        query = query.where(table.c.contract_id == contract_id)
    if not every_version:
        own = table.alias()
        newest = select(func.max(own.c.version)).where(
            own.c.contract_id == table.c.contract_id, own.c.day == table.c.day
        )
        query = query.where(table.c.version == newest.scalar_subquery())
    for row in tx.execute(query.order_by(*table.c["day", "contract_id", "version"]).execution_options(yield_per=50)):
        yield SettlementFile(
            contract_id=row.contract_id,
            day=OperationalDay(row.day),
            version=row.version,
            received=row.received,
            late=row.late,
            mw=_unpacked(row.mw),
            headroom=_unpacked(row.headroom) if row.headroom else None,
        )


def _packed(values: Sequence[Decimal]) -> bytes:
    return zlib.compress(",".join(map(str, values)).encode())


def _unpacked(packed: bytes) -> list[Decimal]:
    return list(map(Decimal, zlib.decompress(packed).decode().split(",")))
