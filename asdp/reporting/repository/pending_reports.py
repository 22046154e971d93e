"""What has yet to be published.

That is: how far each market's scheduled reports have got, posted events, changes that call for corrections, reports
that lack an input or could not be made, and reports that an outage holds back.
"""

from collections.abc import Collection, Iterable, Mapping, Sequence, Set
from contextvars import ContextVar
from datetime import datetime
from typing import Any, NamedTuple

from sqlalchemy import (
    BigInteger,
    Boolean,
    Column,
    Integer,
    Result,
    Table,
    Text,
    bindparam,
    delete,
    func,
    select,
    update,
)

from asdp.core.columns import Instant, Serial, metadata
from asdp.core.concurrency.tasks import batched_by_size
from asdp.core.db.bulk import BulkInsert
from asdp.core.db.database import Transaction
from asdp.core.db.queries import AnyRow
from asdp.core.files.export import records_to_json
from asdp.reporting.repository.publications import ReportDraft
from asdp.time.span import Span

_CHARACTERS_AT_ONCE = 1_000_000

progress_table = Table(
    "reporting_progress",
    metadata,
    Column("id", Integer, primary_key=True, autoincrement=False),
    Column("reached", Instant),
    Column("turn", BigInteger, nullable=False),
)
_of_market = progress_table.c.id == bindparam("market_id")
_get_progress = select(*progress_table.c["reached", "turn"]).where(_of_market)
_advance = update(progress_table).where(_of_market, progress_table.c.turn == bindparam("seen"))


class ReportProgress(NamedTuple):
    reached: datetime | None = None
    """Every report that is sent at or before this time has been sent, unless it awaits an input or has failed."""
    version: int = 0
    """Counts the times that `reached` has been written. Its column is `turn`."""


def get_progress(tx: Transaction, market_id: int) -> ReportProgress:
    row = tx.execute(_get_progress, {"market_id": market_id}).first()
    return ReportProgress(*row) if row else ReportProgress()


def sent_until(tx: Transaction, market_id: int) -> datetime | None:
    """Return the time that a market's reports have reached, or the start of one that could not be made if earlier."""
    reached = get_progress(tx, market_id).reached
    return reached and min([reached, *(failure.start for failure in list_failed(tx, market_id))])


def has_sent_reports(tx: Transaction) -> bool:
    return tx.scalar(select(func.max(progress_table.c.reached))) is not None


def advance_progress(tx: Transaction, market_id: int, seen: ReportProgress, reached: datetime) -> bool:
    """Record progress. Return False, and change nothing, if another run has recorded any since `seen` was read."""
    if not seen.version:
        tx.execute(tx.insert_or_ignore(progress_table), {"id": market_id, "turn": 0})
    change = {"market_id": market_id, "seen": seen.version, "reached": reached, "turn": seen.version + 1}
    return bool(tx.execute(_advance, change).rowcount)


EVENT_POSTED = "report event posted"
_just_posted = ContextVar("events_just_posted", default=0)

events_table = Table(
    "bm_bulletins",
    metadata,
    Column("id", Serial, primary_key=True),
    Column("dataset", Text, nullable=False),
    Column("subject", Text, nullable=False),
    Column("at", Instant, nullable=False),
    Column("rows", Text, nullable=False),
)


_insert_event = events_table.insert()
_events = (
    select(events_table)
    .where(events_table.c.dataset.in_(bindparam("datasets", expanding=True)))
    .order_by(events_table.c.id)
    .limit(bindparam("limit"))
)
_any_event = _events.with_only_columns(events_table.c.id)
_delete_events = delete(events_table).where(events_table.c.id.in_(bindparam("ids", expanding=True)))


class ReportEvent(NamedTuple):
    id: int
    dataset: str
    subject: str
    """A later event with the same dataset and subject is a new version of this one."""
    at: datetime
    """When the event happened, from which its deadline runs."""
    rows: str


def post_event(
    tx: Transaction, dataset: str, subject: str, rows: Sequence[Mapping[str, object]], *, at: datetime | None = None
) -> None:
    """Queue rows to be published after the commit. The timetable says who gets each dataset, and how soon."""
    post_event_as_json(tx, dataset, subject, records_to_json(rows), at=at or tx.now)


def post_event_as_json(tx: Transaction, dataset: str, subject: str, rows: str, *, at: datetime) -> None:
    tx.execute(_insert_event, {"dataset": dataset, "subject": subject, "at": at, "rows": rows})
    _announce(tx, 1)


def post_events(tx: Transaction, dataset: str, events: Sequence[tuple[str, datetime, str]]) -> None:
    """Queue many events, each given as its subject, its time and its rows as JSON."""
    BulkInsert(events_table, ["subject", "at", "rows"], events, is_sqlite=tx.is_sqlite).execute(tx, dataset=dataset)
    _announce(tx, len(events))


def _announce(tx: Transaction, count: int) -> None:
    tx.on_commit.append(lambda: _just_posted.set(_just_posted.get() + count))
    tx.notify(EVENT_POSTED)


def take_posted_count() -> int:
    """Return how many events this thread has committed since it last asked."""
    count = _just_posted.get()
    _just_posted.set(0)
    return count


def has_events(tx: Transaction, datasets: Collection[str]) -> bool:
    return tx.scalar(_any_event, {"datasets": list(datasets), "limit": 1}) is not None


def take_events(tx: Transaction, datasets: Collection[str], *, limit: int) -> list[ReportEvent]:
    """Remove and return the oldest events: fewer than `limit`, if they are large."""
    result = tx.execute(_events, {"datasets": list(datasets), "limit": limit})
    events = [ReportEvent(*row) for row in _read_some(result)]
    tx.execute(_delete_events, {"ids": [event.id for event in events]})
    return events


def latest_event_rows(tx: Transaction, dataset: str) -> dict[str, str]:
    """Return the rows of the latest waiting event about each subject."""
    query = select(events_table.c.subject, events_table.c.rows).filter_by(dataset=dataset).order_by(events_table.c.id)
    return {row.subject: row.rows for row in tx.execute(query)}


invalidations_table = Table(
    "amendments",
    metadata,
    Column("id", Serial, primary_key=True),
    Column("source", Text, nullable=False),
    Column("since", Instant, nullable=False),
    Column("until", Instant, nullable=False),
)
_invalidations = (
    select(invalidations_table)
    .where(invalidations_table.c.source.in_(bindparam("names", expanding=True)))
    .order_by(invalidations_table.c.id)
    .limit(bindparam("limit"))
)


class Invalidation(NamedTuple):
    id: int
    input_name: str
    span: Span


def invalidate(tx: Transaction, input_name: str, spans: Iterable[Span]) -> None:
    """Record that an input has changed for these times, so that the reports on them are corrected."""
    if rows := [{"source": input_name, "since": span.start, "until": span.end} for span in spans]:
        tx.execute(invalidations_table.insert(), rows)


def list_invalidations(tx: Transaction, input_names: Collection[str], limit: int) -> list[Invalidation]:
    rows = tx.execute(_invalidations, {"names": list(input_names), "limit": limit})
    return [Invalidation(row.id, row.source, Span(row.since, row.until)) for row in rows]


def remove_invalidations(tx: Transaction, ids: Collection[int]) -> None:
    if ids:
        tx.execute(delete(invalidations_table).where(invalidations_table.c.id.in_(ids)))


awaiting_input_table = Table(
    "owed_reports",
    metadata,
    Column("start", Instant, primary_key=True),
    Column("stage", Text, primary_key=True),
    Column("dataset", Text, primary_key=True),
)
_end_awaiting = delete(awaiting_input_table).where(*(it == bindparam(it.name) for it in awaiting_input_table.c))


class AwaitingInput(NamedTuple):
    start: datetime
    stage: str
    dataset: str


def list_awaiting_input(tx: Transaction) -> list[AwaitingInput]:
    return sorted(AwaitingInput(*row) for row in tx.execute(select(awaiting_input_table)))


def update_awaiting_input(tx: Transaction, before: Set[AwaitingInput], after: Set[AwaitingInput]) -> None:
    if ended := before - after:
        tx.execute(_end_awaiting, [row._asdict() for row in ended])
    if added := after - before:
        tx.execute(awaiting_input_table.insert(), [row._asdict() for row in added])


failed_table = Table(
    "failed_reports",
    metadata,
    Column("market_id", Integer, primary_key=True, autoincrement=False),
    Column("start", Instant, primary_key=True),
    *(Column(name, Text, primary_key=True) for name in ("dataset", "recipient", "stage")),
    Column("tried", Instant, nullable=False),
)
_list_failed = select(failed_table).where(failed_table.c.market_id == bindparam("market_id"))


class FailedReport(NamedTuple):
    """One dataset of a scheduled report that could not be made."""

    start: datetime
    dataset: str
    recipient: str
    """The first of its flow's recipients."""
    stage: str


def list_failed(tx: Transaction, market_id: int) -> dict[FailedReport, datetime]:
    """Return when each of a market's failed reports was last tried, oldest report first."""
    rows = tx.execute(_list_failed, {"market_id": market_id})
    return dict(sorted((FailedReport(row.start, row.dataset, row.recipient, row.stage), row.tried) for row in rows))


def update_failed(
    tx: Transaction, market_id: int, *, ended: Iterable[FailedReport], failed: Collection[FailedReport]
) -> None:
    for report in ended:
        tx.execute(delete(failed_table).filter_by(market_id=market_id, **report._asdict()))
    if failed:
        tx.upsert(failed_table, *({"market_id": market_id, "tried": tx.now, **report._asdict()} for report in failed))


held_table = Table(
    "held_reports",
    metadata,
    Column("id", Serial, primary_key=True),
    *(Column(name, Text, nullable=False) for name in ("dataset", "recipient", "stage", "subject")),
    Column("since", Instant, nullable=False),
    Column("due", Instant, nullable=False),
    Column("even_if_empty", Boolean, nullable=False),
    Column("rows", Text, nullable=False),
)
_HELD_FIELDS = set(held_table.c.keys()) - {"id", "since"}
_any_held = select(held_table.c.id).limit(1)


class OutgoingReport(NamedTuple):
    since: datetime
    """When the time allowed for sending it began."""
    draft: ReportDraft


class HeldReport(NamedTuple):
    subject: str
    since: datetime
    due: datetime
    """Its deadline, before any outage has extended it."""


def hold(tx: Transaction, outgoing: Sequence[OutgoingReport]) -> None:
    if outgoing:
        rows = [{name: getattr(draft, name) for name in _HELD_FIELDS} | {"since": since} for since, draft in outgoing]
        tx.execute(held_table.insert(), rows)


def nothing_held(tx: Transaction) -> bool:
    return tx.scalar(_any_held) is None


def longest_held(tx: Transaction) -> dict[tuple[str, str, str], HeldReport]:
    """Return the report that has been held longest, for each dataset, recipient and stage.

    A report with no rows may never be sent, so it is chosen only if there is no other.
    """
    flow = held_table.c["dataset", "recipient", "stage"]
    groups = select(*flow, func.min(held_table.c.id).label("id")).group_by(*flow).subquery()
    other = held_table.alias()
    to_send = select(other.c.id).where(*(other.c[column.name] == groups.c[column.name] for column in flow))
    to_send = to_send.where(other.c.even_if_empty | (other.c.rows != "[]")).order_by(other.c.id).limit(1)
    ids = list(tx.scalars(select(func.coalesce(to_send.scalar_subquery(), groups.c.id)).select_from(groups)))
    rows = tx.execute(select(*flow, *held_table.c[*HeldReport._fields]).where(held_table.c.id.in_(ids)))
    return {(row[0], row[1], row[2]): HeldReport(*row[3:]) for row in rows}


def take_held(tx: Transaction, *, limit: int) -> list[OutgoingReport]:
    """Remove and return the reports that have been held longest: fewer than `limit`, if they are large."""
    result = tx.execute(select(held_table).order_by(held_table.c.id).limit(limit))
    rows = [row._asdict() for row in _read_some(result)]
    if ids := [row.pop("id") for row in rows]:
        tx.execute(delete(held_table).where(held_table.c.id.in_(ids)))
    return [OutgoingReport(row.pop("since"), ReportDraft(**row)) for row in rows]


def latest_held_rows(tx: Transaction, dataset: str, subjects: Collection[str]) -> dict[str, str]:
    query = (
        select(*held_table.c["subject", "rows"]).filter_by(dataset=dataset).where(held_table.c.subject.in_(subjects))
    )
    return {row.subject: row.rows for row in tx.execute(query.order_by(held_table.c.id))}


def _read_some(result: Result[*tuple[Any, ...]]) -> list[AnyRow]:
    """Return as many of a query's first reports as one brief transaction can publish."""
    with result:
        return next(batched_by_size(result, lambda report: len(report.rows), _CHARACTERS_AT_ONCE), [])
