"""Validate the times that people give for events and claims."""

from datetime import date, datetime

from asdp.core.db.database import Transaction
from asdp.core.errors import Invalid
from asdp.time.days import SETTLEMENT_PERIOD, SettlementDay
from asdp.time.span import DAY, NEVER, Span, floor_to
from asdp.time.text import iso

MAX_TIME_FROM_NOW = 90 * DAY
"""How far from now an event's time may be. It catches a mistyped year."""


def require_near(tx: Transaction, moment: datetime) -> None:
    """Raise `Invalid` if a time, other than `NEVER`, is too far from now."""
    if moment != NEVER and abs(moment - tx.now) > MAX_TIME_FROM_NOW:
        raise Invalid(f"{iso(moment)} is more than {MAX_TIME_FROM_NOW.days} days from now")


def require_end_after_start(span: Span) -> None:
    if span.end <= span.start:
        raise Invalid(f"it must end after its start, {iso(span.start)}")


def require_whole_periods(span: Span) -> None:
    if any(moment != floor_to(SETTLEMENT_PERIOD, moment) for moment in (span.start, span.end)):
        raise Invalid("it is for whole settlement periods, so it starts and ends on the hour or the half hour")


def past_time(tx: Transaction, given: datetime | None, *, since: datetime | None = None) -> datetime:
    """Return when something happened, by default now. Raise `Invalid` if that is in the future or before `since`."""
    moment = given or tx.now
    if moment > tx.now:
        raise Invalid(f"{iso(moment)} has not come yet")
    if since and moment < since:
        raise Invalid(f"it cannot have been before {iso(since)}")
    require_near(tx, moment)
    return moment


def past_date(tx: Transaction, given: date | None, *, since: datetime) -> date:
    """Return the day on which something happened, by default today. It must be from the day of `since` to today."""
    first, today = (SettlementDay.containing(moment).date for moment in (since, tx.now))
    if given and not first <= given <= today:
        raise Invalid(f"the date must be from {first} to today, {today}")
    return given or today


def end_values(until: datetime) -> dict[str, object]:
    """Return the end of an outage, a suspension or a direction as a field, which is None if it is not known."""
    return {"end": None if until == NEVER else iso(until)}
