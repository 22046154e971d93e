"""How the API shows a BM unit in a proposal and in a batch."""

from typing import Annotated

from pydantic import Field

from asdp.core.schemas import Name, Number, View
from asdp.merit_order.rules.batch import MemberStatus
from asdp.merit_order.rules.knapsack import MAX_NEED_MW
from asdp.merit_order.sources import QuoteBody


class BmQuoteBody(QuoteBody):
    name: Name = Field(alias="unit")
    mw: int = Field(gt=0, le=MAX_NEED_MW)  # type: ignore[assignment]
    price: Annotated[Number, Field(ge=-99_999, le=99_999, decimal_places=2, description="The mean over those MW")]
    last_instruction: int = Field(
        default=0, alias="last_acceptance", ge=0, lt=2**31, description="As the proposal gave it"
    )


class BmMemberView(View):
    unit: str
    number: int
    mw: int
    standing: MemberStatus
    lost_mw: int = Field(description="The MW that a maximum export limit, or the window's end, has cut from it")
