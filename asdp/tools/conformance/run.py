"""Run the cases against a provider."""

import asyncio
import socket
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from functools import partial

from asdp.core.clock import real_now
from asdp.core.soap import client
from asdp.core.web import server
from asdp.stor.rules.parameters import PARAMETERS
from asdp.time.span import SECOND
from asdp.time.text import format_duration
from asdp.tools.conformance.calls import ProviderCaller
from asdp.tools.conformance.case import CaseContext, CaseResult, CaseVerdict, ConformanceCase, Failed, NotJudged, Phase
from asdp.tools.conformance.cases import CASES
from asdp.tools.conformance.dispatching import UnitPool
from asdp.tools.conformance.mock_platform import Blocked, MockPlatform
from asdp.tools.conformance.plan import CALLBACKS, PREQUALIFIED_MW, RunPlan, windows_to_declare, without_query

_CONCURRENT_CALLS = 6
"""How many calls a provider gets at once. For instructions it is one for each contract."""

_CASES_NAMED = 3
"""Up to this many of a group's cases are named in the summary. Any more are counted."""
_OTHER_ENDPOINTS_WAIT = 5 * SECOND
_CALLING_PHASES = (Phase.REFUSING, Phase.DELIVERING, Phase.DISPATCHING, Phase.NOTIFYING)
_WRONG_LOGIN = "Your software refuses the login given by --callback-username and ASDP_CALLBACK_PASSWORD."
_ANNOUNCEMENTS = {
    Phase.REFUSING: "Sending messages that must be refused.",
    Phase.DELIVERING: "Dispatching, and following the readings up, through a whole minute at power, and down.",
    Phase.DISPATCHING: "Dispatching and ceasing.",
    Phase.NOTIFYING: "Sending NACKs and rejections, which are not true.",
    Phase.AUDITING: "Looking over everything that you sent.",
}


@dataclass
class ConformanceRun:
    """One run of the cases. However it ends, every case has a result: one that was not reached is blocked."""

    plan: RunPlan
    cases: Sequence[ConformanceCase]
    on_progress: Callable[[str], None]
    now: Callable[[], datetime] = real_now
    warnings: list[str] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)
    """Problems seen outside any one case. They often explain many failures."""
    elapsed: timedelta = timedelta(0)
    nobody_at: str | None = None
    """The URL at which the run waited in vain, if nothing listened at all."""

    def __post_init__(self) -> None:
        self.began = self.now()
        self._results: dict[str, CaseResult] = {}

    @property
    def results(self) -> list[CaseResult]:
        """The results of the cases that were selected."""
        not_reached = partial(CaseResult, verdict=CaseVerdict.BLOCKED, seen="The run was stopped first.")
        return [self._results.get(case.id) or not_reached(case) for case in self.cases]

    @property
    def all_results(self) -> list[CaseResult]:
        """A result for every case that there is."""
        selected = {result.case.id: result for result in self.results}
        left_out = partial(CaseResult, verdict=CaseVerdict.NOT_JUDGED, seen="Left out by --only or --skip.")
        return [selected.get(case.id) or left_out(case) for case in CASES]

    @property
    def counts(self) -> Counter[CaseVerdict]:
        return Counter(result.verdict for result in self.all_results)

    @property
    def passed(self) -> bool:
        """True if some case passed, and none failed or was blocked."""
        return set(self.counts) - {CaseVerdict.NOT_JUDGED} == {CaseVerdict.PASSED}

    @property
    def passed_in_full(self) -> bool:
        return set(self.counts) == {CaseVerdict.PASSED}

    @property
    def headline(self) -> str:
        """The summary's first sentence."""
        if self.nobody_at:
            return f"Not passed: nothing listened at {self.nobody_at}, so no case was judged."
        outcome = "Passed in full" if self.passed_in_full else "Passed in part" if self.passed else "Not passed"
        counts = self.counts
        totals = ", ".join(f"{counts[verdict]} {verdict}" for verdict in CaseVerdict if counts[verdict])
        return f"{outcome}: {totals}, in {format_duration(self.elapsed - self.elapsed % SECOND)}."

    @property
    def omissions(self) -> str:
        """The rest of the summary: each case that was neither passed nor failed, and why."""
        by_reason = defaultdict(list)
        for result in () if self.nobody_at else self.all_results:
            if result.verdict in (CaseVerdict.BLOCKED, CaseVerdict.NOT_JUDGED):
                by_reason[result.verdict, result.seen].append(result.case)
        return " ".join(
            f"{verdict.capitalize()}: {_name_cases(cases)} ({why.removesuffix('.')})."
            for (verdict, why), cases in by_reason.items()
        )

    @property
    def summary(self) -> str:
        """The one line that every report has."""
        return f"{self.headline} {self.omissions}".rstrip()

    @property
    def differences(self) -> list[str]:
        """Sentences that say how the run's platform differs from a real one."""
        assumed = any(window.assumed for window in windows_to_declare(self.began))
        caveat = ", which are assumed: it was published for another year" if assumed else ""
        plan = self.plan
        times = (PARAMETERS.gate_lead, plan.response_time, plan.cease_time, plan.mnzt, plan.recovery)
        lead, response, cease, mnzt, recovery = map(format_duration, times)
        direction = "ahead" if plan.clock_offset > timedelta(0) else "behind"
        moved = [f"The clock is {format_duration(plan.clock_offset)} {direction} (--clock-offset)."]
        return [
            f"The gates are shortened: they close when a window ends, not {lead} or more before it starts. "
            f"Every window is firm, with the built-in calendar's times{caveat}.",
            f"Each contract is in term, for up to {PREQUALIFIED_MW:,} MW, with a response time of {response} "
            f"(--response-time), a cease time of {cease} (--cease-time), an MNZT of {mnzt} (--mnzt) and "
            f"{recovery} from a STOP to the next START (--recovery).",
            "An ERROR does not lock a unit.",
            *(moved if plan.clock_offset else ()),
        ]

    async def execute(self, listener: socket.socket) -> None:
        async with client.new_session(keep_alive=False) as session:
            platform = MockPlatform(self.plan, ProviderCaller(self.plan, session, self.now), self.now, self.on_progress)
            units = UnitPool(platform)
            async with server.serving(platform, listener):
                try:
                    if await self._wait_for_provider(platform):
                        for phase in Phase:
                            await self._run_phase(phase, platform, units)
                finally:
                    await platform.close()
                    self._finish(platform, units)

    async def _wait_for_provider(self, platform: MockPlatform) -> bool:
        """Wait for the provider's endpoints to listen, and return whether any does."""
        deadline = self.began + self.plan.start_timeout
        waiting = list(CALLBACKS)
        while waiting := [name for name in waiting if not await platform.caller.is_listening(name)]:
            some_listen = len(waiting) < len(CALLBACKS)
            if some_listen:
                deadline = min(deadline, self.now() + _OTHER_ENDPOINTS_WAIT)
            url = without_query(self.plan.endpoints[waiting[0]])
            if self.now() >= deadline:
                self.nobody_at = None if some_listen else url
                return some_listen
            platform.announce(f"Waiting for your software to listen at {url}.")
            await asyncio.sleep(0.5)
        return True

    async def _run_phase(self, phase: Phase, platform: MockPlatform, units: UnitPool) -> None:
        cases = [case for case in self.cases if case.phase is phase]
        if cases and phase in _ANNOUNCEMENTS and not (phase in _CALLING_PHASES and platform.caller.refuses_our_login):
            self.on_progress(_ANNOUNCEMENTS[phase])
        pending = iter(cases)

        async def work() -> None:
            for case in pending:
                self._results[case.id] = await self._run_case(case, CaseContext(platform, units))

        async with asyncio.TaskGroup() as group:
            for _ in range(len(cases) if phase is Phase.DISPATCHING else _CONCURRENT_CALLS):
                group.create_task(work())

    async def _run_case(self, case: ConformanceCase, context: CaseContext) -> CaseResult:
        began = self.now()
        try:
            if case.phase in _CALLING_PHASES and context.platform.caller.refuses_our_login:
                raise Blocked(_WRONG_LOGIN)
            verdict, seen = CaseVerdict.PASSED, await case.attempt(context)
        except Failed as failure:
            verdict, seen = CaseVerdict.FAILED, str(failure)
        except Blocked as blocked:
            verdict, seen = CaseVerdict.BLOCKED, str(blocked)
        except NotJudged as reason:
            verdict, seen = CaseVerdict.NOT_JUDGED, str(reason)
        exchanges = sorted(dict.fromkeys(context.evidence), key=lambda call: call.at)
        return CaseResult(case, verdict, seen, exchanges, self.now() - began)

    def _finish(self, platform: MockPlatform, units: UnitPool) -> None:
        """Gather the run's warnings, and block each passed refusal that no accepted valid message backs up."""
        self.elapsed = self.now() - self.began
        self.warnings = units.warnings
        self.problems = list(platform.problems.values())
        if platform.caller.refuses_our_login:
            self.problems.append(_WRONG_LOGIN)
        cut_short = len(self._results) < len(self.cases)
        for case_id, result in self._results.items():
            if result.verdict is CaseVerdict.PASSED and (service := result.case.refused_by):
                if platform.caller.refuses_everything(service):
                    seen = f"A valid {service} is refused too, so refusing a wrong one proves nothing."
                elif cut_short and not platform.caller.has_accepted(service):
                    seen = f"The run was stopped before it sent a valid {service} to compare."
                else:
                    continue
                self._results[case_id] = replace(result, verdict=CaseVerdict.BLOCKED, seen=seen)


def _name_cases(cases: Sequence[ConformanceCase]) -> str:
    """Name some cases briefly: a whole group by its name, and a large part of one by a count."""
    sizes = Counter(case.group for case in CASES)
    names = []
    for group, count in Counter(case.group for case in cases).items():
        if count == sizes[group]:
            names.append(group)
        elif count > _CASES_NAMED:
            names.append(f"{count} of {group}")
        else:
            names += [case.id for case in cases if case.group == group]
    return ", ".join(names)
