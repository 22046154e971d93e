"""The records of an EDT* submission, once they have passed the schema, and the unit data in them. Times are in UTC."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime
from decimal import Decimal
from typing import NamedTuple

from asdp.bm.rules.data import Level, Pair, PairSet, Parameter, Segment, Steps, UnitData


@dataclass(slots=True)
class StarRecord:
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

    def level(self, field: str) -> int:
        """Return the MW in the field `From` or `To`."""
        return self.level_from if field == "From" else self.level_to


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


def group_into_sets(records: Iterable[BidOfferRecord]) -> list[list[BidOfferRecord]]:
    """Group the pairs that share a start and an end, in order of time and of number."""
    by_times = defaultdict(list)
    for record in sorted(records, key=lambda record: (record.start, record.end, record.pair.number)):
        by_times[record.start, record.end].append(record)
    return list(by_times.values())


def to_unit_data(records: Sequence[StarRecord]) -> UnitData:
    """Return the data in records that break no rule."""
    data = UnitData()
    for record in records:
        if not isinstance(record, LevelRecord):
            data.dynamics |= _to_dynamics(record)
        elif isinstance(record.kind, Level):
            segment = Segment(record.start, record.level_from, record.end, record.level_to)
            data.levels.setdefault(record.kind, []).append(segment)
    for segments in data.levels.values():
        segments.sort()
    for members in group_into_sets(record for record in records if isinstance(record, BidOfferRecord)):
        data.pair_sets.append(PairSet(members[0].start, members[0].end, tuple(member.pair for member in members)))
    return data


def _to_dynamics(record: StarRecord) -> dict[Parameter, int | Steps]:
    match record:
        case RunRatesRecord(kind=Parameter() as name):
            return {name: Steps(tuple(step.rate for step in record.steps if step.rate), record.quantities)}
        case MinutesRecord(kind=Parameter() as name):
            return {name: record.value}
        case MaximumDeliveryRecord():
            return {Parameter.MDV: record.volume, Parameter.MDP: record.period}
        case CancelSyncRecord():
            minutes = tuple(Decimal(time) for time in record.times if time is not None)
            return {Parameter.LTCS: Steps(minutes, tuple(filter(None, record.breakpoints)))}
    return {}
