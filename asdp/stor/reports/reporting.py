"""The sweep that sends STOR's reports when they are due, catches up after downtime, and corrects what has changed."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime, timedelta

from asdp.core.db.database import Database, Transaction
from asdp.reporting import sending
from asdp.reporting.repository import pending_reports
from asdp.reporting.repository.pending_reports import Invalidation, OutgoingReport, ProgressRow, ReportProgress
from asdp.reporting.timetable import Dataset, DueReport
from asdp.stor.reports.amendments import ReportInput
from asdp.stor.reports.schedule import Schedule
from asdp.time.days import SETTLEMENT_PERIOD
from asdp.time.span import DAY, HOUR, MINUTE, floor_to

_LAG = 5 * MINUTE
"""Each of them goes this long after a half hour."""

_STRIDE = 6 * HOUR
"""Of catching up, in one transaction."""

_AMENDMENTS = 1000


@dataclass(frozen=True)
class _Work:
    seen: ReportProgress
    reached: datetime
    drafts: list[OutgoingReport]
    amendment_ids: list[int]


class Reporting:
    def __init__(self, database: Database) -> None:
        self._database = database

    def sweep_all(self) -> None:
        """Reports are drafted with no lock held. If another sweep gets in first, they are drafted again."""
        while work := self._database.query(_draft):
            self._database.commit(_send, work)

    def next_due(self, tx: Transaction, *, after: datetime) -> datetime | None:
        return Schedule(tx).next_after(after)

    def overdue_since(self, tx: Transaction) -> datetime | None:
        reached = pending_reports.get_progress(tx, ProgressRow.STOR).reached
        due = self.next_due(tx, after=reached) if reached else None
        return due if due and due <= tx.now else None

    def has_history(self, tx: Transaction) -> bool:
        return pending_reports.get_progress(tx, ProgressRow.STOR).reached is not None


def _draft(tx: Transaction) -> _Work | None:
    """Reports that have a deadline come before any correction."""
    seen, latest = pending_reports.get_progress(tx, ProgressRow.STOR), floor_to(SETTLEMENT_PERIOD, tx.now - _LAG) + _LAG
    if seen.reached and seen.reached >= latest:
        if changed := pending_reports.list_invalidations(tx, list(ReportInput), _AMENDMENTS):
            corrections = _corrections(Schedule(tx), changed, seen.reached)
            return _Work(seen, seen.reached, list(sending.drafted(tx, corrections)), [each.id for each in changed])
        return None
    schedule = Schedule(tx)
    if schedule.begins is None:
        return None
    before = seen.reached or schedule.begins - timedelta.resolution
    first = schedule.next_after(before)
    reached = max(before, min(latest, first + _STRIDE) if first else latest)
    fresh = schedule.going(max(before, first - DAY), reached) if first and first <= reached else []
    return _Work(
        seen, reached, list(sending.drafted(tx, ((it, each) for it in fresh for each in it.report.datasets))), []
    )


def _corrections(schedule: Schedule, changed: list[Invalidation], by: datetime) -> Iterator[tuple[DueReport, Dataset]]:
    touched: dict[DueReport, set[ReportInput]] = defaultdict(set)
    for source in ReportInput:
        for release in schedule.gone_about([each.span for each in changed if each.source == source], by=by):
            touched[release].add(source)
    for release, sources in touched.items():
        yield from ((release, each) for each in release.report.datasets if sources.intersection(each.sources))


def _send(tx: Transaction, work: _Work) -> None:
    if pending_reports.advance_progress(tx, ProgressRow.STOR, work.seen, work.reached):
        sending.send(tx, work.drafts)
        pending_reports.remove_invalidations(tx, work.amendment_ids)
