"""Check one of the platform's four messages as a provider should."""

from dataclasses import replace
from datetime import datetime

from asdp.stor.rules.findings import INVALID_CONTRACT, INVALID_ERROR_CODE, INVALID_STAMP, Finding, sorted_codes
from asdp.stor.rules.messages import Availability, AvailabilityConfirmation, Instruction, Message
from asdp.stor.rules.provider_side import INVALID_REASON, InstructionCase, NoticeCase, instruction_rule, notice_rule
from asdp.tools.check.facts import Everything, Facts
from asdp.tools.check.places import Place
from asdp.tools.check.verdict import Remark, Verdict

_FIELDS = {
    "DCS_Error1": ["ContractID"],
    "DCS_Error2": ["VolumeRequested"],
    "DCS_Error3": ["DateTimeStamp"],
    "DCS_Error5": ["VTarget", "DroopPercentage", "DeadBandPercentage"],
    "DCS_Error99": ["DUI"],
    INVALID_CONTRACT: ["ContractID"],
    INVALID_ERROR_CODE: ["ErrorCode"],
    INVALID_STAMP: ["DateTimeStamp"],
}


def check_instruction(message: Instruction, place: Place, facts: Facts, now: datetime) -> Verdict:
    mw = message.mw if facts.declared_mw is None else facts.declared_mw
    case = InstructionCase(message=message, known_contract=facts.knows(message.contract_id), window_mw=mw, now=now)
    findings = list(instruction_rule.findings(case))
    remarks = [Remark.of(each, place.at(*_FIELDS.get(each.code, ())).line) for each in findings]
    outcome = f"confirmed as ERROR with {';'.join(sorted_codes(findings))}" if findings else "accepted"
    return Verdict(outcome, remarks, ["the MW declared for its window (--declared-mw)"] * (facts.declared_mw is None))


def check_notice(message: Message, place: Place, facts: Facts, now: datetime) -> Verdict:
    """Either confirmation, or the NACK."""
    sent = {each.span for each in facts.earlier.windows} if isinstance(facts.earlier, Availability) else None
    case = NoticeCase(
        message=message, known_contract=facts.knows(message.contract_id), submitted=sent or Everything(), now=now
    )
    remarks = [Remark.of(each, _blamed(each, case, place).line) for each in notice_rule.findings(case)]
    unknown = isinstance(message, AvailabilityConfirmation) and not sent
    return Verdict.of_faults(remarks, ["whether its windows were declared (--confirms)"] * unknown)


def _blamed(finding: Finding, case: NoticeCase, place: Place) -> Place:
    message = case.message
    if finding.code in _FIELDS or not isinstance(message, AvailabilityConfirmation):
        return place.at(*_FIELDS.get(finding.code, ()))
    for window, its_place in zip(message.windows, place.all("AvailabilityWindow"), strict=True):
        if finding in notice_rule.findings(replace(case, message=replace(message, windows=(window,), reason=None))):
            return its_place.at("WindowReason" if finding.code == INVALID_REASON else "StartDateTime")
    return place.at("FileReason")
