"""Load the margin outlook for each settlement period, nationally and within each constraint boundary."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from datetime import datetime
from functools import partial
from itertools import repeat
from typing import NamedTuple

from asdp.bm.acceptances import repository as acceptance_repository
from asdp.bm.acceptances.rules import ramps
from asdp.bm.acceptances.rules.unit_snapshot import ALL_TIME
from asdp.bm.margin import repository
from asdp.bm.margin.rules import adequacy, indicators
from asdp.bm.margin.rules.adequacy import Assessment
from asdp.bm.margin.rules.areas import period_areas, ramps_between_periods
from asdp.bm.margin.rules.contribution import Contribution, UnitOutlook, UnitPeriodData
from asdp.bm.margin.rules.indicators import NATIONAL, Indicators
from asdp.bm.register import repository as register_repository
from asdp.bm.register import versions
from asdp.bm.register.versions import UnitCache
from asdp.bm.rules import gates, profile
from asdp.bm.rules.data import Level, Parameter, Segment
from asdp.bm.submissions.repository import unit_data
from asdp.core.concurrency.tasks import batched
from asdp.core.db.database import Transaction
from asdp.core.errors import NotFound
from asdp.time.days import SETTLEMENT_PERIOD, OperationalDay
from asdp.time.span import DAY, MINUTE, NEVER, Span

_LONGEST_RAMP = 7 * DAY
_KEPT_UNITS = 5000
"""A unit takes about 30 KB."""


class _Unit(NamedTuple):
    """A unit's outlook, and its ramps that run from one period into another."""

    outlook: UnitOutlook
    ramps: Sequence[Span]

    def is_cut_by(self, span: Span) -> bool:
        """Return True if a ramp crosses an end of the span. How the ramp is rounded may then depend on the span."""
        return bool(self.ramps) and any(
            ramp.start < span.start < ramp.end or ramp.start < span.end < ramp.end for ramp in self.ramps
        )


class _Share(NamedTuple):
    """A unit's contribution, and the times for which it holds."""

    unit: _Unit
    contribution: Contribution
    holds: Span


_units = UnitCache[_Unit](limit=_KEPT_UNITS)
_contributions = UnitCache[_Share](limit=_KEPT_UNITS)


def assess(tx: Transaction, span: Span, *, boundary: str | None = None) -> dict[str, list[Assessment]]:
    """Return the indicators of `load_indicators`, each with what is required of it."""
    boundaries = repository.list_boundaries(tx)
    requirements = list(repository.list_requirements(tx, gates.whole_periods(span)).values())
    return {
        name: [adequacy.assess(period, boundaries.get(name), requirements) for period in periods]
        for name, periods in load_indicators(tx, span, boundary=boundary).items()
    }


def load_indicators(
    tx: Transaction, span: Span, *, boundary: str | None = None, with_units: bool = True
) -> dict[str, list[Indicators]]:
    """Return the indicators for each period that the span touches, by boundary, with `NATIONAL` first.

    If `boundary` is given, the others are left out. Without `with_units`, only the forecasts have any meaning.
    """
    zones = {NATIONAL: None, **repository.list_boundaries(tx)}
    if boundary is not None:
        if boundary not in zones:
            raise NotFound(f"there is no boundary {boundary}")
        zones = {boundary: zones[boundary]}
    wanted = gates.whole_periods(span)
    # What a unit can reach in a period depends on every period between now and then.
    is_ahead = tx.now < wanted.start < gates.submission_maximum_date(tx.now)
    span = gates.whole_periods(Span(tx.now, wanted.end)) if is_ahead else wanted
    only_zone = zones[boundary or NATIONAL]
    contributions = _get_contributions(tx, span, only_zone.units if only_zone else None) if with_units else {}
    forecasts = repository.latest_forecasts(tx, span)
    by_boundary = {}
    for name, zone in zones.items():
        units = [contributions[unit] for unit in (zone.units if zone else contributions) if unit in contributions]
        periods = indicators.calculate_indicators(zone, units, forecasts[name], span, tx.now)
        by_boundary[name] = [period for period in periods if period.start >= wanted.start]
    return by_boundary


def _get_contributions(tx: Transaction, span: Span, only: Collection[str] | None) -> dict[str, Contribution]:
    """Return each unit's contribution, which covers at least the span. Today's and tomorrow's are kept."""
    declared = unit_data.dynamic_values(tx, only=only).values()
    longest_mzt = max(map(ramps.int_parameter, declared, repeat(Parameter.MZT)), default=0)
    now = tx.now
    today = OperationalDay.containing(now)
    kept_span = Span(today.start, (today + 1).end)

    def contribute(units: Mapping[str, _Unit]) -> dict[str, _Share]:
        in_doubt = [name for name, unit in units.items() if unit.outlook.may_have_stopped(now)]
        stopped = _load_stop_times(tx, in_doubt, longest_mzt)
        return {
            name: _Share(unit, unit.outlook.contribution(now, stopped.get(name)), unit.outlook.steady_span(now))
            for name, unit in units.items()
        }

    def covers_span(unit: _Unit) -> bool:
        return unit.outlook.span.covers(span)

    def load(names: Sequence[str]) -> dict[str, _Share]:
        return contribute(_units.get(tx, partial(_load_units, tx, kept_span), names, suits=covers_span))

    contributions = {}
    if kept_span.covers(span):
        kept = _contributions.get(
            tx, load, only, key=longest_mzt, suits=lambda share: now in share.holds and covers_span(share.unit)
        )
        contributions = {name: it for name, (unit, it, _) in kept.items() if not unit.is_cut_by(span)}
    others = [name for name in versions.of_units(tx, only) if name not in contributions]
    for names in batched(others, versions.BATCH):
        contributions |= {name: it for name, (_, it, _) in contribute(_load_units(tx, span, names)).items()}
    return contributions


def _load_units(tx: Transaction, span: Span, names: Sequence[str]) -> dict[str, _Unit]:
    levels = [load_uncut_levels(tx, kind, span, only=names, keep=False) for kind in (Level.PN, Level.MEL, Level.SEL)]
    dynamics = unit_data.dynamic_values(tx, only=names)
    accepted = acceptance_repository.list_counting_profiles(tx, span, only=names)
    units = {}
    for name, unit in register_repository.list_units(tx, names).items():
        profiles: list[Sequence[Segment]] = [by_unit.get(name, ()) for by_unit in levels]
        pn, mel, sel = (period_areas(segments, span) for segments in profiles)
        long_ramps = [ramp for segments in profiles for ramp in ramps_between_periods(segments)]
        committed = pn
        if layers := accepted.get(name):
            committed = period_areas(profile.prevailing([*layers, profiles[0]], ALL_TIME), span)
            long_ramps += _interrupted_ramps(layers)
        outlook = UnitOutlook(UnitPeriodData(span, unit, pn, committed, mel, sel, dynamics.get(name, {})))
        units[name] = _Unit(outlook, long_ramps)
    return units


def _interrupted_ramps(accepted: Sequence[Sequence[Segment]]) -> Iterator[Span]:
    """Yield the acceptances' ramps between periods that a later acceptance cuts. The latest comes first."""
    cuts: list[datetime] = []
    for segments in accepted:
        yield from (ramp for ramp in ramps_between_periods(segments) if any(cut in ramp for cut in cuts))
        cuts += (time for segment in segments for time in (segment.start, segment.end))


def _load_stop_times(tx: Transaction, names: Collection[str], minutes: int) -> dict[str, datetime]:
    """Return when each unit stopped running, if it did so in these minutes before this period and is still at zero."""
    if not names:
        return {}
    period = gates.period_containing(tx.now)
    span = Span(period.start - minutes * MINUTE, period.end)
    pns = unit_data.prevailing_levels(tx, Level.PN, span, only=names)
    accepted = acceptance_repository.list_counting_profiles(tx, span, only=names)
    stop_times = {}
    for name in names:
        lines = pns.get(name, [])
        if name in accepted:
            lines = profile.prevailing([*accepted[name], lines], span)
        end = next((line.end for line in reversed(lines) if line.level_from or line.level_to), NEVER)
        if end <= period.start:
            stop_times[name] = end
    return stop_times


def load_uncut_levels(
    tx: Transaction, kind: Level, span: Span, *, only: Collection[str], keep: bool = True
) -> dict[str, list[Segment]]:
    """Return each unit's profile, running far enough past the span that no ramp in the span is cut.

    Cutting a ramp rounds its level, which would make a period's figures depend on the span that was asked for.
    """
    near = Span(span.start - SETTLEMENT_PERIOD, span.end + SETTLEMENT_PERIOD)
    profiles = unit_data.prevailing_levels(tx, kind, near, only=only, keep=keep)

    def is_cut(line: Segment) -> bool:
        at_an_edge = line.start == near.start or line.end == near.end
        return at_an_edge and line.level_from != line.level_to and span.overlaps(Span(line.start, line.end))

    if cut := [name for name, lines in profiles.items() if is_cut(lines[0]) or is_cut(lines[-1])]:
        far = Span(span.start - _LONGEST_RAMP, span.end + _LONGEST_RAMP)
        profiles |= unit_data.prevailing_levels(tx, kind, far, only=cut)
    return profiles


def inputs_fingerprint(tx: Transaction, span: Span) -> object:
    """Return a value that is quick to read, and changes whenever the outlook or an interconnector's breaches could."""
    return (
        span,
        gates.window(tx.now),
        versions.of_market(tx),
        repository.count_forecasts_from(tx, span.start),
        repository.list_boundaries(tx),
        repository.list_requirements(tx, span),
        repository.list_interconnectors(tx),
        repository.list_notes(tx, Span(span.start, NEVER)),
    )
