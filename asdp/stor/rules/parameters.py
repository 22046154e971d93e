"""The service's numbers. Each stands here and nowhere else."""

from dataclasses import dataclass
from datetime import time, timedelta
from decimal import Decimal


@dataclass(frozen=True, kw_only=True)
class ServiceParameters:
    min_mw: Decimal = Decimal(3)
    max_price: Decimal = Decimal(1_000_000)
    gate_lead: timedelta = timedelta(minutes=90)
    optional_gate: time = time(0)
    award_warning: timedelta = timedelta(hours=12)
    max_skew: timedelta = timedelta(seconds=60)
    instruction_deadline: timedelta = timedelta(seconds=30)
    reply_deadline: timedelta = timedelta(seconds=60)
    confirmation_limit: timedelta = timedelta(seconds=120)
    reading_interval: timedelta = timedelta(seconds=15)
    max_reading_age: timedelta = timedelta(seconds=30)
    heartbeat_limit: timedelta = timedelta(seconds=120)
    comeback_grace: timedelta = timedelta(seconds=120)
    delivery_tolerance: Decimal = Decimal("0.1")
    idle_tolerance_mw: Decimal = Decimal(1)
    days_to_file: int = 1
    minute_rounds_up_from: timedelta = timedelta(seconds=20)


PARAMETERS = ServiceParameters()
