"""When a record may start and end."""

from collections.abc import Callable, Iterable
from datetime import datetime

from asdp.bm.submissions.rules.star.book import DAYS_AHEAD, Breaches, Scene, joint_rule, rule, time_rule
from asdp.bm.submissions.rules.star.records import Stretch
from asdp.bm.submissions.rules.validation import consistency
from asdp.bm.submissions.rules.validation.bounds import written
from asdp.time.span import NEVER
from asdp.time.text import format_span


@time_rule("Notification.Start.VR-2", "BidOffer.Start.VR-2")
def starts_within_the_window(it: Stretch, scene: Scene) -> str | None:
    if it.start < scene.window_end:
        return f"Start is {_at(it.start)}, and gates have closed up to {_at(scene.window_end)}."
    return None


@time_rule("MaximumLimit.Start.VR-2", "StableLimit.Start.VR-2")
def starts_in_the_past(it: Stretch, scene: Scene) -> str | None:
    if it.start < scene.minute:
        return f"Start is {_at(it.start)}, and it was already {_at(scene.minute)}."
    return None


@time_rule("Notification.Start.VR-3", "BidOffer.Start.VR-3", "MaximumLimit.Start.VR-3", "StableLimit.Start.VR-3")
def starts_on_another_day(it: Stretch, scene: Scene) -> str | None:
    return None if it.start in scene.day_span else _outside("Start", it.start, scene)


@time_rule("Notification.Start.VR-4", "BidOffer.Start.VR-4", "MaximumLimit.Start.VR-4", "StableLimit.Start.VR-4")
def starts_on_a_day_that_is_not_open(it: Stretch, scene: Scene) -> str | None:
    if it.start not in scene.open_days:
        days = f"the current operational day and the next {DAYS_AHEAD}"
        return f"Start is {_at(it.start)}, outside {days}: {format_span(scene.open_days)}."
    return None


@rule("Notification.End.VR-2", "BidOffer.End.VR-2", "MaximumLimit.End.VR-2", "StableLimit.End.VR-2")
def ends_too_soon(it: Stretch) -> str | None:
    return f"End is {_at(it.end)}, which is not after Start, {_at(it.start)}." if it.end <= it.start else None


@time_rule("Notification.End.VR-3", "BidOffer.End.VR-3", "MaximumLimit.End.VR-3", "StableLimit.End.VR-3")
def ends_on_another_day(it: Stretch, scene: Scene) -> str | None:
    inside = scene.day_span.start < it.end <= scene.day_span.end
    return None if inside or it.end == NEVER else _outside("End", it.end, scene)


@rule("BidOffer.Start.VR-5")
def starts_within_a_period(it: Stretch) -> str | None:
    return _off_the_half_hour("Start", it.start)


@rule("BidOffer.End.VR-4")
def ends_within_a_period(it: Stretch) -> str | None:
    return _off_the_half_hour("End", it.end)


@joint_rule("Notification.End.VR-4", "MaximumLimit.End.VR-4", "StableLimit.End.VR-4")
def overlap(records: list[Stretch]) -> Breaches:
    return ((it, why.replace(written(NEVER), "no end")) for it, why in _in_order(consistency.overlaps, records))


@joint_rule("Notification.End.VR-5")
def part_of_a_period(records: list[Stretch]) -> Breaches:
    return _in_order(consistency.part_periods, records)


@joint_rule("Notification.End.VR-6")
def no_record_starts_a_period(records: list[Stretch]) -> Breaches:
    return _in_order(consistency.crossings, records)


def _in_order(
    check: Callable[[list[consistency.Times]], Iterable[tuple[int, str]]], records: list[Stretch]
) -> Breaches:
    ordered = sorted(records, key=lambda it: (it.start, it.end))
    return ((ordered[place], why) for place, why in check([(it.start, it.end) for it in ordered]))


def _off_the_half_hour(field: str, moment: datetime) -> str | None:
    if not consistency.on_boundary(moment):
        return f"{field} is {_at(moment)}, and must be on the hour or the half hour."
    return None


def _outside(field: str, moment: datetime, scene: Scene) -> str:
    return f"{field} is {_at(moment)}, outside the header's day, {scene.day}: {format_span(scene.day_span)}."


def _at(moment: datetime) -> str:
    return f"{written(moment)}Z"
