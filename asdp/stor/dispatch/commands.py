"""What the control room does to a unit."""

from collections import defaultdict
from datetime import datetime

from sqlalchemy import select

from asdp.core.backup import restores
from asdp.core.db.database import Transaction
from asdp.core.errors import Refused
from asdp.core.monitoring import audit
from asdp.stor.contracts.repository import contracts
from asdp.stor.dispatch import units
from asdp.stor.dispatch.alerting import all_clear
from asdp.stor.dispatch.dui import new_dui
from asdp.stor.dispatch.lifecycle import Lifecycle
from asdp.stor.dispatch.repository import restrictions
from asdp.stor.dispatch.repository.restrictions import Restriction
from asdp.stor.rules import state_machine
from asdp.stor.rules.alarms import StorAlarm
from asdp.stor.rules.dispatch import EMERGENCY_PREFIX, CeaseKind, Dispatch, DispatchState, InstructionOutcome
from asdp.stor.rules.readiness import StorUnit, cease_blocker, dispatch_blocker
from asdp.time.span import Span
from asdp.time.text import format_time


def dispatch(tx: Transaction, contract_id: str, *, actor: str) -> str:
    """Gives the new DUI."""
    contracts.get(tx, contract_id, lock=True)
    return dispatch_unit(tx, units.one(tx, contract_id), actor=actor)


def dispatch_unit(tx: Transaction, unit: StorUnit, *, actor: str) -> str:
    """For a unit that was read with its contract locked."""
    restores.refuse_if_paused(tx, f"{unit.contract.id} cannot be dispatched")
    if obstacles := list(dispatch_blocker.findings(unit)):
        why = f"{unit.contract.id} cannot be dispatched: {'; '.join(each.why for each in obstacles)}"
        raise Refused(why, reasons=[each.code for each in obstacles])
    new = state_machine.start(new_dui(), unit)
    Lifecycle(tx, unit.contract, tx.now).begin(new)
    audit.record(
        tx, actor=actor, action="unit.dispatch", subject=new.contract_id, dui=new.dui, mw=new.mw, price=new.price
    )
    return new.dui


def cease(tx: Transaction, contract_id: str, kind: CeaseKind, *, actor: str, note: str = "") -> str:
    """Gives the DUI that the STOP carries."""
    lifecycle = _lifecycle(tx, contract_id)
    running = lifecycle.dispatch is not None and lifecycle.dispatch.active
    urgent = running and kind is not CeaseKind.NORMAL  # Nothing can refuse it, so it waits for no further reading.
    if finding := None if urgent else cease_blocker(units.one(tx, contract_id), kind):
        raise Refused(f"{contract_id} cannot be ceased: {finding.why}", reasons=[finding.code])
    stopping = lifecycle.apply(state_machine.CeaseRequested(kind))
    dui = stopping.instruction.wire_dui(stopping.dui)
    audit.record(tx, actor=actor, action="unit.cease", subject=contract_id, dui=dui, kind=kind, note=note)
    return dui


def cease_notes(tx: Transaction, contract_id: str, since: datetime) -> dict[str, list[str]]:
    """Return, by DUI, the note that came with each of the operators' ceases, oldest first."""
    own = audit.table.c
    query = select(own.details).filter_by(subject=contract_id, action="unit.cease").where(own.at >= since)
    notes = defaultdict(list)
    for details in tx.scalars(query.order_by(own.id)):
        notes[details["dui"].removeprefix(EMERGENCY_PREFIX)].append(details["note"])
    return notes


def record_call(
    tx: Transaction, contract_id: str, *, accepted: bool, actor: str, note: str, ceased_at: datetime | None = None
) -> None:
    """Answer the pending instruction with what the unit said on the telephone.

    `ceased_at` is the time of an earlier STOP, which a restore has lost.
    """
    lifecycle = _lifecycle(tx, contract_id)
    if not units.one(tx, contract_id).awaits_answer:
        raise Refused(f"{contract_id} has no instruction awaiting an answer", reasons=["no_pending_instruction"])
    if ceased_at and not (accepted and any(ceased_at in each for each in lost_times(tx, lifecycle.dispatch))):
        why = "a time can be given only for an accepted STOP, after its START and between a backup and the resume"
        raise Refused(
            f"{contract_id} cannot have ceased at {format_time(ceased_at, seen_from=tx.now)}: {why}",
            reasons=["not_lost"],
        )
    outcome = InstructionOutcome.ACCEPTED if accepted else InstructionOutcome.REJECTED
    answered = lifecycle.apply(state_machine.Answered(outcome, by_telephone=True, ceased_at=ceased_at))
    lifecycle.review()
    details = {"dui": answered.dui, "instruction": answered.instruction.action, "outcome": outcome, "note": note}
    audit.record(
        tx,
        actor=actor,
        action="unit.call",
        subject=contract_id,
        **details | ({"ceased_at": ceased_at} if ceased_at else {}),
    )


def lost_times(tx: Transaction, dispatch: Dispatch | None) -> list[Span]:
    """Return the times in which a dispatch that is being ceased may have had a STOP that a restore has lost."""
    if dispatch is None or dispatch.state is not DispatchState.STOPPING:
        return []
    so_far = Span(dispatch.started, tx.now)
    return [each.within(so_far) for each in restores.gaps(tx) if each.overlaps(so_far)]


def require_unchanged(tx: Transaction, contract_id: str, *, dui: str, order: int | None = None) -> None:
    """Refuse a command that was meant for an earlier dispatch, or an earlier instruction of this one."""
    latest = _lifecycle(tx, contract_id).dispatch
    if latest and (latest.dui != dui or order not in (None, latest.instruction.number)):
        sent = f"{latest.instruction.action} {latest.instruction.wire_dui(latest.dui)}"
        raise Refused(f"{contract_id} has been sent {sent} since you looked: look again", reasons=["changed"])


def clear_error(tx: Transaction, contract_id: str, *, actor: str, note: str) -> None:
    contracts.get(tx, contract_id, lock=True)
    if not restrictions.lift(tx, contract_id, Restriction.ERROR_LOCK):
        raise Refused(f"{contract_id} is not locked by an error", reasons=["no_error_lock"])
    all_clear(tx, contract_id, StorAlarm.ERROR_LOCK)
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
