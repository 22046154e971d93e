"""Delete old real-time readings, apart from those that settlement relies on.

Every run would meet the kept readings again, so a bookmark says how far deleting has got. A second bookmark cycles
through the readings before the first, one batch in each run, and finds those that a late metering file has freed.
"""

from collections.abc import Iterator, Mapping
from datetime import UTC, datetime
from typing import NamedTuple

from sqlalchemy import Column, ColumnElement, Table, Text, and_, bindparam, delete, desc, exists, select, tuple_

from asdp.core.columns import Instant, metadata
from asdp.core.db.database import Database, Transaction
from asdp.reporting.repository import pending_reports
from asdp.stor.metering import repository
from asdp.stor.reports.timetable import StorReportSource
from asdp.stor.settlement.repository import retention as settlement_retention
from asdp.time.span import HOUR, Span, just_after

BATCH = 4000

bookmarks = Table(
    "retention_bookmarks",
    metadata,
    Column("name", Text, primary_key=True),
    Column("time", Instant, nullable=False),
    Column("contract_id", Text, nullable=False),
)

_AHEAD, _BEHIND = "ahead", "behind"
_contract_id = repository.readings_table.c.contract_id
_time, _key, _keys = (
    repository.readings_table.c.time,
    tuple_(*repository.readings_table.primary_key),
    select(*repository.readings_table.primary_key),
)


class _Key(NamedTuple):
    time: datetime
    contract_id: str


_BEGINNING = _Key(datetime(1000, 1, 1, tzinfo=UTC), "")


def delete_before(database: Database, cutoff: datetime) -> Iterator[None]:
    with database.read() as tx:
        reported = pending_reports.get_progress(tx, StorReportSource.progress_id).reached
        ahead = _bookmark(tx, _AHEAD)
    if reported is None:
        return
    cutoff = min(cutoff, reported - HOUR)  # After long downtime, a period's report may be still to make.
    _delete_batch(database, _BEHIND, min(cutoff, just_after(ahead.time)))
    while _delete_batch(database, _AHEAD, cutoff):
        yield


def _delete_batch(database: Database, name: str, until: datetime) -> bool:
    """Delete from the batch after a bookmark, and move the bookmark. Return False if there was no batch."""
    with database.read() as tx:
        start = _bookmark(tx, name)
        ahead = _keys.where(_key > start, _time < until).order_by(*repository.readings_table.primary_key)
        if (first := tx.execute(ahead.limit(1)).first()) is not None:
            spare = settlement_retention.deletable_from(first.time)
            batch = ahead.where(_time < spare.until).limit(BATCH).subquery()
            last = _Key._make(tx.execute(select(batch).order_by(*map(desc, batch.c)).limit(1)).one())
            needed = settlement_retention.needed_by_dispatches(tx, Span(first.time, just_after(last.time)))
    if first is None:
        if name == _BEHIND and start != _BEGINNING:
            database.commit(_save_bookmark, name, _BEGINNING)
        return False
    with database.write() as tx:
        tx.advisory_lock("retention")
        # The times say nothing more, but without them PostgreSQL cannot tell how few rows there are.
        inside = (_key > start, _key <= last, _time.between(first.time, last.time))
        _delete(tx, and_(*inside, spare.condition), Span(first.time, just_after(last.time)), needed)
        _save_bookmark(tx, name, last)
    return True


def _delete(tx: Transaction, spare: ColumnElement[bool], span: Span, needed: Mapping[str, list[Span]]) -> None:
    """Delete the spare readings that lie outside the needed times, and whatever those readings had replaced."""
    dispatched, replaced = _contract_id.in_(needed), repository.replaced_readings_table.c
    tx.execute(delete(repository.readings_table).where(spare, ~dispatched))
    found = tx.execute(_keys.where(spare, dispatched)) if needed else ()
    if rows := [{"at": at, "id": key} for at, key in found if not any(at in kept for kept in needed[key])]:
        tx.execute(
            delete(repository.readings_table).where(_time == bindparam("at"), _contract_id == bindparam("id")), rows
        )
    kept = exists().where(_time == replaced.time, _contract_id == replaced.contract_id)
    tx.execute(
        delete(repository.replaced_readings_table).where(replaced.time >= span.start, replaced.time < span.end, ~kept)
    )


def _save_bookmark(tx: Transaction, name: str, key: _Key) -> None:
    tx.upsert(bookmarks, {"name": name} | key._asdict())


def _bookmark(tx: Transaction, name: str) -> _Key:
    return _Key(*tx.execute(select(*bookmarks.c[*_Key._fields]).filter_by(name=name)).first() or _BEGINNING)
