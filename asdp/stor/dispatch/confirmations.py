"""Take a provider's confirmation of a START or a STOP."""

from asdp.core.db.database import Transaction
from asdp.core.monitoring.message_log import MessageVerdict
from asdp.core.outbox import repository as outbox_repository
from asdp.stor.dispatch.lifecycle import Lifecycle
from asdp.stor.dispatch.repository import dispatches
from asdp.stor.endpoints.arrival import Arrival, Reply
from asdp.stor.rules import state_machine
from asdp.stor.rules.confirmation import SLA_BREACH, ConfirmationCase, confirmation_rule
from asdp.stor.rules.dispatch import EMERGENCY_PREFIX
from asdp.stor.rules.findings import Finding, invalid_contract
from asdp.stor.rules.messages import DispatchConfirmation, Instruction
from asdp.time.text import format_duration


def confirm(tx: Transaction, arrival: Arrival[DispatchConfirmation]) -> Reply:
    message, contract = arrival.message, arrival.lock_contract(tx)
    if contract is None:
        return arrival.refuse(tx, invalid_contract(message.contract_id))
    lifecycle, dui = Lifecycle(tx, contract, arrival.received), message.dui.removeprefix(EMERGENCY_PREFIX)
    case = ConfirmationCase(
        message=message,
        dispatch=lifecycle.dispatch,
        dui_owner=dispatches.owner_of(tx, dui),
        now=arrival.received,
    )
    locked = (code := case.locking_error) is not None and lifecycle.lock_for_error(message.action, code)
    if fault := confirmation_rule.first(case):
        if fault.code == SLA_BREACH:
            lifecycle.apply(state_machine.ConfirmedLate())
        if locked:
            fault = Finding(fault.code, f"{fault.why}. Its ERROR has still locked the unit, until support clears it")
        return arrival.refuse(tx, fault)
    why = f"{message.action} {message.dui} is {' '.join(filter(None, (message.response, case.error_code)))}"
    if case.repeat:
        why += ", as it was already: nothing changes."
    elif case.overtaken:
        dispatches.note_answered(tx, dui, case.outcome, case.error_code)
        outbox_repository.free_lane(tx, subject=contract.id, service=Instruction.service)
        why += ". The latest STOP had not been sent when this came, and still will be."
    else:
        answered = lifecycle.apply(state_machine.Answered(case.outcome, case.error_code))
        outbox_repository.free_lane(tx, subject=contract.id, service=Instruction.service)
        lifecycle.review()
        why += f", {format_duration(arrival.received - answered.instruction.stamp)} after the instruction."
    arrival.log(tx, MessageVerdict.ACCEPTED, " ".join((why, *case.warnings)), code=case.error_code)
    return Reply(details=" ".join(case.warnings) or None)
