"""Publish bulletins as they are posted, and what was held back as an outage ends."""

from datetime import datetime

from asdp.bm.reports import bm_schedule
from asdp.bm.reports.timetable import BULLETINS
from asdp.core.db.database import Database, Transaction
from asdp.core.web import error_replies
from asdp.reporting import sending
from asdp.reporting.repository import pending_reports
from asdp.reporting.repository.pending_reports import OutgoingReport
from asdp.reporting.repository.publications import ReportDraft
from asdp.reporting.timetable import EventFlow
from asdp.time.span import NEVER, Span, just_after

_DATASETS = {each.dataset for each in BULLETINS}
_BATCH = 200


class EventPublisher:
    def __init__(self, database: Database) -> None:
        self._database = database

    def hurry(self) -> None:
        """After the commit that posted one. That has succeeded, so a failure here is left for the sweep."""
        try:
            self.sweep_all()
        except Exception as error:
            error_replies.log_failure(error)

    def sweep_all(self) -> None:
        while self._database.quick_read(_has_work):
            self._database.commit(_publish)

    def next_due(self, tx: Transaction, *, after: datetime) -> datetime | None:
        return next((each.end for each in sending.outages(tx, after) if each.end != NEVER), None)


def _has_work(tx: Transaction) -> bool:
    return pending_reports.has_events(tx, _DATASETS) or sending.can_release(tx)


def _publish(tx: Transaction) -> None:
    sending.release(tx)  # It takes the turn, so no other node has the same bulletins.
    outgoing = []
    for bulletin in pending_reports.take_events(tx, _DATASETS, limit=_BATCH):
        if bulletin.dataset in bm_schedule.SOURCES:
            pending_reports.invalidate(tx, bulletin.dataset, [Span(bulletin.at, just_after(bulletin.at))])
        for flow in (each for each in BULLETINS if each.dataset == bulletin.dataset):
            due, subject = flow.deadline(bulletin.at), bulletin.subject
            for to in flow.recipients:
                draft = ReportDraft(
                    dataset=flow.dataset, recipient=to, stage=flow.stage, subject=subject, due=due, rows=bulletin.rows
                )
                outgoing.append(OutgoingReport(bulletin.at if isinstance(flow, EventFlow) else min(tx.now, due), draft))
    sending.send(tx, outgoing)
