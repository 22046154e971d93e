"""Timetable."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from datetime import datetime, time, timedelta
from typing import NamedTuple

from asdp.core.db.database import Transaction
from asdp.time import business_days
from asdp.time.cycles import Moment, TimeCycle
from asdp.time.days import GATE_CLOSURE, SettlementDay, at_local
from asdp.time.span import MINUTE, Span


@dataclass(frozen=True)
class RequiredInput:
    """Something that must be supplied before a report can be made."""

    what: str
    met: Callable[[Transaction, Span], bool]
    lapses: Moment
    """When all that the report is about has passed, and it is owed no longer."""


@dataclass(frozen=True, eq=False)
class Dataset:
    name: str
    title: str
    written: Callable[[Transaction, Span], str]
    """Its rows, as a JSON array."""
    sources: tuple[str, ...] = ()
    """What can change it after the event."""
    even_if_empty: bool = True
    need: RequiredInput | None = None


@dataclass(frozen=True, eq=False)
class ScheduledFlow:
    """Computed for each span of a cycle, while there are BM units."""

    paragraph: str
    datasets: tuple[Dataset, ...]
    recipients: tuple[str, ...]
    stage: str
    cycle: TimeCycle
    goes: Moment
    due: Moment
    _: KW_ONLY
    corrected: bool = True


class OfStor(ScheduledFlow):
    """Computed for each period or day, while there are STOR contracts."""


@dataclass(frozen=True, eq=False)
class EventFlow:
    """A bulletin that a use case posts."""

    paragraph: str
    dataset: str
    title: str
    recipients: tuple[str, ...]
    within: timedelta | Moment
    """From the bulletin's `at`: a length of time, or a moment such as `on_business_day(5)`."""
    stage: str = "event"

    def deadline(self, at: datetime) -> datetime:
        return at + self.within if isinstance(self.within, timedelta) else self.within(Span(at, at))


@dataclass(frozen=True, eq=False)
class PassThroughFlow:
    """A bulletin of data that was supplied to the platform. Its `at` is any time in the span that it is about."""

    paragraph: str
    dataset: str
    title: str
    recipients: tuple[str, ...]
    cycle: TimeCycle | None
    """None, if it comes at no set times. Its span is then the instant `at`."""
    due: Moment
    stage: str = "passed_on"

    def deadline(self, at: datetime) -> datetime:
        return self.due(self.cycle.containing(at) if self.cycle else Span(at, at))


Flow = ScheduledFlow | EventFlow | PassThroughFlow


class DueReport(NamedTuple):
    """One scheduled report, about one span."""

    goes: datetime
    report: ScheduledFlow
    span: Span

    @property
    def subject(self) -> str:
        return self.report.cycle.name(self.span.start)


def after_gate(minutes: int) -> Moment:
    return lambda span: span.start - GATE_CLOSURE + minutes * MINUTE


def after_start(minutes: int) -> Moment:
    return lambda span: span.start + minutes * MINUTE


def after_end(minutes: int) -> Moment:
    return lambda span: span.end + minutes * MINUTE


def on_day(offset: int, hour: int, minute: int = 0) -> Moment:
    """A local time, so many days after the one in which the span starts."""
    return lambda span: at_local((SettlementDay.containing(span.start) + offset).date, time(hour, minute))


def on_business_day(count: int) -> Moment:
    """The end of it, counting from the day after the one in which the span starts."""
    return lambda span: (
        SettlementDay(business_days.add_business_days(SettlementDay.containing(span.start).date, count)).end
    )


def on_last_business_day(hour: int) -> Moment:
    """A local time, on the last one in the span."""
    return lambda span: at_local(
        business_days.add_business_days(SettlementDay.containing(span.end).date, -1), time(hour)
    )
