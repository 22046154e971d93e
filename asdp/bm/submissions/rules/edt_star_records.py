"""The records of an EDT* submission, once they have passed the schema. Times are in UTC."""

from dataclasses import dataclass
from datetime import datetime
from decimal import Decimal
from typing import NamedTuple

from asdp.bm.rules.data import Level, Pair, Parameter


@dataclass(slots=True)
class StarRecord:
    """What every record has."""

    element: str
    """The XML element's name, which is the first part of its rules' codes."""
    position: int
    """Its index among the document's records."""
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
        return tuple(step.quantity for step in self.steps if step.quantity is not None)


@dataclass(slots=True)
class MinutesRecord(StarRecord):
    """A notice time or a minimum time."""

    value: int


@dataclass(slots=True)
class MaximumDeliveryRecord(StarRecord):
    volume: int
    period: int


@dataclass(slots=True)
class CancelSyncRecord(StarRecord):
    times: tuple[int | None, ...]
    breakpoints: tuple[int | None, ...]
