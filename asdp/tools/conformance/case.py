"""What a conformance case is: one duty of a provider, how to test it, and its result."""

from collections.abc import Awaitable, Callable, Iterable, Sequence
from dataclasses import dataclass, field
from datetime import timedelta
from enum import IntEnum, StrEnum, auto
from fnmatch import fnmatchcase
from typing import Any

from asdp.core.errors import Invalid
from asdp.stor.rules.messages import Message
from asdp.tools.conformance.calls import CallToProvider, Exchange
from asdp.tools.conformance.dispatching import SentInstruction, UnitPool
from asdp.tools.conformance.mock_platform import ConfirmedDeclaration, MockPlatform


class CaseVerdict(StrEnum):
    PASSED = "passed"
    FAILED = "failed"
    BLOCKED = "blocked"
    NOT_JUDGED = "not judged"


class Failed(Exception):
    """The provider failed a case. The message says what was seen."""


class NotJudged(Exception):
    """A case cannot be judged in this run, through no fault of the provider's. The message says why."""


@dataclass(frozen=True)
class CaseContext:
    """What one case can ask of the provider, and the calls that it gathers as evidence."""

    platform: MockPlatform
    units: UnitPool
    evidence: list[Exchange] = field(default_factory=list)

    @property
    def common_fields(self) -> dict[str, Any]:
        return self.platform.common_fields(self.platform.plan.contracts[0])

    async def declaration(self) -> ConfirmedDeclaration:
        """Return the first contract's latest declaration that had a window accepted."""
        contract_id = self.platform.plan.contracts[0]
        await self.platform.wait_for_offer(contract_id)
        latest_first = reversed(self.platform.declarations[contract_id])
        return next(declaration for declaration in latest_first if declaration.result.accepted)

    async def normal_dispatch(self) -> list[SentInstruction]:
        return await self.units.normal_dispatch(self.evidence)

    async def send_valid(self, message: Message) -> str:
        """Send a valid message, which must get HTTP 200."""
        return self.expect_200(await self.platform.caller.send(message))

    def expect_200(self, call: CallToProvider) -> str:
        self.evidence.append(call)
        if call.status != 200:
            raise Failed(f"It got {call.summary}.")
        return f"It got {call.summary}."


Attempt = Callable[[CaseContext], Awaitable[str]]
"""Runs a case and returns what it saw, or raises `Failed`, `Blocked` or `NotJudged`."""


class Phase(IntEnum):
    """The stages of a run, in order. The cases of one phase run concurrently."""

    DECLARING = auto()
    REFUSING = auto()
    DELIVERING = auto()
    """One dispatch whose readings are followed. It comes first, so that it starts from rest."""
    DISPATCHING = auto()
    NOTIFYING = auto()
    """Valid NACKs and rejections. They come late in a run, because a provider may act on them."""
    AUDITING = auto()


@dataclass(frozen=True)
class ConformanceCase:
    id: str
    section: str
    """The section of the specification, with any item's number in brackets."""
    phase: Phase
    given: str
    expected: str
    attempt: Attempt
    refused_by: str | None = None
    """The service that must refuse a message, if the case passes on a refusal."""

    @property
    def group(self) -> str:
        return self.id.partition(".")[0]

    def matches(self, pattern: str) -> bool:
        names = (self.id, self.group, self.section, self.section.partition(" ")[0])
        return any(fnmatchcase(name.lower(), pattern.lower()) for name in names)


@dataclass(frozen=True)
class CaseResult:
    case: ConformanceCase
    verdict: CaseVerdict
    seen: str
    exchanges: Sequence[Exchange] = ()
    elapsed: timedelta = timedelta(0)


class CaseList(list[ConformanceCase]):
    """A list of cases, which is also a decorator that adds a function to the list as a case."""

    def __call__(self, name: str, section: str, phase: Phase, given: str, expected: str) -> Callable[[Attempt], None]:
        return lambda attempt: self.append(ConformanceCase(name, section, phase, given, expected, attempt))


def select(
    cases: Sequence[ConformanceCase], only: Iterable[str] = (), skip: Iterable[str] = ()
) -> list[ConformanceCase]:
    """Return the cases that --only and --skip choose. A pattern is a case, a group or a section, and may hold *."""
    wanted, unwanted = ([part.strip() for option in given for part in option.split(",")] for given in (only, skip))
    for pattern in wanted + unwanted:
        if not any(case.matches(pattern) for case in cases):
            raise Invalid(f"no case, group or section is called {pattern!r}: --list shows them")
    included = (case for case in cases if any(map(case.matches, wanted or ["*"])))
    chosen = [case for case in included if not any(map(case.matches, unwanted))]
    if not chosen:
        raise Invalid("--skip leaves no case to run")
    return chosen
