"""Choose the units that meet a need, and say why each of the others was left out."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from decimal import Decimal
from operator import is_

from propcache.api import cached_property

from asdp.merit_order.rules.knapsack import cheapest
from asdp.merit_order.rules.offers import TOO_SLOW, Candidate, Need, Offer, Reason, UnitKey, UnitNote

NOT_NEEDED = "not_needed"

_LATE = Reason(TOO_SLOW, "it cannot be at power when the half hour starts")
_LEADS_MIN = tuple(map(Decimal, (1, 2, 3, 5, 10)))
"""The times to full power that are tried in turn for a half hour that has begun."""


@dataclass(frozen=True, slots=True)
class Proposal:
    need: Need
    chosen: Sequence[Candidate]
    late: bool = False
    """It is a replacement that cannot keep to the time that was first asked for."""

    @property
    def keys(self) -> set[UnitKey]:
        return {candidate.key for candidate in self.chosen}

    @property
    def mw(self) -> Decimal:
        return sum((candidate.mw for candidate in self.chosen), Decimal(0))

    @property
    def cost_gbp_per_hour(self) -> Decimal:
        """For a cease, this is the cost that ends."""
        return sum((candidate.cost_gbp_per_hour for candidate in self.chosen), Decimal(0))

    @property
    def minutes(self) -> Decimal:
        """Until the slowest unit has acted."""
        return max([Decimal(0), *(candidate.minutes for candidate in self.chosen)])

    @property
    def shortfall_mw(self) -> Decimal:
        return max(self.need.mw - self.mw, Decimal(0))

    def of_market(self, market: str) -> list[Candidate]:
        return [candidate for candidate in self.chosen if candidate.market == market]


class Survey:
    """What every unit can do for one need."""

    def __init__(self, need: Need, answers: Iterable[Offer | UnitNote], now: datetime) -> None:
        """`answers` has each unit's offer, or a note on why it has none."""
        self.need = need
        self._now = now
        answers = list(answers)
        self.unable = [answer for answer in answers if isinstance(answer, UnitNote)]
        self.offers = _in_order((answer for answer in answers if not isinstance(answer, UnitNote)), need)

    def propose(self) -> Proposal:
        """Return the best choice. For a half hour, the units that can cover most of it come first."""
        need = self.need
        offers = list(self.offers.values())
        if self._period_has_begun:
            return self._quickest()
        if self._punctual is None:
            return choose(offers, need)
        best = choose(list(self._punctual.values()), need)
        if not best.shortfall_mw:
            return best
        rest = choose(_without(offers, best), replace(need, mw=best.shortfall_mw))
        both = Proposal(need, sorted([*best.chosen, *rest.chosen], key=self._is_divisible))
        if not both.shortfall_mw:
            return both
        return min(both, choose(offers, need), key=lambda proposal: proposal.shortfall_mw)

    def left_out(self, proposal: Proposal) -> list[UnitNote]:
        """Return a note on every unit that is not in the proposal."""
        dearest = max((candidate.price for candidate in proposal.chosen), default=Decimal(0))
        short = bool(proposal.shortfall_mw)
        notes = list(self.unable)
        chosen, punctual, spare = proposal.keys, self._punctual, self._why_spare()
        for key, offer in self.offers.items():
            if key not in chosen:
                # Looking for a blocker is slow, so it is done only if the offer's price does not explain its absence.
                blocker = offer.blocker() if offer.divisible and (short or offer.price < dearest) else None
                notes.append(UnitNote(*key, *(blocker or (spare if punctual is None or key in punctual else _LATE))))
        return notes

    def warnings(self, candidates: Iterable[Candidate]) -> list[UnitNote]:
        if not self.need.dispatching:
            return []
        return [UnitNote(*unit.key, *reason) for unit in candidates for reason in self.offers[unit.key].warnings(unit)]

    @property
    def _period_has_begun(self) -> bool:
        return self.need.dispatching and bool(self.need.period and self._now in self.need.period)

    def _is_divisible(self, candidate: Candidate) -> bool:
        return self.offers[candidate.key].divisible

    def _within(self, minutes: Decimal) -> dict[UnitKey, Offer]:
        return _in_order(filter(None, (offer.within(minutes) for offer in self.offers.values())), self.need)

    def _quickest(self) -> Proposal:
        """Allow more and more time until the need is met, keeping the indivisible offers of each shorter time."""
        need = self.need
        kept = Proposal(need, [])
        leads = [lead for lead in _LEADS_MIN if need.within_min is None or lead < need.within_min]
        for lead in (*leads, None):
            offers = (self._within(lead) if lead else self.offers).values()
            rest = choose(_without(offers, kept), replace(need, mw=kept.shortfall_mw))
            proposal = Proposal(need, [*kept.chosen, *rest.chosen])
            if not rest.shortfall_mw:
                break
            kept = Proposal(need, [chosen for chosen in proposal.chosen if not self._is_divisible(chosen)])
        return proposal

    @cached_property
    def _punctual(self) -> dict[UnitKey, Offer] | None:
        """The offers that can be at power when the need's period starts, if it has a period that is still to come."""
        if not self.need.period or self.need.period.start <= self._now:
            return None
        lead = Decimal((self.need.period.start - self._now).total_seconds()) / 60
        within = lead if self.need.within_min is None else min(lead, self.need.within_min)
        return self._within(within)

    def _why_spare(self) -> Reason:
        if self._period_has_begun:
            return Reason(NOT_NEEDED, "the half hour has begun, so the cheapest of the quickest units were chosen")
        if not self.need.dispatching:
            return Reason(NOT_NEEDED, "it could be ceased, but the dearest are ceased first")
        return Reason(NOT_NEEDED, "it is not part of the cheapest choice")


def choose(offers: Sequence[Offer], need: Need) -> Proposal:
    """Return the cheapest offers that meet a need, or for a cease the first that do. If too few, return all."""
    if need.dispatching:
        return _choose_cheapest(offers, need)
    chosen = []
    left = need.mw
    for offer in offers:
        if left > 0 and isinstance(candidate := offer.take(offer.mw), Candidate):
            chosen.append(candidate)
            left -= candidate.mw
    return Proposal(need, chosen)


def group_by_reason(notes: Iterable[UnitNote]) -> dict[str, list[UnitNote]]:
    """Return the notes grouped by their codes, the smallest group first and the units that were not needed last."""
    groups = defaultdict[str, list[UnitNote]](list)
    for note in notes:
        groups[note.reason].append(note)
    return dict(sorted(groups.items(), key=lambda group: (group[0] == NOT_NEEDED, len(group[1]))))


def abbreviate_names(names: Sequence[str], most: int = 3) -> str:
    """Return the first few names, and how many more there are."""
    return ", ".join(names[:most]) + (f" and {len(names) - most:,} more" if names[most:] else "")


def _choose_cheapest(offers: Sequence[Offer], need: Need) -> Proposal:
    """Solve the knapsack problem on estimates, and get exact terms only for the offers that it picks.

    A divisible offer that cannot give its MW is cut down, and one that is dearer than estimated is repriced. The choice
    is then made again.
    """
    whole = [offer for offer in offers if not offer.divisible]
    blocks = [offer.curve.steps[0] for offer in whole]
    divisible = [offer for offer in offers if offer.divisible]
    terms: dict[tuple[UnitKey, int], Candidate | Reason] = {}  # Each round picks much the same, and `take` is slow.

    def take(offer: Offer, mw: int) -> Candidate | Reason:
        if (offer.key, mw) not in terms:
            terms[offer.key, mw] = offer.take(mw)
        return terms[offer.key, mw]

    def revise(offer: Offer, mw: int) -> Offer | None:
        taken = take(offer, mw)
        return offer.corrected_by(taken) if isinstance(taken, Candidate) else offer.cut_below(mw)

    while True:
        solution = cheapest(blocks, math.ceil(need.mw), [offer.curve for offer in divisible])
        shares = list(zip(divisible, solution.taken, strict=True))
        revised = [revise(offer, mw) if mw else offer for offer, mw in shares]
        if all(map(is_, divisible, revised)):
            break
        divisible = list(filter(None, revised))
    picks = [*((whole[place], whole[place].mw) for place in solution.places), *shares]
    return Proposal(need, [taken for offer, mw in picks if mw and isinstance(taken := take(offer, mw), Candidate)])


def _in_order(offers: Iterable[Offer], need: Need) -> dict[UnitKey, Offer]:
    """Return the indivisible offers and then the rest: each cheapest first, or for a cease dearest first."""
    sign = 1 if need.dispatching else -1
    by_key = {offer.key: offer for offer in offers}
    return dict(sorted(by_key.items(), key=lambda item: (item[1].divisible, item[1].price * sign, item[0])))


def _without(offers: Iterable[Offer], proposal: Proposal) -> list[Offer]:
    chosen = proposal.keys
    return [offer for offer in offers if offer.key not in chosen]
