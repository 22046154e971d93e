"""STOR's troubles as alarms."""

from asdp.core import alarms
from asdp.core.alarms import Cause, Severity
from asdp.core.database import Transaction
from asdp.stor.rules.contract import Contract
from asdp.stor.rules.troubles import PAST_EVENTS, Trouble


def alert(
    tx: Transaction, contract: Contract, trouble: Trouble, message: str, *, about: str = "", critical: bool = True
) -> None:
    alarms.raise_for(
        tx,
        Cause(kind=trouble, subject=contract.id, about=about),
        message,
        party=contract.provider,
        severity=Severity.CRITICAL if critical else Severity.WARNING,
        closes_when_acknowledged=trouble in PAST_EVENTS,
    )


def all_clear(tx: Transaction, contract_id: str, trouble: Trouble, *, about: str = "") -> None:
    alarms.clear(tx, Cause(kind=trouble, subject=contract_id, about=about))
