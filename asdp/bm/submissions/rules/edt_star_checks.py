"""Where the rules are listed. A code is a record's element, a field, and the rule's number for that field."""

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
from asdp.bm.submissions.rules.edt_edl import M, pair_set_faults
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


class TimeContext(NamedTuple):
    """What a submission's times are held against."""

    day: OperationalDay
    day_span: Span
    open_days: Span
    minute: datetime
    window_end: datetime

    @classmethod
    def of(cls, day: OperationalDay, notified: datetime) -> "TimeContext":
        today = OperationalDay.containing(notified)
        open_days = Span(today.start, (today + DAYS_AHEAD).end)
        return cls(day, day.span, open_days, floor_to(MINUTE, notified), gates.window_end(notified))


RecordFaults = Iterable[tuple[StarRecord, str]]
Check = TypeVar("Check", bound=Callable[..., Any])


class RuleRegistry(defaultdict[str, list[tuple[str, Check]]]):
    """By element. Calling it gives the decorator that lists a function under its codes."""

    def __call__(self, *codes: str) -> Callable[[Check], Check]:
        def listed(check: Check) -> Check:
            for code in codes:
                self[code.partition(".")[0]].append((code, check))
            return check

        return listed

    def of(self, element: str) -> list[tuple[str, Check]]:
        return self.get(element, [])

    @property
    def codes(self) -> list[str]:
        return [code for own in self.values() for code, _ in own]


rule = RuleRegistry[Callable[[Any], str | None]](list)
"""Of one record. Each gives its reason, or None."""
time_rule = RuleRegistry[Callable[[Any, TimeContext], str | None]](list)
register_rule = RuleRegistry[Callable[[Any, BmUnit], str | None]](list)
joint_rule = RuleRegistry[Callable[[list[Any]], RecordFaults]](list)
"""Of all a unit's records of one kind."""


def group_into_sets(bands: Iterable[BidOfferRecord]) -> list[list[BidOfferRecord]]:
    """The pairs that share a start and an end, in order of time and of number."""
    by_times = defaultdict(list)
    for each in sorted(bands, key=lambda it: (it.start, it.end, it.pair.number)):
        by_times[each.start, each.end].append(each)
    return list(by_times.values())


@register_rule("BidOffer.Unit.VR-2")
def no_logging_device(_: BidOfferRecord, unit: BmUnit) -> str | None:
    return None if unit.has_edl else f"{unit.name} has no Automatic Logging Device, and bid-offer data needs one."


@rule("BidOffer.Pair.VR-2")
def pair_zero(it: BidOfferRecord) -> str | None:
    return None if it.pair.number else "Pair is 0, and must be from 1 to 5 or from -1 to -5."


@rule("BidOffer.From.VR-3")
def from_has_the_wrong_sign(it: BidOfferRecord) -> str | None:
    return _wrong_sign("From", it.level_from, it.pair.number)


@rule("BidOffer.To.VR-4")
def to_has_the_wrong_sign(it: BidOfferRecord) -> str | None:
    return _wrong_sign("To", it.level_to, it.pair.number)


@rule("BidOffer.To.VR-2")
def slopes(it: BidOfferRecord) -> str | None:
    if it.level_from != it.level_to:
        return f"From is {it.level_from} and To is {it.level_to}, and they must be equal."
    return None


@joint_rule("BidOffer.End.VR-5")
def sets_overlap(bands: list[BidOfferRecord]) -> RecordFaults:
    found = group_into_sets(bands)
    for place, why in common.overlaps([(own[0].start, own[0].end) for own in found]):
        yield found[place][0], why
    for last, it in (two for own in found for two in pairwise(own)):
        if last.pair.number == it.pair.number:
            yield it, f"Pair {it.pair.number} is given more than once for these times."


@joint_rule("BidOffer.Pair.VR-3")
def numbers_skip(bands: list[BidOfferRecord]) -> RecordFaults:
    for last, it in (two for own in group_into_sets(bands) for two in pairwise(own)):
        if any(range(last.pair.number + 1, it.pair.number)):
            yield it, f"Pair {it.pair.number} follows pair {last.pair.number}, and no number but 0 may be skipped."


@joint_rule("BidOffer.Pair.VR-4")
def lacks_a_first_pair(bands: list[BidOfferRecord]) -> RecordFaults:
    for own in group_into_sets(bands):
        if lacking := sorted({-1, 1} - {it.pair.number for it in own}):
            yield own[0], f"These times have no pair {' or '.join(map(str, lacking))}, and need both -1 and 1."


@joint_rule("BidOffer.From.VR-2")
def inner_from_is_zero(bands: list[BidOfferRecord]) -> RecordFaults:
    return _as_in_edt("C_BOD_6", bands)


@joint_rule("BidOffer.To.VR-3")
def inner_to_is_zero(bands: list[BidOfferRecord]) -> RecordFaults:
    return _as_in_edt("C_BOD_6", [replace(it, pair=it.pair._replace(mw=it.level_to)) for it in bands])


@joint_rule("BidOffer.Offer.VR-2")
def offers_fall(bands: list[BidOfferRecord]) -> RecordFaults:
    return _as_in_edt("C_BOD_2", bands)


@joint_rule("BidOffer.Bid.VR-2")
def bids_fall(bands: list[BidOfferRecord]) -> RecordFaults:
    return _as_in_edt("C_BOD_3", bands)


@joint_rule("BidOffer.Offer.VR-3")
def offer_below_bid(bands: list[BidOfferRecord]) -> RecordFaults:
    return _as_in_edt("C_BOD_5", bands)


def _as_in_edt(code: str, bands: list[BidOfferRecord]) -> RecordFaults:
    for own in group_into_sets(bands):
        faults = pair_set_faults([it.pair for it in own], whole=False)
        yield from ((own[place], why) for place, (broken, why) in faults if broken == code)


def _wrong_sign(field: str, mw: int, number: int) -> str | None:
    if mw * number < 0:
        return f"{field} is {mw} MW, and for pair {number} it cannot be {'negative' if mw < 0 else 'positive'}."
    return None


LONGEST_NOTICE = 2


@rule("RunRates.Quantity.VR-2")
def first_rate_has_a_quantity(it: RunRatesRecord) -> str | None:
    return None if it.steps[0].quantity is None else "The first Step has a Quantity, and must have only a Rate."


@rule("RunRates.Quantity.VR-3")
def unpaired(it: RunRatesRecord) -> str | None:
    for number, step in enumerate(it.steps, 1):
        if step.rate is None or (step.quantity is None and number > 1):
            lacking = "Rate" if step.rate is None else "Quantity"
            return f"Step {number} has no {lacking}. Each Step has a Rate, and each but the first a Quantity."
    return None


@rule("RunRates.Quantity.VR-4")
def export_elbow_below_one(it: RunRatesRecord) -> str | None:
    if it.kind in (Parameter.RURE, Parameter.RDRE) and (lowest := min(it.quantities, default=1)) < 1:
        return f"A Quantity is {lowest} MW, and for export each must be 1 or more."
    return None


@rule("RunRates.Quantity.VR-5")
def import_elbow_above_minus_one(it: RunRatesRecord) -> str | None:
    if it.kind in (Parameter.RURI, Parameter.RDRI) and (highest := max(it.quantities, default=-1)) > -1:
        return f"A Quantity is {highest} MW, and for import each must be -1 or less."
    return None


@rule("RunRates.Quantity.VR-6")
def run_up_elbows_do_not_rise(it: RunRatesRecord) -> str | None:
    if it.kind in (Parameter.RURE, Parameter.RURI) and any(a >= b for a, b in pairwise(it.quantities)):
        return f"The quantities are {', '.join(map(str, it.quantities))}, and for a run up they must rise."
    return None


@rule("RunRates.Quantity.VR-7")
def run_down_elbows_do_not_fall(it: RunRatesRecord) -> str | None:
    if it.kind in (Parameter.RDRE, Parameter.RDRI) and any(a <= b for a, b in pairwise(it.quantities)):
        return f"The quantities are {', '.join(map(str, it.quantities))}, and for a run down they must fall."
    return None


@rule("Notice.Value.VR-2")
def notice_to_deliver_too_long(it: MinutesRecord) -> str | None:
    if it.kind in (Parameter.NTO, Parameter.NTB) and it.value > LONGEST_NOTICE:
        return f"Value is {it.value} minutes, and a notice to deliver is at most {LONGEST_NOTICE}."
    return None


@rule("MaximumDelivery.Period.VR-2")
def delivery_too_long(it: MaximumDeliveryRecord) -> str | None:
    return f"Period is {it.period} minutes, and is at most {M}." if it.period > M else None


@rule("CancelSync.BreakPoint3.VR-2")
def breakpoints_do_not_rise(it: CancelSyncRecord) -> str | None:
    second, third = it.breakpoints
    if second is not None and third is not None and third <= second:
        return f"BreakPoint3 is {third}, and must be above BreakPoint2, {second}."
    return None


@rule("CancelSync.Incomplete")
def cancel_times_and_breakpoints_do_not_match(it: CancelSyncRecord) -> str | None:
    given = [each is not None for each in it.breakpoints]
    if given != [each is not None for each in it.times[1:]] or given == [False, True]:
        return "Give Time1 alone, or with BreakPoint2 and Time2, or with those and BreakPoint3 and Time3."
    return None


@joint_rule(
    "RunRates.Repeated", "Notice.Repeated", "MinimumTime.Repeated", "MaximumDelivery.Repeated", "CancelSync.Repeated"
)
def given_two_values(records: list[StarRecord]) -> RecordFaults:
    """They share a notification time, so neither would prevail."""
    first, *rest = records
    why = f"An earlier record gives this unit's {first.kind} another value."
    return ((each, why) for each in rest if replace(each, place=first.place) != first)


@register_rule("Notification.From.VR-2", "MaximumLimit.From.VR-3")
def from_above_capacity(it: LevelRecord, unit: BmUnit) -> str | None:
    return _above_capacity("From", it.level_from, it, unit)


@register_rule("Notification.To.VR-2", "MaximumLimit.To.VR-3")
def to_above_capacity(it: LevelRecord, unit: BmUnit) -> str | None:
    return _above_capacity("To", it.level_to, it, unit)


@rule("MaximumLimit.From.VR-1", "StableLimit.From.VR-1")
def export_from_below_zero(it: LevelRecord) -> str | None:
    return _negative_export("From", it.level_from, it)


@rule("MaximumLimit.To.VR-1", "StableLimit.To.VR-1")
def export_to_below_zero(it: LevelRecord) -> str | None:
    return _negative_export("To", it.level_to, it)


@rule("MaximumLimit.From.VR-2", "StableLimit.From.VR-2")
def import_from_above_zero(it: LevelRecord) -> str | None:
    return _positive_import("From", it.level_from, it)


@rule("MaximumLimit.To.VR-2", "StableLimit.To.VR-2")
def import_to_above_zero(it: LevelRecord) -> str | None:
    return _positive_import("To", it.level_to, it)


@rule("StableLimit.To.VR-5")
def slopes_for_ever(it: LevelRecord) -> str | None:
    if it.end == NEVER and it.level_from != it.level_to:
        return f"From is {it.level_from} and To is {it.level_to}, and with no End they must be equal."
    return None


def _above_capacity(field: str, mw: int, it: LevelRecord, unit: BmUnit) -> str | None:
    if mw > unit.cec_mw and it.kind in (Level.PN, Level.MEL):
        return f"{field} is {mw} MW, above the unit's Connection Entry Capacity of {unit.cec_mw:f} MW."
    return None


def _negative_export(field: str, mw: int, it: LevelRecord) -> str | None:
    if mw < 0 and it.kind in (Level.MEL, Level.SEL):
        return f"{field} is {mw} MW, and an export limit cannot be negative."
    return None


def _positive_import(field: str, mw: int, it: LevelRecord) -> str | None:
    if mw > 0 and it.kind in (Level.MIL, Level.SIL):
        return f"{field} is {mw} MW, and an import limit cannot be positive."
    return None


@time_rule("Notification.Start.VR-2", "BidOffer.Start.VR-2")
def starts_within_the_window(it: LevelRecord, scene: TimeContext) -> str | None:
    if it.start < scene.window_end:
        return f"Start is {_at(it.start)}, and gates have closed up to {_at(scene.window_end)}."
    return None


@time_rule("MaximumLimit.Start.VR-2", "StableLimit.Start.VR-2")
def starts_in_the_past(it: LevelRecord, scene: TimeContext) -> str | None:
    if it.start < scene.minute:
        return f"Start is {_at(it.start)}, and it was already {_at(scene.minute)}."
    return None


@time_rule("Notification.Start.VR-3", "BidOffer.Start.VR-3", "MaximumLimit.Start.VR-3", "StableLimit.Start.VR-3")
def starts_on_another_day(it: LevelRecord, scene: TimeContext) -> str | None:
    return None if it.start in scene.day_span else _outside("Start", it.start, scene)


@time_rule("Notification.Start.VR-4", "BidOffer.Start.VR-4", "MaximumLimit.Start.VR-4", "StableLimit.Start.VR-4")
def starts_on_a_day_that_is_not_open(it: LevelRecord, scene: TimeContext) -> str | None:
    if it.start not in scene.open_days:
        days = f"the current operational day and the next {DAYS_AHEAD}"
        return f"Start is {_at(it.start)}, outside {days}: {format_span(scene.open_days)}."
    return None


@rule("Notification.End.VR-2", "BidOffer.End.VR-2", "MaximumLimit.End.VR-2", "StableLimit.End.VR-2")
def ends_too_soon(it: LevelRecord) -> str | None:
    return f"End is {_at(it.end)}, which is not after Start, {_at(it.start)}." if it.end <= it.start else None


@time_rule("Notification.End.VR-3", "BidOffer.End.VR-3", "MaximumLimit.End.VR-3", "StableLimit.End.VR-3")
def ends_on_another_day(it: LevelRecord, scene: TimeContext) -> str | None:
    inside = scene.day_span.start < it.end <= scene.day_span.end
    return None if inside or it.end == NEVER else _outside("End", it.end, scene)


@rule("BidOffer.Start.VR-5")
def starts_within_a_period(it: LevelRecord) -> str | None:
    return _off_the_half_hour("Start", it.start)


@rule("BidOffer.End.VR-4")
def ends_within_a_period(it: LevelRecord) -> str | None:
    return _off_the_half_hour("End", it.end)


@joint_rule("Notification.End.VR-4", "MaximumLimit.End.VR-4", "StableLimit.End.VR-4")
def overlap(records: list[LevelRecord]) -> RecordFaults:
    return ((it, why.replace(format_edt_time(NEVER), "no end")) for it, why in _in_order(common.overlaps, records))


@joint_rule("Notification.End.VR-5")
def part_of_a_period(records: list[LevelRecord]) -> RecordFaults:
    return _in_order(common.part_periods, records)


@joint_rule("Notification.End.VR-6")
def no_record_starts_a_period(records: list[LevelRecord]) -> RecordFaults:
    return _in_order(common.crossings, records)


def _in_order(
    check: Callable[[list[common.Times]], Iterable[tuple[int, str]]], records: list[LevelRecord]
) -> RecordFaults:
    ordered = sorted(records, key=lambda it: (it.start, it.end))
    return ((ordered[place], why) for place, why in check([(it.start, it.end) for it in ordered]))


def _off_the_half_hour(field: str, moment: datetime) -> str | None:
    if not common.on_boundary(moment):
        return f"{field} is {_at(moment)}, and must be on the hour or the half hour."
    return None


def _outside(field: str, moment: datetime, scene: TimeContext) -> str:
    return f"{field} is {_at(moment)}, outside the header's day, {scene.day}: {format_span(scene.day_span)}."


def _at(moment: datetime) -> str:
    return f"{format_edt_time(moment)}Z"
