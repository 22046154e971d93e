"""The request bodies for MSID pairs and price adjustments."""

import re
from decimal import Decimal
from typing import Annotated, Self

from pydantic import AfterValidator, Field, StrictBool, model_validator

from asdp.core.schemas import NORMALISED, Body, DateRange, Number, stated_length
from asdp.stor.reports.rules import GSP_GROUPS, Consent, MsidPair, check_digit
from asdp.stor.rules.parameters import PARAMETERS

MAX_PAIRS = 1000


def _msid(text: str) -> str:
    if not re.fullmatch("[0-9]{13}", text):
        raise ValueError("an MSID is 13 digits, given as a string")
    if text[-1] != check_digit(text):
        raise ValueError(f"a digit is wrong: the first 12 call for the check digit {check_digit(text)}")
    return text


def _gsp_group(text: str) -> str:
    if text not in GSP_GROUPS:
        raise ValueError(f"a GSP group is one of {', '.join(GSP_GROUPS)}")
    return text


Msid = Annotated[str, AfterValidator(_msid), stated_length(13)]
Price = Annotated[Number, Field(ge=-PARAMETERS.max_price, le=PARAMETERS.max_price, decimal_places=20), NORMALISED]


class ConsentBody(DateRange):
    given: StrictBool


class PairBody(DateRange):
    """An MSID pair. Its dates are settlement dates."""

    gsp_group: Annotated[str, AfterValidator(_gsp_group), stated_length(2)]
    import_msid: Msid
    export_msid: Msid | None = None
    weight: Annotated[Number, Field(gt=0, le=1_000_000, decimal_places=6), NORMALISED] = Decimal(1)
    import_consent: ConsentBody
    export_consent: ConsentBody | None = None

    @model_validator(mode="after")
    def _each_meter_has_its_consent(self) -> Self:
        if (self.export_msid is None) != (self.export_consent is None):
            raise ValueError("export_msid and export_consent go together")
        if self.export_msid == self.import_msid:
            raise ValueError("export_msid is the same as import_msid")
        return self

    def pair(self) -> MsidPair:
        values = self.model_dump()
        for name in ("import_consent", "export_consent"):
            values[name] = values[name] and Consent(**values[name])
        return MsidPair(**values)


class AdjustmentBody(Body):
    settlement_period: int = Field(ge=1, le=50, strict=True)
    buy: Price = Decimal(0)
    sell: Price = Decimal(0)
