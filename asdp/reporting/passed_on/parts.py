"""The parts that rows are made of. A dataset's row is a few of these, joined."""

from collections.abc import Collection
from datetime import datetime
from typing import Annotated, Any, ClassVar, NamedTuple, Self

from pydantic import AfterValidator, ConfigDict, Field, ValidationInfo, model_validator
from pydantic.alias_generators import to_camel
from pydantic.config import JsonDict

from asdp.bm.register.schemas import UnitName
from asdp.core.web.values import TIDY, Body, Label, Number
from asdp.time.days import SettlementDay

KEY = object()
"""Marks the fields that tell one row from another."""


class Known(NamedTuple):
    """What a row is checked against."""

    now: datetime
    units: Collection[str]


class Row(Body):
    model_config = ConfigDict(alias_generator=to_camel, defer_build=True)

    whole_list: ClassVar[bool] = False
    """Whether a row that is left out is removed."""

    @classmethod
    def key(cls) -> list[str]:
        return [to_camel(name) for name, field in cls.model_fields.items() if KEY in field.metadata]

    def check(self, now: datetime) -> None:
        """Raises `ValueError` if the row cannot be true, or is not wanted, at this time."""

    def about(self, now: datetime) -> datetime:
        """The time from which its deadline is found. A forecast's is when it is made."""
        return now

    def subject(self, now: datetime) -> str:
        """Its report's, where the timetable has no cycle to name one."""
        return "list" if self.whole_list else str(SettlementDay.containing(now))

    @model_validator(mode="after")
    def _is_timely(self, info: ValidationInfo) -> Self:
        self.check(_known(info).now)
        return self


def _known(info: ValidationInfo) -> Known:
    assert isinstance(info.context, Known)
    return info.context


def _registered(name: str, info: ValidationInfo) -> str:
    if name not in _known(info).units:
        raise ValueError(f"there is no BM unit {name}")
    return name


def between(lowest: int, highest: int, measure: str | None = None, *, places: int) -> Any:
    """A `Number` has a schema of its own, which would leave out its bounds."""
    shown: JsonDict = {"minimum": lowest, "maximum": highest}
    return Field(ge=lowest, le=highest, decimal_places=places, description=measure, json_schema_extra=shown)


Whole = Annotated[int, Field(strict=True)]
Power = Annotated[Number, between(0, 200_000, "MW", places=3), TIDY]
NetPower = Annotated[Number, between(-200_000, 200_000, "MW", places=3), TIDY]
FuelType = Annotated[str, Field(pattern="^(CCGT|OIL|COAL|NUCLEAR|WIND|PS|NPSHYD|OCGT|BIOMASS|OTHER|INT[A-Z0-9]{1,8})$")]


class OfUnit(Row):
    national_grid_bm_unit: Annotated[UnitName, AfterValidator(_registered), KEY]


class OfFuel(Row):
    fuel_type: Annotated[FuelType, KEY]


class OfZone(Row):
    system_zone: Annotated[Label, KEY]


class OfInterconnector(Row):
    interconnector_id: Annotated[Label, KEY]


class Demand(Row):
    demand: Power


class Surplus(Row):
    surplus: NetPower


class Margin(Row):
    margin: NetPower


class Usable(Row):
    output_usable: Power


class Generation(Row):
    generation: NetPower
