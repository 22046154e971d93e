"""Read the stored versions of settled periods. `Calculator.list_current` gives figures that cannot be out of date.

With `published`, a version that was made during an outage is left out until the outage ends.
"""

from collections.abc import Container
from datetime import date, datetime, timedelta

from asdp.bm.events.repository import list_interruptions_during
from asdp.bm.events.rules import InterruptionKind
from asdp.bm.settlement import repository
from asdp.bm.settlement.records import PriceVersion, SettledPeriod
from asdp.bm.settlement.sources import CADL_REACH
from asdp.core.db.database import Transaction
from asdp.core.errors import Invalid, NotFound
from asdp.time.days import SettlementDay
from asdp.time.span import NEVER, Span, just_after
from asdp.time.text import iso

SETTLED_AFTER = CADL_REACH
"""A period is first settled this long after it ends, when no new acceptance can change its CADL flags."""


def to_span(day: date, period: int) -> Span:
    """Return a period's span. Raise `Invalid` if the day is too short to have it."""
    if period > len(periods := SettlementDay(day).periods):
        raise Invalid(f"{day} has only {len(periods)} periods")
    return periods[period - 1]


def list_versions(tx: Transaction, span: Span, *, published: bool = False) -> list[PriceVersion]:
    """Return every version of the periods that start in a span, in order of time and then of version."""
    versions = repository.list_versions(tx, span)
    held_from = _outage_start(tx) if published else NEVER
    return [version for version in versions if version.created < held_from]


def list_prices(tx: Transaction, span: Span, *, published: bool = False) -> list[PriceVersion]:
    """Return the latest version of each settled period that starts in a span, without reading its stack."""
    return list({version.start: version for version in list_versions(tx, span, published=published)}.values())


def get_versions(tx: Transaction, period: Span) -> list[PriceVersion]:
    """Return a period's versions, oldest first. Raise `NotFound`, saying why, if it has none."""
    if versions := list_versions(tx, period):
        return versions
    due = period.end + SETTLED_AFTER
    why = (
        f"it is first settled at {iso(due)}" if tx.now < due else "it has yet to be, or no BM unit was registered then"
    )
    raise NotFound(f"{_name(period)} has not been settled: {why}")


def get_period(
    tx: Transaction, period: Span, version: int | None = None, units: Container[str] | None = None
) -> SettledPeriod:
    """Return one version of a period, or else its latest. With `units`, its details have only their rows."""
    latest = get_versions(tx, period)[-1].version
    if version is not None and not 1 <= version <= latest:
        raise NotFound(f"{_name(period)} has no version {version}: its latest is {latest}")
    return repository.get_period(tx, period.start, version or latest, units)


def _outage_start(tx: Transaction) -> datetime:
    """Return when the outage in progress began, counting any that led straight into it, or else `NEVER`."""
    start, moment = NEVER, tx.now
    while outages := list_interruptions_during(tx, InterruptionKind.OUTAGE, Span(moment, just_after(moment))):
        start = outages[0].start
        moment = start - timedelta.resolution
    return start


def _name(period: Span) -> str:
    day = SettlementDay.containing(period.start)
    return f"period {day.period_number(period.start)} of {day}"
