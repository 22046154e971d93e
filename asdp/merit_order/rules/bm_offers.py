"""BM offers as candidates for a need. Unlike a STOR unit, an offer can be taken in part."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal

from asdp.bm.acceptances.rules import offers
from asdp.bm.acceptances.rules.acceptance import Conflict, Point
from asdp.bm.acceptances.rules.offers import PlannedAcceptance, UnitOffer
from asdp.bm.acceptances.rules.unit_snapshot import UnitSnapshot
from asdp.merit_order.rules.need import Need
from asdp.time.span import MINUTE, Span

_PENNY = Decimal("0.01")


@dataclass(frozen=True, slots=True, kw_only=True)
class BmQuote:
    """Part of an offer, as the operator saw it when deciding."""

    unit: str
    mw: int
    price: Decimal
    """The mean over those MW, to the penny."""
    last_acceptance: int = 0
    """The unit's latest then. With a later one, someone else may have met the same need."""


@dataclass(frozen=True, slots=True, kw_only=True)
class BmCandidate(BmQuote):
    agent: str
    cost_gbp_per_hour: Decimal
    ramp: Sequence[tuple[float, float]]
    """Minutes from now, and the MW added by then, until it adds them all."""
    points: Sequence[Point]
    held: Span
    minutes: Decimal
    """Until it adds all of its MW."""


@dataclass(frozen=True, slots=True)
class Source:
    situation: UnitSnapshot
    offer: UnitOffer
    need: Need
    corrected: bool = False
    """The offer's estimated prices have been moved to match an exact quote."""

    def take(self, mw: int) -> BmCandidate | Conflict:
        """Return the exact quote for `mw`, or why the unit cannot give them."""
        situation, now = self.situation, self.situation.now
        if isinstance(found := self._delivery(mw), Conflict):
            return found
        rising = (each for each in found.points if each.time < found.held.start)
        ramp = [((time - now) / MINUTE, float(level - situation.committed_at(time))) for time, level in rising]
        return BmCandidate(
            unit=self.offer.unit,
            agent=self.offer.agent,
            mw=mw,
            **offers.price_acceptance(situation, found)._asdict(),
            last_acceptance=situation.last_acceptance_number,
            ramp=[*ramp, ((found.held.start - now) / MINUTE, mw)],
            points=found.points,
            held=found.held,
            minutes=Decimal((found.held.start - now).total_seconds()) / 60,
        )

    def obstacle(self) -> Conflict | None:
        """Return why the unit cannot give even its least MW, which the offer's estimate may have missed."""
        found = self._delivery(max(self.offer.least_mw, 1))
        return found if isinstance(found, Conflict) else None

    def short_of(self, refused_mw: int) -> "Source | None":
        """With the most that it can really give, such as within its MDV."""
        good, bad = max(self.offer.least_mw, 1) - 1, refused_mw
        while bad - good > 1:
            middle = (good + bad) // 2
            good, bad = (good, middle) if isinstance(self._delivery(middle), Conflict) else (middle, bad)
        return replace(self, offer=self.offer.up_to(good)) if good >= max(self.offer.least_mw, 1) else None

    def corrected_by(self, quote: BmQuote) -> "Source":
        """Return it at the quote's price if that is above the estimate, as when MNZT holds it into a dearer period.

        That happens once at most, so that a search for the cheapest comes to an end.
        """
        excess = quote.price - self.offer.mean_price(quote.mw)
        if self.corrected or excess <= _PENNY:
            return self
        return replace(self, offer=self.offer.repriced(excess), corrected=True)

    def _delivery(self, mw: int) -> PlannedAcceptance | Conflict:
        offer, need = self.offer, self.need
        if not offer.least_mw <= mw <= offer.mw:
            return Conflict("nothing_to_offer", f"it offers from {max(offer.least_mw, 1)} to {offer.mw} MW")
        assert need.bm_minutes
        by = need.deadline(self.situation.now)
        return offers.plan_acceptance(self.situation, offer, mw, minutes=need.bm_minutes, by=by, during=need.period)


def source(situation: UnitSnapshot, need: Need) -> Source | Conflict:
    """Return the unit's offer for this need, or why it has none."""
    assert need.bm_minutes
    if obstacle := need.period_obstacle(situation.now):
        return Conflict(obstacle.code, obstacle.why)
    offer = offers.estimate_offer(
        situation, minutes=need.bm_minutes, by=need.deadline(situation.now), during=need.period
    )
    return offer if isinstance(offer, Conflict) else Source(situation, offer, need)


def sources(situations: Iterable[UnitSnapshot], need: Need) -> list[Source]:
    """Return the offers of the units that have one, the cheapest first."""
    return cheapest_first(each for situation in situations if isinstance(each := source(situation, need), Source))


def cheapest_first(able: Iterable[Source]) -> list[Source]:
    return sorted(able, key=lambda each: (each.offer.tranches[0].price, each.offer.unit))


def as_quoted(quote: BmQuote, situation: UnitSnapshot, need: Need) -> BmCandidate | str:
    """Or what has changed."""
    if situation.last_acceptance_number > quote.last_acceptance:
        return f"{quote.unit} has since been sent acceptance {situation.last_acceptance_number}"
    found = source(situation, need)
    taken = found if isinstance(found, Conflict) else found.take(quote.mw)
    if isinstance(taken, Conflict):
        return f"{quote.unit} cannot give {quote.mw} MW: {taken.why}"
    if taken.price != quote.price:
        return f"{quote.mw} MW from {quote.unit} was £{quote.price:.2f}/MWh, and is now £{taken.price}/MWh"
    return taken
