"""An instruction to a BM unit, and when it counts as a bid-offer acceptance (Q5.1 and Q5.3)."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from enum import StrEnum
from itertools import pairwise
from typing import NamedTuple

from asdp.bm.rules import gates
from asdp.bm.rules.data import Segment
from asdp.time.span import MINUTE, Span

ANSWER_TIMEOUT = 2 * MINUTE
"""After that the operator is alerted."""
REPORT_DELAY = 10 * MINUTE
"""One that counts with no answer is reported by then, which keeps within the 15 minutes of Q6.1.12."""


class Point(NamedTuple):
    time: datetime
    level: int


class Conflict(NamedTuple):
    code: str
    why: str


class AcceptanceState(StrEnum):
    ISSUED = "issued"
    CONFIRMED = "confirmed"
    REJECTED_AS_UNSAFE = "rejected_as_unsafe"
    REJECTED_AS_INCONSISTENT = "rejected_as_inconsistent"
    WITHDRAWN = "withdrawn"


NEVER_COUNTING = (AcceptanceState.REJECTED_AS_UNSAFE, AcceptanceState.WITHDRAWN)


@dataclass(frozen=True, slots=True, kw_only=True)
class Flags:
    so_flag: bool = False
    stor_flag: bool = False
    rr_flag: bool = False
    emergency: bool = False
    """It is an Emergency Instruction, under Q5.1.3(b)."""
    emergency_flag: bool = False
    """Q5.1.14."""


@dataclass(frozen=True, slots=True, kw_only=True)
class Acceptance:
    unit: str
    number: int
    time: datetime
    """The Bid-Offer Acceptance Time: the minute in which it was issued."""
    issued: datetime
    actor: str
    points: Sequence[Point]
    flags: Flags
    conflicts: Sequence[Conflict] = ()
    """With the data of Q5.2.1, as that stood when it was issued."""
    note: str = ""
    batch_id: int | None = None
    batch_mw: int | None = None
    """Its share of the batch's need."""
    state: AcceptanceState = AcceptanceState.ISSUED
    collected: datetime | None = None
    answered: datetime | None = None
    answered_by: str | None = None
    answer_note: str = ""
    suspended: bool = False
    """Q5.4.1(a): it relates to a period for which the mechanism was then suspended."""
    reported: bool = False
    """Whether what was last reported of it is that it counts."""
    review_at: datetime | None = None
    failed_at: datetime | None = None
    """When it was last rejected, or annulled while it counted."""

    @property
    def counts(self) -> bool:
        """Q5.1.3. One that fits the unit's own data counts with no answer, and even if rejected as inconsistent."""
        if self.suspended or self.state in NEVER_COUNTING:
            return False
        return self.state is AcceptanceState.CONFIRMED or self.flags.emergency or not self.conflicts

    @property
    def pairs(self) -> list[Segment]:
        return volume_pairs(self.points, self.time, emergency=self.flags.emergency)

    @property
    def span(self) -> Span:
        return Span(self.points[0].time, gates.window_end(self.time) if self.flags.emergency else self.points[-1].time)

    @property
    def answerable_until(self) -> datetime:
        return self.time if self.suspended else gates.window_end(self.time)

    def is_deemed(self, pair: Segment) -> bool:
        return pair.start >= self.points[-1].time


def to_segments(points: Sequence[Point]) -> list[Segment]:
    """Two points at one time are a step, which is no pair."""
    return [Segment(*first, *second) for first, second in pairwise(points) if first.time < second.time]


def volume_pairs(points: Sequence[Point], time: datetime, *, emergency: bool) -> list[Segment]:
    """Q5.3.2: an emergency instruction is deemed to hold its last level to the end of the window."""
    return to_segments([*points, Point(gates.window_end(time), points[-1].level)] if emergency else points)


def profile_error(points: Sequence[Point]) -> str | None:
    if any(each.time.second or each.time.microsecond for each in points):
        return "the times of an acceptance are whole minutes"
    if any(second.time < first.time for first, second in pairwise(points)):
        return "the points must be in time order"
    if len(points) < 2 or points[0].time == points[1].time or points[-2].time == points[-1].time:
        return "an acceptance has two points or more, and neither begins nor ends with a step"
    if any(first.time == third.time for first, third in zip(points, points[2:], strict=False)):
        return "at most two points share a time"
    return None
