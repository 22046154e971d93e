"""The outlook for each settlement period, nationally and within each constraint boundary. It only reads."""

from collections.abc import Collection
from datetime import datetime

from asdp.balancing.rules import gates
from asdp.balancing.rules.data import Level, Segment
from asdp.balancing.rules.system import adequacy, margin
from asdp.balancing.rules.system.adequacy import Assessment
from asdp.balancing.rules.system.margin import NATIONAL, Indication
from asdp.balancing.store import boundaries, forecasts, layers, requirements, units
from asdp.core.database import Transaction
from asdp.core.errors import NotFound
from asdp.time.days import SETTLEMENT_PERIOD
from asdp.time.span import DAY, Span

_LONGEST_RAMP = 7 * DAY


def outlook(
    tx: Transaction, span: Span, *, as_of: datetime | None = None, boundary: str | None = None
) -> dict[str, list[Indication]]:
    """Every period that the span touches: under `NATIONAL`, and then under each boundary's name, or only that given.

    With `as_of`, it uses the units, data and forecasts that had arrived by then, and today's boundaries.
    """
    span = gates.whole_periods(span)
    zones = {name: it for name, it in {NATIONAL: None, **boundaries.every(tx)}.items() if boundary in (None, name)}
    if not zones:
        raise NotFound(f"there is no boundary {boundary}")
    only = zone.units if (zone := zones.get(boundary or NATIONAL)) else None
    levels = {kind: uncut(tx, kind, span, only=only, as_of=as_of) for kind in margin.LEVELS}
    shares = {
        name: margin.share(unit, {kind: own.get(name, ()) for kind, own in levels.items()}, span)
        for name, unit in units.every(tx, registered_by=as_of).items()
        if only is None or name in only
    }
    expected, found = forecasts.standing(tx, span, as_of=as_of), {}
    for name, zone in zones.items():
        own = [shares[unit] for unit in (zone.units if zone else shares) if unit in shares]
        found[name] = list(margin.indications(zone, own, expected[name], span))
    return found


def assessed(tx: Transaction, span: Span, *, boundary: str | None = None) -> dict[str, list[Assessment]]:
    """The outlook, beside what is required."""
    zones, required = boundaries.every(tx), list(requirements.during(tx, gates.whole_periods(span)).values())
    return {
        name: [adequacy.assess(each, zones.get(name), required) for each in own]
        for name, own in outlook(tx, span, boundary=boundary).items()
    }


def uncut(
    tx: Transaction, kind: Level, span: Span, *, only: Collection[str] | None = None, as_of: datetime | None = None
) -> dict[str, list[Segment]]:
    """Profiles that run past the span. A ramp that was cut at its edge would be rounded, and so depend on the span."""
    near = Span(span.start - SETTLEMENT_PERIOD, span.end + SETTLEMENT_PERIOD)
    found = layers.levels(tx, kind, near, only=only, as_of=as_of)

    def is_cut(it: Segment) -> bool:
        at_an_edge = it.start == near.start or it.end == near.end
        return at_an_edge and it.level_from != it.level_to and span.overlaps(Span(it.start, it.end))

    if cut := [name for name, own in found.items() if is_cut(own[0]) or is_cut(own[-1])]:
        far = Span(span.start - _LONGEST_RAMP, span.end + _LONGEST_RAMP)
        found |= layers.levels(tx, kind, far, only=cut, as_of=as_of)
    return found
