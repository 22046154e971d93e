"""Validate any of the eight STOR messages with its receiver's rules, and find the line of each error."""

import re
from collections.abc import Callable, Collection, Container, Iterator
from dataclasses import dataclass, field, replace
from datetime import date, datetime
from decimal import Decimal
from typing import Any

from asdp.core.errors import Invalid
from asdp.core.names import validate_name
from asdp.decimals import format_count
from asdp.stor.endpoints.catalogue import ServiceCatalogue
from asdp.stor.rules import findings, messages, provider_side
from asdp.stor.rules.availability import MAX_WINDOWS, AvailabilityResult, too_many_windows, validate_availability
from asdp.stor.rules.calendar import Calendar
from asdp.stor.rules.confirmation import INVALID_DUI, SLA_BREACH, ConfirmationCase, confirmation_rule
from asdp.stor.rules.contract import Contract, term_span
from asdp.stor.rules.findings import INVALID_CONTRACT, INVALID_ERROR_CODE, INVALID_STAMP, Finding, sorted_codes
from asdp.stor.rules.messages import Availability, AvailabilityConfirmation, DispatchConfirmation, Instruction, Message
from asdp.stor.rules.provider_side import InstructionCase, NoticeCase, instruction_rule, notice_rule, unusable_dui
from asdp.stor.rules.realtime import HEADROOM_WARNING, ReadingCase, reading_rule
from asdp.stor.rules.settlement_file import FileCase, file_deadline, file_rule
from asdp.time.span import Span
from asdp.time.text import YEARS, format_span, iso, parse_time
from asdp.tools.check.parsing import CheckIssue, CheckResult, Location, line_of, parse_file

_UNLIMITED_MW = Decimal("Infinity")

_EARLIEST_DAY, _LATEST_DAY = date(YEARS[0] - 1, 1, 1), date(YEARS[-1] + 1, 12, 31)


class _ContainsEverything:
    def __contains__(self, _: object) -> bool:
        return True


@dataclass(frozen=True, kw_only=True)
class CheckContext:
    """What the receiver of a message would know. Whatever is not given is assumed to be right."""

    contracts: Collection[str] = ()
    term_start: date | None = None
    term_end: date | None = None
    prequalified_mw: Decimal | None = None
    declared_mw: Decimal | None = None
    first_declaration: bool = False
    calendar: Calendar = field(default_factory=Calendar)
    confirms: Message | None = None
    """The message that this one confirms."""

    def holds(self, contract_id: str) -> bool:
        try:
            validate_name(contract_id)
        except ValueError:
            return False
        return not self.contracts or contract_id in self.contracts

    @property
    def term(self) -> Span:
        return term_span(self.term_start or _EARLIEST_DAY, self.term_end or _LATEST_DAY)

    def contract(self, message: Message) -> Contract:
        mw = _UNLIMITED_MW if self.prequalified_mw is None else self.prequalified_mw
        start, end = self.term_start or _EARLIEST_DAY, self.term_end or _LATEST_DAY
        return provider_side.placeholder_contract(message, start_date=start, end_date=end, prequalified_mw=mw)

    @property
    def unchecked_term(self) -> list[str]:
        ends = {"--term-start": self.term_start, "--term-end": self.term_end}
        missing = ", ".join(option for option, day in ends.items() if day is None)
        return [f"the contract's term ({missing})"] if missing else []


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


def _check_availability(message: Availability, location: Location, context: CheckContext, now: datetime) -> CheckResult:
    windows = location.all("AvailabilityWindow")
    if fault := too_many_windows(message):
        return CheckResult.from_faults([windows[MAX_WINDOWS].error(fault)])

    def validate(declared: Container[datetime]) -> AvailabilityResult:
        return validate_availability(
            message, contract=context.contract(message), calendar=context.calendar, declared=declared, now=now
        )

    if_first = validate(())
    result = if_first if context.first_declaration else validate(_ContainsEverything())
    if finding := result.file_finding:
        issue = location.at("DateTimeStamp").error(finding)
        return CheckResult(f"rejected whole with {finding.code}", [issue], ["its windows"])
    outcome = f"{len(result.accepted):,} of {format_count(len(windows), 'window')} accepted"
    if result.codes:
        outcome += f"; the confirmation has {';'.join(result.codes)}"
    issues = [*_window_errors(result, windows), *_first_declaration_warnings(result, if_first, windows)]
    return CheckResult(outcome, issues, list(_unchecked(message, context)))


def _window_errors(result: AvailabilityResult, windows: list[Location]) -> Iterator[CheckIssue]:
    for verdict, window in zip(result.windows, windows, strict=True):
        for finding in verdict.findings:
            why = finding.why.replace(f"to {_UNLIMITED_MW}", "to the prequalified MW")
            line = _locate_in_window(finding, window).line
            yield CheckIssue(line, finding.code, f"{format_span(verdict.case.declared.span)}: {why}")


def _first_declaration_warnings(
    result: AvailabilityResult, if_first: AvailabilityResult, windows: list[Location]
) -> Iterator[CheckIssue]:
    """Warn once of each error that the message would get only if it were the day's first declaration."""
    reported: set[Finding] = set()
    for verdict, verdict_if_first, window in zip(result.windows, if_first.windows, windows, strict=True):
        for finding in set(verdict_if_first.findings) - set(verdict.findings) - reported:
            reported.add(finding)
            yield window.warning(f"unless the day has been declared before, it gets {finding}")


def _locate_in_window(finding: Finding, window: Location) -> Location:
    if finding.code in _BID_FIELDS:
        return window.at("OfferBid").at(_BID_FIELDS[finding.code])
    if finding.code == _SEVERAL_BIDS:
        return window.all("OfferBid")[1]
    return window.at(_WINDOW_FIELDS.get(finding.code, ""))


def _unchecked(message: Availability, context: CheckContext) -> Iterator[str]:
    yield from context.unchecked_term
    if context.prequalified_mw is None:
        yield "the prequalified MW (--prequalified-mw)"
    if not context.first_declaration:
        yield "earlier declarations (--first-declaration)"
    if any(context.calendar.window_at(window.start).assumed for window in message.windows):
        yield "the day's real windows, since the built-in ones are assumed outside 2025–26 (--seasons)"
    elif not context.calendar.seasons:
        yield "seasons other than the built-in ones (--seasons)"


_COMMON_FIELDS = {INVALID_CONTRACT: "ContractID", INVALID_ERROR_CODE: "ErrorCode", INVALID_STAMP: "DateTimeStamp"}
_CONFIRMATION_FIELDS = _COMMON_FIELDS | {SLA_BREACH: "DateTimeStamp", INVALID_DUI: "DUI"}


def _check_confirmation(
    message: DispatchConfirmation, location: Location, context: CheckContext, now: datetime
) -> CheckResult:
    instruction = context.confirms
    if not isinstance(instruction, Instruction):  # Assume the instruction that this confirmation would be right for.
        common = {name: getattr(message, name) for name in ("service_type", "contract_id", "dui", "action")}
        instruction = Instruction(**common, stamp=now)
    dui_error = unusable_dui(InstructionCase(message=instruction, known_contract=True, window_mw=None, now=now))
    case = ConfirmationCase(
        message=message,
        dispatch=None if dui_error else provider_side.placeholder_dispatch(instruction, instruction.stamp),
        dui_owner=instruction.contract_id,
        now=now,
    )
    issues = []
    for finding in confirmation_rule.findings(case):
        name = _CONFIRMATION_FIELDS.get(finding.code, "Instruction")
        field_location = location.at(name) if location.all(name) else location.at("ResponseCode")
        why = dui_error if dui_error and name == "DUI" else finding.why
        issues.append(CheckIssue(field_location.line, finding.code, why))
    issues += [location.at(warning.split()[0]).warning(warning) for warning in case.warnings]
    if context.confirms:
        return CheckResult.from_faults(issues, ["whether that instruction is the latest, and still unanswered"])
    return CheckResult.from_faults(issues, ["whether this DUI awaits this confirmation, and since when (--confirms)"])


_FIRST_BAD_MINUTE = re.compile(r"the first at (\S+)$")
_ABSENT_FIELDS = {"SS_Error6": "MeterReading", "SS_Error8": "AvailableHeadroom"}


def _check_reading(
    message: messages.RealtimeMetering, location: Location, context: CheckContext, now: datetime
) -> CheckResult:
    issues = []
    for finding in reading_rule.findings(ReadingCase(message, context.term, now)):
        name = "DateTimeStamp" if finding.code == INVALID_STAMP else "DateTimeOfMeterReading"
        issues.append(location.at(name).error(finding))
    issues += [headroom.warning(HEADROOM_WARNING) for headroom in location.all("AvailableHeadroom")]
    return CheckResult.from_faults(issues, [] if context.term_end else ["the contract's term (--term-end)"])


def _check_settlement_file(
    message: messages.SettlementMetering, location: Location, context: CheckContext, now: datetime
) -> CheckResult:
    case = FileCase(message=message, term=context.term, now=now)
    errors = list(file_rule.findings(case))
    issues = [_locate_minute(finding, case, location).error(finding) for finding in errors]
    if errors:
        return CheckResult(f"rejected with {';'.join(sorted_codes(errors))}", issues, context.unchecked_term)
    if now >= file_deadline(case.day):
        late = f"it is late: it was due before {iso(file_deadline(case.day))}"
        issues.append(location.at("DateTimeStamp").warning(late))
    return CheckResult(f"{len(case.times):,} readings for {case.day} accepted", issues, context.unchecked_term)


def _locate_minute(finding: Finding, case: FileCase, location: Location) -> Location:
    """Return the minute that a finding names. For a repeated minute that is the repeat; for a gap, the minute after."""
    if not (match := _FIRST_BAD_MINUTE.search(finding.why)):
        return location.at("DateTimeStamp")
    named = parse_time(match[1])
    minutes = location.all("MeterReadingWindow")
    matching = [minute for time, minute in zip(case.times, minutes, strict=True) if time == named]
    if absent := _ABSENT_FIELDS.get(finding.code):
        return next(minute for minute in matching if not minute.all(absent))
    if matching:
        return matching[:2][-1].at("DateTimeOfMeterReading")
    following = min((time for time in case.times if time > named), default=max(case.times))
    return minutes[case.times.index(following)]


_CALLBACK_FIELDS = {
    "DCS_Error1": ["ContractID"],
    "DCS_Error2": ["VolumeRequested"],
    "DCS_Error3": ["DateTimeStamp"],
    "DCS_Error5": ["VTarget", "DroopPercentage", "DeadBandPercentage"],
    "DCS_Error99": ["DUI"],
    **{code: [name] for code, name in _COMMON_FIELDS.items()},
}


def _check_instruction(message: Instruction, location: Location, context: CheckContext, now: datetime) -> CheckResult:
    mw = message.mw if context.declared_mw is None else context.declared_mw
    case = InstructionCase(message=message, known_contract=context.holds(message.contract_id), window_mw=mw, now=now)
    errors = list(instruction_rule.findings(case))
    issues = [location.at(*_CALLBACK_FIELDS.get(finding.code, ())).error(finding) for finding in errors]
    outcome = f"confirmed as ERROR with {';'.join(sorted_codes(errors))}" if errors else "accepted"
    unchecked = ["the MW declared for its window (--declared-mw)"] if context.declared_mw is None else []
    return CheckResult(outcome, issues, unchecked)


def _check_notice(message: Message, location: Location, context: CheckContext, now: datetime) -> CheckResult:
    """Check an availability confirmation, a settlement confirmation or a metering NACK, as a provider should."""
    sent = {window.span for window in context.confirms.windows} if isinstance(context.confirms, Availability) else None
    known = context.holds(message.contract_id)
    case = NoticeCase(message=message, known_contract=known, submitted=sent or _ContainsEverything(), now=now)
    issues = [_locate_in_notice(finding, case, location).error(finding) for finding in notice_rule.findings(case)]
    unknown = isinstance(message, AvailabilityConfirmation) and not sent
    return CheckResult.from_faults(issues, ["whether its windows were declared (--confirms)"] if unknown else [])


def _locate_in_notice(finding: Finding, case: NoticeCase, location: Location) -> Location:
    message = case.message
    if finding.code in _CALLBACK_FIELDS or not isinstance(message, AvailabilityConfirmation):
        return location.at(*_CALLBACK_FIELDS.get(finding.code, ()))
    for window, window_location in zip(message.windows, location.all("AvailabilityWindow"), strict=True):
        if finding in notice_rule.findings(replace(case, message=replace(message, windows=(window,), reason=None))):
            bad_reason = finding.code == provider_side.INVALID_REASON
            return window_location.at("WindowReason" if bad_reason else "StartDateTime")
    return location.at("FileReason")


_CHECKS: dict[type[Message], Callable[[Any, Location, CheckContext, datetime], CheckResult]] = {
    Availability: _check_availability,
    DispatchConfirmation: _check_confirmation,
    messages.RealtimeMetering: _check_reading,
    messages.SettlementMetering: _check_settlement_file,
    Instruction: _check_instruction,
}
_CONFIRMS: dict[type[Message], type[Message]] = {
    DispatchConfirmation: Instruction,
    AvailabilityConfirmation: Availability,
}
_ZONE = re.compile(r"(Z|:\d\d(\.\d+)?[+-][\d:]+)\s*$")


def check_message(
    content: bytes, services: ServiceCatalogue, context: CheckContext, now: datetime | None
) -> CheckResult:
    """Check a file that holds any of the eight messages. With no `now`, it arrives at the time of its own stamp."""
    parsed = parse_file(content, services)
    if parsed.content is None:
        refusal = CheckResult.from_faults(parsed.issues)
        prefix = f"{parsed.service.name}: " if parsed.service else ""
        return replace(refusal, outcome=prefix + refusal.outcome, hints=parsed.hints)
    message, location = parsed.content
    if context.confirms and type(context.confirms) is not _CONFIRMS.get(type(message)):
        raise Invalid(f"{message.service} does not confirm {context.confirms.service}, which --confirms gives")
    now = now or message.stamp
    result = _CHECKS.get(type(message), _check_notice)(message, location, context, now)
    faults = parsed.issues
    if isinstance(message, messages.TO_PLATFORM) and not context.holds(message.contract_id):
        faults.append(location.at("ContractID").error(findings.invalid_contract(message.contract_id)))
    if faults:
        result = CheckResult.from_faults([*faults, *result.issues], result.unchecked)
    reasons = [error.why for error in result.errors]
    if message.stamp < now and reasons == [findings.clock_skew_error(message.stamp, now)]:
        parsed.hints.append(f"To judge it as of its own stamp, use --at {iso(message.stamp)}")
    unchecked = ["the login"] if context.contracts else ["the login", "whose contract it is (--contract)"]
    return CheckResult(
        f"{message.service} at {iso(now)}: {result.outcome}",
        sorted([*result.issues, *_time_zone_warning(location)], key=lambda issue: issue.line),
        [*unchecked, *result.unchecked],
        parsed.hints,
    )


def _time_zone_warning(location: Location) -> list[CheckIssue]:
    times = location.element.iter(*location.part.time_tags())
    unzoned = [element for element in times if element.text and not _ZONE.search(element.text)]
    why = "a time with no zone is taken as UTC, so a local one will be an hour out in summer"
    return [CheckIssue(line_of(element), None, why) for element in unzoned[:1]]
