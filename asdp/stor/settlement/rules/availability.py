"""The availability payment: which minutes of an awarded window are paid (rulings 20, 46 and 48)."""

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
from asdp.stor.settlement.rules.amounts import hours, round_gbp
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

    @property
    def label(self) -> str:
        return _LABELS[self]


_LABELS = {
    UnpaidReason.NO_MW: "No MW declared",
    UnpaidReason.BELOW_AWARD: "Declared below the award",
    UnpaidReason.NO_PRICE: "No price declared",
    UnpaidReason.WITHDRAWN: "Withdrawn",
    UnpaidReason.ERROR_LOCK: "Locked by an error",
    UnpaidReason.NO_HEARTBEAT: "No heartbeat",
    UnpaidReason.START_REJECTED: "START rejected",
    UnpaidReason.START_ERROR: "START answered ERROR",
    UnpaidReason.START_UNCONFIRMED: "START not confirmed",
    UnpaidReason.UNDER_DELIVERED: "Delivered too little",
}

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


@dataclass(slots=True, kw_only=True)
class AwardedWindow:
    """A firm window of an awarded day, with what the provider declared and how its dispatches went."""

    span: Span
    award: Award
    offer: WindowOffer
    """The offer as it stood before any emergency redeclaration."""
    withdrawn_from: datetime
    assumed: bool
    failures: Sequence[DispatchFailure]
    undecided: bool
    """Whether the window has not ended, or a dispatch that started in it is not yet final."""

    @classmethod
    def from_declarations(
        cls,
        window: Window,
        award: Award,
        declarations: Sequence[Declaration],
        *,
        failures: list[DispatchFailure],
        undecided: bool,
    ) -> Self:
        withdrawals = [declaration.withdrawn_from for declaration in declarations if declaration.withdrawn_from]
        return cls(
            span=window.span,
            award=award,
            offer=effective_offer(declaration for declaration in declarations if declaration.withdrawn_from is None),
            withdrawn_from=min(withdrawals, default=NEVER),
            assumed=window.assumed,
            failures=failures,
            undecided=undecided,
        )

    @property
    def unpaid_reasons(self) -> list[UnpaidReason]:
        """The reasons, if any, for which the whole window is unpaid."""
        reasons = []
        if not self.offer.mw:
            reasons.append(UnpaidReason.NO_MW)
        elif self.offer.mw < self.award.mw:
            reasons.append(UnpaidReason.BELOW_AWARD)
        if self.offer.price is None:
            reasons.append(UnpaidReason.NO_PRICE)
        return reasons + [failure.reason for failure in self.failures]


@dataclass(frozen=True, slots=True, kw_only=True)
class AvailabilityPayment:
    """The availability payment for one settlement period."""

    awarded_mw: Decimal
    price: Decimal
    awarded_min: Decimal
    paid_min: Decimal
    no_heartbeat_min: Decimal
    """The otherwise payable minutes that had no heartbeat, whether or not they are deducted."""
    unpaid_because: tuple[UnpaidReason, ...]
    gbp: Decimal
    assumed: bool | None = field(default=None, compare=False)
    """Whether the window's times are assumed (ruling 52). None in a run that did not record this."""


def availability_payment(
    period: Span,
    windows: Sequence[AwardedWindow],
    *,
    locks: Sequence[Span],
    heartbeat_gaps: Sequence[Span],
    deduct: bool,
) -> AvailabilityPayment | None:
    """Return a period's payment, or None outside an awarded window. `deduct` leaves heartbeat gaps unpaid."""
    touching = [window for window in windows if window.span.overlaps(period)]
    if not touching:
        return None
    first = touching[0]
    payment = partial(_payment, first.award.mw, first.award.availability_price, assumed=first.assumed)
    fully_paid = not (locks or heartbeat_gaps or first.unpaid_reasons) and first.withdrawn_from == NEVER
    if fully_paid and first.span.covers(period):
        return payment(period.length, period.length, timedelta(0), ())
    awarded = paid = no_heartbeat = timedelta(0)
    reasons: list[UnpaidReason] = []
    for window in touching:
        part = window.span.within(period)
        payable, window_reasons = _payable_spans(window, part, locks)
        with_heartbeat = total_length(subtract_spans(payable, heartbeat_gaps) if heartbeat_gaps else payable)
        awarded += part.length
        paid += with_heartbeat if deduct else total_length(payable)
        no_heartbeat += total_length(payable) - with_heartbeat
        reasons += window_reasons
    if deduct and no_heartbeat:
        reasons.append(UnpaidReason.NO_HEARTBEAT)
    return payment(awarded, paid, no_heartbeat, tuple(dict.fromkeys(reasons)))


def _payable_spans(window: AwardedWindow, part: Span, locks: Sequence[Span]) -> tuple[list[Span], list[UnpaidReason]]:
    """Return the times in part of a window that are payable, heartbeat aside, and why the rest are not."""
    reasons = window.unpaid_reasons
    payable = [] if reasons else [part]
    deductions = {UnpaidReason.WITHDRAWN: [Span(window.withdrawn_from, NEVER)], UnpaidReason.ERROR_LOCK: locks}
    for reason, spans in deductions.items():
        if overlapping := [span for span in spans if span.overlaps(part)]:
            reasons.append(reason)
            payable = subtract_spans(payable, overlapping)
    return payable, reasons


@lru_cache(maxsize=4096)
def _payment(
    mw: Decimal,
    price: Decimal,
    awarded: timedelta,
    paid: timedelta,
    no_heartbeat: timedelta,
    reasons: tuple[UnpaidReason, ...],
    *,
    assumed: bool,
) -> AvailabilityPayment:
    """Return the pay for one period. It is cached, since most of a window's periods are alike."""
    return AvailabilityPayment(
        awarded_mw=mw,
        price=price,
        awarded_min=_minutes(awarded),
        paid_min=_minutes(paid),
        no_heartbeat_min=_minutes(no_heartbeat),
        unpaid_because=reasons,
        gbp=round_gbp(Fraction(mw) * Fraction(price) * hours(paid)),
        assumed=assumed,
    )


@lru_cache(maxsize=256)
def _minutes(length: timedelta) -> Decimal:
    return rounded(hours(length) * 60)
