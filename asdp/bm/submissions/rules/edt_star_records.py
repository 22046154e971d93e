"""The records of an EDT* submission, once they have passed the schema. Times are in UTC."""

from dataclasses import dataclass
from datetime import datetime
from decimal import Decimal
from typing import NamedTuple

from asdp.bm.rules.data import Level, Pair, Parameter


@dataclass(slots=True)
class StarRecord:
    element: str
    """The first part of its rules' codes."""
    place: int
    """Among the submission's records, from 0."""
    kind: Level | Parameter | None


@dataclass(slots=True)
class LevelRecord(StarRecord):
    """A notification or a limit."""

    start: datetime
    end: datetime
    level_from: int
    level_to: int


@dataclass(slots=True)
class BidOfferRecord(LevelRecord):
    pair: Pair


class RateStep(NamedTuple):
    rate: Decimal | None
    quantity: int | None


@dataclass(slots=True)
class RunRatesRecord(StarRecord):
    steps: tuple[RateStep, ...]

    @property
    def quantities(self) -> tuple[int, ...]:
        return tuple(each.quantity for each in self.steps if each.quantity is not None)


@dataclass(slots=True)
class MinutesRecord(StarRecord):
    value: int


@dataclass(slots=True)
class MaximumDeliveryRecord(StarRecord):
    volume: int
    period: int


@dataclass(slots=True)
class CancelSyncRecord(StarRecord):
    times: tuple[int | None, ...]
    breakpoints: tuple[int | None, ...]
