"""A contract's data (section 2)."""

import math
from dataclasses import dataclass
from datetime import date, datetime, timedelta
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
class CallbackUrls:
    availability_confirmation: str
    instruction: str
    rtm_nack: str
    settlement_confirmation: str


NO_URLS = CallbackUrls(availability_confirmation="", instruction="", rtm_nack="", settlement_confirmation="")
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
    urls: CallbackUrls

    @property
    def term(self) -> Span:
        return term_span(self.start_date, self.end_date)


@lru_cache(maxsize=4096)
def term_span(start_date: date, end_date: date) -> Span:
    """Both dates are operational days, and both are included."""
    return Span(OperationalDay(start_date).start, OperationalDay(end_date).end)


def _whole_seconds(seconds: Decimal) -> timedelta:
    """Rounded up, because stamps are whole seconds and must never fall inside the wait."""
    return timedelta(seconds=math.ceil(seconds))


@dataclass(frozen=True, slots=True)
class ContractVersion:
    since: datetime
    provider: str
    term: Span


@dataclass(frozen=True, slots=True)
class ContractHistory:
    """One contract's, oldest first. The first also stands for the time before it was registered."""

    versions: tuple[ContractVersion, ...]

    def at(self, moment: datetime) -> ContractVersion:
        for tenure in reversed(self.versions):
            if tenure.since <= moment:
                return tenure
        return self.versions[0]

    def in_term(self, moment: datetime) -> bool:
        return moment in self.at(moment).term

    def had_term_on(self, day: OperationalDay) -> bool:
        return any(map(self.in_term, (day.start, *(each.since for each in self.versions if each.since in day.span))))

    def file_owner(self, day: OperationalDay) -> str:
        """Whose the day's metering file is: whoever held the contract as the day ended."""
        return self.at(day.end - timedelta.resolution).provider

    def owes_file(self, day: OperationalDay) -> bool:
        """None is owed from before it was registered, or by a provider that no longer holds it."""
        return (
            self.versions[0].since < day.end
            and self.file_owner(day) == self.versions[-1].provider
            and self.had_term_on(day)
        )

    def ever_held_by(self, provider: str) -> bool:
        return any(each.provider == provider for each in self.versions)
