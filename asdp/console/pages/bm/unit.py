"""A BM unit's page: one operational day of its data, as a chart and as tables."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from decimal import Decimal
from itertools import groupby
from operator import attrgetter
from typing import Annotated, NamedTuple

from fastapi import APIRouter, Query, Response

from asdp.bm.acceptances.for_agents import visible_to
from asdp.bm.acceptances.rules.unit_snapshot import ALL_TIME
from asdp.bm.acceptances.service import instructions
from asdp.bm.records import service as record_service
from asdp.bm.register.schemas import UnitName
from asdp.bm.rules import profile
from asdp.bm.rules.data import BmUnit, Level, PairSet, Segment
from asdp.bm.rules.profile import Piece
from asdp.bm.submissions.rules import rate_of_change
from asdp.bm.submissions.unit_reader import UnitReader
from asdp.console import forms
from asdp.console.charts import Chart, ChartArea, ChartMark, ChartNote, ChartRange, now_and_gate_marks, profile_lines
from asdp.console.dependencies import RequestContext, StaffOrAgent
from asdp.console.forms import errors_for_field
from asdp.console.live_updates import Fragments
from asdp.console.pages.bm.acceptance_views import acceptance_view, acceptances_as_of, counting_profiles
from asdp.console.rendering import figure, format_price
from asdp.console.responses import page
from asdp.core.db.database import Transaction
from asdp.core.errors import Invalid
from asdp.core.schemas import Day
from asdp.time.days import SETTLEMENT_PERIOD, OperationalDay, to_local
from asdp.time.span import HOUR, MINUTE, Span
from asdp.time.text import iso

router = APIRouter(prefix="/bm")

EXPECTED_LEVELS = (Level.PN, Level.MEL, Level.MIL)
"""Every unit should have these at all times, so their absence is worth showing."""

_RAMP_MARGIN = 6 * HOUR
"""PNs are read this far beyond the day, so that a ramp that crosses 05:00 is checked whole."""
_MARK_SPACING = 100 * MINUTE
_TOP_MW = 100_000
"""Beyond the edge of any chart."""
_LEGEND = {"offer-odd": "Offers, £/MWh", "bid-odd": "Bids, £/MWh", "defaulted": "Defaulted", "missing": "Missing"}


@dataclass(frozen=True, kw_only=True)
class UnitDay:
    """The data that prevails for one BM unit on one operational day."""

    unit: BmUnit
    span: Span
    seen_at: datetime
    """Now, or the earlier time as of which the data is shown."""
    levels: dict[Level, list[Segment]]
    pair_sets: list[PairSet]
    warnings: list[tuple[Span, str]]
    visible: Span = ALL_TIME
    """The times that the viewer may see. Data at any other is not missing."""


class BandEdge(NamedTuple):
    moment: datetime
    low: int
    high: int


@dataclass
class PriceBand:
    """One bid-offer pair as a band of MW, for as long as it keeps its price and the unit has a PN."""

    number: int
    price: Decimal
    """The price of moving away from the PN: a positive pair's offer, or a negative pair's bid."""
    edges: list[BandEdge] = field(default_factory=list)


@router.get("/units/{name}")
def unit_page(
    name: UnitName,
    ctx: StaffOrAgent,
    day: Day | None = None,
    entered: Annotated[str, Query(alias="as_of")] = "",
    as_of_zone: str = "",
) -> Response:
    """Show a unit's day. `as_of` is a local time, and leaves out all that was notified later."""
    with errors_for_field("as_of"):
        as_of = min(forms.parse_local_time(entered, as_of_zone), ctx.database.clock.now()) if entered else None

    def shown_day(tx: Transaction) -> OperationalDay:
        return forms.day_or_current(day, as_of or tx.now)

    def fill(tx: Transaction, live: Fragments) -> None:
        _put_fragments(ctx, tx, live, name, shown_day(tx), as_of)

    def values(tx: Transaction) -> dict[str, object]:
        reader = UnitReader(tx, name, agent=ctx.actor.agent)
        return {"unit": reader.unit, "transferred_at": reader.transferred_at, "day": shown_day(tx), "as_of": as_of}

    return page(ctx, "bm/unit.html", fragments=fill, values=values)


def _put_fragments(
    ctx: RequestContext, tx: Transaction, live: Fragments, name: str, day: OperationalDay, as_of: datetime | None
) -> None:
    agent = ctx.actor.agent
    reader = UnitReader(tx, name, agent=agent, as_of=as_of)
    if not (span := day.span.within(reader.visible)).length:
        raise Invalid(f"day: {name} has been yours only since {iso(reader.visible.start)}")
    data = _load_unit_day(reader, day.span, as_of or tx.now)
    live.put("days", "bm_unit.days", name, day, iso(as_of) if as_of else "", day.start <= reader.visible.start)
    live.put("warnings", "bm_unit.warnings", data.warnings, span.start)
    live.put("levels", "bm_unit.levels", {kind: _with_gaps(segments, span) for kind, segments in data.levels.items()})
    live.put("pairs", "bm_unit.pairs", _with_gaps(data.pair_sets, span))

    issued = acceptances_as_of(visible_to(agent, instructions.list_overlapping(tx, span, only=[name])), data.seen_at)
    accepted = profile.prevailing(counting_profiles(issued), span)
    live.put("chart", "common.mw_chart", day_chart(data, accepted, "Then" if as_of else "Now"), "whole-day")
    views = [acceptance_view(acceptance, data.seen_at) for acceptance in reversed(issued)]
    live.put("acceptances", "acceptances.day_table", views, ctx.is_operator and not as_of)

    live.put("bids", "bm_unit.rr_bids", reader.rr_bids(span))
    live.put("dynamics", "bm_unit.dynamics", reader.dynamics())
    if agent:
        return
    records = [] if as_of else record_service.with_warnings(tx, record_service.list_in_force(tx, span, only=[name]))
    live.put("records", "bm_records.of_unit", records, day, ctx.actor)


def _load_unit_day(reader: UnitReader, span: Span, seen_at: datetime) -> UnitDay:
    levels = {kind: _join_equal(reader.levels(kind, span)) for kind in Level}
    breaches = rate_of_change.breaches(
        reader.levels(Level.PN, Span(span.start - _RAMP_MARGIN, span.end + _RAMP_MARGIN))
    )
    return UnitDay(
        unit=reader.unit,
        span=span,
        visible=reader.visible,
        seen_at=seen_at,
        levels={kind: segments for kind, segments in levels.items() if segments or kind in EXPECTED_LEVELS},
        pair_sets=_join_equal(reader.pair_sets(span)),
        warnings=[(when, why) for when, why in breaches if when.start < span.end and span.start <= when.end],
    )


def _join_equal(pieces: Sequence[Piece]) -> list[Piece]:
    """Join neighbouring half hours that come from one source and say the same."""
    joined: list[Piece] = []
    for piece in pieces:
        if joined and _continues(joined[-1], piece):
            joined[-1] = joined[-1]._replace(end=piece.end)
        else:
            joined.append(piece)
    return joined


def _continues(earlier: Piece, later: Piece) -> bool:
    if (earlier.end, earlier.origin) != (later.start, later.origin):
        return False
    if isinstance(earlier, PairSet):
        return earlier.pairs == later.pairs
    return earlier.level_from == earlier.level_to == later.level_from == later.level_to


def _with_gaps(pieces: Sequence[Segment | PairSet], span: Span) -> list[Segment | PairSet | Span]:
    return sorted([*pieces, *profile.gaps(pieces, span)], key=attrgetter("start"))


def source_of(stretch: Segment | PairSet | Span | None) -> str:
    """Return whether a stretch of data was submitted, was defaulted or is missing."""
    if stretch is None or isinstance(stretch, Span):
        return "missing"
    return "defaulted" if stretch.origin and stretch.origin.defaulted else "submitted"


def day_chart(day: UnitDay, accepted: Sequence[Segment], now_label: str) -> Chart:
    """Return a chart of the day's levels, with the bid-offer pairs stacked on the PN."""
    levels = ((str(kind), kind.lower(), segments) for kind, segments in day.levels.items())
    profiles = [("Accepted", "accepted", accepted), *levels]
    lines = profile_lines(profiles)
    periods = (Span(start, start + SETTLEMENT_PERIOD) for start in day.span.every(SETTLEMENT_PERIOD))
    return Chart(
        description="The day's levels in MW, with the bid-offer pairs stacked on the PN. "
        "The tables below have the same data.",
        start=day.span.start,
        end=day.span.end,
        height=360,
        lines=lines,
        areas=list(_band_areas(day)),
        ranges=list(_source_ranges(day)),
        marks=[*now_and_gate_marks(day.seen_at, now_label), *_breach_marks(day)],
        notes=[_period_note(period, profiles, day.pair_sets) for period in periods],
        legend=_LEGEND,
        hint="Bands are pale beyond the MEL and MIL. Point at a half hour for its figures.",
        message="" if lines else "Nothing has been submitted or defaulted for this day.",
    )


def stack_bands(pn: Sequence[Segment], pair_sets: Sequence[PairSet]) -> list[PriceBand]:
    """Return the pairs as bands: the positive stacked upwards from the PN, and the negative downwards."""
    bands: list[PriceBand] = []
    latest: dict[int, PriceBand] = {}
    for pair_set in pair_sets:
        for segment in profile.clip(pn, Span(pair_set.start, pair_set.end)):
            for number, price, low, high in _offsets_from_pn(pair_set):
                band = latest.get(number)
                if band is None or (band.price, band.edges[-1].moment) != (price, segment.start):
                    band = latest[number] = PriceBand(number, price)
                    bands.append(band)
                ends = ((segment.start, segment.level_from), (segment.end, segment.level_to))
                band.edges += [BandEdge(moment, level + low, level + high) for moment, level in ends]
    return bands


def _offsets_from_pn(pair_set: PairSet) -> Iterator[tuple[int, Decimal, int, int]]:
    """Yield each pair's number and price, and how far its lower and upper edges are from the PN."""
    above = below = 0
    for pair in sorted((pair for pair in pair_set.pairs if pair.mw), key=lambda pair: abs(pair.number)):
        if pair.number > 0:
            yield pair.number, pair.offer, above, above + pair.mw
            above += pair.mw
        else:
            yield pair.number, pair.bid, below + pair.mw, below
            below += pair.mw


def _band_areas(day: UnitDay) -> Iterator[ChartArea]:
    """Yield each band, with its price on the part that is within the MEL and MIL, and then what fades the rest."""
    for band in stack_bands(day.levels[Level.PN], day.pair_sets):
        side = "offer" if band.number > 0 else "bid"
        yield ChartArea(f"{side}-{'odd' if band.number % 2 else 'even'}", band.edges)
        price = format_price(band.price).removesuffix(".00")
        yield ChartArea("price", [_within_limits(day, edge) for edge in band.edges], price)
    for mel in day.levels[Level.MEL]:
        yield ChartArea("beyond-limit", [(mel.start, mel.level_from, _TOP_MW), (mel.end, mel.level_to, _TOP_MW)])
    for mil in day.levels[Level.MIL]:
        yield ChartArea("beyond-limit", [(mil.start, -_TOP_MW, mil.level_from), (mil.end, -_TOP_MW, mil.level_to)])


def _within_limits(day: UnitDay, edge: BandEdge) -> BandEdge:
    moment = min(edge.moment, day.span.end - MINUTE)
    mel = profile.level_at(day.levels[Level.MEL], moment)
    mil = profile.level_at(day.levels[Level.MIL], moment)
    low = edge.low if mil is None else max(edge.low, mil)
    high = edge.high if mel is None else min(edge.high, mel)
    return BandEdge(edge.moment, low, high)


def _source_ranges(day: UnitDay) -> Iterator[ChartRange]:
    """Yield a lane for each kind of data, which says where it came from. A defaulted PN also hatches the chart."""
    lanes: dict[str, Sequence[Segment | PairSet]] = {str(kind): segments for kind, segments in day.levels.items()}
    if day.unit.has_edl or day.pair_sets:
        lanes["BOD"] = day.pair_sets
    for lane, pieces in lanes.items():
        for source, group in groupby(_with_gaps(pieces, day.span.within(day.visible)), source_of):
            run = list(group)
            yield ChartRange(source, run[0].start, run[-1].end, source.capitalize(), lane)
            if (lane, source) == (Level.PN, "defaulted"):
                yield ChartRange("defaulted-faint", run[0].start, run[-1].end)


def _breach_marks(day: UnitDay) -> list[ChartMark]:
    """Return a mark for each breach of BC1's rate of change. Those too close to be read apart share one."""
    counts: dict[datetime, int] = {}
    marked = None
    for span, _ in day.warnings:
        start = max(span.start, day.span.start)
        if marked is None or start - marked >= _MARK_SPACING:
            marked = start
        counts[marked] = counts.get(marked, 0) + 1
    return [ChartMark("breach", start, f"▲ BC1 ×{count}" if count > 1 else "▲ BC1") for start, count in counts.items()]


def _period_note(
    period: Span, profiles: Sequence[tuple[str, str, Sequence[Segment]]], pair_sets: Sequence[PairSet]
) -> ChartNote:
    """Return a half hour's levels and prices."""
    lines = [f"{to_local(period.start):%H:%M %Z} to {to_local(period.end):%H:%M %Z}"]
    for label, _, segments in profiles:
        if within := profile.clip(segments, period):
            first, last = within[0].level_from, within[-1].level_to
            lines.append(f"{label} {figure(first)}{'' if last == first else f' to {figure(last)}'} MW")
    pair_set = profile.piece_at(pair_sets, period.start)
    for pair in reversed(pair_set.pairs if pair_set else ()):
        prices = f"offer {format_price(pair.offer)}, bid {format_price(pair.bid)}"
        lines.append(f"Pair {figure(pair.number)}: {figure(pair.mw)} MW, {prices}")
    return ChartNote(period.start, period.end, "\n".join(lines))
