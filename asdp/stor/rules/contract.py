"""A contract (section 2), and the history of its provider and its term."""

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
        """The minimum non-zero time: how long the unit must run before a normal cease."""
        return _whole_seconds(self.mnzt_min * 60)

    def time_to_reach(self, mw: Decimal) -> timedelta:
        """Return how long the unit takes to reach this MW: its response time, unless the ramp alone takes longer."""
        return _whole_seconds(max(self.response_time_min * 60, mw * 60 / self.ramp_up_mw_per_min))

    def time_to_leave(self, mw: Decimal) -> timedelta:
        """Return how long the unit takes to fall from this MW: its cease time, unless the ramp alone takes longer."""
        return _whole_seconds(max(self.cease_time_min * 60, mw * 60 / self.ramp_down_mw_per_min))

    def time_to_recover(self, mw: Decimal) -> timedelta:
        """Return the time from a STOP to the next START: the ramp down, then the recovery period."""
        return _whole_seconds(mw * 60 / self.ramp_down_mw_per_min + self.recovery_min * 60)


@dataclass(frozen=True, slots=True, kw_only=True)
class CallbackUrls:
    availability_confirmation: str
    instruction: str
    rtm_nack: str
    settlement_confirmation: str


NO_URLS = CallbackUrls(availability_confirmation="", instruction="", rtm_nack="", settlement_confirmation="")
"""For a contract that is not registered, or is not yet set up."""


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
    def is_set_up(self) -> bool:
        """False if it has no callback URLs, as when it has come from auction results. It then has no live unit."""
        return bool(self.urls.instruction)

    @property
    def term(self) -> Span:
        return term_span(self.start_date, self.end_date)


@lru_cache(maxsize=4096)
def term_span(start_date: date, end_date: date) -> Span:
    """Return the time that a term covers. Both dates are operational days, and both are included."""
    return Span(OperationalDay(start_date).start, OperationalDay(end_date).end)


def _whole_seconds(seconds: Decimal) -> timedelta:
    """Round up to a whole second, because stamps are whole seconds and must never fall inside the wait."""
    return timedelta(seconds=math.ceil(seconds))


@dataclass(frozen=True, slots=True)
class ContractVersion:
    """Who held a contract from a given time, and for what term."""

    since: datetime
    provider: str
    term: Span


@dataclass(frozen=True, slots=True)
class ContractHistory:
    """A contract's versions, oldest first. Settlement reads these, so that no edit changes past payments.

    The first version also stands for the time before the contract was registered.
    """

    versions: tuple[ContractVersion, ...]

    def at(self, moment: datetime) -> ContractVersion:
        for version in reversed(self.versions):
            if version.since <= moment:
                return version
        return self.versions[0]

    def in_term(self, moment: datetime) -> bool:
        return moment in self.at(moment).term

    def had_term_on(self, day: OperationalDay) -> bool:
        """Return True if the contract was in term at any time in the day, as the term stood at that time."""
        changes = (version.since for version in self.versions if version.since in day.span)
        return any(map(self.in_term, (day.start, *changes)))

    def file_owner(self, day: OperationalDay) -> str:
        """Return the provider that the day's metering file belongs to: the one that held the contract as it ended."""
        return self.at(day.end - timedelta.resolution).provider

    def owes_file(self, day: OperationalDay) -> bool:
        """Return True if the contract's present provider must send a metering file for the day."""
        registered = self.versions[0].since < day.end
        return registered and self.file_owner(day) == self.versions[-1].provider and self.had_term_on(day)

    def ever_held_by(self, provider: str) -> bool:
        return any(version.provider == provider for version in self.versions)
