"""A caller's numbers and times, checked before anything is sent."""

from datetime import UTC, date, datetime
from decimal import Decimal, InvalidOperation

Number = Decimal | float


def exact(number: Number, name: str) -> Decimal:
    """A float counts as the digits that it prints as."""
    try:
        if (found := Decimal(str(number))).is_finite():
            return found
    except InvalidOperation:
        pass
    raise ValueError(f"{name} must be a finite number, not {number!r}")


def exact_if_any(number: Number | None, name: str) -> Decimal | None:
    return None if number is None else exact(number, name)


def in_utc(moment: datetime) -> datetime:
    """A local time in the hour that autumn repeats is equal to no time in another zone."""
    if moment.utcoffset() is None:
        raise ValueError(f"{moment} has no time zone")
    return moment.astimezone(UTC)


def only_date(day: date) -> date:
    if isinstance(day, datetime):
        raise TypeError(f"an operational day is named by a date, not by the time {day}")
    return day
