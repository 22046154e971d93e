"""A case: one duty of a provider, and how to try it."""

from collections.abc import Awaitable, Callable, Iterable, Sequence
from dataclasses import dataclass, field
from datetime import timedelta
from enum import IntEnum, auto
from fnmatch import fnmatchcase
from typing import Any

from asdp.core.errors import Invalid
from asdp.stor.rules.messages import Message
from asdp.tools.conformance.calls import CallToProvider, Exchange
from asdp.tools.conformance.dispatching import CaseVerdict, Failed, UnitPool, declared_now, head
from asdp.tools.conformance.mock_platform import ConfirmedDeclaration, MockPlatform


@dataclass(frozen=True)
class CaseContext:
    bench: MockPlatform
    units: UnitPool
    evidence: list[Exchange] = field(default_factory=list)

    @property
    def head(self) -> dict[str, Any]:
        return head(self.bench, self.bench.plan.contracts[0])

    async def declaration(self) -> ConfirmedDeclaration:
        """The first contract's latest that had a window accepted."""
        await declared_now(self.bench, contract_id := self.bench.plan.contracts[0])
        return next(each for each in reversed(self.bench.declared[contract_id]) if each.judgement.accepted)

    async def taken(self, message: Message) -> str:
        return self.expect_200(await self.bench.caller.send(message))

    def expect_200(self, said: CallToProvider) -> str:
        self.evidence.append(said)
        if said.status != 200:
            raise Failed(f"It got {said.summary}.")
        return f"It got {said.summary}."


Attempt = Callable[[CaseContext], Awaitable[str]]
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
class ConformanceCase:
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
class CaseResult:
    case: ConformanceCase
    verdict: CaseVerdict
    seen: str
    exchanges: Sequence[Exchange] = ()
    elapsed: timedelta = timedelta(0)


class CaseList(list[ConformanceCase]):
    def __call__(
        self, name: str, section: str, phase: Phase, *, given: str, expected: str
    ) -> Callable[[Attempt], Attempt]:
        def add(attempt: Attempt) -> Attempt:
            self.append(
                ConformanceCase(id=name, section=section, given=given, expected=expected, phase=phase, attempt=attempt)
            )
            return attempt

        return add


def select(
    cases: Sequence[ConformanceCase], only: Iterable[str] = (), skip: Iterable[str] = ()
) -> list[ConformanceCase]:
    """A pattern is a case, a group or a section, and may have * in it."""
    wanted, unwanted = ([it.strip() for each in given for it in each.split(",")] for given in (only, skip))
    for pattern in wanted + unwanted:
        if not any(case.matches(pattern) for case in cases):
            raise Invalid(f"no case, group or section is called {pattern!r}: --list shows them")
    chosen = [it for it in cases if any(map(it.matches, wanted or ["*"])) and not any(map(it.matches, unwanted))]
    if not chosen:
        raise Invalid("--skip leaves no case to run")
    return chosen
