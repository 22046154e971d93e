"""Read a dataset's public rows, as the types that define it.

A row is public once its report has been published to the BMRA, and until a later version replaces that report. Rows
come a few at a time, with no transaction open in between, so a reader may stop or dawdle as it likes.
"""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date, datetime, timedelta
from functools import cache, lru_cache
from operator import attrgetter
from typing import Any, Generic

from msgspec.json import Decoder

from asdp.core.columns import EPOCH
from asdp.core.concurrency import priority
from asdp.core.concurrency.tasks import batched, batched_by_size
from asdp.core.db.database import Database, Transaction
from asdp.reporting.datasets import BOALF, DCI, DCI_PERIODS, Definition, R_co, Row
from asdp.reporting.repository import public_reports, report_parts
from asdp.reporting.repository.public_reports import PublicReport
from asdp.time.cycles import PERIODS, TimeCycle
from asdp.time.days import SETTLEMENT_PERIOD, SettlementDay
from asdp.time.span import DAY, HOUR, LONG_AGO, SECOND, Span, ceil_to, floor_to, just_after

Units = Collection[str] | None
"""The names of some BM units in the register, or None for all."""
_Chosen = dict[PublicReport, list[Span] | None]
"""Reports, each with the times for which its rows are wanted, or None if they all are."""

_WINDOW = 6 * HOUR
"""Reports are listed for this long at a time."""
_REPORTS_AT_ONCE = 500
_READ_AT_ONCE = 1_000_000
"""In stored characters."""
_DECODED_AT_ONCE = 100_000
"""In characters. No other thread can run meanwhile."""
_FEW_UNITS = 8
"""Up to this many units' rows are found more quickly by searching the text than by decoding it all."""
_UNIT = "national_grid_bm_unit"
_AHEAD = 3 * DAY
"""No scheduled report is about a time further ahead than this."""


@dataclass(frozen=True, slots=True)
class Batch(Generic[R_co]):
    """Some rows of one report. There is at least one."""

    rows: Sequence[R_co]
    published: datetime
    """To the second."""
    version: int


def read(
    database: Database, dataset: Definition[R_co], span: Span, units: Units = None, *, newest_first: bool = False
) -> Iterator[Batch[R_co]]:
    """Yield the rows that are about a time in the span, which may run from `LONG_AGO` or to `NEVER`.

    They come six hours at a time. Within those, scheduled reports come in order of time, and then events in the order
    in which they were published. `newest_first` reverses the order of the hours and of the reports.
    """
    time_of = time_getter(dataset)
    for window in _list_windows(database, dataset, span, newest_first):
        reports = database.query(_list_reports, dataset, window, units)
        if newest_first:
            reports = dict(reversed(reports.items()))
        for report, rows in _read_reports(database, dataset, list(reports), units):
            spans = reports[report]
            if kept := rows if spans is None else _keep_within(rows, time_of, spans):
                yield _to_batch(report, kept)


def read_rows(
    database: Database, dataset: Definition[R_co], span: Span, units: Units = None, *, newest_first: bool = False
) -> Iterator[R_co]:
    """Yield what `read` does, a row at a time."""
    return (row for batch in read(database, dataset, span, units, newest_first=newest_first) for row in batch.rows)


def read_published(
    database: Database, dataset: Definition[R_co], span: Span, units: Units = None, *, newest_first: bool = False
) -> Iterator[Batch[R_co]]:
    """Yield the rows of the reports that were published in a span, which may run from `LONG_AGO` or to `NEVER`."""

    def find(rest: Span) -> datetime | None:
        return database.query(public_reports.find_publish_time, dataset.name, rest, last=newest_first)

    whole_seconds = Span(ceil_to(SECOND, span.start), ceil_to(SECOND, span.end))
    for window in _skip_to_windows(whole_seconds, find, newest_first):
        reports = database.query(public_reports.list_published, dataset.name, window)
        reports.sort(key=attrgetter("published", "id"), reverse=newest_first)
        yield from (_to_batch(*found) for found in _read_reports(database, dataset, reports, units))


def read_latest(database: Database, dataset: Definition[R_co], units: Units = None) -> Iterator[Batch[R_co]]:
    """Yield the rows that have the latest publish time."""
    so_far = Span(LONG_AGO, just_after(database.clock.now()))
    while last := database.query(public_reports.find_publish_time, dataset.name, so_far, last=True):
        second = Span(start := floor_to(SECOND, last), start + SECOND)
        if any(read_published(database, dataset, second)):
            yield from read_published(database, dataset, second, units)
            return
        so_far = Span(LONG_AGO, start)


def read_subjects(database: Database, dataset: Definition[R_co], subjects: Collection[str]) -> Iterator[Batch[R_co]]:
    """Yield the rows of the reports that have these subjects, such as `DRAXX-1/7` for an acceptance."""
    for some in batched(subjects, _REPORTS_AT_ONCE):
        reports = database.query(public_reports.list_by_subject, dataset.name, some)
        yield from (_to_batch(*found) for found in _read_reports(database, dataset, reports, None))


def keep_rows(batches: Iterable[Batch[R_co]], wanted: Callable[[R_co], object]) -> Iterator[Batch[R_co]]:
    """Return the batches with only the wanted rows, leaving out those that have none."""
    return (replace(batch, rows=rows) for batch in batches if (rows := list(filter(wanted, batch.rows))))


def time_getter(dataset: Definition[Row]) -> Callable[[Any], datetime]:
    """Return a function that gives the time that a row is about."""
    if dataset.time:
        return attrgetter(dataset.time)
    return lambda row: period_start(row.settlement_date, row.settlement_period)


@lru_cache(maxsize=4096)
def period_start(day: date, period: int) -> datetime:
    return SettlementDay(day).start + (period - 1) * SETTLEMENT_PERIOD


def _list_windows(database: Database, dataset: Definition[Row], span: Span, newest_first: bool) -> Iterator[Span]:
    """Yield the parts of a span that may have rows."""
    hours = Span(floor_to(HOUR, span.start), span.end)
    if not dataset.cycles:

        def find(rest: Span) -> datetime | None:
            return database.query(public_reports.find_event_hour, dataset.name, rest, last=newest_first)

        return (window.within(span) for window in _skip_to_windows(hours, find, newest_first))
    horizon = database.clock.now() + _AHEAD
    if span.start == LONG_AGO:
        first = database.query(public_reports.find_first_deadline, dataset.name)
        span = Span(first - 7 * DAY if first else horizon, span.end)  # No deadline is a week after its report's times.
    span = span.within(Span(LONG_AGO, horizon))

    def nearest(rest: Span) -> datetime:
        return rest.end - timedelta.resolution if newest_first else rest.start

    return _skip_to_windows(span, nearest, newest_first)


def _skip_to_windows(span: Span, find: Callable[[Span], datetime | None], newest_first: bool) -> Iterator[Span]:
    """Yield each window's share of a span. `find` returns the next time of interest in what is left of the span."""
    while span.start < span.end and (found := find(span)):
        window = Span(start := found - (found - EPOCH) % _WINDOW, start + _WINDOW)
        yield window.within(span)
        span = Span(span.start, window.start) if newest_first else Span(window.end, span.end)


def _list_reports(tx: Transaction, dataset: Definition[Row], window: Span, units: Units) -> _Chosen:
    """Return the reports that may have rows in a window."""
    covered = {subject: span for cycle in dataset.cycles for subject, span in _name_spans(cycle, window)}
    found = public_reports.list_by_subject(tx, dataset.name, covered) if covered else []
    found.sort(key=lambda report: covered[report.subject])
    if dataset.stages:
        return _choose_stages(dataset, window, {report: covered[report.subject] for report in found})
    reports: _Chosen = {report: None if window.covers(covered[report.subject]) else [window] for report in found}
    hours = Span(floor_to(HOUR, window.start), window.end)
    if dataset is BOALF and units is not None:
        reports |= {report: [window] for report in public_reports.list_acceptances(tx, hours, units)}
    elif dataset.has_events:
        reports |= {report: [window] for report in public_reports.list_events(tx, dataset.name, hours)}
    return reports


def _choose_stages(dataset: Definition[Row], window: Span, covered: Mapping[PublicReport, Span]) -> _Chosen:
    """Give each period to the report, of those that cover it, whose stage is the latest."""
    chosen = defaultdict[PublicReport, list[Span]](list)
    for _, period in _name_spans(PERIODS, window):
        if rivals := [report for report, span in covered.items() if span.covers(period)]:
            chosen[max(rivals, key=lambda report: dataset.stages.index(report.stage))].append(period.within(window))
    return dict(chosen)


def _keep_within(rows: Sequence[R_co], time_of: Callable[[R_co], datetime], spans: Sequence[Span]) -> list[R_co]:
    times = list(map(time_of, rows))
    wanted = {time for time in set(times) if any(time in span for span in spans)}
    return [row for row, time in zip(rows, times, strict=True) if time in wanted]


def _name_spans(cycle: TimeCycle, window: Span) -> Iterator[tuple[str, Span]]:
    span = cycle.containing(window.start)
    while span.start < window.end:
        yield cycle.name(span.start), span
        span = cycle.following(span)


def _read_reports(
    database: Database, dataset: Definition[R_co], reports: Sequence[PublicReport], units: Units
) -> Iterator[tuple[PublicReport, list[R_co]]]:
    """Yield each report's rows, in one list or several."""
    units = None if units is None else set(units)
    if dataset.name == DCI.name:
        reports = [report for report in reports if report.subject.endswith("/end") == (dataset is DCI_PERIODS)]
    for some in batched_by_size(
        reports, lambda report: max(report.size, _READ_AT_ONCE // _REPORTS_AT_ONCE), _READ_AT_ONCE
    ):
        stored = database.query(public_reports.read_stored_rows, [report.id for report in some])
        for report in some:
            for piece in stored[report.id]:
                yield from ((report, rows) for rows in _decode(dataset, piece, units) if rows)


def _decode(dataset: Definition[R_co], piece: str | bytes, units: Units) -> Iterator[list[R_co]]:
    """Yield the rows that are in a part, or in some JSON objects with commas between them."""
    objects, repeated = (piece, "") if isinstance(piece, str) else report_parts.decompress(piece)
    decode = _decoder(dataset.row).decode
    if _UNIT not in dataset.row.__struct_fields__:
        priority.checkpoint()
        yield decode(f"[{objects}]")
        return
    if units is not None and len(units) <= _FEW_UNITS:
        objects = ",".join(objects[start:end] for start, end in sorted(set(_find_objects(objects, units))))
    for text in divide_rows(objects):
        priority.checkpoint()
        rows = decode(f"[{text.replace(report_parts.REPEATED, repeated)}]")
        yield rows if units is None else [row for row in rows if getattr(row, _UNIT) in units]


def _find_objects(objects: str, units: Iterable[str]) -> Iterator[tuple[int, int]]:
    """Yield where the units' rows start and end. Rows about units hold no free text, and so no other braces."""
    for unit in units:
        member, end = f'Unit":"{unit}"', 0
        while (found := objects.find(member, end)) >= 0:
            yield objects.rfind("{", 0, found), (end := objects.find("}", found) + 1)


def divide_rows(objects: str) -> Iterator[str]:
    """Divide rows about units, as JSON objects with commas between them, into pieces that are quick to decode."""
    start = 0
    while (end := objects.find("},{", start + _DECODED_AT_ONCE)) > 0:
        yield objects[start : end + 1]
        start = end + 2
    yield objects[start:]


@cache
def _decoder(row: type[Row]) -> Decoder[list[Any]]:
    return Decoder(list[row])  # type: ignore[valid-type]


def _to_batch(report: PublicReport, rows: Sequence[R_co]) -> Batch[R_co]:
    return Batch(rows, report.published.replace(microsecond=0), report.version)
