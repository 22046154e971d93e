"""Send reports, and say where each flow stands.

An outage holds back the reports for the BMRA (Grid Code BC1.4.1(d)(iii)), and extends every deadline (Q6.6.1).
"""

import json
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from enum import StrEnum
from typing import Any, ClassVar

from sqlalchemy import Column

from asdp.core.db.database import Database, Transaction
from asdp.core.recovery import DatedTable, RecoveryHooks
from asdp.reporting.repository import pending_reports, publications, report_parts
from asdp.reporting.repository.pending_reports import OutgoingReport
from asdp.reporting.repository.pending_reports import has_sent_reports as has_sent_reports
from asdp.reporting.repository.publications import Publication, PublicationSummary
from asdp.reporting.repository.publications import get_publication as get_publication
from asdp.reporting.repository.publications import newer_versions as newer_versions
from asdp.reporting.repository.publications import search_publications as search_publications
from asdp.reporting.repository.report_parts import Piece
from asdp.reporting.sources import ReportSource, Timetable
from asdp.reporting.timetable import BMRA, Dataset, DueReport, EventFlow, Flow, PassThroughFlow, ScheduledFlow
from asdp.time.span import NEVER, Span

_RELEASED_AT_ONCE = 50
_REPORTS_CHECKED = 100
_FLOW_KINDS = {ScheduledFlow: "scheduled", EventFlow: "on_event", PassThroughFlow: "passed_on"}


class ReportingRecovery(RecoveryHooks):
    numbers_per_minute: ClassVar[Mapping[Column[Any], int]] = {publications.table.c.id: 10_000}
    dated_tables = (DatedTable(pending_reports.progress_table, ("reached",), numbered=False),)


class FlowState(StrEnum):
    """The most pressing state comes first."""

    LATE = "late"
    HELD = "held"
    DUE = "due"
    SENT = "sent"
    IDLE = "idle"
    NEVER_SUPPLIED = "never_supplied"


@dataclass(frozen=True, slots=True)
class NextReport:
    subject: str
    goes: datetime | None
    """When it is sent. None for data that is passed on as soon as it is supplied."""
    due: datetime
    """Its deadline, as outages have extended it."""
    lacks: str | None = None
    failed: bool = False
    """The last attempt to make it failed."""


@dataclass(frozen=True, slots=True, kw_only=True)
class FlowStatus:
    """Where one dataset of a flow stands, for one recipient."""

    paragraph: str
    dataset: str
    title: str
    recipient: str
    stage: str
    kind: str
    state: FlowState
    last: PublicationSummary | None
    next: NextReport | None
    """While the state is `held`, this is the report that has been held longest."""


def send(tx: Transaction, timetable: Timetable, outgoing: Sequence[OutgoingReport]) -> None:
    """Publish reports. The BMRA's are held during an outage, and until those held earlier have gone."""
    if not outgoing:
        return
    publications.lock(tx)
    if timetable.current_outage(tx) or not pending_reports.nothing_held(tx):
        pending_reports.hold(tx, [report for report in outgoing if report.draft.recipient in BMRA])
        outgoing = [report for report in outgoing if report.draft.recipient not in BMRA]
        release_held(tx, timetable)
    _publish(tx, timetable, outgoing)


def can_release_held(tx: Transaction, timetable: Timetable) -> bool:
    """Return True if any reports are held, and the outage is over."""
    return not pending_reports.nothing_held(tx) and not timetable.current_outage(tx)


def release_held(tx: Transaction, timetable: Timetable) -> None:
    """Publish the oldest of the held reports if the outage is over."""
    publications.lock(tx)
    if can_release_held(tx, timetable):
        _publish(tx, timetable, pending_reports.take_held(tx, limit=_RELEASED_AT_ONCE))


def extend_deadline(due: datetime, since: datetime, outages: Iterable[Span], now: datetime) -> datetime:
    """Add the whole length of each outage that has begun and falls between `since` and the deadline.

    An outage with no end counts until now.
    """
    for outage in outages:
        if outage.start <= min(due, now) and outage.end > since:
            due += (now if outage.end == NEVER else outage.end) - outage.start
    return due


def get_latest_rows(tx: Transaction, dataset: str, subjects: Collection[str]) -> dict[str, list[dict[str, Any]]]:
    """Return the rows last given for each subject that has any, whether they are published, held or only posted."""
    return {subject: json.loads(text) for subject, text in get_latest_json(tx, dataset, subjects).items()}


def get_latest_json(tx: Transaction, dataset: str, subjects: Collection[str]) -> dict[str, str]:
    """Return what `get_latest_rows` does, with each subject's rows still as text."""
    rows = publications.latest_rows(tx, dataset, subjects)
    rows |= pending_reports.latest_held_rows(tx, dataset, subjects)
    rows |= pending_reports.latest_event_rows(tx, dataset)
    return {subject: rows[subject] for subject in subjects if subject in rows}


def stream_text(database: Database, pieces: Iterable[Piece]) -> Iterator[str]:
    """Yield the pieces' text a few megabytes at a time, with no transaction open in between."""
    return (database.query(report_parts.read_text, batch) for batch in report_parts.batches_to_read(pieces))


def stream_rows(database: Database, publication: Publication) -> Iterator[str]:
    """Yield a publication's JSON array a few megabytes at a time."""
    return stream_text(database, report_parts.to_pieces(publication.rows))


def read_start_of_rows(tx: Transaction, publication: Publication) -> str:
    """Return a publication's JSON array, or at least its first 2,000,000 characters."""
    return report_parts.read_text(tx, next(report_parts.batches_to_read(report_parts.to_pieces(publication.rows))))


def list_next_reports(
    tx: Transaction, timetable: Timetable, source: ReportSource
) -> dict[tuple[ScheduledFlow, Dataset], NextReport]:
    """Return the first report that has yet to be sent, for each of a market's scheduled datasets."""
    unsent: dict[tuple[ScheduledFlow, Dataset], tuple[DueReport, str | None]] = {}
    failed = source.list_failed(tx)
    for report, dataset in sorted([*source.list_awaiting_input(tx), *failed], key=lambda due: due[0].send_at):
        required = None if (report, dataset) in failed else dataset.required_input
        unsent.setdefault((report.flow, dataset), (report, required.description if required else None))
    if reached := source.reached(tx):
        for report in filter(None, (source.next_owed(tx, reached, flow) for flow in source.scheduled)):
            for dataset in report.flow.datasets:
                unsent.setdefault((report.flow, dataset), (report, None))
    outages = timetable.outages(tx, min((report.send_at for report, _ in unsent.values()), default=tx.now))
    upcoming = {}
    for (flow, dataset), (report, lacks) in unsent.items():
        due = extend_deadline(report.deadline, report.send_at, outages, tx.now)
        upcoming[flow, dataset] = NextReport(report.subject, report.send_at, due, lacks, (report, dataset) in failed)
    return upcoming


def list_flow_statuses(tx: Transaction, timetable: Timetable) -> list[FlowStatus]:
    """Return the status of each dataset for each recipient, by state and then in the timetable's order."""
    latest = publications.latest_summaries(tx)
    held = _list_held(tx, timetable)
    statuses = []
    for flow, dataset, title, scheduled in _list_datasets(tx, timetable):
        for recipient in flow.recipients:
            key = (dataset, recipient, flow.stage)
            last = latest.get(key)
            passed_on = isinstance(flow, PassThroughFlow) and last and _next_to_supply(tx, timetable, flow, last)
            upcoming = passed_on or scheduled
            status = FlowStatus(
                paragraph=flow.paragraph,
                dataset=dataset,
                title=title,
                recipient=recipient,
                stage=flow.stage,
                kind=_FLOW_KINDS[type(flow)],
                state=FlowState.HELD if key in held else _flow_state(flow, last, upcoming, tx.now),
                last=last,
                next=held.get(key, upcoming),
            )
            statuses.append(status)
    return sorted(statuses, key=lambda status: list(FlowState).index(status.state))


def _publish(tx: Transaction, timetable: Timetable, outgoing: Sequence[OutgoingReport]) -> None:
    if outgoing:
        outages = timetable.outages(tx, min(report.since for report in outgoing))
        drafts = (
            replace(draft, due=extend_deadline(draft.due, since, outages, draft.published or tx.now))
            if outages
            else draft
            for since, draft in outgoing
        )
        publications.publish(tx, drafts)


def _list_held(tx: Transaction, timetable: Timetable) -> dict[tuple[str, str, str], NextReport]:
    held = pending_reports.longest_held(tx)
    outages = timetable.outages(tx, min(report.since for report in held.values())) if held else []
    return {
        key: NextReport(report.subject, report.since, extend_deadline(report.due, report.since, outages, tx.now))
        for key, report in held.items()
    }


def _list_datasets(tx: Transaction, timetable: Timetable) -> Iterator[tuple[Flow, str, str, NextReport | None]]:
    """Yield each dataset's flow, name and title, and its next report if it is scheduled."""
    for source in timetable.sources:
        upcoming = list_next_reports(tx, timetable, source)
        for flow in source.flows:
            if isinstance(flow, ScheduledFlow):
                for dataset in flow.datasets:
                    yield flow, dataset.name, dataset.title, upcoming.get((flow, dataset))
            else:
                yield flow, flow.dataset, flow.title, None


def _next_to_supply(
    tx: Transaction, timetable: Timetable, flow: PassThroughFlow, last: PublicationSummary
) -> NextReport | None:
    """Return the earliest recent report that was skipped, or else the one after the latest."""
    if flow.cycle is None:
        return None
    first_deadline = publications.first_deadline(tx, flow.dataset)
    spans = [flow.cycle.first(flow.deadline, after=last.due)]
    while len(spans) <= _REPORTS_CHECKED and flow.deadline(earlier := flow.cycle.preceding(spans[-1])) > first_deadline:
        spans.append(earlier)
    by_subject = {flow.cycle.name(span.start): span for span in reversed(spans)}
    supplied = publications.published_subjects(tx, flow.dataset, list(by_subject))
    missing = next((span for subject, span in by_subject.items() if subject not in supplied), spans[0])
    due = flow.deadline(missing)
    outages = timetable.outages(tx, due) if due <= tx.now else []
    return NextReport(flow.cycle.name(missing.start), None, extend_deadline(due, due, outages, tx.now))


def _flow_state(flow: Flow, last: PublicationSummary | None, upcoming: NextReport | None, now: datetime) -> FlowState:
    if upcoming and upcoming.due <= now:
        return FlowState.LATE
    if upcoming and upcoming.goes and upcoming.goes <= now:
        return FlowState.DUE
    if last:
        return FlowState.SENT
    return FlowState.NEVER_SUPPLIED if isinstance(flow, PassThroughFlow) else FlowState.IDLE
