"""Real-time readings, and each contract's heartbeat."""

import zlib
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date, datetime
from decimal import Decimal
from functools import lru_cache
from itertools import groupby
from operator import itemgetter
from typing import Any, NamedTuple

from sqlalchemy import (
    Boolean,
    Column,
    Date,
    ForeignKey,
    Index,
    Integer,
    LargeBinary,
    Row,
    Table,
    Text,
    bindparam,
    func,
    select,
    update,
)

from asdp.core.columns import Exact, Instant, Serial, metadata
from asdp.core.concurrency.tasks import batched
from asdp.core.db import queries
from asdp.core.db.database import Transaction
from asdp.stor.contracts import repository as contract_repository
from asdp.stor.rules.contract import term_span
from asdp.stor.rules.parameters import PARAMETERS
from asdp.stor.rules.realtime import AT_REST, ExpectedOutput, Heartbeat
from asdp.time.days import OperationalDay
from asdp.time.span import MINUTE, NEVER, Span, ceil_to, just_after

# Time leads the key, so that one tick's readings land on the same few pages however large the table grows.
readings_table = Table(
    "readings",
    metadata,
    Column("time", Instant, primary_key=True),
    Column("contract_id", Text, ForeignKey(contract_repository.contracts_table.c.id), primary_key=True),
    Column("mw", Exact, nullable=False),
    Column("received", Instant, nullable=False),
    sqlite_with_rowid=False,
)
replaced_readings_table = Table(
    "replaced_readings",
    metadata,
    Column("id", Serial, primary_key=True),
    Column("time", Instant, nullable=False, index=True),
    Column("contract_id", Text, ForeignKey(contract_repository.contracts_table.c.id), nullable=False),
    Column("mw", Exact, nullable=False),
    Column("received", Instant, nullable=False),
    Column("replaced_by_mw", Exact, nullable=False),
    Column("replaced_at", Instant, nullable=False),
)
heartbeats_table = Table(
    "heartbeats",
    metadata,
    Column("contract_id", Text, ForeignKey(contract_repository.contracts_table.c.id), primary_key=True),
    Column("heard_at", Instant),
    Column("reading_at", Instant),
    Column("mw", Exact),
    Column("nacked", Boolean, nullable=False),
    Column("astray", Text),
    Column("review_at", Instant, index=True),
)
# Apart from the heartbeat, so that a dispatch need not wait for a batch of readings.
expectations_table = Table(
    "expectations",
    metadata,
    Column("contract_id", Text, ForeignKey(contract_repository.contracts_table.c.id), primary_key=True),
    Column("since", Instant),
    Column("mw", Exact, nullable=False),
    Column("baseline_mw", Exact, nullable=False),
)
_at_ticks = (
    select(*readings_table.c["time", "mw"])
    .where(
        readings_table.c.contract_id == bindparam("its_contract"),
        readings_table.c.time.in_(bindparam("ticks", expanding=True)),
    )
    .order_by(readings_table.c.time)
)
_meters = (
    select(*heartbeats_table.c["contract_id", "heard_at", "reading_at", "mw", "nacked", "astray"])
    .add_columns(*contract_repository.contracts_table.c["provider", "start_date", "end_date"])
    .add_columns(*expectations_table.c["since", "mw", "baseline_mw"])
    .select_from(heartbeats_table.join(contract_repository.contracts_table).join(expectations_table))
    .order_by(heartbeats_table.c.contract_id)
    .with_for_update(of=heartbeats_table)
)


class MeterState(NamedTuple):
    """As much of a contract as judging a reading needs."""

    provider: str
    term: Span
    heartbeat: Heartbeat
    expected: ExpectedOutput


class Reading(NamedTuple):
    time: datetime
    contract_id: str
    mw: Decimal
    received: datetime


def lock_meters(tx: Transaction, contract_ids: Collection[str]) -> dict[str, MeterState]:
    rows = queries.select_by_keys(tx, _meters, heartbeats_table.c.contract_id, among=contract_ids)
    return {row[0]: MeterState(row[6], term_span(*row[7:9]), _heartbeat(row), ExpectedOutput(*row[9:])) for row in rows}


def add_readings(tx: Transaction, readings: Sequence[Reading]) -> None:
    """No two may share a time and a contract."""
    queries.bulk_upsert(tx, readings_table, readings)


def save_replaced_readings(tx: Transaction, pairs: Sequence[tuple[Reading | None, Reading]]) -> None:
    """Keep each reading that a different value is about to replace (ruling 36).

    Each pair is the earlier reading, or None where it can only be in the store, and then the new one.
    """
    query = select(readings_table).where(
        readings_table.c.time.in_({new.time for _, new in pairs}),
        readings_table.c.contract_id.in_({new.contract_id for _, new in pairs}),
    )
    stored = {row[:2]: Reading(*row) for row in tx.execute(query)}
    rows = [
        old._asdict() | {"replaced_by_mw": new.mw, "replaced_at": new.received}
        for earlier, new in pairs
        if (old := earlier or stored.get(new[:2])) and old.mw != new.mw
    ]
    if rows:
        tx.execute(replaced_readings_table.insert(), rows)


def list_replaced_readings(
    tx: Transaction, span: Span, only: Collection[str] | None
) -> Iterator[tuple[Reading, Decimal, datetime]]:
    """Yield each reading that was replaced, with the MW that replaced it and when that came."""
    query = select(*replaced_readings_table.c[*Reading._fields, "replaced_by_mw", "replaced_at"])
    query = query.where(replaced_readings_table.c.time >= span.start, replaced_readings_table.c.time < span.end)
    query = query if only is None else query.where(replaced_readings_table.c.contract_id.in_(only))
    for row in tx.execute(
        query.order_by(*replaced_readings_table.c["time", "contract_id", "id"]).execution_options(yield_per=5000)
    ):
        yield Reading(*row[:4]), row.replaced_by_mw, row.replaced_at


def save_heartbeats(tx: Transaction, changed: Mapping[str, tuple[Heartbeat, datetime | None]]) -> None:
    """Each with the time at which to look at it again."""
    rows = [
        (contract_id, it.heard_at, it.reading_at, it.mw, it.nacked, it.output_alarm, review_at)
        for contract_id, (it, review_at) in changed.items()
    ]
    queries.bulk_upsert(tx, heartbeats_table, rows)


def add_meters(tx: Transaction, contract_ids: Collection[str]) -> None:
    for own, blank in ((heartbeats_table, {"nacked": False}), (expectations_table, AT_REST._asdict())):
        tx.execute(tx.insert_or_ignore(own), [{"contract_id": each} | blank for each in contract_ids])


def clear_last_readings(tx: Transaction, contract_ids: Collection[str]) -> None:
    tx.execute(
        update(heartbeats_table)
        .where(heartbeats_table.c.contract_id.in_(contract_ids))
        .values(reading_at=None, mw=None)
    )


def set_expected_output(tx: Transaction, contract_id: str, expected: ExpectedOutput) -> None:
    tx.defer(
        tx.insert_or_replace(expectations_table), {"contract_id": contract_id} | expected._asdict(), subject=contract_id
    )


def due_heartbeats(tx: Transaction) -> dict[str, datetime]:
    rows = tx.execute(
        select(*heartbeats_table.c["contract_id", "review_at"]).where(heartbeats_table.c.review_at <= tx.now)
    )
    return {row[0]: row[1] for row in rows}


def next_heartbeat_due(tx: Transaction, *, after: datetime) -> datetime | None:
    due: datetime | None = tx.scalar(
        select(func.min(heartbeats_table.c.review_at)).where(heartbeats_table.c.review_at > after)
    )
    return due


def get_heartbeats(tx: Transaction, only: Collection[str] | None = None) -> dict[str, Heartbeat]:
    query = (
        select(heartbeats_table)
        if only is None
        else select(heartbeats_table).where(heartbeats_table.c.contract_id.in_(only))
    )
    return {row.contract_id: _heartbeat(row) for row in tx.execute(query)}


def list_readings(tx: Transaction, span: Span, only: Collection[str] | None = None) -> Iterator[Reading]:
    query = select(readings_table).where(readings_table.c.time >= span.start, readings_table.c.time < span.end)
    query = query if only is None else query.where(readings_table.c.contract_id.in_(only))
    rows = tx.execute(
        query.order_by(readings_table.c.time, readings_table.c.contract_id).execution_options(yield_per=5000)
    )
    return (Reading(*row) for row in rows)


def get_readings(tx: Transaction, contract_id: str, span: Span) -> dict[datetime, Decimal]:
    """Return one contract's readings by their times, oldest first."""
    ticks = Span(ceil_to(PARAMETERS.reading_interval, span.start), span.end).every(PARAMETERS.reading_interval)
    found = (tx.execute(_at_ticks, {"its_contract": contract_id, "ticks": some}) for some in batched(ticks, 5000))
    return {row[0]: row[1] for rows in found for row in rows}


def readings_by_contract(
    tx: Transaction, contract_ids: Collection[str], span: Span
) -> Iterator[tuple[str, dict[datetime, Decimal]]]:
    """Time leads the key, so each tick is looked up by itself. A range would walk every contract's readings."""
    inside = (readings_table.c.time >= span.start, readings_table.c.time < span.end)
    first, last = (tx.scalar(select(edge(readings_table.c.time)).where(*inside)) for edge in (func.min, func.max))
    if first is None or last is None:
        return
    ticks = list(Span(first, just_after(last)).every(PARAMETERS.reading_interval))
    query = select(*readings_table.c["contract_id", "time", "mw"]).order_by(
        readings_table.c.contract_id, readings_table.c.time
    )
    query = query.where(readings_table.c.contract_id.in_(contract_ids), readings_table.c.time.in_(ticks))
    for contract_id, rows in groupby(tx.execute(query.execution_options(yield_per=5000)), itemgetter(0)):
        yield contract_id, {time: mw for _, time, mw in rows}


def _heartbeat(row: Row[*tuple[Any, ...]]) -> Heartbeat:
    """By position, which is several times quicker than by name."""
    return Heartbeat(*row[1:6])


heartbeat_gaps_table = Table(
    "outages",
    metadata,
    Column("id", Serial, primary_key=True),
    Column("contract_id", Text, ForeignKey(contract_repository.contracts_table.c.id), nullable=False),
    Column("since", Instant, nullable=False),
    Column("until", Instant, nullable=False),
    Index(None, "contract_id", "until"),
)
_add_gap = heartbeat_gaps_table.insert()


def begin_heartbeat_gap(tx: Transaction, contract_id: str, since: datetime, until: datetime = NEVER) -> None:
    tx.defer(_add_gap, {"contract_id": contract_id, "since": since, "until": until}, subject=contract_id)


def end_heartbeat_gap(tx: Transaction, contract_id: str, until: datetime) -> None:
    tx.execute(update(heartbeat_gaps_table).filter_by(contract_id=contract_id, until=NEVER).values(until=until))


def heartbeat_gaps_during(tx: Transaction, span: Span, contract_ids: Collection[str]) -> dict[str, list[Span]]:
    found = defaultdict(list)
    touching = (
        heartbeat_gaps_table.c.contract_id.in_(contract_ids),
        heartbeat_gaps_table.c.until > span.start,
        heartbeat_gaps_table.c.since < span.end,
    )
    for row in tx.execute(select(heartbeat_gaps_table).where(*touching).order_by(heartbeat_gaps_table.c.id)):
        found[row.contract_id].append(Span(row.since, row.until))
    return found


# `mw` and `headroom` hold the day's minutes in order: decimals joined by commas, then deflated.
files_table = Table(
    "settlement_files",
    metadata,
    Column("contract_id", Text, ForeignKey(contract_repository.contracts_table.c.id), primary_key=True),
    Column("day", Date, primary_key=True),
    Column("version", Integer, primary_key=True),
    Column("received", Instant, nullable=False),
    Column("late", Boolean, nullable=False),
    Column("mw", LargeBinary, nullable=False),
    Column("headroom", LargeBinary),
    Index(None, "day", "contract_id"),
)
_same = files_table.alias()
_is_latest = files_table.c.version == (
    select(func.max(_same.c.version))
    .where(_same.c.contract_id == files_table.c.contract_id, _same.c.day == files_table.c.day)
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


class FileReceipt(NamedTuple):
    version: int
    received: datetime
    late: bool


class FileExcerpt(NamedTuple):
    versions: dict[OperationalDay, int]
    mw: list[Decimal | None]
    """One for each stamp, and None where no file has it."""


def latest_file_version(tx: Transaction, contract_id: str, day: OperationalDay) -> int:
    """0 where there is none."""
    same_day = (files_table.c.contract_id == contract_id, files_table.c.day == day.date)
    return int(tx.scalar(select(func.max(files_table.c.version)).where(*same_day)) or 0)


def add_file(tx: Transaction, file: SettlementFile) -> None:
    key = {"contract_id": file.contract_id, "day": file.day.date, "version": file.version}
    minutes = {"mw": _packed(file.mw), "headroom": _packed(file.headroom) if file.headroom else None}
    tx.execute(files_table.insert(), key | {"received": file.received, "late": file.late} | minutes)


def list_files(
    tx: Transaction,
    first: OperationalDay,
    last: OperationalDay,
    *,
    only: Collection[str] | None = None,
    every_version: bool = False,
) -> Iterator[SettlementFile]:
    query = select(files_table).where(files_table.c.day.between(first.date, last.date))
    if only is not None:
        query = query.where(files_table.c.contract_id.in_(only))
    if not every_version:
        query = query.where(_is_latest)
    for row in tx.execute(
        query.order_by(*files_table.c["day", "contract_id", "version"]).execution_options(yield_per=50)
    ):
        yield SettlementFile(
            contract_id=row.contract_id,
            day=OperationalDay(row.day),
            version=row.version,
            received=row.received,
            late=row.late,
            mw=_unpacked(row.mw),
            headroom=_unpacked(row.headroom) if row.headroom else None,
        )


def get_excerpts(
    tx: Transaction, stamps: Span, contract_ids: Collection[str], versions: Mapping[date, int] | None = None
) -> dict[str, FileExcerpt]:
    """From these versions, or else the latest. Only these stamps are turned into numbers, which is most of the cost."""
    found = {each: FileExcerpt({}, [None] * (stamps.length // MINUTE)) for each in contract_ids}
    query = select(*files_table.c["contract_id", "version", "mw"]).where(files_table.c.contract_id.in_(contract_ids))
    for day in OperationalDay.touching(stamps):
        part = stamps.within(day.span)
        wanted = _is_latest if versions is None else files_table.c.version == versions.get(day.date, 0)
        for contract_id, version, packed in tx.execute(query.where(files_table.c.day == day.date, wanted)):
            found[contract_id].versions[day] = version
            found[contract_id].mw[part.minute_slice(stamps)] = _unpacked(packed, part.minute_slice(day.span))
    return found


def get_file_receipts(tx: Transaction, day: OperationalDay) -> dict[str, list[FileReceipt]]:
    """Each contract's, oldest first."""
    query = select(files_table.c.contract_id, *files_table.c[*FileReceipt._fields]).where(files_table.c.day == day.date)
    found = defaultdict(list)
    for contract_id, *receipt in tx.execute(query.order_by(files_table.c.version)):
        found[contract_id].append(FileReceipt(*receipt))
    return found


def _packed(values: Sequence[Decimal]) -> bytes:
    return zlib.compress(",".join(map(str, values)).encode())


def _unpacked(packed: bytes, part: slice = slice(None)) -> list[Decimal]:
    return list(map(_number, zlib.decompress(packed).decode().split(",", part.stop or -1)[part]))
