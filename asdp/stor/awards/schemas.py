"""The request body for an award."""

from decimal import Decimal
from typing import Annotated, Self

from pydantic import Field, model_validator

from asdp.core.schemas import NORMALISED, Body, Number
from asdp.stor.rules.offer import Award
from asdp.stor.rules.parameters import PARAMETERS
from asdp.time.days import OperationalDay

AvailabilityPrice = Annotated[Number, Field(ge=0, le=PARAMETERS.max_price, decimal_places=20), NORMALISED]


class AwardBody(Body):
    mw: Annotated[Number, Field(ge=0, le=10_000, decimal_places=20, description="0 removes the award"), NORMALISED]
    availability_price: AvailabilityPrice = Decimal(0)

    @model_validator(mode="after")
    def _has_its_price(self) -> Self:
        if self.mw and "availability_price" not in self.model_fields_set:
            raise ValueError("availability_price is needed, unless mw is 0")
        return self

    def to_award(self, contract_id: str, day: OperationalDay) -> Award:
        return Award(contract_id=contract_id, day=day, mw=self.mw, availability_price=self.availability_price)
