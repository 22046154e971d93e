"""A case: one duty of a provider, and how to try it."""

from collections.abc import Awaitable, Callable, Iterable, Sequence
from dataclasses import dataclass
from datetime import timedelta
from enum import IntEnum, auto
from fnmatch import fnmatchcase

from asdp.core.errors import Invalid
from asdp.tools.conformance.exchanges import Exchange
from asdp.tools.conformance.trial import Trial
from asdp.tools.conformance.verdicts import Verdict

Attempt = Callable[[Trial], Awaitable[str]]
"""It says what it saw, or raises `Failed` or `Blocked`."""


class Phase(IntEnum):
    """The cases of one phase run side by side."""

    DECLARING = auto()
    REFUSING = auto()
    DISPATCHING = auto()
    NOTIFYING = auto()
    """Valid news of trouble, which comes late because a provider may act on it."""
    AUDITING = auto()


@dataclass(frozen=True, kw_only=True)
class Case:
    id: str
    section: str
    """With the item's number in brackets, where it has one."""
    given: str
    expected: str
    phase: Phase
    attempt: Attempt
    refused_by: str | None = None
    """The service, where a refusal is what passes."""

    def matches(self, pattern: str) -> bool:
        names = (self.id, self.id.partition(".")[0], self.section, self.section.partition(" ")[0])
        return any(fnmatchcase(name.lower(), pattern.lower()) for name in names)


@dataclass(frozen=True)
class Result:
    case: Case
    verdict: Verdict
    seen: str
    exchanges: Sequence[Exchange] = ()
    took: timedelta = timedelta(0)


class Cases(list[Case]):
    def __call__(
        self, name: str, section: str, phase: Phase, *, given: str, expected: str
    ) -> Callable[[Attempt], Attempt]:
        def add(attempt: Attempt) -> Attempt:
            self.append(Case(id=name, section=section, given=given, expected=expected, phase=phase, attempt=attempt))
            return attempt

        return add


def select(cases: Sequence[Case], only: Iterable[str] = (), skip: Iterable[str] = ()) -> list[Case]:
    """A pattern is a case, a group or a section, and may have * in it."""
    wanted, unwanted = ([it.strip() for each in given for it in each.split(",")] for given in (only, skip))
    for pattern in wanted + unwanted:
        if not any(case.matches(pattern) for case in cases):
            raise Invalid(f"no case, group or section is called {pattern!r}: --list shows them")
    chosen = [it for it in cases if any(map(it.matches, wanted or ["*"])) and not any(map(it.matches, unwanted))]
    if not chosen:
        raise Invalid("--skip leaves no case to run")
    return chosen
