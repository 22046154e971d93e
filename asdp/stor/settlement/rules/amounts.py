"""Rounding. Every figure is worked out exactly, and rounded once, as it goes into a row."""

from collections.abc import Sequence
from datetime import timedelta
from decimal import Decimal
from fractions import Fraction

from asdp.decimals import rounded
from asdp.time.span import HOUR

ZERO = Decimal(0)
NO_POUNDS = Decimal("0.00")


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
