"""What a unit has declared for a window."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime
from decimal import Decimal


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
class Offer:
    """The values that stand for a window."""

    mw: Decimal | None = None
    price: Decimal | None = None
    withdrawn: bool = False

    @property
    def complete(self) -> bool:
        return bool(self.mw) and self.price is not None


def standing(declarations: Iterable[Declaration]) -> Offer:
    """MW and price each keep their last accepted value. The declarations come oldest first."""
    offer = Offer()
    for each in declarations:
        offer = Offer(
            mw=offer.mw if each.mw is None else each.mw,
            price=offer.price if each.price is None else each.price,
            withdrawn=offer.withdrawn or each.withdrawn_from is not None,
        )
    return offer
