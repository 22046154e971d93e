"""The outlook for each settlement period, nationally and within each constraint boundary. It only reads."""

from collections.abc import Collection, Mapping
from datetime import datetime

from asdp.bm.acceptances import repository as acceptance_repository
from asdp.bm.acceptances.rules import ramps
from asdp.bm.acceptances.rules.ramps import Dynamics
from asdp.bm.acceptances.rules.unit_snapshot import ALL_TIME
from asdp.bm.margin import repository
from asdp.bm.margin.rules import adequacy, indicators
from asdp.bm.margin.rules.adequacy import Assessment
from asdp.bm.margin.rules.indicators import (
    NATIONAL,
    Indicators,
    UnitContribution,
    UnitPeriodData,
    output_range,
    period_areas,
)
from asdp.bm.register import repository as register_repository
from asdp.bm.rules import gates, profile
from asdp.bm.rules.data import Level, Parameter, Segment
from asdp.bm.submissions.repository import unit_data
from asdp.core.db.database import Transaction
from asdp.core.errors import NotFound
from asdp.time.days import SETTLEMENT_PERIOD
from asdp.time.span import DAY, MINUTE, NEVER, Span

_LONGEST_RAMP = 7 * DAY


def load_indicators(tx: Transaction, span: Span, *, boundary: str | None = None) -> dict[str, list[Indicators]]:
    """Every period that the span touches: under `NATIONAL`, and then under each boundary's name, or only that given."""
    wanted = gates.whole_periods(span)
    zones = {
        name: it for name, it in {NATIONAL: None, **repository.list_boundaries(tx)}.items() if boundary in (None, name)
    }
    if not zones:
        raise NotFound(f"there is no boundary {boundary}")
    # What a unit can reach depends on each period from now.
    ahead = tx.now < wanted.start < gates.submission_maximum_date(tx.now)
    span = gates.whole_periods(Span(tx.now, wanted.end)) if ahead else wanted
    shares = _shares(tx, span, zone.units if (zone := zones.get(boundary or NATIONAL)) else None)
    expected, found = repository.latest_forecasts(tx, span), {}
    for name, zone in zones.items():
        own = [shares[unit] for unit in (zone.units if zone else shares) if unit in shares]
        found[name] = [
            it for it in indicators.calculate_indicators(zone, own, expected[name], span) if it.start >= wanted.start
        ]
    return found


def _shares(tx: Transaction, span: Span, only: Collection[str] | None) -> dict[str, UnitContribution]:
    levels = {kind: load_uncut_levels(tx, kind, span, only=only) for kind in indicators.LEVELS}
    declared, accepted = unit_data.dynamic_values(tx, only=only), _accepted(tx, span, only)
    stopped, found = _last_stopped(tx, declared), {}
    for name, unit in register_repository.list_units(tx).items():
        if only is None or name in only:
            pn, mel, sel = (period_areas(levels[kind].get(name, ()), span) for kind in indicators.LEVELS)
            committed = pn
            if name in accepted:
                committed = period_areas(
                    profile.prevailing([*accepted[name], levels[Level.PN].get(name, ())], ALL_TIME), span
                )
            plant = UnitPeriodData(unit, committed, mel, sel, declared.get(name, {}), stopped.get(name))
            found[name] = UnitContribution(pn, mel, output_range(plant, span, tx.now))
    return found


def _accepted(tx: Transaction, span: Span, only: Collection[str] | None) -> dict[str, list[list[Segment]]]:
    """Return the profiles of each unit's acceptances that count, the latest first."""
    found: dict[str, list[list[Segment]]] = {}
    for each in reversed(acceptance_repository.list_overlapping(tx, span, only=only)):
        if each.counts:
            found.setdefault(each.unit, []).append(each.pairs)
    return found


def _last_stopped(tx: Transaction, declared: Mapping[str, Dynamics]) -> dict[str, datetime]:
    """Return when each unit with an MZT came to rest, if it has been at rest since the current period began."""
    mzts = {name: minutes for name, own in declared.items() if (minutes := ramps.int_parameter(own, Parameter.MZT))}
    if not mzts:
        return {}
    period = gates.period_containing(tx.now)
    span = Span(period.start - max(mzts.values()) * MINUTE, period.end)
    pns, accepted, found = (
        unit_data.prevailing_levels(tx, Level.PN, span, only=list(mzts)),
        _accepted(tx, span, list(mzts)),
        {},
    )
    for name in mzts:
        lines = profile.prevailing([*accepted.get(name, ()), pns.get(name, ())], span)
        ends = [each.end for each in lines if each.level_from or each.level_to]
        if ends and ends[-1] <= period.start:
            found[name] = ends[-1]
    return found


def assess(tx: Transaction, span: Span, *, boundary: str | None = None) -> dict[str, list[Assessment]]:
    """The outlook, beside what is required."""
    zones, required = (
        repository.list_boundaries(tx),
        list(repository.list_requirements(tx, gates.whole_periods(span)).values()),
    )
    return {
        name: [adequacy.assess(each, zones.get(name), required) for each in own]
        for name, own in load_indicators(tx, span, boundary=boundary).items()
    }


def load_uncut_levels(
    tx: Transaction, kind: Level, span: Span, *, only: Collection[str] | None = None
) -> dict[str, list[Segment]]:
    """Profiles that run past the span. A ramp that was cut at its edge would be rounded, and so depend on the span."""
    near = Span(span.start - SETTLEMENT_PERIOD, span.end + SETTLEMENT_PERIOD)
    found = unit_data.prevailing_levels(tx, kind, near, only=only)

    def is_cut(it: Segment) -> bool:
        at_an_edge = it.start == near.start or it.end == near.end
        return at_an_edge and it.level_from != it.level_to and span.overlaps(Span(it.start, it.end))

    if cut := [name for name, own in found.items() if is_cut(own[0]) or is_cut(own[-1])]:
        far = Span(span.start - _LONGEST_RAMP, span.end + _LONGEST_RAMP)
        found |= unit_data.prevailing_levels(tx, kind, far, only=cut)
    return found


_LEVELS = (Level.PN, Level.MEL, Level.MIL, Level.SEL)


def inputs_fingerprint(tx: Transaction, span: Span) -> object:
    """Quick to read, and different whenever the answer could be."""
    counts = unit_data.count_versions_reaching(tx, _LEVELS, span), repository.count_forecasts_from(tx, span.start)
    linked = repository.list_interconnectors(tx), repository.list_notes(tx, Span(span.start, NEVER))
    accepted = [
        each.pairs if each.counts else () for each in acceptance_repository.list_overlapping(tx, gates.window(tx.now))
    ]
    plant = gates.window(tx.now), register_repository.list_units(tx), unit_data.dynamics_version(tx), accepted
    return span, counts, linked, plant, repository.list_boundaries(tx), repository.list_requirements(tx, span)
