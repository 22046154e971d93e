"""`Market`, which lists all that one market adds to the platform, and `Markets`, which gathers several."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from decimal import Decimal
from typing import Any, NamedTuple
from urllib.parse import quote

from fastapi import APIRouter

from asdp.core.db.database import Database, Transaction
from asdp.core.db.follow_ups import FollowUp
from asdp.core.files.extracts import Extracts
from asdp.core.files.imports import CsvImport
from asdp.core.jobs.clock_steps import CLOCK_STEP_ALARM
from asdp.core.jobs.scheduler import Job
from asdp.core.recovery import RecoveryHooks
from asdp.merit_order.sources import OfferSource
from asdp.reporting.jobs import FAILED_ALARM, LATE_ALARM, create_report_job
from asdp.reporting.service import has_sent_reports
from asdp.reporting.sources import ReportSource, Timetable
from asdp.runs.sources import RunSource
from asdp.time.span import Span


class AlarmKind(NamedTuple):
    """How the console shows one kind of alarm."""

    title: str
    page: str
    """The page that deals with it. `{}` stands for the alarm's subject, and `{about}` for its `about`."""
    noun: str = "unit"
    """What the alarm's subject is."""

    def address(self, subject: str, about: str = "") -> str:
        return self.page.format(quote(subject, safe=""), about=quote(about, safe=""))


class ServiceAction(NamedTuple):
    """Energy bought or sold outside the Balancing Mechanism in one period: a row of DISBSAD."""

    id: int
    asset: str
    mwh: Decimal
    cost_gbp: Decimal
    so_flag: bool
    stor_flag: bool


class ReserveAward(NamedTuple):
    """MW that a BM unit is to hold in reserve for one settlement period."""

    unit: str
    start: datetime
    sign: int
    """1 if the reserve raises the unit's export, and −1 if it lowers it."""
    mw: Decimal
    can_deliver: bool | None
    """Whether the unit's present data let all of it be delivered in time. None if data are missing."""


class BalancingServices(ABC):
    """What a market outside the Balancing Mechanism gives to the imbalance price.

    A span is of whole settlement periods that have ended, and results are by the start of the period. Nothing need
    announce a change: settlement asks again whenever a table that a method read is written to.
    """

    @abstractmethod
    def list_actions(self, tx: Transaction, span: Span) -> Mapping[datetime, Sequence[ServiceAction]]:
        """Return the actions of each period that has any."""

    def list_price_adjustments(self, tx: Transaction, span: Span) -> Mapping[datetime, tuple[Decimal, Decimal]]:
        """Return the buy and the sell price adjustment of each period that has them."""
        return {}

    def list_stor_windows(self, tx: Transaction, span: Span) -> Sequence[Span]:
        """Return at least those STOR availability windows that overlap the span."""
        return ()


@dataclass(frozen=True, kw_only=True)
class Market:
    routers: Sequence[APIRouter] = ()
    """Routes under /api/v1 that need a staff token."""
    provider_routers: Sequence[APIRouter] = ()
    """Routes under /api/v1 that a provider's token may call too."""
    agent_routers: Sequence[APIRouter] = ()
    """Routes under /bm/v1, where trading agents use their own logins."""
    control_room: Sequence[str] = ()
    """The paths under /api/v1 that operators watch and give commands through. They go before all other requests."""
    jobs: Callable[[Database, "Markets"], Iterable[Job]] = lambda database, markets: ()
    """Creates the market's jobs. Those that fall due at one moment run in this order."""
    alarm_kinds: Mapping[str, AlarmKind] = field(default_factory=dict)
    csv_imports: Sequence[CsvImport] = ()
    follow_ups: Sequence[FollowUp] = ()
    """The kinds of work that its commands queue, apart from those of its imports."""
    extracts: Extracts = field(default_factory=dict)
    offers: OfferSource | None = None
    reports: ReportSource | None = None
    runs: RunSource[Any] | None = None
    balancing_services: BalancingServices | None = None
    reserve_awards: Callable[[Transaction, Span], Iterable[ReserveAward]] | None = None
    """Lists the Slow Reserve that BM units hold in a span of whole periods, for the desk and the margin."""
    has_history: Callable[[Transaction], bool] = lambda tx: False
    """Returns True once the market holds data that forbids setting a sandbox's clock back."""


class Markets:
    """The platform's markets, with what they add gathered by kind."""

    def __init__(self, *markets: Market, recovery: Sequence[RecoveryHooks]) -> None:
        self._markets = markets
        self.routers = [router for market in markets for router in market.routers]
        self.provider_routers = [router for market in markets for router in market.provider_routers]
        self.agent_routers = [router for market in markets for router in market.agent_routers]
        self.control_room = [path for market in markets for path in market.control_room]
        self.csv_imports = {kind.name: kind for market in markets for kind in market.csv_imports}
        self.extracts = {name: extract for market in markets for name, extract in market.extracts.items()}
        self.follow_ups = [kind.follow_up for kind in self.csv_imports.values() if kind.follow_up]
        self.follow_ups += [kind for market in markets for kind in market.follow_ups]
        self.offer_sources = [market.offers for market in markets if market.offers]
        self.run_sources = [market.runs for market in markets if market.runs]
        self.balancing_services = [market.balancing_services for market in markets if market.balancing_services]
        self.reserve_awards = [market.reserve_awards for market in markets if market.reserve_awards]
        self.timetable = Timetable([market.reports for market in markets if market.reports])
        self.recovery = recovery
        self._alarm_kinds = {
            CLOCK_STEP_ALARM: AlarmKind("System clock stepped", "alarms", "clock"),
            LATE_ALARM: AlarmKind("Report late", "bm/publications", "paragraph"),
            FAILED_ALARM: AlarmKind("Report failed", "bm/publications", "paragraph"),
            **{name: kind for market in markets for name, kind in market.alarm_kinds.items()},
        }
        _require_unique("kind of alarm", (name for market in markets for name in market.alarm_kinds))
        _require_unique("import", (kind.name for market in markets for kind in market.csv_imports))
        _require_unique("extract", (name for market in markets for name in market.extracts))
        _require_unique("progress_id", (source.progress_id for source in self.timetable.sources))
        _require_unique("name in runs", (source.runs.name for source in self.run_sources))
        _require_unique("name", (source.market for source in self.offer_sources))

    def create_jobs(self, database: Database) -> list[Job]:
        """Return every market's jobs. Scheduled reports come last, so that they see what the other jobs changed."""
        jobs = [job for market in self._markets for job in market.jobs(database, self)]
        return jobs + [create_report_job(database, self.timetable, source) for source in self.timetable.sources]

    def alarm_kind(self, name: str) -> AlarmKind:
        """Return how to show a kind of alarm. A kind that no market lists is still shown, under its own name."""
        return self._alarm_kinds.get(name) or AlarmKind(name.replace("_", " ").capitalize(), "alarms", "subject")

    def has_history(self, tx: Transaction) -> bool:
        """Reports that were sent count too: after a step back, a new unit's would be taken as sent already."""
        return any(market.has_history(tx) for market in self._markets) or has_sent_reports(tx)


def _require_unique(what: str, values: Iterable[object]) -> None:
    for value, count in Counter(values).items():
        if count > 1:
            raise ValueError(f"two markets have the {what} {value!r}")
