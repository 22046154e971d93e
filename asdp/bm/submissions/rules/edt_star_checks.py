"""The VR rules of EDT* (section 5 of the validation rules), each registered under its codes.

A code is an element, a field, and the rule's number for that field. A check returns its reason if the rule is broken.
The VX rules are in the XML schema.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import replace
from datetime import datetime
from itertools import pairwise
from typing import Any, NamedTuple, TypeVar

from asdp.bm.rules import gates
from asdp.bm.rules.data import BmUnit, Level, Parameter
from asdp.bm.submissions.rules import common
from asdp.bm.submissions.rules.common import format_edt_time
from asdp.bm.submissions.rules.edt_edl import MAX_DELIVERY_PERIOD_MIN, pair_set_faults
from asdp.bm.submissions.rules.edt_star_records import (
    BidOfferRecord,
    CancelSyncRecord,
    LevelRecord,
    MaximumDeliveryRecord,
    MinutesRecord,
    RunRatesRecord,
    StarRecord,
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

    def for_element(self, element: str) -> list[tuple[str, Check]]:
        return self.get(element, [])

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


def group_into_sets(records: Iterable[BidOfferRecord]) -> list[list[BidOfferRecord]]:
    """Group the pairs that share a start and an end, in order of time and of number."""
    by_times = defaultdict(list)
    for record in sorted(records, key=lambda record: (record.start, record.end, record.pair.number)):
        by_times[record.start, record.end].append(record)
    return list(by_times.values())


@register_rule("BidOffer.Unit.VR-2")
def no_logging_device(_: BidOfferRecord, unit: BmUnit) -> str | None:
    return None if unit.has_edl else f"{unit.name} has no Automatic Logging Device, and bid-offer data needs one."


@rule("BidOffer.Pair.VR-2")
def pair_zero(record: BidOfferRecord) -> str | None:
    return None if record.pair.number else "Pair is 0, and must be from 1 to 5 or from -1 to -5."


@rule("BidOffer.From.VR-3")
def from_has_the_wrong_sign(record: BidOfferRecord) -> str | None:
    return _wrong_sign("From", record.level_from, record.pair.number)


@rule("BidOffer.To.VR-4")
def to_has_the_wrong_sign(record: BidOfferRecord) -> str | None:
    return _wrong_sign("To", record.level_to, record.pair.number)


@rule("BidOffer.To.VR-2")
def slopes(record: BidOfferRecord) -> str | None:
    if record.level_from != record.level_to:
        return f"From is {record.level_from} and To is {record.level_to}, and they must be equal."
    return None


@joint_rule("BidOffer.End.VR-5")
def sets_overlap(records: list[BidOfferRecord]) -> RecordFaults:
    sets = group_into_sets(records)
    for index, why in common.overlaps([(pair_set[0].start, pair_set[0].end) for pair_set in sets]):
        yield sets[index][0], why
    for previous, record in (neighbours for pair_set in sets for neighbours in pairwise(pair_set)):
        if previous.pair.number == record.pair.number:
            yield record, f"Pair {record.pair.number} is given more than once for these times."


@joint_rule("BidOffer.Pair.VR-3")
def numbers_skip(records: list[BidOfferRecord]) -> RecordFaults:
    for previous, record in (neighbours for pair_set in group_into_sets(records) for neighbours in pairwise(pair_set)):
        if any(range(previous.pair.number + 1, record.pair.number)):
            yield (
                record,
                f"Pair {record.pair.number} follows pair {previous.pair.number}, and no number but 0 may be skipped.",
            )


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
    return _apply_edt_rule(
        "C_BOD_6", [replace(record, pair=record.pair._replace(mw=record.level_to)) for record in records]
    )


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


def _wrong_sign(field: str, mw: int, number: int) -> str | None:
    if mw * number < 0:
        return f"{field} is {mw} MW, and for pair {number} it cannot be {'negative' if mw < 0 else 'positive'}."
    return None


# Dynamic parameters: sections 5.8 to 5.12.


@rule("RunRates.Quantity.VR-2")
def first_rate_has_a_quantity(record: RunRatesRecord) -> str | None:
    return None if record.steps[0].quantity is None else "The first Step has a Quantity, and must have only a Rate."


@rule("RunRates.Quantity.VR-3")
def unpaired(record: RunRatesRecord) -> str | None:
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


@register_rule("Notification.From.VR-2", "MaximumLimit.From.VR-3")
def from_above_capacity(record: LevelRecord, unit: BmUnit) -> str | None:
    return _above_capacity("From", record.level_from, record, unit)


@register_rule("Notification.To.VR-2", "MaximumLimit.To.VR-3")
def to_above_capacity(record: LevelRecord, unit: BmUnit) -> str | None:
    return _above_capacity("To", record.level_to, record, unit)


@rule("MaximumLimit.From.VR-1", "StableLimit.From.VR-1")
def export_from_below_zero(record: LevelRecord) -> str | None:
    return _negative_export("From", record.level_from, record)


@rule("MaximumLimit.To.VR-1", "StableLimit.To.VR-1")
def export_to_below_zero(record: LevelRecord) -> str | None:
    return _negative_export("To", record.level_to, record)


@rule("MaximumLimit.From.VR-2", "StableLimit.From.VR-2")
def import_from_above_zero(record: LevelRecord) -> str | None:
    return _positive_import("From", record.level_from, record)


@rule("MaximumLimit.To.VR-2", "StableLimit.To.VR-2")
def import_to_above_zero(record: LevelRecord) -> str | None:
    return _positive_import("To", record.level_to, record)


@rule("StableLimit.To.VR-5")
def slopes_for_ever(record: LevelRecord) -> str | None:
    if record.end == NEVER and record.level_from != record.level_to:
        return f"From is {record.level_from} and To is {record.level_to}, and with no End they must be equal."
    return None


def _above_capacity(field: str, mw: int, record: LevelRecord, unit: BmUnit) -> str | None:
    if mw > unit.cec_mw and record.kind in (Level.PN, Level.MEL):
        return f"{field} is {mw} MW, above the unit's Connection Entry Capacity of {unit.cec_mw:f} MW."
    return None


def _negative_export(field: str, mw: int, record: LevelRecord) -> str | None:
    if mw < 0 and record.kind in (Level.MEL, Level.SEL):
        return f"{field} is {mw} MW, and an export limit cannot be negative."
    return None


def _positive_import(field: str, mw: int, record: LevelRecord) -> str | None:
    if mw > 0 and record.kind in (Level.MIL, Level.SIL):
        return f"{field} is {mw} MW, and an import limit cannot be positive."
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
    return (
        f"End is {_format_time(record.end)}, which is not after Start, {_format_time(record.start)}."
        if record.end <= record.start
        else None
    )


@time_rule("Notification.End.VR-3", "BidOffer.End.VR-3", "MaximumLimit.End.VR-3", "StableLimit.End.VR-3")
def ends_on_another_day(record: LevelRecord, times: TimeContext) -> str | None:
    inside = times.day_span.start < record.end <= times.day_span.end
    return None if inside or record.end == NEVER else _describe_outside_day("End", record.end, times)


@rule("BidOffer.Start.VR-5")
def starts_within_a_period(record: LevelRecord) -> str | None:
    return _off_the_half_hour("Start", record.start)


@rule("BidOffer.End.VR-4")
def ends_within_a_period(record: LevelRecord) -> str | None:
    return _off_the_half_hour("End", record.end)


@joint_rule("Notification.End.VR-4", "MaximumLimit.End.VR-4", "StableLimit.End.VR-4")
def overlap(records: list[LevelRecord]) -> RecordFaults:
    return (
        (record, why.replace(format_edt_time(NEVER), "no end"))
        for record, why in _check_in_time_order(common.overlaps, records)
    )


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


def _off_the_half_hour(field: str, moment: datetime) -> str | None:
    if not common.on_boundary(moment):
        return f"{field} is {_format_time(moment)}, and must be on the hour or the half hour."
    return None


def _describe_outside_day(field: str, moment: datetime, times: TimeContext) -> str:
    return f"{field} is {_format_time(moment)}, outside the header's day, {times.day}: {format_span(times.day_span)}."


def _format_time(moment: datetime) -> str:
    return f"{format_edt_time(moment)}Z"
