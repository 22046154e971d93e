"""Instructions sent together to meet one need, and how far their answers have met it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from decimal import Decimal
from enum import StrEnum

from asdp.balancing.rules.instructions.acceptance import ANSWER_WITHIN, Acceptance, State
from asdp.needs.rules.need import Need
from asdp.stor.rules.dispatch import Dispatch, Order, Outcome
from asdp.stor.rules.fields import plain
from asdp.time.span import MINUTE


class Standing(StrEnum):
    WAITING = "waiting"
    CONFIRMED = "confirmed"
    UNANSWERED = "unanswered"
    """It got no HTTP 200, so nobody knows what the unit is doing."""
    REJECTED = "rejected"
    ERROR = "error"
    TIMED_OUT = "timed_out"
    DEEMED = "deemed_ceased"
    CEASED = "ceased"
    """A START that was overtaken by a cease before it was answered."""
    WITHDRAWN = "withdrawn"
    ANNULLED = "annulled"
    """An acceptance that a suspension of the Balancing Mechanism has overtaken."""


@dataclass(frozen=True, slots=True)
class Member:
    dispatch: Dispatch
    order: Order
    """The batch's own instruction, or for a cease whichever STOP has taken its place."""

    @property
    def standing(self) -> Standing:
        order = self.order
        if order.outcome is Outcome.ACCEPTED:
            return Standing.CONFIRMED
        if order.cease and self.dispatch.ceased:
            return Standing.DEEMED
        if order.outcome:
            return Standing(order.outcome.value)
        if order.number != self.dispatch.order.number:
            return Standing.CEASED
        return Standing.UNANSWERED if order.delivery_problem else Standing.WAITING


@dataclass(frozen=True, slots=True)
class BmMember:
    acceptance: Acceptance
    now: datetime

    @property
    def mw(self) -> int:
        return self.acceptance.batch_mw or 0

    @property
    def confirm_by(self) -> datetime:
        return self.acceptance.issued + ANSWER_WITHIN

    @property
    def standing(self) -> Standing:
        state = self.acceptance.state
        if self.acceptance.suspended:
            return Standing.ANNULLED
        if state is State.ISSUED:
            return Standing.WAITING if self.now < self.confirm_by else Standing.UNANSWERED
        if state is State.REJECTED_AS_INCONSISTENT and self.acceptance.counts:
            return Standing.WAITING  # Until it is confirmed or withdrawn, a replacement would buy its MW twice.
        return Standing(state.value) if state in (State.CONFIRMED, State.WITHDRAWN) else Standing.REJECTED


@dataclass(frozen=True, slots=True, kw_only=True)
class Batch:
    id: int
    need: Need
    actor: str
    sent_at: datetime
    members: Sequence[Member]
    bm_members: Sequence[BmMember] = ()

    @property
    def confirmed_mw(self) -> Decimal:
        return self._mw(Standing.CONFIRMED, Standing.DEEMED)

    @property
    def waiting_mw(self) -> Decimal:
        """An unanswered acceptance counts until it is withdrawn, so a replacement would buy its MW twice."""
        silent = sum(each.mw for each in self.bm_members if each.standing is Standing.UNANSWERED)
        return self._mw(Standing.WAITING) + silent

    @property
    def shortfall_mw(self) -> Decimal:
        return max(self.need.mw - self.confirmed_mw - self.waiting_mw, Decimal(0))

    @property
    def met(self) -> bool:
        return self.confirmed_mw >= self.need.mw

    @property
    def due(self) -> datetime | None:
        return None if self.need.within_min is None else self.sent_at + float(self.need.within_min) * MINUTE

    def still_needed(self, now: datetime) -> Need:
        """By the time that was first asked for."""
        within = self.need.within_min
        left = (
            None
            if within is None
            else max(within - Decimal(math.ceil((now - self.sent_at) / MINUTE * 10)) / 10, Decimal(0))
        )
        return replace(self.need, mw=self.shortfall_mw, within_min=left)

    @property
    def contract_ids(self) -> set[str]:
        return {each.dispatch.contract_id for each in self.members}

    @property
    def bm_units(self) -> set[str]:
        return {each.acceptance.unit for each in self.bm_members}

    def change_since(self, seen: Need) -> str | None:
        if seen.mw == self.shortfall_mw:
            return None
        return f"the shortfall was {plain(seen.mw)} MW, and is now {plain(self.shortfall_mw)} MW"

    def _mw(self, *standings: Standing) -> Decimal:
        bm = sum(each.mw for each in self.bm_members if each.standing in standings)
        return sum((each.dispatch.mw for each in self.members if each.standing in standings), Decimal(bm))
