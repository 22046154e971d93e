"""Which units to dispatch, or to cease, to meet a need."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from decimal import Decimal
from operator import is_

from asdp.bm.acceptances.rules.acceptance import Conflict
from asdp.bm.acceptances.rules.offers import TOO_SLOW
from asdp.decimals import format_decimal
from asdp.merit_order.rules.bm_offers import BmCandidate, Source
from asdp.merit_order.rules.knapsack import OfferCurve, cheapest
from asdp.merit_order.rules.need import Need, NeedAction
from asdp.stor.rules.contract import Dynamics
from asdp.stor.rules.findings import Finding
from asdp.stor.rules.readiness import StorUnit, cease_blocker, dispatch_blocker
from asdp.time.span import MINUTE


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


def candidate(unit: StorUnit, need: Need) -> Candidate | Finding:
    """Return what the unit would give, however slowly, or else every reason why not under the first reason's code."""
    dispatch, dynamics = unit.dispatch, unit.contract.dynamics
    if need.verb is NeedAction.DISPATCH:
        if obstacles := list(dispatch_blocker.findings(unit)):
            return Finding(obstacles[0].code, "; ".join(each.why for each in obstacles))
        assert unit.offer.mw is not None
        assert unit.offer.price is not None
        mw, price, wait = unit.offer.mw, unit.offer.price, dynamics.time_to_reach(unit.offer.mw)
    else:
        if finding := cease_blocker(unit, need.cease):
            return finding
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


def already_running(unit: StorUnit) -> Finding | None:
    """Return why a START would add less than the unit's MW, as when it has ignored its STOP."""
    if mw := unit.uninstructed_mw:
        return Finding("uninstructed_output", f"it is already metering {format_decimal(mw)} MW with no instruction")
    return None


def suitable_candidate(unit: StorUnit, need: Need) -> Candidate | Finding:
    """As `candidate`, but not for a unit that is too slow for the need, or whose MW would not be new."""
    found, deadline = candidate(unit, need), need.deadline(unit.now)
    if isinstance(found, Candidate) and need.verb is NeedAction.DISPATCH and (running := already_running(unit)):
        return running
    if isinstance(found, Candidate) and deadline and unit.now + float(found.minutes) * MINUTE > deadline:
        goal = "reach full power" if need.verb is NeedAction.DISPATCH else "stop"
        return Finding(TOO_SLOW, f"it needs {format_decimal(round(found.minutes, 1))} min to {goal}")
    return found


def candidates(units: Iterable[StorUnit], need: Need) -> list[Candidate]:
    """Return the units that suit the need, in the order of `in_order`."""
    return in_order((each for unit in units if isinstance(each := suitable_candidate(unit, need), Candidate)), need)


def in_order(able: Iterable[Candidate], need: Need) -> list[Candidate]:
    """Return the cheapest first, or for a cease the dearest."""
    return sorted(
        able, key=lambda each: (each.price * (1 if need.verb is NeedAction.DISPATCH else -1), each.contract_id)
    )


def propose(able: Sequence[Candidate], need: Need, sources: Sequence[Source] = ()) -> Proposal:
    """`able` comes from `candidates`. Where they are too few, all are chosen."""
    if need.verb is NeedAction.DISPATCH:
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
    quotes: dict[tuple[str, int], BmCandidate | Conflict] = {}  # Each round chooses much the same, and a quote is slow.
    while True:
        choice = cheapest(
            whole, math.ceil(need.mw), [OfferCurve(it.offer.tranches, it.offer.least_mw) for it in sources]
        )
        offers, revised = list[BmCandidate](), list[Source | None]()
        for source, mw in zip(sources, choice.taken, strict=True):
            if mw and (source.offer.unit, mw) not in quotes:
                quotes[source.offer.unit, mw] = source.take(mw)
            if not mw:
                revised.append(source)
            elif isinstance(taken := quotes[source.offer.unit, mw], Conflict):
                revised.append(source.short_of(mw))
            else:
                offers.append(taken)
                revised.append(source.corrected_by(taken))
        if all(map(is_, sources, revised)):
            return Proposal(need, [able[place] for place in choice.places], offers=offers)
        sources = list(filter(None, revised))


def cannot(contract_id: str, need: Need, why: str) -> str:
    return f"{contract_id} cannot be {'dispatched' if need.verb is NeedAction.DISPATCH else 'ceased'}: {why}"


def change_since(quote: Quote, unit: StorUnit, need: Need) -> str | None:
    now = candidate(unit, need)
    if isinstance(now, Finding):
        return cannot(quote.contract_id, need, now.why)
    if (now.mw, float(now.price)) != (quote.mw, float(quote.price)):  # A quote may have been a JSON number.
        return f"{quote.contract_id} was {_terms(quote)}, and is now {_terms(now)}"
    return None


def _terms(quote: Quote) -> str:
    return f"{format_decimal(quote.mw)} MW at £{format_decimal(quote.price)}/MWh"
