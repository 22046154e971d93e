"""What the specification asks a provider to check in the platform's messages (sections 3.6, 3.7, 3.10 and 3.12)."""

from collections.abc import Container
from dataclasses import dataclass
from datetime import datetime
from decimal import Decimal

from asdp.stor.rules import availability
from asdp.stor.rules.dispatch import EMERGENCY_PREFIX
from asdp.stor.rules.fields import plain
from asdp.stor.rules.findings import INVALID_CONTRACT, INVALID_ERROR_CODE, INVALID_STAMP, Rulebook, quoted, skew
from asdp.stor.rules.heartbeat import NACK_CODE
from asdp.stor.rules.messages import (
    Action,
    AvailabilityConfirmation,
    Instruction,
    Message,
    RealtimeMeteringNack,
)
from asdp.time.span import Span
from asdp.time.text import brief_span

INVALID_REASON = "Invalid Reason in File or Window"


@dataclass(frozen=True, slots=True, kw_only=True)
class InstructionCase:
    message: Instruction
    known_contract: bool
    window_mw: Decimal | None
    """What the provider has declared for the window in which the instruction is stamped."""
    now: datetime


instruction_rule = Rulebook[InstructionCase]()
"""These are answered 200, and then ERROR in the confirmation."""


@instruction_rule("DCS_Error1")
def instruction_for_another_contract(case: InstructionCase) -> str | None:
    return None if case.known_contract else f"{quoted(case.message.contract_id)} is not one of our contracts"


@instruction_rule("DCS_Error2")
def wrong_volume(case: InstructionCase) -> str | None:
    asked, declared = case.message.mw, case.window_mw or Decimal(0)
    excused = case.message.action is Action.STOP and (asked is None or not declared)
    if not case.known_contract or excused or (asked and asked == declared):
        return None
    return f"VolumeRequested is {'missing' if asked is None else plain(asked)}; the window has {plain(declared)} MW"


@instruction_rule("DCS_Error3")
def skewed_instruction(case: InstructionCase) -> str | None:
    return skew(case.message.stamp, case.now)


@instruction_rule("DCS_Error5")
def fields_of_another_service(case: InstructionCase) -> str | None:
    message = case.message
    if (message.voltage_target, message.droop, message.dead_band) != (None, None, None):
        return "VTarget, DroopPercentage and DeadBandPercentage are not for STOR"
    return None


@instruction_rule("DCS_Error99")
def unusable_dui(case: InstructionCase) -> str | None:
    dui = case.message.dui
    if not dui or dui != dui.strip():
        return f"DUI {quoted(dui)} is blank or padded"
    if case.message.action is Action.START and dui.startswith(EMERGENCY_PREFIX):
        return "a START has the DUI of an emergency cease"
    return None


@dataclass(frozen=True, slots=True, kw_only=True)
class NoticeCase:
    message: Message
    known_contract: bool
    submitted: Container[Span]
    """The windows that the provider has sent for this contract."""
    now: datetime


notice_rule = Rulebook[NoticeCase]()
"""For the two confirmations and the NACK. The first rule broken is the fault."""


@notice_rule(INVALID_CONTRACT)
def notice_for_another_contract(case: NoticeCase) -> str | None:
    return None if case.known_contract else f"{quoted(case.message.contract_id)} is not one of our contracts"


@notice_rule("Invalid StartDateTime and EndDateTime")
def window_never_sent(case: NoticeCase) -> str | None:
    if isinstance(case.message, AvailabilityConfirmation):
        for window in case.message.windows:
            if (span := Span(window.start, window.end)) not in case.submitted:
                return f"we did not declare {brief_span(span)}"
    return None


@notice_rule(INVALID_REASON)
def unlisted_reason(case: NoticeCase) -> str | None:
    if isinstance(case.message, AvailabilityConfirmation):
        for reason in (case.message.reason, *(window.reason for window in case.message.windows)):
            if reason is not None and not availability.CODES.issuperset(reason.split(";")):
                return f"{quoted(reason)} is not among the availability codes"
    return None


@notice_rule(INVALID_ERROR_CODE)
def unlisted_nack_code(case: NoticeCase) -> str | None:
    if isinstance(case.message, RealtimeMeteringNack) and case.message.error_code != NACK_CODE:
        return f"{quoted(case.message.error_code)} is not {NACK_CODE}"
    return None


@notice_rule(INVALID_STAMP)
def skewed_notice(case: NoticeCase) -> str | None:
    # An availability confirmation carries the submission's own stamp, however long ago that was.
    return None if isinstance(case.message, AvailabilityConfirmation) else skew(case.message.stamp, case.now)
