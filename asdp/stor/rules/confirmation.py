"""Validate a provider's confirmation of a START or a STOP (section 3.8). The first rule broken is the fault."""

from dataclasses import dataclass
from datetime import datetime

from asdp.stor.rules import findings
from asdp.stor.rules.dispatch import EMERGENCY_PREFIX, Dispatch, InstructionOutcome
from asdp.stor.rules.findings import Rulebook, clock_skew_error, quoted
from asdp.stor.rules.messages import Action, DispatchConfirmation, Response
from asdp.stor.rules.parameters import PARAMETERS
from asdp.stor.rules.provider_side import instruction_rule
from asdp.time.text import format_duration, format_time

INVALID_DUI = "Invalid DUI"
SLA_BREACH = "SLA breach"


@dataclass(frozen=True, slots=True, kw_only=True)
class ConfirmationCase:
    """A confirmation, with all that its rules need to know."""

    message: DispatchConfirmation
    dispatch: Dispatch | None
    """The contract's latest dispatch."""
    dui_owner: str | None
    """The contract that the quoted DUI was issued to."""
    now: datetime

    @property
    def outcome(self) -> InstructionOutcome:
        return InstructionOutcome[self.message.response.name]

    @property
    def error_code(self) -> str | None:
        return self.message.error_code if self.message.response is Response.ERROR else None

    @property
    def locking_error(self) -> str | None:
        """The ErrorCode of an ERROR that locks the unit, even if the confirmation is refused (ruling 51)."""
        same_dui = self.dispatch is not None and self.message.dui.removeprefix(EMERGENCY_PREFIX) == self.dispatch.dui
        return self.error_code if same_dui and not unlisted_error_code(self) else None

    @property
    def answered(self) -> bool:
        """True if the provider has already answered the latest instruction."""
        outcome = self.dispatch.instruction.outcome if self.dispatch else None
        return outcome not in (None, InstructionOutcome.TIMED_OUT)

    @property
    def repeat(self) -> bool:
        """True if it gives the answer that has already been recorded."""
        if self.dispatch is None:
            return False
        latest = self.dispatch.instruction
        return latest.outcome is self.outcome and _split_codes(latest.error_code) == _split_codes(self.error_code)

    @property
    def overtaken(self) -> bool:
        """True if it refuses a STOP before the latest STOP has been sent, and so must answer an earlier one."""
        if self.dispatch is None or self.outcome is InstructionOutcome.ACCEPTED:
            return False
        latest = self.dispatch.instruction
        return latest.cease is not None and latest.pending and not latest.sent

    @property
    def warnings(self) -> list[str]:
        message = self.message
        unused = {"QDelta": message.q_delta, "QDeltaCost": message.q_delta_cost}
        given = [name for name, value in unused.items() if value is not None]
        warnings = [f"{name} is not used for STOR, and was ignored." for name in given]
        if message.error_code and message.response is not Response.ERROR:
            warnings.append("ErrorCode goes only with ERROR, and was ignored.")
        return warnings


confirmation_rule = Rulebook[ConfirmationCase]()


@confirmation_rule(findings.INVALID_CONTRACT)
def another_contracts_dui(case: ConfirmationCase) -> str | None:
    if case.dui_owner not in (None, case.message.contract_id):
        return f"DUI {quoted(case.message.dui)} was not sent to contract {quoted(case.message.contract_id)}"
    return None


@confirmation_rule("Unexpected 'STOP' instruction type received")
def stop_for_a_start(case: ConfirmationCase) -> str | None:
    return _mismatch(case, Action.STOP)


@confirmation_rule("Unexpected 'START' instruction type received")
def start_for_a_stop(case: ConfirmationCase) -> str | None:
    return _mismatch(case, Action.START)


@confirmation_rule(findings.INVALID_ERROR_CODE)
def unlisted_error_code(case: ConfirmationCase) -> str | None:
    given = case.message.error_code
    known = ", ".join(instruction_rule.codes)
    if given is None:
        return f"ERROR needs an ErrorCode: one or more of {known}" if case.message.response is Response.ERROR else None
    if not _split_codes(given) <= set(instruction_rule.codes):
        return f"{quoted(given)} is not one of {known}, or several of them joined by ';'"
    return None


@confirmation_rule(findings.INVALID_STAMP)
def skewed(case: ConfirmationCase) -> str | None:
    return clock_skew_error(case.message.stamp, case.now)


@confirmation_rule(INVALID_DUI)
def wrong_dui(case: ConfirmationCase) -> str | None:
    if case.dispatch is None:
        return "no instruction has been sent to this contract"
    latest = case.dispatch.instruction
    given = case.message.dui
    expected = latest.wire_dui(case.dispatch.dui)
    if given != expected:
        hint = f"; an emergency cease is confirmed with its {EMERGENCY_PREFIX} prefix" * (given == case.dispatch.dui)
        return f"the latest instruction is {latest.action} {expected}, not {quoted(given)}{hint}"
    if case.answered and not case.repeat:
        answer = latest.error_code or latest.outcome
        return f"{latest.action} {expected} has been answered already ({answer}), and that cannot be changed"
    return None


@confirmation_rule(SLA_BREACH)
def late(case: ConfirmationCase) -> str | None:
    if case.dispatch is None or case.repeat or case.now <= case.dispatch.instruction.confirm_by:
        return None
    latest = case.dispatch.instruction
    delay = format_duration(case.now - latest.stamp)
    stamp = format_time(latest.stamp, seen_from=case.now)
    limit = format_duration(PARAMETERS.confirmation_limit)
    return f"it arrived {delay} after the {latest.action}, which was stamped {stamp}; the limit is {limit}"


def _mismatch(case: ConfirmationCase, given: Action) -> str | None:
    if case.dispatch and case.message.action is given and case.dispatch.instruction.action is not given:
        latest = case.dispatch.instruction
        return f"the latest instruction is {latest.action} {latest.wire_dui(case.dispatch.dui)}"
    return None


def _split_codes(joined: str | None) -> set[str]:
    return set() if joined is None else set(joined.split(";"))
