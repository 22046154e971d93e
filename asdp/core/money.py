"""Amounts of money as people read them."""

from decimal import Decimal


def pounds(amount: Decimal, places: int = 2) -> str:
    """Return, for example, "−£1,657.95"."""
    return f"{'−' * (amount < 0)}£{abs(amount):,.{places}f}"
