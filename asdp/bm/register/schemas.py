"""Names and request bodies for trading agents and BM units."""

import re
from typing import Annotated, Self

from pydantic import AfterValidator, Field

from asdp.bm.rules.data import AGENT_NAME, UNIT_NAME, BmUnit, DefaultRule
from asdp.core.schemas import NORMALISED, Body, Label, Line, Number, stated_length


def _agent_name(name: str) -> str:
    if not AGENT_NAME.fullmatch(name):
        raise ValueError("an agent's name is 1 to 9 letters, digits, '-' or '_'")
    return name.upper()


def _unit_name(name: str) -> str:
    if not UNIT_NAME.fullmatch(name):
        raise ValueError("a BM unit's name is 2 to 32 letters, digits, '-' or '_'")
    return name


def _elexon_id(given: str) -> str:
    if not UNIT_NAME.fullmatch(given):
        raise ValueError("an Elexon id is 2 to 32 letters, digits, '-' or '_', such as T_DRAXX-1")
    return given.upper()


def _fuel(given: str) -> str:
    if not re.fullmatch(FUEL_PATTERN, given.upper()):
        raise ValueError(f"a fuel is one of {', '.join(FUELS)}, or an interconnector's, such as INTFR")
    return given.upper()


FUELS = ("CCGT", "OIL", "COAL", "NUCLEAR", "WIND", "PS", "NPSHYD", "OCGT", "BIOMASS", "OTHER")
FUEL_PATTERN = f"^({'|'.join(FUELS)}|INT[A-Z0-9]{{1,8}})$"

AgentName = Annotated[str, AfterValidator(_agent_name), stated_length(9)]
UnitName = Annotated[str, AfterValidator(_unit_name), stated_length(32)]


class AgentBody(Body):
    password: Line = Field(description="The password for both FTP and the agents' HTTP API")


class SequenceBody(Body):
    last_sequence: int = Field(ge=0, le=9999, description="The agent's next EDT file must follow this number")


class SettlementTerms(Body):
    """What Elexon's register says of a unit."""

    elexon_id: Annotated[str, AfterValidator(_elexon_id), stated_length(32)] | None = Field(
        default=None, description="Its id in settlement, such as T_DRAXX-1. Without one, it goes by its name"
    )
    lead_party: Label | None = Field(default=None, description="The name of the party that is paid for it")
    fuel: Annotated[str, AfterValidator(_fuel), stated_length(11)] | None = Field(
        default=None, description=f"{', '.join(FUELS)}, or an interconnector's, such as INTFR"
    )


class BmUnitBody(SettlementTerms):
    agent: AgentName
    cec_mw: Annotated[Number, Field(ge=0, le=9999, decimal_places=3), NORMALISED]
    has_edl: bool = Field(
        default=True,
        description="Whether it has an Electronic Dispatch Logging link, which it needs to bid or be instructed",
    )
    interconnector: bool = False
    default_rule: DefaultRule | None = Field(
        default=None,
        description="How gaps are filled: C (copy) or Z (zero). The default is Z for an interconnector, or else C",
    )

    def to_unit(self, name: str) -> BmUnit:
        default_rule = DefaultRule.ZERO if self.interconnector else DefaultRule.COPY
        values = {field: value for field, value in self if field not in ("name", "default_rule")}
        return BmUnit(name=name, default_rule=self.default_rule or default_rule, **values)

    @classmethod
    def from_unit(cls, unit: BmUnit) -> Self:
        return cls(**{name: getattr(unit, name) for name in cls.model_fields})
