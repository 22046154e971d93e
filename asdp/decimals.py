"""Round and format exact numbers, money included."""

from decimal import Decimal
from fractions import Fraction

PLACES = 6
"""The decimal places kept for energy, power, minutes and shares."""


def format_pounds(amount: Decimal, places: int = 2) -> str:
    """Return, for example, "−£1,657.95"."""
    return f"{'−' * (amount < 0)}£{abs(amount):,.{places}f}"


def format_decimal(number: Decimal) -> str:
    """Return the number with no exponent and no trailing zeros, and every other digit kept."""
    if not number:
        return "0"
    text = f"{number:f}"
    return text.rstrip("0").rstrip(".") if "." in text else text


def rounded(exact: Fraction | Decimal, places: int = PLACES, *, over: int = 1) -> Decimal:
    """Return `exact` ÷ `over` to `places` decimal places. A half is rounded away from zero."""
    numerator, denominator = exact.as_integer_ratio()
    units = (2 * abs(numerator) * 10**places + denominator * over) // (2 * denominator * over)
    return Decimal(units if numerator >= 0 else -units).scaleb(-places)


def format_count(count: int, noun: str) -> str:
    """Return "1 period" or "2 periods"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
