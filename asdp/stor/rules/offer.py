"""What a unit has declared for a window."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime
from decimal import Decimal

from asdp.decimals import format_decimal
from asdp.stor.rules.calendar import Window
from asdp.stor.rules.parameters import PARAMETERS
from asdp.time.days import OperationalDay
from asdp.time.span import Span
from asdp.time.text import format_span, iso


@dataclass(frozen=True, slots=True, kw_only=True)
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
    """Its message in the log. None until it is stored, and for one that release 0.1.0 stored."""


@dataclass(frozen=True, slots=True, kw_only=True)
class Rejection:
    """A window's latest declaration, where that was rejected."""

    codes: str
    received: datetime
    message_id: int


@dataclass(frozen=True, slots=True, kw_only=True)
class WindowOffer:
    """The values that stand for a window."""

    mw: Decimal | None = None
    price: Decimal | None = None
    withdrawn: bool = False

    @property
    def complete(self) -> bool:
        return bool(self.mw) and self.price is not None


def effective_offer(declarations: Iterable[Declaration]) -> WindowOffer:
    """MW and price each keep their last accepted value. The declarations come oldest first."""
    offer = WindowOffer()
    for each in declarations:
        offer = WindowOffer(
            mw=offer.mw if each.mw is None else each.mw,
            price=offer.price if each.price is None else each.price,
            withdrawn=offer.withdrawn or each.withdrawn_from is not None,
        )
    return offer


@dataclass(frozen=True, slots=True, kw_only=True)
class Award:
    """For every firm window of one day."""

    contract_id: str
    day: OperationalDay
    mw: Decimal
    """0 takes an earlier award away."""
    availability_price: Decimal
    """In £/MW/h."""
    version: int = 0
    received: datetime | None = None

    @property
    def key(self) -> tuple[str, OperationalDay]:
        return self.contract_id, self.day

    def __str__(self) -> str:
        return f"{format_decimal(self.mw)} MW at £{format_decimal(self.availability_price)}/MW/h" if self.mw else "none"


def award_alarm_period(window: Window) -> Span:
    """While a difference is worth an alarm: near the gate, and not too late to mend."""
    return Span(window.mw_gate - PARAMETERS.award_warning, window.mw_gate)


def matches_award(offer: WindowOffer, award: Award) -> bool:
    return offer.mw == award.mw and offer.price is not None


def award_warning(award: Award, window: Window, offer: WindowOffer) -> str | None:
    if matches_award(offer, award):
        return None
    mw = "no MW" if offer.mw is None else f"{format_decimal(offer.mw)} MW"
    declared = f"{mw} and no price" if offer.price is None else mw
    return (
        f"{format_decimal(award.mw)} MW is awarded for {format_span(window.span)}, and it has declared {declared}. "
        f"The gate closes at {iso(window.mw_gate)}."
    )
