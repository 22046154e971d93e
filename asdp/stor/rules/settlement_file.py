"""Validate a day's settlement metering file, and build its confirmation (sections 3.11 and 3.12)."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime

from propcache.api import cached_property

from asdp.stor.rules.findings import Finding, Rulebook, clock_skew_error, sorted_codes
from asdp.stor.rules.messages import Confirmation, SettlementMetering, SettlementMeteringConfirmation
from asdp.stor.rules.parameters import PARAMETERS
from asdp.time.days import OperationalDay
from asdp.time.span import MINUTE, SECOND, Span, floor_to
from asdp.time.text import format_span, iso


@dataclass(frozen=True, kw_only=True)
class FileCase:
    """A metering file, with all that its rules need to know."""

    message: SettlementMetering
    term: Span
    now: datetime
    other_providers_day: bool = False
    """True if another provider held the contract when the day ended."""

    @cached_property
    def times(self) -> list[datetime]:
        return [reading.time for reading in self.message.readings]

    @cached_property
    def day(self) -> OperationalDay:
        """The day that most of its readings belong to."""
        if (first := OperationalDay.containing(min(self.times))).end > max(self.times):
            return first
        return Counter(map(OperationalDay.containing, sorted(self.times))).most_common(1)[0][0]

    def confirmation(self, findings: Sequence[Finding]) -> SettlementMeteringConfirmation:
        return SettlementMeteringConfirmation(
            service_type=self.message.service_type,
            contract_id=self.message.contract_id,
            stamp=floor_to(SECOND, self.now),
            start=min(self.times),
            end=max(self.times),
            confirmation=Confirmation.REJECTED if findings else Confirmation.ACCEPTED,
            reasons=tuple(sorted_codes(findings)),
        )


def covered_span(day: OperationalDay) -> Span:
    """Return the time that a day's file covers. Its first stamp closes the minute before the day."""
    return Span(day.start - MINUTE, day.end)


def file_deadline(day: OperationalDay) -> datetime:
    """Return the moment from which a day's file is late."""
    return (day + PARAMETERS.days_to_file).end


file_rule = Rulebook[FileCase]()


@file_rule("SS_Error4")
def after_the_term(case: FileCase) -> str | None:
    late = (time for time in case.times if time >= case.term.end)
    return _describe_times(f"readings after the term ended at {iso(case.term.end)}", late)


@file_rule("SS_Error5")
def skewed(case: FileCase) -> str | None:
    return clock_skew_error(case.message.stamp, case.now)


@file_rule("SS_Error6")
def no_meter_reading(case: FileCase) -> str | None:
    blank = (reading.time for reading in case.message.readings if reading.mw is None)
    return _describe_times("minutes with no MeterReading", blank)


@file_rule("SS_Error7")
def missing_minute(case: FileCase) -> str | None:
    minutes = set(case.day.span.every(MINUTE))
    what = f"minutes missing from the {len(minutes):,} of {format_span(case.day.span)}"
    return _describe_times(what, minutes.difference(case.times))


@file_rule("SS_Error8")
def partial_headroom(case: FileCase) -> str | None:
    without = [reading.time for reading in case.message.readings if reading.headroom is None]
    if len(without) == len(case.times):
        return None
    return _describe_times("AvailableHeadroom goes on every minute or none; minutes without it", without)


@file_rule("SS_Error9")
def more_than_one_day(case: FileCase) -> str | None:
    span = case.day.span
    outside = (time for time in case.times if time not in span)
    return _describe_times(f"readings outside the day {format_span(span)}", outside)


@file_rule("SS_Error10")
def in_the_future(case: FileCase) -> str | None:
    early = (time for time in case.times if time > case.now)
    return _describe_times(f"readings later than the file's arrival at {iso(floor_to(SECOND, case.now))}", early)


@file_rule("SS_Error99")
def repeated_minute(case: FileCase) -> str | None:
    repeated = (time for time, count in Counter(case.times).items() if count > 1)
    return _describe_times("minutes given more than once", repeated)


@file_rule("SS_Error99")
def off_the_minute(case: FileCase) -> str | None:
    between_minutes = (time for time in case.times if time.second or time.microsecond)
    return _describe_times("readings off the whole minute", between_minutes)


@file_rule("SS_Error99")
def before_the_term(case: FileCase) -> str | None:
    early = (time for time in case.times if time < case.term.start)
    return _describe_times(f"readings before the term starts at {iso(case.term.start)}", early)


@file_rule("SS_Error99")
def other_providers_day(case: FileCase) -> str | None:
    return f"{case.day} ended before the contract passed to this provider" if case.other_providers_day else None


def _describe_times(what: str, times: Iterable[datetime]) -> str | None:
    """Return how many times there are and the first of them, or None if there are none."""
    listed = list(times)
    return f"{what}: {len(listed):,}, the first at {iso(min(listed))}" if listed else None
