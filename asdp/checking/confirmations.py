"""Check a provider's confirmation of a START or a STOP."""

from datetime import datetime
from decimal import Decimal

from asdp.checking.facts import ANY_DYNAMICS, Facts
from asdp.checking.places import Place
from asdp.checking.verdict import Remark, Verdict
from asdp.stor.rules.confirmation import SLA_BREACH, ConfirmationCase, confirmation_rule
from asdp.stor.rules.dispatch import EMERGENCY_PREFIX, CeaseKind, Dispatch, Order, State
from asdp.stor.rules.findings import INVALID_CONTRACT, INVALID_ERROR_CODE, INVALID_STAMP
from asdp.stor.rules.messages import Action, DispatchConfirmation, Instruction
from asdp.stor.rules.provider_rules import InstructionCase, unusable_dui

_FIELDS = {
    INVALID_CONTRACT: "ContractID",
    INVALID_ERROR_CODE: "ErrorCode",
    INVALID_STAMP: "DateTimeStamp",
    SLA_BREACH: "DateTimeStamp",
    "Invalid DUI": "DUI",
}


def check_confirmation(message: DispatchConfirmation, place: Place, facts: Facts, now: datetime) -> Verdict:
    instruction = facts.earlier if isinstance(facts.earlier, Instruction) else _implied(message, now)
    impossible = unusable_dui(InstructionCase(message=instruction, known_contract=True, window_mw=None, now=now))
    case = ConfirmationCase(
        message=message,
        dispatch=None if impossible else _dispatch(instruction),
        dui_owner=instruction.contract_id,
        now=now,
    )
    remarks = []
    for finding in confirmation_rule.findings(case):
        name = _FIELDS.get(finding.code, "Instruction")
        blamed = place.at(name) if place.all(name) else place.at("ResponseCode")
        remarks.append(Remark(blamed.line, finding.code, impossible if impossible and name == "DUI" else finding.why))
    remarks += [Remark(place.at(warning.split()[0]).line, None, warning) for warning in case.warnings]
    if facts.earlier:
        return Verdict.of_faults(remarks, ["whether that instruction is the latest, and still unanswered"])
    return Verdict.of_faults(remarks, ["whether this DUI awaits this confirmation, and since when (--confirms)"])


def _implied(message: DispatchConfirmation, now: datetime) -> Instruction:
    return Instruction(
        service_type=message.service_type,
        contract_id=message.contract_id,
        stamp=now,
        dui=message.dui,
        action=message.action,
    )


def _dispatch(instruction: Instruction) -> Dispatch:
    """As it stands once the instruction has been sent."""
    dui, stamp = instruction.dui.removeprefix(EMERGENCY_PREFIX), instruction.stamp
    starting = instruction.action is Action.START
    cease = None if starting else CeaseKind.NORMAL if dui == instruction.dui else CeaseKind.EMERGENCY
    return Dispatch(
        dui=dui,
        contract_id=instruction.contract_id,
        provider="",
        mw=instruction.mw or Decimal(0),
        price=Decimal(0),
        baseline_mw=Decimal(0),
        dynamics=ANY_DYNAMICS,
        started=stamp,
        window_end=stamp,
        state=State.STARTING if starting else State.STOPPING,
        order=Order(number=1 if starting else 2, cease=cease, issued=stamp, stamp=stamp, sent=True),
    )
