"""Which units to dispatch, or to cease, to meet a need."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from decimal import Decimal
from operator import is_

from asdp.needs.rules.bm_offers import BmCandidate, Source
from asdp.needs.rules.cheapest import Ladder, cheapest
from asdp.needs.rules.need import Need, Verb
from asdp.stor.rules.contract import Dynamics
from asdp.stor.rules.fields import plain
from asdp.stor.rules.readiness import Unit, obstacle, why_not_cease


@dataclass(frozen=True, slots=True, kw_only=True)
class Quote:
    """A unit as the operator saw it when deciding."""

    contract_id: str
    mw: Decimal
    price: Decimal


@dataclass(frozen=True, slots=True, kw_only=True)
class Candidate(Quote):
    provider: str
    dynamics: Dynamics
    minutes: Decimal
    """Until it is at full power, or for a cease at none."""


@dataclass(frozen=True, slots=True)
class Proposal:
    need: Need
    chosen: Sequence[Candidate]
    late: bool = False
    """It is a replacement that cannot keep to the time that was first asked for."""
    offers: Sequence[BmCandidate] = ()

    @property
    def mw(self) -> Decimal:
        return sum((each.mw for each in self.chosen), Decimal(sum(each.mw for each in self.offers)))

    @property
    def names(self) -> list[str]:
        return [*(each.contract_id for each in self.chosen), *(each.unit for each in self.offers)]

    @property
    def cost_gbp_per_hour(self) -> Decimal:
        """For a cease, the cost that ends."""
        stor = sum((each.mw * each.price for each in self.chosen), Decimal(0))
        return sum((each.cost_gbp_per_hour for each in self.offers), stor)

    @property
    def minutes(self) -> Decimal:
        """Until the slowest has acted."""
        return max([Decimal(0), *(it.minutes for it in self.chosen), *(it.minutes for it in self.offers)])

    @property
    def shortfall_mw(self) -> Decimal:
        return max(self.need.mw - self.mw, Decimal(0))


def candidate(unit: Unit, need: Need) -> Candidate | str:
    """Or why it is none."""
    dispatch, dynamics = unit.dispatch, unit.contract.dynamics
    if need.verb is Verb.DISPATCH:
        if obstacles := list(obstacle.findings(unit)):
            return "; ".join(each.why for each in obstacles)
        assert unit.offer.mw is not None
        assert unit.offer.price is not None
        mw, price, wait = unit.offer.mw, unit.offer.price, dynamics.time_to_reach(unit.offer.mw)
    else:
        if finding := why_not_cease(unit, need.cease):
            return finding.why
        assert dispatch
        mw, price, dynamics = dispatch.mw, dispatch.price, dispatch.dynamics
        wait = dynamics.time_to_leave(mw)
    return Candidate(
        contract_id=unit.contract.id,
        provider=unit.contract.provider,
        mw=mw,
        price=price,
        dynamics=dynamics,
        minutes=Decimal(wait.total_seconds()) / 60,
    )


def candidates(units: Iterable[Unit], need: Need) -> list[Candidate]:
    """Those that can act in time: the cheapest first, or for a cease the dearest."""
    able = (each for unit in units if isinstance(each := candidate(unit, need), Candidate))
    in_time = (each for each in able if need.within_min is None or each.minutes <= need.within_min)
    return sorted(in_time, key=lambda each: (each.price * (1 if need.verb is Verb.DISPATCH else -1), each.contract_id))


def propose(able: Sequence[Candidate], need: Need, sources: Sequence[Source] = ()) -> Proposal:
    """`able` comes from `candidates`. Where they are too few, all are chosen."""
    if need.verb is Verb.DISPATCH:
        return _cheapest(able, need, sources)
    chosen, left = [], need.mw
    for each in able:
        if left > 0:
            chosen.append(each)
            left -= each.mw
    return Proposal(need, chosen)


def _cheapest(able: Sequence[Candidate], need: Need, sources: Sequence[Source]) -> Proposal:
    """Only the offers that are chosen have their profiles built.

    One that does not fit is cut down, and one that is dearer than estimated is repriced. The choice is then made again.
    """
    whole = [(int(each.mw), each.price) for each in able]
    quotes: dict[tuple[str, int], BmCandidate | str] = {}  # Each round chooses much the same, and a quote is slow.
    while True:
        choice = cheapest(whole, math.ceil(need.mw), [Ladder(it.offer.tranches, it.offer.least_mw) for it in sources])
        offers, revised = list[BmCandidate](), list[Source | None]()
        for source, mw in zip(sources, choice.taken, strict=True):
            if mw and (source.offer.unit, mw) not in quotes:
                quotes[source.offer.unit, mw] = source.take(mw)
            if not mw:
                revised.append(source)
            elif isinstance(taken := quotes[source.offer.unit, mw], str):
                revised.append(source.short_of(mw))
            else:
                offers.append(taken)
                revised.append(source.corrected_by(taken))
        if all(map(is_, sources, revised)):
            return Proposal(need, [able[place] for place in choice.places], offers=offers)
        sources = list(filter(None, revised))


def why_not(unit: Unit, need: Need) -> str | None:
    why = candidate(unit, need)
    done = "dispatched" if need.verb is Verb.DISPATCH else "ceased"
    return f"{unit.contract.id} cannot be {done}: {why}" if isinstance(why, str) else None


def change_since(quote: Quote, unit: Unit, need: Need) -> str | None:
    now = candidate(unit, need)
    if isinstance(now, str):
        return why_not(unit, need)
    if (now.mw, float(now.price)) != (quote.mw, float(quote.price)):  # A quote may have been a JSON number.
        return f"{quote.contract_id} was {_terms(quote)}, and is now {_terms(now)}"
    return None


def _terms(quote: Quote) -> str:
    return f"{plain(quote.mw)} MW at £{plain(quote.price)}/MWh"
