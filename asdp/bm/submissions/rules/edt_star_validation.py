"""Apply the EDT* rules to one unit's records, and turn valid records into unit data."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from decimal import Decimal
from typing import NamedTuple

from asdp.bm.rules.data import BmUnit, Level, PairSet, Parameter, Register, Segment, Steps, UnitData
from asdp.bm.submissions.rules import common, edt_star_checks
from asdp.bm.submissions.rules.common import RuleFault
from asdp.bm.submissions.rules.edt_star_checks import TimeContext, joint_rule, register_rule, rule, time_rule
from asdp.bm.submissions.rules.edt_star_records import (
    BidOfferRecord,
    CancelSyncRecord,
    LevelRecord,
    MaximumDeliveryRecord,
    MinutesRecord,
    RunRatesRecord,
    StarRecord,
)

UNKNOWN, NOT_OWNED = "Unit.Unknown", "Unit.NotOwned"
NEED_REGISTER = (UNKNOWN, NOT_OWNED, *register_rule.codes)
NEED_AGENT = (NOT_OWNED,)
CODES = (*NEED_REGISTER, *time_rule.codes, *rule.codes, *joint_rule.codes)


class RecordFault(NamedTuple):
    """A rule that the record at `position` breaks."""

    position: int
    code: str
    why: str


def unit_faults(name: str, agent: str | None, register: Register | None) -> list[RuleFault]:
    """Check a unit's name and the agent's right to submit for it. Section 5 gives these rules no codes of their own."""
    return [
        (NOT_OWNED if code == "V_GEN_3" else UNKNOWN, why)
        for code, why in common.ownership_faults(name, agent, register)
    ]


def check_records(
    records: Sequence[StarRecord], times: TimeContext, unit: BmUnit | None, malformed: Collection[str]
) -> Iterator[RecordFault]:
    """Yield the faults in one unit's records.

    `malformed` names the elements of which some record failed the schema. The joint rules skip those elements, since
    the remaining records would show gaps.
    """
    by_kind = defaultdict(list)
    incomplete = set(malformed)
    for record in records:
        yield from _check_record(record, times, unit)
        if isinstance(record, LevelRecord) and record.end <= record.start:
            incomplete.add(record.element)
        by_kind[record.element, record.kind].append(record)
    for (element, _), same_kind in by_kind.items():
        if element not in incomplete:
            for code, check in joint_rule.for_element(element):
                yield from (RecordFault(record.position, code, why) for record, why in check(same_kind))


def _check_record(record: StarRecord, times: TimeContext, unit: BmUnit | None) -> Iterator[RecordFault]:
    for code, check_times in time_rule.for_element(record.element):
        if why := check_times(record, times):
            yield RecordFault(record.position, code, why)
    for code, check in rule.for_element(record.element):
        if why := check(record):
            yield RecordFault(record.position, code, why)
    for code, check_unit in register_rule.for_element(record.element):
        if unit and (why := check_unit(record, unit)):
            yield RecordFault(record.position, code, why)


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
    for members in edt_star_checks.group_into_sets(record for record in records if isinstance(record, BidOfferRecord)):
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
