"""One alarm for each paragraph whose scheduled reports are late, until they have gone."""

from collections import defaultdict

from asdp.bm.reports.timetable import SCHEDULED
from asdp.core.db.database import Transaction
from asdp.core.monitoring import alarms
from asdp.core.monitoring.alarms import AlarmKey, Severity
from asdp.reporting import outstanding
from asdp.reporting.outstanding import NextReport
from asdp.time.text import iso

LATE_ALARM = "report_late"

_PARAGRAPHS = {each.paragraph for each in SCHEDULED}


def has_changed(tx: Transaction) -> bool:
    return _messages(tx) != _alarmed(tx)


def alarm(tx: Transaction) -> None:
    messages = _messages(tx)
    for paragraph in _alarmed(tx).keys() - messages.keys():
        alarms.clear_alarm(tx, AlarmKey(kind=LATE_ALARM, subject=paragraph))
    for paragraph, message in messages.items():
        alarms.raise_alarm(
            tx, AlarmKey(kind=LATE_ALARM, subject=paragraph), message, party="", severity=Severity.WARNING
        )


def _messages(tx: Transaction) -> dict[str, str]:
    """Return what the alarm of each late paragraph should say now."""
    found = {}
    for paragraph, own in _late(tx).items():
        first = min(own.values(), key=lambda each: each.due)
        waiting = f": waiting for {first.lacks}" if first.lacks else ""
        found[paragraph] = f"{', '.join(own)} fell due at {iso(first.due)}{waiting}"
    return found


def _late(tx: Transaction) -> dict[str, dict[str, NextReport]]:
    found = defaultdict[str, dict[str, NextReport]](dict)
    for (report, dataset), each in outstanding.scheduled(tx).items():
        if each.due <= tx.now:
            found[report.paragraph].setdefault(dataset.name, each)
    return found


def _alarmed(tx: Transaction) -> dict[str, str]:
    return {
        each.subject: each.message for each in alarms.list_open(tx, subjects=_PARAGRAPHS) if each.kind == LATE_ALARM
    }
