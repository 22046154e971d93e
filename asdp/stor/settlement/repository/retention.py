"""Delete the old real-time readings that settlement uses neither in place of a file nor to check one.

A file is never removed, and no dispatch is added to the past, so a reading that is not needed now never will be.

Every run would meet the kept readings again, so a bookmark says how far deleting has got. A second bookmark cycles
through the readings before the first, one batch in each run, and finds those that a late metering file has freed.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from datetime import UTC, datetime
from typing import NamedTuple

from sqlalchemy import Column, ColumnElement, Table, Text, and_, bindparam, delete, desc, exists, or_, select, tuple_

from asdp.core.columns import Instant, metadata
from asdp.core.db.database import Database, Transaction
from asdp.stor.contracts import repository as contract_repository
from asdp.stor.dispatch import repository as dispatch_repository
from asdp.stor.metering.repository import files_table, readings_table, replaced_readings_table
from asdp.stor.rules.parameters import PARAMETERS
from asdp.stor.settlement.rules.delivery import BASELINE_MINUTES, InstructedDispatch, measurement_span
from asdp.stor.settlement.rules.metering import readings_needed
from asdp.time.days import SETTLEMENT_PERIOD, OperationalDay, SettlementDay
from asdp.time.span import DAY, MINUTE, Span, just_after

BATCH = 4000

bookmarks_table = Table(
    "retention_bookmarks",
    metadata,
    Column("name", Text, primary_key=True),
    Column("time", Instant, nullable=False),
    Column("contract_id", Text, nullable=False),
)
_AHEAD, _BEHIND = "ahead", "behind"
_time, _contract_id = readings_table.primary_key
_key = tuple_(_time, _contract_id)


class _ReadingKey(NamedTuple):
    time: datetime
    contract_id: str


_BEGINNING = _ReadingKey(datetime(1000, 1, 1, tzinfo=UTC), "")


def delete_before(database: Database, cutoff: datetime) -> Iterator[None]:
    """Delete the readings before `cutoff` that are not needed, and yield after each batch."""
    ahead = database.query(_get_bookmark, _AHEAD)
    _delete_batch(database, _BEHIND, min(cutoff, just_after(ahead.time)))
    while _delete_batch(database, _AHEAD, cutoff):
        yield


def _delete_batch(database: Database, bookmark: str, until: datetime) -> bool:
    """Delete from the batch after a bookmark, and move the bookmark. Return False if there was no batch."""
    with database.read() as tx:
        start = _get_bookmark(tx, bookmark)
        remaining = select(_time, _contract_id).where(_key > start, _time < until).order_by(_time, _contract_id)
        if (first := tx.execute(remaining.limit(1)).first()) is not None:
            deletable, applies_until = _deletable_from(first.time)
            batch = remaining.where(_time < applies_until).limit(BATCH).subquery()
            last = _ReadingKey._make(tx.execute(select(batch).order_by(*map(desc, batch.c)).limit(1)).one())
            span = Span(first.time, just_after(last.time))
            needed = _needed_by_dispatches(tx, span)
    if first is None:
        if bookmark == _BEHIND and start != _BEGINNING:
            database.commit(_save_bookmark, bookmark, _BEGINNING)
        return False
    with database.write() as tx:
        tx.advisory_lock("retention")
        # The times say nothing more, but without them PostgreSQL cannot tell how few rows there are.
        in_batch = (_key > start, _key <= last, _time.between(first.time, last.time))
        _delete_readings(tx, and_(*in_batch, deletable), span, needed)
        _save_bookmark(tx, bookmark, last)
    return True


def _delete_readings(tx: Transaction, which: ColumnElement[bool], span: Span, needed: Mapping[str, list[Span]]) -> None:
    """Delete these readings, apart from those at the needed times, and whatever those deleted had replaced."""
    dispatched = _contract_id.in_(needed)
    tx.execute(delete(readings_table).where(which, ~dispatched))
    keys = tx.execute(select(_time, _contract_id).where(which, dispatched)) if needed else ()
    if rows := [{"at": at, "id": key} for at, key in keys if not any(at in kept for kept in needed[key])]:
        tx.execute(delete(readings_table).where(_time == bindparam("at"), _contract_id == bindparam("id")), rows)
    replaced = replaced_readings_table.c
    kept = exists().where(_time == replaced.time, _contract_id == replaced.contract_id)
    tx.execute(delete(replaced_readings_table).where(replaced.time >= span.start, replaced.time < span.end, ~kept))


def _save_bookmark(tx: Transaction, name: str, key: _ReadingKey) -> None:
    tx.upsert(bookmarks_table, {"name": name} | key._asdict())


def _get_bookmark(tx: Transaction, name: str) -> _ReadingKey:
    row = tx.execute(select(*bookmarks_table.c["time", "contract_id"]).filter_by(name=name)).first()
    return _ReadingKey(*row) if row else _BEGINNING


def _deletable_from(time: datetime) -> tuple[ColumnElement[bool], datetime]:
    """Return the condition for deleting readings from `time`, dispatches aside, and when it stops applying."""
    file_day = OperationalDay.containing(time)
    settled_day = SettlementDay.containing(time)
    # A minute is stamped with its end, so the last period before a day needs that day's file too.
    file_days = {
        day: readings_needed(Span(day.start - SETTLEMENT_PERIOD, day.end))
        for day in (file_day - 1).through(file_day + 1)
    }
    settled_days = {day: readings_needed(day.span) for day in (settled_day - 1).through(settled_day + 1)}
    filed = and_(*(_has_file(day) for day, span in file_days.items() if time in span))
    settled = or_(*(_is_settled(day) for day, span in settled_days.items() if time in span))
    edges = (edge for span in (*file_days.values(), *settled_days.values()) for edge in (span.start, span.end))
    return filed | ~settled, min(edge for edge in edges if edge > time)


def _needed_by_dispatches(tx: Transaction, span: Span) -> dict[str, list[Span]]:
    """Return, by contract, the times in or near `span` whose readings measure a dispatch, and so must be kept."""
    before = (BASELINE_MINUTES + 1) * MINUTE
    by_contract = defaultdict(list)
    nearby = Span(span.start - DAY, span.end + before + PARAMETERS.heartbeat_limit)
    for _, dispatch in dispatch_repository.list_during(tx, nearby):
        measured = measurement_span(InstructedDispatch.from_dispatch(0, dispatch, tendered=False, until=span.end))
        if (needed := readings_needed(Span(measured.start - before, measured.end))).overlaps(span):
            by_contract[dispatch.contract_id].append(needed)
    return by_contract


def _has_file(day: OperationalDay) -> ColumnElement[bool]:
    return exists().where(files_table.c.contract_id == _contract_id, files_table.c.day == day.date)


def _is_settled(day: SettlementDay) -> ColumnElement[bool]:
    """Return the condition that a contract has rows on a day. It must agree with `day_inputs.load_inputs`.

    A term ends at 05:00 on the day after its last date.
    """
    versions = contract_repository.versions_table.c
    dispatches = dispatch_repository.dispatches_table.c
    in_term = (versions.start_date <= day.date, versions.end_date >= (day - 1).date)
    dispatched = (dispatches.contract_id == _contract_id, dispatches.started < day.end, dispatches.over_by > day.start)
    return exists().where(versions.contract_id == _contract_id, *in_term) | exists().where(*dispatched)
