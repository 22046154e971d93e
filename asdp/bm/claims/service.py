"""Claims of manifest error, the Panel's decisions on them, and error compensation (Q7)."""

from collections.abc import Collection
from dataclasses import replace
from datetime import date, datetime
from decimal import Decimal
from fractions import Fraction

from asdp.bm.acceptances import repository as acceptance_repository
from asdp.bm.acceptances.rules.acceptance import Acceptance
from asdp.bm.acceptances.rules.volumes import AcceptedVolume
from asdp.bm.acceptances.service import repricing, snapshots
from asdp.bm.claims import repository, rules
from asdp.bm.claims.repository import get_error_claim as get_error_claim
from asdp.bm.claims.repository import list_error_claims as list_error_claims
from asdp.bm.claims.repository import list_for_acceptance as list_for_acceptance
from asdp.bm.claims.repository import list_outage_claims as list_outage_claims
from asdp.bm.claims.rules import (
    Claimant,
    ErrorClaim,
    OutageClaim,
    compensation_period,
    error_pair,
    outage_claim_deadline,
)
from asdp.bm.events import repository as event_repository
from asdp.bm.events import rules as event_rules
from asdp.bm.events.service.time_checks import past_date, past_time
from asdp.bm.register import repository as register_repository
from asdp.core.db import consequences
from asdp.core.db.database import Transaction
from asdp.core.errors import Refused
from asdp.core.monitoring import audit
from asdp.decimals import rounded
from asdp.reporting.repository import pending_reports
from asdp.time.days import SettlementDay
from asdp.time.text import iso

NOTICE_DATASET, CLAIM_DATASET = "MANIFEST_ERROR", "MANIFEST_ERROR_CLAIM"


def make_error_claim(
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
    unit, acceptance = (
        register_repository.get_unit(tx, name, lock=True),
        acceptance_repository.get_acceptance(tx, name, number),
    )
    received = past_time(tx, received, since=acceptance.time)
    if not acceptance.counts:
        raise Refused(f"instruction {number} of {name} does not count as an acceptance", reasons=["not_accepted"])
    if not rules.is_in_time(acceptance.time, received):
        why = f"a claim had to be made by {iso(acceptance.time + rules.ERROR_CLAIM_TIME_LIMIT)}, 4 hours after the acceptance"
        raise Refused(f"{why} (Q7.2)", reasons=["too_late"])
    taken = _named(snapshots.load_volumes(tx, acceptance), pairs, periods)
    named = [error_pair(each) for each in taken]
    for other in repository.list_for_acceptance(tx, name, number):
        if other.claimant is claimant and set(other.pairs) & set(named):
            raise Refused(f"claim {other.id} is already for that pair", reasons=["already_claimed"])
    facts = {"claimant": claimant, "acceptance": number, "received": received, "statement": statement}
    made = repository.create_error_claim(
        tx, named, agent=unit.agent, unit=name, fee_gbp=rules.ERROR_CLAIM_FEE_GBP, **facts
    )
    _flag(tx, made, taken)
    audit.record(tx, actor=actor, action="error_claim.make", subject=name, claim=made.id, pairs=named, **facts)
    return made


def decide_error_claim(
    tx: Transaction, claim_id: int, price: Decimal | None, *, decided_on: date | None, note: str, actor: str
) -> ErrorClaim:
    """With no adjusted price it is dismissed. Q7.4.4 makes either final."""
    held = repository.get_error_claim(tx, claim_id, lock=True)
    if price is not None or held.decided_on:  # One that has lapsed can still be dismissed.
        _require_stage(held, "open")
    facts = {"adjusted_price": price, "decided_on": past_date(tx, decided_on, since=held.received)}
    if price is not None:
        consequences.declare(tx, lambda: repricing.consequences_of_upholding(tx, replace(held, adjusted_price=price)))
    audit.record(tx, actor=actor, action="error_claim.decide", subject=held.unit, claim=held.id, note=note, **facts)
    return repository.update_error_claim(tx, held, decision_note=note, **facts)


def claim_compensation(
    tx: Transaction, claim_id: int, mwh: Decimal, *, received: datetime | None = None, statement: str, actor: str
) -> ErrorClaim:
    held = _at_stage(tx, claim_id, "upheld")
    assert held.decided_on
    assert held.compensation_by
    received = past_time(tx, received, since=max(held.received, SettlementDay(held.decided_on).start))
    if received >= SettlementDay(held.compensation_by).end:
        raise Refused(f"compensation had to be claimed by {held.compensation_by} (Q7.6.1)", reasons=["too_late"])
    facts = {"claimed_mwh": mwh, "compensation_claimed": received, "compensation_statement": statement}
    audit.record(tx, actor=actor, action="error_claim.compensation", subject=held.unit, claim=held.id, **facts)
    return repository.update_error_claim(tx, held, **facts)


def award_compensation(
    tx: Transaction, claim_id: int, avoidable_cost_gbp: Decimal, mwh: Decimal, *, actor: str
) -> ErrorClaim:
    """Q7.6.2, from the two figures that the Panel has determined."""
    held = _at_stage(tx, claim_id, "compensation_claimed")
    assert held.claimed_mwh is not None
    assert held.adjusted_price is not None
    volume = rules.compensation_volume(mwh, accepted=_accepted_mwh(tx, held), claimed=held.claimed_mwh)
    amount = rules.compensation_amount(avoidable_cost_gbp, volume, held.adjusted_price)
    facts = {"avoidable_cost_gbp": avoidable_cost_gbp, "compensation_mwh": volume, "compensation_gbp": amount}
    audit.record(tx, actor=actor, action="error_claim.compensate", subject=held.unit, claim=held.id, mwh=mwh, **facts)
    return repository.update_error_claim(tx, held, **facts)


def acceptance_costs(tx: Transaction, held: ErrorClaim) -> tuple[Decimal, Decimal | None]:
    """Of the acceptance, at the submitted prices and with this claim's adjustment."""
    taken = snapshots.load_volumes(tx, acceptance_repository.get_acceptance(tx, held.unit, held.acceptance))
    adjusted = held.adjusted_price is not None and not held.lapsed
    return rules.total_cost(taken), rules.total_cost(rules.apply_panel_prices(taken, [held])) if adjusted else None


def adjusted_volumes(tx: Transaction, acceptance: Acceptance) -> list[AcceptedVolume]:
    """Return an acceptance's volumes at the Panel's prices, whichever acceptance each claim named (Q7.5.1)."""
    return rules.apply_panel_prices(
        snapshots.load_volumes(tx, acceptance), repository.list_active_error_claims(tx, [acceptance.unit])
    )


def _named(
    volumes: list[AcceptedVolume], pairs: Collection[int], periods: Collection[datetime] | None
) -> list[AcceptedVolume]:
    """Q7.1.1: only a pair that was accepted can be in error."""
    taken = [it for it in volumes if it.pair.number in pairs and (not periods or it.period in periods)]
    missing = [f"pair {it}" for it in pairs if it not in {each.pair.number for each in taken}]
    missing += [f"those pairs at {iso(it)}" for it in periods or () if it not in {each.period for each in taken}]
    if missing:
        raise Refused(f"the acceptance took nothing from {missing[0]} (Q7.1.1)", reasons=["pair_not_taken"])
    return taken


def _flag(tx: Transaction, made: ErrorClaim, taken: list[AcceptedVolume]) -> None:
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
    pending_reports.post_event(tx, NOTICE_DATASET, str(made.id), rows, at=made.received)
    more = {"acceptanceNumber": made.acceptance, "claimant": made.claimant, "statement": made.statement}
    pending_reports.post_event(tx, CLAIM_DATASET, str(made.id), [row | more for row in rows], at=made.received)


def _at_stage(tx: Transaction, claim_id: int, needed: str) -> ErrorClaim:
    _require_stage(held := repository.get_error_claim(tx, claim_id, lock=True), needed)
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
    counting = (each for each in acceptance_repository.list_overlapping(tx, held.span, only=[held.unit]) if each.counts)
    taken = (it for each in counting for it in snapshots.load_volumes(tx, each) if error_pair(it) in held.pairs)
    return rounded(sum((it.offer_mwh + it.bid_mwh for it in taken), Fraction(0)), 3)


def make_outage_claim(
    tx: Transaction, outage_id: int, agent: str, *, received: datetime | None = None, statement: str, actor: str
) -> OutageClaim:
    outage = event_repository.get_interruption(tx, event_rules.InterruptionKind.OUTAGE, outage_id)
    if not register_repository.list_unit_names(tx, register_repository.get_agent(tx, agent).name):
        raise Refused(f"{agent} has no BM unit (Q8.2.1(a))", reasons=["no_units"])
    if (state := outage.state(tx.now)) != "ended":
        raise Refused(f"outage {outage.id} is {state.replace('_', ' ')}, and a claim follows its end", reasons=[state])
    if (compensated := compensation_period(outage.span, outage.notice_given)) is None:
        why = f"outage {outage.id} had 12 hours' notice and lasted no more than 2, so it earns no compensation (Q8.1.1)"
        raise Refused(why, reasons=["no_compensation_period"])
    received = past_time(tx, received, since=outage.until)
    if received >= SettlementDay(last := outage_claim_deadline(compensated)).end:
        raise Refused(f"a claim had to be made by {last} (Q8.2.1)", reasons=["too_late"])
    facts = {"outage_id": outage.id, "received": received, "statement": statement}
    if (made := repository.create_outage_claim(tx, agent=agent, **facts)) is None:
        raise Refused(f"{agent} has already claimed for outage {outage.id}", reasons=["already_claimed"])
    audit.record(tx, actor=actor, action="outage_claim.make", subject=agent, claim=made.id, **facts)
    return made


def decide_outage_claim(
    tx: Transaction, claim_id: int, compensation_gbp: Decimal, *, decided_on: date | None, note: str, actor: str
) -> OutageClaim:
    """An amount of zero dismisses it."""
    held = repository.lock_outage_claim(tx, claim_id)
    if held.decided_on:
        raise Refused(f"claim {held.id} was decided on {held.decided_on}", reasons=[held.state])
    facts = {"compensation_gbp": compensation_gbp, "decided_on": past_date(tx, decided_on, since=held.received)}
    audit.record(tx, actor=actor, action="outage_claim.decide", subject=held.agent, claim=held.id, note=note, **facts)
    return repository.update_outage_claim(tx, held, decision_note=note, **facts)
