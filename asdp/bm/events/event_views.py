"""Exceptional events and claims, as the routes show them."""

from datetime import date, datetime
from typing import Annotated, Self

from pydantic import AfterValidator, Field

from asdp.bm.claims import manifest_errors
from asdp.bm.claims.rules import outage_claims
from asdp.bm.claims.rules.manifest_errors import Claimant, ErrorClaim
from asdp.bm.events.repository.interruptions import Interruption
from asdp.bm.events.rules.demand_control import Event, Method
from asdp.core.db.database import Transaction
from asdp.core.web.values import Number, View
from asdp.time.span import NEVER

Until = Annotated[datetime | None, AfterValidator(lambda it: None if it == NEVER else it)]


class _Extended(View):
    @classmethod
    def _from(cls, held: object, **more: object) -> Self:
        return cls.model_validate({it: getattr(held, it) for it in cls.model_fields if hasattr(held, it)} | more)


class InterruptionView(_Extended):
    id: int
    state: str = Field(description="planned, in_force, ended or called_off")
    start: datetime
    until: Until
    notice_given: datetime
    note: str

    @classmethod
    def of(cls, held: Interruption, now: datetime) -> Self:
        return cls._from(held, state=held.state(now))


class OutageView(InterruptionView):
    arrived: int = Field(description="Submissions that had been taken in it before it was recorded. They stand")
    compensated_from: datetime | None = Field(default=None, description="Q8.1.1, once it has ended")
    relevant_periods: list[datetime] = Field(default=[], description="The starts of those whose gates closed then")
    claim_by: date | None = None

    @classmethod
    def of(cls, held: Interruption, now: datetime) -> Self:
        state = held.state(now)
        if state != "ended" or not (span := outage_claims.compensation_period(held.span, held.notice_given)):
            return cls._from(held, state=state)
        periods, last = outage_claims.relevant_periods(span), outage_claims.claim_by(span)
        return cls._from(held, state=state, compensated_from=span.start, relevant_periods=periods, claim_by=last)


class LimitsView(View):
    """Null where there is no history, so that the price must be zero."""

    positive_offer: Number | None
    positive_bid: Number | None
    negative_offer: Number | None
    negative_bid: Number | None
    by_panel: bool


class DirectionView(View):
    id: int
    given_on: date
    start: datetime
    until: Until
    historic_first: date
    historic_last: date
    note: str
    limits: dict[str, LimitsView]


class BreachView(View):
    unit: str
    period: datetime
    pair: int
    offer: Number
    bid: Number
    revised_offer: Number
    revised_bid: Number


class StageView(View):
    time: datetime
    method: Method
    mw: int
    dso: str | None
    smaf: bool


class DisconnectionView(View):
    unit: str
    start: datetime
    until: datetime


class DemandControlView(_Extended):
    id: int
    start: datetime
    until: datetime | None
    mw: int
    stages: list[StageView]
    impacted_periods: list[datetime] = Field(description="Their starts, so far")
    disconnected: list[DisconnectionView] | None
    cdca_by: date | None

    @classmethod
    def of(cls, held: Event, now: datetime) -> Self:
        return cls._from(held, impacted_periods=held.impacted_periods(now))


class ErrorPairView(View):
    period: datetime
    number: int


class ErrorClaimView(_Extended):
    id: int
    state: str = Field(
        description="open, dismissed, upheld, compensation_claimed, compensated or lapsed. A claim lapses when its "
        "acceptance stops counting, and its price and compensation then do not apply"
    )
    claimant: Claimant
    agent: str
    unit: str
    acceptance: int
    pairs: list[ErrorPairView]
    received: datetime
    statement: str
    fee_gbp: Number
    decided_on: date | None
    decision_note: str
    adjusted_price: Number | None
    cost_before_gbp: Number = Field(description="Of the whole acceptance, to the system operator")
    cost_after_gbp: Number | None
    compensation_by: date | None
    compensation_claimed: datetime | None
    compensation_statement: str
    claimed_mwh: Number | None
    avoidable_cost_gbp: Number | None
    compensation_mwh: Number | None
    compensation_gbp: Number | None

    @classmethod
    def of(cls, tx: Transaction, held: ErrorClaim) -> Self:
        before, after = manifest_errors.costs(tx, held)
        return cls._from(held, cost_before_gbp=before, cost_after_gbp=after)


class OutageClaimView(View):
    id: int
    state: str = Field(description="open, dismissed or compensated")
    outage_id: int
    agent: str
    received: datetime
    statement: str
    decided_on: date | None
    decision_note: str
    compensation_gbp: Number | None
