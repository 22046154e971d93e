"""Say which acceptances and claims a change will touch, with each acceptance's cost before and after."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal

from asdp.bm.acceptances import repository
from asdp.bm.acceptances.rules.acceptance import Acceptance
from asdp.bm.acceptances.service import snapshots
from asdp.bm.claims import repository as claim_repository
from asdp.bm.claims import rules as claim_rules
from asdp.bm.claims.rules import ErrorClaim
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
"""Any more acceptances are named without their costs, so that the answer comes in time."""


@dataclass(frozen=True, kw_only=True)
class _Basis:
    """The things that a cost depends on and that can still change once the gate has closed."""

    acceptances: dict[str, dict[int, Acceptance]]
    """By unit and number, whatever their state."""
    directions: list[PriceLimitDirection]
    claims: list[ErrorClaim]
    """Those that have not lapsed or been dismissed, in the order in which they were decided."""

    @classmethod
    def read(cls, tx: Transaction, span: Span, names: set[str]) -> "_Basis":
        """Read enough to price any acceptance that overlaps the span."""
        around = Span(span.start - repository.MAX_DURATION, span.end + repository.MAX_DURATION)
        by_unit = defaultdict[str, dict[int, Acceptance]](dict)
        for each in repository.list_overlapping(tx, around, only=names):
            by_unit[each.unit][each.number] = each
        return cls(
            acceptances=by_unit,
            directions=event_repository.list_directions_during(tx, around),
            claims=claim_repository.list_active_error_claims(tx, names),
        )

    def counting(self, name: str) -> list[Acceptance]:
        return [each for each in self.acceptances[name].values() if each.counts]

    def cost(self, tx: Transaction, it: Acceptance) -> Decimal:
        taken = snapshots.calculate_volumes(
            tx, self.acceptances[it.unit][it.number], self.counting(it.unit), self.directions
        )
        claims = (each for each in self.claims if each.unit == it.unit)
        return claim_rules.total_cost(claim_rules.apply_panel_prices(taken, claims))

    def facts(self) -> object:
        return (
            [(it.unit, it.number, it.counts, it.points) for own in self.acceptances.values() for it in own.values()],
            sorted((it.id, it.span, sorted(it.limits.items())) for it in self.directions),
            [(it.id, it.adjusted_price) for it in self.claims],
        )


def consequences_of_acceptances(tx: Transaction, changed: Sequence[Acceptance]) -> Iterator[Consequence]:
    """Yield the consequences of saving these acceptances, which have been answered, varied or annulled."""
    if not changed:
        return
    span = gates.whole_periods(Span(min(it.span.start for it in changed), max(it.span.end for it in changed)))
    before = _Basis.read(tx, span, {it.unit for it in changed})
    saved = {name: dict(own) for name, own in before.acceptances.items()}
    for it in changed:
        saved[it.unit][it.number] = it
    lapsed = [it for it in before.claims if (own := saved[it.unit].get(it.acceptance)) and not own.counts]
    after = replace(before, acceptances=saved, claims=[it for it in before.claims if it not in lapsed])
    moved = [it for it in changed if _differs(before.acceptances[it.unit][it.number], it)]
    others = [later for it in moved for later in _built_on(it, after.counting(it.unit))]
    others += [it for claim in lapsed if claim.adjusted_price is not None for it in _in_periods_of(claim, after)]
    annulled = [it for it in moved if it.suspended]
    if annulled or others:
        yield _costs(before, after, [*annulled, *others])
    yield from _without_costs(
        "Also annulled", [it for it in changed if it.suspended and it not in moved], "did not count"
    )
    yield from map(_lapse, lapsed)


def consequences_of_direction(
    tx: Transaction, changed: PriceLimitDirection, span: Span, names: Iterable[str]
) -> Iterator[Consequence]:
    """Yield the consequences of saving a direction whose limits change for these units over this span."""
    before = _Basis.read(tx, span, set(names))
    after = replace(before, directions=[*(it for it in before.directions if it.id != changed.id), changed])
    if within := [it for name in before.acceptances for it in before.counting(name) if it.span.overlaps(span)]:
        yield _costs(before, after, within)


def consequences_of_upholding(tx: Transaction, upheld: ErrorClaim) -> Iterator[Consequence]:
    """Yield the consequences of upholding a claim, if its price applies to more than its own acceptance (Q7.5.1)."""
    before = _Basis.read(tx, upheld.span, {upheld.unit})
    after = replace(before, claims=[*(it for it in before.claims if it.id != upheld.id), upheld])
    within = _in_periods_of(upheld, before)
    if any(it.number != upheld.acceptance for it in within):
        yield _costs(before, after, within)


def list_built_on(tx: Transaction, acceptance: Acceptance) -> list[Acceptance]:
    """Return the acceptances that count and were issued on top of this one."""
    return _built_on(acceptance, repository.list_overlapping(tx, acceptance.span, only=[acceptance.unit]))


def format_numbers(found: Iterable[Acceptance]) -> str:
    """Return, for example, "UNIT1 no. 3, 4; UNIT2 no. 1"."""
    numbers = defaultdict[str, list[str]](list)
    for each in found:
        numbers[each.unit].append(str(each.number))
    return "; ".join(f"{name} no. {', '.join(own)}" for name, own in sorted(numbers.items()))


def _differs(old: Acceptance, new: Acceptance) -> bool:
    return old.counts != new.counts or list(old.points) != list(new.points)


def _built_on(it: Acceptance, own: Iterable[Acceptance]) -> list[Acceptance]:
    return [each for each in own if each.counts and each.number > it.number and each.span.overlaps(it.span)]


def _in_periods_of(claim: ErrorClaim, basis: _Basis) -> list[Acceptance]:
    periods = [Span(each.period, each.period + SETTLEMENT_PERIOD) for each in claim.pairs]
    return [it for it in basis.counting(claim.unit) if any(map(it.span.overlaps, periods))]


def _costs(before: _Basis, after: _Basis, touched: Iterable[Acceptance]) -> DeferredConsequences:
    listed = list({(it.unit, it.number): it for it in touched}.values())

    def describe(tx: Transaction) -> Iterator[str]:
        for it in listed[:MAX_PRICED]:
            name, was = f"Acceptance {it.number} of {it.unit}", before.cost(tx, it)
            if it.suspended:
                yield f"{name}, from {iso(it.span.start)}, is annulled. Its cost of {format_pounds(was)} no longer counts."
            elif (will_be := after.cost(tx, it)) == was:
                yield f"{name} still costs {format_pounds(was)}."
            else:
                yield f"{name} changes in cost from {format_pounds(was)} to {format_pounds(will_be)}."
        rest = listed[MAX_PRICED:]
        yield from _without_costs("Also annulled", [it for it in rest if it.suspended], "are too many to price here")
        yield from _without_costs(
            "Also repriced", [it for it in rest if not it.suspended], "are too many to price here"
        )

    return DeferredConsequences((before.facts(), after.facts()), describe)


def _without_costs(fate: str, found: Sequence[Acceptance], why: str) -> list[str]:
    return [f"{fate}: {format_numbers(found)}. These {why}."] if found else []


def _lapse(claim: ErrorClaim) -> str:
    if claim.adjusted_price is None:
        effect = "it can no longer be upheld"
    else:
        owed = (
            "any compensation"
            if claim.compensation_gbp is None
            else f"compensation of {format_pounds(claim.compensation_gbp)}"
        )
        effect = f"its price of {format_pounds(claim.adjusted_price)}/MWh and {owed} no longer apply"
    return f"Claim {claim.id}, on acceptance {claim.acceptance} of {claim.unit}, lapses: {effect}."
