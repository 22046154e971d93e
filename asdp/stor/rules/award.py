"""A day-ahead award, and whether a declaration honours it."""

from dataclasses import dataclass
from datetime import datetime
from decimal import Decimal

from asdp.stor.rules.calendar import Window
from asdp.stor.rules.fields import plain
from asdp.stor.rules.offer import Offer
from asdp.stor.rules.terms import TERMS
from asdp.time.days import OperationalDay
from asdp.time.span import Span
from asdp.time.text import brief_span, iso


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
        return f"{plain(self.mw)} MW at £{plain(self.availability_price)}/MW/h" if self.mw else "none"


def warning_time(window: Window) -> Span:
    """While a difference is worth an alarm: near the gate, and not too late to mend."""
    return Span(window.mw_gate - TERMS.award_warning, window.mw_gate)


def honours(offer: Offer, award: Award) -> bool:
    return offer.mw == award.mw and offer.price is not None


def warning(award: Award, window: Window, offer: Offer) -> str | None:
    if honours(offer, award):
        return None
    mw = "no MW" if offer.mw is None else f"{plain(offer.mw)} MW"
    declared = f"{mw} and no price" if offer.price is None else mw
    return (
        f"{plain(award.mw)} MW is awarded for {brief_span(window.span)}, and it has declared {declared}. "
        f"The gate closes at {iso(window.mw_gate)}."
    )
