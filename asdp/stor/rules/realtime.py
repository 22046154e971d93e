"""Judge one real-time reading (section 3.9). The first rule broken is the fault."""

from datetime import datetime
from typing import NamedTuple

from asdp.stor.rules.findings import INVALID_STAMP, SUMMER_TIME_HINT, Rulebook, skew
from asdp.stor.rules.messages import RealtimeMetering
from asdp.stor.rules.terms import TERMS
from asdp.time.span import HOUR, Span
from asdp.time.text import duration, iso

HEADROOM_WARNING = "AvailableHeadroom is not used in real-time metering, and was ignored."


class ReadingCase(NamedTuple):
    message: RealtimeMetering
    term: Span
    now: datetime


reading_rule = Rulebook[ReadingCase]()


@reading_rule(INVALID_STAMP)
def skewed(case: ReadingCase) -> str | None:
    return skew(case.message.stamp, case.now)


@reading_rule("DateTimeOfMeterReading is not in 15 seconds")
def off_the_grid(case: ReadingCase) -> str | None:
    time = case.message.time
    if time.microsecond or time.second % TERMS.reading_interval.seconds:
        return f"{iso(time)} is not exactly 0, 15, 30 or 45 s past the minute"
    return None


@reading_rule("DateTimeOfMeterReading is after Contract end date")
def after_the_term(case: ReadingCase) -> str | None:
    if case.message.time >= case.term.end:
        return f"the reading is for {iso(case.message.time)}, and the term ended at {iso(case.term.end)}"
    return None


@reading_rule("Invalid DateTimeOfMeterReading")
def far_from_its_stamp(case: ReadingCase) -> str | None:
    time, stamp = case.message.time, case.message.stamp
    if abs(time - stamp) <= TERMS.max_reading_age:
        return None
    if abs(time - stamp - HOUR) <= TERMS.max_reading_age:
        return f"the reading's time, {iso(time)}, is exactly an hour out from its stamp: {SUMMER_TIME_HINT}"
    return (
        f"the reading's time, {iso(time)}, is {duration(time - stamp)} from its stamp, {iso(stamp)}; "
        f"the limit is {duration(TERMS.max_reading_age)}"
    )
