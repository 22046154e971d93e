"""A contract's data (section 2)."""

import math
from dataclasses import dataclass
from datetime import date, timedelta
from decimal import Decimal
from functools import lru_cache

from asdp.stor.rules.messages import ServiceType
from asdp.time.days import OperationalDay
from asdp.time.span import Span


@dataclass(frozen=True, slots=True, kw_only=True)
class Dynamics:
    """How quickly a unit starts and stops."""

    response_time_min: Decimal
    cease_time_min: Decimal
    recovery_min: Decimal
    mnzt_min: Decimal
    ramp_up_mw_per_min: Decimal
    ramp_down_mw_per_min: Decimal

    @property
    def mnzt(self) -> timedelta:
        return _whole_seconds(self.mnzt_min * 60)

    def time_to_reach(self, mw: Decimal) -> timedelta:
        """The response time, unless the ramp alone takes longer."""
        return _whole_seconds(max(self.response_time_min * 60, mw * 60 / self.ramp_up_mw_per_min))

    def time_to_leave(self, mw: Decimal) -> timedelta:
        """The cease time, unless the ramp alone takes longer."""
        return _whole_seconds(max(self.cease_time_min * 60, mw * 60 / self.ramp_down_mw_per_min))

    def rest_after(self, mw: Decimal) -> timedelta:
        """From a STOP to the next START: the ramp down, then the recovery period."""
        return _whole_seconds(mw * 60 / self.ramp_down_mw_per_min + self.recovery_min * 60)


@dataclass(frozen=True, slots=True, kw_only=True)
class Urls:
    availability_confirmation: str
    instruction: str
    rtm_nack: str
    settlement_confirmation: str


NO_URLS = Urls(availability_confirmation="", instruction="", rtm_nack="", settlement_confirmation="")
"""For a contract that is not registered."""


@dataclass(frozen=True, slots=True, kw_only=True)
class Contract:
    id: str
    provider: str
    service_type: ServiceType
    start_date: date
    end_date: date
    prequalified_mw: Decimal
    dynamics: Dynamics
    telephone: str
    urls: Urls

    @property
    def term(self) -> Span:
        return term_of(self.start_date, self.end_date)


@lru_cache(maxsize=4096)
def term_of(start_date: date, end_date: date) -> Span:
    """Both dates are operational days, and both are included."""
    return Span(OperationalDay(start_date).start, OperationalDay(end_date).end)


def _whole_seconds(seconds: Decimal) -> timedelta:
    """Rounded up, because stamps are whole seconds and must never fall inside the wait."""
    return timedelta(seconds=math.ceil(seconds))
