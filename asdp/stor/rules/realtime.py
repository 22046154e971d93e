"""Judge one real-time reading (section 3.9). The first rule broken is the fault."""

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


class ReadingCase(NamedTuple):
    message: RealtimeMetering
    term: Span
    now: datetime


reading_rule = Rulebook[ReadingCase]()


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


NACK_CODE = "RTM_Error1"


class Heartbeat(NamedTuple):
    heard_at: datetime | None = None
    """When the last valid reading was received."""
    reading_at: datetime | None = None
    """The latest DateTimeOfMeterReading, which `mw` belongs to."""
    mw: Decimal | None = None
    nacked: bool = False
    """The present outage has had its NACK."""
    output_alarm: str | None = None
    """The alarm that its output has open."""

    def alive(self, now: datetime) -> bool:
        return self.heard_at is not None and now < heartbeat_lost_at(self.heard_at)

    def after(self, *, reading_at: datetime, mw: Decimal, received: datetime) -> "Heartbeat":
        heard_at = max(received, self.heard_at or received)
        if self.reading_at and reading_at < self.reading_at:
            return Heartbeat(heard_at, self.reading_at, self.mw, False, self.output_alarm)
        return Heartbeat(heard_at, reading_at, mw, False, self.output_alarm)

    def may_have_had_another(self, reading_at: datetime, mw: Decimal) -> bool:
        """False if it is certain that no other value has been received for this time, as for nearly every reading."""
        if self.reading_at is None:
            return self.heard_at is not None
        return reading_at < self.reading_at or (reading_at == self.reading_at and mw != self.mw)

    def silent_since(self, *, term: Span, registered: datetime) -> datetime:
        return self.heard_at or max(registered, term.start)

    def lacking_since(self, downtimes: Sequence[Span], now: datetime) -> datetime | None:
        """Return the start of its present outage, for settlement, or None if it is not in one (ruling 46).

        `downtimes` are the platform's own, oldest first. One that began while the unit had a heartbeat is not held
        against it, and nor is the time after that, if it is heard from within the grace.
        """
        if self.heard_at is None:
            return LONG_AGO
        since = heard_by = self.heard_at + PARAMETERS.heartbeat_limit
        for down in downtimes[bisect_left(downtimes, self.heard_at, key=attrgetter("end")) :]:
            if down.start <= heard_by:
                since, heard_by = max(since, down.end), max(heard_by, down.end + PARAMETERS.comeback_grace)
        return since if now > heard_by else None

    def nack_due(self, *, term: Span, registered: datetime, back_at: datetime | None) -> datetime | None:
        """When this silence earns a NACK, if that is within the term. `back_at` ended the platform's own downtime."""
        due = max(heartbeat_lost_at(self.silent_since(term=term, registered=registered)), term.start)
        if back_at:
            due = max(due, just_after(back_at + PARAMETERS.comeback_grace))
        return due if due in term else None


def heartbeat_lost_at(heard_at: datetime) -> datetime:
    return just_after(heard_at + PARAMETERS.heartbeat_limit)


_ALWAYS = datetime(1970, 1, 1, tzinfo=UTC)


class ExpectedOutput(NamedTuple):
    since: datetime | None
    """The first reading that it applies to. None while an instruction is unanswered, when anything may be right."""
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


def output_deviation(expected: ExpectedOutput, *, time: datetime, mw: Decimal, already: str | None) -> StorAlarm | None:
    """A unit that is astray must come back within half the tolerance, so that one on the edge raises one alarm."""
    if expected.since is None or time < expected.since:
        return None
    if expected.mw:
        trouble, gap = StorAlarm.UNDER_DELIVERY, expected.baseline_mw + expected.mw - mw
        tolerance = expected.mw * PARAMETERS.delivery_tolerance
    else:
        trouble, gap, tolerance = StorAlarm.UNINSTRUCTED_OUTPUT, mw, PARAMETERS.idle_tolerance_mw
    return trouble if gap > (tolerance / 2 if already == trouble else tolerance) else None
