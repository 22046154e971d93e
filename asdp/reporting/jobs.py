"""The jobs that publish events, send each market's scheduled reports, correct them, and raise their alarms."""

import threading
from collections import defaultdict
from collections.abc import Iterator
from datetime import datetime
from functools import partial

from asdp.core.db.database import Database, Transaction
from asdp.core.jobs.scheduler import Job, Lag, earliest
from asdp.core.jobs.steps import end_of_step
from asdp.core.monitoring import alarms
from asdp.core.monitoring.alarms import AlarmCondition
from asdp.core.web import error_replies
from asdp.decimals import format_count
from asdp.reporting import drafting, service
from asdp.reporting.repository import pending_reports, report_parts
from asdp.reporting.repository.pending_reports import (
    OutgoingReport,
)
from asdp.reporting.repository.publications import ReportDraft
from asdp.reporting.service import NextReport
from asdp.reporting.sources import ReportSource, Timetable
from asdp.reporting.timetable import DueReport, EventFlow
from asdp.time.span import NEVER, Span, just_after
from asdp.time.text import iso

LATE_ALARM = "report_late"
FAILED_ALARM = "report_failed"

_ALARMS = (LATE_ALARM, FAILED_ALARM)
_EVENTS_AT_ONCE = 200


def create_event_job(database: Database, timetable: Timetable) -> Job:
    """Return the job that publishes posted events, and the reports that were held back once an outage ends."""

    def next_outage_change(tx: Transaction, after: datetime) -> datetime | None:
        times = (time for outage in timetable.outages(tx, after) for time in (outage.start, outage.end))
        return earliest(*(time for time in times if after < time < NEVER))

    return Job(name="report_events", run=partial(_publish_events, database, timetable), next_due=next_outage_change)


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
        # The first market's job runs ahead for all, so that reports are numbered in the order of their times.
        run_ahead=partial(drafting.send_ahead, timetable) if source is timetable.sources[0] else None,
        ends_every_step=True,
        next_due=partial(_next_review, timetable, source),
        lag=Lag("reporting", partial(_first_due, source)),
    )


def _next_review(timetable: Timetable, source: ReportSource, tx: Transaction, after: datetime) -> datetime | None:
    """Return when a report that lacks an input, or has failed, may next be sent, become late or expire.

    Any other report only limits the length of a step.
    """
    if not source.began(tx):
        return None
    waiting, failed = source.list_awaiting_input(tx), source.list_failed(tx)
    unsent = {report for report, _ in (*waiting, *failed)}
    unsent.update(next(flow.reports_after(after)) for flow in source.needing_input)
    outages = timetable.outages(tx, min(report.send_at for report in unsent)) if unsent else []
    times = [service.extend_deadline(report.deadline, report.send_at, outages, after) for report in unsent]
    for report, dataset in waiting:
        if required := dataset.required_input:
            times += required.supplied_from(tx, report.span), required.expires(report.span)
    if failed:
        times.append(source.next_send_time(after))
    if upcoming := source.next_owed(tx, after):
        times.append(end_of_step(upcoming.send_at))
    return earliest(*(time for time in times if after < time < NEVER))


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


def _send_scheduled(database: Database, timetable: Timetable, source: ReportSource) -> None:
    """Send all that is due. Reports are drafted with no lock held, and again if another node gets in first."""
    alarms_are_right = False
    try:
        source.finish_pending_work(database)
        while True:
            with database.read() as tx:
                if (drafted := drafting.draft_reports(tx, source)) is None:
                    alarms_are_right = set(_list_conditions(tx, timetable, source)) == _list_raised(tx, source)
                    return
            batches = report_parts.batches_to_save(part for made in drafted.made for part in made.parts)
            for batch in batches[1:]:
                database.commit(report_parts.save, batch)
            with database.write() as tx:
                if batches:
                    report_parts.save(tx, batches[0])
                drafting.send_drafted(tx, timetable, {source: drafted})
    finally:
        if not alarms_are_right:
            database.commit(_update_alarms, timetable, source)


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
