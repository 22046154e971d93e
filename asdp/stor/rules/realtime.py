"""Real-time metering (sections 3.9 and 3.10): a reading's rules, the heartbeat, and the output that is expected."""

from bisect import bisect_left
from collections.abc import Sequence
from datetime import UTC, datetime
from decimal import Decimal
from operator import attrgetter
from typing import NamedTuple

from asdp.stor.rules.alarms import StorAlarm
from asdp.stor.rules.dispatch import Dispatch, DispatchState
from asdp.stor.rules.findings import INVALID_STAMP, SUMMER_TIME_HINT, Rulebook, clock_skew_error
from asdp.stor.rules.messages import RealtimeMetering
from asdp.stor.rules.parameters import PARAMETERS
from asdp.time.span import HOUR, LONG_AGO, Span, just_after
from asdp.time.text import format_duration, iso

HEADROOM_WARNING = "AvailableHeadroom is not used in real-time metering, and was ignored."
NACK_CODE = "RTM_Error1"


class ReadingCase(NamedTuple):
    message: RealtimeMetering
    term: Span
    now: datetime


reading_rule = Rulebook[ReadingCase]()
"""The first rule that a reading breaks is its fault."""


@reading_rule(INVALID_STAMP)
def skewed(case: ReadingCase) -> str | None:
    return clock_skew_error(case.message.stamp, case.now)


@reading_rule("DateTimeOfMeterReading is not in 15 seconds")
def off_the_grid(case: ReadingCase) -> str | None:
    time = case.message.time
    if time.microsecond or time.second % PARAMETERS.reading_interval.seconds:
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
    if abs(time - stamp) <= PARAMETERS.max_reading_age:
        return None
    if abs(time - stamp - HOUR) <= PARAMETERS.max_reading_age:
        return f"the reading's time, {iso(time)}, is exactly an hour out from its stamp: {SUMMER_TIME_HINT}"
    return (
        f"the reading's time, {iso(time)}, is {format_duration(time - stamp)} from its stamp, {iso(stamp)}; "
        f"the limit is {format_duration(PARAMETERS.max_reading_age)}"
    )


class Heartbeat(NamedTuple):
    """A unit's latest reading, which shows that it is still connected."""

    heard_at: datetime | None = None
    """When the last valid reading was received."""
    reading_at: datetime | None = None
    """The latest DateTimeOfMeterReading, which `mw` belongs to."""
    mw: Decimal | None = None
    nacked: bool = False
    """True if a NACK has been sent for the present gap in its readings."""
    output_alarm: str | None = None
    """The kind of the open alarm about its output, if there is one."""

    def alive(self, now: datetime) -> bool:
        return self.heard_at is not None and now < heartbeat_lost_at(self.heard_at)

    def with_reading(self, *, reading_at: datetime, mw: Decimal, received: datetime) -> "Heartbeat":
        """Return the heartbeat after a valid reading. A reading for an earlier time does not replace the MW."""
        heard_at = max(received, self.heard_at or received)
        if self.reading_at and reading_at < self.reading_at:
            return Heartbeat(heard_at, self.reading_at, self.mw, False, self.output_alarm)
        return Heartbeat(heard_at, reading_at, mw, False, self.output_alarm)

    def may_replace_reading(self, reading_at: datetime, mw: Decimal) -> bool:
        """Return True if another value may have been received for this time. It is False for nearly every reading."""
        if self.reading_at is None:
            return self.heard_at is not None
        return reading_at < self.reading_at or (reading_at == self.reading_at and mw != self.mw)

    def silent_since(self, *, term: Span, registered: datetime) -> datetime:
        return self.heard_at or max(registered, term.start)

    def gap_start(self, downtimes: Sequence[Span], now: datetime) -> datetime | None:
        """Return when the present gap in its readings began, for settlement, or None if there is none (ruling 46).

        `downtimes` are the platform's own, oldest first. One that began while the unit had a heartbeat is not held
        against the unit. Nor is the time after it, if a reading comes within the grace period.
        """
        if self.heard_at is None:
            return LONG_AGO
        since = heard_by = self.heard_at + PARAMETERS.heartbeat_limit
        for down in downtimes[bisect_left(downtimes, self.heard_at, key=attrgetter("end")) :]:
            if down.start <= heard_by:
                since, heard_by = max(since, down.end), max(heard_by, down.end + PARAMETERS.downtime_grace)
        return since if now > heard_by else None

    def nack_due(self, *, term: Span, registered: datetime, back_up_at: datetime | None) -> datetime | None:
        """Return when a NACK is due if no reading comes, or None if that is outside the term.

        `back_up_at` is the end of the platform's own last downtime.
        """
        due = max(heartbeat_lost_at(self.silent_since(term=term, registered=registered)), term.start)
        if back_up_at:
            due = max(due, just_after(back_up_at + PARAMETERS.downtime_grace))
        return due if due in term else None


def heartbeat_lost_at(heard_at: datetime) -> datetime:
    return just_after(heard_at + PARAMETERS.heartbeat_limit)


_ALWAYS = datetime(1970, 1, 1, tzinfo=UTC)


class ExpectedOutput(NamedTuple):
    """What a unit's meter should show."""

    since: datetime | None
    """The time of the first reading that it applies to. None while an instruction is unanswered."""
    mw: Decimal = Decimal(0)
    baseline_mw: Decimal = Decimal(0)


AT_REST = ExpectedOutput(_ALWAYS)


def expected_output(dispatch: Dispatch) -> ExpectedOutput:
    lag = PARAMETERS.reading_interval  # A reading is the mean of the time before it.
    if dispatch.state is DispatchState.RUNNING:
        at_power = dispatch.started + dispatch.dynamics.time_to_reach(dispatch.mw)
        return ExpectedOutput(at_power + lag, dispatch.mw, dispatch.baseline_mw)
    if dispatch.ceased and not dispatch.active:
        return ExpectedOutput(dispatch.ceased + dispatch.dynamics.time_to_leave(dispatch.mw) + lag)
    return ExpectedOutput(None) if dispatch.active else AT_REST


def output_deviation(
    expected: ExpectedOutput, *, time: datetime, mw: Decimal, open_alarm: str | None
) -> StorAlarm | None:
    """Return the alarm that a reading calls for, or None if the output is as expected.

    An open alarm clears only within half the tolerance, so that a unit on the edge raises just one.
    """
    if expected.since is None or time < expected.since:
        return None
    if expected.mw:
        alarm = StorAlarm.UNDER_DELIVERY
        gap = expected.baseline_mw + expected.mw - mw
        tolerance = expected.mw * PARAMETERS.delivery_tolerance
    else:
        alarm = StorAlarm.UNINSTRUCTED_OUTPUT
        gap = mw
        tolerance = PARAMETERS.idle_tolerance_mw
    return alarm if gap > (tolerance / 2 if open_alarm == alarm else tolerance) else None
