"""What every unit can do for one need: which can be chosen, why the rest cannot, and what to warn the operator of."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from datetime import datetime
from decimal import Decimal
from functools import cached_property
from typing import Literal, NamedTuple

from asdp.bm.acceptances.rules.offers import TOO_SLOW
from asdp.bm.acceptances.rules.unit_snapshot import UnitSnapshot
from asdp.merit_order.rules import bm_offers, proposal
from asdp.merit_order.rules.bm_offers import BmCandidate, Source
from asdp.merit_order.rules.need import Need, NeedAction
from asdp.merit_order.rules.proposal import Candidate, Proposal
from asdp.stor.rules.dispatch import ComingCease
from asdp.stor.rules.findings import Finding
from asdp.stor.rules.readiness import StorUnit
from asdp.time.span import MINUTE

CEASE_WARNING = 30 * MINUTE
"""A proposal warns of a unit that would be ceased this soon, or within its minimum non-zero time (MNZT)."""
NOT_NEEDED = "not_needed"
_EARLY = 5 * MINUTE
"""A STOR unit that would be at power more than this long before the period that needs it gets a warning."""
_LEADS_MIN = tuple(map(Decimal, (1, 2, 3, 5, 10)))
"""The times to full power that are tried in turn for a half hour that has begun."""


class UnitNote(NamedTuple):
    """Why a unit was left out of a proposal, or a warning about one that is in it."""

    market: Literal["STOR", "BM"]
    name: str
    reason: str
    """A code, for programs and for grouping."""
    why: str


class Survey:
    def __init__(
        self,
        need: Need,
        units: Iterable[StorUnit],
        situations: Iterable[UnitSnapshot],
        *,
        now: datetime,
        coming_cease: Callable[[StorUnit, datetime], ComingCease | None],
        by_hand: bool = False,
    ) -> None:
        """`coming_cease` looks as far ahead as the time that it is given.

        With `by_hand`, the operator has picked the units, so only what forbids an instruction rules one out.
        """
        self.need, self._now, self._coming_cease = need, now, coming_cease
        self.units = {unit.contract.id: unit for unit in units}
        self.unable: list[UnitNote] = []
        able, sources = [], []
        for name, unit in self.units.items():
            found = proposal.candidate(unit, need) if by_hand else self._candidate(unit)
            if isinstance(found, Candidate):
                able.append(found)
            else:
                self.unable.append(UnitNote("STOR", name, found.code, found.why))
        for situation in situations if need.bm_minutes else ():
            if isinstance(source := bm_offers.source(situation, need), Source):
                sources.append(source)
            else:
                self.unable.append(UnitNote("BM", situation.unit.name, *source))
        self.able = proposal.in_order(able, need)
        self.sources = {each.offer.unit: each for each in bm_offers.cheapest_first(sources)}

    def propose(self) -> Proposal:
        """Return the best choice. For a half hour, the units that can cover most of it come first."""
        need, sources = self.need, list(self.sources.values())
        if self._period_has_begun:
            return self._quickest()
        if not self._punctual:
            return proposal.propose(self.able, need, sources)
        punctual_units, punctual_sources = self._punctual
        best = replace(proposal.propose(punctual_units, need, punctual_sources), need=need)
        if not best.shortfall_mw:
            return best
        stor, bm = _names(best)
        rest = proposal.propose(
            [each for each in self.able if each.contract_id not in stor],
            replace(need, mw=best.shortfall_mw),
            [each for each in sources if each.offer.unit not in bm],
        )
        both = Proposal(need, [*best.chosen, *rest.chosen], offers=[*best.offers, *rest.offers])
        if not both.shortfall_mw:
            return both
        return min(both, proposal.propose(self.able, need, sources), key=lambda each: each.shortfall_mw)

    def left_out(self, chosen: Proposal) -> list[UnitNote]:
        """Return a note on every unit that is not in the proposal."""
        stor, bm = _names(chosen)
        spare = [
            UnitNote("STOR", it.contract_id, *self._why_spare(it)) for it in self.able if it.contract_id not in stor
        ]
        dearest = max((*(it.price for it in chosen.chosen), *(it.price for it in chosen.offers)), default=Decimal(0))
        for name, source in self.sources.items():
            if name not in bm:
                # Building a profile is slow, so it is tried only for an offer that the price does not explain.
                wanted = chosen.shortfall_mw or source.offer.tranches[0].price < dearest
                spare.append(UnitNote("BM", name, *((wanted and source.obstacle()) or self._why_spare(source))))
        return [*self.unable, *spare]

    def warnings(self, choices: Iterable[Candidate | BmCandidate]) -> list[UnitNote]:
        """Return each way in which one of these would give less than its MW and the need suggest."""
        found = list[UnitNote]()
        for each in choices if self.need.verb is NeedAction.DISPATCH else ():
            if isinstance(each, Candidate):
                found += (UnitNote("STOR", each.contract_id, *it) for it in self._stor_warnings(each))
            else:
                found += (UnitNote("BM", each.unit, *it) for it in self._bm_warnings(each))
        return found

    def _candidate(self, unit: StorUnit) -> Candidate | Finding:
        if obstacle := self.need.period_obstacle(self._now):
            return obstacle
        found, period = proposal.suitable_candidate(unit, self.need), self.need.period
        cease = period and isinstance(found, Candidate) and self._coming_cease(unit, period.end)
        return Finding("ceased_soon", _ceased(unit, cease)) if period and cease and cease.at < period.end else found

    @property
    def _period_has_begun(self) -> bool:
        return self.need.verb is NeedAction.DISPATCH and bool(self.need.period and self._now in self.need.period)

    def _quickest(self) -> Proposal:
        """Allow more and more time until the need is met, and keep the STOR units that each shorter time gave."""
        need, kept = self.need, Proposal(self.need, [])
        situations = [each.situation for each in self.sources.values()]
        for lead in (*(each for each in _LEADS_MIN if need.within_min is None or each < need.within_min), None):
            taken = set(kept.names)
            able = [it for it in self.able if it.contract_id not in taken and (lead is None or it.minutes <= lead)]
            sources = bm_offers.sources(situations, replace(need, within_min=lead)) if lead else self.sources.values()
            rest = proposal.propose(able, replace(need, mw=kept.shortfall_mw), list(sources))
            kept = Proposal(need, [*kept.chosen, *rest.chosen])
            if not rest.shortfall_mw:
                break
        return replace(kept, offers=rest.offers)

    @cached_property
    def _punctual(self) -> tuple[list[Candidate], list[Source]] | None:
        """What can be at power when the need's period starts, if it has one that is still to come."""
        if not self.need.period or self.need.period.start <= self._now:
            return None
        lead = Decimal((self.need.period.start - self._now).total_seconds()) / 60
        need = replace(self.need, within_min=lead if self.need.within_min is None else min(lead, self.need.within_min))
        situations = (each.situation for each in self.sources.values())
        return [each for each in self.able if each.minutes <= lead], bm_offers.sources(situations, need)

    @cached_property
    def _punctual_names(self) -> tuple[set[str], set[str]]:
        units, sources = self._punctual or (self.able, self.sources.values())
        return {each.contract_id for each in units}, {each.offer.unit for each in sources}

    def _why_spare(self, able: Candidate | Source) -> tuple[str, str]:
        stor, bm = self._punctual_names
        if not (able.contract_id in stor if isinstance(able, Candidate) else able.offer.unit in bm):
            return TOO_SLOW, "it cannot be at power when the half hour starts"
        if self._period_has_begun:
            return NOT_NEEDED, "the half hour has begun, so the cheapest of the quickest units were chosen"
        if self.need.verb is NeedAction.CEASE:
            return NOT_NEEDED, "it could be ceased, but the dearest are ceased first"
        return NOT_NEEDED, "it is not part of the cheapest choice"

    def _stor_warnings(self, chosen: Candidate) -> Iterator[tuple[str, str]]:
        unit, period = self.units[chosen.contract_id], self.need.period
        if cease := self._coming_cease(unit, self._now + max(CEASE_WARNING, chosen.dynamics.mnzt)):
            yield "ceased_soon", _ceased(unit, cease)
        if running := proposal.already_running(unit):
            yield running.code, running.why
        at_power = self._now + float(chosen.minutes) * MINUTE
        yield from self._lateness(at_power)
        if period and period.start - at_power > _EARLY:
            in_time = self._now + (period.start - at_power)
            yield "early", f"it starts now and runs until ceased, but need not be dispatched until {in_time:%H:%MZ}"

    def _bm_warnings(self, chosen: BmCandidate) -> Iterator[tuple[str, str]]:
        source, held = self.sources[chosen.unit], chosen.held
        yield from self._lateness(held.start)
        if not source.situation.is_committed(*chosen.points[-1]) or held.end == source.situation.window_end:
            yield "cut_short", f"its acceptance is cut at {held.end:%H:%MZ}, the window's end, and must be carried on"
        elif source.offer.bid_ends and held.length < (self.need.bm_minutes or 0) * MINUTE:
            yield (
                "bid_ends",
                f"it adds all {chosen.mw} MW only until {held.end:%H:%MZ}, when the bid that it undoes ends",
            )

    def _lateness(self, at_power: datetime) -> Iterator[tuple[str, str]]:
        if self.need.period and self._now < self.need.period.start < at_power:
            yield "late", f"it is not at power until {at_power:%H:%MZ}, after the half hour starts"


def _names(chosen: Proposal) -> tuple[set[str], set[str]]:
    """Return the names of its STOR units and of its BM units, which may overlap."""
    return {each.contract_id for each in chosen.chosen}, {each.unit for each in chosen.offers}


def _ceased(unit: StorUnit, cease: ComingCease) -> str:
    return f"it will be ceased at {unit.at(cease.at)}, because {cease.why}"


def group_by_reason(notes: Iterable[UnitNote]) -> dict[str, list[UnitNote]]:
    """Return the notes grouped by their codes, the smallest group first and the units that were not needed last."""
    groups = defaultdict[str, list[UnitNote]](list)
    for note in notes:
        groups[note.reason].append(note)
    return dict(sorted(groups.items(), key=lambda group: (group[0] == NOT_NEEDED, len(group[1]))))


def abbreviate_names(names: Sequence[str], most: int = 3) -> str:
    """Return the first few names, and how many more there are."""
    return ", ".join(names[:most]) + (f" and {len(names) - most:,} more" if names[most:] else "")
