"""Work out the shapes of a plot of metered power against the instructed profile. `report.html` draws them."""

import math
from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import NamedTuple

from asdp.slow_reserve.rules.days import TICK, WINDOW, to_moment
from asdp.slow_reserve.rules.results import TickEvidence

WIDTH = 1600
LEFT, RIGHT, TOP = 90, 1560, 44
_TALL, _SHORT = 400, 130
_BAND = (0.95, 1.2)

_Series = Sequence[float | None]


class Plot(NamedTuple):
    """Paths and positions, in the units of the plot's `viewBox`."""

    bottom: int
    levels: list[tuple[int, str]]
    """The height and label of each grid line."""
    times: list[tuple[int, str]]
    metered: str
    profile: str
    band: str
    failed: str
    """A rectangle for each span of ticks that fails a test."""
    gaps: str
    """A rectangle for each span with no reading or no baseline."""
    labels: list[tuple[int, str]]
    """The codes, above the first span that fails each."""
    boundary: int | None
    """Where the next window starts, if any of it is shown."""


def make_plot(ticks: Sequence[TickEvidence], sign: int, award_mw: float, end: int) -> Plot | None:
    """Return a plot in export-positive MW, or None if there is nothing to draw. The next window starts at `end`."""
    _, metered, baseline, _, magnitudes, failed = zip(*ticks, strict=True)
    instructed = [mw and sign * mw for mw in magnitudes]
    is_instructed = any(instructed)
    shares = (1, *_BAND) if is_instructed else (1,)
    profile, *band = (
        [
            None if base is None or mw is None else base + share * mw
            for base, mw in zip(baseline, instructed, strict=True)
        ]
        for share in shares
    )
    if not is_instructed and all(mw is None for mw in metered):
        return None
    known = [mw for series in (metered, profile, *band) for mw in series if mw is not None]
    if not known:
        return None
    if not is_instructed:  # Otherwise a meter's noise would fill the plot.
        known.append(known[0] + sign * (award_mw or 1))
    axes = _Axes(ticks, _round_levels(min(known), max(known), 5 if is_instructed else 2), _TALL if band else _SHORT)
    gaps = [None in pair for pair in zip(metered, baseline, strict=True)]
    return Plot(
        bottom=axes.bottom,
        levels=[(axes.y(mw), f"{mw:,.6g}".replace("-", "−")) for mw in axes.levels],
        times=axes.time_labels(),
        metered=axes.line(metered),
        profile=axes.line(profile),
        band=axes.area(*band) if band else "",
        failed=axes.rectangles(list(map(bool, failed))),
        gaps=axes.rectangles(gaps),
        labels=_label_failures(ticks, axes.xs),
        boundary=axes.xs[(end - ticks[0].time) // TICK] if ticks[-1].time > end else None,
    )


class _Axes:
    def __init__(self, ticks: Sequence[TickEvidence], levels: list[float], bottom: int) -> None:
        self.levels, self.bottom = levels, bottom
        self._start = ticks[0].time
        self._count = len(ticks)
        self.xs = [LEFT + (RIGHT - LEFT) * place // self._count for place in range(self._count + 1)]
        self._scale = (bottom - TOP) / (levels[-1] - levels[0])

    def y(self, mw: float) -> int:
        return round(self.bottom - (mw - self.levels[0]) * self._scale)

    def time_labels(self) -> list[tuple[int, str]]:
        step = 300 * max(1, self._count * TICK // WINDOW)
        offsets = range(0, self._count * TICK + 1, step)
        return [(self.xs[offset // TICK], f"{to_moment(self._start + offset):%H:%M}") for offset in offsets]

    def line(self, series: _Series) -> str:
        """Return a path that breaks wherever a value is unknown."""
        return "".join(
            _path(self._points(series, places)) + "h0" for places in _spans([mw is not None for mw in series])
        )

    def area(self, low: _Series, high: _Series) -> str:
        return "".join(
            _path(self._points(low, places) + self._points(high, places)[::-1]) + "z"
            for places in _spans([mw is not None for mw in low])
        )

    def rectangles(self, chosen: Sequence[bool]) -> str:
        return "".join(
            f"M{self.xs[span.start]} {TOP}H{self.xs[span.stop]}V{self.bottom}H{self.xs[span.start]}z"
            for span in _spans(chosen)
        )

    def _points(self, series: _Series, places: range) -> list[tuple[int, int]]:
        zero, scale = self.bottom + self.levels[0] * self._scale, self._scale
        return [(self.xs[place], round(zero - (series[place] or 0) * scale)) for place in places]


def _spans(chosen: Sequence[bool]) -> Iterator[range]:
    start = 0
    for is_chosen, group in groupby(chosen):
        stop = start + len(list(group))
        if is_chosen:
            yield range(start, stop)
        start = stop


def _path(points: Sequence[tuple[int, int]]) -> str:
    """Return a path through points, leaving out those in the middle of a level stretch."""
    kept = []
    for _, group in groupby(points, lambda point: point[1]):
        level = list(group)
        kept += [level[0], max(level), level[-1]] if len(level) > 2 else level
    return "M" + " ".join(f"{x} {y}" for (x, y), _ in groupby(kept))


def _round_levels(low: float, high: float, steps: int) -> list[float]:
    """Return round numbers that cover a range in about this many steps."""
    rough = max(high - low, abs(high) / 1000, 0.01) / steps
    power = 10.0 ** math.floor(math.log10(rough))
    step = next(size * power for size in (1, 2, 5, 10) if size * power >= rough)
    first, last = math.floor(low / step + 0.04), math.ceil(high / step - 0.04)  # A line may stray just outside.
    return [count * step for count in range(first, max(last, first + 1) + 1)]


def _label_failures(ticks: Sequence[TickEvidence], xs: Sequence[int]) -> list[tuple[int, str]]:
    firsts: dict[str, int] = {}
    for x, tick in zip(xs, ticks, strict=False):
        for code in tick.failed:
            firsts.setdefault(code, x)
    labels: list[tuple[int, str]] = []
    for name, x in firsts.items():
        if labels and x - labels[-1][0] < 20 * len(labels[-1][1]):
            labels[-1] = (labels[-1][0], f"{labels[-1][1]}, {name}")
        else:
            labels.append((x, name))
    return labels
