"""Exact numbers, truth with three values, and how a reason writes its figures."""

from collections.abc import Mapping
from decimal import Decimal
from fractions import Fraction
from functools import lru_cache
from typing import Final

from asdp.decimals import format_decimal, rounded, rounded_units

Exact = int | Fraction

Truth = int
"""`NO`, `MAYBE` or `YES`. In this order `min` is "and" and `max` is "or", in arrays too."""

NO: Final = 0
MAYBE: Final = 1
YES: Final = 2


@lru_cache(maxsize=65536)
def exact(number: Decimal | int) -> Exact:
    """Return a number in a form whose arithmetic never rounds. Whole numbers stay integers, which are faster."""
    numerator, denominator = number.as_integer_ratio()
    return numerator if denominator == 1 else Fraction(numerator, denominator)


def exact_or_none(number: Decimal | int | None) -> Exact | None:
    return None if number is None else exact(number)


def at_least(first: Exact | None, second: Exact | None) -> Truth:
    if first is None or second is None:
        return MAYBE
    return YES if first >= second else NO


def above(first: Exact | None, second: Exact | None) -> Truth:
    return YES - at_least(second, first)


def figure(number: Exact) -> str:
    """Write a number in full if it is short. Otherwise round it, but not so far that it looks like a round limit."""
    if number.denominator == 1:
        return str(number)
    if 10**6 % number.denominator == 0:
        return format_decimal(rounded(Fraction(number), 6))
    places = next((places for places in range(3, 20) if rounded_units(Fraction(number), places) % 10), 20)
    return format_decimal(rounded(Fraction(number), places))


def clock(seconds: int) -> str:
    """Return, for example, "10:30:15Z"."""
    return f"{seconds // 3600 % 24:02}:{seconds // 60 % 60:02}:{seconds % 60:02}Z"


def missing(values: Mapping[str, object]) -> str:
    """List the names whose values are unknown."""
    return ", ".join(name for name, value in values.items() if value is None)
