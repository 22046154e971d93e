"""The limits, deadlines and tolerances of the STOR service. Each is defined here and nowhere else."""

from dataclasses import dataclass
from datetime import time, timedelta
from decimal import Decimal


@dataclass(frozen=True, kw_only=True)
class ServiceParameters:
    min_mw: Decimal = Decimal(3)
    max_price: Decimal = Decimal(1_000_000)
    gate_lead: timedelta = timedelta(minutes=90)
    """How long before a window its price gate closes, and its MW gate if it is firm."""
    optional_gate: time = time(0)
    """The local time at which the MW gate closes for the next operational day's optional windows."""
    award_warning: timedelta = timedelta(hours=12)
    max_skew: timedelta = timedelta(seconds=60)
    instruction_deadline: timedelta = timedelta(seconds=30)
    reply_deadline: timedelta = timedelta(seconds=60)
    confirmation_limit: timedelta = timedelta(seconds=120)
    reading_interval: timedelta = timedelta(seconds=15)
    max_reading_age: timedelta = timedelta(seconds=30)
    max_reading_delay: timedelta = timedelta(seconds=10)
    """How long a reading may take to arrive, once it is sent."""
    max_repeat: timedelta = timedelta(seconds=60)
    """How long one meter read may serve for the readings, before another is due."""
    heartbeat_limit: timedelta = timedelta(seconds=120)
    downtime_grace: timedelta = timedelta(seconds=120)
    """How long a unit has to send a reading after the platform's own downtime."""
    delivery_tolerance: Decimal = Decimal("0.1")
    idle_tolerance_mw: Decimal = Decimal(1)
    days_to_file: int = 1
    minute_rounds_up_from: timedelta = timedelta(seconds=20)


PARAMETERS = ServiceParameters()
