"""Providers and contracts."""

from dataclasses import asdict
from decimal import Decimal
from typing import Annotated, Self
from urllib.parse import urlsplit

from fastapi import APIRouter
from pydantic import AfterValidator, Field

from asdp.api.context import Admin, Platform, Store
from asdp.api.values import Body, Dated, Name, Number, View
from asdp.core.login import Login
from asdp.stor import registration
from asdp.stor.rules.contract import Contract, Dynamics, Urls
from asdp.stor.rules.fields import plain
from asdp.stor.rules.messages import ServiceType
from asdp.stor.rules.terms import TERMS
from asdp.stor.store import contracts, providers

router = APIRouter(tags=["Providers and contracts"])


def _printable(text: str) -> str:
    if not text.isprintable() or text != text.strip():
        raise ValueError("it must have no control character, and no space before or after it")
    return text


def _callback_url(url: str) -> str:
    parts = urlsplit(_printable(url))
    if parts.scheme not in ("http", "https") or not parts.hostname or " " in url or parts.port == 0:
        raise ValueError("it is not an http:// or https:// URL")
    if "@" in parts.netloc:
        raise ValueError("a URL may not hold a login: the provider's callback login goes in the SOAP header")
    return url


Line = Annotated[str, Field(min_length=1, max_length=256), AfterValidator(_printable)]
Url = Annotated[str, Field(max_length=2000), AfterValidator(_callback_url)]
# PostgreSQL cannot hold a number with thousands of trailing zeros.
_TIDY = AfterValidator(lambda number: Decimal(plain(number.normalize())))
Minutes = Annotated[Number, Field(ge=0, le=10_080, decimal_places=20), _TIDY]
Rate = Annotated[Number, Field(ge=Decimal("0.01"), le=100_000, decimal_places=20), _TIDY]


class ProviderBody(Body):
    password: Line = Field(description="With which the provider calls the platform")
    callback_username: Line
    callback_password: Line = Field(description="With which the platform calls the provider")


class ProviderView(View):
    username: str
    callback_username: str


class UrlsBody(Body):
    availability_confirmation: Url
    instruction: Url
    rtm_nack: Url
    settlement_confirmation: Url


class ContractBody(Dated):
    id: str | None = Field(default=None, description="Ignored, so that what GET gives can be put back")
    provider: Name
    service_type: ServiceType
    prequalified_mw: Annotated[Number, Field(ge=TERMS.min_mw, le=10_000, decimal_places=20), _TIDY]
    response_time_min: Minutes
    cease_time_min: Minutes
    recovery_min: Minutes
    mnzt_min: Minutes
    ramp_up_mw_per_min: Rate
    ramp_down_mw_per_min: Rate
    telephone: Line
    urls: UrlsBody

    def contract(self, contract_id: str) -> Contract:
        return Contract(
            id=contract_id,
            provider=self.provider,
            service_type=self.service_type,
            start_date=self.start_date,
            end_date=self.end_date,
            prequalified_mw=self.prequalified_mw,
            dynamics=Dynamics(**self.model_dump(include=set(Dynamics.__annotations__))),
            telephone=self.telephone,
            urls=Urls(**self.urls.model_dump()),
        )

    @classmethod
    def of(cls, contract: Contract) -> Self:
        values = asdict(contract)
        dynamics = values.pop("dynamics")
        return cls(**values, **dynamics)


@router.get("/providers")
def list_providers(store: Store) -> list[ProviderView]:
    found = store.query(providers.callback_usernames)
    return [ProviderView(username=username, callback_username=callback) for username, callback in found.items()]


@router.put("/providers/{username}")
def put_provider(username: Name, body: ProviderBody, platform: Platform, actor: Admin) -> ProviderView:
    """Register a provider, or change its passwords. Neither can be read back. Role: admin."""
    callback = Login(body.callback_username, body.callback_password)
    credentials = registration.Credentials.protect(platform.vault, password=body.password, callback=callback)
    platform.database.commit(registration.put_provider, username, credentials, actor=actor)
    return ProviderView(username=username, callback_username=body.callback_username)


@router.get("/contracts")
def list_contracts(store: Store) -> list[ContractBody]:
    return [ContractBody.of(contract) for contract in store.query(contracts.every)]


@router.get("/contracts/{contract_id}")
def show_contract(contract_id: Name, store: Store) -> ContractBody:
    return ContractBody.of(store.query(contracts.get, contract_id))


@router.put("/contracts/{contract_id}")
def put_contract(contract_id: Name, body: ContractBody, store: Store, actor: Admin) -> ContractBody:
    """Register or change a contract. A dispatch that has begun keeps the terms that it began with. Role: admin."""
    store.commit(registration.put_contract, body.contract(contract_id), actor=actor)
    return show_contract(contract_id, store)
