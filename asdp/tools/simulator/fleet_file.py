"""What a fleet's TOML file may hold, key by key."""

import re
from datetime import timedelta
from decimal import Decimal
from typing import Annotated, Literal

from pydantic import BeforeValidator, Field, StrictInt

from asdp.core.web.values import TIDY, Body, Name
from asdp.stor.contracts.schemas import Line, Minutes, Rate
from asdp.stor.rules.messages import ServiceType
from asdp.stor.rules.parameters import PARAMETERS
from asdp.tools.simulator.mishaps import Mishap

MAX_UNITS = 1000

_SECONDS = {"d": 86_400, "h": 3600, "min": 60, "m": 60, "s": 1}
_PART = rf"(\d{{1,9}}) ?({'|'.join(_SECONDS)}) ?"
_LONGEST_DAYS = 366


def _length(value: object) -> timedelta:
    if not isinstance(value, str) or not re.fullmatch(f"-?({_PART}){{1,4}}", value, re.ASCII):
        raise ValueError('it is not a length of time in quotes, such as "90s", "5m" or "1h30m"')
    seconds = sum(int(count) * _SECONDS[unit] for count, unit in re.findall(_PART, value))
    if seconds > _LONGEST_DAYS * _SECONDS["d"]:
        raise ValueError(f"it is over {_LONGEST_DAYS} days")
    return timedelta(seconds=-seconds if value.startswith("-") else seconds)


Length = Annotated[timedelta, BeforeValidator(_length)]


class ProviderEntry(Body):
    name: Name
    password: Line | None = Field(default=None, repr=False)
    password_env: Line | None = None
    callback_username: Line = "asdp"
    callback_password: Line | None = Field(default=None, repr=False)
    callback_password_env: Line | None = None


class UnitEntry(Body):
    id: Name
    count: Annotated[StrictInt, Field(ge=1, le=MAX_UNITS)] | None = None
    provider: Name | None = None
    mw: Annotated[StrictInt, Field(ge=int(PARAMETERS.min_mw), le=10_000)]
    price: Annotated[Decimal, Field(ge=-PARAMETERS.max_price, le=PARAMETERS.max_price, decimal_places=6), TIDY]
    service_type: ServiceType = ServiceType.STOR_OPT
    response_time_min: Minutes = Decimal(2)
    cease_time_min: Minutes = Decimal(2)
    recovery_min: Minutes = Decimal(5)
    mnzt_min: Minutes = Decimal(5)
    ramp_up_mw_per_min: Rate | None = None
    ramp_down_mw_per_min: Rate | None = None
    telephone: Line = "none: it is simulated"


class FaultEntry(Body):
    unit: Name
    kind: Mishap
    after: Length = timedelta(0)
    since: Literal["start", "first_window"] = "start"
    lasts: Length | None = None
    by: Length | None = None
    share: Annotated[Decimal, Field(ge=0, le=1)] | None = None


class FleetFile(Body):
    provider: Annotated[list[ProviderEntry], Field(min_length=1, max_length=MAX_UNITS)]
    unit: Annotated[list[UnitEntry], Field(min_length=1, max_length=MAX_UNITS)]
    fault: list[FaultEntry] = Field(default=[], max_length=1000)
