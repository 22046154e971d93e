"""Pure rules for BC1's records: their kinds and deadlines, and how a Physical Notification (PN) can break one."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime, time
from enum import StrEnum
from itertools import pairwise
from typing import Any, NamedTuple

from asdp.bm.rules import gates, profile
from asdp.bm.rules.data import Segment
from asdp.time.days import GATE_CLOSURE, SETTLEMENT_PERIOD, OperationalDay
from asdp.time.span import HOUR, Span, ceil_to
from asdp.time.text import format_span

CAP_NOTICE = HOUR
"""How long before gate closure a PN cap must be given (BC1.8.1)."""


class RecordKind(StrEnum):
    CCGT_MATRIX = "ccgt_matrix"
    CASCADE_HYDRO_MATRIX = "cascade_hydro_matrix"
    POWER_PARK_MATRIX = "power_park_matrix"
    OTHER_DATA = "other_data"
    NETWORK_OPERATOR = "network_operator"
    NETWORK_CONSTRAINT = "network_constraint"
    SPECIAL_ACTION = "special_action"
    PN_CAP = "pn_cap"


MATRICES = (RecordKind.CCGT_MATRIX, RecordKind.CASCADE_HYDRO_MATRIX, RecordKind.POWER_PARK_MATRIX)
STANDING_KINDS = (*MATRICES, RecordKind.NETWORK_OPERATOR)
"""A record of these kinds applies until there is another for the same day or a later one (BC1.A.1.6.3, BC1.A.1.8.2)."""
PN_LIMIT_CODES = {RecordKind.PN_CAP: "BC1.8.1", RecordKind.NETWORK_CONSTRAINT: "BC1.6.1"}
"""The kinds of record that limit a PN, each with the code of the warning for a PN that breaks it."""

_DUE_THE_DAY_BEFORE = dict.fromkeys((*MATRICES, RecordKind.OTHER_DATA), gates.DAY_AHEAD) | {
    RecordKind.NETWORK_CONSTRAINT: time(10),
    RecordKind.SPECIAL_ACTION: time(17),
}


@dataclass(frozen=True, slots=True, kw_only=True)
class RecordEntry:
    """What a record says, before it has been saved."""

    kind: RecordKind
    unit: str | None
    party: str | None
    """A network operator, or whoever is to take a special action."""
    start: datetime
    until: datetime
    details: dict[str, Any]

    @property
    def is_standing(self) -> bool:
        return self.kind in STANDING_KINDS

    @property
    def due(self) -> datetime | None:
        """The deadline for giving it, if its kind has one."""
        if self.kind is RecordKind.PN_CAP:
            return gates.gate_closure(self.start) - CAP_NOTICE
        due_time = _DUE_THE_DAY_BEFORE.get(self.kind)
        return (OperationalDay.containing(self.start) - 1).at(due_time) if due_time else None


@dataclass(frozen=True, slots=True, kw_only=True)
class Bc1Record(RecordEntry):
    id: int
    received: datetime
    actor: str
    late: bool
    replaces: int | None
    withdrawn: datetime | None

    @property
    def binding(self) -> Span:
        """The span in which it applies. A late cap leaves out the periods for which its notice was too short."""
        span = Span(self.start, self.until)
        if self.kind is not RecordKind.PN_CAP or not self.late:
            return span
        return span.within(Span(ceil_to(SETTLEMENT_PERIOD, self.received + CAP_NOTICE + GATE_CLOSURE), self.until))


def is_late(entry: RecordEntry, now: datetime, replaced: Bc1Record | None) -> bool:
    """Return whether an entry has missed its deadline.

    A record that came in time may be revised at any time (BC1.6.1(c), BC1.A.1.6.8), but a new cap needs its own notice.
    """
    if replaced and not replaced.late and replaced.due == entry.due and entry.kind is not RecordKind.PN_CAP:
        return False
    return entry.due is not None and now > entry.due


def pn_warnings(record: Bc1Record, pn: Sequence[Segment]) -> Iterator[str]:
    """Yield a sentence for each of the record's limits that the PN breaks."""
    if record.kind not in PN_LIMIT_CODES or record.withdrawn or not record.binding.length:
        return
    levels = [mw for line in profile.clip(pn, record.binding) for mw in (line.level_from, line.level_to)]
    lowest, highest = record.details.get("min_mw"), record.details.get("max_mw")
    source = "the cap" if record.kind is RecordKind.PN_CAP else f"{record.party}'s limit"
    during = f"for {format_span(record.binding)}."
    if levels and highest is not None and max(levels) > highest:
        yield f"The PN reaches {max(levels)} MW, above {source} of {highest} MW {during}"
    if levels and lowest is not None and min(levels) < lowest:
        yield f"The PN falls to {min(levels)} MW, below {source} of {lowest} MW {during}"


class Switching(NamedTuple):
    """A time at which a unit synchronises or desynchronises."""

    time: datetime
    unit: str
    synchronises: bool


def find_switchings(unit: str, pn: Sequence[Segment]) -> Iterator[Switching]:
    """Yield the synchronising and desynchronising times that a PN indicates (BC1.6.2).

    A unit is off while its PN stays at zero. A gap in the PN shows nothing either way.
    """
    for before, after in pairwise(pn):
        was_on, is_on = (bool(line.level_from or line.level_to) for line in (before, after))
        if before.end == after.start and was_on != is_on:
            yield Switching(after.start, unit, is_on)
