"""A BM unit's page: one operational day of its data, as a chart and as tables."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from decimal import Decimal
from itertools import groupby
from operator import attrgetter
from typing import Annotated, NamedTuple

from fastapi import APIRouter, Query
from fastapi.responses import Response

from asdp.bm.acceptances.service import instructions
from asdp.bm.records import service as record_service
from asdp.bm.register import service as register_service
from asdp.bm.register.schemas import UnitName
from asdp.bm.rules import gates, profile
from asdp.bm.rules.data import BmUnit, Level, Pair, PairSet, Segment
from asdp.bm.rules.profile import Piece
from asdp.bm.submissions import service as submission_service
from asdp.bm.submissions.rules import rate_of_change
from asdp.console import forms
from asdp.console.charts import ChartLine, path_of, round_step
from asdp.console.dependencies import Staff
from asdp.console.forms import errors_for_field
from asdp.console.live_updates import Fragments
from asdp.console.pages.bm import acceptance_views
from asdp.console.responses import page
from asdp.core.auth.permissions import Role
from asdp.core.db.database import Transaction
from asdp.core.schemas import Day
from asdp.time.days import SETTLEMENT_PERIOD, OperationalDay
from asdp.time.span import HOUR, MINUTE, Span, floor_to
from asdp.time.text import iso

EXPECTED_LEVELS = (Level.PN, Level.MEL, Level.MIL)
"""Every unit should have these at all times, so their absence is worth showing."""

_RAMPS_WITHIN = 6 * HOUR


@dataclass(frozen=True, kw_only=True)
class UnitDay:
    unit: BmUnit
    span: Span
    seen_at: datetime
    """Now, or the earlier time at which it stood so."""
    levels: dict[Level, list[Segment]]
    pair_sets: list[PairSet]
    warnings: list[tuple[Span, str]]


def load_unit_day(tx: Transaction, unit: BmUnit, span: Span, as_of: datetime | None) -> UnitDay:
    def held(kind: Level, over: Span) -> list[Segment]:
        return submission_service.prevailing_levels(tx, kind, over, only=[unit.name], as_of=as_of).get(unit.name, [])

    levels = {kind: _join_equal(held(kind, span)) for kind in Level}
    # A ramp that crosses 05:00 is judged whole.
    breaches = rate_of_change.breaches(held(Level.PN, Span(span.start - _RAMPS_WITHIN, span.end + _RAMPS_WITHIN)))
    return UnitDay(
        unit=unit,
        span=span,
        seen_at=as_of or tx.now,
        levels={kind: own for kind, own in levels.items() if own or kind in EXPECTED_LEVELS},
        pair_sets=_join_equal(
            submission_service.prevailing_pair_sets(tx, span, only=[unit.name], as_of=as_of).get(unit.name, [])
        ),
        warnings=[(when, why) for when, why in breaches if when.start < span.end and span.start <= when.end],
    )


def _join_equal(pieces: Sequence[Piece]) -> list[Piece]:
    """Data comes by the half hour. Neighbours from one source that say the same are one stretch."""
    found: list[Piece] = []
    for piece in pieces:
        if found and (found[-1].end, found[-1].origin) == (piece.start, piece.origin) and _alike(found[-1], piece):
            found[-1] = found[-1]._replace(end=piece.end)
        else:
            found.append(piece)
    return found


def with_gaps(pieces: Sequence[Segment | PairSet], span: Span) -> list[Segment | PairSet | Span]:
    return sorted([*pieces, *profile.gaps(pieces, span)], key=attrgetter("start"))


def source_of(stretch: Segment | PairSet | Span | None) -> str:
    if stretch is None or isinstance(stretch, Span):
        return "missing"
    return "defaulted" if stretch.origin and stretch.origin.defaulted else "submitted"


def _alike(one: Piece, other: Piece) -> bool:
    if isinstance(one, PairSet):
        return one.pairs == other.pairs
    return one.level_from == one.level_to == other.level_from == other.level_to


class BandEdge(NamedTuple):
    moment: datetime
    low: int
    high: int


@dataclass
class PriceBand:
    """One pair, for as long as it keeps its price and has a PN to stand on."""

    number: int
    price: Decimal
    """That of moving away from the PN: a positive pair's offer, or a negative pair's bid."""
    slices: list[BandEdge] = field(default_factory=list)


def stack_bands(pn: Sequence[Segment], pair_sets: Sequence[PairSet]) -> list[PriceBand]:
    found: list[PriceBand] = []
    latest: dict[int, PriceBand] = {}
    for each in pair_sets:
        for segment in profile.clip(pn, Span(each.start, each.end)):
            for number, price, low, high in _offsets(each):
                band = latest.get(number)
                if band is None or (band.price, band.slices[-1].moment) != (price, segment.start):
                    band = latest[number] = PriceBand(number, price)
                    found.append(band)
                ends = ((segment.start, segment.level_from), (segment.end, segment.level_to))
                band.slices += [BandEdge(moment, level + low, level + high) for moment, level in ends]
    return found


def _offsets(pair_set: PairSet) -> Iterator[tuple[int, Decimal, int, int]]:
    above = below = 0
    for pair in sorted((each for each in pair_set.pairs if each.mw), key=lambda each: abs(each.number)):
        if pair.number > 0:
            yield pair.number, pair.offer, above, (above := above + pair.mw)
        else:
            yield pair.number, pair.bid, below + pair.mw, below
            below += pair.mw


_LABEL_HEIGHT = 13
_LABEL_WIDTH = 4
_MARK_WIDTH = 7
_HEADROOM = 0.12


class PeriodDetails(NamedTuple):
    """What pointing at a half hour tells."""

    span: Span
    levels: list[tuple[str, int, int]]
    pairs: Sequence[Pair]


class UnitChart:
    height = 360

    def __init__(self, day: UnitDay, *more: ChartLine) -> None:
        """`more` are drawn over the unit's own data, and join the scale and the key."""
        self.day, self.span = day, day.span
        own = [ChartLine(kind, kind.lower(), segments) for kind, segments in day.levels.items() if segments]
        self.lines = [*reversed(own), *more]
        self.bands = stack_bands(day.levels[Level.PN], day.pair_sets)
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

    def outline(self, band: PriceBand) -> str:
        corners = [(it.moment, it.high) for it in band.slices] + [(it.moment, it.low) for it in reversed(band.slices)]
        return " ".join(f"{self.x(moment)},{self.y(mw)}" for moment, mw in corners)

    def beyond_limits(self) -> str:
        """Above the MEL and below the MIL, where no band can be taken."""
        return "".join(
            f"{self.path([it])}V{edge}H{self.x(it.start)}Z"
            for kind, edge in ((Level.MEL, 0), (Level.MIL, self.height))
            for it in self.day.levels[kind]
        )

    def label_places(self, band: PriceBand) -> Iterator[tuple[float, float]]:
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

    def _reachable(self, part: BandEdge) -> tuple[float, float]:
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

    def periods(self) -> Iterator[PeriodDetails]:
        for start in self.span.every(SETTLEMENT_PERIOD):
            span, pair_set = Span(start, start + SETTLEMENT_PERIOD), profile.piece_at(self.day.pair_sets, start)
            parts = ((line.label, profile.clip(line.segments, span)) for line in reversed(self.lines))
            levels = [(label, own[0].level_from, own[-1].level_to) for label, own in parts if own]
            yield PeriodDetails(span, levels, pair_set.pairs if pair_set else ())


router = APIRouter(prefix="/bm")


@router.get("/units/{name}")
def unit_page(
    name: UnitName,
    visit: Staff,
    day: Day | None = None,
    entered: Annotated[str, Query(alias="as_of")] = "",
    as_of_zone: str = "",
) -> Response:
    with errors_for_field("as_of"):
        as_of = min(forms.parse_local_time(entered, as_of_zone), visit.store.clock.now()) if entered else None

    def shown(tx: Transaction) -> OperationalDay:
        return OperationalDay(day) if day else OperationalDay.containing(as_of or tx.now)

    def fill(tx: Transaction, live: Fragments) -> None:
        held = load_unit_day(tx, register_service.get_unit(tx, name), shown(tx).span, as_of)
        levels = {kind: with_gaps(own, held.span) for kind, own in held.levels.items()}
        live.put("days", "bm_unit.days", name, shown(tx), iso(as_of) if as_of else "")
        issued = acceptance_views.acceptances_as_of(
            instructions.list_overlapping(tx, held.span, only=[name]), held.seen_at
        )
        instructed = profile.prevailing(acceptance_views.counting_profiles(issued), held.span)
        chart = UnitChart(held, ChartLine("Accepted", "accepted", instructed)) if instructed else UnitChart(held)
        live.put("chart", "bm_chart.chart", chart, "Then" if as_of else "Now")
        listed = [acceptance_views.acceptance_view(each, held.seen_at) for each in reversed(issued)]
        live.put("acceptances", "acceptances.of_a_day", listed, visit.actor.has_any((Role.OPERATOR,)) and not as_of)
        bids = submission_service.prevailing_rr_bids(tx, held.span, only=[name], as_of=as_of)
        live.put("bids", "bm_unit.rr_bids", bids.get(name, []))
        live.put("warnings", "bm_unit.warnings", held.warnings, held.span.start)
        own = (
            record_service.with_warnings(tx, record_service.list_in_force(tx, held.span, only=[name]))
            if not as_of
            else []
        )
        live.put("records", "bm_records.of_unit", own, shown(tx), visit.actor)
        live.put("levels", "bm_unit.levels", levels)
        live.put("pairs", "bm_unit.pairs", with_gaps(held.pair_sets, held.span))
        live.put(
            "dynamics",
            "bm_unit.dynamics",
            submission_service.prevailing_dynamics(tx, only=[name], as_of=as_of).get(name, {}),
        )

    def values(tx: Transaction) -> dict[str, object]:
        return {"unit": register_service.get_unit(tx, name), "day": shown(tx), "as_of": as_of}

    return page(visit, "bm/unit.html", changing=fill, fixed=values)
