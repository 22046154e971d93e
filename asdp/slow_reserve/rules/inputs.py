"""What the rules are given about one unit.

Times are seconds since 1970, and spans exclude their end. None is a value that is unknown, except for a price or an
elbow, where it means that there is none. Rows are in the order in which they were read: a repeat replaces the earlier.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from decimal import Decimal
from enum import StrEnum
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray


class Product(StrEnum):
    NSR = "NSR"
    PSR = "PSR"

    @property
    def sign(self) -> int:
        """1 if the product raises net export, and −1 if it lowers it."""
        return 1 if self is Product.PSR else -1


class Award(NamedTuple):
    """An award of any service. One of PSR or NSR covers whole windows."""

    product: str
    start: int
    end: int
    mw: Decimal
    price: Decimal


class Declaration(NamedTuple):
    """A non-BM unit's declaration for the window at `start`. `mw` is a magnitude."""

    product: Product
    start: int
    mw: Decimal | None
    price: Decimal | None


class Level(NamedTuple):
    """A straight line of export-positive MW. Where rows overlap, the highest `rank` counts, then the last row."""

    start: int
    end: int
    level_from: Decimal | int | None
    level_to: Decimal | int | None
    rank: tuple[Any, ...] = ()
    """For MELS, MILS and BOALF: the time notified or accepted, then the number."""


class Point(NamedTuple):
    time: int
    mw: Decimal | None


class Instruction(NamedTuple):
    """A non-BM instruction, with its points in `Sequence` order."""

    id: str
    product: Product
    points: Sequence[Point]
    rejected_at: int | None = None
    """The `Point Datetime` of its START, if that was rejected."""


class Parameters(NamedTuple):
    """What a non-BM unit has registered for one product."""

    capacity_mw: Decimal | None = None
    response_s: Decimal | None = None
    full_delivery_s: Decimal | None = None
    cease_s: Decimal | None = None
    min_activation_min: Decimal | None = None
    recovery_min: Decimal | None = None


class Rates(NamedTuple):
    """Run-up or run-down rates in MW a minute, with elbows in export-positive MW."""

    rate1: Decimal | None
    elbow2: Decimal | None = None
    rate2: Decimal | None = None
    elbow3: Decimal | None = None
    rate3: Decimal | None = None


class Dynamic(NamedTuple):
    """A dynamic value, which holds from `time`: MW, minutes or `Rates`."""

    time: int
    value: Decimal | int | Rates | None


@dataclass(frozen=True)
class NonBmData:
    declarations: Sequence[Declaration] = ()
    baselines: Sequence[Level] = ()
    instructions: Sequence[Instruction] | None = None
    """None if there is no instruction file. Otherwise they are taken as complete."""
    parameters: Mapping[Product, Parameters] = field(default_factory=dict)


@dataclass(frozen=True)
class BmData:
    pn: Sequence[Level] = ()
    mel: Sequence[Level] = ()
    mil: Sequence[Level] = ()
    bod: Mapping[int, Sequence[Level]] = field(default_factory=dict)
    """By pair number."""
    acceptances: Sequence[Level] | None = None
    """None if there is no BOALF file. Otherwise they are taken as complete."""
    dynamic: Mapping[str, Sequence[Dynamic]] = field(default_factory=dict)
    """By dataset: SEL, SIL, NDZ, NTO, NTB, MZT, MNZT, RURE, RURI, RDRE and RDRI."""


@dataclass(frozen=True)
class Unit:
    """All but the metering of one unit, for any number of days.

    To judge a day, it needs the rows of that day and of the days on each side, and the dynamic values in force.
    """

    name: str
    awards: Sequence[Award] = ()
    data: BmData | NonBmData | None = None
    """None if the unit is of neither kind (SR1)."""


def _no_times() -> NDArray[np.int64]:
    return np.empty(0, np.int64)


@dataclass(frozen=True)
class Metering:
    """One unit's readings. To judge a day, they must run from 30 s before it to 30 minutes after it, inclusive."""

    times: NDArray[np.int64] = field(default_factory=_no_times)
    """The ticks that have a reading, in order, with no repeat and no time that is not a tick."""
    values: NDArray[Any] = field(default_factory=_no_times)
    """MW × 10 ** `places`, as int64, or as Python integers in an array of objects if they are too long for that."""
    places: int = 0
    days: Collection[date] = ()
    """The service days in which the unit has any row, on a tick or not. In the others, what is absent is unknown."""
    blanks: NDArray[np.int64] = field(default_factory=_no_times)
    """The ticks whose reading is blank, and so unknown, in order. They are not in `times`."""
