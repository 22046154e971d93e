"""A BM unit, as the register has it."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from decimal import Decimal
from enum import StrEnum

AGENT_NAME = re.compile(r"[A-Za-z0-9_-]{1,9}")
"""Agents' names are kept in upper case, as file names are."""
UNIT_NAME = re.compile(r"[A-Za-z0-9_-]{2,32}")
"""An EDT file has room for the first nine characters only, so a longer name needs EDT*."""


class DefaultRule(StrEnum):
    COPY = "C"
    ZERO = "Z"


@dataclass(frozen=True, slots=True, kw_only=True)
class Unit:
    name: str
    agent: str
    cec_mw: Decimal
    """Its Connection Entry Capacity, or the value agreed in its place."""
    has_edl: bool = True
    interconnector: bool = False
    default_rule: DefaultRule = DefaultRule.COPY


Register = Mapping[str, Unit]
