"""Business Days: Monday to Friday, except the bank holidays of England and Wales."""

from datetime import date
from functools import lru_cache

import holidays

from asdp.time.span import DAY

_SATURDAY = 5


def is_bank_holiday(day: date) -> bool:
    return day in _bank_holidays(day.year)


def is_business_day(day: date) -> bool:
    return day.weekday() < _SATURDAY and not is_bank_holiday(day)


def add_business_days(day: date, count: int) -> date:
    """Return the date `count` Business Days after `day`, which is not counted. A negative count goes back."""
    step = DAY if count > 0 else -DAY
    for _ in range(abs(count)):
        day += step
        while not is_business_day(day):
            day += step
    return day


@lru_cache(maxsize=64)
def _bank_holidays(year: int) -> frozenset[date]:
    return frozenset(holidays.country_holidays("GB", subdiv="ENG", years=year))
