"""Exceptional events, as people and programs give them."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from asdp.bm.events import limiting
from asdp.bm.events.rules.demand_control import Disconnection, Method, Stage
from asdp.bm.events.rules.price_limits import Direction, Limits
from asdp.bm.register.schemas import UnitName
from asdp.core.db.database import Transaction
from asdp.core.web.values import TIDY, Body, Day, Number, Text, Time
from asdp.time.span import NEVER, Span

MAX_UNITS = 5000

Price = Annotated[Number, Field(ge=-99_999, le=99_999, decimal_places=2), TIDY]


class InterruptionBody(Body):
    start: Time | None = Field(default=None, description="By default now, or for a suspension the next period")
    until: Time | None = Field(default=None, description="If it is known")
    note: Text = ""


class EndBody(Body):
    at: Time | None = Field(default=None, description="By default, as soon as it can")


class DirectionBody(Body):
    units: list[UnitName] | None = Field(
        default=None, min_length=1, max_length=MAX_UNITS, description="By default, all that are now registered"
    )
    start: Time
    until: Time | None = None
    given_on: Day | None = Field(default=None, description="The day of the direction, by default today")
    historic_first: Day | None = Field(default=None, description="By default, 30 days before `given_on`")
    historic_last: Day | None = None
    note: Text = ""

    @model_validator(mode="after")
    def _has_both_dates_or_neither(self) -> Self:
        if (self.historic_first is None) != (self.historic_last is None):
            raise ValueError("give both historic_first and historic_last, or neither")
        return self

    def draft(self, tx: Transaction) -> Direction:
        historic = (self.historic_first, self.historic_last) if self.historic_first and self.historic_last else None
        span = Span(self.start, self.until or NEVER)
        return limiting.draft(tx, self.units, span, given_on=self.given_on, historic=historic, note=self.note)


class FiguresBody(Body):
    """The most for an offer and the least for a bid, in positive and in negative pairs."""

    positive_offer: Price
    positive_bid: Price
    negative_offer: Price
    negative_bid: Price

    @property
    def limits(self) -> Limits:
        return Limits(self.positive_offer, self.positive_bid, self.negative_offer, self.negative_bid, by_panel=True)


class StageBody(Body):
    method: Method
    mw: int = Field(ge=1, le=99_999, description="The reduction that this stage is expected to add")
    time: Time | None = Field(default=None, description="By default now")
    dso: Annotated[Text, Field(max_length=100)] | None = Field(default=None, description="The distributor instructed")
    smaf: bool = Field(default=False, description="The system management action flag")

    def stage(self, tx: Transaction) -> Stage:
        return Stage(self.time or tx.now, self.method, self.mw, self.dso, self.smaf)


class DisconnectionBody(Body):
    unit: UnitName
    start: Time
    until: Time


class DisconnectedBody(Body):
    units: list[DisconnectionBody] = Field(max_length=MAX_UNITS)

    @property
    def named(self) -> list[Disconnection]:
        return [Disconnection(each.unit, each.start, each.until) for each in self.units]
