"""How the API shows a STOR unit in a proposal and in a batch."""

from pydantic import Field

from asdp.core.schemas import Name, Number, View
from asdp.merit_order.rules.batch import MemberStatus
from asdp.merit_order.sources import QuoteBody


class StorQuoteBody(QuoteBody):
    name: Name = Field(alias="contract_id")


class StorMemberView(View):
    contract_id: str
    dui: str
    mw: Number
    standing: MemberStatus
    dispatched_again: bool = Field(description="The unit has since been dispatched outside this batch")
