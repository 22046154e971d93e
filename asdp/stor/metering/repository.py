"""Real-time readings, each contract's heartbeat and the gaps in it, and settlement metering files."""

import zlib
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from decimal import Decimal
from functools import lru_cache
from typing import NamedTuple

from sqlalchemy import Boolean, Column, Date, Index, Integer, LargeBinary, Table, Text, bindparam, func, select, update

from asdp.core.columns import Exact, Instant, Serial, metadata
from asdp.core.concurrency.tasks import batched
from asdp.core.db import queries
from asdp.core.db.bulk import BulkInsert
from asdp.core.db.database import Transaction
from asdp.stor.contracts.repository import contract_id_column, contracts_table, for_contracts
from asdp.stor.rules.contract import term_span
from asdp.stor.rules.parameters import PARAMETERS
from asdp.stor.rules.realtime import AT_REST, ExpectedOutput, Heartbeat
from asdp.time.days import OperationalDay
from asdp.time.span import NEVER, Span, ceil_to

# Time leads the key, so that one tick's readings land on the same few pages however large the table grows.
readings_table = Table(
    "readings",
    metadata,
    Column("time", Instant, primary_key=True),
    contract_id_column(primary_key=True),
    Column("mw", Exact, nullable=False),
    Column("received", Instant, nullable=False),
    sqlite_with_rowid=False,
)
_readings = readings_table.c
replaced_readings_table = Table(
    "replaced_readings",
    metadata,
    Column("id", Serial, primary_key=True),
    Column("time", Instant, nullable=False, index=True),
    contract_id_column(),
    Column("mw", Exact, nullable=False),
    Column("received", Instant, nullable=False),
    Column("replaced_by_mw", Exact, nullable=False),
    Column("replaced_at", Instant, nullable=False),
)
_replaced = replaced_readings_table.c
heartbeats_table = Table(
    "heartbeats",
    metadata,
    contract_id_column(primary_key=True),
    Column("heard_at", Instant),
    Column("reading_at", Instant),
    Column("mw", Exact),
    Column("nacked", Boolean, nullable=False),
    Column("astray", Text),  # Heartbeat.output_alarm
    Column("review_at", Instant, index=True),
)
_heartbeats = heartbeats_table.c
# This is separate from the heartbeat, so that a dispatch need not wait for a batch of readings.
expectations_table = Table(
    "expectations",
    metadata,
    contract_id_column(primary_key=True),
    Column("since", Instant),
    Column("mw", Exact, nullable=False),
    Column("baseline_mw", Exact, nullable=False),
)
_at_ticks = (
    select(*_readings["time", "mw"])
    .where(_readings.contract_id == bindparam("its_contract"), _readings.time.in_(bindparam("ticks", expanding=True)))
    .order_by(_readings.time)
)
_meters = (
    select(*_heartbeats["contract_id", "heard_at", "reading_at", "mw", "nacked", "astray"])
    .add_columns(*contracts_table.c["provider", "start_date", "end_date"])
    .add_columns(*expectations_table.c["since", "mw", "baseline_mw"])
    .select_from(heartbeats_table.join(contracts_table).join(expectations_table))
)
_lock_heartbeats = select(_heartbeats.contract_id).order_by(_heartbeats.contract_id).with_for_update()


class MeterState(NamedTuple):
    """As much of a contract as is needed to validate a reading."""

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
    """Lock these contracts' heartbeats, and return their meters. A change to a contract takes the same lock.

    The lock has a statement of its own. One that also read the contract would see it as it was before any wait.
    """
    if not tx.is_sqlite:
        locked = queries.select_by_keys(tx, _lock_heartbeats, _heartbeats.contract_id, among=contract_ids)
        contract_ids = [row[0] for row in locked]
    return get_meters(tx, contract_ids)


def get_meters(tx: Transaction, contract_ids: Collection[str]) -> dict[str, MeterState]:
    rows = queries.select_by_keys(tx, _meters, _heartbeats.contract_id, among=contract_ids)
    # Rows are read by position, which is several times quicker than by name.
    return {
        row[0]: MeterState(row[6], term_span(*row[7:9]), Heartbeat(*row[1:6]), ExpectedOutput(*row[9:])) for row in rows
    }


def add_readings(tx: Transaction, readings: Sequence[Reading]) -> None:
    """Store readings, in place of any for the same time and contract. No two in the batch may share both."""
    queries.bulk_upsert(tx, readings_table, readings)


def save_replaced_readings(tx: Transaction, pairs: Sequence[tuple[Reading | None, Reading]]) -> None:
    """Keep each reading that a different value is about to replace (ruling 36).

    Each pair is the earlier reading, or None where it can only be in the database, and then the new one.
    """
    if not pairs:
        return
    query = select(readings_table).where(
        _readings.time.in_({new.time for _, new in pairs}),
        _readings.contract_id.in_({new.contract_id for _, new in pairs}),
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
    query = for_contracts(select(*_replaced[*Reading._fields, "replaced_by_mw", "replaced_at"]), only)
    query = query.where(_replaced.time >= span.start, _replaced.time < span.end)
    for row in tx.execute(query.order_by(*_replaced["time", "contract_id", "id"]).execution_options(yield_per=5000)):
        yield Reading(*row[:4]), row.replaced_by_mw, row.replaced_at


def save_heartbeats(tx: Transaction, changed: Mapping[str, tuple[Heartbeat, datetime | None]]) -> None:
    """Store each contract's heartbeat, with the time at which it must next be reviewed."""
    rows = [
        (contract_id, beat.heard_at, beat.reading_at, beat.mw, beat.nacked, beat.output_alarm, review_at)
        for contract_id, (beat, review_at) in changed.items()
    ]
    queries.bulk_upsert(tx, heartbeats_table, rows)


def add_meters(tx: Transaction, contract_ids: Collection[str]) -> None:
    """Give each new contract a blank heartbeat and an expected output."""
    rows = [[contract_id] for contract_id in contract_ids]
    for table, blank in ((heartbeats_table, {"nacked": False}), (expectations_table, AT_REST._asdict())):
        BulkInsert(table, ["contract_id"], rows, is_sqlite=tx.is_sqlite).execute(tx, **blank)


def lock_heartbeats(tx: Transaction, contract_ids: Collection[str]) -> None:
    """Take the same locks as `lock_meters`, without reading the meters."""
    queries.lock_by_keys(tx, _heartbeats.contract_id, contract_ids)


def clear_last_readings(tx: Transaction, contract_ids: Collection[str]) -> None:
    if contract_ids:
        cleared = update(heartbeats_table).values(reading_at=None, mw=None)
        tx.execute(cleared.where(queries.key_in(tx, _heartbeats.contract_id, contract_ids)))


def set_expected_output(tx: Transaction, contract_id: str, expected: ExpectedOutput) -> None:
    row = {"contract_id": contract_id} | expected._asdict()
    tx.defer(tx.insert_or_replace(expectations_table), row, subject=contract_id)


def due_heartbeats(tx: Transaction) -> dict[str, datetime]:
    rows = tx.execute(select(*_heartbeats["contract_id", "review_at"]).where(_heartbeats.review_at <= tx.now))
    return {row[0]: row[1] for row in rows}


def next_heartbeat_due(tx: Transaction, *, after: datetime) -> datetime | None:
    due: datetime | None = tx.scalar(select(func.min(_heartbeats.review_at)).where(_heartbeats.review_at > after))
    return due


def list_by_silence(tx: Transaction) -> list[str]:
    """Return every contract's id, starting with those whose silence has earned a NACK."""
    lines = select(func.aggregate_strings(_heartbeats.contract_id, "\n"))
    texts = (tx.scalar(lines.where(_heartbeats.nacked == nacked)) for nacked in (True, False))
    return [contract_id for text in texts if text for contract_id in text.split("\n")]


def get_heartbeats(tx: Transaction, only: Collection[str] | None = None) -> dict[str, Heartbeat]:
    return {row[0]: Heartbeat(*row[1:6]) for row in tx.execute(for_contracts(select(heartbeats_table), only))}


def list_readings(tx: Transaction, span: Span, only: Collection[str] | None = None) -> Iterator[Reading]:
    query = for_contracts(select(readings_table), only).where(_readings.time >= span.start, _readings.time < span.end)
    rows = tx.execute(query.order_by(_readings.time, _readings.contract_id).execution_options(yield_per=5000))
    return (Reading(*row) for row in rows)


def get_readings(tx: Transaction, contract_id: str, span: Span) -> dict[datetime, Decimal]:
    """Return one contract's readings by their times, oldest first."""
    ticks = Span(ceil_to(PARAMETERS.reading_interval, span.start), span.end).every(PARAMETERS.reading_interval)
    results = (tx.execute(_at_ticks, {"its_contract": contract_id, "ticks": batch}) for batch in batched(ticks, 5000))
    return {row[0]: row[1] for rows in results for row in rows}


kept_heartbeats_table = Table(
    "kept_heartbeats",
    metadata,
    contract_id_column(primary_key=True),
    Column("mw", Exact),
    Column("next_tick", Instant, nullable=False),
)
_kept = select(kept_heartbeats_table).order_by(kept_heartbeats_table.c.contract_id)


class KeptHeartbeat(NamedTuple):
    """A contract whose readings a sandbox supplies. It is changed under the lock of the contract's heartbeat."""

    contract_id: str
    mw: Decimal | None
    """None if the unit meters what it is instructed to do."""
    next_tick: datetime
    """The first tick that is still to be supplied."""


def list_kept(tx: Transaction, only: Collection[str] | None = None) -> list[KeptHeartbeat]:
    key = kept_heartbeats_table.c.contract_id
    rows = tx.execute(_kept) if only is None else queries.select_by_keys(tx, _kept, key, among=only)
    return [KeptHeartbeat(*row) for row in rows]


def save_kept(tx: Transaction, kept: Sequence[KeptHeartbeat]) -> None:
    queries.bulk_upsert(tx, kept_heartbeats_table, kept)


def delete_kept(tx: Transaction, contract_ids: Collection[str]) -> None:
    tx.execute(kept_heartbeats_table.delete().where(kept_heartbeats_table.c.contract_id.in_(contract_ids)))


# A gap is stored when its NACK is sent, or else by the reading that ends it.
heartbeat_gaps_table = Table(
    "outages",
    metadata,
    Column("id", Serial, primary_key=True),
    contract_id_column(),
    Column("since", Instant, nullable=False),
    Column("until", Instant, nullable=False),
    Index(None, "contract_id", "until"),
)
_gaps = heartbeat_gaps_table.c
_add_gap = heartbeat_gaps_table.insert()


def begin_heartbeat_gap(tx: Transaction, contract_id: str, since: datetime) -> None:
    tx.defer(_add_gap, {"contract_id": contract_id, "since": since, "until": NEVER}, subject=contract_id)


def add_heartbeat_gaps(tx: Transaction, gaps: Sequence[tuple[str, datetime, datetime]]) -> None:
    """Store gaps that have ended. Each is a contract, a start and an end."""
    BulkInsert(heartbeat_gaps_table, ("contract_id", "since", "until"), gaps, is_sqlite=tx.is_sqlite).execute(tx)


def end_heartbeat_gap(tx: Transaction, contract_id: str, until: datetime) -> None:
    tx.execute(update(heartbeat_gaps_table).filter_by(contract_id=contract_id, until=NEVER).values(until=until))


def heartbeat_gaps_during(tx: Transaction, span: Span, contract_ids: Collection[str]) -> dict[str, list[Span]]:
    gaps = defaultdict(list)
    touching = (_gaps.contract_id.in_(contract_ids), _gaps.until > span.start, _gaps.since < span.end)
    for row in tx.execute(select(heartbeat_gaps_table).where(*touching).order_by(_gaps.id)):
        gaps[row.contract_id].append(Span(row.since, row.until))
    return gaps


# One row for each accepted version of a contract's day.
# `mw` and `headroom` hold the day's minutes in order: decimals joined by commas, then deflated.
files_table = Table(
    "settlement_files",
    metadata,
    contract_id_column(primary_key=True),
    Column("day", Date, primary_key=True),
    Column("version", Integer, primary_key=True),
    Column("received", Instant, nullable=False),
    Column("late", Boolean, nullable=False),
    Column("mw", LargeBinary, nullable=False),
    Column("headroom", LargeBinary),
    Index(None, "day", "contract_id"),
)
_files = files_table.c
_same_day = files_table.alias()
_is_latest = _files.version == (
    select(func.max(_same_day.c.version))
    .where(_same_day.c.contract_id == _files.contract_id, _same_day.c.day == _files.day)
    .scalar_subquery()
)
_number = lru_cache(maxsize=4096)(Decimal)  # A reserve unit is idle for most of its minutes, so its readings repeat.


@dataclass(frozen=True, slots=True)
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


def latest_file_version(tx: Transaction, contract_id: str, day: OperationalDay) -> int:
    """Return the number of the day's latest file, or 0 if there is none."""
    same_day = (_files.contract_id == contract_id, _files.day == day.date)
    return int(tx.scalar(select(func.max(_files.version)).where(*same_day)) or 0)


def add_file(tx: Transaction, file: SettlementFile) -> None:
    key = {"contract_id": file.contract_id, "day": file.day.date, "version": file.version}
    minutes = {"mw": _pack(file.mw), "headroom": _pack(file.headroom) if file.headroom else None}
    tx.execute(files_table.insert(), key | {"received": file.received, "late": file.late} | minutes)


def list_files(
    tx: Transaction, day: OperationalDay, only: Collection[str] | None, *, every_version: bool
) -> Iterator[SettlementFile]:
    query = for_contracts(select(files_table), only).where(_files.day == day.date)
    if not every_version:
        query = query.where(_is_latest)
    for row in tx.execute(query.order_by(_files.contract_id, _files.version).execution_options(yield_per=50)):
        headroom = _unpack(row.headroom) if row.headroom else None
        yield SettlementFile(row.contract_id, day, row.version, row.received, row.late, _unpack(row.mw), headroom)


def get_file_receipts(tx: Transaction, day: OperationalDay) -> dict[str, list[FileReceipt]]:
    """Return when each version of each contract's file for a day arrived, oldest first."""
    query = select(_files.contract_id, *_files[*FileReceipt._fields]).where(_files.day == day.date)
    receipts = defaultdict(list)
    for contract_id, *receipt in tx.execute(query.order_by(_files.version)):
        receipts[contract_id].append(FileReceipt(*receipt))
    return receipts


def _pack(values: Sequence[Decimal]) -> bytes:
    return zlib.compress(",".join(map(str, values)).encode())


def _unpack(packed: bytes) -> list[Decimal]:
    return list(map(_number, zlib.decompress(packed).decode().split(",")))
