"""The records of an EDT* submission, once they have passed the schema. Times are in UTC."""

from dataclasses import dataclass
from datetime import datetime
from decimal import Decimal
from typing import NamedTuple

from asdp.bm.rules.data import Level, Pair, Parameter


@dataclass(slots=True)
class Record:
    element: str
    """The first part of its rules' codes."""
    place: int
    """Among the submission's records, from 0."""
    kind: Level | Parameter | None


@dataclass(slots=True)
class Stretch(Record):
    """A notification or a limit."""

    start: datetime
    end: datetime
    level_from: int
    level_to: int


@dataclass(slots=True)
class Band(Stretch):
    pair: Pair


class Step(NamedTuple):
    rate: Decimal | None
    quantity: int | None


@dataclass(slots=True)
class Rates(Record):
    steps: tuple[Step, ...]

    @property
    def quantities(self) -> tuple[int, ...]:
        return tuple(each.quantity for each in self.steps if each.quantity is not None)


@dataclass(slots=True)
class Minutes(Record):
    value: int


@dataclass(slots=True)
class Delivery(Record):
    volume: int
    period: int


@dataclass(slots=True)
class Cancel(Record):
    times: tuple[int | None, ...]
    breakpoints: tuple[int | None, ...]
