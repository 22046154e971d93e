"""Which report goes to whom, when it goes, and by when it must have gone."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime, time
from functools import lru_cache
from typing import NamedTuple

from asdp.settlement.reports import datasets
from asdp.settlement.reports.datasets import Dataset
from asdp.time.days import GATE_CLOSURE, SettlementDay
from asdp.time.local import at_local
from asdp.time.span import MINUTE, Span

LAG = 5 * MINUTE
"""Reports go this long after a half hour, when its last readings and confirmations are in."""

MOST_DAYS_AFTER = 2
"""No report about a day first goes later than this many days after it."""

Moment = Callable[[Span], datetime]


@dataclass(frozen=True, kw_only=True)
class Report:
    stage: str
    datasets: tuple[Dataset, ...]
    recipients: tuple[str, ...]
    daily: bool
    """It is about a day, and not a period."""
    goes: Moment
    due: Moment
    corrected: bool = True


class Release(NamedTuple):
    """One report, about one day or period."""

    goes: datetime
    report: Report
    span: Span

    @property
    def subject(self) -> str:
        day = SettlementDay.containing(self.span.start)
        return str(day) if self.report.daily else f"{day}/{day.period_number(self.span.start)}"


def _on_day(offset: int, wall: time) -> Moment:
    return lambda day: at_local((SettlementDay.containing(day.start) + offset).date, wall)


TIMETABLE = (
    Report(  # Q6.3.1(a)(i)
        stage="day_ahead",
        datasets=(datasets.DISBSAD_AHEAD, datasets.NETBSAD),
        recipients=("BMRA",),
        daily=True,
        goes=_on_day(-1, time(16, 35)),
        due=_on_day(-1, time(17)),
        corrected=False,
    ),
    Report(  # Q6.3.1(a)(ii)
        stage="gate_closure",
        datasets=(datasets.DISBSAD_AHEAD, datasets.NETBSAD),
        recipients=("BMRA",),
        daily=False,
        goes=lambda period: period.start - GATE_CLOSURE + LAG,
        due=lambda period: period.end,
        corrected=False,
    ),
    Report(  # Q6.1.22, Q6.3.1(a)(iii), and section 3.9 of the STOR specification
        stage="period_end",
        datasets=(datasets.NONBM, datasets.DISBSAD, datasets.NETBSAD, datasets.RTM),
        recipients=("BMRA",),
        daily=False,
        goes=lambda period: period.end + LAG,
        due=lambda period: period.end + 15 * MINUTE,
    ),
    Report(  # Q6.3.1(b)
        stage="final",
        datasets=(datasets.DISBSAD, datasets.NETBSAD),
        recipients=("SAA", "BMRA"),
        daily=True,
        goes=_on_day(1, time(0, 35)),
        due=_on_day(2, time(0)),
    ),
    Report(  # Q6.2B.1
        stage="final",
        datasets=(datasets.STOR_INSTRUCTIONS,),
        recipients=("SVAA",),
        daily=True,
        goes=_on_day(1, time(0, 35)),
        due=_on_day(2, time(0)),
    ),
    Report(  # Q6.4.7(b). It goes once the day's metering files are due.
        stage="final",
        datasets=(datasets.ABSVD,),
        recipients=("SVAA",),
        daily=True,
        goes=_on_day(MOST_DAYS_AFTER, time(5, 5)),
        due=_on_day(16, time(0)),
    ),
)
DATASETS = sorted({each.name for report in TIMETABLE for each in report.datasets} | {datasets.MSID_PAIRS})
RECIPIENTS = sorted({each for report in TIMETABLE for each in report.recipients})


@lru_cache(maxsize=64)
def releases(day: SettlementDay) -> tuple[Release, ...]:
    """All that are about this day."""
    return tuple(
        Release(report.goes(span), report, span)
        for report in TIMETABLE
        for span in ([day.span] if report.daily else day.periods)
    )
