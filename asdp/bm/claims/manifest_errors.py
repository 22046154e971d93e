"""Claims of manifest error, the Panel's decisions on them, and error compensation (Q7)."""

from collections.abc import Collection
from dataclasses import replace
from datetime import date, datetime
from decimal import Decimal
from fractions import Fraction

from asdp.bm.acceptances import repository as acceptance_repository
from asdp.bm.acceptances import repricing, situations
from asdp.bm.acceptances.rules.acceptance import Acceptance
from asdp.bm.acceptances.rules.volumes import Volume, rounded
from asdp.bm.claims.repository import error_claims
from asdp.bm.claims.rules import manifest_errors as rules
from asdp.bm.claims.rules.manifest_errors import Claimant, ErrorClaim, pair_of
from asdp.bm.events.times import past, past_date
from asdp.bm.register.repository import units
from asdp.core.db import consequences
from asdp.core.db.database import Transaction
from asdp.core.errors import Refused
from asdp.core.monitoring import audit
from asdp.reporting.repository import bulletins
from asdp.time.days import SettlementDay
from asdp.time.text import iso

NOTICE, CLAIM = "MANIFEST_ERROR", "MANIFEST_ERROR_CLAIM"


def claim(
    tx: Transaction,
    claimant: Claimant,
    name: str,
    number: int,
    pairs: Collection[int],
    periods: Collection[datetime] | None,
    *,
    received: datetime | None = None,
    statement: str,
    actor: str,
) -> ErrorClaim:
    """With no periods, it is for each in which the acceptance took those pairs."""
    unit, acceptance = units.get(tx, name, lock=True), acceptance_repository.get(tx, name, number)
    received = past(tx, received, since=acceptance.time)
    if not acceptance.counts:
        raise Refused(f"instruction {number} of {name} does not count as an acceptance", reasons=["not_accepted"])
    if not rules.is_in_time(acceptance.time, received):
        why = f"a claim had to be made by {iso(acceptance.time + rules.CLAIM_WITHIN)}, 4 hours after the acceptance"
        raise Refused(f"{why} (Q7.2)", reasons=["too_late"])
    taken = _named(situations.volumes_of(tx, acceptance), pairs, periods)
    named = [pair_of(each) for each in taken]
    for other in error_claims.of_acceptance(tx, name, number):
        if other.claimant is claimant and set(other.pairs) & set(named):
            raise Refused(f"claim {other.id} is already for that pair", reasons=["already_claimed"])
    facts = {"claimant": claimant, "acceptance": number, "received": received, "statement": statement}
    made = error_claims.add(tx, named, agent=unit.agent, unit=name, fee_gbp=rules.FEE_GBP, **facts)
    _flag(tx, made, taken)
    audit.record(tx, actor=actor, action="error_claim.make", subject=name, claim=made.id, pairs=named, **facts)
    return made


def decide(
    tx: Transaction, claim_id: int, price: Decimal | None, *, decided_on: date | None, note: str, actor: str
) -> ErrorClaim:
    """With no adjusted price it is dismissed. Q7.4.4 makes either final."""
    held = error_claims.get(tx, claim_id, lock=True)
    if price is not None or held.decided_on:  # One that has lapsed can still be dismissed.
        _require_stage(held, "open")
    facts = {"adjusted_price": price, "decided_on": past_date(tx, decided_on, since=held.received)}
    if price is not None:
        consequences.declare(tx, lambda: repricing.of_upholding(tx, replace(held, adjusted_price=price)))
    audit.record(tx, actor=actor, action="error_claim.decide", subject=held.unit, claim=held.id, note=note, **facts)
    return error_claims.change(tx, held, decision_note=note, **facts)


def claim_compensation(
    tx: Transaction, claim_id: int, mwh: Decimal, *, received: datetime | None = None, statement: str, actor: str
) -> ErrorClaim:
    held = _at_stage(tx, claim_id, "upheld")
    assert held.decided_on
    assert held.compensation_by
    received = past(tx, received, since=max(held.received, SettlementDay(held.decided_on).start))
    if received >= SettlementDay(held.compensation_by).end:
        raise Refused(f"compensation had to be claimed by {held.compensation_by} (Q7.6.1)", reasons=["too_late"])
    facts = {"claimed_mwh": mwh, "compensation_claimed": received, "compensation_statement": statement}
    audit.record(tx, actor=actor, action="error_claim.compensation", subject=held.unit, claim=held.id, **facts)
    return error_claims.change(tx, held, **facts)


def compensate(tx: Transaction, claim_id: int, avoidable_cost_gbp: Decimal, mwh: Decimal, *, actor: str) -> ErrorClaim:
    """Q7.6.2, from the two figures that the Panel has determined."""
    held = _at_stage(tx, claim_id, "compensation_claimed")
    assert held.claimed_mwh is not None
    assert held.adjusted_price is not None
    volume = rules.compensation_volume(mwh, accepted=_accepted_mwh(tx, held), claimed=held.claimed_mwh)
    amount = rules.compensation(avoidable_cost_gbp, volume, held.adjusted_price)
    facts = {"avoidable_cost_gbp": avoidable_cost_gbp, "compensation_mwh": volume, "compensation_gbp": amount}
    audit.record(tx, actor=actor, action="error_claim.compensate", subject=held.unit, claim=held.id, mwh=mwh, **facts)
    return error_claims.change(tx, held, **facts)


def costs(tx: Transaction, held: ErrorClaim) -> tuple[Decimal, Decimal | None]:
    """Of the acceptance, at the submitted prices and with this claim's adjustment."""
    taken = situations.volumes_of(tx, acceptance_repository.get(tx, held.unit, held.acceptance))
    adjusted = held.adjusted_price is not None and not held.lapsed
    return rules.cost(taken), rules.cost(rules.at_panel_prices(taken, [held])) if adjusted else None


def adjusted_volumes(tx: Transaction, acceptance: Acceptance) -> list[Volume]:
    """Return an acceptance's volumes at the Panel's prices, whichever acceptance each claim named (Q7.5.1)."""
    return rules.at_panel_prices(situations.volumes_of(tx, acceptance), error_claims.live(tx, [acceptance.unit]))


def _named(volumes: list[Volume], pairs: Collection[int], periods: Collection[datetime] | None) -> list[Volume]:
    """Q7.1.1: only a pair that was accepted can be in error."""
    taken = [it for it in volumes if it.pair.number in pairs and (not periods or it.period in periods)]
    missing = [f"pair {it}" for it in pairs if it not in {each.pair.number for each in taken}]
    missing += [f"those pairs at {iso(it)}" for it in periods or () if it not in {each.period for each in taken}]
    if missing:
        raise Refused(f"the acceptance took nothing from {missing[0]} (Q7.1.1)", reasons=["pair_not_taken"])
    return taken


def _flag(tx: Transaction, made: ErrorClaim, taken: list[Volume]) -> None:
    """Q7.3. The public notice leaves out the claimant's own words."""
    rows = [
        {
            "claimId": made.id,
            "nationalGridBmUnit": made.unit,
            "settlementDate": (day := SettlementDay.containing(each.period)).date,
            "settlementPeriod": day.period_number(each.period),
            "pairId": each.pair.number,
            "offer": each.pair.offer,
            "bid": each.pair.bid,
        }
        for each in taken
    ]
    bulletins.post(tx, NOTICE, str(made.id), rows, at=made.received)
    more = {"acceptanceNumber": made.acceptance, "claimant": made.claimant, "statement": made.statement}
    bulletins.post(tx, CLAIM, str(made.id), [row | more for row in rows], at=made.received)


def _at_stage(tx: Transaction, claim_id: int, needed: str) -> ErrorClaim:
    _require_stage(held := error_claims.get(tx, claim_id, lock=True), needed)
    return held


def _require_stage(held: ErrorClaim, needed: str) -> None:
    if held.state == "lapsed":
        why = f"claim {held.id} has lapsed, because acceptance {held.acceptance} of {held.unit} no longer counts"
        raise Refused(f"{why} (Q7.1.1)", reasons=["lapsed"])
    if held.state != needed:
        why = f"claim {held.id} stands at '{held.state}', and this needs '{needed}'"
        raise Refused(why.replace("_", " "), reasons=[held.state])


def _accepted_mwh(tx: Transaction, held: ErrorClaim) -> Decimal:
    """Q7.6.2(c)(ii): by every acceptance, and not only the one in the claim."""
    counting = (each for each in acceptance_repository.during(tx, held.span, only=[held.unit]) if each.counts)
    taken = (it for each in counting for it in situations.volumes_of(tx, each) if pair_of(it) in held.pairs)
    return rounded(sum((it.offer_mwh + it.bid_mwh for it in taken), Fraction(0)), 3)
