"""A seed: the providers, contracts, trading agents, BM units and logins that a sandbox is given."""

from dataclasses import fields
from datetime import timedelta
from decimal import Decimal
from typing import Annotated, Self, TypeVar

from pydantic import BeforeValidator, Field, model_validator

from asdp.bm.register.schemas import AgentBody, AgentName, BmUnitBody, SettlementTerms, UnitName
from asdp.core.auth.permissions import Role
from asdp.core.jobs.sandbox_clock import MAX_SPEED
from asdp.core.schemas import NORMALISED, Body, Day, Line, Name, Number, Time, View
from asdp.stor.contracts.schemas import ContractBody, Minutes, ProviderBody, Rate, Url, UrlsBody
from asdp.stor.rules.contract import CallbackUrls, Contract
from asdp.stor.rules.messages import ServiceType
from asdp.stor.rules.parameters import PARAMETERS
from asdp.time.days import OperationalDay

T = TypeVar("T")
Entries = Annotated[list[T], Field(max_length=1000, fail_fast=True)]
FewEntries = Annotated[list[T], Field(max_length=100, fail_fast=True)]
"""For entries with a password, which is slow to hash."""

_TERM = timedelta(days=730)


class Offer(Body):
    """What a unit that is made ready offers."""

    mw: Annotated[int, Field(ge=int(PARAMETERS.min_mw), le=10_000)] | None = Field(
        default=None, description="By default, all that it is registered for"
    )
    price: Annotated[Number, Field(ge=0, le=PARAMETERS.max_price, decimal_places=2), NORMALISED] = Field(
        default=Decimal(100), description="In £/MWh"
    )


Ready = Annotated[
    Offer | None,
    BeforeValidator(
        lambda given: ({} if given else None) if isinstance(given, bool) else given,
        json_schema_input_type=Offer | bool | None,
    ),
    Field(description="`true`, or an offer, to make it ready to dispatch"),
]


class SeedProvider(ProviderBody):
    username: Name
    callback_username: Line = "platform"


class SeedContract(Body):
    """A contract's fields, each with a default that lets a test dispatch and cease with no wait."""

    id: Name
    provider: Name | None = Field(default=None, description="By default, the only one")
    callback_url: Url | None = Field(default=None, description="The address of all four callbacks, in place of `urls`")
    urls: UrlsBody | None = None
    service_type: ServiceType = ServiceType.STOR_OPT
    start_date: Day | None = Field(default=None, description="By default, today")
    end_date: Day | None = Field(default=None, description="By default, two years after `start_date`")
    prequalified_mw: Annotated[Number, Field(ge=PARAMETERS.min_mw, le=10_000, decimal_places=20)] = Decimal(10)
    response_time_min: Minutes = Decimal(2)
    cease_time_min: Minutes = Decimal(2)
    recovery_min: Minutes = Decimal(0)
    mnzt_min: Minutes = Decimal(0)
    ramp_up_mw_per_min: Rate | None = Field(default=None, description="By default, all of its MW in a minute")
    ramp_down_mw_per_min: Rate | None = Field(default=None, description="By default, all of its MW in a minute")
    telephone: Line = "01632 960000"  # In a range that Ofcom keeps for fiction.
    ready: Ready = None
    keep_heartbeat: bool = Field(default=False, description="Have the platform supply the readings that are not sent")

    @model_validator(mode="after")
    def _require_callbacks(self) -> Self:
        if (self.callback_url is None) == (self.urls is None):
            raise ValueError("give either callback_url or urls")
        return self

    def to_contract(self, provider: str, today: OperationalDay) -> Contract:
        start = self.start_date or today.date
        defaults = {"start_date": start, "end_date": start + _TERM}
        defaults_of_rates = dict.fromkeys(("ramp_up_mw_per_min", "ramp_down_mw_per_min"), self.prequalified_mw)
        urls = {field.name: self.callback_url for field in fields(CallbackUrls)}
        given = self.model_dump(include=set(ContractBody.model_fields), exclude_none=True)
        body = {**defaults, **defaults_of_rates, "urls": urls, "provider": provider, **given}
        return ContractBody.model_validate(body).to_contract(self.id)


class SeedAgent(AgentBody):
    name: AgentName


class SeedBmUnit(SettlementTerms):
    name: UnitName
    agent: AgentName | None = Field(default=None, description="By default, the only one")
    cec_mw: Annotated[Number, Field(ge=0, le=9999, decimal_places=3)] = Decimal(100)
    has_edl: bool = True
    interconnector: bool = False
    ready: Ready = None

    def to_body(self, agent: str) -> BmUnitBody:
        return BmUnitBody(agent=agent, **self.model_dump(exclude={"name", "agent", "ready"}))


class SeedToken(Body):
    name: Name
    role: Role
    provider: Name | None = Field(default=None, description="With the role provider, whose data it may read")
    token: Annotated[str, Field(min_length=16, max_length=256, pattern=r"^[!-~]+$")] | None = Field(
        default=None, description="By default, a random one"
    )


class Seed(Body):
    providers: FewEntries[SeedProvider] = Field(default=[])
    contracts: Entries[SeedContract] = Field(default=[])
    agents: FewEntries[SeedAgent] = Field(default=[])
    bm_units: Entries[SeedBmUnit] = Field(default=[])
    tokens: FewEntries[SeedToken] = Field(default=[])


class Start(Seed):
    """A seed, with the clock that it starts from."""

    now: Time | None = Field(default=None, description="By default, the real time")
    speed: float | None = Field(
        default=None, ge=0, le=MAX_SPEED, description="By default 1, or 0 (frozen) if `now` is given"
    )


class Seeded(View):
    now: Time
    tokens: dict[str, str] = Field(description="Each of the seed's tokens, by name")
