"""An instruction to a BM unit, and when it counts as a bid-offer acceptance (Q5.1 and Q5.3)."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime
from enum import StrEnum
from itertools import pairwise
from typing import NamedTuple

from asdp.bm.rules import gates
from asdp.bm.rules.data import Segment
from asdp.merit_order.rules.offers import Reason
from asdp.time.span import MINUTE, Span

ANSWER_TIMEOUT = 2 * MINUTE
"""How long an instruction may go unanswered before an alarm is raised."""


class Point(NamedTuple):
    time: datetime
    level: int


class AcceptanceState(StrEnum):
    ISSUED = "issued"
    CONFIRMED = "confirmed"
    REJECTED_AS_UNSAFE = "rejected_as_unsafe"
    REJECTED_AS_INCONSISTENT = "rejected_as_inconsistent"
    WITHDRAWN = "withdrawn"


NEVER_COUNTING = (AcceptanceState.REJECTED_AS_UNSAFE, AcceptanceState.WITHDRAWN)


def is_acceptance(state: str, suspended: bool, emergency: bool, has_conflicts: bool) -> bool:
    """Return whether an instruction counts as an acceptance under Q5.1.3.

    One that fits the unit's own data counts with no answer, and even if rejected as inconsistent.
    """
    if suspended or state in NEVER_COUNTING:
        return False
    return emergency or not has_conflicts or state == AcceptanceState.CONFIRMED


@dataclass(frozen=True, slots=True, kw_only=True)
class Flags:
    so_flag: bool = False
    stor_flag: bool = False
    rr_flag: bool = False
    emergency: bool = False
    """Whether it is an Emergency Instruction (Q5.1.3(b))."""
    emergency_flag: bool = False
    """Whether the emergency instruction is also classed as Emergency Flagged (Q5.1.14)."""


@dataclass(frozen=True, slots=True, kw_only=True)
class Acceptance:
    """An instruction to a BM unit. It is an acceptance under the BSC only while it `counts`."""

    unit: str
    number: int
    time: datetime
    """The Bid-Offer Acceptance Time: the minute in which it was issued."""
    issued: datetime
    actor: str
    points: Sequence[Point]
    flags: Flags
    agent: str = ""
    """The unit's agent at the time of issue. It is filled in as the instruction is stored."""
    conflicts: Sequence[Reason] = ()
    """Its conflicts with the unit's data (Q5.2.1) at the time of issue."""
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
    """Whether a suspension of the Balancing Mechanism has annulled it (Q5.4.1(a))."""
    reported: bool = False
    """Whether the latest report about it says that it counts."""
    review_at: datetime | None = None
    """When it is next checked for an answer."""
    failed_at: datetime | None = None
    """When it was last rejected, or annulled while it counted."""

    @property
    def counts(self) -> bool:
        return is_acceptance(self.state, self.suspended, self.flags.emergency, bool(self.conflicts))

    @property
    def pairs(self) -> list[Segment]:
        """Its Acceptance Volume Pairs: the straight lines between its points."""
        return volume_pairs(self.points, self.time, emergency=self.flags.emergency)

    @property
    def span(self) -> Span:
        return Span(self.points[0].time, gates.window_end(self.time) if self.flags.emergency else self.points[-1].time)

    @property
    def answerable_until(self) -> datetime:
        return self.time if self.suspended else gates.window_end(self.time)


def counting_by_unit(acceptances: Iterable[Acceptance]) -> defaultdict[str, list[Acceptance]]:
    """Group the acceptances that count by unit, keeping their order."""
    by_unit = defaultdict[str, list[Acceptance]](list)
    for acceptance in acceptances:
        if acceptance.counts:
            by_unit[acceptance.unit].append(acceptance)
    return by_unit


def to_segments(points: Sequence[Point]) -> list[Segment]:
    """Return the lines between the points. Two points at one time are a step, and give no line."""
    return [Segment(*first, *second) for first, second in pairwise(points) if first.time < second.time]


def volume_pairs(points: Sequence[Point], time: datetime, *, emergency: bool) -> list[Segment]:
    """Return the Acceptance Volume Pairs of an instruction that is issued at `time`.

    An emergency instruction is deemed to hold its last level to the end of the window (Q5.3.2).
    """
    return to_segments([*points, Point(gates.window_end(time), points[-1].level)] if emergency else points)
