"""An acceptance as the console shows it: its status, its level and its chart."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from datetime import datetime
from itertools import pairwise
from typing import NamedTuple

from asdp.bm.acceptances.for_agents import visible_to
from asdp.bm.acceptances.rules.acceptance import ANSWER_TIMEOUT, Acceptance, AcceptanceState
from asdp.bm.acceptances.rules.unit_snapshot import Profile
from asdp.bm.acceptances.service import instructions
from asdp.bm.rules import gates, profile
from asdp.bm.rules.data import Segment
from asdp.console.charts import Chart, profile_lines
from asdp.core.db.database import Transaction
from asdp.time.span import MINUTE, Span, ceil_to, floor_to

_CHART_STEP = 15 * MINUTE
_ALL_ANSWERS = ("confirm", "reject", "withdraw")


class ShownAcceptance(NamedTuple):
    acceptance: Acceptance
    status: str
    """Its state or `annulled`, with `issued` split into waiting, unanswered and never answered."""
    verbs: tuple[str, ...]
    """The answers that can still be recorded."""

    @property
    def awaits_answer(self) -> bool:
        return self.status in ("waiting", "unanswered")

    @property
    def answer_by(self) -> datetime:
        return self.acceptance.issued + ANSWER_TIMEOUT

    @property
    def target_level(self) -> int:
        """The level that it takes the unit to. A level that is held wins, as the unit may then follow its FPN."""
        levels = [point.level for point in self.acceptance.points]
        held = [level for level, after in pairwise(levels) if level == after != levels[0]]
        return max(held or levels, key=lambda level: abs(level - levels[0]))

    def limiting_mel(self, mel: Sequence[Segment]) -> int | None:
        """Return the lowest MEL that keeps the unit from the level that it was told to reach, as after a trip."""
        if not mel or min(min(line.level_from, line.level_to) for line in mel) >= (target := self.target_level):
            return None
        limits = (
            limit
            for pair in self.acceptance.pairs
            for part in profile.clip(mel, Span(pair.start, pair.end))
            for instructed in profile.clip([pair], Span(part.start, part.end))
            for limit, level in ((part.level_from, instructed.level_from), (part.level_to, instructed.level_to))
            if limit < min(level, target)
        )
        return min(limits, default=None)

    @property
    def address(self) -> str:
        return f"bm/acceptances/{self.acceptance.unit}/{self.acceptance.number}"


def acceptance_view(acceptance: Acceptance, now: datetime) -> ShownAcceptance:
    answerable = now < acceptance.answerable_until
    if acceptance.suspended:
        return ShownAcceptance(acceptance, "annulled", ())
    if acceptance.state is not AcceptanceState.ISSUED:
        can_answer_again = answerable and acceptance.state is AcceptanceState.REJECTED_AS_INCONSISTENT
        return ShownAcceptance(acceptance, acceptance.state, _ALL_ANSWERS if can_answer_again else ())
    if not answerable:
        return ShownAcceptance(acceptance, "never_answered", ())
    status = "waiting" if now < acceptance.issued + ANSWER_TIMEOUT else "unanswered"
    return ShownAcceptance(acceptance, status, ("confirm", "reject") if acceptance.flags.emergency else _ALL_ANSWERS)


def list_in_progress(tx: Transaction, agent: str | None = None) -> list[ShownAcceptance]:
    """Return the acceptances that await an answer, or that count and have yet to end, oldest first."""
    window = Span(gates.gate_closure(tx.now), gates.window_end(tx.now))
    views = (
        acceptance_view(acceptance, tx.now)
        for acceptance in visible_to(agent, instructions.list_recent(tx))
        if acceptance.span.overlaps(window)
    )
    return [
        view for view in views if view.awaits_answer or (view.acceptance.counts and tx.now < view.acceptance.span.end)
    ]


def acceptances_as_of(acceptances: Iterable[Acceptance], moment: datetime) -> list[Acceptance]:
    """Return those that had been issued by a moment, without any answer that came later."""
    return [
        replace(acceptance, state=AcceptanceState.ISSUED)
        if acceptance.answered and acceptance.answered > moment
        else acceptance
        for acceptance in acceptances
        if acceptance.issued <= moment
    ]


def counting_profiles(acceptances: Iterable[Acceptance]) -> list[Profile]:
    """Return the profiles of those of one unit's acceptances that count, the latest first."""
    latest_first = sorted(acceptances, key=lambda acceptance: -acceptance.number)
    return [acceptance.pairs for acceptance in latest_first if acceptance.counts]


def instruction_chart(
    span: Span, *, instructed: Profile, earlier: Sequence[Profile], fpn: Profile, mel: Profile
) -> Chart:
    """Return a chart of one instruction, over what the unit would otherwise do. `earlier` has the latest first."""
    span = Span(floor_to(_CHART_STEP, span.start), ceil_to(_CHART_STEP, span.end))
    profiles = (
        ("This instruction", "level", profile.clip(instructed, span)),
        ("Earlier acceptances", "earlier", profile.prevailing(earlier, span)),
        ("FPN", "fpn", profile.clip(fpn, span)),
        ("MEL", "mel", profile.clip(mel, span)),
    )
    return Chart(
        description="The instruction in MW, over the FPN and earlier acceptances. Its points are listed too.",
        start=span.start,
        end=span.end,
        height=160,
        lines=profile_lines(profiles),
        from_zero=False,
    )
