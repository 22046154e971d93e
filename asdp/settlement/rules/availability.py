"""The time for which an award is paid (rulings 20 and 46)."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from decimal import Decimal
from enum import StrEnum
from fractions import Fraction
from functools import lru_cache
from typing import Self

from asdp.settlement.rules.amounts import hours, pennies, rounded
from asdp.stor.rules.award import Award
from asdp.stor.rules.offer import Declaration, Offer, standing
from asdp.time.span import NEVER, Span, total_length, without


class Unpaid(StrEnum):
    NO_MW = "no_mw"
    BELOW_AWARD = "below_award"
    NO_PRICE = "no_price"
    WITHDRAWN = "withdrawn"
    ERROR_LOCK = "error_lock"
    NO_HEARTBEAT = "no_heartbeat"


@dataclass(frozen=True, slots=True, kw_only=True)
class AwardedWindow:
    span: Span
    award: Award
    offer: Offer
    """As it stood before any emergency redeclaration."""
    withdrawn_from: datetime

    @classmethod
    def of(cls, span: Span, award: Award, declared: Sequence[Declaration]) -> Self:
        offer = standing(each for each in declared if each.withdrawn_from is None)
        withdrawn = min((each.withdrawn_from for each in declared if each.withdrawn_from), default=NEVER)
        return cls(span=span, award=award, offer=offer, withdrawn_from=withdrawn)

    @property
    def faults(self) -> list[Unpaid]:
        mw = [Unpaid.NO_MW] if not self.offer.mw else [Unpaid.BELOW_AWARD] * (self.offer.mw < self.award.mw)
        return mw + [Unpaid.NO_PRICE] * (self.offer.price is None)


@dataclass(frozen=True, slots=True, kw_only=True)
class Availability:
    """In one period."""

    awarded_mw: Decimal
    price: Decimal
    awarded_min: Decimal
    paid_min: Decimal
    no_heartbeat_min: Decimal
    """Of the time that would otherwise be paid, whether or not it is deducted."""
    unpaid_because: tuple[Unpaid, ...]
    gbp: Decimal


def availability(
    period: Span, windows: Sequence[AwardedWindow], *, locks: Sequence[Span], outages: Sequence[Span], deduct: bool
) -> Availability | None:
    """None outside an awarded window."""
    touching = [each for each in windows if each.span.overlaps(period)]
    if not touching:
        return None
    first, award = touching[0], touching[0].award
    if not (locks or outages or first.faults) and first.withdrawn_from == NEVER and first.span.covers(period):
        return _priced(award.mw, award.availability_price, period.length, period.length, timedelta(0), ())
    awarded, paid, silent, reasons = timedelta(0), timedelta(0), timedelta(0), list[Unpaid]()
    for window in touching:
        part = window.span.within(period)
        awarded += part.length
        reasons += (faults := window.faults)
        left = [] if faults else [part]
        for reason, holes in ((Unpaid.WITHDRAWN, [Span(window.withdrawn_from, NEVER)]), (Unpaid.ERROR_LOCK, locks)):
            if hit := [hole for hole in holes if hole.overlaps(part)]:
                reasons.append(reason)
                left = without(left, hit)
        payable = total_length(left)
        heard = total_length(without(left, outages)) if outages else payable
        silent += payable - heard
        paid += heard if deduct else payable
    reasons += [Unpaid.NO_HEARTBEAT] * (deduct and bool(silent))
    return _priced(award.mw, award.availability_price, awarded, paid, silent, tuple(dict.fromkeys(reasons)))


@lru_cache(maxsize=4096)
def _priced(
    mw: Decimal, price: Decimal, awarded: timedelta, paid: timedelta, silent: timedelta, reasons: tuple[Unpaid, ...]
) -> Availability:
    """Most of a window's periods are alike."""
    return Availability(
        awarded_mw=mw,
        price=price,
        awarded_min=rounded(hours(awarded) * 60),
        paid_min=rounded(hours(paid) * 60),
        no_heartbeat_min=rounded(hours(silent) * 60),
        unpaid_because=reasons,
        gbp=pennies(Fraction(mw) * Fraction(price) * hours(paid)),
    )
