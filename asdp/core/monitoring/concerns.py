"""Alarms that stand for as long as a condition does, and whose words follow it."""

from collections.abc import Collection, Iterable

from sqlalchemy import func, select

from asdp.bm.margin.rules.adequacy import Concern
from asdp.bm.rules.data import Level
from asdp.bm.submissions.repository import unit_data
from asdp.core.db.database import Transaction
from asdp.core.monitoring import alarms
from asdp.core.monitoring.alarms import AlarmKey, Severity
from asdp.time.span import Span


def keep_in_step(tx: Transaction, kinds: Collection[str], concerns: Iterable[Concern]) -> None:
    """Raise or update an alarm for each concern, and close the other alarms of these kinds."""
    tx.advisory_lock("concerns")
    wanted = {AlarmKey(kind=it.kind, subject=it.subject, about=it.about): it for it in concerns}
    for alarm in (each for each in alarms.list_open(tx) if each.kind in kinds):
        if AlarmKey(kind=alarm.kind, subject=alarm.subject, about=alarm.about) not in wanted:
            alarms.clear_alarm(tx, alarm)
    for cause, concern in wanted.items():
        alarms.raise_alarm(tx, cause, concern.message, party="", severity=_severity(concern))


def any_open(tx: Transaction, kinds: Collection[str]) -> bool:
    query = select(alarms.table.c.id).filter_by(closed_at=None).where(alarms.table.c.kind.in_(kinds))
    return tx.scalar(query.limit(1)) is not None


def layers_reaching(tx: Transaction, kinds: Collection[Level], span: Span) -> int:
    """Layers are only ever added, so while this stays the same, so do the profiles."""
    return int(
        tx.scalar(
            select(func.count()).where(
                unit_data.profile_versions_table.c.kind.in_(kinds),
                unit_data.profile_versions_table.c.until > span.start,
            )
        )
    )


def _severity(concern: Concern) -> Severity:
    return Severity.CRITICAL if concern.urgent else Severity.WARNING
