"""The payment settings, and the dates from which each value applies (ruling 50)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date, datetime
from decimal import Decimal
from typing import Any, NamedTuple

ALWAYS = date(1900, 1, 1)
"""The date of a change that applies to every day."""


@dataclass(frozen=True, slots=True, kw_only=True)
class PaymentSettings:
    """The settings for one settlement date."""

    deduct_lost_heartbeat: bool = True
    confirm_within_s: int = 120
    at_power_share: Decimal = Decimal("0.9")
    delivered_share: Decimal = Decimal("0.9")
    down_share: Decimal = Decimal("0.1")


class SettingChange(NamedTuple):
    """A new value for one setting, from a settlement date onwards."""

    name: str
    value: Any
    from_date: date
    made_at: datetime
    made_by: str
    note: str


def settings_on(day: date, changes: Sequence[SettingChange]) -> PaymentSettings:
    """Return the settings for a date. `changes` are in the order made, and each overrides those before it."""
    return replace(PaymentSettings(), **{change.name: change.value for change in changes if change.from_date <= day})
