"""The choices in the payment model that are settings."""

from dataclasses import dataclass
from decimal import Decimal


@dataclass(frozen=True, slots=True, kw_only=True)
class Policy:
    deduct_lost_heartbeat: bool
    confirm_within_s: int
    at_power_share: Decimal
    delivered_share: Decimal
    down_share: Decimal
