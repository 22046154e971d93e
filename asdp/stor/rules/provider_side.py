"""The rules that the provider's kit applies with no database.

They are the checks that a provider must make of the platform's messages (sections 3.6, 3.7, 3.10 and 3.12). The
placeholders let the kit apply the platform's own rules too.
"""

from collections.abc import Container
from dataclasses import dataclass
from datetime import date, datetime
from decimal import Decimal

from asdp.decimals import format_decimal
from asdp.stor.rules import availability, findings
from asdp.stor.rules.contract import NO_URLS, Contract, Dynamics
from asdp.stor.rules.dispatch import EMERGENCY_PREFIX, CeaseKind, Dispatch, DispatchState, InstructionRecord
from asdp.stor.rules.findings import Rulebook, clock_skew_error, quoted
from asdp.stor.rules.messages import Action, AvailabilityConfirmation, Instruction, Message, RealtimeMeteringNack
from asdp.stor.rules.realtime import NACK_CODE
from asdp.time.span import Span
from asdp.time.text import format_span

INVALID_REASON = "Invalid Reason in File or Window"


@dataclass(frozen=True, slots=True, kw_only=True)
class InstructionCase:
    message: Instruction
    known_contract: bool
    window_mw: Decimal | None
    """What the provider has declared for the window in which the instruction is stamped."""
    now: datetime


instruction_rule = Rulebook[InstructionCase]()
"""An instruction that breaks one of these is answered with HTTP 200, and then with ERROR in its confirmation."""


@instruction_rule("DCS_Error1")
def instruction_for_another_contract(case: InstructionCase) -> str | None:
    return None if case.known_contract else f"{quoted(case.message.contract_id)} is not one of our contracts"


@instruction_rule("DCS_Error2")
def wrong_volume(case: InstructionCase) -> str | None:
    asked = case.message.mw
    declared = case.window_mw or Decimal(0)
    excused = case.message.action is Action.STOP and (asked is None or not declared)
    if not case.known_contract or excused or (asked and asked == declared):
        return None
    volume = "missing" if asked is None else format_decimal(asked)
    return f"VolumeRequested is {volume}; the window has {format_decimal(declared)} MW"


@instruction_rule("DCS_Error3")
def skewed_instruction(case: InstructionCase) -> str | None:
    return clock_skew_error(case.message.stamp, case.now)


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
"""The rules for a notice, which is either confirmation or the NACK. The first rule broken is the fault."""


@notice_rule(findings.INVALID_CONTRACT)
def notice_for_another_contract(case: NoticeCase) -> str | None:
    return None if case.known_contract else f"{quoted(case.message.contract_id)} is not one of our contracts"


@notice_rule("Invalid StartDateTime and EndDateTime")
def window_never_sent(case: NoticeCase) -> str | None:
    if isinstance(case.message, AvailabilityConfirmation):
        for window in case.message.windows:
            if (span := Span(window.start, window.end)) not in case.submitted:
                return f"we did not declare {format_span(span)}"
    return None


@notice_rule(INVALID_REASON)
def unlisted_reason(case: NoticeCase) -> str | None:
    if isinstance(case.message, AvailabilityConfirmation):
        for reason in (case.message.reason, *(window.reason for window in case.message.windows)):
            if reason is not None and not availability.CODES.issuperset(reason.split(";")):
                return f"{quoted(reason)} is not among the availability codes"
    return None


@notice_rule(findings.INVALID_ERROR_CODE)
def unlisted_nack_code(case: NoticeCase) -> str | None:
    if isinstance(case.message, RealtimeMeteringNack) and case.message.error_code != NACK_CODE:
        return f"{quoted(case.message.error_code)} is not {NACK_CODE}"
    return None


@notice_rule(findings.INVALID_STAMP)
def skewed_notice(case: NoticeCase) -> str | None:
    if isinstance(case.message, AvailabilityConfirmation):
        return None  # It carries the submission's own stamp, however long ago that was.
    return clock_skew_error(case.message.stamp, case.now)


_ANY_DYNAMICS = Dynamics(**dict.fromkeys(Dynamics.__annotations__, Decimal(1)))


def placeholder_contract(message: Message, *, start_date: date, end_date: date, prequalified_mw: Decimal) -> Contract:
    """Return a contract that holds only what the rules of a message read."""
    return Contract(
        id=message.contract_id,
        provider="",
        service_type=message.service_type,
        start_date=start_date,
        end_date=end_date,
        prequalified_mw=prequalified_mw,
        dynamics=_ANY_DYNAMICS,
        telephone="",
        urls=NO_URLS,
    )


def placeholder_dispatch(instruction: Instruction, sent: datetime) -> Dispatch:
    """Return the dispatch as it is once this instruction has been sent, with only what the rules read."""
    dui = instruction.dui.removeprefix(EMERGENCY_PREFIX)
    starting = instruction.action is Action.START
    cease = CeaseKind.NORMAL if dui == instruction.dui else CeaseKind.EMERGENCY
    return Dispatch(
        dui=dui,
        contract_id=instruction.contract_id,
        provider="",
        mw=instruction.mw or Decimal(0),
        price=Decimal(0),
        baseline_mw=Decimal(0),
        dynamics=_ANY_DYNAMICS,
        started=sent,
        window_end=sent,
        state=DispatchState.STARTING if starting else DispatchState.STOPPING,
        instruction=InstructionRecord(
            number=1 if starting else 2, cease=None if starting else cease, issued=sent, stamp=sent, sent=True
        ),
    )
