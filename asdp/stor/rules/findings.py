"""The result of a broken rule, a register of rules, and the checks that several messages share."""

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
    """A broken rule: its code, and the reason in words."""

    code: str
    """The specification's error code or fault message."""
    why: str

    def __str__(self) -> str:
        return f"{self.code} ({self.why})"


class Rulebook(Generic[Case]):
    """A list of rules, in the order in which they are defined. Call it with a code to get a decorator that adds one.

    A rule returns why it is broken, or None.
    """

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
    """Return each code once, in ascending order of number."""
    return sorted({finding.code for finding in findings}, key=lambda code: (len(code), code))


def clock_skew_error(stamp: datetime, now: datetime) -> str | None:
    """Return why a message's stamp is too far from the receiver's clock, or None. Section 3.1 allows a minute."""
    gap = abs(stamp - now)
    if gap <= PARAMETERS.max_skew:
        return None
    subject = f"the stamp, {format_time(stamp, seen_from=now)},"
    clock = f"{'ahead of' if stamp > now else 'behind'} the receiver's {format_time(now, seen_from=now)}"
    if abs(gap - HOUR) <= PARAMETERS.max_skew:
        cause = SUMMER_TIME_HINT if stamp > now else "UTC marked +01:00 is the usual cause"
        return f"{subject} is exactly an hour out, {clock}: {cause}"
    if gap > DAY:
        return f"{subject} is {format_duration(gap)} {clock} on {now:%Y-%m-%d}: a sandbox has a clock of its own"
    return f"{subject} is {format_duration(gap)} {clock}; the limit is {format_duration(PARAMETERS.max_skew)}"


def invalid_contract(contract_id: str) -> Finding:
    """Return the finding for a contract that is not the sender's.

    An unknown contract and another provider's get the same words, so that nobody learns which contracts exist.
    """
    if not contract_id.strip():
        return Finding(INVALID_CONTRACT, "ContractID is blank")
    if contract_id != contract_id.strip():
        return Finding(INVALID_CONTRACT, f"ContractID {quoted(contract_id)} has space before or after it")
    return Finding(INVALID_CONTRACT, f"{quoted(contract_id)} is not one of this login's contracts")


def quoted(text: str, *, limit: int = 64) -> str:
    """Return a sender's text in quotes, escaped and shortened to fit in a sentence."""
    return repr(text if len(text) <= limit else text[:limit] + "…")
