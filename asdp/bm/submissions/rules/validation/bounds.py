"""What the V_ rules compare a record with: ranges of numbers, and the times that its notification allows."""

from dataclasses import dataclass
from datetime import UTC, datetime
from decimal import Decimal
from typing import Self

from asdp.bm.rules import gates
from asdp.time.span import MINUTE, floor_to

Number = int | Decimal
Fault = tuple[str, str]
"""A rule's code, and why a record breaks it."""


@dataclass(frozen=True, slots=True)
class Range:
    low: Number
    high: Number | None
    """None where it is not known."""
    measure: str
    places: int = 0

    def admits(self, value: Number) -> bool:
        if value < self.low or (self.high is not None and value > self.high):
            return False
        return isinstance(value, int) or round(value, self.places) == value

    def refusal(self, what: str, value: Number) -> str:
        form = f"a number, to {self.places} decimal place{'s' * (self.places > 1)}," if self.places else "an integer"
        extent = f"of at least {self.low}" if self.high is None else f"from {self.low} to {self.high}"
        return f"{what} is {value}, and must be {form} {extent} {self.measure}."


@dataclass(frozen=True, slots=True)
class Arrival:
    minute: datetime
    """The notification time, without the seconds that no record can state."""
    window_end: datetime
    maximum_date: datetime
    by_edt: bool

    @classmethod
    def at(cls, notified: datetime, *, by_edt: bool) -> Self:
        now = notified.astimezone(UTC)
        return cls(floor_to(MINUTE, now), gates.window_end(now), gates.submission_maximum_date(now), by_edt)

    def after_gate_closure(self, start: datetime) -> str:
        return (
            f"Time from is {written(start)}, but at {written(self.minute)} the gate had closed "
            f"for all times before {written(self.window_end)}."
        )

    def beyond_maximum_date(self, end: datetime) -> str:
        return f"Time to is {written(end)}, which is beyond the Submission Maximum Date, {written(self.maximum_date)}."


def written(moment: datetime) -> str:
    """As EDT writes a time, which is in GMT."""
    return moment.isoformat(" ")[:16]


def out_of_order(start: datetime, end: datetime) -> str:
    return f"Time from is {written(start)}, and must be earlier than time to, {written(end)}."


def nulls(names: tuple[str, ...], values: tuple[object, ...]) -> str:
    empty = [name for name, value in zip(names, values, strict=True) if value is None]
    return f"No field may be null, and there is nothing in: {', '.join(empty).lower()}."
