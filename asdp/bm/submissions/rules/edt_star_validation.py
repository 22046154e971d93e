"""Apply the rules to one unit's records, and say what those records mean."""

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
    place: int
    code: str
    why: str


def unit_faults(name: str, agent: str | None, register: Register | None) -> list[RuleFault]:
    """Section 5 asks for a valid name and the right to submit for it, and gives those rules no numbers."""
    return [
        (NOT_OWNED if code == "V_GEN_3" else UNKNOWN, why)
        for code, why in common.ownership_faults(name, agent, register)
    ]


def check_records(
    records: Sequence[StarRecord], scene: TimeContext, unit: BmUnit | None, unread: Collection[str]
) -> Iterator[RecordFault]:
    """`unread` has the elements that the unit has malformed records of. Without those, the rest would show gaps."""
    kinds, partial = defaultdict(list), set(unread)
    for it in records:
        yield from (
            RecordFault(it.place, code, why) for code, check in time_rule.of(it.element) if (why := check(it, scene))
        )
        yield from (RecordFault(it.place, code, why) for code, check in rule.of(it.element) if (why := check(it)))
        if unit:
            checks = register_rule.of(it.element)
            yield from (RecordFault(it.place, code, why) for code, check in checks if (why := check(it, unit)))
        if isinstance(it, LevelRecord) and it.end <= it.start:
            partial.add(it.element)
        kinds[it.element, it.kind].append(it)
    for (element, _), own in kinds.items():
        for code, joint_check in () if element in partial else joint_rule.of(element):
            yield from (RecordFault(it.place, code, why) for it, why in joint_check(own))


def to_unit_data(records: Sequence[StarRecord]) -> UnitData:
    """Of records that break no rule."""
    found = UnitData()
    for it in records:
        match it:
            case LevelRecord(kind=Level() as level):
                found.levels.setdefault(level, []).append(Segment(it.start, it.level_from, it.end, it.level_to))
            case RunRatesRecord(kind=Parameter() as name):
                found.dynamics[name] = Steps(tuple(each.rate for each in it.steps if each.rate), it.quantities)
            case MinutesRecord(kind=Parameter() as name):
                found.dynamics[name] = it.value
            case MaximumDeliveryRecord():
                found.dynamics |= {Parameter.MDV: it.volume, Parameter.MDP: it.period}
            case CancelSyncRecord():
                minutes = tuple(Decimal(each) for each in it.times if each is not None)
                found.dynamics[Parameter.LTCS] = Steps(minutes, tuple(filter(None, it.breakpoints)))
    for own in found.levels.values():
        own.sort()
    for bands in edt_star_checks.group_into_sets([it for it in records if isinstance(it, BidOfferRecord)]):
        found.pair_sets.append(PairSet(bands[0].start, bands[0].end, tuple(each.pair for each in bands)))
    return found
