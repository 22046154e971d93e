"""Raise and clear STOR's alarms."""

from asdp.core.db.database import Transaction
from asdp.core.monitoring import alarms
from asdp.core.monitoring.alarms import AlarmKey, Severity
from asdp.stor.rules.alarms import PAST_EVENTS, StorAlarm
from asdp.stor.rules.contract import Contract

_EFFECT_OF_SILENCE = {True: "The unit is dispatched, and its output is unknown", False: "The unit cannot be dispatched"}
"""What a lost heartbeat means, by whether the unit has an active dispatch."""


def raise_alarm(
    tx: Transaction, contract: Contract, kind: StorAlarm, message: str, *, about: str = "", critical: bool = True
) -> None:
    """Raise an alarm, unless the contract is not set up: nothing is expected of that."""
    if not contract.is_set_up:
        return
    key = AlarmKey(kind=kind, subject=contract.id, about=about)
    severity = Severity.CRITICAL if critical else Severity.WARNING
    past = kind in PAST_EVENTS
    alarms.raise_alarm(tx, key, message, party=contract.provider, severity=severity, closes_when_acknowledged=past)


def clear_alarm(tx: Transaction, contract_id: str, kind: StorAlarm, *, about: str = "") -> None:
    alarms.clear_alarm(tx, AlarmKey(kind=kind, subject=contract_id, about=about))


def raise_heartbeat_alarm(tx: Transaction, contract: Contract, silence: str, *, dispatched: bool) -> None:
    message = f"{_EFFECT_OF_SILENCE[dispatched]}: {silence}."
    raise_alarm(tx, contract, StorAlarm.HEARTBEAT_LOST, message, critical=dispatched)


def update_heartbeat_alarm(tx: Transaction, contract_id: str, *, dispatched: bool) -> None:
    """Bring any alarm for a lost heartbeat up to date, when the unit's dispatch has begun or ended."""
    key = AlarmKey(kind=StorAlarm.HEARTBEAT_LOST, subject=contract_id)
    severity = Severity.CRITICAL if dispatched else Severity.WARNING
    alarms.reword(tx, key, _EFFECT_OF_SILENCE[not dispatched], _EFFECT_OF_SILENCE[dispatched], severity=severity)
