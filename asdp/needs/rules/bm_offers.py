"""BM offers as candidates for a need. Unlike a STOR unit, an offer can be taken in part."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime
from decimal import ROUND_HALF_UP, Decimal

from asdp.balancing.rules.instructions import offers
from asdp.balancing.rules.instructions.acceptance import Point
from asdp.balancing.rules.instructions.offers import Offer
from asdp.balancing.rules.instructions.situation import Situation
from asdp.needs.rules.need import Need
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
    level: int
    """The MW that it is taken to."""
    points: Sequence[Point]
    minutes: Decimal
    """Until it is at that level."""

    @property
    def held(self) -> Span:
        at_level = [each.time for each in self.points[1:] if each.level == self.level]
        return Span(at_level[0], at_level[-1])


@dataclass(frozen=True, slots=True)
class Source:
    situation: Situation
    offer: Offer
    need: Need

    def take(self, mw: int) -> BmCandidate | str:
        """Or why that cannot be."""
        offer, now = self.offer, self.situation.now
        if not offer.least_mw <= mw <= offer.mw:
            return f"it offers from {max(offer.least_mw, 1)} to {offer.mw} MW"
        assert self.need.bm_minutes
        points = offers.points(self.situation, offer, mw, minutes=self.need.bm_minutes, by=_by(self.need, now))
        if isinstance(points, str):
            return points
        reached = next(each.time for each in points[1:] if each.level == offer.level + mw)
        return BmCandidate(
            unit=offer.unit,
            agent=offer.agent,
            mw=mw,
            price=(offer.cost(mw) / mw).quantize(_PENNY, ROUND_HALF_UP),
            last_acceptance=self.situation.last_number,
            cost_gbp_per_hour=offer.cost(mw),
            level=offer.level + mw,
            points=points,
            minutes=Decimal((reached - now).total_seconds()) / 60,
        )

    def short_of(self, refused_mw: int) -> "Source | None":
        """With the most that it can really give, such as within its MDV."""
        good, bad = max(self.offer.least_mw, 1) - 1, refused_mw
        while bad - good > 1:
            middle = (good + bad) // 2
            good, bad = (good, middle) if isinstance(self.take(middle), str) else (middle, bad)
        return (
            Source(self.situation, self.offer.up_to(good), self.need) if good >= max(self.offer.least_mw, 1) else None
        )


def source(situation: Situation, need: Need) -> Source | str:
    """Or why it is none."""
    assert need.bm_minutes
    offer = offers.offer(situation, minutes=need.bm_minutes, by=_by(need, situation.now))
    return offer if isinstance(offer, str) else Source(situation, offer, need)


def sources(situations: Iterable[Situation], need: Need) -> list[Source]:
    """The cheapest first."""
    able = (each for situation in situations if isinstance(each := source(situation, need), Source))
    return sorted(able, key=lambda each: (each.offer.tranches[0].price, each.offer.unit))


def as_quoted(quote: BmQuote, situation: Situation, need: Need) -> BmCandidate | str:
    """Or what has changed."""
    if situation.last_number > quote.last_acceptance:
        return f"{quote.unit} has since been sent acceptance {situation.last_number}"
    found = source(situation, need)
    taken = found if isinstance(found, str) else found.take(quote.mw)
    if isinstance(taken, str):
        return f"{quote.unit} cannot give {quote.mw} MW: {taken}"
    if taken.price != quote.price:
        return f"{quote.mw} MW from {quote.unit} was £{quote.price:.2f}/MWh, and is now £{taken.price}/MWh"
    return taken


def _by(need: Need, now: datetime) -> datetime | None:
    return None if need.within_min is None else now + float(need.within_min) * MINUTE
