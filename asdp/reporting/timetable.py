"""The kinds of row in a market's timetable of reports, and the ways to state a send time or a deadline.

The rows themselves are in each market's `reports/timetable.py`. Paragraphs are those of Section Q of the Balancing and
Settlement Code.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import KW_ONLY, dataclass
from datetime import datetime, time, timedelta
from functools import lru_cache
from typing import NamedTuple

from asdp.core.db.database import Transaction
from asdp.reporting.repository.report_parts import Part
from asdp.time.business_days import add_business_days
from asdp.time.cycles import Moment, TimeCycle
from asdp.time.days import GATE_CLOSURE, SettlementDay, at_local
from asdp.time.span import MINUTE, Span

# The recipients. They are tuples, so that `SAA + BMRA` names both.
BMRA = ("BMRA",)  # Balancing Mechanism Reporting Agent
SAA = ("SAA",)  # Settlement Administration Agent
SVAA = ("SVAA",)  # Supplier Volume Allocation Agent
ECVAA = ("ECVAA",)  # Energy Contract Volume Aggregation Agent
CDCA = ("CDCA",)  # Central Data Collection Agent
BSCCO = ("BSCCo",)  # The Balancing and Settlement Code Company, which is Elexon


@dataclass(frozen=True)
class RequiredInput:
    """Something that a person must supply before a report can be made."""

    description: str
    supplied_from: Callable[[Transaction, Span], datetime]
    """Returns the time from which what is stored is enough, which is `NEVER` if more must be supplied."""
    expires: Moment
    """When all that the report is about has passed, and it is owed no longer."""


@dataclass(frozen=True, eq=False)
class Dataset:
    """What a scheduled report holds."""

    name: str
    title: str
    to_json: Callable[[Transaction, Span], str | Iterable[Part]]
    """Returns its rows for a span, as a JSON array, or in parts if they can run to megabytes."""
    inputs: tuple[str, ...] = ()
    """The names under which `pending_reports.invalidate` is told of changes that call for a correction."""
    even_if_empty: bool = True
    required_input: RequiredInput | None = None


@dataclass(frozen=True, eq=False)
class ScheduledFlow:
    """Reports that the platform works out for each span of a cycle, such as each settlement period."""

    paragraph: str
    datasets: tuple[Dataset, ...]
    recipients: tuple[str, ...]
    stage: str
    cycle: TimeCycle
    send_at: Moment
    deadline: Moment
    _: KW_ONLY
    corrected: bool = True
    """A report is published again if its inputs change."""

    def is_corrected_by(self, input_name: str) -> bool:
        return self.corrected and any(input_name in dataset.inputs for dataset in self.datasets)

    @lru_cache(maxsize=4096)  # noqa: B019 (flows last as long as the process)
    def report_on(self, span: Span) -> "DueReport":
        return DueReport(self.send_at(span), self, span)

    def reports_after(self, moment: datetime) -> Iterator["DueReport"]:
        """Yield, without end, the reports that are sent after a time."""
        while True:
            report = _next_report(self, moment)
            yield report
            moment = report.send_at


@dataclass(frozen=True, eq=False)
class EventFlow:
    """Reports of events, which use cases post with `pending_reports.post_event`."""

    paragraph: str
    dataset: str
    title: str
    recipients: tuple[str, ...]
    deadline: timedelta | Moment
    """The time allowed from the event: a length of time, or a moment such as `on_business_day(5)`."""
    stage: str = "event"

    def deadline_for(self, at: datetime) -> datetime:
        return at + self.deadline if isinstance(self.deadline, timedelta) else self.deadline(Span(at, at))


@dataclass(frozen=True, eq=False)
class PassThroughFlow:
    """Reports of data that was supplied to the platform. They are posted as events, at any time in their span."""

    paragraph: str
    dataset: str
    title: str
    recipients: tuple[str, ...]
    cycle: TimeCycle | None
    """None if the data comes at no set times. A report's span is then the instant at which it was posted."""
    deadline: Moment
    stage: str = "passed_on"

    def deadline_for(self, at: datetime) -> datetime:
        return self.deadline(self.cycle.containing(at) if self.cycle else Span(at, at))


Flow = ScheduledFlow | EventFlow | PassThroughFlow


class DueReport(NamedTuple):
    """One scheduled report, about one span."""

    send_at: datetime
    flow: ScheduledFlow
    span: Span

    @property
    def subject(self) -> str:
        return self.flow.cycle.name(self.span.start)

    @property
    def deadline(self) -> datetime:
        """The deadline, before any outage has extended it."""
        return self.flow.deadline(self.span)


@lru_cache(maxsize=4096)
def _next_report(flow: ScheduledFlow, after: datetime) -> DueReport:
    return flow.report_on(flow.cycle.first(flow.send_at, after=after))


def after_gate(minutes: int) -> Moment:
    return lambda span: span.start - GATE_CLOSURE + minutes * MINUTE


def after_start(minutes: int) -> Moment:
    return lambda span: span.start + minutes * MINUTE


def after_end(minutes: int) -> Moment:
    return lambda span: span.end + minutes * MINUTE


def on_day(offset: int, hour: int, minute: int = 0) -> Moment:
    """Return a local time, `offset` days after the day in which the span starts."""
    return lambda span: at_local((SettlementDay.containing(span.start) + offset).date, time(hour, minute))


def on_business_day(count: int) -> Moment:
    """Return the end of a Business Day, counting from the day after the one in which the span starts."""
    return lambda span: SettlementDay(add_business_days(SettlementDay.containing(span.start).date, count)).end


def on_last_business_day(hour: int) -> Moment:
    """Return a local time on the span's last Business Day."""
    return lambda span: at_local(add_business_days(SettlementDay.containing(span.end).date, -1), time(hour))
