"""Where everything goes on a unit's plot. Across is in hundredths of its width, and down is in pixels."""

from collections.abc import Callable, Iterator, Sequence
from datetime import datetime
from itertools import groupby
from typing import NamedTuple

from asdp.bm.rules import gates, profile
from asdp.bm.rules.data import Level, Pair, PairSet, Segment
from asdp.console.bm import bands
from asdp.console.bm.unit_day import UnitDay, source_of, with_gaps
from asdp.console.curve import round_step
from asdp.time.days import SETTLEMENT_PERIOD
from asdp.time.span import HOUR, MINUTE, Span, floor_to

_LABEL_HEIGHT = 13
_LABEL_WIDTH = 4
_MARK_WIDTH = 7
_HEADROOM = 0.12


class Line(NamedTuple):
    label: str
    style: str
    """Its class in balancing.css."""
    segments: Sequence[Segment]


class Period(NamedTuple):
    """What pointing at a half hour tells."""

    span: Span
    levels: list[tuple[str, int, int]]
    pairs: Sequence[Pair]


def path_of(segments: Sequence[Segment], x: Callable[[datetime], float], y: Callable[[int], float]) -> str:
    """The pen is lifted at a gap."""
    steps, reached = [], None
    for it in segments:
        start, end = f"{x(it.start)} {y(it.level_from)}", f"{x(it.end)} {y(it.level_to)}"
        steps.append(f"{'L' if it.start == reached else 'M'}{start}L{end}")
        reached = it.end
    return "".join(steps)


class Chart:
    height = 360

    def __init__(self, day: UnitDay, *more: Line) -> None:
        """`more` are drawn over the unit's own data, and join the scale and the key."""
        self.day, self.span = day, day.span
        own = [Line(kind, kind.lower(), segments) for kind, segments in day.levels.items() if segments]
        self.lines = [*reversed(own), *more]
        self.bands = bands.stacked(day.levels[Level.PN], day.pair_sets)
        self.now, self.gate = floor_to(MINUTE, day.seen_at), gates.window_end(day.seen_at)
        # Bands do not set the scale, because the outermost is often thousands of MW wide.
        levels = [0, *(mw for line in self.lines for it in line.segments for mw in (it.level_from, it.level_to))]
        least, most = min(levels), max(*levels, min(levels) + 5)
        self._least, self._most = least - (most - least) * _HEADROOM, most + (most - least) * _HEADROOM
        step = int(round_step(max((self._most - self._least) / 8, 1)))
        self.mw_ticks = range(int(self._least / step) * step, int(self._most) + 1, step)
        self.hours = list(day.span.every(HOUR))

    def x(self, moment: datetime) -> float:
        return round(100 * min(max((moment - self.span.start) / self.span.length, 0), 1), 3)

    def width(self, span: Span) -> float:
        return round(self.x(span.end) - self.x(span.start), 3)

    def y(self, mw: float) -> float:
        return round(self.height * (self._most - mw) / (self._most - self._least), 1)

    def path(self, segments: Sequence[Segment]) -> str:
        return path_of(segments, self.x, self.y)

    def outline(self, band: bands.Band) -> str:
        corners = [(it.moment, it.high) for it in band.slices] + [(it.moment, it.low) for it in reversed(band.slices)]
        return " ".join(f"{self.x(moment)},{self.y(mw)}" for moment, mw in corners)

    def beyond_limits(self) -> str:
        """Above the MEL and below the MIL, where no band can be taken."""
        return "".join(
            f"{self.path([it])}V{edge}H{self.x(it.start)}Z"
            for kind, edge in ((Level.MEL, 0), (Level.MIL, self.height))
            for it in self.day.levels[kind]
        )

    def label_places(self, band: bands.Band) -> Iterator[tuple[float, float]]:
        """The middle of each fairly level part of it that is within the limits, and has room for a price."""
        edges = [(self.x(it.moment), *self._reachable(it)) for it in band.slices]
        first = 0
        while first < len(edges):
            left, top, bottom = edges[first]
            least, right = max(_LABEL_HEIGHT, (bottom - top) / 2), left
            for x, its_top, its_bottom in edges[(first := first + 1) :]:
                if min(bottom, its_bottom) - max(top, its_top) < max(least, (its_bottom - its_top) / 2):
                    break
                first, right, top, bottom = first + 1, x, max(top, its_top), min(bottom, its_bottom)
            if right - left >= _LABEL_WIDTH:
                yield round((left + right) / 2, 3), round((top + bottom) / 2, 1)

    def _reachable(self, part: bands.Slice) -> tuple[float, float]:
        moment = min(part.moment, self.span.end - MINUTE)
        mel, mil = (profile.level_at(self.day.levels[kind], moment) for kind in (Level.MEL, Level.MIL))
        high = min(part.high, self._most if mel is None else mel)
        return self.y(high), self.y(max(part.low, self._least if mil is None else mil))

    def breach_marks(self) -> list[tuple[float, int]]:
        """Where each goes, and how many it stands for: those too close to be read apart share the first one's."""
        marks: list[tuple[float, int]] = []
        for x in (self.x(span.start) for span, _ in self.day.warnings):
            if marks and x - marks[-1][0] < _MARK_WIDTH:
                marks[-1] = (marks[-1][0], marks[-1][1] + 1)
            else:
                marks.append((x, 1))
        return marks

    def lanes(self) -> dict[str, list[tuple[str, Span]]]:
        """For each kind of data, which stretches were submitted, defaulted or missing."""
        kinds: dict[str, Sequence[Segment | PairSet]] = {str(kind): own for kind, own in self.day.levels.items()}
        if self.day.unit.has_edl or self.day.pair_sets:
            kinds["BOD"] = self.day.pair_sets
        return {
            kind: [
                (source, Span(run[0].start, run[-1].end))
                for source, stretches in groupby(with_gaps(own, self.span), source_of)
                for run in [list(stretches)]
            ]
            for kind, own in kinds.items()
        }

    def periods(self) -> Iterator[Period]:
        for start in self.span.every(SETTLEMENT_PERIOD):
            span, pair_set = Span(start, start + SETTLEMENT_PERIOD), profile.covering(self.day.pair_sets, start)
            parts = ((line.label, profile.within(line.segments, span)) for line in reversed(self.lines))
            levels = [(label, own[0].level_from, own[-1].level_to) for label, own in parts if own]
            yield Period(span, levels, pair_set.pairs if pair_set else ())
