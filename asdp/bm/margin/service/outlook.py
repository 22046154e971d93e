"""Load the margin outlook for each settlement period, nationally and within each constraint boundary."""

from collections.abc import Collection, Mapping
from datetime import datetime

from asdp.bm.acceptances import repository as acceptance_repository
from asdp.bm.acceptances.rules import ramps
from asdp.bm.acceptances.rules.ramps import Dynamics
from asdp.bm.acceptances.rules.unit_snapshot import ALL_TIME
from asdp.bm.margin import repository
from asdp.bm.margin.rules import adequacy, indicators
from asdp.bm.margin.rules.adequacy import Assessment
from asdp.bm.margin.rules.indicators import NATIONAL, Indicators, UnitContribution, UnitPeriodData, period_areas
from asdp.bm.register import repository as register_repository
from asdp.bm.register import versions
from asdp.bm.rules import gates, profile
from asdp.bm.rules.data import Level, Parameter, Segment
from asdp.bm.submissions.repository import unit_data
from asdp.core.db.database import Transaction
from asdp.core.errors import NotFound
from asdp.time.days import SETTLEMENT_PERIOD
from asdp.time.span import DAY, MINUTE, NEVER, Span

_LONGEST_RAMP = 7 * DAY


def assess(tx: Transaction, span: Span, *, boundary: str | None = None) -> dict[str, list[Assessment]]:
    """Return the indicators of `load_indicators`, each with what is required of it."""
    boundaries = repository.list_boundaries(tx)
    requirements = list(repository.list_requirements(tx, gates.whole_periods(span)).values())
    return {
        name: [adequacy.assess(period, boundaries.get(name), requirements) for period in periods]
        for name, periods in load_indicators(tx, span, boundary=boundary).items()
    }


def load_indicators(tx: Transaction, span: Span, *, boundary: str | None = None) -> dict[str, list[Indicators]]:
    """Return the indicators for each period that the span touches, by boundary, with `NATIONAL` first.

    If `boundary` is given, the others are left out.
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
    contributions = _load_contributions(tx, span, only_zone.units if only_zone else None)
    forecasts = repository.latest_forecasts(tx, span)
    by_boundary = {}
    for name, zone in zones.items():
        units = [contributions[unit] for unit in (zone.units if zone else contributions) if unit in contributions]
        periods = indicators.calculate_indicators(zone, units, forecasts[name], span)
        by_boundary[name] = [period for period in periods if period.start >= wanted.start]
    return by_boundary


def _load_contributions(tx: Transaction, span: Span, only: Collection[str] | None) -> dict[str, UnitContribution]:
    levels = {kind: load_uncut_levels(tx, kind, span, only=only) for kind in indicators.LEVELS}
    dynamics = unit_data.dynamic_values(tx, only=only)
    accepted = acceptance_repository.list_counting_profiles(tx, span, only=only)
    stopped = _load_stop_times(tx, dynamics)
    contributions = {}
    for name, unit in register_repository.list_units(tx).items():
        if only is None or name in only:
            pn, mel, sel = (period_areas(levels[kind].get(name, ()), span) for kind in indicators.LEVELS)
            committed = pn
            if name in accepted:
                layers = [*accepted[name], levels[Level.PN].get(name, ())]
                committed = period_areas(profile.prevailing(layers, ALL_TIME), span)
            data = UnitPeriodData(unit, committed, mel, sel, dynamics.get(name, {}), stopped.get(name))
            contributions[name] = UnitContribution(pn, mel, indicators.output_range(data, span, tx.now))
    return contributions


def _load_stop_times(tx: Transaction, declared: Mapping[str, Dynamics]) -> dict[str, datetime]:
    """Return when each unit with an MZT stopped running, if it has been at zero since the current period began."""
    mzts = {name: mzt for name, dynamics in declared.items() if (mzt := ramps.int_parameter(dynamics, Parameter.MZT))}
    if not mzts:
        return {}
    period = gates.period_containing(tx.now)
    span = Span(period.start - max(mzts.values()) * MINUTE, period.end)
    pns = unit_data.prevailing_levels(tx, Level.PN, span, only=list(mzts))
    accepted = acceptance_repository.list_counting_profiles(tx, span, only=list(mzts))
    stop_times = {}
    for name in mzts:
        lines = profile.prevailing([*accepted.get(name, ()), pns.get(name, ())], span)
        ends = [line.end for line in lines if line.level_from or line.level_to]
        if ends and ends[-1] <= period.start:
            stop_times[name] = ends[-1]
    return stop_times


def load_uncut_levels(
    tx: Transaction, kind: Level, span: Span, *, only: Collection[str] | None = None
) -> dict[str, list[Segment]]:
    """Return each unit's profile, running far enough past the span that no ramp in the span is cut.

    Cutting a ramp rounds its level, which would make a period's figures depend on the span that was asked for.
    """
    near = Span(span.start - SETTLEMENT_PERIOD, span.end + SETTLEMENT_PERIOD)
    profiles = unit_data.prevailing_levels(tx, kind, near, only=only)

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
