"""An acceptance as the console shows it: its status, its level and its chart."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from datetime import datetime
from itertools import pairwise
from typing import NamedTuple

from asdp.bm.acceptances.rules.acceptance import ANSWER_TIMEOUT, Acceptance, AcceptanceState
from asdp.bm.acceptances.rules.unit_snapshot import Profile
from asdp.bm.acceptances.service import instructions
from asdp.bm.rules import gates, profile
from asdp.bm.rules.data import Segment
from asdp.console.charts import ChartLine, path_of, round_step
from asdp.core.db.database import Transaction
from asdp.time.span import MINUTE, Span, ceil_to, floor_to


class AcceptanceView(NamedTuple):
    acceptance: Acceptance
    standing: str
    """Its state or `annulled`, with `issued` told apart as waiting, unanswered or never answered."""
    verbs: tuple[str, ...]
    """The answers that can still be recorded."""

    @property
    def awaited(self) -> bool:
        return self.standing in ("waiting", "unanswered")

    @property
    def answer_by(self) -> datetime:
        return self.acceptance.issued + ANSWER_TIMEOUT

    @property
    def furthest(self) -> int:
        """The level that it takes the unit to. One that it holds comes first, as it may then follow the FPN further."""
        levels = [each.level for each in self.acceptance.points]
        held = [level for level, after in pairwise(levels) if level == after != levels[0]]
        return max(held or levels, key=lambda level: abs(level - levels[0]))

    def held_to(self, mel: Sequence[Segment]) -> int | None:
        """The lowest MEL that keeps the unit from the level that it was told to reach, as after a trip."""
        limits = (
            limit
            for pair in self.acceptance.pairs
            for part in profile.clip(mel, Span(pair.start, pair.end))
            for told in profile.clip([pair], Span(part.start, part.end))
            for limit, level in ((part.level_from, told.level_from), (part.level_to, told.level_to))
            if limit < min(level, self.furthest)
        )
        return min(limits, default=None)

    @property
    def address(self) -> str:
        return f"bm/acceptances/{self.acceptance.unit}/{self.acceptance.number}"


def acceptance_view(it: Acceptance, now: datetime) -> AcceptanceView:
    answerable = now < it.answerable_until
    if it.suspended:
        return AcceptanceView(it, "annulled", ())
    if it.state is not AcceptanceState.ISSUED:
        again = answerable and it.state is AcceptanceState.REJECTED_AS_INCONSISTENT
        return AcceptanceView(it, it.state, ("confirm", "reject", "withdraw") if again else ())
    if not answerable:
        return AcceptanceView(it, "never_answered", ())
    verbs = ("confirm", "reject") if it.flags.emergency else ("confirm", "reject", "withdraw")
    return AcceptanceView(it, "waiting" if now < it.issued + ANSWER_TIMEOUT else "unanswered", verbs)


def list_in_progress(tx: Transaction) -> list[AcceptanceView]:
    """Oldest first: those that await an answer, and those that count and have yet to end."""
    answerable = Span(gates.gate_closure(tx.now), gates.window_end(tx.now))
    recent = (acceptance_view(each, tx.now) for each in instructions.list_overlapping(tx, answerable))
    return [it for it in recent if it.awaited or (it.acceptance.counts and tx.now < it.acceptance.span.end)]


def acceptances_as_of(found: Iterable[Acceptance], moment: datetime) -> list[Acceptance]:
    issued = (each for each in found if each.issued <= moment)
    return [replace(it, state=AcceptanceState.ISSUED) if it.answered and it.answered > moment else it for it in issued]


def counting_profiles(found: Iterable[Acceptance]) -> list[Profile]:
    """Of one unit's that count, the latest first."""
    return [each.pairs for each in sorted(found, key=lambda each: -each.number) if each.counts]


_TICK = 15 * MINUTE


class Sketch:
    left, top, width, height = 46, 10, 480, 170

    def __init__(self, span: Span, *, fpn: Profile, earlier: Sequence[Profile], mel: Profile, own: Profile) -> None:
        """`earlier` are the acceptances that count, the latest first."""
        self.span = span = Span(floor_to(_TICK, span.start), ceil_to(_TICK, span.end))
        lines = (
            ChartLine("MEL", "mel", profile.clip(mel, span)),
            ChartLine("FPN", "fpn", profile.clip(fpn, span)),
            ChartLine("Earlier acceptances", "earlier", profile.prevailing(earlier, span)),
            ChartLine("This instruction", "own", profile.clip(own, span)),
        )
        self.lines = [each for each in lines if each.segments]
        levels = [mw for line in self.lines for it in line.segments for mw in (it.level_from, it.level_to)] or [0]
        step = int(round_step(max((max(levels) - min(levels)) / 5, 1)))
        self.mw_ticks = range(math.floor(min(levels) / step - 0.1) * step, max(levels) + step + 1, step)
        self.times = [*span.every(_TICK), span.end]

    def x(self, moment: datetime) -> float:
        return round(self.left + self.width * ((moment - self.span.start) / self.span.length), 1)

    def y(self, mw: int) -> float:
        least, most = self.mw_ticks[0], self.mw_ticks[-1]
        return round(self.top + self.height * (most - mw) / (most - least), 1)

    def path(self, segments: Sequence[Segment]) -> str:
        return path_of(segments, self.x, self.y)
