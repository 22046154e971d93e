"""BM unit data, whichever way it came. Times are whole minutes in UTC."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime
from decimal import Decimal
from enum import StrEnum
from typing import NamedTuple

AGENT_NAME = re.compile(r"[A-Za-z0-9_-]{1,9}")
"""Agents' names are kept in upper case, as file names are."""
UNIT_NAME = re.compile(r"[A-Za-z0-9_-]{2,32}")
"""An EDT file has room for the first nine characters only, so a longer name needs EDT*."""


class DefaultRule(StrEnum):
    COPY = "C"
    ZERO = "Z"


@dataclass(frozen=True, slots=True, kw_only=True)
class BmUnit:
    name: str
    agent: str
    cec_mw: Decimal
    """Its Connection Entry Capacity, or the value agreed in its place."""
    has_edl: bool = True
    interconnector: bool = False
    default_rule: DefaultRule = DefaultRule.COPY


Register = Mapping[str, BmUnit]


class Level(StrEnum):
    """The kinds of data that are a profile of MW."""

    PN = "PN"
    QPN = "QPN"
    MEL = "MEL"
    MIL = "MIL"
    SEL = "SEL"
    SIL = "SIL"


class Parameter(StrEnum):
    """The dynamic parameters that hold from their notification until the next. SEL and SIL are levels."""

    RURE = "RURE"
    RDRE = "RDRE"
    RURI = "RURI"
    RDRI = "RDRI"
    NDZ = "NDZ"
    NTO = "NTO"
    NTB = "NTB"
    MZT = "MZT"
    MNZT = "MNZT"
    MDV = "MDV"
    MDP = "MDP"
    LTCS = "LTCS"


class Origin(NamedTuple):
    notified: datetime
    submission_id: int | None

    @property
    def defaulted(self) -> bool:
        return self.submission_id is None


class Segment(NamedTuple):
    """A straight line. A stable limit with no end is level, and ends at `NEVER`."""

    start: datetime
    level_from: int
    end: datetime
    level_to: int
    origin: Origin | None = None
    """Set once it has been stored."""


class Pair(NamedTuple):
    number: int
    mw: int
    offer: Decimal
    bid: Decimal


class PairSet(NamedTuple):
    """All of a unit's bid-offer pairs for some whole settlement periods, in order of number."""

    start: datetime
    end: datetime
    pairs: tuple[Pair, ...]
    origin: Origin | None = None


class Steps(NamedTuple):
    """Ramp rates and their elbows, or times to cancel and their breakpoints, in the order submitted."""

    values: tuple[Decimal, ...]
    breakpoints: tuple[int, ...] = ()
    """One fewer: each lies between two values."""


class RrBid(NamedTuple):
    """A Replacement Reserve bid for the quarter hour from `start`."""

    start: datetime
    direction: str
    mw: Decimal
    min_mw: Decimal | None
    divisible: bool
    price: Decimal
    bid_id: str
    associated_type: str | None
    associated_set: str | None


@dataclass(slots=True)
class UnitData:
    """What one submission says of one unit. Within a list, no two segments or sets overlap."""

    levels: dict[Level, list[Segment]] = field(default_factory=dict)
    pair_sets: list[PairSet] = field(default_factory=list)
    dynamics: dict[Parameter, int | Steps] = field(default_factory=dict)
    rr_bids: list[RrBid] = field(default_factory=list)


class SubmissionFinding(NamedTuple):
    """One rule that one record breaks."""

    code: str
    why: str
    """A plain sentence, with the values that were wrong."""
    unit: str | None = None
    """None where the whole submission fails, or the record names no unit that can be read."""
    line: int | None = None
    record: str = ""
    """As it was written."""


@dataclass(slots=True)
class ValidationResult:
    accepted: dict[str, UnitData] = field(default_factory=dict)
    """The units with no finding."""
    findings: list[SubmissionFinding] = field(default_factory=list)
    """In the order of their lines."""
    warnings: list[SubmissionFinding] = field(default_factory=list)
    """These reject nothing, and are for staff."""

    @property
    def rejected(self) -> list[str]:
        return sorted({each.unit for each in self.findings if each.unit})
