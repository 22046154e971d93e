"""What the rules of all three formats share: number ranges, time limits, ownership, and how times fit together."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from decimal import Decimal
from typing import Self

from asdp.bm.rules import gates
from asdp.bm.rules.data import UNIT_NAME, BmUnit, Register
from asdp.time.days import SETTLEMENT_PERIOD
from asdp.time.span import MINUTE, floor_to

Number = int | Decimal
RuleFault = tuple[str, str]
"""A rule's code, and why a record breaks it."""

StartEnd = tuple[datetime, datetime]
"""A record's times. The checks that take a list of these need it in order of start."""
_LEFT_OF_PERIOD = [SETTLEMENT_PERIOD - (minute * MINUTE) % SETTLEMENT_PERIOD for minute in range(60)]


@dataclass(frozen=True, slots=True)
class NumberRange:
    """The values that a field may have, and how many decimal places."""

    low: Number
    high: Number | None
    """None if the upper limit is not known."""
    measure: str
    places: int = 0

    def allows(self, value: Number) -> bool:
        if value < self.low or (self.high is not None and value > self.high):
            return False
        return isinstance(value, int) or round(value, self.places) == value

    def describe_violation(self, what: str, value: Number) -> str:
        form = f"a number, to {self.places} decimal place{'s' * (self.places > 1)}," if self.places else "an integer"
        extent = f"of at least {self.low}" if self.high is None else f"from {self.low} to {self.high}"
        return f"{what} is {value}, and must be {form} {extent} {self.measure}."


@dataclass(frozen=True, slots=True)
class TimeLimits:
    """The times that a submission may cover, given when it was notified."""

    minute: datetime
    """The notification time, without the seconds that no record can state."""
    window_end: datetime
    maximum_date: datetime
    by_edt: bool

    @classmethod
    def at(cls, notified: datetime, *, by_edt: bool) -> Self:
        now = notified.astimezone(UTC)
        return cls(floor_to(MINUTE, now), gates.window_end(now), gates.submission_maximum_date(now), by_edt)

    def describe_gate_closed(self, start: datetime) -> str:
        return (
            f"Time from is {format_edt_time(start)}, but at {format_edt_time(self.minute)} the gate had closed "
            f"for all times before {format_edt_time(self.window_end)}."
        )

    def describe_too_far_ahead(self, end: datetime) -> str:
        maximum_date = format_edt_time(self.maximum_date)
        return f"Time to is {format_edt_time(end)}, which is beyond the Submission Maximum Date, {maximum_date}."


def format_edt_time(moment: datetime) -> str:
    """Format a UTC time as EDT writes it."""
    return moment.isoformat(" ")[:16]


def describe_wrong_order(start: datetime, end: datetime) -> str:
    return f"Time from is {format_edt_time(start)}, and must be earlier than time to, {format_edt_time(end)}."


def describe_nulls(names: tuple[str, ...], values: tuple[object, ...]) -> str:
    empty = [name for name, value in zip(names, values, strict=True) if value is None]
    return f"No field may be null, and there is nothing in: {', '.join(empty).lower()}."


def ownership_faults(name: str, agent: str | None, register: Register | None) -> Iterator[RuleFault]:
    """Check that a unit is registered and is the agent's (section 3.2), as far as those two are given."""
    if not UNIT_NAME.fullmatch(name):
        yield "V_GEN_4", f"{name[:40]!r} is not a BM unit's name, which has 2 or more letters, digits, - or _."
    elif register is not None and name not in register:
        yield "V_GEN_4", f"No BM unit is registered as {name}. Names must match exactly, in case too."
    elif register is not None and agent is not None and register[name].agent != agent:
        yield "V_GEN_3", f"{agent} has no right to submit data for {name}."


def get_owned_unit(name: str, agent: str | None, register: Register | None) -> BmUnit | None:
    """Return a unit if the agent may submit for it. Another agent's is withheld, so no rejection reveals its terms."""
    unit = register.get(name) if register else None
    return unit if unit and agent in (None, unit.agent) else None


def on_boundary(moment: datetime) -> bool:
    """Return whether a time is on the hour or the half hour."""
    return moment.minute % 30 == 0


def overlaps(ranges: Sequence[StartEnd]) -> Iterator[tuple[int, str]]:
    """Yield the index of each range that overlaps another, once, with the reason (section 4)."""
    furthest = 0  # The range that ends last, of those so far.
    blamed = -1
    for index in range(1, len(ranges)):
        if ranges[index][0] < ranges[furthest][1]:
            if blamed < furthest:
                yield furthest, _describe_overlap(ranges[furthest], ranges[index])
            yield index, _describe_overlap(ranges[index], ranges[furthest])
            blamed = index
        if ranges[index][1] > ranges[furthest][1]:
            furthest = index


def crossings(ranges: Sequence[StartEnd]) -> Iterator[tuple[int, str]]:
    """Yield the index of each range that runs into a second settlement period, with the reason."""
    for index, (start, end) in enumerate(ranges):
        if end - start > (left := _LEFT_OF_PERIOD[start.minute]):
            period_end = format_edt_time(start + left)
            yield index, f"It runs to {format_edt_time(end)}, past the end of its settlement period at {period_end}."


def part_periods(ranges: Sequence[StartEnd]) -> Iterator[tuple[int, str]]:
    """Yield the index of each range beside a gap within a settlement period. Whole periods may be left out."""
    reached = None
    furthest = 0
    for index, (start, end) in enumerate(ranges):
        if reached is None or start > reached:
            if reached and not on_boundary(reached):
                yield furthest, _describe_gap("after", reached)
            if not on_boundary(start):
                yield index, _describe_gap("before", start)
        if reached is None or end > reached:
            reached, furthest = end, index
    if reached and not on_boundary(reached):
        yield furthest, _describe_gap("after", reached)


def _describe_overlap(first: StartEnd, second: StartEnd) -> str:
    return "{} to {} overlaps {} to {}, in the same submission.".format(*map(format_edt_time, (*first, *second)))


def _describe_gap(side: str, moment: datetime) -> str:
    return f"Settlement periods must be covered whole, and there is a gap {side} {format_edt_time(moment)}."
