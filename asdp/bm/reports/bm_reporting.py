"""The sweep that sends the Balancing Mechanism's scheduled reports, and raises the alarm for any that is late."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime

from asdp.bm.register import repository as register_repository
from asdp.bm.reports import bm_schedule
from asdp.bm.submissions.repository import submissions
from asdp.core.db.database import Database, Transaction
from asdp.reporting import lateness, sending
from asdp.reporting.repository import pending_reports
from asdp.reporting.repository.pending_reports import AwaitingInput, OutgoingReport, ProgressRow, ReportProgress
from asdp.time.span import HOUR, Span

_STRIDE = 3 * HOUR
"""Of catching up, in one transaction."""

_AMENDMENTS = 1000


@dataclass(frozen=True)
class _Work:
    seen: ReportProgress
    reached: datetime
    drafts: list[OutgoingReport]
    owed: list[AwaitingInput] | None
    """If that has changed."""
    amendment_ids: list[int]


class BmReporting:
    def __init__(self, database: Database, judge_files: Callable[[], None]) -> None:
        self._database, self._judge_files = database, judge_files

    def sweep_all(self) -> None:
        """Reports are drafted with no lock held. If another sweep gets in first, they are drafted again."""
        if not self._database.quick_read(register_repository.first_registered):
            return
        try:
            if self._database.quick_read(_waits_for_a_file):
                self._judge_files()
            while work := self._database.query(_draft):
                self._database.commit(_send, work)
        finally:
            if self._database.query(lateness.has_changed):
                self._database.commit(lateness.alarm)

    def next_due(self, tx: Transaction, *, after: datetime) -> datetime | None:
        if not register_repository.first_registered(tx):
            return None
        deadlines = (each.report.due(each.span) for each, _ in bm_schedule.still_owed(tx))
        return min([bm_schedule.next_after(after), *(each for each in deadlines if each > after)])


def _waits_for_a_file(tx: Transaction) -> bool:
    before = bm_schedule.reached(tx) if submissions.list_waiting(tx) else None
    return before is not None and bm_schedule.settled_until(tx) < bm_schedule.next_after(before) <= tx.now


def _draft(tx: Transaction) -> _Work | None:
    """Reports that have a deadline come before any correction."""
    seen, began, reached = (
        pending_reports.get_progress(tx, ProgressRow.BM),
        register_repository.first_registered(tx),
        bm_schedule.reached(tx),
    )
    assert began
    assert reached
    wanted, changed = list(bm_schedule.still_owed(tx)), []
    before = len(wanted)
    first = bm_schedule.next_after(reached)
    if fresh := first <= tx.now and bm_schedule.going(reached, min(bm_schedule.settled_until(tx), first + _STRIDE)):
        wanted, reached = wanted + fresh, fresh[-1][0].goes
    elif changed := pending_reports.list_invalidations(tx, bm_schedule.SOURCES, _AMENDMENTS):
        wanted += bm_schedule.corrections(changed, Span(began, reached))
    ready, lacking = [], []
    for release, dataset in wanted:
        if dataset.need is None or dataset.need.met(tx, release.span):
            ready.append((release, dataset))
        elif tx.now < dataset.need.lapses(release.span):
            lacking.append(AwaitingInput(release.span.start, release.report.stage, dataset.name))
    if not (fresh or changed or len(lacking) < before):
        return None
    drafts = list(sending.drafted(tx, ready))
    return _Work(
        seen,
        reached,
        drafts,
        None if lacking == pending_reports.list_awaiting_input(tx) else lacking,
        [each.id for each in changed],
    )


def _send(tx: Transaction, work: _Work) -> None:
    if pending_reports.advance_progress(tx, ProgressRow.BM, work.seen, work.reached):
        tx.mark_long_running()
        sending.send(tx, work.drafts)
        pending_reports.remove_invalidations(tx, work.amendment_ids)
        if work.owed is not None:
            pending_reports.replace_awaiting_input(tx, work.owed)
