"""Where everything goes on the plot of margins. As on a unit's, across is in hundredths and down is in pixels."""

from collections.abc import Iterable, Mapping, Sequence
from datetime import datetime

from asdp.bm.margin.rules.adequacy import Assessment
from asdp.bm.rules import gates
from asdp.bm.rules.data import Segment
from asdp.console.bm.chart import Line, path_of
from asdp.console.curve import round_step
from asdp.time.span import HOUR, MINUTE, Span, floor_to

_HEADROOM = 0.1


class MarginChart:
    height = 280

    def __init__(self, periods: Sequence[Assessment], stor: Mapping[datetime, int], now: datetime) -> None:
        self.periods, shown = periods, [each.indicated for each in periods]
        self.span = Span(shown[0].start, shown[-1].span.end)
        self.now, self.gate = floor_to(MINUTE, now), gates.window_end(now)

        def line(label: str, style: str, values: Iterable[int | None]) -> Line:
            known = ((it.span, mw) for it, mw in zip(shown, values, strict=True) if mw is not None)
            return Line(label, style, [Segment(span.start, mw, span.end, mw) for span, mw in known])

        with_stor = (mw + stor[it.start] if stor and (mw := it.usable_margin) is not None else None for it in shown)
        lines = [
            line("Margin", "pn", (it.usable_margin for it in shown)),
            line("Margin with STOR", "qpn", with_stor),
            line("Margin required", "mel", (it.margin_required for it in periods)),
            line("Imbalance", "imbalance", (it.imbalance for it in shown)),
        ]
        self.lines = [each for each in lines if each.segments]
        levels = [0, *(it.level_from for each in self.lines for it in each.segments)]
        least, most = min(levels), max(*levels, min(levels) + 5)
        self._least, self._most = least - (most - least) * _HEADROOM, most + (most - least) * _HEADROOM
        step = int(round_step(max((self._most - self._least) / 6, 1)))
        self.mw_ticks = range(int(self._least / step) * step, int(self._most) + 1, step)
        self.hours = list(self.span.every(3 * HOUR))

    def x(self, moment: datetime) -> float:
        return round(100 * ((moment - self.span.start) / self.span.length), 3)

    def width(self, span: Span) -> float:
        return round(self.x(span.end) - self.x(span.start), 3)

    def y(self, mw: float) -> float:
        return round(self.height * (self._most - mw) / (self._most - self._least), 1)

    def path(self, segments: Sequence[Segment]) -> str:
        return path_of(segments, self.x, self.y)
