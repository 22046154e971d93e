"""The request bodies for providers and contracts."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import asdict
from decimal import Decimal
from typing import Annotated, Self

from pydantic import AfterValidator, Field, ValidationError

from asdp.core.errors import validation_message
from asdp.core.schemas import NORMALISED, Body, DateRange, Line, Name, Number, require_printable
from asdp.core.web.network import parse_http_url
from asdp.stor.rules.contract import NO_URLS, CallbackUrls, Contract, Dynamics
from asdp.stor.rules.messages import ServiceType
from asdp.stor.rules.parameters import PARAMETERS

_URLS = {f"{name}_url": name for name in CallbackUrls.__annotations__}
FLAT_FIELDS = (
    *("provider", "service_type", "start_date", "end_date", "prequalified_mw"),
    *Dynamics.__annotations__,
    "telephone",
    *_URLS,
)
"""A contract's fields as a form or a CSV row has them."""


def _not_mangled(telephone: str) -> str:
    if re.fullmatch(r"\d([.,]\d+)?E\+\d+", telephone, re.IGNORECASE):
        raise ValueError(f"a spreadsheet has turned it into the number {telephone}: format that column as text")
    return telephone


def _callback_url(url: str) -> str:
    if not url:
        return url  # Only a contract that is not yet set up may keep it so, which the service checks.
    if not (parts := parse_http_url(require_printable(url))):
        raise ValueError("it is not an http:// or https:// URL")
    if "@" in parts.netloc:
        raise ValueError("a URL may not hold a login: the provider's callback login goes in the SOAP header")
    return url


Url = Annotated[str, Field(max_length=2000), AfterValidator(_callback_url)]
Minutes = Annotated[Number, Field(ge=0, le=10_080, decimal_places=20), NORMALISED]
Rate = Annotated[Number, Field(ge=Decimal("0.01"), le=100_000, decimal_places=20), NORMALISED]


class ProviderBody(Body):
    password: Line = Field(description="The password with which the provider calls the platform")
    callback_username: Line
    callback_password: Line = Field(description="The password with which the platform calls the provider")


class UrlsBody(Body):
    availability_confirmation: Url
    instruction: Url
    rtm_nack: Url
    settlement_confirmation: Url


class ContractBody(DateRange):
    id: str | None = Field(
        default=None, max_length=2000, description="Ignored, so that the reply to a GET can be sent back"
    )
    provider: Name
    service_type: ServiceType
    prequalified_mw: Annotated[Number, Field(ge=PARAMETERS.min_mw, le=10_000, decimal_places=20), NORMALISED]
    response_time_min: Minutes
    cease_time_min: Minutes
    recovery_min: Minutes
    mnzt_min: Minutes
    ramp_up_mw_per_min: Rate
    ramp_down_mw_per_min: Rate
    telephone: Annotated[Line, AfterValidator(_not_mangled)]
    urls: UrlsBody

    def to_contract(self, contract_id: str) -> Contract:
        return Contract(
            id=contract_id,
            provider=self.provider,
            service_type=self.service_type,
            start_date=self.start_date,
            end_date=self.end_date,
            prequalified_mw=self.prequalified_mw,
            dynamics=Dynamics(**self.model_dump(include=set(Dynamics.__annotations__))),
            telephone=self.telephone,
            urls=CallbackUrls(**self.urls.model_dump()),
        )

    @classmethod
    def from_contract(cls, contract: Contract) -> Self:
        values = asdict(contract)
        dynamics = values.pop("dynamics")
        return cls(**values, **dynamics)

    @classmethod
    def from_flat(cls, values: Mapping[str, object]) -> Self:
        """Validate a contract that is given as `FLAT_FIELDS`. If all its URLs are left out, they are blank."""
        urls = {_URLS[name]: value for name, value in values.items() if name in _URLS} or asdict(NO_URLS)
        return cls.model_validate({name: value for name, value in values.items() if name not in _URLS} | {"urls": urls})

    @staticmethod
    def flat_errors(invalid: ValidationError) -> Iterator[tuple[str, str]]:
        """Yield the name in `FLAT_FIELDS`, and the message, of each error."""
        for error in invalid.errors():
            where = error["loc"] or ("end_date",)
            yield f"{where[1]}_url" if where[0] == "urls" else str(where[0]), validation_message(error)
