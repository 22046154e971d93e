"""`ReportSource`, through which a market gives its reports, and `Timetable`, which gathers every market's."""

import heapq
from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime, timedelta
from functools import lru_cache
from itertools import takewhile
from operator import attrgetter
from typing import ClassVar

from asdp.core.db.database import Database, Transaction
from asdp.reporting.repository import pending_reports
from asdp.reporting.repository.pending_reports import FailedReport, Invalidation, ReportProgress
from asdp.reporting.timetable import Dataset, DueReport, Flow, ScheduledFlow
from asdp.time.span import DAY, Span, merge_spans

DueDataset = tuple[DueReport, Dataset]

_SEARCH_BEFORE, _SEARCH_AFTER = 2 * DAY, 3 * DAY
"""How far round a time to look for a report that is owed. Every report on a day is first sent within these of it."""


class ReportSource(ABC):
    """A market's reports. A market sets the attributes and `began`.

    It may override `is_owed`, `restarts`, `complete_until`, `finish_pending_work`, `outages` and `order`.
    """

    market: ClassVar[str]
    progress_id: ClassVar[int]
    """The market's row in the table that says how far reporting has got. It must never change."""
    flows: ClassVar[Sequence[Flow]]

    def __init__(self) -> None:
        self.scheduled = [flow for flow in self.flows if isinstance(flow, ScheduledFlow)]
        self.needing_input = [flow for flow in self.scheduled if any(it.required_input for it in flow.datasets)]
        self.inputs = {name for flow in self.scheduled for dataset in flow.datasets for name in dataset.inputs}
        self.paragraphs = {flow.paragraph for flow in self.scheduled}
        self._datasets = {_name(flow, dataset): (flow, dataset) for flow in self.scheduled for dataset in flow.datasets}

    @abstractmethod
    def began(self, tx: Transaction) -> datetime | None:
        """Return when the market first had anything to report on, or None if it has nothing yet.

        One transaction asks several times, so read it through `tx.cached`.
        """

    def is_owed(self, tx: Transaction, report: DueReport) -> bool:
        """Return False for a report on a time in which the market had nothing to report on."""
        return True

    def restarts(self, tx: Transaction) -> Iterable[datetime]:
        """Return the times round which reports begin to be owed again, after a gap."""
        return ()

    def complete_until(self, tx: Transaction) -> datetime:
        """Return the latest send time whose reports have all their data. Later reports wait."""
        return tx.now

    def finish_pending_work(self, database: Database) -> None:  # noqa: B027
        """Finish any background work that `complete_until` is waiting for."""

    def outages(self, tx: Transaction, since: datetime) -> list[Span]:
        """Return the outages that end after a time. They hold back every market's reports, and extend deadlines."""
        return []

    def order(self, report: DueReport) -> tuple[object, ...]:
        """Return the key by which reports are put in order. Those with equal keys go in the timetable's order."""
        return (report.send_at,)

    def progress(self, tx: Transaction) -> ReportProgress:
        """Return the stored progress, as it was when the transaction first asked."""
        return tx.cached((self, "progress"), lambda: pending_reports.get_progress(tx, self.progress_id))

    def reached(self, tx: Transaction) -> datetime | None:
        """Return the time up to which reports have been sent, or None if the market has not begun."""
        began = self.began(tx)
        return began and (self.progress(tx).reached or began - timedelta.resolution)

    def next_send_time(self, after: datetime) -> datetime:
        """Return the timetable's first send time after a time, whether or not a report is owed then."""
        return min(next(flow.reports_after(after)).send_at for flow in self.scheduled)

    def next_owed(self, tx: Transaction, after: datetime, flow: ScheduledFlow | None = None) -> DueReport | None:
        """Return the first report that is owed and is sent after a time, of one flow or of any."""
        flows = [flow] if flow else self.scheduled
        for near in (after, *sorted(time for time in self.restarts(tx) if time > after)):
            for report in _reports_between(flows, max(after, near - _SEARCH_BEFORE), near + _SEARCH_AFTER):
                if self.is_owed(tx, report):
                    return report
        return None

    def list_owed(self, tx: Transaction, after: datetime, until: datetime) -> list[DueDataset]:
        """Return, in order, the datasets of the reports that are owed and are sent after one time, up to another."""
        reports = (report for report in _reports_between(self.scheduled, after, until) if self.is_owed(tx, report))
        return [(report, dataset) for report in sorted(reports, key=self.order) for dataset in report.flow.datasets]

    def list_awaiting_input(self, tx: Transaction) -> list[DueDataset]:
        """Return the datasets whose send times have passed, and which still lack something that a person supplies."""
        return tx.cached((self, "awaiting input"), lambda: self._read_awaiting_input(tx)) if self.needing_input else []

    def list_failed(self, tx: Transaction) -> dict[DueDataset, datetime]:
        """Return the datasets that could not be made, oldest first, each with when it was last tried."""
        rows = tx.cached((self, "failed"), lambda: pending_reports.list_failed(tx, self.progress_id))
        failed = {}
        for row, tried in rows.items():
            if known := self._datasets.get((row.dataset, row.recipient, row.stage)):
                flow, dataset = known
                failed[flow.report_on(flow.cycle.containing(row.start)), dataset] = tried
        return failed

    def list_corrections(self, tx: Transaction, changes: Sequence[Invalidation], sent: Span) -> list[DueDataset]:
        """Return the datasets that the changes may have altered, of reports sent within `sent`, its end included."""
        changed_inputs = defaultdict[DueReport, set[str]](set)
        for name in dict.fromkeys(change.input_name for change in changes):
            flows = [flow for flow in self.scheduled if flow.is_corrected_by(name)]
            for span in merge_spans([change.span for change in changes if change.input_name == name]):
                for report in (report for flow in flows for report in _reports_on(flow, span, sent)):
                    changed_inputs[report].add(name)
        return [
            (report, dataset)
            for report, names in changed_inputs.items()
            if self.is_owed(tx, report)
            for dataset in report.flow.datasets
            if names.intersection(dataset.inputs)
        ]

    def _read_awaiting_input(self, tx: Transaction) -> list[DueDataset]:
        known = {
            (flow.stage, dataset.name): (flow, dataset) for flow in self.needing_input for dataset in flow.datasets
        }
        rows = pending_reports.list_awaiting_input(tx)
        waiting = ((row.start, *known[key]) for row in rows if (key := (row.stage, row.dataset)) in known)
        return [(flow.report_on(_span_containing(flow, start)), dataset) for start, flow, dataset in waiting]


class Timetable:
    """Every market's flows."""

    def __init__(self, sources: Sequence[ReportSource]) -> None:
        self.sources = sources
        self.flows = [flow for source in sources for flow in source.flows]
        self.event_flows = [flow for flow in self.flows if not isinstance(flow, ScheduledFlow)]
        self.event_datasets = {flow.dataset for flow in self.event_flows}
        scheduled = {dataset.name for source in sources for flow in source.scheduled for dataset in flow.datasets}
        self.datasets = sorted(scheduled | self.event_datasets)
        self.recipients = sorted({recipient for flow in self.flows for recipient in flow.recipients})

    def outages(self, tx: Transaction, since: datetime) -> list[Span]:
        return [outage for source in self.sources for outage in source.outages(tx, since)]

    def current_outage(self, tx: Transaction) -> Span | None:
        return next((outage for outage in self.outages(tx, tx.now) if tx.now in outage), None)


def as_failed(report: DueReport, dataset: Dataset) -> FailedReport:
    """Return the row that records that a report's dataset could not be made."""
    return FailedReport(report.span.start, *_name(report.flow, dataset))


@lru_cache(maxsize=1024)
def _span_containing(flow: ScheduledFlow, moment: datetime) -> Span:
    return flow.cycle.containing(moment)


def _name(flow: ScheduledFlow, dataset: Dataset) -> tuple[str, str, str]:
    return dataset.name, flow.recipients[0], flow.stage


def _reports_between(flows: Iterable[ScheduledFlow], after: datetime, until: datetime) -> Iterator[DueReport]:
    in_order = heapq.merge(*(flow.reports_after(after) for flow in flows), key=attrgetter("send_at"))
    return takewhile(lambda report: report.send_at <= until, in_order)


def _reports_on(flow: ScheduledFlow, about: Span, sent: Span) -> Iterator[DueReport]:
    """Yield the reports that overlap `about` and were sent within `sent`, its end included."""
    first_sent = next(flow.reports_after(sent.start - timedelta.resolution))
    span = max(flow.cycle.containing(about.start), first_sent.span)
    while span.start < about.end and flow.send_at(span) <= sent.end:
        yield flow.report_on(span)
        span = flow.cycle.following(span)
