"""Judge a whole Availability message, and write its confirmation (sections 3.5 and 3.6)."""

from collections import Counter, defaultdict
from collections.abc import Container, Sequence
from dataclasses import dataclass
from datetime import datetime

from asdp.stor.rules import day_rules
from asdp.stor.rules.calendar import Calendar
from asdp.stor.rules.contract import Contract
from asdp.stor.rules.findings import TOO_LARGE, Finding, codes_of, skew
from asdp.stor.rules.messages import Availability, AvailabilityConfirmation, Confirmation, ConfirmedWindow, Validation
from asdp.stor.rules.offer import Declaration
from asdp.stor.rules.window_rules import WindowCase, window_rule
from asdp.time.days import OperationalDay
from asdp.time.span import Span
from asdp.time.text import brief_span

SKEWED_FILE = "AS_Error9"
CODES = frozenset({SKEWED_FILE, day_rules.INCOMPLETE_EMERGENCY, day_rules.UNEVEN_DAY, *window_rule.codes})
MAX_WINDOWS = 2000
"""More than a year's. Each is judged while the store's one writer waits."""

_WINDOWS_EXPLAINED = 20
_ZEROS_NAMED = 3


@dataclass(frozen=True, slots=True)
class JudgedWindow:
    case: WindowCase
    findings: list[Finding]


@dataclass(frozen=True)
class Judgement:
    message: Availability
    file_finding: Finding | None = None
    windows: Sequence[JudgedWindow] = ()

    @property
    def codes(self) -> list[str]:
        found = (finding for each in self.windows for finding in each.findings)
        return codes_of([self.file_finding] if self.file_finding else found)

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
        return [(it.case.declared.span, ";".join(codes_of(it.findings))) for it in self.windows if it.findings]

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
                    reason=";".join(codes_of(each.findings)) or None,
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
            named, more = ", ".join(map(brief_span, zeroed[:_ZEROS_NAMED])), len(zeroed) - _ZEROS_NAMED
            sentences.append(f"It sets 0 MW for {named}{f', and {more:,} more' if more > 0 else ''}.")
        explained: set[Finding] = set()
        for each in invalid[:_WINDOWS_EXPLAINED]:
            found = (f"{it.code} (as before)" if it in explained else str(it) for it in each.findings)
            sentences.append(f"{brief_span(each.case.declared.span)}: {', '.join(found)}.")
            explained.update(each.findings)
        if len(invalid) > _WINDOWS_EXPLAINED:
            sentences.append(f"The confirmation has the codes of {len(invalid) - _WINDOWS_EXPLAINED} more.")
        return " ".join(sentences)


def too_many_windows(message: Availability) -> Finding | None:
    """It is a fault, so no window is judged."""
    if len(message.windows) <= MAX_WINDOWS:
        return None
    return Finding(TOO_LARGE, f"it has {len(message.windows):,} windows, and one message may have {MAX_WINDOWS:,}")


def judge(
    message: Availability, *, contract: Contract, calendar: Calendar, declared: Container[datetime], now: datetime
) -> Judgement:
    """`declared` holds the start of each window for which this contract has had a declaration accepted."""
    if why := skew(message.stamp, now):
        return Judgement(message, file_finding=Finding(SKEWED_FILE, why))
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
        judged.append(JudgedWindow(case, list(window_rule.findings(case))))
        by_day[OperationalDay.containing(each.start)].append(judged[-1])
    for day, windows in by_day.items():
        _judge_day(day, windows, calendar=calendar, declared=declared, now=now)
    return Judgement(message, windows=judged)


def _judge_day(
    day: OperationalDay, judged: list[JudgedWindow], *, calendar: Calendar, declared: Container[datetime], now: datetime
) -> None:
    optional = [each for each in judged if each.case.optional]
    windows = [window for window in calendar.windows(day) if window.optional]
    case = day_rules.DayCase(
        day=day,
        windows=windows,
        given=[each.case for each in optional],
        valid=[each.case for each in optional if not each.findings],
        declared_before=any(window.start in declared for window in windows),
        now=now,
    )
    for finding, affected in ((day_rules.incomplete_emergency(case), optional), (day_rules.uneven_day(case), judged)):
        if finding:
            for each in affected:
                each.findings.append(finding)
