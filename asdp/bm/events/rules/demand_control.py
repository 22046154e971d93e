"""Demand control events (Q6.9 and Q6.2A)."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, datetime
from enum import StrEnum
from typing import NamedTuple

from asdp.time import business_days
from asdp.time.days import SETTLEMENT_PERIOD, SettlementDay
from asdp.time.span import Span, floor_to, just_after

CDCA_BUSINESS_DAYS = 5


class Method(StrEnum):
    """Q6.9.2."""

    DISCONNECTION = "disconnection"
    VOLTAGE_REDUCTION = "voltage_reduction"
    LOW_FREQUENCY = "low_frequency"


class Stage(NamedTuple):
    time: datetime
    method: Method
    mw: int
    """What this stage adds."""
    dso: str | None
    smaf: bool


class Disconnection(NamedTuple):
    unit: str
    start: datetime
    until: datetime


@dataclass(frozen=True, slots=True, kw_only=True)
class Event:
    id: int
    stages: Sequence[Stage]
    until: datetime | None = None
    disconnected: Sequence[Disconnection] | None = None
    """None until somebody has said, even that there were none."""

    @property
    def start(self) -> datetime:
        return self.stages[0].time

    @property
    def mw(self) -> int:
        return sum(each.mw for each in self.stages)

    @property
    def disconnects(self) -> bool:
        return any(each.method is not Method.VOLTAGE_REDUCTION for each in self.stages)

    @property
    def cdca_by(self) -> date | None:
        """Q6.2A.1: the last day for naming the disconnected BM units."""
        if self.until is None or not self.disconnects:
            return None
        return business_days.after(SettlementDay.containing(self.until).date, CDCA_BUSINESS_DAYS)

    def impacted_periods(self, now: datetime) -> list[datetime]:
        """Q6.9.6, or those so far. An end on the half hour belongs to the period that it closes."""
        end = max(self.until or now, just_after(self.start))
        return list(Span(floor_to(SETTLEMENT_PERIOD, self.start), end).every(SETTLEMENT_PERIOD))
