"""Accepted settlement metering files: one row for each version of a contract's day."""

import zlib
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date, datetime
from decimal import Decimal
from functools import lru_cache
from typing import NamedTuple

from sqlalchemy import Boolean, Column, Date, ForeignKey, Index, Integer, LargeBinary, Table, Text, func, select

from asdp.core.columns import Instant, metadata
from asdp.core.db.database import Transaction
from asdp.stor.contracts.repository import contracts
from asdp.time.days import OperationalDay
from asdp.time.span import MINUTE, Span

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
_same = table.alias()
_is_latest = table.c.version == (
    select(func.max(_same.c.version))
    .where(_same.c.contract_id == table.c.contract_id, _same.c.day == table.c.day)
    .scalar_subquery()
)
_number = lru_cache(maxsize=4096)(Decimal)  # A reserve unit is idle for most of its minutes, so its readings repeat.


@dataclass(frozen=True, slots=True, kw_only=True)
class SettlementFile:
    contract_id: str
    day: OperationalDay
    version: int
    received: datetime
    late: bool
    mw: Sequence[Decimal]
    headroom: Sequence[Decimal] | None


class Receipt(NamedTuple):
    version: int
    received: datetime
    late: bool


class Excerpt(NamedTuple):
    versions: dict[OperationalDay, int]
    mw: list[Decimal | None]
    """One for each stamp, and None where no file has it."""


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
    only: Collection[str] | None = None,
    every_version: bool = False,
) -> Iterator[SettlementFile]:
    query = select(table).where(table.c.day.between(first.date, last.date))
    if only is not None:
        query = query.where(table.c.contract_id.in_(only))
    if not every_version:
        query = query.where(_is_latest)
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


def excerpts(
    tx: Transaction, stamps: Span, contract_ids: Collection[str], versions: Mapping[date, int] | None = None
) -> dict[str, Excerpt]:
    """From these versions, or else the latest. Only these stamps are turned into numbers, which is most of the cost."""
    found = {each: Excerpt({}, [None] * (stamps.length // MINUTE)) for each in contract_ids}
    query = select(*table.c["contract_id", "version", "mw"]).where(table.c.contract_id.in_(contract_ids))
    for day in OperationalDay.touching(stamps):
        part = stamps.within(day.span)
        wanted = _is_latest if versions is None else table.c.version == versions.get(day.date, 0)
        for contract_id, version, packed in tx.execute(query.where(table.c.day == day.date, wanted)):
            found[contract_id].versions[day] = version
            found[contract_id].mw[part.places_in(stamps)] = _unpacked(packed, part.places_in(day.span))
    return found


def receipts(tx: Transaction, day: OperationalDay) -> dict[str, list[Receipt]]:
    """Each contract's, oldest first."""
    query = select(table.c.contract_id, *table.c[*Receipt._fields]).where(table.c.day == day.date)
    found = defaultdict(list)
    for contract_id, *receipt in tx.execute(query.order_by(table.c.version)):
        found[contract_id].append(Receipt(*receipt))
    return found


def _packed(values: Sequence[Decimal]) -> bytes:
    return zlib.compress(",".join(map(str, values)).encode())


def _unpacked(packed: bytes, part: slice = slice(None)) -> list[Decimal]:
    return list(map(_number, zlib.decompress(packed).decode().split(",", part.stop or -1)[part]))
