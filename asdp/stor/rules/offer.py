"""What a unit has declared for a window, its day-ahead award, and whether the two match."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime
from decimal import Decimal
from functools import lru_cache
from typing import NamedTuple

from asdp.decimals import format_decimal
from asdp.stor.rules.calendar import Window
from asdp.stor.rules.parameters import PARAMETERS
from asdp.time.days import OperationalDay
from asdp.time.span import Span
from asdp.time.text import format_span, iso


@dataclass(frozen=True, slots=True)
class Declaration:
    """One accepted window of one message. MW or price is None where the message left it out."""

    window_start: datetime
    window_end: datetime
    mw: Decimal | None
    price: Decimal | None
    received: datetime
    withdrawn_from: datetime | None = None
    """When an emergency redeclaration takes effect for settlement. None on any other declaration."""
    message_id: int | None = None
    """The id of its message in the log. None until it is stored, and if release 0.1.0 stored it."""


@dataclass(frozen=True, slots=True, kw_only=True)
class Rejection:
    """The error codes of a window's latest declaration, if that was rejected."""

    codes: str
    received: datetime
    message_id: int


@dataclass(frozen=True, slots=True, kw_only=True)
class WindowOffer:
    """The MW and price that are in force for a window."""

    mw: Decimal | None = None
    price: Decimal | None = None
    withdrawn: bool = False

    @property
    def complete(self) -> bool:
        """True if it has the MW and the price that a dispatch needs."""
        return bool(self.mw) and self.price is not None


def effective_offer(declarations: Iterable[Declaration]) -> WindowOffer:
    """Combine a window's declarations, oldest first. MW and price each keep their last accepted value."""
    offer = WindowOffer()
    for declaration in declarations:
        offer = WindowOffer(
            mw=offer.mw if declaration.mw is None else declaration.mw,
            price=offer.price if declaration.price is None else declaration.price,
            withdrawn=offer.withdrawn or declaration.withdrawn_from is not None,
        )
    return offer


class Award(NamedTuple):
    """What a contract won in the day-ahead auction, for every firm window of one day."""

    contract_id: str
    day: OperationalDay
    mw: Decimal
    """0 removes an earlier award."""
    availability_price: Decimal
    """In £/MW/h."""
    version: int = 0
    received: datetime | None = None

    @property
    def key(self) -> tuple[str, OperationalDay]:
        return self.contract_id, self.day

    def __str__(self) -> str:
        return format_award(self.mw, self.availability_price)


@lru_cache(maxsize=4096)
def format_award(mw: Decimal, price: Decimal) -> str:
    return f"{format_decimal(mw)} MW at £{format_decimal(price)}/MW/h" if mw else "none"


def award_alarm_period(window: Window) -> Span:
    """Return the hours before a window's MW gate in which an undeclared award raises an alarm."""
    return Span(window.mw_gate - PARAMETERS.award_warning, window.mw_gate)


def matches_award(offer: WindowOffer, award: Award) -> bool:
    return offer.price is not None and offer.mw == award.mw


def award_warning(award: Award, window: Window, offer: WindowOffer) -> str:
    """Return the warning for an offer that does not match the award."""
    mw = "no MW" if offer.mw is None else f"{format_decimal(offer.mw)} MW"
    declared = f"{mw} and no price" if offer.price is None else mw
    return (
        f"{format_decimal(award.mw)} MW is awarded for {format_span(window.span)}, and it has declared {declared}. "
        f"The gate closes at {iso(window.mw_gate)}."
    )
