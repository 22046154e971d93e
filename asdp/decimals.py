"""Round and format exact numbers, money included."""

from collections.abc import Sequence
from decimal import Decimal
from fractions import Fraction
from itertools import accumulate, pairwise
from typing import Any

PLACES = 6
"""The decimal places kept for energy, power, minutes and shares."""
ZERO_GBP = Decimal("0.00")


def format_pounds(amount: Decimal, places: int = 2) -> str:
    """Return, for example, "−£1,657.95"."""
    return f"{'−' * (amount < 0)}£{abs(amount):,.{places}f}"


def format_decimal(number: Decimal) -> str:
    """Return the number with no exponent and no trailing zeros, and every other digit kept."""
    if not number:
        return "0"
    text = str(number)
    if "E" in text:
        text = f"{number:f}"
    return text.rstrip("0").rstrip(".") if "." in text else text


def rounded(exact: Fraction | Decimal, places: int = PLACES, *, over: int = 1) -> Decimal:
    """Return `exact` ÷ `over` to `places` decimal places. A half is rounded away from zero."""
    return Decimal(rounded_units(exact, places, over=over)).scaleb(-places)


def rounded_units(exact: Fraction | Decimal, places: int = PLACES, *, over: int = 1) -> int:
    """Return what `rounded` does, as a count of its last decimal place."""
    numerator, denominator = exact.as_integer_ratio()
    units: int = rounded_ratio(numerator * 10**places, denominator * over)
    return units


def rounded_ratio(numerator: Any, denominator: int) -> Any:
    """Divide an integer, or an array of integers, to the nearest whole number. A half is rounded away from zero."""
    return (2 * numerator + denominator - (numerator < 0)) // (2 * denominator)


def apportion(total: Decimal, weights: Sequence[Decimal], places: int) -> list[Decimal]:
    """Split a total in proportion to weights. The running sum is what is rounded, so the parts add up exactly."""
    total_weight = Fraction(sum(weights))
    running_weights = accumulate(map(Fraction, weights))
    running_sums = [rounded(Fraction(total) * weight / total_weight, places) for weight in running_weights]
    return [after - before for before, after in pairwise([rounded(Decimal(0), places), *running_sums])]


def format_count(count: int, noun: str) -> str:
    """Return "1 period" or "2 periods"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
