"""A BM unit's offer for a need. Unlike a STOR unit, it can be taken in part, and is held for a length of time."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from decimal import Decimal
from functools import lru_cache
from typing import NamedTuple

from asdp.bm.acceptances.rules import offers, ramps
from asdp.bm.acceptances.rules.acceptance import Point
from asdp.bm.acceptances.rules.offers import PlannedAcceptance, Tranche, UnitOffer
from asdp.bm.acceptances.rules.unit_snapshot import UnitSnapshot, kept
from asdp.bm.offers.cache import cached, same_minute
from asdp.merit_order.rules.knapsack import OfferCurve
from asdp.merit_order.rules.offers import Candidate, MeritOrderEntry, Need, Offer, Quote, QuoteChange, Reason, UnitKey
from asdp.time.span import MINUTE, Span

MARKET = "BM"

_PENNY = Decimal("0.01")


@dataclass(frozen=True, slots=True, kw_only=True)
class BmCandidate(Candidate):
    snapshot: UnitSnapshot
    points: Sequence[Point]
    """The profile of the acceptance that would be issued."""
    held: Span
    """The time for which it adds all of its MW."""

    def ramp(self) -> Sequence[tuple[float, float]]:
        now = self.snapshot.now
        rising = (point for point in self.points if point.time < self.held.start)
        added = [((time - now) / MINUTE, float(level - self.snapshot.committed_at(time))) for time, level in rising]
        return [*added, ((self.held.start - now) / MINUTE, float(self.mw))]


@dataclass(frozen=True)
class BmOffer(Offer):
    divisible = True

    snapshot: UnitSnapshot
    estimate: UnitOffer
    need: Need
    corrected: bool = False
    """The estimated prices have been moved to match exact terms."""

    @property
    def key(self) -> UnitKey:
        return UnitKey(MARKET, self.estimate.unit)

    @property
    def curve(self) -> OfferCurve:
        return OfferCurve(self.estimate.tranches, self.estimate.least_mw)

    def take(self, mw: int) -> BmCandidate | Reason:
        plan = self._plan(mw)
        if isinstance(plan, Reason):
            return plan
        price, cost = _price(self.snapshot, self._timing, mw)
        return BmCandidate(
            market=MARKET,
            name=self.estimate.unit,
            party=self.estimate.agent,
            mw=Decimal(mw),
            price=price,
            cost_gbp_per_hour=cost,
            last_instruction=self.snapshot.last_acceptance_number,
            minutes=Decimal((plan.held.start - self.snapshot.now).total_seconds()) / 60,
            snapshot=self.snapshot,
            points=plan.points,
            held=plan.held,
        )

    def within(self, minutes: Decimal) -> "BmOffer | None":
        offer = make_offer(self.snapshot, replace(self.need, within_min=minutes))
        return offer if isinstance(offer, BmOffer) else None

    def warnings(self, candidate: Candidate) -> Iterator[Reason]:
        assert isinstance(candidate, BmCandidate)
        held = candidate.held
        end = f"{held.end:%H:%MZ}"
        yield from self.need.lateness(self.snapshot.now, held.start)
        if not self.snapshot.is_committed(*candidate.points[-1]) or held.end == self.snapshot.window_end:
            yield Reason("cut_short", f"its acceptance is cut at {end}, the window's end, and must be carried on")
        elif self.estimate.bid_ends and held.length < (self.need.hold_minutes or 0) * MINUTE:
            why = f"it adds all {candidate.mw} MW only until {end}, when the bid that it undoes ends"
            yield Reason("bid_ends", why)

    def entries(self) -> Iterator[MeritOrderEntry]:
        return iter(_list_entries(self.snapshot, self._timing))

    def blocker(self) -> Reason | None:
        plan = self._plan(self._least_mw)
        return plan if isinstance(plan, Reason) else None

    def cut_below(self, refused_mw: int) -> "BmOffer | None":
        """Search for the most MW that the unit can give, such as within its maximum delivery volume."""
        good, bad = self._least_mw - 1, refused_mw
        while bad - good > 1:
            middle = (good + bad) // 2
            good, bad = (good, middle) if isinstance(self._plan(middle), Reason) else (middle, bad)
        return replace(self, estimate=self.estimate.up_to(good)) if good >= self._least_mw else None

    def corrected_by(self, candidate: Candidate) -> "BmOffer":
        """Raise the prices once at most, so that a search for the cheapest comes to an end.

        The estimate is too low when, for example, the minimum non-zero time holds the unit into a dearer period.
        """
        excess = candidate.price - self.estimate.mean_price(int(candidate.mw))
        if self.corrected or excess <= _PENNY:
            return self
        return replace(self, estimate=self.estimate.repriced(excess), corrected=True)

    @property
    def _least_mw(self) -> int:
        return max(self.estimate.least_mw, 1)

    @property
    def _timing(self) -> "_Timing":
        return _timing_of(self.need, self.snapshot.now)

    def _plan(self, mw: int) -> PlannedAcceptance | Reason:
        if not self.estimate.least_mw <= mw <= self.estimate.mw:
            return Reason("nothing_to_offer", f"it offers from {self._least_mw} to {self.estimate.mw} MW")
        return _plan(self.snapshot, self._timing, mw)


class _Timing(NamedTuple):
    """All that an offer depends on in a need, so that needs for different MW share their answers."""

    minutes: int
    by: datetime | None
    during: Span | None


@lru_cache(maxsize=16)
def _timing_of(need: Need, now: datetime) -> _Timing:
    assert need.hold_minutes
    by = need.deadline(now)
    return _Timing(need.hold_minutes, by and same_minute(by), need.period)


@cached
def _estimate(snapshot: UnitSnapshot, timing: _Timing) -> UnitOffer | Reason:
    return offers.estimate_offer(snapshot, minutes=timing.minutes, by=timing.by, during=timing.during)


@cached
def _plan(snapshot: UnitSnapshot, timing: _Timing, mw: int) -> PlannedAcceptance | Reason:
    estimate = _estimate(snapshot, timing)
    assert isinstance(estimate, UnitOffer)
    return offers.plan_acceptance(snapshot, estimate, mw, **timing._asdict())


@cached
def _price(snapshot: UnitSnapshot, timing: _Timing, mw: int) -> offers.AcceptanceCost:
    plan = _plan(snapshot, timing, mw)
    assert isinstance(plan, PlannedAcceptance)
    return offers.price_acceptance(snapshot, plan)


@cached
def _list_entries(snapshot: UnitSnapshot, timing: _Timing) -> list[MeritOrderEntry]:
    estimate = _estimate(snapshot, timing)
    assert isinstance(estimate, UnitOffer)
    notice = (estimate.start - snapshot.time) // MINUTE
    return _entries(snapshot, notice, estimate.level, estimate.least_mw, estimate.tranches)


@kept
def _entries(
    snapshot: UnitSnapshot, notice: int, first_level: int, least_mw: int, tranches: tuple[Tranche, ...]
) -> list[MeritOrderEntry]:
    unit = MARKET, snapshot.unit.name, snapshot.unit.agent
    least, level, entries = Decimal(least_mw), first_level, []
    for place, (mw, price) in enumerate(tranches):
        level += mw
        minutes = notice + ramps.whole_minutes(snapshot.dynamics, first_level, level)
        entries.append(MeritOrderEntry(price, *unit, Decimal(mw), least, Decimal(minutes), place, level))
    return entries


def make_offer(snapshot: UnitSnapshot, need: Need) -> BmOffer | Reason:
    """Return a unit's offer for a need, or why it has none."""
    estimate = need.period_blocker(snapshot.now) or _estimate(snapshot, _timing_of(need, snapshot.now))
    return estimate if isinstance(estimate, Reason) else BmOffer(snapshot, estimate, need)


def requote(quote: Quote, snapshot: UnitSnapshot, need: Need) -> Candidate | QuoteChange:
    """Return the unit's candidate if the quote still holds, or else what has changed."""
    if snapshot.last_acceptance_number > quote.last_instruction:
        return QuoteChange(f"{quote.name} has since been sent acceptance {snapshot.last_acceptance_number}")
    offer = make_offer(snapshot, need)
    taken = offer if isinstance(offer, Reason) else offer.take(int(quote.mw))
    if isinstance(taken, Reason):
        return QuoteChange(f"{quote.name} cannot give {quote.mw} MW: {taken.why}")
    if taken.price != quote.price:
        return QuoteChange(f"{quote.mw} MW from {quote.name} was £{quote.price:.2f}/MWh, and is now £{taken.price}/MWh")
    return taken
