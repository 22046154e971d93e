"""Request and response bodies for claims, and for the Panel's decisions on them."""

from collections.abc import Sequence
from datetime import date, datetime
from decimal import Decimal
from typing import Annotated, Self

from pydantic import AfterValidator, Field, model_validator

from asdp.bm.claims import service
from asdp.bm.claims.rules import Claimant, ErrorClaim, adjusted_price
from asdp.bm.register.schemas import AgentName, UnitName
from asdp.bm.schemas import Price
from asdp.core.db.database import Transaction
from asdp.core.schemas import NORMALISED, Body, Day, Id, Number, Text, Time, View


def _validate_pair_number(number: int) -> int:
    if not 1 <= abs(number) <= 6:  # Volume beyond the fifth pair can belong to a sixth (BSC T3.4B).
        raise ValueError("a pair's number is 1 to 6, or -1 to -6")
    return number


Mwh = Annotated[Number, Field(ge=-99_999, le=99_999, decimal_places=3), NORMALISED]
Money = Annotated[Number, Field(ge=-(10**10), le=10**10, decimal_places=2), NORMALISED]
Statement = Annotated[Text, Field(min_length=1)]
Received = Annotated[Time | None, Field(description="When the claim was received. By default, now")]


class OwnErrorClaimBody(Body):
    """A claim of manifest error, as a trading agent makes it."""

    unit: UnitName
    acceptance: int = Field(ge=0, lt=2**31)
    pairs: list[Annotated[int, AfterValidator(_validate_pair_number)]] = Field(min_length=1, max_length=12)
    periods: list[Time] | None = Field(
        default=None, max_length=3, description="The periods' starts. By default, all in which those pairs were taken"
    )
    statement: Text = ""


class ErrorClaimBody(OwnErrorClaimBody):
    """A claim of manifest error, as staff record it."""

    claimant: Claimant
    received: Received = None

    def record(self, tx: Transaction, actor: str) -> ErrorClaim:
        subject = (self.claimant, self.unit, self.acceptance, self.pairs, self.periods)
        return service.make_error_claim(tx, *subject, received=self.received, statement=self.statement, actor=actor)


class ReplacementBody(Body):
    """A bid or an offer that would have been accepted instead."""

    price: Price
    mwh: Annotated[Mwh, Field(gt=0)]


class _DecisionBody(Body):
    decided_on: Day | None = Field(default=None, description="By default, today")
    note: Text = ""


class ErrorDecisionBody(_DecisionBody):
    """The Panel's decision. To uphold a claim, give its `price`, or else the `replacements` to average."""

    upheld: bool
    price: Price | None = None
    replacements: list[ReplacementBody] | None = Field(default=None, min_length=1, max_length=100)

    @model_validator(mode="after")
    def _require_price_if_upheld(self) -> Self:
        if (self.price is not None) + (self.replacements is not None) != self.upheld:
            raise ValueError("a claim that is upheld has a price or else replacements, and no other has either")
        return self

    @property
    def adjusted_price(self) -> Decimal | None:
        if not self.replacements:
            return self.price
        return adjusted_price([(replacement.price, replacement.mwh) for replacement in self.replacements])


class OwnCompensationClaimBody(Body):
    mwh: Mwh = Field(description="The net change made to comply, negative for less export or more import")
    statement: Statement


class CompensationClaimBody(OwnCompensationClaimBody):
    received: Received = None


class CompensationBody(Body):
    """The Panel's figures, from which the compensation is worked out."""

    avoidable_cost_gbp: Money
    mwh: Mwh


class OwnOutageClaimBody(Body):
    outage_id: Id
    statement: Statement


class OutageClaimBody(OwnOutageClaimBody):
    agent: AgentName
    received: Received = None


class OutageDecisionBody(_DecisionBody):
    compensation_gbp: Annotated[Money, Field(ge=0)] = Field(description="Zero dismisses the claim")


class ErrorPairView(View):
    period: datetime
    number: int


class ErrorClaimView(View):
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
    cost_before_gbp: Number = Field(description="The whole acceptance's cost to the system operator")
    cost_after_gbp: Number | None
    compensation_by: date | None
    compensation_claimed: datetime | None
    compensation_statement: str
    claimed_mwh: Number | None
    avoidable_cost_gbp: Number | None
    compensation_mwh: Number | None
    compensation_gbp: Number | None

    @classmethod
    def from_claim(cls, tx: Transaction, claim: ErrorClaim) -> Self:
        return cls.from_claims(tx, [claim])[0]

    @classmethod
    def from_claims(cls, tx: Transaction, claims: Sequence[ErrorClaim]) -> list[Self]:
        costed = service.with_costs(tx, claims)
        return [cls.from_object(claim, cost_before_gbp=before, cost_after_gbp=after) for claim, before, after in costed]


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
