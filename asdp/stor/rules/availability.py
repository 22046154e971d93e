"""Validate an Availability message, and build its confirmation (sections 3.5 and 3.6).

Each window is validated by itself, and then each day's optional windows together (section 3.5, items 16 and 17).
"""

from collections import Counter, defaultdict
from collections.abc import Container, Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime

from asdp.decimals import format_decimal
from asdp.stor.rules import messages
from asdp.stor.rules.calendar import Calendar, Window
from asdp.stor.rules.contract import Contract
from asdp.stor.rules.findings import SUMMER_TIME_HINT, TOO_LARGE, Finding, Rulebook, clock_skew_error, sorted_codes
from asdp.stor.rules.messages import Availability, AvailabilityConfirmation, Bid, ConfirmedWindow, DeclaredWindow
from asdp.stor.rules.offer import Declaration
from asdp.stor.rules.parameters import PARAMETERS
from asdp.time.days import OperationalDay
from asdp.time.span import HOUR, Span
from asdp.time.text import format_span, format_time

SKEWED_FILE = "AS_Error9"
INCOMPLETE_EMERGENCY = "AS_Error28"
UNEVEN_DAY = "AS_Error29"
MAX_WINDOWS = 2000
"""More than a year's windows. They are validated while the database's only writer waits."""
_WINDOWS_EXPLAINED = 20
_ZEROS_NAMED = 3


@dataclass(frozen=True, slots=True, kw_only=True)
class WindowCase:
    """One declared window, with all that its rules need to know."""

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
        """True for an emergency redeclaration: 0 MW, declared after the window's MW gate."""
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
    containing = case.calendar.window_at(start)
    return f"no window has this start and end; its start falls within {format_span(containing.span)}"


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
        gate = case.at(case.window.price_gate)
        return f"the price arrived at {case.at(case.now)}; this window's gate closed at {gate}"
    return "an emergency redeclaration may not carry a price" if case.emergency else None


@window_rule("AS_Error31")
def mw_out_of_range(case: WindowCase) -> str | None:
    mw = case.bid.mw
    if not mw or (PARAMETERS.min_mw <= mw <= case.contract.prequalified_mw and mw == int(mw)):
        return None
    allowed = f"from {PARAMETERS.min_mw} to {format_decimal(case.contract.prequalified_mw)}"
    return f"BreakPoint is {format_decimal(mw)}, and must be 0 or a whole number {allowed}"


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


@dataclass(frozen=True, slots=True, kw_only=True)
class DayCase:
    """One day's optional windows, with all that the rules for a whole day need to know."""

    day: OperationalDay
    windows: Sequence[Window]
    """The calendar's optional windows for the day."""
    given: Sequence[WindowCase]
    """The message's optional windows for the day."""
    valid: Sequence[WindowCase]
    """The given windows that break no rule by themselves."""
    declared_before: bool
    now: datetime


def incomplete_emergency(case: DayCase) -> Finding | None:
    """Check that an emergency redeclaration zeroes every optional window left. A failure rejects them all."""
    if not any(given.emergency for given in case.given):
        return None
    zeroed = {given.window for given in case.valid if given.emergency}
    if missing := [window for window in case.windows if window.end > case.now and window not in zeroed]:
        why = f"an emergency redeclaration must validly zero every optional window left in {case.day}"
        return Finding(INCOMPLETE_EMERGENCY, f"{why}, and lacks {_format_windows(missing)}")
    return None


def uneven_day(case: DayCase) -> Finding | None:
    """Check that a day's optional windows come together, with one MW. A failure rejects its firm windows too."""
    if not case.given or case.now >= case.windows[0].mw_gate:
        return None
    if case.declared_before and all(given.bid.mw is None for given in case.given):
        return None
    valid_windows = {given.window for given in case.valid}
    if missing := [window for window in case.windows if window not in valid_windows]:
        why = f"the optional windows of {case.day} must come together"
        return Finding(UNEVEN_DAY, f"{why}, and there is no valid {_format_windows(missing)}")
    declared_mw = [given.bid.mw for given in case.valid]
    if len(set(declared_mw)) > 1:
        listed = ", ".join("none" if mw is None else format_decimal(mw) for mw in declared_mw)
        return Finding(UNEVEN_DAY, f"the optional windows of {case.day} must all have the same MW, and have {listed}")
    return None


def _format_windows(windows: Sequence[Window]) -> str:
    return " or ".join(format_span(window.span) for window in windows)


CODES = frozenset({SKEWED_FILE, INCOMPLETE_EMERGENCY, UNEVEN_DAY, *window_rule.codes})
"""Every error code that a confirmation can carry."""


@dataclass(frozen=True, slots=True)
class WindowResult:
    case: WindowCase
    findings: list[Finding]

    @property
    def reason(self) -> str:
        """The error codes, as a confirmation carries them. Empty for a valid window."""
        return ";".join(sorted_codes(self.findings))


@dataclass(frozen=True)
class AvailabilityResult:
    """What validation found: one finding that rejects the whole message, or else a result for each window."""

    message: Availability
    file_finding: Finding | None = None
    windows: Sequence[WindowResult] = ()

    @property
    def codes(self) -> list[str]:
        if self.file_finding:
            return [self.file_finding.code]
        return sorted_codes(finding for window in self.windows for finding in window.findings)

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
            for case in self._valid_cases
        ]

    @property
    def rejected(self) -> list[tuple[Span, str]]:
        """Each window that was not accepted, as it was declared, with its error codes."""
        if self.file_finding:
            return [(window.span, self.file_finding.code) for window in self.message.windows]
        return [(window.case.declared.span, window.reason) for window in self.windows if window.findings]

    @property
    def confirmation(self) -> AvailabilityConfirmation:
        return AvailabilityConfirmation(
            service_type=self.message.service_type,
            contract_id=self.message.contract_id,
            stamp=self.message.stamp,
            confirmation=messages.Confirmation.REJECTED if self.file_finding else messages.Confirmation.ACCEPTED,
            reason=self.file_finding.code if self.file_finding else None,
            windows=tuple(
                ConfirmedWindow(
                    start=window.case.declared.start,
                    end=window.case.declared.end,
                    validation=messages.Validation.INVALID if window.findings else messages.Validation.VALID,
                    reason=window.reason or None,
                )
                for window in self.windows
            ),
        )

    @property
    def why(self) -> str:
        """The result in words, for the message log and the reply."""
        if self.file_finding:
            return f"The whole file is rejected: {self.file_finding}."
        valid = self._valid_cases
        total = len(self.windows)
        withdrawn = sum(case.emergency for case in valid)
        emergencies = f", {withdrawn} by emergency redeclaration" if withdrawn else ""
        sentences = [f"{len(valid)} of {total} window{'s' * (total > 1)} accepted{emergencies}."]
        if zeroed := [case.declared.span for case in valid if case.bid.mw == 0]:
            named = ", ".join(map(format_span, zeroed[:_ZEROS_NAMED]))
            more = len(zeroed) - _ZEROS_NAMED
            sentences.append(f"It sets 0 MW for {named}{f', and {more:,} more' if more > 0 else ''}.")
        return " ".join([*sentences, *self._explain_invalid_windows()])

    @property
    def _valid_cases(self) -> list[WindowCase]:
        return [window.case for window in self.windows if not window.findings]

    def _explain_invalid_windows(self) -> Iterator[str]:
        invalid = [window for window in self.windows if window.findings]
        explained: set[Finding] = set()
        for window in invalid[:_WINDOWS_EXPLAINED]:
            reasons = (f"{error.code} (as before)" if error in explained else str(error) for error in window.findings)
            yield f"{format_span(window.case.declared.span)}: {', '.join(reasons)}."
            explained.update(window.findings)
        if len(invalid) > _WINDOWS_EXPLAINED:
            yield f"The confirmation has the codes of {len(invalid) - _WINDOWS_EXPLAINED} more."


def too_many_windows(message: Availability) -> Finding | None:
    """Return the finding for a message that is too large. It gets a SOAP fault, and no window is validated."""
    if len(message.windows) <= MAX_WINDOWS:
        return None
    return Finding(TOO_LARGE, f"it has {len(message.windows):,} windows, and one message may have {MAX_WINDOWS:,}")


def validate_availability(
    message: Availability, *, contract: Contract, calendar: Calendar, declared: Container[datetime], now: datetime
) -> AvailabilityResult:
    """Validate every window of a message.

    `declared` holds the start of each window for which the contract has had a declaration accepted.
    """
    if why := clock_skew_error(message.stamp, now):
        return AvailabilityResult(message, file_finding=Finding(SKEWED_FILE, why))
    times_given = Counter(given.span for given in message.windows)
    results = []
    by_day = defaultdict(list)
    for given in message.windows:
        case = WindowCase(
            declared=given,
            window=calendar.matching(given.span),
            times_given=times_given[given.span],
            contract=contract,
            calendar=calendar,
            now=now,
        )
        results.append(WindowResult(case, list(window_rule.findings(case))))
        by_day[OperationalDay.containing(given.start)].append(results[-1])
    for day, day_results in by_day.items():
        _validate_day(day, day_results, calendar, declared, now)
    return AvailabilityResult(message, windows=results)


def _validate_day(
    day: OperationalDay, results: list[WindowResult], calendar: Calendar, declared: Container[datetime], now: datetime
) -> None:
    """Add the findings of the rules for a whole day to the results of that day's windows."""
    optional = [result for result in results if result.case.optional]
    windows = [window for window in calendar.windows(day) if window.optional]
    case = DayCase(
        day=day,
        windows=windows,
        given=[result.case for result in optional],
        valid=[result.case for result in optional if not result.findings],
        declared_before=any(window.start in declared for window in windows),
        now=now,
    )
    for finding, affected in ((incomplete_emergency(case), optional), (uneven_day(case), results)):
        if finding:
            for result in affected:
                result.findings.append(finding)
