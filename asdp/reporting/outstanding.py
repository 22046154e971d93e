"""The next report of each scheduled flow that has yet to be sent."""

from dataclasses import dataclass
from datetime import datetime, timedelta

from asdp.bm.reports import bm_schedule
from asdp.core.db.database import Transaction
from asdp.reporting import sending
from asdp.reporting.repository import pending_reports
from asdp.reporting.repository.pending_reports import ProgressRow
from asdp.reporting.timetable import Dataset, DueReport, ScheduledFlow
from asdp.stor.reports.schedule import Schedule
from asdp.time.span import DAY


@dataclass(frozen=True, slots=True)
class NextReport:
    subject: str
    goes: datetime | None
    due: datetime
    """As outages have extended it."""
    lacks: str | None = None


ByDataset = dict[tuple[ScheduledFlow, Dataset], NextReport]


def scheduled(tx: Transaction) -> ByDataset:
    found: dict[tuple[ScheduledFlow, Dataset], tuple[DueReport, str | None]] = {}
    for release, dataset in bm_schedule.still_owed(tx):
        found.setdefault((release.report, dataset), (release, dataset.need.what if dataset.need else None))
    reached = bm_schedule.reached(tx)
    for release in [*_of_stor(tx), *(bm_schedule.next_of(each, reached) for each in bm_schedule.REPORTS if reached)]:
        for dataset in release.report.datasets:
            found.setdefault((release.report, dataset), (release, None))
    outages = sending.outages(tx, min((each.goes for each, _ in found.values()), default=tx.now))
    return {
        key: NextReport(it.subject, it.goes, sending.extended(it.report.due(it.span), it.goes, outages, tx.now), lacks)
        for key, (it, lacks) in found.items()
    }


def _of_stor(tx: Transaction) -> list[DueReport]:
    schedule = Schedule(tx)
    if schedule.begins is None:
        return []
    first = schedule.next_after(
        pending_reports.get_progress(tx, ProgressRow.STOR).reached or schedule.begins - timedelta.resolution
    )
    coming = schedule.going(first - timedelta.resolution, first + 3 * DAY) if first else []
    return list({each.report: each for each in reversed(coming)}.values())
