"""Claims, and the Panel's decisions on them, as people and programs give them."""

from datetime import date, datetime
from decimal import Decimal
from typing import Annotated, Self

from pydantic import AfterValidator, Field, model_validator

from asdp.bm.claims import service
from asdp.bm.claims import service as claim_service
from asdp.bm.claims.rules import Claimant, ErrorClaim, adjusted_price
from asdp.bm.register.schemas import AgentName, UnitName
from asdp.bm.schemas import ExtendedView, Price
from asdp.core.db.database import Transaction
from asdp.core.schemas import NORMALISED, Body, Day, Id, Number, Text, Time, View


def _pair_number(number: int) -> int:
    if not 1 <= abs(number) <= 6:  # Volume beyond the fifth pair can belong to a sixth (BSC T3.4B).
        raise ValueError("a pair's number is 1 to 6, or -1 to -6")
    return number


Mwh = Annotated[Number, Field(ge=-99_999, le=99_999, decimal_places=3), NORMALISED]
Money = Annotated[Number, Field(ge=-(10**10), le=10**10, decimal_places=2), NORMALISED]
Statement = Annotated[Text, Field(min_length=1)]
Received = Annotated[Time | None, Field(description="When the notice came, by default now")]


class OwnErrorClaimBody(Body):
    unit: UnitName
    acceptance: int = Field(ge=0, lt=2**31)
    pairs: list[Annotated[int, AfterValidator(_pair_number)]] = Field(min_length=1, max_length=12)
    periods: list[Time] | None = Field(
        default=None, max_length=3, description="Their starts. By default, each in which those pairs were taken"
    )
    statement: Text = ""


class ErrorClaimBody(OwnErrorClaimBody):
    claimant: Claimant
    received: Received = None

    def record(self, tx: Transaction, actor: str) -> ErrorClaim:
        what = (self.claimant, self.unit, self.acceptance, self.pairs, self.periods)
        return service.make_error_claim(tx, *what, received=self.received, statement=self.statement, actor=actor)


class ReplacementBody(Body):
    price: Price
    mwh: Annotated[Mwh, Field(gt=0)]


class _Decision(Body):
    decided_on: Day | None = Field(default=None, description="By default today")
    note: Text = ""


class ErrorDecisionBody(_Decision):
    """One that is upheld has the Panel's `price`, or else the `replacements` to average."""

    upheld: bool
    price: Price | None = None
    replacements: list[ReplacementBody] | None = Field(default=None, min_length=1, max_length=100)

    @model_validator(mode="after")
    def _says_one_thing(self) -> Self:
        if (self.price is not None) + (self.replacements is not None) != self.upheld:
            raise ValueError("a claim that is upheld has a price or else replacements, and no other has either")
        return self

    @property
    def adjusted_price(self) -> Decimal | None:
        return adjusted_price([(it.price, it.mwh) for it in self.replacements]) if self.replacements else self.price


class OwnCompensationClaimBody(Body):
    mwh: Mwh = Field(description="The net change made to comply, negative for less export or more import")
    statement: Statement


class CompensationClaimBody(OwnCompensationClaimBody):
    received: Received = None


class CompensationBody(Body):
    """The Panel's figures."""

    avoidable_cost_gbp: Money
    mwh: Mwh


class OwnOutageClaimBody(Body):
    outage_id: Id
    statement: Statement


class OutageClaimBody(OwnOutageClaimBody):
    agent: AgentName
    received: Received = None


class OutageDecisionBody(_Decision):
    compensation_gbp: Annotated[Money, Field(ge=0)] = Field(description="Zero dismisses it")


class ErrorPairView(View):
    period: datetime
    number: int


class ErrorClaimView(ExtendedView):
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
    def from_claim(cls, tx: Transaction, held: ErrorClaim) -> Self:
        before, after = claim_service.acceptance_costs(tx, held)
        return cls.from_object(held, cost_before_gbp=before, cost_after_gbp=after)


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
