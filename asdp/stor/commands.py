"""What the control room does to a unit."""

import secrets

from asdp.core import audit
from asdp.core.database import Transaction
from asdp.core.errors import Refused
from asdp.stor import units
from asdp.stor.alerting import all_clear
from asdp.stor.lifecycle import Lifecycle
from asdp.stor.rules import machine
from asdp.stor.rules.dispatch import CeaseKind, Outcome
from asdp.stor.rules.readiness import obstacle, why_not_cease
from asdp.stor.rules.troubles import Trouble
from asdp.stor.store import contracts, restrictions
from asdp.stor.store.restrictions import Restriction


def dispatch(tx: Transaction, contract_id: str, *, actor: str) -> str:
    """Gives the new DUI."""
    lifecycle = _lifecycle(tx, contract_id)
    unit = units.one(tx, contract_id)
    if obstacles := list(obstacle.findings(unit)):
        why = f"{contract_id} cannot be dispatched: {'; '.join(each.why for each in obstacles)}"
        raise Refused(why, reasons=[each.code for each in obstacles])
    mw, price, dui = unit.offer.mw, unit.offer.price, "DIS" + secrets.token_hex(7)
    assert mw is not None
    assert price is not None
    lifecycle.begin(machine.start(dui, contract=unit.contract, window=unit.window, mw=mw, price=price, now=tx.now))
    audit.record(tx, actor=actor, action="unit.dispatch", subject=contract_id, dui=dui, mw=mw, price=price)
    return dui


def cease(tx: Transaction, contract_id: str, kind: CeaseKind, *, actor: str, note: str = "") -> str:
    """Gives the DUI that the STOP carries."""
    lifecycle = _lifecycle(tx, contract_id)
    if finding := why_not_cease(lifecycle.dispatch, kind, tx.now):
        raise Refused(f"{contract_id} cannot be ceased: {finding.why}", reasons=[finding.code])
    stopping = lifecycle.apply(machine.Cease(kind))
    dui = stopping.order.quoting(stopping.dui)
    audit.record(tx, actor=actor, action="unit.cease", subject=contract_id, dui=dui, kind=kind, note=note)
    return dui


def record_call(tx: Transaction, contract_id: str, *, accepted: bool, actor: str, note: str) -> None:
    """Answer the pending instruction with what the unit said on the telephone."""
    lifecycle = _lifecycle(tx, contract_id)
    if lifecycle.dispatch is None or not lifecycle.dispatch.order.pending:
        raise Refused(f"{contract_id} has no instruction awaiting an answer", reasons=["no_pending_instruction"])
    outcome = Outcome.ACCEPTED if accepted else Outcome.REJECTED
    answered = lifecycle.apply(machine.Answered(outcome, by_telephone=True))
    lifecycle.review()
    details = {"dui": answered.dui, "instruction": answered.order.action, "outcome": outcome, "note": note}
    audit.record(tx, actor=actor, action="unit.call", subject=contract_id, **details)


def clear_error(tx: Transaction, contract_id: str, *, actor: str, note: str) -> None:
    contracts.get(tx, contract_id, lock=True)
    if not restrictions.lift(tx, contract_id, Restriction.ERROR_LOCK):
        raise Refused(f"{contract_id} is not locked by an error", reasons=["no_error_lock"])
    all_clear(tx, contract_id, Trouble.ERROR_LOCK)
    audit.record(tx, actor=actor, action="unit.clear-error", subject=contract_id, note=note)


def hold(tx: Transaction, contract_id: str, *, actor: str, note: str) -> None:
    """Stops new dispatches. One that is running goes on."""
    contracts.get(tx, contract_id, lock=True)
    restrictions.impose(tx, contract_id, Restriction.HOLD, note)
    audit.record(tx, actor=actor, action="unit.hold", subject=contract_id, note=note)


def release(tx: Transaction, contract_id: str, *, actor: str, note: str) -> None:
    contracts.get(tx, contract_id, lock=True)
    if not restrictions.lift(tx, contract_id, Restriction.HOLD):
        raise Refused(f"{contract_id} is not held", reasons=["not_held"])
    audit.record(tx, actor=actor, action="unit.release", subject=contract_id, note=note)


def _lifecycle(tx: Transaction, contract_id: str) -> Lifecycle:
    return Lifecycle(tx, contracts.get(tx, contract_id, lock=True), tx.now)
