"""Run the cases against a provider."""

import asyncio
import socket
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta

from asdp.core.clock import real_now
from asdp.core.soap import client
from asdp.core.web import server
from asdp.stor.rules.parameters import PARAMETERS
from asdp.time.span import SECOND
from asdp.time.text import format_duration
from asdp.tools.conformance import plan as conformance_plan
from asdp.tools.conformance.calls import ProviderCaller
from asdp.tools.conformance.case import CaseContext, CaseResult, ConformanceCase, Phase
from asdp.tools.conformance.dispatching import Blocked, CaseVerdict, Failed, UnitPool
from asdp.tools.conformance.mock_platform import MockPlatform
from asdp.tools.conformance.plan import CALLBACKS, RunPlan, without_query

AT_ONCE = 6
"""Calls that a provider is asked to answer together, but for instructions, of which each contract has one."""

_FOR_THE_OTHER_ENDPOINTS = 5 * SECOND
_CALLING = (Phase.REFUSING, Phase.DISPATCHING, Phase.NOTIFYING)
_WRONG_LOGIN = "Your software refuses the login given by --callback-username and ASDP_CALLBACK_PASSWORD."
_ANNOUNCEMENTS = {
    Phase.REFUSING: "Sending messages that must be refused.",
    Phase.DISPATCHING: "Dispatching and ceasing.",
    Phase.NOTIFYING: "Sending NACKs and rejections, which are not true.",
    Phase.AUDITING: "Looking over everything that you sent.",
}


@dataclass
class ConformanceRun:
    """Its results are whole however it ends: a case that was not reached is blocked."""

    plan: RunPlan
    cases: Sequence[ConformanceCase]
    tell: Callable[[str], None]
    now: Callable[[], datetime] = real_now
    warnings: list[str] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)
    """Seen along the way, and often the cause of many failures."""
    elapsed: timedelta = timedelta(0)

    def __post_init__(self) -> None:
        self.began, self._results = self.now(), dict[str, CaseResult]()
        self._not_reached = "The run was stopped first."

    @property
    def results(self) -> list[CaseResult]:
        return [self._results.get(it.id) or CaseResult(it, CaseVerdict.BLOCKED, self._not_reached) for it in self.cases]

    @property
    def counts(self) -> Counter[CaseVerdict]:
        return Counter(each.verdict for each in self.results)

    @property
    def passed(self) -> bool:
        return set(self.counts) == {CaseVerdict.PASSED}

    @property
    def summary(self) -> str:
        counts = ", ".join(f"{self.counts[each]} {each}" for each in CaseVerdict if self.counts[each])
        return f"{counts}, in {format_duration(self.elapsed - self.elapsed % SECOND)}"

    @property
    def differences(self) -> list[str]:
        """How this platform differs from a real one."""
        plan, assumed = self.plan, any(each.assumed for each in conformance_plan.windows_to_declare(self.began))
        caveat = ", which are assumed: it was published for another year" if assumed else ""
        return [
            f"The gates are shortened: they close when a window ends, not {format_duration(PARAMETERS.gate_lead)} or more before "
            f"it starts. Every window is firm, with the built-in calendar's times{caveat}.",
            f"Each contract is in term, for up to {conformance_plan.PREQUALIFIED_MW:,} MW, with an MNZT of "
            f"{format_duration(plan.mnzt)} (--mnzt) and {format_duration(plan.recovery)} from a STOP to the next START (--recovery).",
            "An ERROR does not lock a unit.",
        ]

    async def execute(self, listener: socket.socket) -> None:
        async with client.new_session(keep_alive=False) as session:
            bench = MockPlatform(self.plan, ProviderCaller(self.plan, session, self.now), self.now, self.tell)
            units = UnitPool(bench)
            async with server.serving(bench, listener):
                try:
                    if await self._provider_is_up(bench):
                        for phase in Phase:
                            await self._side_by_side(phase, bench, units)
                finally:
                    await bench.close()
                    self._close(bench, units)

    async def _provider_is_up(self, bench: MockPlatform) -> bool:
        deadline, waiting = self.began + self.plan.start_timeout, list(CALLBACKS)
        while waiting := [name for name in waiting if not await bench.caller.listening(name)]:
            some = len(waiting) < len(CALLBACKS)
            deadline = min(deadline, self.now() + _FOR_THE_OTHER_ENDPOINTS) if some else deadline
            url = without_query(self.plan.endpoints[waiting[0]])
            if self.now() >= deadline:
                self._not_reached = self._not_reached if some else f"Nothing listened at {url}."
                return some
            bench.tell(f"Waiting for your software to listen at {url}.")
            await asyncio.sleep(0.5)
        return True

    async def _side_by_side(self, phase: Phase, bench: MockPlatform, units: UnitPool) -> None:
        cases = [each for each in self.cases if each.phase is phase]
        if cases and phase in _ANNOUNCEMENTS and not (phase in _CALLING and bench.caller.refuses_our_login):
            self.tell(_ANNOUNCEMENTS[phase])
        todo = iter(cases)

        async def work() -> None:
            for case in todo:
                self._results[case.id] = await self._try(case, CaseContext(bench, units))

        async with asyncio.TaskGroup() as group:
            for _ in range(len(cases) if phase is Phase.DISPATCHING else AT_ONCE):
                group.create_task(work())

    async def _try(self, case: ConformanceCase, trial: CaseContext) -> CaseResult:
        began = self.now()
        try:
            if case.phase in _CALLING and trial.bench.caller.refuses_our_login:
                raise Blocked(_WRONG_LOGIN)
            verdict, seen = CaseVerdict.PASSED, await case.attempt(trial)
        except Failed as failure:
            verdict, seen = CaseVerdict.FAILED, str(failure)
        except Blocked as obstacle:
            verdict, seen = CaseVerdict.BLOCKED, str(obstacle)
        exchanges = sorted(dict.fromkeys(trial.evidence), key=lambda each: each.at)
        return CaseResult(case, verdict, seen, exchanges, self.now() - began)

    def _close(self, bench: MockPlatform, units: UnitPool) -> None:
        self.elapsed = self.now() - self.began
        self.warnings, self.problems = units.warnings, list(bench.problems.values())
        if bench.caller.refuses_our_login:
            self.problems.append(_WRONG_LOGIN)
        cut_short = len(self._results) < len(self.cases)
        for key, result in self._results.items():
            if result.verdict is CaseVerdict.PASSED and (service := result.case.refused_by):
                if bench.caller.refuses_everything(service):
                    seen = f"A valid {service} is refused too, so refusing a wrong one proves nothing."
                elif cut_short and not bench.caller.has_taken(service):
                    seen = f"The run was stopped before it sent a valid {service} to compare."
                else:
                    continue
                self._results[key] = replace(result, verdict=CaseVerdict.BLOCKED, seen=seen)
