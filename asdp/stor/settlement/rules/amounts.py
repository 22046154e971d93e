"""Helpers for amounts. Every figure is calculated exactly, and rounded once, as it goes into a row."""

from collections.abc import Sequence
from datetime import timedelta
from decimal import Decimal
from fractions import Fraction

from asdp.decimals import rounded
from asdp.time.span import HOUR

ZERO = Decimal(0)
_ZERO_EXACTLY = Fraction(0)


def exact_sum(amounts: Sequence[Fraction]) -> Fraction:
    """Return the sum of some fractions. Adding them is slow, so it does not start from zero."""
    return sum(amounts[1:], amounts[0]) if amounts else _ZERO_EXACTLY


def round_gbp(exact: Fraction) -> Decimal:
    """Round an amount of pounds to the penny."""
    return rounded(exact, 2)


def hours(length: timedelta) -> Fraction:
    """Return a length of time in hours, exactly."""
    return Fraction(length // timedelta.resolution, HOUR // timedelta.resolution)
