"""A STOR unit as an offer for a need, and as a member of a batch. A unit gives all of its MW or none."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from decimal import Decimal
from typing import Self

from propcache.api import cached_property

from asdp.decimals import format_decimal
from asdp.merit_order.rules import offers as offer_rules
from asdp.merit_order.rules.batch import ChangeKind, Member, MemberStatus, MwChange
from asdp.merit_order.rules.knapsack import OfferCurve
from asdp.merit_order.rules.offers import Candidate, Need, Offer, Quote, QuoteChange, Reason, UnitKey
from asdp.stor.rules.alarms import StorAlarm
from asdp.stor.rules.contract import Dynamics
from asdp.stor.rules.dispatch import (
    CeaseKind,
    ComingCease,
    Dispatch,
    DispatchState,
    InstructionOutcome,
    InstructionRecord,
    ceased_by_operator,
    minutes_before_rising,
    stops_while_running,
)
from asdp.stor.rules.readiness import StorUnit, cease_blocker, dispatch_blocker
from asdp.stor.rules.realtime import Heartbeat
from asdp.time.span import MINUTE

MARKET = "STOR"

_CEASE_WARNING = 30 * MINUTE
"""A proposal warns of a unit that would be ceased this soon, or within its minimum non-zero time (MNZT)."""
_EARLY = 5 * MINUTE
"""A proposal warns of a unit that would be at power more than this long before the period that needs it."""

ForeseeCease = Callable[[StorUnit, datetime], ComingCease | None]
"""Returns the automatic cease that a unit would get before a time, if it were dispatched now."""


@dataclass(frozen=True, slots=True, kw_only=True)
class StorCandidate(Candidate):
    unit: StorUnit
    dynamics: Dynamics
    ceasing: bool

    def ramp(self) -> Sequence[tuple[float, float]]:
        mw = float(self.mw)
        if self.ceasing:
            return [(0, mw), (mw / float(self.dynamics.ramp_down_mw_per_min), 0)]
        rises = minutes_before_rising(self.mw, self.dynamics)
        return [(rises, 0), (rises + mw / float(self.dynamics.ramp_up_mw_per_min), mw)]


@dataclass(frozen=True)
class StorOffer(Offer):
    candidate: StorCandidate
    need: Need
    foresee_cease: ForeseeCease

    @property
    def key(self) -> UnitKey:
        return self.candidate.key

    @property
    def curve(self) -> OfferCurve:
        mw = int(self.candidate.mw)
        return OfferCurve([(mw, self.candidate.price)], least_mw=mw)

    @property
    def price(self) -> Decimal:
        return self.candidate.price

    def take(self, mw: int) -> Candidate:
        return self.candidate

    def within(self, minutes: Decimal) -> Self | None:
        return self if self.candidate.minutes <= minutes else None

    def warnings(self, candidate: Candidate) -> Iterator[Reason]:
        unit = self.candidate.unit
        period = self.need.period
        if cease := self.foresee_cease(unit, unit.now + max(_CEASE_WARNING, self.candidate.dynamics.mnzt)):
            yield _ceased_soon(unit, cease)
        if running := _already_running(unit):
            yield running
        at_power = unit.now + float(candidate.minutes) * MINUTE
        yield from self.need.lateness(unit.now, at_power)
        if period and period.start - at_power > _EARLY:
            in_time = unit.now + (period.start - at_power)
            why = f"it starts now and runs until ceased, but need not be dispatched until {in_time:%H:%MZ}"
            yield Reason("early", why)

    def entries(self) -> Iterator[offer_rules.MeritOrderEntry]:
        terms = self.candidate
        yield offer_rules.MeritOrderEntry(
            terms.price, MARKET, terms.name, terms.party, terms.mw, terms.mw, terms.minutes
        )


def cease_kind(need: Need) -> CeaseKind:
    return CeaseKind.EMERGENCY if need.emergency else CeaseKind.NORMAL


def make_offer(unit: StorUnit, need: Need, foresee_cease: ForeseeCease, *, by_hand: bool) -> StorOffer | Reason:
    """Return a unit's offer, or why it has none. With `by_hand`, only what forbids an instruction rules it out."""
    if not by_hand and (blocker := need.period_blocker(unit.now)):
        return blocker
    candidate = _make_candidate(unit, need)
    if isinstance(candidate, Reason):
        return candidate
    unsuitable = None if by_hand else _why_unsuitable(candidate, need, foresee_cease)
    return unsuitable or StorOffer(candidate, need, foresee_cease)


def requote(quote: Quote, unit: StorUnit, need: Need, foresee_cease: ForeseeCease) -> Candidate | QuoteChange:
    """Return the unit's candidate if the quote still holds. For a half hour, the unit must also still suit it."""
    offer = make_offer(unit, need, foresee_cease, by_hand=need.period is None)
    if isinstance(offer, Reason):
        return QuoteChange(need.refusal(quote.name, offer.why))
    if not offer.candidate.has_terms_of(quote):
        return QuoteChange(f"{quote.name} was {_describe_terms(quote)}, and is now {_describe_terms(offer.candidate)}")
    return offer.candidate


def _make_candidate(unit: StorUnit, need: Need) -> StorCandidate | Reason:
    """Return what the unit would give, however slowly, or else every reason why not, under the first reason's code."""
    if need.dispatching:
        if blockers := list(dispatch_blocker.findings(unit)):
            return Reason(blockers[0].code, "; ".join(blocker.why for blocker in blockers))
        mw, price = unit.offer.mw, unit.offer.price
        assert mw is not None
        assert price is not None
        dynamics = unit.contract.dynamics
        wait = dynamics.time_to_reach(mw)
    else:
        if blocker := cease_blocker(unit, cease_kind(need)):
            return Reason(blocker.code, blocker.why)
        assert unit.dispatch
        mw, price = unit.dispatch.mw, unit.dispatch.price
        dynamics = unit.dispatch.dynamics
        wait = dynamics.time_to_leave(mw)
    return StorCandidate(
        market=MARKET,
        name=unit.contract.id,
        party=unit.contract.provider,
        mw=mw,
        price=price,
        cost_gbp_per_hour=mw * price,
        minutes=Decimal(wait.total_seconds()) / 60,
        unit=unit,
        dynamics=dynamics,
        ceasing=not need.dispatching,
    )


def _why_unsuitable(candidate: StorCandidate, need: Need, foresee_cease: ForeseeCease) -> Reason | None:
    """Return why an available unit would not serve: its MW are not new, it is too slow, or it would stop."""
    unit = candidate.unit
    if need.dispatching and (running := _already_running(unit)):
        return running
    deadline = need.deadline(unit.now)
    if deadline and unit.now + float(candidate.minutes) * MINUTE > deadline:
        goal = "reach full power" if need.dispatching else "stop"
        return Reason(offer_rules.TOO_SLOW, f"it needs {format_decimal(round(candidate.minutes, 1))} min to {goal}")
    if need.period and (cease := foresee_cease(unit, need.period.end)) and cease.at < need.period.end:
        return _ceased_soon(unit, cease)
    return None


def _already_running(unit: StorUnit) -> Reason | None:
    """Return why a START would add less than the unit's MW, as when it has ignored its STOP."""
    if mw := unit.uninstructed_mw:
        return Reason("uninstructed_output", f"it is already metering {format_decimal(mw)} MW with no instruction")
    return None


def _ceased_soon(unit: StorUnit, cease: ComingCease) -> Reason:
    return Reason("ceased_soon", f"it will be ceased at {unit.at(cease.at)}, because {cease.why}")


def _describe_terms(quote: Quote) -> str:
    return f"{format_decimal(quote.mw)} MW at £{format_decimal(quote.price)}/MWh"


@dataclass(frozen=True, kw_only=True)
class StorMember(Member):
    dispatch: Dispatch
    instructions: Sequence[InstructionRecord]
    """All the instructions of its dispatch, the START first."""
    ceasing: bool
    """It is in a batch of ceases."""
    dispatched_again: Dispatch | None = None
    """The unit's latest dispatch, if that is a later one from outside the batch which makes up for this one."""
    heartbeat: Heartbeat | None = None
    """The unit's heartbeat, while its dispatch is running."""
    silent: bool = False
    """That heartbeat has been lost."""

    @property
    def key(self) -> UnitKey:
        return UnitKey(MARKET, self.dispatch.contract_id)

    @property
    def mw(self) -> Decimal:
        return self.dispatch.mw

    @property
    def instruction(self) -> InstructionRecord:
        """The batch's own instruction, or for a cease whichever STOP has taken its place."""
        return self.instructions[-1 if self.ceasing else 0]

    @cached_property
    def status(self) -> MemberStatus:
        instruction, dispatch = self.instruction, self.dispatch
        if self.ceasing and dispatch.ceased:
            return MemberStatus.CONFIRMED if instruction.outcome is InstructionOutcome.ACCEPTED else MemberStatus.DEEMED
        if not self.ceasing and dispatch.state is DispatchState.RUNNING:
            return MemberStatus.CONFIRMED  # Even if it has refused a STOP, since its MW are still there.
        if instruction.outcome not in (None, InstructionOutcome.ACCEPTED):
            return MemberStatus(instruction.outcome.value)
        if instruction.number == dispatch.instruction.number:
            return MemberStatus.UNANSWERED if instruction.delivery_problem else MemberStatus.WAITING
        return MemberStatus.CEASED if ceased_by_operator(self.instructions) else MemberStatus.CEASED_AUTOMATICALLY

    @property
    def confirmed_mw(self) -> Decimal:
        return self.dispatch.mw if self.status in (MemberStatus.CONFIRMED, MemberStatus.DEEMED) else Decimal(0)

    @property
    def waiting_mw(self) -> Decimal:
        return self.dispatch.mw if self.status is MemberStatus.WAITING else Decimal(0)

    @property
    def undelivered_mw(self) -> Decimal:
        """The confirmed MW that its meter does not show, while it has an alarm for under-delivery."""
        heartbeat, dispatch = self.heartbeat, self.dispatch
        if self.ceasing or self.silent or not heartbeat:
            return Decimal(0)
        if heartbeat.mw is None or heartbeat.output_alarm != StorAlarm.UNDER_DELIVERY:
            return Decimal(0)
        return min(max(dispatch.baseline_mw + dispatch.mw - heartbeat.mw, Decimal(0)), self.confirmed_mw)

    @property
    def unknown_mw(self) -> Decimal:
        """The confirmed MW of a unit that has fallen silent."""
        return self.confirmed_mw if self.silent and not self.ceasing else Decimal(0)

    @property
    def in_progress(self) -> bool:
        """True while it awaits an answer, or runs as the batch asked."""
        awaited = self.status in (MemberStatus.WAITING, MemberStatus.UNANSWERED)
        return awaited or (self.status is MemberStatus.CONFIRMED and not self.ceasing)

    def details(self) -> dict[str, object]:
        return {
            "contract_id": self.dispatch.contract_id,
            "dui": self.dispatch.dui,
            "mw": self.mw,
            "standing": self.status,
            "dispatched_again": self.dispatched_again is not None,
        }

    def changes(self) -> Iterator[MwChange]:
        instruction = self.instruction
        mw, dui = self.dispatch.mw, self.dispatch.dui
        yield MwChange(instruction.issued, ChangeKind.INSTRUCTED, mw, dui)
        if self.confirmed_mw or self.waiting_mw:
            return
        if instruction.delivery_problem and instruction.outcome is not InstructionOutcome.ACCEPTED:
            lost_at = instruction.issued  # Ceasing a unit that never answered does not make up for its MW.
        elif self.status in (MemberStatus.CEASED, MemberStatus.CEASED_AUTOMATICALLY):
            lost_at = max(stop.issued for stop in stops_while_running(self.instructions))
            if self.status is MemberStatus.CEASED:
                yield MwChange(lost_at, ChangeKind.RELEASED, mw, dui)
                return
        else:
            lost_at = instruction.outcome_at or instruction.issued
        yield MwChange(lost_at, ChangeKind.LOST, mw, dui)
        if again := self.dispatched_again:
            yield MwChange(max(lost_at, again.started), ChangeKind.WRITTEN_OFF, min(mw, again.mw), dui)
