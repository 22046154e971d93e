"""A small plot of one instruction, over what the unit would otherwise do."""

import math
from collections.abc import Sequence
from datetime import datetime

from asdp.bm.acceptances.rules.unit_snapshot import Profile
from asdp.bm.rules import profile
from asdp.bm.rules.data import Segment
from asdp.console.bm.chart import Line, path_of
from asdp.console.curve import round_step
from asdp.time.span import MINUTE, Span, ceil_to, floor_to

_TICK = 15 * MINUTE


class Sketch:
    left, top, width, height = 46, 10, 480, 170

    def __init__(self, span: Span, *, fpn: Profile, earlier: Sequence[Profile], mel: Profile, own: Profile) -> None:
        """`earlier` are the acceptances that count, the latest first."""
        self.span = span = Span(floor_to(_TICK, span.start), ceil_to(_TICK, span.end))
        lines = (
            Line("MEL", "mel", profile.within(mel, span)),
            Line("FPN", "fpn", profile.within(fpn, span)),
            Line("Earlier acceptances", "earlier", profile.prevailing(earlier, span)),
            Line("This instruction", "own", profile.within(own, span)),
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
