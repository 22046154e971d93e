"""Real-time readings, and each contract's heartbeat."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from datetime import datetime
from decimal import Decimal
from itertools import groupby
from operator import itemgetter
from typing import Any, NamedTuple

from sqlalchemy import Boolean, Column, ForeignKey, Row, Table, Text, bindparam, func, select, update

from asdp.core.columns import Exact, Instant, Serial, metadata
from asdp.core.concurrency.batching import batched
from asdp.core.db import bulk
from asdp.core.db.database import Transaction
from asdp.stor.contracts.repository import contracts
from asdp.stor.rules.contract import term_span
from asdp.stor.rules.parameters import PARAMETERS
from asdp.stor.rules.realtime import AT_REST, ExpectedOutput, Heartbeat
from asdp.time.span import Span, ceil_to, just_after

# Time leads the key, so that one tick's readings land on the same few pages however large the table grows.
table = Table(
    "readings",
    metadata,
    Column("time", Instant, primary_key=True),
    Column("contract_id", Text, ForeignKey(contracts.table.c.id), primary_key=True),
    Column("mw", Exact, nullable=False),
    Column("received", Instant, nullable=False),
    sqlite_with_rowid=False,
)
replaced = Table(
    "replaced_readings",
    metadata,
    Column("id", Serial, primary_key=True),
    Column("time", Instant, nullable=False, index=True),
    Column("contract_id", Text, ForeignKey(contracts.table.c.id), nullable=False),
    Column("mw", Exact, nullable=False),
    Column("received", Instant, nullable=False),
    Column("replaced_by_mw", Exact, nullable=False),
    Column("replaced_at", Instant, nullable=False),
)
heartbeats = Table(
    "heartbeats",
    metadata,
    Column("contract_id", Text, ForeignKey(contracts.table.c.id), primary_key=True),
    Column("heard_at", Instant),
    Column("reading_at", Instant),
    Column("mw", Exact),
    Column("nacked", Boolean, nullable=False),
    Column("astray", Text),
    Column("review_at", Instant, index=True),
)
# Apart from the heartbeat, so that a dispatch need not wait for a batch of readings.
expectations = Table(
    "expectations",
    metadata,
    Column("contract_id", Text, ForeignKey(contracts.table.c.id), primary_key=True),
    Column("since", Instant),
    Column("mw", Exact, nullable=False),
    Column("baseline_mw", Exact, nullable=False),
)
_at_ticks = (
    select(*table.c["time", "mw"])
    .where(table.c.contract_id == bindparam("its_contract"), table.c.time.in_(bindparam("ticks", expanding=True)))
    .order_by(table.c.time)
)
_meters = (
    select(*heartbeats.c["contract_id", "heard_at", "reading_at", "mw", "nacked", "astray"])
    .add_columns(*contracts.table.c["provider", "start_date", "end_date"])
    .add_columns(*expectations.c["since", "mw", "baseline_mw"])
    .select_from(heartbeats.join(contracts.table).join(expectations))
    .order_by(heartbeats.c.contract_id)
    .with_for_update(of=heartbeats)
)


class Meter(NamedTuple):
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


def lock_meters(tx: Transaction, contract_ids: Collection[str]) -> dict[str, Meter]:
    rows = bulk.select(tx, _meters, heartbeats.c.contract_id, among=contract_ids)
    return {row[0]: Meter(row[6], term_span(*row[7:9]), _heartbeat(row), ExpectedOutput(*row[9:])) for row in rows}


def add(tx: Transaction, readings: Sequence[Reading]) -> None:
    """No two may share a time and a contract."""
    bulk.upsert(tx, table, readings)


def keep_replaced(tx: Transaction, pairs: Sequence[tuple[Reading | None, Reading]]) -> None:
    """Keep each reading that a different value is about to replace (ruling 36).

    Each pair is the earlier reading, or None where it can only be in the store, and then the new one.
    """
    query = select(table).where(
        table.c.time.in_({new.time for _, new in pairs}), table.c.contract_id.in_({new.contract_id for _, new in pairs})
    )
    stored = {row[:2]: Reading(*row) for row in tx.execute(query)}
    rows = [
        old._asdict() | {"replaced_by_mw": new.mw, "replaced_at": new.received}
        for earlier, new in pairs
        if (old := earlier or stored.get(new[:2])) and old.mw != new.mw
    ]
    if rows:
        tx.execute(replaced.insert(), rows)


def replaced_within(
    tx: Transaction, span: Span, only: Collection[str] | None
) -> Iterator[tuple[Reading, Decimal, datetime]]:
    """Yield each reading that was replaced, with the MW that replaced it and when that came."""
    query = select(*replaced.c[*Reading._fields, "replaced_by_mw", "replaced_at"])
    query = query.where(replaced.c.time >= span.start, replaced.c.time < span.end)
    query = query if only is None else query.where(replaced.c.contract_id.in_(only))
    for row in tx.execute(query.order_by(*replaced.c["time", "contract_id", "id"]).execution_options(yield_per=5000)):
        yield Reading(*row[:4]), row.replaced_by_mw, row.replaced_at


def save_heartbeats(tx: Transaction, changed: Mapping[str, tuple[Heartbeat, datetime | None]]) -> None:
    """Each with the time at which to look at it again."""
    rows = [
        (contract_id, it.heard_at, it.reading_at, it.mw, it.nacked, it.output_alarm, review_at)
        for contract_id, (it, review_at) in changed.items()
    ]
    bulk.upsert(tx, heartbeats, rows)


def add_meters(tx: Transaction, contract_ids: Collection[str]) -> None:
    for own, blank in ((heartbeats, {"nacked": False}), (expectations, AT_REST._asdict())):
        tx.execute(tx.insert_or_ignore(own), [{"contract_id": each} | blank for each in contract_ids])


def forget_output(tx: Transaction, contract_ids: Collection[str]) -> None:
    tx.execute(update(heartbeats).where(heartbeats.c.contract_id.in_(contract_ids)).values(reading_at=None, mw=None))


def expect(tx: Transaction, contract_id: str, expected: ExpectedOutput) -> None:
    tx.defer(tx.insert_or_replace(expectations), {"contract_id": contract_id} | expected._asdict(), subject=contract_id)


def to_review(tx: Transaction) -> dict[str, datetime]:
    rows = tx.execute(select(*heartbeats.c["contract_id", "review_at"]).where(heartbeats.c.review_at <= tx.now))
    return {row[0]: row[1] for row in rows}


def next_review(tx: Transaction, *, after: datetime) -> datetime | None:
    due: datetime | None = tx.scalar(select(func.min(heartbeats.c.review_at)).where(heartbeats.c.review_at > after))
    return due


def heartbeats_of(tx: Transaction, only: Collection[str] | None = None) -> dict[str, Heartbeat]:
    query = select(heartbeats) if only is None else select(heartbeats).where(heartbeats.c.contract_id.in_(only))
    return {row.contract_id: _heartbeat(row) for row in tx.execute(query)}


def within(tx: Transaction, span: Span, only: Collection[str] | None = None) -> Iterator[Reading]:
    query = select(table).where(table.c.time >= span.start, table.c.time < span.end)
    query = query if only is None else query.where(table.c.contract_id.in_(only))
    rows = tx.execute(query.order_by(table.c.time, table.c.contract_id).execution_options(yield_per=5000))
    return (Reading(*row) for row in rows)


def of_contract(tx: Transaction, contract_id: str, span: Span) -> dict[datetime, Decimal]:
    """Return one contract's readings by their times, oldest first."""
    ticks = Span(ceil_to(PARAMETERS.reading_interval, span.start), span.end).every(PARAMETERS.reading_interval)
    found = (tx.execute(_at_ticks, {"its_contract": contract_id, "ticks": some}) for some in batched(ticks, 5000))
    return {row[0]: row[1] for rows in found for row in rows}


def of_contracts(
    tx: Transaction, contract_ids: Collection[str], span: Span
) -> Iterator[tuple[str, dict[datetime, Decimal]]]:
    """Time leads the key, so each tick is looked up by itself. A range would walk every contract's readings."""
    inside = (table.c.time >= span.start, table.c.time < span.end)
    first, last = (tx.scalar(select(edge(table.c.time)).where(*inside)) for edge in (func.min, func.max))
    if first is None or last is None:
        return
    ticks = list(Span(first, just_after(last)).every(PARAMETERS.reading_interval))
    query = select(*table.c["contract_id", "time", "mw"]).order_by(table.c.contract_id, table.c.time)
    query = query.where(table.c.contract_id.in_(contract_ids), table.c.time.in_(ticks))
    for contract_id, rows in groupby(tx.execute(query.execution_options(yield_per=5000)), itemgetter(0)):
        yield contract_id, {time: mw for _, time, mw in rows}


def _heartbeat(row: Row[*tuple[Any, ...]]) -> Heartbeat:
    """By position, which is several times quicker than by name."""
    return Heartbeat(*row[1:6])
