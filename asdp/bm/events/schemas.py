"""Request and response bodies for exceptional events."""

from datetime import date, datetime
from typing import Annotated, Self

from pydantic import AfterValidator, Field, model_validator

from asdp.bm.claims.rules import compensation_period, outage_claim_deadline, relevant_periods
from asdp.bm.events import rules
from asdp.bm.events.rules import DemandControlMethod, DemandControlStage, Disconnection, Interruption, PriceLimits
from asdp.bm.events.service.price_limits import draft_direction
from asdp.bm.register.schemas import UnitName
from asdp.bm.schemas import Price
from asdp.core.db.database import Transaction
from asdp.core.schemas import Body, Day, Number, Text, Time, View
from asdp.time.span import NEVER, Span

MAX_UNITS = 5000


class InterruptionBody(Body):
    start: Time | None = Field(default=None, description="By default, now, or for a suspension the next period")
    until: Time | None = Field(default=None, description="The end, if it is known")
    note: Text = ""


class EndBody(Body):
    at: Time | None = Field(default=None, description="When it ends. By default, as soon as it can")


class PriceLimitDirectionBody(Body):
    units: list[UnitName] | None = Field(
        default=None,
        min_length=1,
        max_length=MAX_UNITS,
        fail_fast=True,
        description="By default, every registered BM unit",
    )
    start: Time
    until: Time | None = None
    given_on: Day | None = Field(default=None, description="The day of the direction. By default, today")
    historic_first: Day | None = Field(default=None, description="By default, 30 days before `given_on`")
    historic_last: Day | None = None
    note: Text = ""

    @model_validator(mode="after")
    def _require_both_dates_or_neither(self) -> Self:
        if (self.historic_first is None) != (self.historic_last is None):
            raise ValueError("give both historic_first and historic_last, or neither")
        return self

    def draft(self, tx: Transaction) -> rules.PriceLimitDirection:
        historic = (self.historic_first, self.historic_last) if self.historic_first and self.historic_last else None
        span = Span(self.start, self.until or NEVER)
        return draft_direction(tx, self.units, span, given_on=self.given_on, historic=historic, note=self.note)


class PanelLimitsBody(Body):
    """The Panel's highest offer price and lowest bid price, for positive and for negative pairs."""

    positive_offer: Price
    positive_bid: Price
    negative_offer: Price
    negative_bid: Price

    @property
    def limits(self) -> PriceLimits:
        prices = self.positive_offer, self.positive_bid, self.negative_offer, self.negative_bid
        return PriceLimits(*prices, by_panel=True)


class StageBody(Body):
    method: DemandControlMethod
    mw: int = Field(ge=1, le=99_999, description="The reduction that this stage is expected to add")
    time: Time | None = Field(default=None, description="By default, now")
    dso: Annotated[Text, Field(max_length=100)] | None = Field(default=None, description="The distributor instructed")
    smaf: bool = Field(default=False, description="The system management action flag")

    def stage(self, tx: Transaction) -> DemandControlStage:
        return DemandControlStage(self.time or tx.now, self.method, self.mw, self.dso, self.smaf)


class DisconnectionBody(Body):
    unit: UnitName
    start: Time
    until: Time


class DisconnectedBody(Body):
    units: list[DisconnectionBody] = Field(max_length=MAX_UNITS, fail_fast=True)

    @property
    def disconnections(self) -> list[Disconnection]:
        return [Disconnection(entry.unit, entry.start, entry.until) for entry in self.units]


Until = Annotated[datetime | None, AfterValidator(lambda until: None if until == NEVER else until)]


class InterruptionView(View):
    id: int
    state: str = Field(description="planned, in_force, ended or called_off")
    start: datetime
    until: Until
    notice_given: datetime
    note: str

    @classmethod
    def from_interruption(cls, interruption: Interruption, now: datetime) -> Self:
        return cls.from_object(interruption, state=interruption.state(now))


class OutageView(InterruptionView):
    arrived: int = Field(description="How many submissions it had taken before it was recorded. They still apply")
    compensated_from: datetime | None = Field(
        default=None, description="When its compensation period starts (Q8.1.1). Null until it has ended"
    )
    relevant_periods: list[datetime] = Field(
        default=[], description="The starts of the periods whose gates closed in the compensation period"
    )
    claim_by: date | None = Field(default=None, description="The last day for claiming compensation")

    @classmethod
    def from_interruption(cls, interruption: Interruption, now: datetime) -> Self:
        view = super().from_interruption(interruption, now)
        if view.state == "ended" and (span := compensation_period(interruption.span, interruption.notice_given)):
            view.compensated_from = span.start
            view.relevant_periods = relevant_periods(span)
            view.claim_by = outage_claim_deadline(span)
        return view


class PriceLimitsView(View):
    """A unit's price limits. A limit is null where the unit has no history, and the price must then be zero."""

    positive_offer: Number | None
    positive_bid: Number | None
    negative_offer: Number | None
    negative_bid: Number | None
    by_panel: bool


class PriceLimitDirectionView(View):
    id: int
    given_on: date
    start: datetime
    until: Until
    historic_first: date
    historic_last: date
    note: str
    limits: dict[str, PriceLimitsView]


class PriceLimitBreachView(View):
    unit: str
    period: datetime
    pair: int
    offer: Number
    bid: Number
    revised_offer: Number
    revised_bid: Number


class StageView(View):
    time: datetime
    method: DemandControlMethod
    mw: int
    dso: str | None
    smaf: bool


class DisconnectionView(View):
    unit: str
    start: datetime
    until: datetime


class DemandControlView(View):
    id: int
    start: datetime
    until: datetime | None
    mw: int
    stages: list[StageView]
    impacted_periods: list[datetime] = Field(description="The starts of the settlement periods affected so far")
    disconnected: list[DisconnectionView] | None
    cdca_by: date | None

    @classmethod
    def from_event(cls, event: rules.DemandControlEvent, now: datetime) -> Self:
        return cls.from_object(event, impacted_periods=event.impacted_periods(now))
