"""Pass on what the platform has been given, adding nothing."""

from datetime import datetime
from operator import itemgetter
from typing import Any, NamedTuple

from asdp.bm.reports import bm_schedule
from asdp.core.db.database import Transaction
from asdp.core.monitoring import audit
from asdp.reporting import sending
from asdp.reporting.flows import PassedOn
from asdp.reporting.repository import amendments, bulletins
from asdp.reporting.timetable import TIMETABLE
from asdp.time.span import Span, just_after

FLOWS = {each.dataset: each for each in TIMETABLE if isinstance(each, PassedOn)}


class Report(NamedTuple):
    at: datetime
    rows: list[dict[str, Any]]


class Delivery(NamedTuple):
    dataset: str
    key: list[str]
    """A row takes the place of the one in its report that has the same values for these."""
    whole_list: bool
    reports: dict[str, Report]
    """By subject."""


def pass_on(tx: Transaction, delivery: Delivery, *, actor: str) -> list[str]:
    """Gives the subjects of the reports that it has changed. Each is posted whole."""
    tx.advisory_lock("publications")  # So that two deliveries for one report both end up in it.
    dataset, key, changed = delivery.dataset, itemgetter(*delivery.key), []
    before = sending.latest(tx, dataset, delivery.reports.keys())
    for subject, report in delivery.reports.items():
        kept = [] if delivery.whole_list else before.get(subject, [])
        rows = sorted({key(row): row for row in (*kept, *report.rows)}.values(), key=key)
        if rows != before.get(subject):
            bulletins.post(tx, dataset, subject, rows, at=report.at)
            changed.append(subject)
            if dataset in bm_schedule.SOURCES:  # A daily report repeats it, and may have gone.
                amendments.note(tx, dataset, [Span(report.at, just_after(report.at))])
    if changed:
        audit.record(tx, actor=actor, action="bm_input.pass_on", subject=dataset, reports=changed)
    return changed
