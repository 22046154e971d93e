"""What a rule finds wrong, and the book that rules are written into."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from datetime import datetime
from typing import Generic, TypeVar

from asdp.stor.rules.parameters import PARAMETERS
from asdp.time.span import DAY, HOUR
from asdp.time.text import format_duration, format_time

Case = TypeVar("Case")
Rule = Callable[[Case], str | None]

INVALID_CONTRACT = "Invalid ContractID"
INVALID_STAMP = "Invalid DateTimeStamp"
INVALID_ERROR_CODE = "Invalid ErrorCode"
TOO_LARGE = "Request too large"
SUMMER_TIME_HINT = "British Summer Time marked Z is the usual cause"


@dataclass(frozen=True, slots=True)
class Finding:
    code: str
    """The specification's error code or fault message."""
    why: str

    def __str__(self) -> str:
        return f"{self.code} ({self.why})"


class Rulebook(Generic[Case]):
    """Rules in the order in which they are written. A rule returns why it is broken, or None."""

    def __init__(self) -> None:
        self._rules: list[tuple[str, Rule[Case]]] = []

    def __call__(self, code: str) -> Callable[[Rule[Case]], Rule[Case]]:
        def add(rule: Rule[Case]) -> Rule[Case]:
            self._rules.append((code, rule))
            return rule

        return add

    @property
    def codes(self) -> list[str]:
        return list(dict.fromkeys(code for code, _ in self._rules))

    def findings(self, case: Case) -> Iterator[Finding]:
        return (Finding(code, why) for code, rule in self._rules if (why := rule(case)))

    def first(self, case: Case) -> Finding | None:
        for code, rule in self._rules:
            if why := rule(case):
                return Finding(code, why)
        return None


def sorted_codes(findings: Iterable[Finding]) -> list[str]:
    """Each code once, in ascending number."""
    return sorted({finding.code for finding in findings}, key=lambda code: (len(code), code))


def clock_skew_error(stamp: datetime, now: datetime) -> str | None:
    """Section 3.1: the two clocks may differ by a minute."""
    gap = abs(stamp - now)
    if gap <= PARAMETERS.max_skew:
        return None
    side = "ahead of" if stamp > now else "behind"
    stamped, clock = format_time(stamp, seen_from=now), format_time(now, seen_from=now)
    if abs(gap - HOUR) <= PARAMETERS.max_skew:
        cause = SUMMER_TIME_HINT if stamp > now else "UTC marked +01:00 is the usual cause"
        return f"the stamp, {stamped}, is exactly an hour out, {side} the receiver's {clock}: {cause}"
    if gap > DAY:
        hint = "a sandbox has a clock of its own"
        return (
            f"the stamp, {stamped}, is {format_duration(gap)} {side} the receiver's {clock} on {now:%Y-%m-%d}: {hint}"
        )
    return (
        f"the stamp, {stamped}, is {format_duration(gap)} {side} the receiver's {clock}; "
        f"the limit is {format_duration(PARAMETERS.max_skew)}"
    )


def invalid_contract(contract_id: str) -> Finding:
    """Unknown and someone else's read alike, so that nobody learns which contracts exist."""
    if not contract_id.strip():
        return Finding(INVALID_CONTRACT, "ContractID is blank")
    if contract_id != contract_id.strip():
        return Finding(INVALID_CONTRACT, f"ContractID {quoted(contract_id)} has space before or after it")
    return Finding(INVALID_CONTRACT, f"{quoted(contract_id)} is not one of this login's contracts")


def quoted(text: str, *, limit: int = 64) -> str:
    """A sender's own text, made safe and short enough for a sentence."""
    return repr(text if len(text) <= limit else text[:limit] + "…")
