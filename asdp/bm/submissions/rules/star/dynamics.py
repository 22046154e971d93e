"""Dynamic parameters: sections 5.8 to 5.12."""

from dataclasses import replace
from itertools import pairwise

from asdp.bm.rules.data import Parameter
from asdp.bm.submissions.rules.star.book import Breaches, joint_rule, rule
from asdp.bm.submissions.rules.star.records import Cancel, Delivery, Minutes, Rates, Record
from asdp.bm.submissions.rules.validation.parameters import M

LONGEST_NOTICE = 2


@rule("RunRates.Quantity.VR-2")
def first_rate_has_a_quantity(it: Rates) -> str | None:
    return None if it.steps[0].quantity is None else "The first Step has a Quantity, and must have only a Rate."


@rule("RunRates.Quantity.VR-3")
def unpaired(it: Rates) -> str | None:
    for number, step in enumerate(it.steps, 1):
        if step.rate is None or (step.quantity is None and number > 1):
            lacking = "Rate" if step.rate is None else "Quantity"
            return f"Step {number} has no {lacking}. Each Step has a Rate, and each but the first a Quantity."
    return None


@rule("RunRates.Quantity.VR-4")
def export_elbow_below_one(it: Rates) -> str | None:
    if it.kind in (Parameter.RURE, Parameter.RDRE) and (lowest := min(it.quantities, default=1)) < 1:
        return f"A Quantity is {lowest} MW, and for export each must be 1 or more."
    return None


@rule("RunRates.Quantity.VR-5")
def import_elbow_above_minus_one(it: Rates) -> str | None:
    if it.kind in (Parameter.RURI, Parameter.RDRI) and (highest := max(it.quantities, default=-1)) > -1:
        return f"A Quantity is {highest} MW, and for import each must be -1 or less."
    return None


@rule("RunRates.Quantity.VR-6")
def run_up_elbows_do_not_rise(it: Rates) -> str | None:
    if it.kind in (Parameter.RURE, Parameter.RURI) and any(a >= b for a, b in pairwise(it.quantities)):
        return f"The quantities are {', '.join(map(str, it.quantities))}, and for a run up they must rise."
    return None


@rule("RunRates.Quantity.VR-7")
def run_down_elbows_do_not_fall(it: Rates) -> str | None:
    if it.kind in (Parameter.RDRE, Parameter.RDRI) and any(a <= b for a, b in pairwise(it.quantities)):
        return f"The quantities are {', '.join(map(str, it.quantities))}, and for a run down they must fall."
    return None


@rule("Notice.Value.VR-2")
def notice_to_deliver_too_long(it: Minutes) -> str | None:
    if it.kind in (Parameter.NTO, Parameter.NTB) and it.value > LONGEST_NOTICE:
        return f"Value is {it.value} minutes, and a notice to deliver is at most {LONGEST_NOTICE}."
    return None


@rule("MaximumDelivery.Period.VR-2")
def delivery_too_long(it: Delivery) -> str | None:
    return f"Period is {it.period} minutes, and is at most {M}." if it.period > M else None


@rule("CancelSync.BreakPoint3.VR-2")
def breakpoints_do_not_rise(it: Cancel) -> str | None:
    second, third = it.breakpoints
    if second is not None and third is not None and third <= second:
        return f"BreakPoint3 is {third}, and must be above BreakPoint2, {second}."
    return None


@rule("CancelSync.Incomplete")
def cancel_times_and_breakpoints_do_not_match(it: Cancel) -> str | None:
    given = [each is not None for each in it.breakpoints]
    if given != [each is not None for each in it.times[1:]] or given == [False, True]:
        return "Give Time1 alone, or with BreakPoint2 and Time2, or with those and BreakPoint3 and Time3."
    return None


@joint_rule(
    "RunRates.Repeated", "Notice.Repeated", "MinimumTime.Repeated", "MaximumDelivery.Repeated", "CancelSync.Repeated"
)
def given_two_values(records: list[Record]) -> Breaches:
    """They share a notification time, so neither would prevail."""
    first, *rest = records
    why = f"An earlier record gives this unit's {first.kind} another value."
    return ((each, why) for each in rest if replace(each, place=first.place) != first)
