"""Where each line of the timetable stands: what it last sent, what is next, and whether that is late."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from enum import StrEnum

from asdp.core.db.database import Transaction
from asdp.reporting import outstanding, sending
from asdp.reporting.flows import Flow, OnEvent, PassedOn, Scheduled
from asdp.reporting.outstanding import Next
from asdp.reporting.repository import held, publications, supplied
from asdp.reporting.repository.publications import Heading
from asdp.reporting.timetable import TIMETABLE


class State(StrEnum):
    """The most pressing first."""

    LATE = "late"
    HELD = "held"
    DUE = "due"
    SENT = "sent"
    IDLE = "idle"
    NEVER_SUPPLIED = "never_supplied"


@dataclass(frozen=True, slots=True, kw_only=True)
class Line:
    paragraph: str
    dataset: str
    title: str
    recipient: str
    stage: str
    kind: str
    state: State
    last: Heading | None
    next: Next | None
    """While it is held, this is the report that has been held longest."""


_KINDS = {OnEvent: "on_event", PassedOn: "passed_on"}
_REPORTS_CHECKED = 100


def lines(tx: Transaction) -> list[Line]:
    """One for each dataset and recipient of each flow: by state, and then in the timetable's order."""
    latest, coming, holding = publications.latest(tx), outstanding.scheduled(tx), _held(tx)
    found = []
    for flow, dataset, title, following in _entries(coming):
        for recipient in flow.recipients:
            last = latest.get(key := (dataset, recipient, flow.stage))
            upcoming = _to_be_supplied(tx, flow, last) if isinstance(flow, PassedOn) and last else following
            line = Line(
                paragraph=flow.paragraph,
                dataset=dataset,
                title=title,
                recipient=recipient,
                stage=flow.stage,
                kind=_KINDS.get(type(flow), "scheduled"),
                state=State.HELD if key in holding else _state(flow, last, upcoming, tx.now),
                last=last,
                next=holding.get(key, upcoming),
            )
            found.append(line)
    return sorted(found, key=lambda line: list(State).index(line.state))


def _held(tx: Transaction) -> dict[tuple[str, str, str], Next]:
    found = held.oldest(tx)
    outages = sending.outages(tx, min(each.since for each in found.values())) if found else []
    return {
        key: Next(it.subject, it.since, sending.extended(it.due, it.since, outages, tx.now))
        for key, it in found.items()
    }


def _entries(coming: outstanding.ByDataset) -> Iterator[tuple[Flow, str, str, Next | None]]:
    for flow in TIMETABLE:
        if isinstance(flow, Scheduled):
            yield from ((flow, each.name, each.title, coming.get((flow, each))) for each in flow.datasets)
        else:
            yield flow, flow.dataset, flow.title, None


def _to_be_supplied(tx: Transaction, flow: PassedOn, last: Heading) -> Next | None:
    """Return the earliest recent report that was skipped, or else the one after the latest."""
    if flow.cycle is None:
        return None
    began, spans = supplied.first_due(tx, flow.dataset), [flow.cycle.first(flow.due, after=last.due)]
    while len(spans) <= _REPORTS_CHECKED and flow.due(earlier := flow.cycle.preceding(spans[-1])) > began:
        spans.append(earlier)
    by_subject = {flow.cycle.name(each.start): each for each in reversed(spans)}
    given = supplied.among(tx, flow.dataset, list(by_subject))
    span = next((each for subject, each in by_subject.items() if subject not in given), spans[0])
    due = flow.due(span)
    outages = sending.outages(tx, due) if due <= tx.now else []
    return Next(flow.cycle.name(span.start), None, sending.extended(due, due, outages, tx.now))


def _state(flow: Flow, last: Heading | None, upcoming: Next | None, now: datetime) -> State:
    if upcoming and upcoming.due <= now:
        return State.LATE
    if upcoming and upcoming.goes and upcoming.goes <= now:
        return State.DUE
    if last:
        return State.SENT
    return State.NEVER_SUPPLIED if isinstance(flow, PassedOn) else State.IDLE
