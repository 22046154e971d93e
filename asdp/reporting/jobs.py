"""The jobs that publish events, send each market's scheduled reports, correct them, and raise late alarms."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import partial

from asdp.core.db.database import Database, Transaction
from asdp.core.jobs.scheduler import Job, Lag, earliest
from asdp.core.monitoring import alarms
from asdp.core.monitoring.alarms import AlarmCondition
from asdp.core.web import error_replies
from asdp.reporting import service
from asdp.reporting.repository import pending_reports
from asdp.reporting.repository.pending_reports import AwaitingInput, Invalidation, OutgoingReport, ReportProgress
from asdp.reporting.repository.publications import ReportDraft
from asdp.reporting.service import NextReport
from asdp.reporting.sources import DueDataset, ReportSource, Timetable
from asdp.reporting.timetable import EventFlow
from asdp.time.span import HOUR, NEVER, Span, just_after
from asdp.time.text import iso

LATE_ALARM = "report_late"

_EVENTS_AT_ONCE = 200
_CORRECTIONS_AT_ONCE = 1000
_CATCH_UP_AT_ONCE = 3 * HOUR


def create_event_job(database: Database, timetable: Timetable) -> Job:
    """Return the job that publishes posted events, and the reports that were held back once an outage ends."""

    def next_outage_end(tx: Transaction, after: datetime) -> datetime | None:
        return next((outage.end for outage in timetable.outages(tx, after) if outage.end != NEVER), None)

    return Job(name="report_events", run=partial(_publish_events, database, timetable), next_due=next_outage_end)


def publish_events_now(database: Database, timetable: Timetable) -> None:
    """Publish events just after the commit that posted them. That has succeeded, so a failure is left for the job."""
    try:
        _publish_events(database, timetable)
    except Exception as error:
        error_replies.log_failure(error)


def create_report_job(database: Database, timetable: Timetable, source: ReportSource) -> Job:
    """Return the job that sends a market's scheduled reports, catches up after downtime, and sends corrections."""
    return Job(
        name=f"{source.market.lower()}_reports",
        run=partial(_send_scheduled, database, timetable, source),
        next_due=lambda tx, after: next_report_time(source, tx, after),
        lag=Lag("reporting", partial(_first_due, source)),
    )


def next_report_time(source: ReportSource, tx: Transaction, after: datetime) -> datetime | None:
    """Return when a report is next sent, or when one that lacks an input becomes late."""
    if not source.began(tx):
        return None
    upcoming = source.next_owed(tx, after)
    deadlines = (report.deadline for report, _ in source.list_awaiting_input(tx))
    return earliest(upcoming and upcoming.send_at, *(deadline for deadline in deadlines if deadline > after))


def _publish_events(database: Database, timetable: Timetable) -> None:
    def has_work(tx: Transaction) -> bool:
        if pending_reports.has_events(tx, timetable.event_datasets):
            return True
        return not pending_reports.nothing_held(tx) and not timetable.current_outage(tx)

    while database.quick_read(has_work):
        database.commit(_publish_some_events, timetable)


def _publish_some_events(tx: Transaction, timetable: Timetable) -> None:
    service.release_held(tx, timetable)  # It takes the lock, so no other node has the same events.
    outgoing: list[OutgoingReport] = []
    for event in pending_reports.take_events(tx, timetable.event_datasets, limit=_EVENTS_AT_ONCE):
        if any(event.dataset in source.inputs for source in timetable.sources):
            pending_reports.invalidate(tx, event.dataset, [Span(event.at, just_after(event.at))])
        for flow in (flow for flow in timetable.event_flows if flow.dataset == event.dataset):
            due = flow.deadline_for(event.at)
            since = event.at if isinstance(flow, EventFlow) else min(tx.now, due)
            draft = partial(ReportDraft, dataset=flow.dataset, stage=flow.stage, subject=event.subject, rows=event.rows)
            outgoing += (OutgoingReport(since, draft(recipient=recipient, due=due)) for recipient in flow.recipients)
    service.send(tx, timetable, outgoing)


@dataclass(frozen=True, kw_only=True)
class _DraftedReports:
    seen: ReportProgress
    reached: datetime
    outgoing: list[OutgoingReport]
    corrected: list[Invalidation]
    were_waiting: set[AwaitingInput]
    now_waiting: set[AwaitingInput]


def _send_scheduled(database: Database, timetable: Timetable, source: ReportSource) -> None:
    """Send all that is due. Reports are drafted with no lock held, and again if another node gets in first."""
    try:
        source.finish_pending_work(database)
        while drafted := database.query(_draft_reports, source):
            database.commit(_send_drafted, timetable, source, drafted)
    finally:
        if database.query(lambda tx: _late_messages(tx, timetable, source) != _open_late_alarms(tx, source)):
            database.commit(_update_late_alarms, timetable, source)


def _draft_reports(tx: Transaction, source: ReportSource) -> _DraftedReports | None:
    """Draft the next reports, if any are due. Those that have a deadline come before any correction."""
    began = source.began(tx)
    before = source.reached(tx)
    if began is None or before is None:
        return None
    new, reached = _list_new(tx, source, before)
    changes = [] if reached > before else pending_reports.list_invalidations(tx, source.inputs, _CORRECTIONS_AT_ONCE)
    waiting = source.list_awaiting_input(tx)
    corrections = source.list_corrections(tx, changes, Span(began, before))
    ready, still_waiting = _split_by_readiness(tx, waiting + new + corrections)
    if reached == before and not changes and len(still_waiting) == len(waiting):
        return None
    return _DraftedReports(
        seen=pending_reports.get_progress(tx, source.progress_id),
        reached=reached,
        outgoing=list(_draft(tx, ready)),
        corrected=changes,
        were_waiting=_as_rows(waiting),
        now_waiting=_as_rows(still_waiting),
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


def _split_by_readiness(tx: Transaction, wanted: Sequence[DueDataset]) -> tuple[list[DueDataset], list[DueDataset]]:
    """Return the datasets that can be drafted, and those that must wait for an input. Expired ones are in neither."""
    ready, waiting = [], []
    for report, dataset in wanted:
        required = dataset.required_input
        if required is None or required.is_supplied(tx, report.span):
            ready.append((report, dataset))
        elif tx.now < required.expires(report.span):
            waiting.append((report, dataset))
    return ready, waiting


def _as_rows(waiting: Sequence[DueDataset]) -> set[AwaitingInput]:
    return {AwaitingInput(report.span.start, report.flow.stage, dataset.name) for report, dataset in waiting}


def _draft(tx: Transaction, ready: Sequence[DueDataset]) -> Iterator[OutgoingReport]:
    for report, dataset in ready:
        rows = dataset.to_json(tx, report.span)
        draft = partial(ReportDraft, dataset=dataset.name, stage=report.flow.stage, subject=report.subject, rows=rows)
        for recipient in report.flow.recipients:
            addressed = draft(recipient=recipient, due=report.deadline, even_if_empty=dataset.even_if_empty)
            yield OutgoingReport(report.send_at, addressed)


def _send_drafted(tx: Transaction, timetable: Timetable, source: ReportSource, drafted: _DraftedReports) -> None:
    if pending_reports.advance_progress(tx, source.progress_id, drafted.seen, drafted.reached):
        tx.mark_long_running()
        service.send(tx, timetable, drafted.outgoing)
        pending_reports.remove_invalidations(tx, [change.id for change in drafted.corrected])
        pending_reports.update_awaiting_input(tx, drafted.were_waiting, drafted.now_waiting)


def _first_due(source: ReportSource, tx: Transaction) -> datetime | None:
    reached = source.reached(tx)
    report = reached and source.next_owed(tx, reached)
    return report.send_at if report else None


def _late_messages(tx: Transaction, timetable: Timetable, source: ReportSource) -> dict[str, str]:
    """Return the alarm's message for each paragraph that has a late report."""
    reached = source.reached(tx)
    if reached is None or (source.next_send_time(reached) > tx.now and not source.list_awaiting_input(tx)):
        return {}
    late = defaultdict[str, dict[str, NextReport]](dict)
    for (flow, dataset), report in service.list_next_reports(tx, timetable, source).items():
        if report.due <= tx.now:
            late[flow.paragraph].setdefault(dataset.name, report)
    messages = {}
    for paragraph, by_dataset in late.items():
        first = min(by_dataset.values(), key=lambda report: report.due)
        waiting = f": waiting for {first.lacks}" if first.lacks else ""
        messages[paragraph] = f"{', '.join(by_dataset)} fell due at {iso(first.due)}{waiting}"
    return messages


def _open_late_alarms(tx: Transaction, source: ReportSource) -> dict[str, str]:
    open_alarms = alarms.list_open(tx, subjects=source.paragraphs)
    return {alarm.subject: alarm.message for alarm in open_alarms if alarm.kind == LATE_ALARM}


def _update_late_alarms(tx: Transaction, timetable: Timetable, source: ReportSource) -> None:
    messages = _late_messages(tx, timetable, source)
    conditions = [AlarmCondition(LATE_ALARM, paragraph, why, urgent=False) for paragraph, why in messages.items()]
    alarms.sync_alarms(tx, [LATE_ALARM], conditions, source.paragraphs)
