"""Find the reports that are public: the latest version of each that has been published to the BMRA by now."""

from collections.abc import Collection, Sequence
from datetime import datetime
from string import digits
from typing import Any, NamedTuple

from sqlalchemy import Select, bindparam, func, select

from asdp.core.db.database import Transaction
from asdp.reporting.datasets import BOALF
from asdp.reporting.repository import report_parts
from asdp.reporting.repository.publications import hours_table, table
from asdp.reporting.timetable import BMRA
from asdp.time.span import Span


class PublicReport(NamedTuple):
    id: int
    stage: str
    subject: str
    version: int
    published: datetime
    size: int
    """The length of what is stored as its rows."""


_later = table.alias()
_is_replaced = (
    select(_later.c.id)
    .where(*(_later.c[name] == table.c[name] for name in ("subject", "dataset", "recipient", "stage")))
    # As a bare comparison, the time leads SQLite to search all of the dataset's earlier reports, for each report.
    .where(_later.c.version > table.c.version, (_later.c.published <= bindparam("now")).is_(True))
    .exists()
)
_of_dataset = table.c.dataset == bindparam("dataset")
_public = select(*table.c[*PublicReport._fields[:-1]], func.length(table.c.rows))
_public = _public.where(table.c.recipient == BMRA[0], ~_is_replaced)
_in_hours = (
    hours_table.c.dataset == bindparam("dataset"),
    hours_table.c.hour >= bindparam("start"),
    hours_table.c.hour < bindparam("end"),
)
_by_subject = _public.where(_of_dataset, table.c.subject.in_(bindparam("subjects", expanding=True)))
_by_hour = _public.where(table.c.id.in_(select(hours_table.c.publication_id).where(*_in_hours)))
_by_hour_and_unit = _by_hour.where(func.rtrim(table.c.subject, digits).in_(bindparam("units", expanding=True)))
_by_time = _public.where(_of_dataset, table.c.published >= bindparam("start"), table.c.published < bindparam("end"))
_last_hour = select(func.max(hours_table.c.hour)).where(*_in_hours)
_first_hour = select(func.min(hours_table.c.hour)).where(*_in_hours)
_first_time = _by_time.with_only_columns(table.c.published).order_by(table.c.published).limit(1)
_last_time = _by_time.with_only_columns(table.c.published).order_by(table.c.published.desc()).limit(1)
_first_deadline = select(table.c.due).where(_of_dataset).order_by(table.c.id).limit(1)
_rows = select(table.c.id, table.c.rows).where(table.c.id.in_(bindparam("ids", expanding=True))).order_by(table.c.id)


def list_by_subject(tx: Transaction, dataset: str, subjects: Collection[str]) -> list[PublicReport]:
    return _list(tx, _by_subject, dataset=dataset, subjects=list(subjects))


def list_events(tx: Transaction, dataset: str, hours: Span) -> list[PublicReport]:
    """Return the reports of events that have a row in any of some whole hours."""
    return _list(tx, _by_hour, dataset=dataset, start=hours.start, end=hours.end)


def list_acceptances(tx: Transaction, hours: Span, units: Collection[str]) -> list[PublicReport]:
    """Return what `list_events` does for BOALF, for only some units. A subject is a unit and a number."""
    prefixes = [f"{unit}/" for unit in units]
    return _list(tx, _by_hour_and_unit, dataset=BOALF.name, start=hours.start, end=hours.end, units=prefixes)


def list_published(tx: Transaction, dataset: str, span: Span) -> list[PublicReport]:
    return _list(tx, _by_time, dataset=dataset, start=span.start, end=span.end)


def find_event_hour(tx: Transaction, dataset: str, span: Span, *, last: bool) -> datetime | None:
    """Return the first or last hour that starts in a span and in which any event has a row."""
    wanted = {"dataset": dataset, "start": span.start, "end": span.end}
    hour: datetime | None = tx.scalar(_last_hour if last else _first_hour, wanted)
    return hour


def find_publish_time(tx: Transaction, dataset: str, span: Span, *, last: bool) -> datetime | None:
    """Return the first or last time in a span at which a public report was published."""
    wanted = {"dataset": dataset, "start": span.start, "end": span.end, "now": tx.now}
    published: datetime | None = tx.scalar(_last_time if last else _first_time, wanted)
    return published


def find_first_deadline(tx: Transaction, dataset: str) -> datetime | None:
    """Return the deadline of the dataset's first report, if it has any."""
    due: datetime | None = tx.scalar(_first_deadline, {"dataset": dataset})
    return due


def read_stored_rows(tx: Transaction, ids: Sequence[int]) -> dict[int, list[str | bytes]]:
    """Return each report's rows: JSON objects with commas between them, or the contents of its parts."""
    stored = {row[0]: row[1] for row in tx.execute(_rows, {"ids": ids})}
    parts = {number: report_parts.list_parts(text) for number, text in stored.items()}
    contents = report_parts.read_contents(tx, (part for own in parts.values() for part in own))
    return {number: [contents[part.digest] for part in own] or [stored[number][1:-1]] for number, own in parts.items()}


def _list(tx: Transaction, query: Select[*tuple[Any, ...]], **wanted: object) -> list[PublicReport]:
    """Return a query's reports, oldest first. The time is compared here, or SQLite might search by that alone."""
    found = map(PublicReport._make, tx.execute(query, wanted | {"now": tx.now}))
    return sorted(report for report in found if report.published <= tx.now)
