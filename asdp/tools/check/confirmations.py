"""Check a provider's confirmation of a START or a STOP."""

from datetime import datetime

from asdp.stor.rules.confirmation import INVALID_DUI, SLA_BREACH, ConfirmationCase, confirmation_rule
from asdp.stor.rules.findings import INVALID_CONTRACT, INVALID_ERROR_CODE, INVALID_STAMP
from asdp.stor.rules.messages import DispatchConfirmation, Instruction
from asdp.stor.rules.provider_side import InstructionCase, placeholder_dispatch, unusable_dui
from asdp.tools.check.facts import Facts
from asdp.tools.check.places import Place
from asdp.tools.check.verdict import Remark, Verdict

_FIELDS = {
    INVALID_CONTRACT: "ContractID",
    INVALID_ERROR_CODE: "ErrorCode",
    INVALID_STAMP: "DateTimeStamp",
    SLA_BREACH: "DateTimeStamp",
    INVALID_DUI: "DUI",
}


def check_confirmation(message: DispatchConfirmation, place: Place, facts: Facts, now: datetime) -> Verdict:
    instruction = facts.earlier if isinstance(facts.earlier, Instruction) else _implied(message, now)
    impossible = unusable_dui(InstructionCase(message=instruction, known_contract=True, window_mw=None, now=now))
    case = ConfirmationCase(
        message=message,
        dispatch=None if impossible else placeholder_dispatch(instruction, instruction.stamp),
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
