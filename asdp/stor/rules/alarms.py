"""STOR's kinds of alarm, and the alarms that follow from the state of a dispatch."""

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
"""Alarms that record an event. They have no cause to clear, so acknowledging one closes it."""


def dispatch_alarms(dispatch: Dispatch) -> dict[StorAlarm, str]:
    """Return the message of each alarm that a dispatch should have open in its present state."""
    instruction = dispatch.instruction
    name = f"{instruction.action} {instruction.wire_dui(dispatch.dui)}"
    limit = format_duration(PARAMETERS.confirmation_limit)
    alarms = {}
    if instruction.pending and (problem := instruction.delivery_problem):
        advice = "Telephone the unit and record the outcome."
        alarms[StorAlarm.INSTRUCTION_UNDELIVERED] = f"{name} was not acknowledged: {problem}. {advice}"
    if instruction.outcome is InstructionOutcome.TIMED_OUT:
        assumed = "the unit is deemed to have ceased" if instruction.cease else "it is taken as rejected"
        alarms[StorAlarm.CONFIRMATION_TIMEOUT] = f"{name} was not confirmed within {limit}, so {assumed}."
    # An operator who recorded a call needs no alarm to say what was said in it.
    if instruction.confirmed_late and not instruction.by_telephone:
        alarms[StorAlarm.LATE_CONFIRMATION] = (
            f"{name} was confirmed after more than {limit}, which does not count. Check what the unit is doing."
        )
    rejected = instruction.outcome is InstructionOutcome.REJECTED
    if not instruction.cease and rejected and not instruction.by_telephone:
        alarms[StorAlarm.START_REJECTED] = f"{name} was rejected."
    may_be_running = dispatch.state is DispatchState.RUNNING or instruction.cease is CeaseKind.MANUAL
    if instruction.cease and instruction.refused and may_be_running:
        answer = "rejected" if rejected else f"answered {instruction.error_code}"
        alarms[StorAlarm.CEASE_REFUSED] = f"{name} was {answer}: {_effect_of_refusal(dispatch)}."
    return alarms


def _effect_of_refusal(dispatch: Dispatch) -> str:
    if dispatch.ceased:
        return "it may still be running"
    return "it will ramp down when its MNZT ends" if dispatch.winding_down else "it is still running"
