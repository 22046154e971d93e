"""Judge a provider's confirmation of a START or a STOP (section 3.8). The first rule broken is the fault."""

from dataclasses import dataclass
from datetime import datetime

from asdp.stor.rules.dispatch import EMERGENCY_PREFIX, Dispatch, InstructionOutcome
from asdp.stor.rules.findings import (
    INVALID_CONTRACT,
    INVALID_ERROR_CODE,
    INVALID_STAMP,
    Rulebook,
    clock_skew_error,
    quoted,
)
from asdp.stor.rules.messages import Action, DispatchConfirmation, Response
from asdp.stor.rules.parameters import PARAMETERS
from asdp.stor.rules.provider_side import instruction_rule
from asdp.time.text import format_duration, format_time

INVALID_DUI = "Invalid DUI"
SLA_BREACH = "SLA breach"


@dataclass(frozen=True, slots=True, kw_only=True)
class ConfirmationCase:
    message: DispatchConfirmation
    dispatch: Dispatch | None
    """The contract's latest."""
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
        quotes_it = self.dispatch is not None and self.message.dui.removeprefix(EMERGENCY_PREFIX) == self.dispatch.dui
        return self.error_code if quotes_it and not unlisted_error_code(self) else None

    @property
    def answered(self) -> bool:
        return self.dispatch is not None and self.dispatch.instruction.outcome not in (
            None,
            InstructionOutcome.TIMED_OUT,
        )

    @property
    def repeat(self) -> bool:
        """It says what has been taken already."""
        if self.dispatch is None:
            return False
        order = self.dispatch.instruction
        return order.outcome is self.outcome and _codes(order.error_code) == _codes(self.error_code)

    @property
    def overtaken(self) -> bool:
        """It refuses a STOP, and the latest has not left yet. So it means an earlier one with the same DUI."""
        if self.dispatch is None or self.outcome is InstructionOutcome.ACCEPTED:
            return False
        order = self.dispatch.instruction
        return order.cease is not None and order.pending and not order.sent

    @property
    def warnings(self) -> list[str]:
        message = self.message
        unused = {"QDelta": message.q_delta, "QDeltaCost": message.q_delta_cost}
        found = [
            f"{name} is not used for STOR, and was ignored." for name, value in unused.items() if value is not None
        ]
        if message.error_code and message.response is not Response.ERROR:
            found.append("ErrorCode goes only with ERROR, and was ignored.")
        return found


confirmation_rule = Rulebook[ConfirmationCase]()


@confirmation_rule(INVALID_CONTRACT)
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


@confirmation_rule(INVALID_ERROR_CODE)
def unlisted_error_code(case: ConfirmationCase) -> str | None:
    given, known = case.message.error_code, ", ".join(instruction_rule.codes)
    if given is None:
        return f"ERROR needs an ErrorCode: one or more of {known}" if case.message.response is Response.ERROR else None
    if not _codes(given) <= set(instruction_rule.codes):
        return f"{quoted(given)} is not one of {known}, or several of them joined by ';'"
    return None


@confirmation_rule(INVALID_STAMP)
def skewed(case: ConfirmationCase) -> str | None:
    return clock_skew_error(case.message.stamp, case.now)


@confirmation_rule(INVALID_DUI)
def wrong_dui(case: ConfirmationCase) -> str | None:
    if case.dispatch is None:
        return "no instruction has been sent to this contract"
    order, given = case.dispatch.instruction, case.message.dui
    expected = order.wire_dui(case.dispatch.dui)
    if given != expected:
        hint = f"; an emergency cease is confirmed with its {EMERGENCY_PREFIX} prefix" * (given == case.dispatch.dui)
        return f"the latest instruction is {order.action} {expected}, not {quoted(given)}{hint}"
    if case.answered and not case.repeat:
        taken = order.error_code or order.outcome
        return f"{order.action} {expected} has been answered already ({taken}), and that cannot be changed"
    return None


@confirmation_rule(SLA_BREACH)
def late(case: ConfirmationCase) -> str | None:
    if case.dispatch is None or case.repeat or case.now <= case.dispatch.instruction.confirm_by:
        return None
    order = case.dispatch.instruction
    return (
        f"it arrived {format_duration(case.now - order.stamp)} after the {order.action}, which was stamped "
        f"{format_time(order.stamp, seen_from=case.now)}; the limit is {format_duration(PARAMETERS.confirmation_limit)}"
    )


def _mismatch(case: ConfirmationCase, given: Action) -> str | None:
    if case.dispatch and case.message.action is given and case.dispatch.instruction.action is not given:
        order = case.dispatch.instruction
        return f"the latest instruction is {order.action} {order.wire_dui(case.dispatch.dui)}"
    return None


def _codes(joined: str | None) -> set[str]:
    return set() if joined is None else set(joined.split(";"))
