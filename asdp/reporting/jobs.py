"""The jobs that publish events, send each market's scheduled reports, correct them, and raise their alarms."""

import threading
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import partial
from typing import NamedTuple

from asdp.core.concurrency.tasks import short_gil_interval
from asdp.core.db.database import Database, Transaction
from asdp.core.jobs.scheduler import Job, Lag, earliest
from asdp.core.monitoring import alarms
from asdp.core.monitoring.alarms import AlarmCondition
from asdp.core.web import error_replies
from asdp.decimals import format_count
from asdp.reporting import service
from asdp.reporting.repository import pending_reports, report_parts
from asdp.reporting.repository.pending_reports import (
    AwaitingInput,
    FailedReport,
    Invalidation,
    OutgoingReport,
    ReportProgress,
)
from asdp.reporting.repository.publications import ReportDraft
from asdp.reporting.repository.report_parts import Part
from asdp.reporting.service import NextReport
from asdp.reporting.sources import DueDataset, ReportSource, Timetable, as_failed
from asdp.reporting.timetable import Dataset, DueReport, EventFlow
from asdp.time.span import HOUR, MINUTE, NEVER, Span, just_after
from asdp.time.text import iso

LATE_ALARM = "report_late"
FAILED_ALARM = "report_failed"

_ALARMS = (LATE_ALARM, FAILED_ALARM)
_RETRY_AFTER = MINUTE
_RETRIES_AT_ONCE = 10
_EVENTS_AT_ONCE = 200
_CORRECTIONS_AT_ONCE = 1000
_CATCH_UP_AT_ONCE = 3 * HOUR


def create_event_job(database: Database, timetable: Timetable) -> Job:
    """Return the job that publishes posted events, and the reports that were held back once an outage ends."""

    def next_outage_end(tx: Transaction, after: datetime) -> datetime | None:
        return next((outage.end for outage in timetable.outages(tx, after) if outage.end != NEVER), None)

    return Job(name="report_events", run=partial(_publish_events, database, timetable), next_due=next_outage_end)


def publish_events_now(database: Database, timetable: Timetable) -> None:
    """Publish about as many events as a commit has just posted. A backlog, or a failure, is left for the job."""
    try:
        left = pending_reports.take_posted_count()
        while left > 0 and (count := database.commit(_publish_some_events, timetable)):
            left -= count
    except Exception as error:
        error_replies.log_failure(error)


def create_report_job(database: Database, timetable: Timetable, source: ReportSource) -> Job:
    """Return the job that sends a market's scheduled reports, catches up after downtime, and sends corrections."""
    running = threading.Lock()

    def run() -> None:
        with running:  # Or the scheduler and a sandbox's clock would both make the same long report.
            _send_scheduled(database, timetable, source)

    return Job(
        name=f"{source.market.lower()}_reports",
        run=run,
        next_due=lambda tx, after: next_report_time(source, tx, after),
        lag=Lag("reporting", partial(_first_due, source)),
    )


def next_report_time(source: ReportSource, tx: Transaction, after: datetime) -> datetime | None:
    """Return when a report is next sent, or when one that lacks an input or has failed becomes late."""
    if not source.began(tx):
        return None
    upcoming = source.next_owed(tx, after)
    deadlines = (report.deadline for report, _ in (*source.list_awaiting_input(tx), *source.list_failed(tx)))
    return earliest(upcoming and upcoming.send_at, *(deadline for deadline in deadlines if deadline > after))


def _publish_events(database: Database, timetable: Timetable) -> None:
    def has_work(tx: Transaction) -> bool:
        return pending_reports.has_events(tx, timetable.event_datasets) or service.can_release_held(tx, timetable)

    while database.quick_read(has_work):
        database.commit(_publish_some_events, timetable)


def _publish_some_events(tx: Transaction, timetable: Timetable) -> int:
    """Publish the oldest events and held reports, and return the number of events."""
    service.release_held(tx, timetable)  # It takes the lock, so no other node has the same events.
    outgoing: list[OutgoingReport] = []
    events = pending_reports.take_events(tx, timetable.event_datasets, limit=_EVENTS_AT_ONCE)
    for event in events:
        if any(event.dataset in source.inputs for source in timetable.sources):
            pending_reports.invalidate(tx, event.dataset, [Span(event.at, just_after(event.at))])
        for flow in (flow for flow in timetable.event_flows if flow.dataset == event.dataset):
            due = flow.deadline_for(event.at)
            since = event.at if isinstance(flow, EventFlow) else min(tx.now, due)
            draft = partial(ReportDraft, dataset=flow.dataset, stage=flow.stage, subject=event.subject, rows=event.rows)
            outgoing += (OutgoingReport(since, draft(recipient=recipient, due=due)) for recipient in flow.recipients)
    service.send(tx, timetable, outgoing)
    return len(events)


class _Made(NamedTuple):
    """One dataset of a report, made for each of its recipients. It has none while it waits for an input."""

    due: DueDataset
    outgoing: Sequence[OutgoingReport] = ()
    parts: Sequence[Part] = ()


@dataclass(frozen=True, kw_only=True)
class _DraftedReports:
    seen: ReportProgress
    reached: datetime
    made: list[_Made]
    corrected: list[Invalidation]
    were_waiting: set[AwaitingInput]
    now_waiting: set[AwaitingInput]
    had_failed: list[FailedReport]
    now_failed: list[FailedReport]


def _send_scheduled(database: Database, timetable: Timetable, source: ReportSource) -> None:
    """Send all that is due. Reports are drafted with no lock held, and again if another node gets in first."""
    alarms_are_right = False
    try:
        source.finish_pending_work(database)
        while True:
            with database.read() as tx:
                if (drafted := _draft_reports(tx, source)) is None:
                    alarms_are_right = set(_list_conditions(tx, timetable, source)) == _list_raised(tx, source)
                    return
            batches = report_parts.batches_to_save(part for made in drafted.made for part in made.parts)
            for batch in batches[1:]:
                database.commit(report_parts.save, batch)
            with database.write() as tx:
                if batches:
                    report_parts.save(tx, batches[0])
                _send_drafted(tx, timetable, source, drafted)
    finally:
        if not alarms_are_right:
            database.commit(_update_alarms, timetable, source)


def _draft_reports(tx: Transaction, source: ReportSource) -> _DraftedReports | None:
    """Draft the next reports, if any are due. Those that have a deadline come before any correction or retry."""
    began = source.began(tx)
    before = source.reached(tx)
    if began is None or before is None:
        return None
    new, reached = _list_new(tx, source, before)
    changes = [] if reached > before else pending_reports.list_invalidations(tx, source.inputs, _CORRECTIONS_AT_ONCE)
    waiting = source.list_awaiting_input(tx)
    failed = source.list_failed(tx)
    # The time since a try is negative after a step back of the clock.
    retries = [] if reached > before else [due for due, tried in failed.items() if abs(tx.now - tried) >= _RETRY_AFTER]
    corrections = source.list_corrections(tx, changes, Span(began, before))
    wanted = list(dict.fromkeys(waiting + new + retries[:_RETRIES_AT_ONCE] + corrections))
    if reached == before and not changes and not wanted:
        return None
    with short_gil_interval():
        made, now_failed = tx.run_batch("making a report", wanted, partial(_make_all, tx), subject=_describe)
    still_waiting = [due for due, outgoing, _ in made if not outgoing]
    if reached == before and not changes and not retries and still_waiting == waiting:
        return None
    return _DraftedReports(
        seen=source.progress(tx),
        reached=reached,
        made=made,
        corrected=changes,
        were_waiting=_as_rows(waiting),
        now_waiting=_as_rows(still_waiting),
        had_failed=[as_failed(*due) for due in wanted if due in failed],
        now_failed=[as_failed(*due) for due in now_failed],
    )


def _list_new(tx: Transaction, source: ReportSource, reached: datetime) -> tuple[list[DueDataset], datetime]:
    """Return what the next transaction can send, and the time that reporting will then have reached."""
    next_time = source.next_send_time(reached)
    if next_time > tx.now or next_time > (complete := source.complete_until(tx)):
        return [], reached
    if (first := source.next_owed(tx, reached)) is None:
        return [], complete
    until = min(complete, first.send_at + _CATCH_UP_AT_ONCE)
    return source.list_owed(tx, first.send_at - timedelta.resolution, until), until  # This skips any long gap.


def _make_all(tx: Transaction, wanted: Sequence[DueDataset]) -> list[_Made]:
    """Make the datasets that have their inputs. One that has waited until it expired is left out."""
    made = []
    for report, dataset in wanted:
        required = dataset.required_input
        if required is None or required.is_supplied(tx, report.span):
            made.append(_make(tx, report, dataset))
        elif tx.now < required.expires(report.span):
            made.append(_Made((report, dataset)))
    return made


def _make(tx: Transaction, report: DueReport, dataset: Dataset) -> _Made:
    rows, parts = dataset.to_json(tx, report.span), []
    if not isinstance(rows, str):
        parts = list(rows)
        rows = report_parts.to_stored(parts)
    draft = partial(ReportDraft, dataset=dataset.name, stage=report.flow.stage, subject=report.subject, rows=rows)
    outgoing = [
        OutgoingReport(report.send_at, draft(recipient=to, due=report.deadline, even_if_empty=dataset.even_if_empty))
        for to in report.flow.recipients
    ]
    return _Made((report, dataset), outgoing, parts)


def _describe(due: DueDataset) -> str:
    report, dataset = due
    return f"{dataset.name} for {report.subject} ({report.flow.paragraph})"


def _send_drafted(tx: Transaction, timetable: Timetable, source: ReportSource, drafted: _DraftedReports) -> None:
    if pending_reports.advance_progress(tx, source.progress_id, drafted.seen, drafted.reached):
        tx.mark_long_running()
        service.send(tx, timetable, [report for made in drafted.made for report in made.outgoing])
        pending_reports.remove_invalidations(tx, [change.id for change in drafted.corrected])
        pending_reports.update_awaiting_input(tx, drafted.were_waiting, drafted.now_waiting)
        pending_reports.update_failed(tx, source.progress_id, ended=drafted.had_failed, failed=drafted.now_failed)


def _as_rows(waiting: Sequence[DueDataset]) -> set[AwaitingInput]:
    return {AwaitingInput(report.span.start, report.flow.stage, dataset.name) for report, dataset in waiting}


def _first_due(source: ReportSource, tx: Transaction) -> datetime | None:
    reached = source.reached(tx)
    upcoming = reached and source.next_owed(tx, reached)
    return earliest(upcoming.send_at if upcoming else None, *(report.send_at for report, _ in source.list_failed(tx)))


def _list_conditions(tx: Transaction, timetable: Timetable, source: ReportSource) -> list[AlarmCondition]:
    return [*_list_failures(tx, source), *_list_late(tx, timetable, source)]


def _list_failures(tx: Transaction, source: ReportSource) -> Iterator[AlarmCondition]:
    """Yield a condition for each dataset of each paragraph that has reports which could not be made."""
    failed = defaultdict[tuple[str, str], list[DueReport]](list)
    for report, dataset in source.list_failed(tx):
        failed[report.flow.paragraph, dataset.name].append(report)
    for (paragraph, name), (first, *later) in failed.items():
        others = f", nor could {format_count(len(later), 'later report')}" if later else ""
        message = f"{name} for {first.subject} could not be made{others}. The log says why. It is tried each minute"
        yield AlarmCondition(FAILED_ALARM, paragraph, message, urgent=False, about=name)


def _list_late(tx: Transaction, timetable: Timetable, source: ReportSource) -> Iterator[AlarmCondition]:
    """Yield a condition for each paragraph that has a late report."""
    reached = source.reached(tx)
    if reached is None:
        return
    if source.next_send_time(reached) > tx.now and not (source.list_awaiting_input(tx) or source.list_failed(tx)):
        return
    late = defaultdict[str, dict[str, NextReport]](dict)
    for (flow, dataset), report in service.list_next_reports(tx, timetable, source).items():
        if report.due <= tx.now:
            late[flow.paragraph].setdefault(dataset.name, report)
    for paragraph, by_dataset in late.items():
        first = min(by_dataset.values(), key=lambda report: report.due)
        waiting = f": waiting for {first.lacks}" if first.lacks else ""
        message = f"{', '.join(by_dataset)} fell due at {iso(first.due)}{waiting}"
        yield AlarmCondition(LATE_ALARM, paragraph, message, urgent=False)


def _list_raised(tx: Transaction, source: ReportSource) -> set[AlarmCondition]:
    raised = (alarm for alarm in alarms.list_open(tx, subjects=source.paragraphs) if alarm.kind in _ALARMS)
    return {AlarmCondition(it.kind, it.subject, it.message, urgent=False, about=it.about) for it in raised}


def _update_alarms(tx: Transaction, timetable: Timetable, source: ReportSource) -> None:
    alarms.sync_alarms(tx, _ALARMS, _list_conditions(tx, timetable, source), source.paragraphs)
