"""Amounts of money as people read them."""

from decimal import Decimal
from fractions import Fraction


def format_pounds(amount: Decimal, places: int = 2) -> str:
    """Return, for example, "−£1,657.95"."""
    return f"{'−' * (amount < 0)}£{abs(amount):,.{places}f}"


def format_decimal(number: Decimal) -> str:
    """No exponent and no trailing zeros, with every other digit kept."""
    text = f"{number:f}"
    return "0" if not number else text.rstrip("0").rstrip(".") if "." in text else text


PLACES = 6
"""For energy, power, minutes and shares."""


def rounded(exact: Fraction | Decimal, places: int = PLACES, *, over: int = 1) -> Decimal:
    """`exact` ÷ `over`, with a half going away from zero."""
    top, bottom = exact.as_integer_ratio()
    units = (2 * abs(top) * 10**places + bottom * over) // (2 * bottom * over)
    return Decimal(units if top >= 0 else -units).scaleb(-places)
