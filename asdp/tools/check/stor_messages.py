"""What the receiver of a message would know. Whatever is not given is taken to be in order."""

import re
from collections.abc import Callable, Collection, Container, Iterator
from dataclasses import dataclass, field, replace
from datetime import date, datetime
from decimal import Decimal
from typing import Any

from asdp.core.errors import Invalid
from asdp.core.names import validate_name
from asdp.stor.endpoints.catalogue import ServiceCatalogue
from asdp.stor.rules import messages
from asdp.stor.rules.availability import MAX_WINDOWS, AvailabilityResult, too_many_windows, validate_availability
from asdp.stor.rules.calendar import Calendar
from asdp.stor.rules.confirmation import INVALID_DUI, SLA_BREACH, ConfirmationCase, confirmation_rule
from asdp.stor.rules.contract import Contract, term_span
from asdp.stor.rules.findings import (
    INVALID_CONTRACT,
    INVALID_ERROR_CODE,
    INVALID_STAMP,
    Finding,
    clock_skew_error,
    invalid_contract,
    sorted_codes,
)
from asdp.stor.rules.messages import (
    TO_PLATFORM,
    Availability,
    AvailabilityConfirmation,
    DispatchConfirmation,
    Instruction,
    Message,
    RealtimeMetering,
    SettlementMetering,
)
from asdp.stor.rules.provider_side import (
    INVALID_REASON,
    InstructionCase,
    NoticeCase,
    instruction_rule,
    notice_rule,
    placeholder_contract,
    placeholder_dispatch,
    unusable_dui,
)
from asdp.stor.rules.realtime import HEADROOM_WARNING, ReadingCase, reading_rule
from asdp.stor.rules.settlement_file import FileCase, file_deadline, file_rule
from asdp.time.span import Span
from asdp.time.text import YEARS, format_span, iso, parse_time
from asdp.tools.check.parsing import CheckIssue, CheckResult, FieldLocation, line_of, parse_file

UNLIMITED_MW = Decimal("Infinity")

_FIRST, _LAST = date(YEARS[0] - 1, 1, 1), date(YEARS[-1] + 1, 12, 31)


class Everything:
    def __contains__(self, _: object) -> bool:
        return True


@dataclass(frozen=True, kw_only=True)
class CheckContext:
    contracts: Collection[str] = ()
    term_start: date | None = None
    term_end: date | None = None
    prequalified_mw: Decimal | None = None
    declared_mw: Decimal | None = None
    first_declaration: bool = False
    calendar: Calendar = field(default_factory=Calendar)
    earlier: Message | None = None
    """The message that this one confirms."""

    def knows(self, contract_id: str) -> bool:
        try:
            validate_name(contract_id)
        except ValueError:
            return False
        return not self.contracts or contract_id in self.contracts

    @property
    def term(self) -> Span:
        return term_span(self.term_start or _FIRST, self.term_end or _LAST)

    def contract(self, message: Message) -> Contract:
        mw = UNLIMITED_MW if self.prequalified_mw is None else self.prequalified_mw
        return placeholder_contract(
            message, start_date=self.term_start or _FIRST, end_date=self.term_end or _LAST, prequalified_mw=mw
        )

    @property
    def unjudged_term(self) -> list[str]:
        ends = {"--term-start": self.term_start, "--term-end": self.term_end}
        lacking = ", ".join(option for option, day in ends.items() if day is None)
        return [f"the contract's term ({lacking})"] if lacking else []


_WINDOW_FIELDS = {"AS_Error3": "StartDateTime", "AS_Error4": "EndDateTime", "AS_Error24": "StartDateTime"}
_BID_FIELDS = {
    "AS_Error7": "AvailabilityPrice",
    "AS_Error11": "BreakPoint",
    "AS_Error25": "OfferBid_Number",
    "AS_Error30": "UtilisationPrice",
    "AS_Error31": "BreakPoint",
    "AS_Error32": "BreakPoint",
    "AS_Error99": "UtilisationPrice",
}
_SEVERAL_BIDS = "AS_Error26"


def check_availability(message: Availability, place: FieldLocation, facts: CheckContext, now: datetime) -> CheckResult:
    windows = place.all("AvailabilityWindow")
    if fault := too_many_windows(message):
        return CheckResult.of_faults([CheckIssue.of(fault, windows[MAX_WINDOWS].line)])

    def judged(declared: Container[datetime]) -> AvailabilityResult:
        return validate_availability(
            message, contract=facts.contract(message), calendar=facts.calendar, declared=declared, now=now
        )

    as_the_first = judged(())
    judgement = as_the_first if facts.first_declaration else judged(Everything())
    if finding := judgement.file_finding:
        remark = CheckIssue.of(finding, place.at("DateTimeStamp").line)
        return CheckResult(f"rejected whole with {finding.code}", [remark], ["its windows"])
    total, codes = len(windows), ";".join(judgement.codes)
    outcome = f"{len(judgement.accepted):,} of {total:,} window{'s' * (total > 1)} accepted"
    issues = [*_errors(judgement, windows), *_only_if_first(judgement, as_the_first, windows)]
    return CheckResult(
        outcome + (f"; the confirmation has {codes}" if codes else ""), issues, list(_unjudged(message, facts))
    )


def _errors(judgement: AvailabilityResult, windows: list[FieldLocation]) -> Iterator[CheckIssue]:
    for each, window in zip(judgement.windows, windows, strict=True):
        for finding in each.findings:
            why = finding.why.replace(f"to {UNLIMITED_MW}", "to the prequalified MW")
            yield CheckIssue(
                _locate_in_window(finding, window).line, finding.code, f"{format_span(each.case.declared.span)}: {why}"
            )


def _only_if_first(
    judgement: AvailabilityResult, as_the_first: AvailabilityResult, windows: list[FieldLocation]
) -> Iterator[CheckIssue]:
    said: set[Finding] = set()
    for each, otherwise, window in zip(judgement.windows, as_the_first.windows, windows, strict=True):
        for finding in set(otherwise.findings) - set(each.findings) - said:
            said.add(finding)
            yield CheckIssue(window.line, None, f"unless the day has been declared before, it gets {finding}")


def _locate_in_window(finding: Finding, window: FieldLocation) -> FieldLocation:
    if finding.code in _BID_FIELDS:
        return window.at("OfferBid").at(_BID_FIELDS[finding.code])
    if finding.code == _SEVERAL_BIDS:
        return window.all("OfferBid")[1]
    return window.at(_WINDOW_FIELDS.get(finding.code, ""))


def _unjudged(message: Availability, facts: CheckContext) -> Iterator[str]:
    yield from facts.unjudged_term
    if facts.prequalified_mw is None:
        yield "the prequalified MW (--prequalified-mw)"
    if not facts.first_declaration:
        yield "earlier declarations (--first-declaration)"
    if any(facts.calendar.window_at(each.start).assumed for each in message.windows):
        yield "the day's real windows, since the built-in ones are assumed outside 2025–26 (--seasons)"
    elif not facts.calendar.seasons:
        yield "seasons other than the built-in ones (--seasons)"


_CONFIRMATION_FIELDS = {
    INVALID_CONTRACT: "ContractID",
    INVALID_ERROR_CODE: "ErrorCode",
    INVALID_STAMP: "DateTimeStamp",
    SLA_BREACH: "DateTimeStamp",
    INVALID_DUI: "DUI",
}


def check_confirmation(
    message: DispatchConfirmation, place: FieldLocation, facts: CheckContext, now: datetime
) -> CheckResult:
    instruction = facts.earlier if isinstance(facts.earlier, Instruction) else _implied(message, now)
    impossible = unusable_dui(InstructionCase(message=instruction, known_contract=True, window_mw=None, now=now))
    case = ConfirmationCase(
        message=message,
        dispatch=None if impossible else placeholder_dispatch(instruction, instruction.stamp),
        dui_owner=instruction.contract_id,
        now=now,
    )
    issues = []
    for finding in confirmation_rule.findings(case):
        name = _CONFIRMATION_FIELDS.get(finding.code, "Instruction")
        blamed = place.at(name) if place.all(name) else place.at("ResponseCode")
        issues.append(
            CheckIssue(blamed.line, finding.code, impossible if impossible and name == "DUI" else finding.why)
        )
    issues += [CheckIssue(place.at(warning.split()[0]).line, None, warning) for warning in case.warnings]
    if facts.earlier:
        return CheckResult.of_faults(issues, ["whether that instruction is the latest, and still unanswered"])
    return CheckResult.of_faults(issues, ["whether this DUI awaits this confirmation, and since when (--confirms)"])


def _implied(message: DispatchConfirmation, now: datetime) -> Instruction:
    return Instruction(
        service_type=message.service_type,
        contract_id=message.contract_id,
        stamp=now,
        dui=message.dui,
        action=message.action,
    )


_FIRST_OFFENDER = re.compile(r"the first at (\S+)$")
_ABSENT_FIELDS = {"SS_Error6": "MeterReading", "SS_Error8": "AvailableHeadroom"}


def check_reading(message: RealtimeMetering, place: FieldLocation, facts: CheckContext, now: datetime) -> CheckResult:
    issues = [
        CheckIssue.of(each, place.at("DateTimeStamp" if each.code == INVALID_STAMP else "DateTimeOfMeterReading").line)
        for each in reading_rule.findings(ReadingCase(message, facts.term, now))
    ]
    issues += [CheckIssue(each.line, None, HEADROOM_WARNING) for each in place.all("AvailableHeadroom")]
    return CheckResult.of_faults(issues, [] if facts.term_end else ["the contract's term (--term-end)"])


def check_settlement_file(
    message: SettlementMetering, place: FieldLocation, facts: CheckContext, now: datetime
) -> CheckResult:
    case = FileCase(message=message, term=facts.term, now=now)
    findings = list(file_rule.findings(case))
    issues = [CheckIssue.of(each, _locate_in_settlement_file(each, case, place).line) for each in findings]
    if findings:
        return CheckResult(f"rejected with {';'.join(sorted_codes(findings))}", issues, facts.unjudged_term)
    if now >= file_deadline(case.day):
        late = f"it is late: it was due before {iso(file_deadline(case.day))}"
        issues.append(CheckIssue(place.at("DateTimeStamp").line, None, late))
    return CheckResult(f"{len(case.times):,} readings for {case.day} accepted", issues, facts.unjudged_term)


def _locate_in_settlement_file(finding: Finding, case: FileCase, place: FieldLocation) -> FieldLocation:
    """The minute that the finding names: its repeat if it has one, and if it is missing the one after the gap."""
    if not (named := _FIRST_OFFENDER.search(finding.why)):
        return place.at("DateTimeStamp")
    time, minutes = parse_time(named[1]), list(zip(case.times, place.all("MeterReadingWindow"), strict=True))
    found = [minute for its_time, minute in minutes if its_time == time]
    if absent := _ABSENT_FIELDS.get(finding.code):
        return next(minute for minute in found if not minute.all(absent))
    if found:
        return found[:2][-1].at("DateTimeOfMeterReading")
    following = min((each for each in case.times if each > time), default=max(case.times))
    return minutes[case.times.index(following)][1]


_CALLBACK_FIELDS = {
    "DCS_Error1": ["ContractID"],
    "DCS_Error2": ["VolumeRequested"],
    "DCS_Error3": ["DateTimeStamp"],
    "DCS_Error5": ["VTarget", "DroopPercentage", "DeadBandPercentage"],
    "DCS_Error99": ["DUI"],
    INVALID_CONTRACT: ["ContractID"],
    INVALID_ERROR_CODE: ["ErrorCode"],
    INVALID_STAMP: ["DateTimeStamp"],
}


def check_instruction(message: Instruction, place: FieldLocation, facts: CheckContext, now: datetime) -> CheckResult:
    mw = message.mw if facts.declared_mw is None else facts.declared_mw
    case = InstructionCase(message=message, known_contract=facts.knows(message.contract_id), window_mw=mw, now=now)
    findings = list(instruction_rule.findings(case))
    issues = [CheckIssue.of(each, place.at(*_CALLBACK_FIELDS.get(each.code, ())).line) for each in findings]
    outcome = f"confirmed as ERROR with {';'.join(sorted_codes(findings))}" if findings else "accepted"
    return CheckResult(
        outcome, issues, ["the MW declared for its window (--declared-mw)"] * (facts.declared_mw is None)
    )


def check_notice(message: Message, place: FieldLocation, facts: CheckContext, now: datetime) -> CheckResult:
    """Either confirmation, or the NACK."""
    sent = {each.span for each in facts.earlier.windows} if isinstance(facts.earlier, Availability) else None
    case = NoticeCase(
        message=message, known_contract=facts.knows(message.contract_id), submitted=sent or Everything(), now=now
    )
    issues = [CheckIssue.of(each, _locate_in_notice(each, case, place).line) for each in notice_rule.findings(case)]
    unknown = isinstance(message, AvailabilityConfirmation) and not sent
    return CheckResult.of_faults(issues, ["whether its windows were declared (--confirms)"] * unknown)


def _locate_in_notice(finding: Finding, case: NoticeCase, place: FieldLocation) -> FieldLocation:
    message = case.message
    if finding.code in _CALLBACK_FIELDS or not isinstance(message, AvailabilityConfirmation):
        return place.at(*_CALLBACK_FIELDS.get(finding.code, ()))
    for window, its_place in zip(message.windows, place.all("AvailabilityWindow"), strict=True):
        if finding in notice_rule.findings(replace(case, message=replace(message, windows=(window,), reason=None))):
            return its_place.at("WindowReason" if finding.code == INVALID_REASON else "StartDateTime")
    return place.at("FileReason")


_CHECKS: dict[type[Message], Callable[[Any, FieldLocation, CheckContext, datetime], CheckResult]] = {
    messages.Availability: check_availability,
    messages.DispatchConfirmation: check_confirmation,
    messages.RealtimeMetering: check_reading,
    messages.SettlementMetering: check_settlement_file,
    messages.Instruction: check_instruction,
}
_CONFIRMS: dict[type[Message], type[Message]] = {
    messages.DispatchConfirmation: messages.Instruction,
    messages.AvailabilityConfirmation: messages.Availability,
}
_ZONE = re.compile(r"(Z|:\d\d(\.\d+)?[+-][\d:]+)\s*$")


def check(content: bytes, known: ServiceCatalogue, facts: CheckContext, now: datetime | None) -> CheckResult:
    """With no `now`, as if it arrived at the time of its own stamp."""
    opened = parse_file(content, known)
    if opened.read is None:
        refusal, name = CheckResult.of_faults(opened.issues), f"{opened.service.name}: " if opened.service else ""
        return replace(refusal, outcome=name + refusal.outcome, hints=opened.hints)
    message, place = opened.read
    if facts.earlier and type(facts.earlier) is not _CONFIRMS.get(type(message)):
        raise Invalid(f"{message.service} does not confirm {facts.earlier.service}, which --confirms gives")
    now, faults = now or message.stamp, opened.issues
    verdict = _CHECKS.get(type(message), check_notice)(message, place, facts, now)
    if isinstance(message, TO_PLATFORM) and not facts.knows(message.contract_id):
        faults.append(CheckIssue.of(invalid_contract(message.contract_id), place.at("ContractID").line))
    if faults:
        verdict = CheckResult.of_faults([*faults, *verdict.issues], verdict.unjudged)
    if message.stamp < now and [each.why for each in verdict.errors] == [clock_skew_error(message.stamp, now)]:
        opened.hints.append(f"To judge it as of its own stamp, use --at {iso(message.stamp)}")
    return CheckResult(
        f"{message.service} at {iso(now)}: {verdict.outcome}",
        sorted([*verdict.issues, *_unzoned(place)], key=lambda each: each.line),
        ["the login", *["whose contract it is (--contract)"] * (not facts.contracts), *verdict.unjudged],
        opened.hints,
    )


def _unzoned(place: FieldLocation) -> list[CheckIssue]:
    times = place.element.iter(*place.part.time_tags())
    found = [each for each in times if each.text and not _ZONE.search(each.text)]
    why = "a time with no zone is taken as UTC, so a local one will be an hour out in summer"
    return [CheckIssue(line_of(each), None, why) for each in found[:1]]


def message_in(content: bytes, known: ServiceCatalogue, source: str) -> Message:
    """It must pass its schema, and need pass nothing else."""
    opened = parse_file(content, known)
    if opened.read is None:
        problem = opened.issues[-1]
        raise Invalid(f"{source}:{problem.line}: {problem.code}: {problem.why}")
    return opened.read[0]
