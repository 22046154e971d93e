"""Judge a whole Availability message, and write its confirmation (sections 3.5 and 3.6)."""

from collections import Counter, defaultdict
from collections.abc import Container, Sequence
from dataclasses import dataclass
from datetime import datetime

from asdp.decimals import format_decimal
from asdp.stor.rules.calendar import Calendar, Window
from asdp.stor.rules.contract import Contract
from asdp.stor.rules.findings import SUMMER_TIME_HINT, TOO_LARGE, Finding, Rulebook, clock_skew_error, sorted_codes
from asdp.stor.rules.messages import (
    Availability,
    AvailabilityConfirmation,
    Bid,
    Confirmation,
    ConfirmedWindow,
    DeclaredWindow,
    Validation,
)
from asdp.stor.rules.offer import Declaration
from asdp.stor.rules.parameters import PARAMETERS
from asdp.time.days import OperationalDay
from asdp.time.span import HOUR, Span
from asdp.time.text import format_span, format_time


@dataclass(frozen=True, slots=True, kw_only=True)
class WindowCase:
    declared: DeclaredWindow
    window: Window | None
    """The calendar's window with the same start and end."""
    times_given: int
    contract: Contract
    calendar: Calendar
    now: datetime

    @property
    def bid(self) -> Bid:
        return self.declared.bids[0] if self.declared.bids else Bid()

    @property
    def optional(self) -> bool:
        return self.window is not None and self.window.optional

    @property
    def emergency(self) -> bool:
        return self.window is not None and self.now >= self.window.mw_gate and self.bid.mw == 0

    def at(self, moment: datetime) -> str:
        return format_time(moment, seen_from=self.now)


window_rule = Rulebook[WindowCase]()


@window_rule("AS_Error3")
def not_in_the_calendar(case: WindowCase) -> str | None:
    if case.window:
        return None
    start, end = case.declared.start, case.declared.end
    if meant := case.calendar.matching(Span(start - HOUR, end - HOUR)):
        return f"it is exactly an hour later than the window {format_span(meant.span)}: {SUMMER_TIME_HINT}"
    return (
        f"no window has this start and end; its start falls within {format_span(case.calendar.window_at(start).span)}"
    )


@window_rule("AS_Error4")
def has_ended(case: WindowCase) -> str | None:
    if case.declared.end <= case.now:
        return f"it ended at {case.at(case.declared.end)}, and the message arrived at {case.at(case.now)}"
    return None


@window_rule("AS_Error7")
def has_an_availability_price(case: WindowCase) -> str | None:
    return None if case.bid.availability_price is None else "AvailabilityPrice must be left out"


@window_rule("AS_Error11")
def mw_after_gate(case: WindowCase) -> str | None:
    if case.window and case.bid.mw and case.now >= case.window.mw_gate:
        return (
            f"{format_decimal(case.bid.mw)} MW arrived at {case.at(case.now)}; this window's MW gate closed at "
            f"{case.at(case.window.mw_gate)}, and only 0 is taken after that"
        )
    return None


@window_rule("AS_Error24")
def outside_the_term(case: WindowCase) -> str | None:
    term = case.contract.term
    return None if term.covers(case.declared.span) else f"it is outside the contract's term, {format_span(term)}"


@window_rule("AS_Error25")
def bid_is_not_number_one(case: WindowCase) -> str | None:
    if case.bid.number == 1:
        return None
    return f"OfferBid_Number must be 1, and is {'missing' if case.bid.number is None else case.bid.number}"


@window_rule("AS_Error26")
def several_bids(case: WindowCase) -> str | None:
    count = len(case.declared.bids)
    return f"it has {count} OfferBids, and may have only one" if count > 1 else None


@window_rule("AS_Error27")
def given_more_than_once(case: WindowCase) -> str | None:
    return f"the message gives this window {case.times_given} times" if case.times_given > 1 else None


@window_rule("AS_Error30")
def price_after_gate(case: WindowCase) -> str | None:
    if not case.window or case.bid.price is None:
        return None
    if case.now >= case.window.price_gate:
        return (
            f"the price arrived at {case.at(case.now)}; this window's gate closed at {case.at(case.window.price_gate)}"
        )
    return "an emergency redeclaration may not carry a price" if case.emergency else None


@window_rule("AS_Error31")
def mw_out_of_range(case: WindowCase) -> str | None:
    mw, most = case.bid.mw, case.contract.prequalified_mw
    if not mw or (PARAMETERS.min_mw <= mw <= most and mw == int(mw)):
        return None
    return f"BreakPoint is {format_decimal(mw)}, and must be 0 or a whole number from {PARAMETERS.min_mw} to {format_decimal(most)}"


@window_rule("AS_Error32")
def neither_mw_nor_price(case: WindowCase) -> str | None:
    if case.bid.mw is None and case.bid.price is None:
        return "it needs an OfferBid with a BreakPoint, a UtilisationPrice or both"
    return None


@window_rule("AS_Error99")
def price_out_of_range(case: WindowCase) -> str | None:
    if case.bid.price is not None and abs(case.bid.price) > PARAMETERS.max_price:
        return f"the price is beyond the platform's limit of ±£{PARAMETERS.max_price:,}/MWh"
    return None


INCOMPLETE_EMERGENCY = "AS_Error28"
UNEVEN_DAY = "AS_Error29"


@dataclass(frozen=True, slots=True, kw_only=True)
class DayCase:
    day: OperationalDay
    windows: Sequence[Window]
    """The calendar's optional windows for the day."""
    given: Sequence[WindowCase]
    """The message's optional windows for the day."""
    valid: Sequence[WindowCase]
    """Those of them that break no rule of their own."""
    declared_before: bool
    now: datetime


def incomplete_emergency(case: DayCase) -> Finding | None:
    """It falls on the day's optional windows."""
    if not any(each.emergency for each in case.given):
        return None
    zeroed = {each.window for each in case.valid if each.emergency}
    if missing := [window for window in case.windows if window.end > case.now and window not in zeroed]:
        why = f"an emergency redeclaration must validly zero every optional window left in {case.day}"
        return Finding(INCOMPLETE_EMERGENCY, f"{why}, and lacks {_format_windows(missing)}")
    return None


def uneven_day(case: DayCase) -> Finding | None:
    """It falls on every window of the day, firm ones too."""
    if not case.given or case.now >= case.windows[0].mw_gate:
        return None
    if case.declared_before and all(each.bid.mw is None for each in case.given):
        return None
    carried = {each.window for each in case.valid}
    if missing := [window for window in case.windows if window not in carried]:
        why = f"the optional windows of {case.day} must come together"
        return Finding(UNEVEN_DAY, f"{why}, and there is no valid {_format_windows(missing)}")
    if len({each.bid.mw for each in case.valid}) > 1:
        given = ", ".join("none" if each.bid.mw is None else format_decimal(each.bid.mw) for each in case.valid)
        return Finding(UNEVEN_DAY, f"the optional windows of {case.day} must all have the same MW, and have {given}")
    return None


def _format_windows(windows: Sequence[Window]) -> str:
    return " or ".join(format_span(window.span) for window in windows)


SKEWED_FILE = "AS_Error9"
CODES = frozenset({SKEWED_FILE, INCOMPLETE_EMERGENCY, UNEVEN_DAY, *window_rule.codes})
MAX_WINDOWS = 2000
"""More than a year's. Each is judged while the store's one writer waits."""

_WINDOWS_EXPLAINED = 20
_ZEROS_NAMED = 3


@dataclass(frozen=True, slots=True)
class WindowResult:
    case: WindowCase
    findings: list[Finding]


@dataclass(frozen=True)
class AvailabilityResult:
    message: Availability
    file_finding: Finding | None = None
    windows: Sequence[WindowResult] = ()

    @property
    def codes(self) -> list[str]:
        found = (finding for each in self.windows for finding in each.findings)
        return sorted_codes([self.file_finding] if self.file_finding else found)

    @property
    def accepted(self) -> list[Declaration]:
        return [
            Declaration(
                window_start=case.declared.start,
                window_end=case.declared.end,
                mw=case.bid.mw,
                price=case.bid.price,
                received=case.now,
                withdrawn_from=max(self.message.stamp, case.declared.start) if case.emergency else None,
            )
            for case in (each.case for each in self.windows if not each.findings)
        ]

    @property
    def rejected(self) -> list[tuple[Span, str]]:
        """Return each window that was not accepted, as it was declared, with its error codes."""
        if self.file_finding:
            return [(each.span, self.file_finding.code) for each in self.message.windows]
        return [(it.case.declared.span, ";".join(sorted_codes(it.findings))) for it in self.windows if it.findings]

    @property
    def confirmation(self) -> AvailabilityConfirmation:
        return AvailabilityConfirmation(
            service_type=self.message.service_type,
            contract_id=self.message.contract_id,
            stamp=self.message.stamp,
            confirmation=Confirmation.REJECTED if self.file_finding else Confirmation.ACCEPTED,
            reason=self.file_finding.code if self.file_finding else None,
            windows=tuple(
                ConfirmedWindow(
                    start=each.case.declared.start,
                    end=each.case.declared.end,
                    validation=Validation.INVALID if each.findings else Validation.VALID,
                    reason=";".join(sorted_codes(each.findings)) or None,
                )
                for each in self.windows
            ),
        )

    @property
    def why(self) -> str:
        if self.file_finding:
            return f"The whole file is rejected: {self.file_finding}."
        invalid = [each for each in self.windows if each.findings]
        withdrawn = sum(each.case.emergency for each in self.windows if not each.findings)
        total = len(self.windows)
        sentences = [
            f"{total - len(invalid)} of {total} window{'s' * (total > 1)} accepted"
            + (f", {withdrawn} by emergency redeclaration." if withdrawn else ".")
        ]
        if zeroed := [it.case.declared.span for it in self.windows if not it.findings and it.case.bid.mw == 0]:
            named, more = ", ".join(map(format_span, zeroed[:_ZEROS_NAMED])), len(zeroed) - _ZEROS_NAMED
            sentences.append(f"It sets 0 MW for {named}{f', and {more:,} more' if more > 0 else ''}.")
        explained: set[Finding] = set()
        for each in invalid[:_WINDOWS_EXPLAINED]:
            found = (f"{it.code} (as before)" if it in explained else str(it) for it in each.findings)
            sentences.append(f"{format_span(each.case.declared.span)}: {', '.join(found)}.")
            explained.update(each.findings)
        if len(invalid) > _WINDOWS_EXPLAINED:
            sentences.append(f"The confirmation has the codes of {len(invalid) - _WINDOWS_EXPLAINED} more.")
        return " ".join(sentences)


def too_many_windows(message: Availability) -> Finding | None:
    """It is a fault, so no window is judged."""
    if len(message.windows) <= MAX_WINDOWS:
        return None
    return Finding(TOO_LARGE, f"it has {len(message.windows):,} windows, and one message may have {MAX_WINDOWS:,}")


def validate_availability(
    message: Availability, *, contract: Contract, calendar: Calendar, declared: Container[datetime], now: datetime
) -> AvailabilityResult:
    """`declared` holds the start of each window for which this contract has had a declaration accepted."""
    if why := clock_skew_error(message.stamp, now):
        return AvailabilityResult(message, file_finding=Finding(SKEWED_FILE, why))
    times_given = Counter(each.span for each in message.windows)
    judged, by_day = [], defaultdict(list)
    for each in message.windows:
        case = WindowCase(
            declared=each,
            window=calendar.matching(each.span),
            times_given=times_given[each.span],
            contract=contract,
            calendar=calendar,
            now=now,
        )
        judged.append(WindowResult(case, list(window_rule.findings(case))))
        by_day[OperationalDay.containing(each.start)].append(judged[-1])
    for day, windows in by_day.items():
        _validate_day(day, windows, calendar=calendar, declared=declared, now=now)
    return AvailabilityResult(message, windows=judged)


def _validate_day(
    day: OperationalDay, judged: list[WindowResult], *, calendar: Calendar, declared: Container[datetime], now: datetime
) -> None:
    optional = [each for each in judged if each.case.optional]
    windows = [window for window in calendar.windows(day) if window.optional]
    case = DayCase(
        day=day,
        windows=windows,
        given=[each.case for each in optional],
        valid=[each.case for each in optional if not each.findings],
        declared_before=any(window.start in declared for window in windows),
        now=now,
    )
    for finding, affected in ((incomplete_emergency(case), optional), (uneven_day(case), judged)):
        if finding:
            for each in affected:
                each.findings.append(finding)
