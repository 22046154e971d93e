"""STOR's troubles as alarms."""

from asdp.core.db.database import Transaction
from asdp.core.monitoring import alarms
from asdp.core.monitoring.alarms import AlarmKey, Severity
from asdp.stor.rules.alarms import PAST_EVENTS, StorAlarm
from asdp.stor.rules.contract import Contract

_EFFECT_OF_SILENCE = {True: "The unit is dispatched, and its output is unknown", False: "The unit cannot be dispatched"}
"""By whether it has an active dispatch."""


def raise_alarm(
    tx: Transaction, contract: Contract, trouble: StorAlarm, message: str, *, about: str = "", critical: bool = True
) -> None:
    alarms.raise_alarm(
        tx,
        AlarmKey(kind=trouble, subject=contract.id, about=about),
        message,
        party=contract.provider,
        severity=Severity.CRITICAL if critical else Severity.WARNING,
        closes_when_acknowledged=trouble in PAST_EVENTS,
    )


def clear_alarm(tx: Transaction, contract_id: str, trouble: StorAlarm, *, about: str = "") -> None:
    alarms.clear_alarm(tx, AlarmKey(kind=trouble, subject=contract_id, about=about))


def raise_heartbeat_alarm(tx: Transaction, contract: Contract, silence: str, *, dispatched: bool) -> None:
    raise_alarm(
        tx, contract, StorAlarm.HEARTBEAT_LOST, f"{_EFFECT_OF_SILENCE[dispatched]}: {silence}.", critical=dispatched
    )


def update_heartbeat_alarm(tx: Transaction, contract_id: str, *, dispatched: bool) -> None:
    """Bring any alarm for a lost heartbeat up to date, when the unit's dispatch has begun or ended."""
    cause, old, new = AlarmKey(kind=StorAlarm.HEARTBEAT_LOST, subject=contract_id), not dispatched, dispatched
    severity = Severity.CRITICAL if dispatched else Severity.WARNING
    alarms.reword(tx, cause, _EFFECT_OF_SILENCE[old], _EFFECT_OF_SILENCE[new], severity=severity)
