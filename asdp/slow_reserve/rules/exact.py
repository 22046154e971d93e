"""Numbers that never round, and comparisons whose answer may be unknown (SR2 and SR14)."""

from decimal import Decimal
from fractions import Fraction
from functools import lru_cache
from typing import Final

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
