"""Read units, carry out the control room's commands, and receive providers' confirmations.

A unit is always read as the clock has left it, whether or not a timer has run.
"""

from collections import defaultdict
from collections.abc import Callable, Collection
from datetime import datetime
from typing import TypeVar

from asdp.core.backup import restores
from asdp.core.db import installation
from asdp.core.db.database import Transaction
from asdp.core.db.derived import keep
from asdp.core.errors import NotFound, Refused
from asdp.core.monitoring import audit
from asdp.core.monitoring.message_log import MessageVerdict
from asdp.core.outbox import repository as outbox_repository
from asdp.stor.alarms import clear_alarm
from asdp.stor.availability import repository as availability_repository
from asdp.stor.calendar import repository as calendar_repository
from asdp.stor.contracts import repository as contract_repository
from asdp.stor.dispatch import repository
from asdp.stor.dispatch.lifecycle import DispatchLifecycle
from asdp.stor.dispatch.repository import Restriction as Restriction
from asdp.stor.dispatch.repository import current_restrictions as current_restrictions
from asdp.stor.dispatch.repository import list_around as list_around
from asdp.stor.dispatch.repository import list_during as list_during
from asdp.stor.dispatch.repository import list_history as list_history
from asdp.stor.endpoints.messaging import InboundMessage, Reply
from asdp.stor.metering import repository as metering_repository
from asdp.stor.rules import state_machine
from asdp.stor.rules.alarms import StorAlarm
from asdp.stor.rules.confirmation import SLA_BREACH, ConfirmationCase, confirmation_rule
from asdp.stor.rules.dispatch import EMERGENCY_PREFIX, CeaseKind, Dispatch, DispatchState, InstructionOutcome, new_dui
from asdp.stor.rules.findings import Finding, invalid_contract
from asdp.stor.rules.messages import DispatchConfirmation, Instruction
from asdp.stor.rules.offer import WindowOffer, effective_offer
from asdp.stor.rules.readiness import StorUnit, cease_blocker, dispatch_blocker
from asdp.time.span import Span
from asdp.time.text import format_duration, format_time

T = TypeVar("T")

_NO_OFFER = effective_offer(())


def list_units_in_merit_order(tx: Transaction, provider: str | None = None) -> list[StorUnit]:
    only = None if provider is None else contract_repository.list_contract_ids(tx, provider=provider)
    return sorted(get_units(tx, only), key=lambda unit: unit.merit)


def get_unit(tx: Transaction, contract_id: str) -> StorUnit:
    for unit in get_units(tx, [contract_id]):
        return unit
    raise NotFound(f"there is no contract {contract_id!r}")


def get_units(tx: Transaction, only: Collection[str] | None) -> list[StorUnit]:
    """Return the units of those contracts that exist. None means every unit."""

    def read(function: Callable[..., T], *args: object) -> T:
        """Read the whole fleet with `keep`, so that a new reading does not make an open desk read the rest again."""
        return keep(tx, function, *args, None) if only is None else function(tx, *args, only)

    contracts = read(contract_repository.list_contracts)
    stored = read(repository.get_latest_many)
    latest = {contract_id: state_machine.apply_time(dispatch, tx.now) for contract_id, dispatch in stored.items()}
    missed = {
        contract_id
        for contract_id, dispatch in latest.items()
        if dispatch.state is DispatchState.FAILED
        and dispatch.instruction.outcome is InstructionOutcome.TIMED_OUT
        and dispatch.instruction.timed_out_in_downtime(installation.list_downtimes(tx))
    }
    stopping = {contract_id for contract_id, dispatch in latest.items() if dispatch.state is DispatchState.STOPPING}
    paused = bool(stopping) and restores.is_paused(tx)
    window = calendar_repository.get_calendar(tx).window_at(tx.now)
    offers = read(_get_offers, window.start)
    heartbeats = read(metering_repository.get_heartbeats)
    restrictions = repository.current_restrictions(tx, only)
    return [
        StorUnit(
            contract=contract,
            window=window,
            offer=offers.get(contract.id, _NO_OFFER),
            heartbeat=heartbeats[contract.id],
            dispatch=latest.get(contract.id),
            error_lock=restrictions.get((contract.id, Restriction.ERROR_LOCK)),
            hold=restrictions.get((contract.id, Restriction.HOLD)),
            now=tx.now,
            start_missed=contract.id in missed,
            stop_held=paused and contract.id in stopping,
        )
        for contract in contracts
    ]


def _get_offers(tx: Transaction, window_start: datetime, only: Collection[str] | None) -> dict[str, WindowOffer]:
    declared = availability_repository.declarations_for_window(tx, window_start, only)
    return {contract_id: effective_offer(declarations) for contract_id, declarations in declared.items()}


def dispatch(tx: Transaction, contract_id: str, *, actor: str) -> str:
    """Queue a START for a contract's unit, and return the new DUI."""
    contract_repository.get_contract(tx, contract_id, lock=True)
    return dispatch_unit(tx, get_unit(tx, contract_id), actor=actor)


def dispatch_unit(tx: Transaction, unit: StorUnit, *, actor: str) -> str:
    """Queue a START for a unit that was read with its contract locked, and return the new DUI."""
    restores.refuse_if_paused(tx, f"{unit.contract.id} cannot be dispatched")
    if blockers := list(dispatch_blocker.findings(unit)):
        why = f"{unit.contract.id} cannot be dispatched: {'; '.join(blocker.why for blocker in blockers)}"
        raise Refused(why, reasons=[blocker.code for blocker in blockers])
    new = state_machine.start(new_dui(), unit)
    DispatchLifecycle(tx, unit.contract, tx.now).begin(new)
    details = {"dui": new.dui, "mw": new.mw, "price": new.price}
    audit.record(tx, actor=actor, action="unit.dispatch", subject=new.contract_id, **details)
    return new.dui


def cease(tx: Transaction, contract_id: str, kind: CeaseKind, *, actor: str, note: str = "") -> str:
    """Queue a STOP, and return the DUI that it carries."""
    lifecycle = _lock_lifecycle(tx, contract_id)
    running = lifecycle.dispatch is not None and lifecycle.dispatch.active
    urgent = running and kind is not CeaseKind.NORMAL  # Nothing can refuse it, so the unit need not be read.
    if not urgent and (finding := cease_blocker(get_unit(tx, contract_id), kind)):
        raise Refused(f"{contract_id} cannot be ceased: {finding.why}", reasons=[finding.code])
    stopping = lifecycle.apply(state_machine.CeaseRequested(kind))
    dui = stopping.instruction.wire_dui(stopping.dui)
    audit.record(tx, actor=actor, action="unit.cease", subject=contract_id, dui=dui, kind=kind, note=note)
    return dui


def cease_notes(tx: Transaction, contract_id: str, since: datetime) -> dict[str, list[str]]:
    """Return, by DUI, the note that came with each of the operators' ceases, oldest first."""
    notes = defaultdict(list)
    for details in audit.list_details(tx, action="unit.cease", subject=contract_id, since=since):
        notes[details["dui"].removeprefix(EMERGENCY_PREFIX)].append(details["note"])
    return notes


def record_call(
    tx: Transaction, contract_id: str, *, accepted: bool, actor: str, note: str, ceased_at: datetime | None = None
) -> None:
    """Answer the pending instruction with what the unit said on the telephone.

    `ceased_at` is the time of an earlier STOP, which a restore has lost.
    """
    lifecycle = _lock_lifecycle(tx, contract_id)
    if not get_unit(tx, contract_id).awaits_answer:
        raise Refused(f"{contract_id} has no instruction awaiting an answer", reasons=["no_pending_instruction"])
    if ceased_at and not (accepted and any(ceased_at in span for span in lost_stop_spans(tx, lifecycle.dispatch))):
        why = "a time can be given only for an accepted STOP, after its START and between a backup and the resume"
        when = format_time(ceased_at, seen_from=tx.now)
        raise Refused(f"{contract_id} cannot have ceased at {when}: {why}", reasons=["not_lost"])
    outcome = InstructionOutcome.ACCEPTED if accepted else InstructionOutcome.REJECTED
    answered = lifecycle.apply(state_machine.Answered(outcome, by_telephone=True, ceased_at=ceased_at))
    lifecycle.review()
    details = {"dui": answered.dui, "instruction": answered.instruction.action, "outcome": outcome, "note": note}
    earlier_stop = {"ceased_at": ceased_at} if ceased_at else {}
    audit.record(tx, actor=actor, action="unit.call", subject=contract_id, **details, **earlier_stop)


def lost_stop_spans(tx: Transaction, dispatch: Dispatch | None) -> list[Span]:
    """Return the times in which a dispatch that is being ceased may have had a STOP that a restore has lost."""
    if dispatch is None or dispatch.state is not DispatchState.STOPPING:
        return []
    so_far = Span(dispatch.started, tx.now)
    return [gap.within(so_far) for gap in restores.gaps(tx) if gap.overlaps(so_far)]


def require_unchanged(tx: Transaction, contract_id: str, *, dui: str, order: int | None = None) -> None:
    """Refuse a command that was meant for an earlier dispatch, or an earlier instruction of this one."""
    latest = _lock_lifecycle(tx, contract_id).dispatch
    if latest and (latest.dui != dui or order not in (None, latest.instruction.number)):
        sent = f"{latest.instruction.action} {latest.instruction.wire_dui(latest.dui)}"
        raise Refused(f"{contract_id} has been sent {sent} since you looked: look again", reasons=["changed"])


def clear_error(tx: Transaction, contract_id: str, *, actor: str, note: str) -> None:
    """Unlock a unit that answered ERROR."""
    contract_repository.get_contract(tx, contract_id, lock=True)
    if not repository.lift_restriction(tx, contract_id, Restriction.ERROR_LOCK):
        raise Refused(f"{contract_id} is not locked by an error", reasons=["no_error_lock"])
    clear_alarm(tx, contract_id, StorAlarm.ERROR_LOCK)
    audit.record(tx, actor=actor, action="unit.clear-error", subject=contract_id, note=note)


def hold(tx: Transaction, contract_id: str, *, actor: str, note: str) -> None:
    """Keep a unit from new dispatches. A dispatch that is running goes on."""
    contract_repository.get_contract(tx, contract_id, lock=True)
    repository.impose_restriction(tx, contract_id, Restriction.HOLD, note)
    audit.record(tx, actor=actor, action="unit.hold", subject=contract_id, note=note)


def release(tx: Transaction, contract_id: str, *, actor: str, note: str) -> None:
    contract_repository.get_contract(tx, contract_id, lock=True)
    if not repository.lift_restriction(tx, contract_id, Restriction.HOLD):
        raise Refused(f"{contract_id} is not held", reasons=["not_held"])
    audit.record(tx, actor=actor, action="unit.release", subject=contract_id, note=note)


def _lock_lifecycle(tx: Transaction, contract_id: str) -> DispatchLifecycle:
    return DispatchLifecycle(tx, contract_repository.get_contract(tx, contract_id, lock=True), tx.now)


def receive_confirmation(tx: Transaction, inbound: InboundMessage[DispatchConfirmation]) -> Reply:
    """Validate a provider's confirmation of a START or a STOP, and apply it to the dispatch."""
    message = inbound.message
    if (contract := inbound.lock_contract(tx)) is None:
        return inbound.refuse(tx, invalid_contract(message.contract_id))
    lifecycle = DispatchLifecycle(tx, contract, inbound.received)
    dui = message.dui.removeprefix(EMERGENCY_PREFIX)
    owner = repository.get_dui_owner(tx, dui)
    case = ConfirmationCase(message=message, dispatch=lifecycle.dispatch, dui_owner=owner, now=inbound.received)
    error = case.locking_error
    locked = error is not None and lifecycle.lock_for_error(message.action, error)
    if fault := confirmation_rule.first(case):
        if fault.code == SLA_BREACH:
            lifecycle.apply(state_machine.ConfirmedLate())
        if locked:
            fault = Finding(fault.code, f"{fault.why}. Its ERROR has still locked the unit, until support clears it")
        return inbound.refuse(tx, fault)
    why = f"{message.action} {message.dui} is {' '.join(filter(None, (message.response, case.error_code)))}"
    if case.repeat:
        why += ", as it was already: nothing changes."
    elif case.overtaken:
        repository.mark_answered(tx, dui, case.outcome, case.error_code)
        outbox_repository.unblock_next(tx, subject=contract.id, service=Instruction.service)
        why += ". The latest STOP had not been sent when this came, and still will be."
    else:
        answered = lifecycle.apply(state_machine.Answered(case.outcome, case.error_code))
        outbox_repository.unblock_next(tx, subject=contract.id, service=Instruction.service)
        lifecycle.review()
        why += f", {format_duration(inbound.received - answered.instruction.stamp)} after the instruction."
    inbound.log(tx, MessageVerdict.ACCEPTED, " ".join((why, *case.warnings)), code=case.error_code)
    return Reply(details=" ".join(case.warnings) or None)
