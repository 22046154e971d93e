"""A need for MW, and the units chosen to meet it."""

from typing import Annotated, Literal

from pydantic import Field

from asdp.bm.register.schemas import UnitName
from asdp.bm.rules import gates
from asdp.bm.schemas import HoldMinutes
from asdp.core.schemas import NORMALISED, Body, Name, Number, Time
from asdp.merit_order.rules.bm_offers import BmQuote
from asdp.merit_order.rules.knapsack import MAX_NEED_MW
from asdp.merit_order.rules.need import DEFAULT_HOLD_MINUTES, Need, NeedAction
from asdp.merit_order.rules.proposal import Quote
from asdp.stor.rules.parameters import PARAMETERS


class NeedBody(Body):
    action: Literal["dispatch", "cease", "emergency_cease"] = "dispatch"
    mw: Annotated[Number, Field(gt=0, le=MAX_NEED_MW, decimal_places=20), NORMALISED]
    within_min: Annotated[Number, Field(ge=0, le=10_080, decimal_places=20), NORMALISED] | None = Field(
        default=None, description="Only units that are at full power, or for a cease at none, by then"
    )
    bm: bool = Field(default=False, description="For a dispatch, weigh BM offers beside STOR")
    bm_minutes: HoldMinutes = Field(default=DEFAULT_HOLD_MINUTES, description="How long a BM offer is held")
    period: Time | None = Field(
        default=None,
        description="For a dispatch, a time in the half hour to cover, in the BM window. It replaces `bm_minutes`",
    )

    @property
    def need(self) -> Need:
        verb = NeedAction.DISPATCH if self.action == "dispatch" else NeedAction.CEASE
        return Need(
            verb=verb,
            mw=self.mw,
            within_min=self.within_min,
            emergency=self.action == "emergency_cease",
            bm_minutes=self.bm_minutes if self.bm and verb is NeedAction.DISPATCH else None,
            period=gates.period_containing(self.period) if self.period and verb is NeedAction.DISPATCH else None,
        )


class QuoteBody(Body):
    contract_id: Name
    mw: Annotated[Number, Field(gt=0, le=MAX_NEED_MW, decimal_places=20)]
    price: Annotated[Number, Field(ge=-PARAMETERS.max_price, le=PARAMETERS.max_price, decimal_places=400)]

    @property
    def quote(self) -> Quote:
        return Quote(contract_id=self.contract_id, mw=self.mw, price=self.price)


class BmQuoteBody(Body):
    unit: UnitName
    mw: int = Field(gt=0, le=MAX_NEED_MW)
    price: Annotated[Number, Field(ge=-99_999, le=99_999, decimal_places=2, description="The mean over those MW")]
    last_acceptance: int = Field(default=0, ge=0, lt=2**31, description="As the proposal gave it")

    @property
    def quote(self) -> BmQuote:
        return BmQuote(unit=self.unit, mw=self.mw, price=self.price, last_acceptance=self.last_acceptance)
