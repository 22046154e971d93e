"""Rounding. Every figure is worked out exactly, and rounded once, as it goes into a row."""

from collections.abc import Sequence
from datetime import timedelta
from decimal import Decimal
from fractions import Fraction

from asdp.time.span import HOUR

PLACES = 6
"""For energy, power, minutes and shares."""

ZERO = Decimal(0)
NO_POUNDS = Decimal("0.00")


def rounded(exact: Fraction | Decimal, places: int = PLACES, *, over: int = 1) -> Decimal:
    """`exact` ÷ `over`, with a half going away from zero."""
    top, bottom = exact.as_integer_ratio()
    units = (2 * abs(top) * 10**places + bottom * over) // (2 * bottom * over)
    return Decimal(units if top >= 0 else -units).scaleb(-places)


def pennies(exact: Fraction) -> Decimal:
    return rounded(exact, 2)


def hours(length: timedelta) -> Fraction:
    return Fraction(length // timedelta.resolution, HOUR // timedelta.resolution)


def apportion(total: Decimal, weights: Sequence[Decimal], places: int) -> list[Decimal]:
    """Parts that add up to the rounded total, because it is the running sum that is rounded."""
    whole, so_far, edges = Fraction(sum(weights, ZERO)), Fraction(0), [rounded(ZERO, places)]
    for weight in weights:
        so_far += Fraction(weight)
        edges.append(rounded(Fraction(total) * so_far / whole, places))
    return [edges[place + 1] - edges[place] for place in range(len(weights))]
