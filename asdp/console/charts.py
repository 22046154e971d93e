"""The data from which static/charts.js draws every chart. Each `style` is a key of STYLES in chart_drawing.js."""

import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from decimal import Decimal

from asdp.bm.rules import gates
from asdp.bm.rules.data import Segment
from asdp.time.span import MINUTE, floor_to

ChartX = datetime | float
"""A time, or on a chart that has an `x_label`, a number. Unless the chart has notes, that is minutes from now."""
ChartPoint = tuple[ChartX, Decimal | float | None]
"""A place and its MW. None breaks the line."""


@dataclass(frozen=True)
class ChartLine:
    label: str
    style: str
    points: Sequence[ChartPoint]
    bridge: int = 0
    """For a line of readings: a break of up to this many seconds is drawn through."""


@dataclass(frozen=True)
class ChartArea:
    """A band of MW. Its label is written inside it, wherever there is room."""

    style: str
    edges: Sequence[tuple[ChartX, Decimal | int, Decimal | int]]
    """Each place along the band, with its lowest and highest MW there."""
    label: str = ""


@dataclass(frozen=True)
class ChartRange:
    """A stretch of time, shaded behind the lines or, if it names a lane, drawn in a strip under the axis."""

    style: str
    start: ChartX
    end: ChartX
    label: str = ""
    lane: str = ""


@dataclass(frozen=True)
class ChartMark:
    """A labelled moment. It is left out if it is not within the chart."""

    style: str
    x: ChartX
    label: str


@dataclass(frozen=True)
class ChartNote:
    """What pointing at a stretch of time shows. A chart with no notes shows each line's level."""

    start: ChartX
    end: ChartX
    text: str


@dataclass(frozen=True, kw_only=True)
class Chart:
    description: str
    """For screen readers."""
    start: ChartX
    end: ChartX
    height: int
    """In pixels, without the axes."""
    lines: Sequence[ChartLine]
    """In the legend's order. The first is drawn on top."""
    areas: Sequence[ChartArea] = ()
    ranges: Sequence[ChartRange] = ()
    marks: Sequence[ChartMark] = ()
    notes: Sequence[ChartNote] = ()
    legend: Mapping[str, str] = field(default_factory=dict)
    """What each style of area or range means."""
    hint: str = ""
    """Follows the legend."""
    message: str = ""
    """Written across the middle, to say why there is little to see."""
    x_label: str = ""
    unit: str = "MW"
    """What the levels are in."""
    from_zero: bool = True

    def to_json(self) -> str:
        """Return the chart as JSON, with times as seconds since 1970."""
        return json.dumps(self, default=_json_value, separators=(",", ":"))


def profile_lines(profiles: Iterable[tuple[str, str, Sequence[Segment]]]) -> list[ChartLine]:
    """Return a line for each label, style and profile, except where the profile is empty."""
    return [ChartLine(label, style, _profile_points(segments)) for label, style, segments in profiles if segments]


def now_and_gate_marks(now: datetime, now_label: str = "Now") -> list[ChartMark]:
    """Return marks for the present minute, and for the end of the last period whose BM gate has closed."""
    return [
        ChartMark("now", floor_to(MINUTE, now), now_label),
        ChartMark("gate", gates.window_end(now), "Gate closed to here"),
    ]


def _profile_points(segments: Sequence[Segment]) -> list[ChartPoint]:
    points: list[ChartPoint] = []
    for segment in segments:
        if points and points[-1][0] != segment.start:
            points.append((points[-1][0], None))
        points += [(segment.start, segment.level_from), (segment.end, segment.level_to)]
    return points


def _json_value(value: object) -> object:
    if isinstance(value, datetime):
        return value.timestamp()
    return float(value) if isinstance(value, Decimal) else vars(value)
