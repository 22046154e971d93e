"""Where each line of the timetable stands: what it last sent, what is next, and whether that is late."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from enum import StrEnum

from asdp.bm.reports.timetable import TIMETABLE
from asdp.core.db.database import Transaction
from asdp.reporting import outstanding, sending
from asdp.reporting.outstanding import NextReport
from asdp.reporting.repository import pending_reports, publications
from asdp.reporting.repository.publications import PublicationSummary
from asdp.reporting.timetable import EventFlow, Flow, PassThroughFlow, ScheduledFlow


class FlowState(StrEnum):
    """The most pressing first."""

    LATE = "late"
    HELD = "held"
    DUE = "due"
    SENT = "sent"
    IDLE = "idle"
    NEVER_SUPPLIED = "never_supplied"


@dataclass(frozen=True, slots=True, kw_only=True)
class FlowStatus:
    paragraph: str
    dataset: str
    title: str
    recipient: str
    stage: str
    kind: str
    state: FlowState
    last: PublicationSummary | None
    next: NextReport | None
    """While it is held, this is the report that has been held longest."""


_KINDS = {EventFlow: "on_event", PassThroughFlow: "passed_on"}
_REPORTS_CHECKED = 100


def list_flow_statuses(tx: Transaction) -> list[FlowStatus]:
    """One for each dataset and recipient of each flow: by state, and then in the timetable's order."""
    latest, coming, holding = publications.latest_summaries(tx), outstanding.scheduled(tx), _held(tx)
    found = []
    for flow, dataset, title, following in _entries(coming):
        for recipient in flow.recipients:
            last = latest.get(key := (dataset, recipient, flow.stage))
            upcoming = _to_be_supplied(tx, flow, last) if isinstance(flow, PassThroughFlow) and last else following
            line = FlowStatus(
                paragraph=flow.paragraph,
                dataset=dataset,
                title=title,
                recipient=recipient,
                stage=flow.stage,
                kind=_KINDS.get(type(flow), "scheduled"),
                state=FlowState.HELD if key in holding else _state(flow, last, upcoming, tx.now),
                last=last,
                next=holding.get(key, upcoming),
            )
            found.append(line)
    return sorted(found, key=lambda line: list(FlowState).index(line.state))


def _held(tx: Transaction) -> dict[tuple[str, str, str], NextReport]:
    found = pending_reports.longest_held(tx)
    outages = sending.outages(tx, min(each.since for each in found.values())) if found else []
    return {
        key: NextReport(it.subject, it.since, sending.extended(it.due, it.since, outages, tx.now))
        for key, it in found.items()
    }


def _entries(coming: outstanding.ByDataset) -> Iterator[tuple[Flow, str, str, NextReport | None]]:
    for flow in TIMETABLE:
        if isinstance(flow, ScheduledFlow):
            yield from ((flow, each.name, each.title, coming.get((flow, each))) for each in flow.datasets)
        else:
            yield flow, flow.dataset, flow.title, None


def _to_be_supplied(tx: Transaction, flow: PassThroughFlow, last: PublicationSummary) -> NextReport | None:
    """Return the earliest recent report that was skipped, or else the one after the latest."""
    if flow.cycle is None:
        return None
    began, spans = publications.first_deadline(tx, flow.dataset), [flow.cycle.first(flow.due, after=last.due)]
    while len(spans) <= _REPORTS_CHECKED and flow.due(earlier := flow.cycle.preceding(spans[-1])) > began:
        spans.append(earlier)
    by_subject = {flow.cycle.name(each.start): each for each in reversed(spans)}
    given = publications.published_subjects(tx, flow.dataset, list(by_subject))
    span = next((each for subject, each in by_subject.items() if subject not in given), spans[0])
    due = flow.due(span)
    outages = sending.outages(tx, due) if due <= tx.now else []
    return NextReport(flow.cycle.name(span.start), None, sending.extended(due, due, outages, tx.now))


def _state(flow: Flow, last: PublicationSummary | None, upcoming: NextReport | None, now: datetime) -> FlowState:
    if upcoming and upcoming.due <= now:
        return FlowState.LATE
    if upcoming and upcoming.goes and upcoming.goes <= now:
        return FlowState.DUE
    if last:
        return FlowState.SENT
    return FlowState.NEVER_SUPPLIED if isinstance(flow, PassThroughFlow) else FlowState.IDLE
