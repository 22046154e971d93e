"""The time for which an award is paid (rulings 20, 46 and 48)."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from decimal import Decimal
from enum import StrEnum
from fractions import Fraction
from functools import lru_cache, partial
from typing import NamedTuple, Self

from asdp.decimals import rounded
from asdp.stor.rules.calendar import Window
from asdp.stor.rules.offer import Award, Declaration, WindowOffer, effective_offer
from asdp.stor.settlement.rules.amounts import hours, pennies
from asdp.time.span import NEVER, Span, subtract_spans, total_length


class UnpaidReason(StrEnum):
    NO_MW = "no_mw"
    BELOW_AWARD = "below_award"
    NO_PRICE = "no_price"
    WITHDRAWN = "withdrawn"
    ERROR_LOCK = "error_lock"
    NO_HEARTBEAT = "no_heartbeat"
    START_REJECTED = "start_rejected"
    START_ERROR = "start_error"
    START_UNCONFIRMED = "start_unconfirmed"
    UNDER_DELIVERED = "under_delivered"


LOSES_THE_WINDOW = (
    UnpaidReason.START_REJECTED,
    UnpaidReason.START_ERROR,
    UnpaidReason.START_UNCONFIRMED,
    UnpaidReason.UNDER_DELIVERED,
)


class DispatchFailure(NamedTuple):
    """A dispatch that loses the whole of the window in which it started."""

    dui: str
    reason: UnpaidReason
    why: str


@dataclass(frozen=True, slots=True, kw_only=True)
class AwardedWindow:
    span: Span
    award: Award
    offer: WindowOffer
    """As it stood before any emergency redeclaration."""
    withdrawn_from: datetime
    assumed: bool
    failures: Sequence[DispatchFailure]
    undecided: bool
    """It has not ended, or a dispatch that started in it is not yet final."""

    @classmethod
    def of(
        cls,
        window: Window,
        award: Award,
        declared: Sequence[Declaration],
        *,
        failures: list[DispatchFailure],
        undecided: bool,
    ) -> Self:
        return cls(
            span=window.span,
            award=award,
            offer=effective_offer(each for each in declared if each.withdrawn_from is None),
            withdrawn_from=min((each.withdrawn_from for each in declared if each.withdrawn_from), default=NEVER),
            assumed=window.assumed,
            failures=failures,
            undecided=undecided,
        )

    @property
    def faults(self) -> list[UnpaidReason]:
        mw = [UnpaidReason.NO_MW] if not self.offer.mw else [UnpaidReason.BELOW_AWARD] * (self.offer.mw < self.award.mw)
        return mw + [UnpaidReason.NO_PRICE] * (self.offer.price is None) + [each.reason for each in self.failures]


@dataclass(frozen=True, slots=True, kw_only=True)
class AvailabilityPayment:
    """In one period."""

    awarded_mw: Decimal
    price: Decimal
    awarded_min: Decimal
    paid_min: Decimal
    no_heartbeat_min: Decimal
    """Of the time that would otherwise be paid, whether or not it is deducted."""
    unpaid_because: tuple[UnpaidReason, ...]
    gbp: Decimal
    assumed: bool | None = field(default=None, compare=False)
    """The window's times are a guess (ruling 52). None in a run that did not record this."""


def availability_payment(
    period: Span, windows: Sequence[AwardedWindow], *, locks: Sequence[Span], outages: Sequence[Span], deduct: bool
) -> AvailabilityPayment | None:
    """None outside an awarded window."""
    touching = [each for each in windows if each.span.overlaps(period)]
    if not touching:
        return None
    first, award = touching[0], touching[0].award
    price = partial(_priced, award.mw, award.availability_price, assumed=first.assumed)
    if not (locks or outages or first.faults) and first.withdrawn_from == NEVER and first.span.covers(period):
        return price(period.length, period.length, timedelta(0), ())
    awarded, paid, silent, reasons = timedelta(0), timedelta(0), timedelta(0), list[UnpaidReason]()
    for window in touching:
        part = window.span.within(period)
        awarded += part.length
        reasons += (faults := window.faults)
        left = [] if faults else [part]
        for reason, holes in (
            (UnpaidReason.WITHDRAWN, [Span(window.withdrawn_from, NEVER)]),
            (UnpaidReason.ERROR_LOCK, locks),
        ):
            if hit := [hole for hole in holes if hole.overlaps(part)]:
                reasons.append(reason)
                left = subtract_spans(left, hit)
        payable = total_length(left)
        heard = total_length(subtract_spans(left, outages)) if outages else payable
        silent += payable - heard
        paid += heard if deduct else payable
    reasons += [UnpaidReason.NO_HEARTBEAT] * (deduct and bool(silent))
    return price(awarded, paid, silent, tuple(dict.fromkeys(reasons)))


@lru_cache(maxsize=4096)
def _priced(
    mw: Decimal,
    price: Decimal,
    awarded: timedelta,
    paid: timedelta,
    silent: timedelta,
    reasons: tuple[UnpaidReason, ...],
    *,
    assumed: bool,
) -> AvailabilityPayment:
    """Return the pay for one period. It is cached, since most of a window's periods are alike."""
    return AvailabilityPayment(
        awarded_mw=mw,
        price=price,
        awarded_min=rounded(hours(awarded) * 60),
        paid_min=rounded(hours(paid) * 60),
        no_heartbeat_min=rounded(hours(silent) * 60),
        unpaid_because=reasons,
        gbp=pennies(Fraction(mw) * Fraction(price) * hours(paid)),
        assumed=assumed,
    )
