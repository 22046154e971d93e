"""The Balancing Mechanism's releases that are owed: every one, from when the first BM unit was registered."""

from collections.abc import Iterable, Iterator
from datetime import datetime, timedelta
from functools import lru_cache

from asdp.bm.register import repository as register_repository
from asdp.bm.reports.timetable import SCHEDULED
from asdp.bm.submissions import service as submission_service
from asdp.bm.submissions.repository import submissions
from asdp.core.db.database import Transaction
from asdp.reporting.repository import pending_reports
from asdp.reporting.repository.pending_reports import Invalidation, ProgressRow
from asdp.reporting.timetable import Dataset, DueReport, OfStor, ScheduledFlow
from asdp.time.span import MINUTE, Span

REPORTS = [each for each in SCHEDULED if not isinstance(each, OfStor)]
SOURCES = {source for report in REPORTS for each in report.datasets for source in each.sources}

_LAG = 5 * MINUTE
"""A report goes this long after the gate, or the end of the day, that fixes its data."""

Item = tuple[DueReport, Dataset]


def reached(tx: Transaction) -> datetime | None:
    """None while there is no BM unit."""
    began = register_repository.first_registered(tx)
    return began and (pending_reports.get_progress(tx, ProgressRow.BM).reached or began - timedelta.resolution)


def settled_until(tx: Transaction) -> datetime:
    """A later release must wait, for its time, for a file that came before its gate, or for defaulting."""
    limits = [tx.now, *(each.notified + _LAG for each in submissions.list_waiting(tx))]
    if day := submission_service.next_day_to_default(tx):
        limits.append(submission_service.defaulting_time(day))
    return min(limits)


@lru_cache(maxsize=256)
def next_of(report: ScheduledFlow, after: datetime) -> DueReport:
    span = report.cycle.first(report.goes, after=after)
    return DueReport(report.goes(span), report, span)


def next_after(moment: datetime) -> datetime:
    return min(next_of(each, moment).goes for each in REPORTS)


def going(after: datetime, until: datetime) -> list[Item]:
    """In time order."""
    found = []
    for report in REPORTS:
        each = next_of(report, after)
        while each.goes <= until:
            found.append(each)
            each = next_of(report, each.goes)
    return [(each, it) for each in sorted(found, key=lambda each: each.goes) for it in each.report.datasets]


def still_owed(tx: Transaction) -> Iterator[Item]:
    known = {(report.stage, each.name): (report, each) for report in REPORTS for each in report.datasets if each.need}
    for start, stage, name in pending_reports.list_awaiting_input(tx):
        report, dataset = known[stage, name]
        span = report.cycle.containing(start)
        yield DueReport(report.goes(span), report, span), dataset


def corrections(changed: Iterable[Invalidation], gone: Span) -> list[Item]:
    """Of the releases that went in that time, its end included."""
    found: dict[Item, None] = {}
    for source, touched in dict.fromkeys((each.source, each.span) for each in changed):
        for report in (each for each in REPORTS if each.corrected):
            datasets = [each for each in report.datasets if source in each.sources]
            span = max(report.cycle.containing(touched.start), next_of(report, gone.start - timedelta.resolution).span)
            while datasets and span.start < touched.end and report.goes(span) <= gone.end:
                found |= dict.fromkeys((DueReport(report.goes(span), report, span), each) for each in datasets)
                span = report.cycle.following(span)
    return list(found)
