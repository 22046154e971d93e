"""Request and response bodies for forecasts, boundaries, requirements, margins, warnings and interconnectors."""

import re
from datetime import date, datetime
from typing import Annotated, Self

from pydantic import AfterValidator, ConfigDict, Field, model_validator
from pydantic.alias_generators import to_camel

from asdp.bm.margin.rules import interconnectors
from asdp.bm.margin.rules.adequacy import REQUIREMENT_FIGURES, Requirement, SystemWarning, WarningKind
from asdp.bm.margin.rules.indicators import NATIONAL, Boundary, ConstraintDirection, Forecast
from asdp.bm.margin.rules.interconnectors import Interconnector, InterconnectorNote, InterconnectorNoteKind
from asdp.bm.margin.service import planning, system_warnings
from asdp.bm.margin.service.planning import Forecasts
from asdp.bm.register.schemas import UnitName
from asdp.bm.submissions.schemas import ElexonView
from asdp.core.db.database import Transaction
from asdp.core.schemas import NORMALISED, Body, Day, Id, Number, Text, Time, View, stated_length
from asdp.time.days import SETTLEMENT_PERIOD, SettlementDay
from asdp.time.span import Span, floor_to
from asdp.time.text import iso

MAX_FORECAST_ROWS = 20_000
MAX_MW = 999_999


def parse_short_name(name: str) -> str:
    if not re.fullmatch(r"[A-Za-z0-9_-]{1,32}", name):
        raise ValueError("a name is 1 to 32 letters, digits, '-' or '_'")
    return name.upper()


def _on_the_half_hour(moment: datetime) -> datetime:
    if moment != floor_to(SETTLEMENT_PERIOD, moment):
        raise ValueError("it must be on the hour or the half hour")
    return moment


ShortName = Annotated[str, AfterValidator(parse_short_name), stated_length(32)]
HalfHour = Annotated[Time, AfterValidator(_on_the_half_hour)]
Mw = Annotated[int, Field(ge=0, le=MAX_MW)]
Demand = Annotated[int, Field(ge=-MAX_MW, le=MAX_MW)]


def period_start(day: date | None, period: int | None, start: datetime | None) -> datetime:
    """Return a period's start, from its settlement date and number, or its start time, or all three if they agree."""
    if day is None or period is None:
        if start is None:
            raise ValueError("give settlementDate and settlementPeriod, or startTime")
        if start != floor_to(SETTLEMENT_PERIOD, start):
            raise ValueError("startTime must be on the hour or the half hour")
        return start
    periods = SettlementDay(day).periods
    if not 1 <= period <= len(periods):
        raise ValueError(f"{day} has settlement periods 1 to {len(periods)}, and no period {period}")
    expected = periods[period - 1].start
    if start not in (None, expected):
        raise ValueError(f"period {period} of {day} starts at {iso(expected)}, which is not the startTime given")
    return expected


def validate_forecast(boundary: str, forecast: Forecast) -> Forecast:
    if forecast == Forecast():
        raise ValueError("give nationalDemand or transmissionSystemDemand")
    if boundary != NATIONAL and forecast.national_demand is not None:
        raise ValueError(f"{boundary} is a boundary, which has a transmissionSystemDemand and no nationalDemand")
    if boundary == NATIONAL and any(mw is not None and mw < 0 for mw in forecast):
        raise ValueError("the whole system's demand cannot be negative")
    return forecast


class ForecastRow(Body):
    """One period's forecast, with the field names of Elexon's day-ahead demand forecast."""

    model_config = ConfigDict(alias_generator=to_camel, populate_by_name=True)

    settlement_date: Day | None = None
    settlement_period: int | None = None
    start_time: Time | None = Field(default=None, description="The period's start, in place of its date and number")
    boundary: ShortName = NATIONAL
    national_demand: Demand | None = None
    transmission_system_demand: Demand | None = None
    publish_time: Time | None = Field(default=None, description="Ignored")

    @model_validator(mode="after")
    def _validate(self) -> Self:
        self.entry()
        return self

    def entry(self) -> tuple[tuple[str, datetime], Forecast]:
        start = period_start(self.settlement_date, self.settlement_period, self.start_time)
        figures = Forecast(self.national_demand, self.transmission_system_demand)
        return (self.boundary, start), validate_forecast(self.boundary, figures)


class ForecastBody(Body):
    data: list[ForecastRow] = Field(min_length=1, max_length=MAX_FORECAST_ROWS, fail_fast=True)

    @model_validator(mode="after")
    def _require_each_period_once(self) -> Self:
        self.forecasts()
        return self

    def forecasts(self) -> Forecasts:
        forecasts: dict[tuple[str, datetime], Forecast] = {}
        for key, figures in (row.entry() for row in self.data):
            if forecasts.setdefault(key, figures) != figures:
                raise ValueError(f"{key[0]} has two different forecasts for {iso(key[1])}")
        return forecasts


class BoundaryBody(Body):
    units: list[UnitName] = Field(max_length=5000, fail_fast=True, description="The BM units within it")
    limit_mw: Mw = Field(description="Its transfer limit")
    direction: ConstraintDirection = ConstraintDirection.EXPORT

    def boundary(self, name: str) -> Boundary:
        return Boundary(name=name, units=sorted(set(self.units)), limit_mw=self.limit_mw, direction=self.direction)


class RequirementBody(Body):
    """A required margin. With no times, it is the default. A figure left out is kept, and null removes it."""

    boundary: ShortName = NATIONAL
    start: HalfHour | None = None
    end: HalfHour | None = None
    margin_mw: Mw | None = Field(default=None, description="The operating margin")
    nrapm_mw: Mw | None = Field(default=None, description="The Negative Reserve Active Power Margin")
    allowance_percent: Annotated[Number, Field(ge=0, le=100, decimal_places=2), NORMALISED] | None = Field(
        default=None, description="A share of forecast demand to add to `nrapm_mw`: at most 5, or 10 for a boundary"
    )

    @model_validator(mode="after")
    def _validate(self) -> Self:
        if (self.start is None) != (self.end is None) or (self.start and self.end and self.end <= self.start):
            raise ValueError("give a start and a later end, or neither for the default")
        if self.model_fields_set.isdisjoint(REQUIREMENT_FIGURES):
            raise ValueError("give a margin, an NRAPM or an allowance")
        return self

    def save(self, tx: Transaction, *, actor: str) -> int:
        """Set the requirement, and return its number."""
        left_out = set(REQUIREMENT_FIGURES) - self.model_fields_set
        return planning.set_requirement(tx, Requirement(**dict(self)), keep=left_out, actor=actor)


class WarningBody(Body):
    kind: WarningKind
    boundary: ShortName = Field(default=NATIONAL, description="A boundary, for a warning of localised NRAPM")
    start: Time
    end: Time
    text: Text = ""
    supersedes: Id | None = None

    def issue(self, tx: Transaction, *, actor: str) -> SystemWarning:
        subject = self.kind, self.boundary, Span(self.start, self.end)
        return system_warnings.issue(tx, *subject, self.text, supersedes=self.supersedes, actor=actor)


class InterconnectorUserBody(Body):
    production: UnitName
    consumption: UnitName


class InterconnectorBody(Body):
    import_mw: Mw = Field(description="Its capability into Great Britain")
    export_mw: Mw
    users: list[InterconnectorUserBody] = Field(max_length=500, fail_fast=True)

    def link(self, name: str) -> Interconnector:
        users = [interconnectors.InterconnectorUser(user.production, user.consumption) for user in self.users]
        return Interconnector(name=name, import_mw=self.import_mw, export_mw=self.export_mw, users=users)


class InterconnectorNoteBody(Body):
    kind: InterconnectorNoteKind
    start: Time
    end: Time
    import_mw: Mw | None = None
    export_mw: Mw | None = None
    text: Text = ""

    @model_validator(mode="after")
    def _validate(self) -> Self:
        if self.end <= self.start or any(time.second or time.microsecond for time in (self.start, self.end)):
            raise ValueError("give a start and a later end, in whole minutes")
        has_mw = (self.import_mw, self.export_mw) != (None, None)
        if self.kind is InterconnectorNoteKind.CAPABILITY and not has_mw:
            raise ValueError("give the capability in one direction or both")
        if self.kind is InterconnectorNoteKind.ADVICE and (has_mw or not self.text):
            raise ValueError("advice has a text, and no MW")
        return self

    def note(self, link: str) -> InterconnectorNote:
        return InterconnectorNote(link=link, **dict(self))


class ForecastResultView(View):
    changed: int
    unchanged: int


class ForecastView(ElexonView):
    boundary: str
    start: datetime = Field(serialization_alias="startTime")
    national_demand: int | None
    transmission_demand: int | None = Field(serialization_alias="transmissionSystemDemand")
    received: datetime
    actor: str


class BoundaryView(BoundaryBody):
    name: str


class RequirementView(RequirementBody):
    id: int


class HeldReserveView(View):
    """Slow Reserve in one direction, in MW. The other figures add up to `awarded_mw`."""

    awarded_mw: Number
    undeliverable_mw: Number = Field(description="The awards of units whose present data cannot deliver them in full")
    without_data_mw: Number = Field(description="The awards of units that have not submitted the data to tell")
    instructed_mw: Number = Field(description="The most of the rest that acceptances call on during the period")
    ready_mw: Number
    undeliverable_units: list[str]


class MarginPeriodView(View):
    """Mean MW in one settlement period. A figure that needs a forecast is null without one."""

    start: datetime
    settlement_date: date
    settlement_period: int
    national_demand: int | None
    transmission_demand: int | None
    generation: int
    demand: int
    mel: int
    imbalance: int | None
    margin: int | None = Field(description="The Indicated Margin, from the MELs as declared")
    usable_margin: int | None = Field(description="The margin that the units could reach in time. Alarms use it")
    margin_required: int | None = Field(description="Null if none is set")
    nrapm: int | None
    nrapm_required: int | None = Field(description="Null if none is set")
    stor_declared: int | None = Field(description="National only")
    positive_slow_reserve: HeldReserveView | None = Field(description="National only. Never add it to `usable_margin`")
    negative_slow_reserve: HeldReserveView | None = Field(description="National only. Never add it to `nrapm`")
    units_without_pn: int
    units_without_mel: int


class PositionView(View):
    start: datetime
    end: datetime
    imbalance: int
    accepted: int
    stor_dispatched: int
    beyond_mel: int
    short: int


class WarningView(View):
    id: int
    kind: WarningKind
    boundary: str
    start: datetime
    end: datetime
    text: str
    issued: datetime
    state: str = Field(description="planned (before its start), in_force, superseded, cancelled or expired")
    superseded_by: int | None
    closed: datetime | None

    @classmethod
    def from_warning(cls, warning: SystemWarning, now: datetime) -> Self:
        return cls.from_object(warning, state=warning.state(now))


def list_warning_views(tx: Transaction, since: datetime | None) -> list[WarningView]:
    """Return the warnings that end after `since`, by default now, newest first."""
    warnings = system_warnings.list_warnings_ending_after(tx, since or tx.now)
    return [WarningView.from_warning(warning, tx.now) for warning in warnings]


class InterconnectorView(InterconnectorBody):
    name: str
