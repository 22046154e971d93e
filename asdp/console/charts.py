"""The one data shape from which static/charts.js draws every chart."""

import math
from collections.abc import Callable, Sequence
from datetime import datetime
from typing import NamedTuple

from asdp.bm.rules.data import Segment


def round_step(least: float) -> float:
    """The smallest of 1, 2, 5, 10, 20 and so on, or of their tenths, that is no less."""
    scale = 10.0 ** math.floor(math.log10(least))
    return next(scale * each for each in (1, 2, 5, 10) if scale * each >= least)


class ChartLine(NamedTuple):
    label: str
    style: str
    """Its class in balancing.css."""
    segments: Sequence[Segment]


def path_of(segments: Sequence[Segment], x: Callable[[datetime], float], y: Callable[[int], float]) -> str:
    """The pen is lifted at a gap."""
    steps, reached = [], None
    for it in segments:
        start, end = f"{x(it.start)} {y(it.level_from)}", f"{x(it.end)} {y(it.level_to)}"
        steps.append(f"{'L' if it.start == reached else 'M'}{start}L{end}")
        reached = it.end
    return "".join(steps)
