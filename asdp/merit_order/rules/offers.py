"""What an operator needs, and what a unit of any market can offer towards that need."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from decimal import Decimal
from enum import StrEnum
from typing import ClassVar, NamedTuple, Self

from asdp.merit_order.rules.knapsack import OfferCurve
from asdp.time.days import GATE_CLOSURE
from asdp.time.span import MINUTE, Span
from asdp.time.text import iso

DEFAULT_HOLD_MINUTES = 30
MAX_HOLD_MINUTES = 90
PERIOD_ENDED = "period_ended"
TOO_SLOW = "too_slow"


class NeedAction(StrEnum):
    DISPATCH = "dispatch"
    CEASE = "cease"


class Reason(NamedTuple):
    """Why a unit cannot be used, or a warning about using it."""

    code: str
    why: str


class UnitKey(NamedTuple):
    """Names a unit. Units of different markets may have the same name."""

    market: str
    name: str


class UnitNote(NamedTuple):
    """A `Reason`, with the unit that it is about."""

    market: str
    name: str
    reason: str
    """The reason's code, for programs and for grouping."""
    why: str

    @property
    def key(self) -> UnitKey:
        return UnitKey(self.market, self.name)


@dataclass(frozen=True, slots=True, kw_only=True)
class Need:
    """MW that an operator wants dispatched or ceased."""

    action: NeedAction
    mw: Decimal
    within_min: Decimal | None = None
    emergency: bool = False
    hold_minutes: int | None = None
    """How long to hold an offer that is bought for a length of time. With None, such offers are not weighed."""
    period: Span | None = None
    """The settlement period that is short. Offers are then held through it, whatever `hold_minutes` says."""

    @property
    def dispatching(self) -> bool:
        return self.action is NeedAction.DISPATCH

    @property
    def action_name(self) -> str:
        """`dispatch`, `cease` or `emergency_cease`."""
        return "emergency_cease" if self.emergency else self.action

    def deadline(self, now: datetime) -> datetime | None:
        """Return the time by which a unit must have acted to be of any use."""
        asked = [] if self.within_min is None else [now + float(self.within_min) * MINUTE]
        return min([*asked, self.period.end - MINUTE] if self.period else asked, default=None)

    def period_blocker(self, now: datetime) -> Reason | None:
        """Return why nothing can be dispatched now for the period: it has ended, or its gate has yet to close."""
        if self.period and self.period.end <= now:
            return Reason(PERIOD_ENDED, f"the half hour ended at {self.period.end:%H:%MZ}")
        if self.period and (gate := self.period.start - GATE_CLOSURE) > now:
            return Reason("beyond_window", f"the half hour cannot be dispatched for until {iso(gate)}")
        return None

    def lateness(self, now: datetime, at_power: datetime) -> Iterator[Reason]:
        """Yield a warning if a unit would reach its power only after the period starts."""
        if self.period and now < self.period.start < at_power:
            yield Reason("late", f"it is not at power until {at_power:%H:%MZ}, after the half hour starts")

    def refusal(self, unit: str, why: str) -> str:
        """Return a sentence that says why a unit cannot be dispatched or ceased."""
        return f"{unit} cannot be {'dispatched' if self.dispatching else 'ceased'}: {why}"


@dataclass(frozen=True, slots=True, kw_only=True)
class Quote:
    """MW from one unit at a price, as the operator saw them when deciding."""

    market: str
    name: str
    mw: Decimal
    price: Decimal
    """The mean over those MW."""
    last_instruction: int = 0
    """The number of the unit's latest instruction, where it can take several. A later one may have met the need."""

    @property
    def key(self) -> UnitKey:
        return UnitKey(self.market, self.name)

    def has_terms_of(self, other: "Quote") -> bool:
        """Return True if the MW and price are the same. A price may have passed through a JSON number."""
        return (self.mw, float(self.price)) == (other.mw, float(other.price))


@dataclass(frozen=True, slots=True, kw_only=True)
class Candidate(Quote, ABC):
    """The exact terms on which a unit could be instructed now."""

    party: str
    cost_gbp_per_hour: Decimal
    minutes: Decimal
    """Until it gives all of its MW, or for a cease none."""

    @abstractmethod
    def ramp(self) -> Sequence[tuple[float, float]]:
        """Return the MW that it would give, at minutes from now. Between the points the line is straight."""


class QuoteChange(NamedTuple):
    """Says how a quote no longer holds."""

    sentence: str


class MeritOrderEntry(NamedTuple):
    """MW that one unit offers at one price."""

    price: Decimal
    market: str
    name: str
    party: str
    mw: Decimal
    least_mw: Decimal
    """The least that must be taken from the unit, if any is."""
    minutes: Decimal
    """Until the unit gives all of these MW, and its cheaper ones."""
    place: int = 0
    """Its position among the unit's entries, from the lowest MW."""
    level: int | None = None
    """The output to which it takes the unit, where that is known."""


class Offer(ABC):
    """What one unit could do for one need. The last three methods matter only if it is `divisible`."""

    divisible: ClassVar[bool] = False
    """Any part of it can be taken. Its curve is then only an estimate, and `take` gives the exact terms."""

    @property
    @abstractmethod
    def key(self) -> UnitKey: ...

    @property
    @abstractmethod
    def curve(self) -> OfferCurve: ...

    @property
    def price(self) -> Decimal:
        """The price of its first MW."""
        return self.curve.steps[0][1]

    @property
    def mw(self) -> int:
        return sum(mw for mw, _ in self.curve.steps)

    @abstractmethod
    def take(self, mw: int) -> Candidate | Reason:
        """Return the exact terms for so many MW, or why the unit cannot give them."""

    @abstractmethod
    def within(self, minutes: Decimal) -> Self | None:
        """Return what the unit could offer in less time, if anything."""

    @abstractmethod
    def warnings(self, candidate: Candidate) -> Iterator[Reason]:
        """Yield each way in which dispatching the unit would give less than its MW and the need suggest."""

    @abstractmethod
    def entries(self) -> Iterator[MeritOrderEntry]: ...

    def blocker(self) -> Reason | None:
        """Return why the unit cannot give even its least MW, which the estimate may have missed."""
        return None

    def cut_below(self, refused_mw: int) -> Self | None:
        """Return the offer with the most MW that the unit can really give, or None if it can give none."""
        return None

    def corrected_by(self, candidate: Candidate) -> Self:
        """Return the offer at a candidate's price, if that is above the estimate. Otherwise return this same object."""
        return self
