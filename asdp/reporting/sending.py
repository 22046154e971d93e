"""The way out for every report. An outage holds back the BMRA's (BC1.4.1(d)(iii)), and extends deadlines (Q6.6.1)."""

import json
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import replace
from datetime import datetime
from typing import Any

from asdp.bm.events import repository as event_repository
from asdp.bm.events.rules import InterruptionKind
from asdp.core.db.database import Transaction
from asdp.reporting.repository import pending_reports, publications
from asdp.reporting.repository.pending_reports import OutgoingReport
from asdp.reporting.repository.publications import ReportDraft
from asdp.reporting.timetable import Dataset, DueReport
from asdp.time.span import NEVER, Span

HELD_FOR = "BMRA"

_BATCH = 50


def drafted(tx: Transaction, wanted: Iterable[tuple[DueReport, Dataset]]) -> Iterator[OutgoingReport]:
    for each, dataset in wanted:
        rows, report = dataset.written(tx, each.span), each.report
        for recipient in report.recipients:
            draft = ReportDraft(
                dataset=dataset.name,
                recipient=recipient,
                stage=report.stage,
                subject=each.subject,
                due=report.due(each.span),
                rows=rows,
                even_if_empty=dataset.even_if_empty,
            )
            yield OutgoingReport(each.goes, draft)


def send(tx: Transaction, outgoing: Sequence[OutgoingReport]) -> None:
    if not outgoing:
        return
    tx.advisory_lock("publications")
    if outage_now(tx) or not pending_reports.nothing_held(tx):  # Nothing overtakes what was held.
        pending_reports.hold(tx, [each for each in outgoing if each.draft.recipient == HELD_FOR])
        outgoing = [each for each in outgoing if each.draft.recipient != HELD_FOR]
        release(tx)
    _publish(tx, outgoing)


def can_release(tx: Transaction) -> bool:
    return not pending_reports.nothing_held(tx) and not outage_now(tx)


def release(tx: Transaction) -> None:
    """Some of what was held, if the outage is over."""
    tx.advisory_lock("publications")
    if not outage_now(tx):
        _publish(tx, pending_reports.take_held(tx, limit=_BATCH))


def outage_now(tx: Transaction) -> Span | None:
    return next((each for each in outages(tx, tx.now) if tx.now in each), None)


def outages(tx: Transaction, since: datetime) -> list[Span]:
    return [
        each.span
        for each in event_repository.list_interruptions_during(tx, InterruptionKind.OUTAGE, Span(since, NEVER))
    ]


def extended(due: datetime, since: datetime, by: Iterable[Span], now: datetime) -> datetime:
    """By the whole length of each outage that has begun, and falls in the time allowed. One with no end ends now."""
    for outage in by:
        if outage.start <= min(due, now) and outage.end > since:
            due += (now if outage.end == NEVER else outage.end) - outage.start
    return due


def latest(tx: Transaction, dataset: str, subjects: Collection[str]) -> dict[str, list[dict[str, Any]]]:
    """The rows last given for each subject that has any, whether they are published, held or still bulletins."""
    found = publications.latest_rows(tx, dataset, subjects) | pending_reports.latest_held_rows(tx, dataset, subjects)
    found |= pending_reports.latest_event_rows(tx, dataset)
    return {subject: json.loads(found[subject]) for subject in subjects if subject in found}


def _publish(tx: Transaction, outgoing: Sequence[OutgoingReport]) -> None:
    if outgoing:
        known = outages(tx, min(each.since for each in outgoing))
        publications.publish(tx, (replace(it, due=extended(it.due, since, known, tx.now)) for since, it in outgoing))
