"""What an operator must be told about. A dispatch's troubles follow from its state, and so clear when it changes."""

from enum import StrEnum

from asdp.stor.rules.dispatch import CeaseKind, Dispatch, DispatchState, InstructionOutcome
from asdp.stor.rules.parameters import PARAMETERS
from asdp.time.text import format_duration


class StorAlarm(StrEnum):
    INSTRUCTION_UNDELIVERED = "instruction_undelivered"
    CONFIRMATION_TIMEOUT = "confirmation_timeout"
    LATE_CONFIRMATION = "late_confirmation"
    START_REJECTED = "start_rejected"
    AUTOMATIC_CEASE = "automatic_cease"
    CEASE_REFUSED = "cease_refused"
    ERROR_LOCK = "error_lock"
    HEARTBEAT_LOST = "heartbeat_lost"
    UNDER_DELIVERY = "under_delivery"
    UNINSTRUCTED_OUTPUT = "uninstructed_output"
    SETTLEMENT_FILE_MISSING = "settlement_file_missing"
    SETTLEMENT_FILE_DISPUTED = "settlement_file_disputed"
    AWARD_NOT_DECLARED = "award_not_declared"
    MESSAGE_UNDELIVERED = "message_undelivered"


PAST_EVENTS = frozenset(
    {StorAlarm.CONFIRMATION_TIMEOUT, StorAlarm.LATE_CONFIRMATION, StorAlarm.START_REJECTED, StorAlarm.AUTOMATIC_CEASE}
)
"""These have no cause left to clear, so acknowledging one closes it."""


def dispatch_alarms(dispatch: Dispatch) -> dict[StorAlarm, str]:
    order, found = dispatch.instruction, {}
    name = f"{order.action} {order.wire_dui(dispatch.dui)}"
    limit = format_duration(PARAMETERS.confirmation_limit)
    if order.pending and order.delivery_problem:
        found[StorAlarm.INSTRUCTION_UNDELIVERED] = (
            f"{name} was not acknowledged: {order.delivery_problem}. Telephone the unit and record the outcome."
        )
    if order.outcome is InstructionOutcome.TIMED_OUT:
        assumed = "the unit is deemed to have ceased" if order.cease else "it is taken as rejected"
        found[StorAlarm.CONFIRMATION_TIMEOUT] = f"{name} was not confirmed within {limit}, so {assumed}."
    # Whoever recorded a call needs no alarm to tell them what was said in it.
    if order.confirmed_late and not order.by_telephone:
        found[StorAlarm.LATE_CONFIRMATION] = (
            f"{name} was confirmed after more than {limit}, which does not count. Check what the unit is doing."
        )
    if not order.cease and order.outcome is InstructionOutcome.REJECTED and not order.by_telephone:
        found[StorAlarm.START_REJECTED] = f"{name} was rejected."
    if order.cease and order.refused and (dispatch.state is DispatchState.RUNNING or order.cease is CeaseKind.MANUAL):
        answer = "rejected" if order.outcome is InstructionOutcome.REJECTED else f"answered {order.error_code}"
        then = "it will ramp down when its MNZT ends" if dispatch.winding_down else "it is still running"
        then = "it may still be running" if dispatch.ceased else then
        found[StorAlarm.CEASE_REFUSED] = f"{name} was {answer}: {then}."
    return found
