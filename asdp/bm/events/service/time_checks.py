"""Checks on the times that people give for an event."""

from datetime import date, datetime

from asdp.core.db.database import Transaction
from asdp.core.errors import Invalid
from asdp.time.days import SETTLEMENT_PERIOD, SettlementDay
from asdp.time.span import DAY, NEVER, Span, floor_to
from asdp.time.text import iso

MAX_TIME_FROM_NOW = 90 * DAY
"""How far from now an event's time may be. It catches a mistyped year."""


def require_near(tx: Transaction, *moments: datetime) -> None:
    for each in moments:
        if each != NEVER and abs(each - tx.now) > MAX_TIME_FROM_NOW:
            raise Invalid(f"{iso(each)} is more than {MAX_TIME_FROM_NOW.days} days from now")


def require_whole_periods(span: Span) -> None:
    if any(each != floor_to(SETTLEMENT_PERIOD, each) for each in (span.start, span.end)):
        raise Invalid("it is for whole settlement periods, so it starts and ends on the hour or the half hour")


def past_time(tx: Transaction, given: datetime | None, *, since: datetime | None = None) -> datetime:
    """When something happened, which by default is now."""
    moment = given or tx.now
    if moment > tx.now:
        raise Invalid(f"{iso(moment)} has not come yet")
    if since and moment < since:
        raise Invalid(f"it cannot have been before {iso(since)}")
    require_near(tx, moment)
    return moment


def past_date(tx: Transaction, given: date | None, *, since: datetime) -> date:
    first, today = (SettlementDay.containing(each).date for each in (since, tx.now))
    if given and not first <= given <= today:
        raise Invalid(f"the date must be from {first} to today, {today}")
    return given or today


def end_values(until: datetime) -> dict[str, object]:
    """Return the end of an outage, a suspension or a direction as a field, which is None if it is not known."""
    return {"end": None if until == NEVER else iso(until)}
