"""BM unit data, whichever way it came. Times are whole minutes in UTC."""

from dataclasses import dataclass, field
from datetime import datetime
from decimal import Decimal
from enum import StrEnum
from typing import NamedTuple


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
