"""The API's bodies for needs, proposals and batches. Each market's units have a field of their own."""

from datetime import datetime
from decimal import Decimal
from typing import Annotated, Literal, Self

from pydantic import Field

from asdp.core.schemas import NORMALISED, Body, Id, Name, Number, Text, Time, View
from asdp.merit_order.rules.batch import Batch, BatchState, MemberStatus
from asdp.merit_order.rules.knapsack import MAX_NEED_MW, MAX_PRICE
from asdp.merit_order.rules.offers import DEFAULT_HOLD_MINUTES, MAX_HOLD_MINUTES, Need, NeedAction, Quote
from asdp.merit_order.service import ExplainedProposal
from asdp.time.cycles import PERIODS

MarketName = Literal["STOR", "BM"]


class NeedBody(Body):
    action: Literal["dispatch", "cease", "emergency_cease"] = "dispatch"
    mw: Annotated[Number, Field(gt=0, le=MAX_NEED_MW, decimal_places=20), NORMALISED]
    within_min: Annotated[Number, Field(ge=0, le=10_080, decimal_places=20), NORMALISED] | None = Field(
        default=None, description="Use only units that reach full power, or for a cease none, in so many minutes"
    )
    bm: bool = Field(default=False, description="For a dispatch, weigh BM offers beside STOR")
    bm_minutes: int = Field(DEFAULT_HOLD_MINUTES, ge=1, le=MAX_HOLD_MINUTES, description="How long a BM offer is held")
    period: Time | None = Field(
        default=None,
        description="For a dispatch, a time in the half hour to cover, in the BM window. It replaces `bm_minutes`",
    )

    @property
    def need(self) -> Need:
        dispatching = self.action == "dispatch"
        return Need(
            action=NeedAction.DISPATCH if dispatching else NeedAction.CEASE,
            mw=self.mw,
            within_min=self.within_min,
            emergency=self.action == "emergency_cease",
            hold_minutes=self.bm_minutes if self.bm and dispatching else None,
            period=PERIODS.containing(self.period) if self.period and dispatching else None,
        )


class StorQuoteBody(Body):
    contract_id: Name
    mw: Annotated[Number, Field(gt=0, le=MAX_NEED_MW, decimal_places=20)]
    price: Annotated[Number, Field(ge=-MAX_PRICE, le=MAX_PRICE, decimal_places=400)]

    @property
    def quote(self) -> Quote:
        return Quote(market="STOR", name=self.contract_id, mw=self.mw, price=self.price)


class BmQuoteBody(Body):
    unit: Name
    mw: int = Field(gt=0, le=MAX_NEED_MW)
    price: Annotated[Number, Field(ge=-99_999, le=99_999, decimal_places=2, description="The mean over those MW")]
    last_acceptance: int = Field(default=0, ge=0, lt=2**31, description="As the proposal gave it")

    @property
    def quote(self) -> Quote:
        mw = Decimal(self.mw)
        return Quote(market="BM", name=self.unit, mw=mw, price=self.price, last_instruction=self.last_acceptance)


class ProposalBody(NeedBody):
    partial: bool = Field(default=False, description="If there are too few MW, propose them all and do not refuse")


class BatchBody(NeedBody):
    units: list[StorQuoteBody] = Field(description="The STOR units, as the proposal gave them")
    bm_units: list[BmQuoteBody] = Field(default=[], description="The BM offers, as the proposal gave them")
    note: Text = Field(default="", description="The reason, which an emergency cease needs")
    batch_id: Id | None = Field(default=None, description="To make up this batch's shortfall, which `mw` must equal")

    @property
    def quotes(self) -> list[Quote]:
        return [*(unit.quote for unit in self.units), *(offer.quote for offer in self.bm_units)]


class UnitNoteView(View):
    market: MarketName
    name: str
    reason: str = Field(description="A code for programs")
    why: str


class ProposalView(View):
    contract_ids: list[str]
    mw: Number
    cost_gbp_per_hour: Number
    shortfall_mw: Number
    late: bool = Field(description="True for a replacement that cannot keep to the batch's `within_min`")
    units: list[StorQuoteBody]
    bm_units: list[BmQuoteBody]
    warnings: list[UnitNoteView] = Field(description="Warnings about proposed units, such as one to be ceased soon")
    left_out: list[UnitNoteView] = Field(description="Every other unit, and why it was left out")

    @classmethod
    def from_proposal(cls, explained: ExplainedProposal) -> Self:
        proposal = explained.proposal
        stor = proposal.of_market("STOR")
        return cls.from_object(
            proposal,
            contract_ids=[unit.name for unit in stor],
            units=[StorQuoteBody(contract_id=unit.name, mw=unit.mw, price=unit.price) for unit in stor],
            bm_units=[
                BmQuoteBody(unit=unit.name, mw=int(unit.mw), price=unit.price, last_acceptance=unit.last_instruction)
                for unit in proposal.of_market("BM")
            ],
            warnings=explained.warnings,
            left_out=explained.left_out,
        )


class MeritOrderEntryView(View):
    market: MarketName
    name: str
    party: str
    mw: Number
    price: Number
    least_mw: Number = Field(description="The least that must be taken from the unit, if any is")
    minutes: Number


class StorMemberView(View):
    contract_id: str
    dui: str
    mw: Number
    standing: MemberStatus
    dispatched_again: bool = Field(description="The unit has since been dispatched outside this batch")


class BmMemberView(View):
    unit: str
    number: int
    mw: int
    standing: MemberStatus
    lost_mw: int = Field(description="The MW that a maximum export limit, or the window's end, has cut from it")


class BatchView(View):
    id: int
    action: str = Field(description="`dispatch`, `cease` or `emergency_cease`, as it was first sent")
    actor: str
    sent_at: datetime
    state: BatchState
    need_mw: Number
    confirmed_mw: Number = Field(description="MW that are confirmed and still instructed, or for a cease, ceased")
    undelivered_mw: Number = Field(description="Of the confirmed MW, those that under-delivering units do not meter")
    unknown_mw: Number = Field(description="Of the confirmed MW, those of units whose heartbeats are lost")
    waiting_mw: Number
    shortfall_mw: Number = Field(description="Wanted MW that were never instructed, or were lost with no order")
    units: list[StorMemberView]
    bm_units: list[BmMemberView]
    replacement: ProposalView | None = Field(description="A proposal for the shortfall, from units not yet tried")

    @classmethod
    def from_batch(cls, batch: Batch, replacement: ExplainedProposal | None) -> Self:
        return cls.from_object(
            batch,
            action=batch.need.action_name,
            need_mw=batch.need.mw,
            units=[member.details() for member in batch.of_market("STOR")],
            bm_units=[member.details() for member in batch.of_market("BM")],
            replacement=replacement and ProposalView.from_proposal(replacement),
        )
