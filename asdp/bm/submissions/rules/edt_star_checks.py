"""The VR rules of EDT* (section 5 of the validation rules), each registered under its codes, and how to apply them.

A code is an element, a field, and the rule's number for that field. A check returns its reason if the rule is broken.
The VX rules are in the XML schema.
"""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import replace
from datetime import datetime
from functools import partial
from itertools import chain, pairwise
from typing import Any, NamedTuple, TypeVar, cast

from asdp.bm.rules import gates
from asdp.bm.rules.data import BmUnit, Level, Parameter, Register
from asdp.bm.submissions.rules import common
from asdp.bm.submissions.rules.common import RuleFault, format_edt_time
from asdp.bm.submissions.rules.edt_edl import MAX_DELIVERY_PERIOD_MIN, pair_set_faults
from asdp.bm.submissions.rules.edt_star_records import (
    BidOfferRecord,
    CancelSyncRecord,
    LevelRecord,
    MaximumDeliveryRecord,
    MinutesRecord,
    RunRatesRecord,
    StarRecord,
    group_into_sets,
)
from asdp.time.days import OperationalDay
from asdp.time.span import MINUTE, NEVER, Span, floor_to
from asdp.time.text import format_span

DAYS_AHEAD = 5
LONGEST_NOTICE = 2


class TimeContext(NamedTuple):
    """The times that a document's records are checked against: its header's day, and when it was notified."""

    day: OperationalDay
    day_span: Span
    open_days: Span
    minute: datetime
    window_end: datetime

    @classmethod
    def for_day(cls, day: OperationalDay, notified: datetime) -> "TimeContext":
        today = OperationalDay.containing(notified)
        open_days = Span(today.start, (today + DAYS_AHEAD).end)
        return cls(day, day.span, open_days, floor_to(MINUTE, notified), gates.window_end(notified))


RecordFaults = Iterable[tuple[StarRecord, str]]
Check = TypeVar("Check", bound=Callable[..., Any])


class RuleRegistry(defaultdict[str, list[tuple[str, Check]]]):
    """Checks by element. Calling it returns a decorator that registers a check under its codes."""

    def __call__(self, *codes: str) -> Callable[[Check], Check]:
        def register(check: Check) -> Check:
            for code in codes:
                self[code.partition(".")[0]].append((code, check))
            return check

        return register

    def by_field(self, *codes: str) -> Callable[[Callable[..., str | None]], None]:
        """Return a decorator for a check that takes, as its first argument, the field that each code names."""

        def register(check: Any) -> None:
            for code in codes:
                self(code)(cast(Check, partial(check, code.split(".")[1])))

        return register

    @property
    def codes(self) -> list[str]:
        return [code for checks in self.values() for code, _ in checks]


rule = RuleRegistry[Callable[[Any], str | None]](list)
"""Checks of one record by itself."""
time_rule = RuleRegistry[Callable[[Any, TimeContext], str | None]](list)
"""Checks of one record against the document's times."""
register_rule = RuleRegistry[Callable[[Any, BmUnit], str | None]](list)
"""Checks of one record against the registered unit."""
joint_rule = RuleRegistry[Callable[[list[Any]], RecordFaults]](list)
"""Checks of all a unit's records of one kind together."""


# Bid-offer data: section 5.5. Pairs are compared within a set, as in an EDT file.


@register_rule("BidOffer.Unit.VR-2")
def no_logging_device(_: BidOfferRecord, unit: BmUnit) -> str | None:
    return None if unit.has_edl else f"{unit.name} has no Automatic Logging Device, and bid-offer data needs one."


@rule("BidOffer.Pair.VR-2")
def pair_zero(record: BidOfferRecord) -> str | None:
    return None if record.pair.number else "Pair is 0, and must be from 1 to 5 or from -1 to -5."


@rule.by_field("BidOffer.From.VR-3", "BidOffer.To.VR-4")
def wrong_sign(field: str, record: BidOfferRecord) -> str | None:
    number = record.pair.number
    if (mw := record.level(field)) * number < 0:
        return f"{field} is {mw} MW, and for pair {number} it cannot be {'negative' if mw < 0 else 'positive'}."
    return None


@rule("BidOffer.To.VR-2")
def level_slopes(record: BidOfferRecord) -> str | None:
    if record.level_from != record.level_to:
        return f"From is {record.level_from} and To is {record.level_to}, and they must be equal."
    return None


@joint_rule("BidOffer.End.VR-5")
def sets_overlap(records: list[BidOfferRecord]) -> RecordFaults:
    sets = group_into_sets(records)
    for index, why in common.overlaps([(pair_set[0].start, pair_set[0].end) for pair_set in sets]):
        yield sets[index][0], why
    for previous, record in chain.from_iterable(map(pairwise, sets)):
        if previous.pair.number == record.pair.number:
            yield record, f"Pair {record.pair.number} is given more than once for these times."


@joint_rule("BidOffer.Pair.VR-3")
def numbers_skip(records: list[BidOfferRecord]) -> RecordFaults:
    for previous, record in chain.from_iterable(map(pairwise, group_into_sets(records))):
        lower, higher = previous.pair.number, record.pair.number
        if any(range(lower + 1, higher)):
            yield record, f"Pair {higher} follows pair {lower}, and no number but 0 may be skipped."


@joint_rule("BidOffer.Pair.VR-4")
def lacks_a_first_pair(records: list[BidOfferRecord]) -> RecordFaults:
    for pair_set in group_into_sets(records):
        if lacking := sorted({-1, 1} - {record.pair.number for record in pair_set}):
            yield pair_set[0], f"These times have no pair {' or '.join(map(str, lacking))}, and need both -1 and 1."


@joint_rule("BidOffer.From.VR-2")
def inner_from_is_zero(records: list[BidOfferRecord]) -> RecordFaults:
    return _apply_edt_rule("C_BOD_6", records)


@joint_rule("BidOffer.To.VR-3")
def inner_to_is_zero(records: list[BidOfferRecord]) -> RecordFaults:
    at_their_ends = [replace(record, pair=record.pair._replace(mw=record.level_to)) for record in records]
    return _apply_edt_rule("C_BOD_6", at_their_ends)


@joint_rule("BidOffer.Offer.VR-2")
def offers_fall(records: list[BidOfferRecord]) -> RecordFaults:
    return _apply_edt_rule("C_BOD_2", records)


@joint_rule("BidOffer.Bid.VR-2")
def bids_fall(records: list[BidOfferRecord]) -> RecordFaults:
    return _apply_edt_rule("C_BOD_3", records)


@joint_rule("BidOffer.Offer.VR-3")
def offer_below_bid(records: list[BidOfferRecord]) -> RecordFaults:
    return _apply_edt_rule("C_BOD_5", records)


def _apply_edt_rule(code: str, records: list[BidOfferRecord]) -> RecordFaults:
    for pair_set in group_into_sets(records):
        faults = pair_set_faults([record.pair for record in pair_set], whole=False)
        yield from ((pair_set[index], why) for index, (broken, why) in faults if broken == code)


# Dynamic parameters: sections 5.8 to 5.12.


@rule("RunRates.Quantity.VR-2")
def first_rate_has_a_quantity(record: RunRatesRecord) -> str | None:
    return None if record.steps[0].quantity is None else "The first Step has a Quantity, and must have only a Rate."


@rule("RunRates.Quantity.VR-3")
def step_is_incomplete(record: RunRatesRecord) -> str | None:
    for number, step in enumerate(record.steps, 1):
        if step.rate is None or (step.quantity is None and number > 1):
            lacking = "Rate" if step.rate is None else "Quantity"
            return f"Step {number} has no {lacking}. Each Step has a Rate, and each but the first a Quantity."
    return None


@rule("RunRates.Quantity.VR-4")
def export_elbow_below_one(record: RunRatesRecord) -> str | None:
    if record.kind in (Parameter.RURE, Parameter.RDRE) and (lowest := min(record.quantities, default=1)) < 1:
        return f"A Quantity is {lowest} MW, and for export each must be 1 or more."
    return None


@rule("RunRates.Quantity.VR-5")
def import_elbow_above_minus_one(record: RunRatesRecord) -> str | None:
    if record.kind in (Parameter.RURI, Parameter.RDRI) and (highest := max(record.quantities, default=-1)) > -1:
        return f"A Quantity is {highest} MW, and for import each must be -1 or less."
    return None


@rule("RunRates.Quantity.VR-6")
def run_up_elbows_do_not_rise(record: RunRatesRecord) -> str | None:
    if record.kind in (Parameter.RURE, Parameter.RURI) and any(a >= b for a, b in pairwise(record.quantities)):
        return f"The quantities are {', '.join(map(str, record.quantities))}, and for a run up they must rise."
    return None


@rule("RunRates.Quantity.VR-7")
def run_down_elbows_do_not_fall(record: RunRatesRecord) -> str | None:
    if record.kind in (Parameter.RDRE, Parameter.RDRI) and any(a <= b for a, b in pairwise(record.quantities)):
        return f"The quantities are {', '.join(map(str, record.quantities))}, and for a run down they must fall."
    return None


@rule("Notice.Value.VR-2")
def notice_to_deliver_too_long(record: MinutesRecord) -> str | None:
    if record.kind in (Parameter.NTO, Parameter.NTB) and record.value > LONGEST_NOTICE:
        return f"Value is {record.value} minutes, and a notice to deliver is at most {LONGEST_NOTICE}."
    return None


@rule("MaximumDelivery.Period.VR-2")
def delivery_too_long(record: MaximumDeliveryRecord) -> str | None:
    if record.period > MAX_DELIVERY_PERIOD_MIN:
        return f"Period is {record.period} minutes, and is at most {MAX_DELIVERY_PERIOD_MIN}."
    return None


@rule("CancelSync.BreakPoint3.VR-2")
def breakpoints_do_not_rise(record: CancelSyncRecord) -> str | None:
    second, third = record.breakpoints
    if second is not None and third is not None and third <= second:
        return f"BreakPoint3 is {third}, and must be above BreakPoint2, {second}."
    return None


@rule("CancelSync.Incomplete")
def cancel_times_and_breakpoints_do_not_match(record: CancelSyncRecord) -> str | None:
    given = [value is not None for value in record.breakpoints]
    if given != [value is not None for value in record.times[1:]] or given == [False, True]:
        return "Give Time1 alone, or with BreakPoint2 and Time2, or with those and BreakPoint3 and Time3."
    return None


@joint_rule(
    "RunRates.Repeated", "Notice.Repeated", "MinimumTime.Repeated", "MaximumDelivery.Repeated", "CancelSync.Repeated"
)
def given_two_values(records: list[StarRecord]) -> RecordFaults:
    """Reject a second, different value. The two share a notification time, so neither would prevail."""
    first, *rest = records
    why = f"An earlier record gives this unit's {first.kind} another value."
    return ((record, why) for record in rest if replace(record, position=first.position) != first)


# The MW of notifications and limits: sections 5.4, 5.6 and 5.7.


@register_rule.by_field(
    "Notification.From.VR-2", "MaximumLimit.From.VR-3", "Notification.To.VR-2", "MaximumLimit.To.VR-3"
)
def above_capacity(field: str, record: LevelRecord, unit: BmUnit) -> str | None:
    if (mw := record.level(field)) > unit.cec_mw and record.kind in (Level.PN, Level.MEL):
        return f"{field} is {mw} MW, above the unit's Connection Entry Capacity of {unit.cec_mw:f} MW."
    return None


@rule.by_field("MaximumLimit.From.VR-1", "StableLimit.From.VR-1", "MaximumLimit.To.VR-1", "StableLimit.To.VR-1")
def negative_export(field: str, record: LevelRecord) -> str | None:
    if (mw := record.level(field)) < 0 and record.kind in (Level.MEL, Level.SEL):
        return f"{field} is {mw} MW, and an export limit cannot be negative."
    return None


@rule.by_field("MaximumLimit.From.VR-2", "StableLimit.From.VR-2", "MaximumLimit.To.VR-2", "StableLimit.To.VR-2")
def positive_import(field: str, record: LevelRecord) -> str | None:
    if (mw := record.level(field)) > 0 and record.kind in (Level.MIL, Level.SIL):
        return f"{field} is {mw} MW, and an import limit cannot be positive."
    return None


@rule("StableLimit.To.VR-5")
def slopes_for_ever(record: LevelRecord) -> str | None:
    if record.end == NEVER and record.level_from != record.level_to:
        return f"From is {record.level_from} and To is {record.level_to}, and with no End they must be equal."
    return None


# When a record may start and end.


@time_rule("Notification.Start.VR-2", "BidOffer.Start.VR-2")
def starts_within_the_window(record: LevelRecord, times: TimeContext) -> str | None:
    if record.start < times.window_end:
        return f"Start is {_format_time(record.start)}, and gates have closed up to {_format_time(times.window_end)}."
    return None


@time_rule("MaximumLimit.Start.VR-2", "StableLimit.Start.VR-2")
def starts_in_the_past(record: LevelRecord, times: TimeContext) -> str | None:
    if record.start < times.minute:
        return f"Start is {_format_time(record.start)}, and it was already {_format_time(times.minute)}."
    return None


@time_rule("Notification.Start.VR-3", "BidOffer.Start.VR-3", "MaximumLimit.Start.VR-3", "StableLimit.Start.VR-3")
def starts_on_another_day(record: LevelRecord, times: TimeContext) -> str | None:
    return None if record.start in times.day_span else _describe_outside_day("Start", record.start, times)


@time_rule("Notification.Start.VR-4", "BidOffer.Start.VR-4", "MaximumLimit.Start.VR-4", "StableLimit.Start.VR-4")
def starts_on_a_day_that_is_not_open(record: LevelRecord, times: TimeContext) -> str | None:
    if record.start not in times.open_days:
        days = f"the current operational day and the next {DAYS_AHEAD}"
        return f"Start is {_format_time(record.start)}, outside {days}: {format_span(times.open_days)}."
    return None


@rule("Notification.End.VR-2", "BidOffer.End.VR-2", "MaximumLimit.End.VR-2", "StableLimit.End.VR-2")
def ends_too_soon(record: LevelRecord) -> str | None:
    if record.end <= record.start:
        return f"End is {_format_time(record.end)}, which is not after Start, {_format_time(record.start)}."
    return None


@time_rule("Notification.End.VR-3", "BidOffer.End.VR-3", "MaximumLimit.End.VR-3", "StableLimit.End.VR-3")
def ends_on_another_day(record: LevelRecord, times: TimeContext) -> str | None:
    inside = times.day_span.start < record.end <= times.day_span.end
    return None if inside or record.end == NEVER else _describe_outside_day("End", record.end, times)


@rule.by_field("BidOffer.Start.VR-5", "BidOffer.End.VR-4")
def off_the_half_hour(field: str, record: LevelRecord) -> str | None:
    moment = record.start if field == "Start" else record.end
    if not common.on_boundary(moment):
        return f"{field} is {_format_time(moment)}, and must be on the hour or the half hour."
    return None


@joint_rule("Notification.End.VR-4", "MaximumLimit.End.VR-4", "StableLimit.End.VR-4")
def records_overlap(records: list[LevelRecord]) -> RecordFaults:
    for record, why in _check_in_time_order(common.overlaps, records):
        yield record, why.replace(format_edt_time(NEVER), "no end")


@joint_rule("Notification.End.VR-5")
def part_of_a_period(records: list[LevelRecord]) -> RecordFaults:
    return _check_in_time_order(common.part_periods, records)


@joint_rule("Notification.End.VR-6")
def no_record_starts_a_period(records: list[LevelRecord]) -> RecordFaults:
    return _check_in_time_order(common.crossings, records)


def _check_in_time_order(
    check: Callable[[list[common.StartEnd]], Iterable[tuple[int, str]]], records: list[LevelRecord]
) -> RecordFaults:
    ordered = sorted(records, key=lambda record: (record.start, record.end))
    return ((ordered[index], why) for index, why in check([(record.start, record.end) for record in ordered]))


def _describe_outside_day(field: str, moment: datetime, times: TimeContext) -> str:
    return f"{field} is {_format_time(moment)}, outside the header's day, {times.day}: {format_span(times.day_span)}."


def _format_time(moment: datetime) -> str:
    return f"{format_edt_time(moment)}Z"


# Applying the rules.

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
    faults = common.ownership_faults(name, agent, register)
    return [(NOT_OWNED if code == "V_GEN_3" else UNKNOWN, why) for code, why in faults]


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
            for code, check in joint_rule.get(element, ()):
                yield from (RecordFault(record.position, code, why) for record, why in check(same_kind))


def _check_record(record: StarRecord, times: TimeContext, unit: BmUnit | None) -> Iterator[RecordFault]:
    for code, check_times in time_rule.get(record.element, ()):
        if why := check_times(record, times):
            yield RecordFault(record.position, code, why)
    for code, check in rule.get(record.element, ()):
        if why := check(record):
            yield RecordFault(record.position, code, why)
    for code, check_unit in register_rule.get(record.element, ()):
        if unit and (why := check_unit(record, unit)):
            yield RecordFault(record.position, code, why)
