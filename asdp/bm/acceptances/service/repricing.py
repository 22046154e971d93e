"""Describe which acceptances and claims a change will affect, with each acceptance's cost before and after."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from typing import Self

from asdp.bm.acceptances import repository
from asdp.bm.acceptances.rules.acceptance import Acceptance
from asdp.bm.acceptances.rules.volumes import total_cost
from asdp.bm.acceptances.service import snapshots
from asdp.bm.claims import repository as claim_repository
from asdp.bm.claims.rules import ErrorClaim, apply_panel_prices
from asdp.bm.events import repository as event_repository
from asdp.bm.events.rules import PriceLimitDirection
from asdp.bm.rules import gates
from asdp.core.db.consequences import Consequence, DeferredConsequences
from asdp.core.db.database import Transaction
from asdp.decimals import format_pounds
from asdp.time.days import SETTLEMENT_PERIOD
from asdp.time.span import Span
from asdp.time.text import iso

MAX_PRICED = 200
"""Any further acceptances are listed without their costs, so that the reply is not too slow."""


@dataclass(frozen=True, kw_only=True)
class _CostInputs:
    """The things that a cost depends on and that can still change once the gate has closed."""

    acceptances: dict[str, dict[int, Acceptance]]
    """By unit and number, whatever their state."""
    directions: list[PriceLimitDirection]
    claims: list[ErrorClaim]
    """The claims that have not lapsed or been dismissed, in the order in which they were decided."""

    @classmethod
    def load(cls, tx: Transaction, span: Span, names: set[str]) -> Self:
        """Read enough to price any of these units' acceptances that overlaps the span."""
        around = Span(span.start - repository.MAX_DURATION, span.end + repository.MAX_DURATION)
        by_unit = defaultdict[str, dict[int, Acceptance]](dict)
        for acceptance in repository.list_overlapping(tx, around, only=names):
            by_unit[acceptance.unit][acceptance.number] = acceptance
        return cls(
            acceptances=by_unit,
            directions=event_repository.list_directions_during(tx, around),
            claims=claim_repository.list_active_error_claims(tx, names),
        )

    def with_acceptances(self, changed: Iterable[Acceptance]) -> Self:
        """Return the inputs as they will be once these acceptances are saved, without the claims that then lapse."""
        by_unit = {name: dict(by_number) for name, by_number in self.acceptances.items()}
        for acceptance in changed:
            by_unit[acceptance.unit][acceptance.number] = acceptance

        def lapses(claim: ErrorClaim) -> bool:
            acceptance = by_unit[claim.unit].get(claim.acceptance)
            return acceptance is not None and not acceptance.counts

        return replace(self, acceptances=by_unit, claims=[claim for claim in self.claims if not lapses(claim)])

    def counting(self, name: str) -> list[Acceptance]:
        return [acceptance for acceptance in self.acceptances[name].values() if acceptance.counts]

    def in_periods_of(self, claim: ErrorClaim) -> list[Acceptance]:
        """Return the acceptances that count, in the unit and the periods of a claim."""
        periods = [Span(pair.period, pair.period + SETTLEMENT_PERIOD) for pair in claim.pairs]
        return [acceptance for acceptance in self.counting(claim.unit) if any(map(acceptance.span.overlaps, periods))]

    def is_changed_by(self, new: Acceptance) -> bool:
        old = self.acceptances[new.unit][new.number]
        return old.counts != new.counts or list(old.points) != list(new.points)

    def cost(self, tx: Transaction, unit: str, number: int) -> Decimal:
        volumes = snapshots.calculate_volumes(tx, self.acceptances[unit][number], self.counting(unit), self.directions)
        return total_cost(apply_panel_prices(volumes, (claim for claim in self.claims if claim.unit == unit)))

    def fingerprint(self) -> object:
        """Return a value that differs whenever a cost could."""
        acceptances = (acceptance for by_number in self.acceptances.values() for acceptance in by_number.values())
        return (
            [(acceptance.unit, acceptance.number, acceptance.counts, acceptance.points) for acceptance in acceptances],
            sorted((direction.id, direction.span, sorted(direction.limits.items())) for direction in self.directions),
            [(claim.id, claim.adjusted_price) for claim in self.claims],
        )


def consequences_of_acceptances(tx: Transaction, changed: Sequence[Acceptance]) -> Iterator[Consequence]:
    """Yield the consequences of saving these acceptances, which have been answered, varied or annulled."""
    if not changed:
        return
    spans = [acceptance.span for acceptance in changed]
    periods = gates.whole_periods(Span(min(span.start for span in spans), max(span.end for span in spans)))
    before = _CostInputs.load(tx, periods, {acceptance.unit for acceptance in changed})
    after = before.with_acceptances(changed)
    lapsed = [claim for claim in before.claims if claim not in after.claims]
    effective = [acceptance for acceptance in changed if before.is_changed_by(acceptance)]
    affected = [acceptance for acceptance in effective if acceptance.suspended]
    for acceptance in effective:
        affected += _built_on(acceptance, after.counting(acceptance.unit))
    for claim in lapsed:
        if claim.adjusted_price is not None:
            affected += after.in_periods_of(claim)
    if affected:
        yield _describe_costs(before, after, affected)
    not_counting = [acceptance for acceptance in changed if acceptance.suspended and acceptance not in effective]
    yield from _describe_without_costs("Also annulled", not_counting, "did not count")
    yield from map(_describe_lapse, lapsed)


def consequences_of_direction(
    tx: Transaction, changed: PriceLimitDirection, span: Span, names: Iterable[str]
) -> Iterator[Consequence]:
    """Yield the consequences of saving a direction whose limits change for these units over this span."""
    before = _CostInputs.load(tx, span, set(names))
    after = replace(before, directions=[*(other for other in before.directions if other.id != changed.id), changed])
    counting = (acceptance for name in before.acceptances for acceptance in before.counting(name))
    if affected := [acceptance for acceptance in counting if acceptance.span.overlaps(span)]:
        yield _describe_costs(before, after, affected)


def consequences_of_upholding(tx: Transaction, upheld: ErrorClaim) -> Iterator[Consequence]:
    """Yield the consequences of upholding a claim, if its price applies to more than its own acceptance (Q7.5.1)."""
    before = _CostInputs.load(tx, upheld.span, {upheld.unit})
    after = replace(before, claims=[*(other for other in before.claims if other.id != upheld.id), upheld])
    affected = before.in_periods_of(upheld)
    if any(acceptance.number != upheld.acceptance for acceptance in affected):
        yield _describe_costs(before, after, affected)


def list_built_on(tx: Transaction, acceptance: Acceptance) -> list[Acceptance]:
    """Return the acceptances that count and were issued on top of this one."""
    return _built_on(acceptance, repository.list_overlapping(tx, acceptance.span, only=[acceptance.unit]))


def format_numbers(acceptances: Iterable[Acceptance]) -> str:
    """Return the acceptances' numbers by unit, such as "UNIT1 no. 3, 4; UNIT2 no. 1"."""
    by_unit = defaultdict[str, list[str]](list)
    for acceptance in acceptances:
        by_unit[acceptance.unit].append(str(acceptance.number))
    return "; ".join(f"{name} no. {', '.join(numbers)}" for name, numbers in sorted(by_unit.items()))


def _built_on(base: Acceptance, others: Iterable[Acceptance]) -> list[Acceptance]:
    return [other for other in others if other.counts and other.number > base.number and other.span.overlaps(base.span)]


def _describe_costs(before: _CostInputs, after: _CostInputs, affected: Iterable[Acceptance]) -> DeferredConsequences:
    """Return the changes in cost, to be worked out once the locks have been released."""
    distinct = list({(acceptance.unit, acceptance.number): acceptance for acceptance in affected}.values())

    def describe(tx: Transaction) -> Iterator[str]:
        for acceptance in distinct[:MAX_PRICED]:
            yield _describe_cost(tx, before, after, acceptance)
        for label, annulled in (("Also annulled", True), ("Also repriced", False)):
            rest = [acceptance for acceptance in distinct[MAX_PRICED:] if acceptance.suspended == annulled]
            yield from _describe_without_costs(label, rest, "are too many to price here")

    return DeferredConsequences((before.fingerprint(), after.fingerprint()), describe)


def _describe_cost(tx: Transaction, before: _CostInputs, after: _CostInputs, acceptance: Acceptance) -> str:
    name = f"Acceptance {acceptance.number} of {acceptance.unit}"
    old = before.cost(tx, acceptance.unit, acceptance.number)
    if acceptance.suspended:
        start = iso(acceptance.span.start)
        return f"{name}, from {start}, is annulled. Its cost of {format_pounds(old)} no longer counts."
    new = after.cost(tx, acceptance.unit, acceptance.number)
    if new == old:
        return f"{name} still costs {format_pounds(old)}."
    return f"{name} changes in cost from {format_pounds(old)} to {format_pounds(new)}."


def _describe_without_costs(label: str, acceptances: Sequence[Acceptance], why: str) -> list[str]:
    return [f"{label}: {format_numbers(acceptances)}. These {why}."] if acceptances else []


def _describe_lapse(claim: ErrorClaim) -> str:
    lapses = f"Claim {claim.id}, on acceptance {claim.acceptance} of {claim.unit}, lapses"
    if claim.adjusted_price is None:
        return f"{lapses}: it can no longer be upheld."
    amount = claim.compensation_gbp
    owed = "any compensation" if amount is None else f"compensation of {format_pounds(amount)}"
    return f"{lapses}: its price of {format_pounds(claim.adjusted_price)}/MWh and {owed} no longer apply."
