"""Record claims of manifest error (Q7) and for outages (Q8.2), and the Panel's decisions on them."""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from datetime import date, datetime
from decimal import Decimal
from fractions import Fraction

from asdp.bm.acceptances import repository as acceptance_repository
from asdp.bm.acceptances.rules.acceptance import Acceptance, counting_by_unit
from asdp.bm.acceptances.rules.volumes import AcceptedVolume, total_cost
from asdp.bm.acceptances.service import repricing, snapshots
from asdp.bm.claims import repository, rules
from asdp.bm.claims.repository import get_error_claim as get_error_claim
from asdp.bm.claims.repository import list_error_claims as list_error_claims
from asdp.bm.claims.repository import list_for_acceptance as list_for_acceptance
from asdp.bm.claims.repository import list_outage_claims as list_outage_claims
from asdp.bm.claims.rules import Claimant, ErrorClaim, OutageClaim
from asdp.bm.events import repository as event_repository
from asdp.bm.events.rules import InterruptionKind
from asdp.bm.events.service.time_checks import past_date, past_time
from asdp.bm.register import repository as register_repository
from asdp.bm.register import versions
from asdp.bm.rules import gates
from asdp.bm.rules.data import Level
from asdp.bm.submissions.repository import unit_data
from asdp.core.concurrency.priority import giving_way
from asdp.core.db import consequences
from asdp.core.db.database import Transaction
from asdp.core.errors import Refused
from asdp.core.monitoring import audit
from asdp.decimals import rounded
from asdp.reporting.repository import pending_reports
from asdp.time.days import SettlementDay
from asdp.time.span import HOUR, enclosing_span, floor_to
from asdp.time.text import iso

NOTICE_DATASET = "MANIFEST_ERROR"
CLAIM_DATASET = "MANIFEST_ERROR_CLAIM"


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
    """Record a claim of manifest error. With no periods, it covers each in which those pairs were taken."""
    register_repository.lock_units(tx, [name])
    acceptance = acceptance_repository.get_acceptance(tx, name, number)
    received = past_time(tx, received, since=acceptance.time)
    if not acceptance.counts:
        raise Refused(f"instruction {number} of {name} does not count as an acceptance", reasons=["not_accepted"])
    if not rules.is_in_time(acceptance.time, received):
        deadline = iso(acceptance.time + rules.ERROR_CLAIM_TIME_LIMIT)
        why = f"a claim had to be made by {deadline}, 4 hours after the acceptance (Q7.2)"
        raise Refused(why, reasons=["too_late"])
    volumes = _select_volumes(snapshots.load_volumes(tx, acceptance), pairs, periods)
    error_pairs = [rules.error_pair(volume) for volume in volumes]
    for other in repository.list_for_acceptance(tx, name, number):
        if other.claimant is claimant and set(other.pairs) & set(error_pairs):
            raise Refused(f"claim {other.id} is already for that pair", reasons=["already_claimed"])
    fields = {"claimant": claimant, "acceptance": number, "received": received, "statement": statement}
    claim = repository.create_error_claim(
        tx, error_pairs, agent=acceptance.agent, unit=name, fee_gbp=rules.ERROR_CLAIM_FEE_GBP, **fields
    )
    _publish_claim(tx, claim, volumes)
    _audit(tx, claim, "make", actor, pairs=error_pairs, **fields)
    return claim


def decide_error_claim(
    tx: Transaction, claim_id: int, price: Decimal | None, *, decided_on: date | None, note: str, actor: str
) -> ErrorClaim:
    """Uphold a claim at the Panel's price, or dismiss it if `price` is None. Either decision is final (Q7.4.4)."""
    claim = repository.get_error_claim(tx, claim_id, lock=True)
    if price is not None or claim.decided_on:  # A lapsed claim can still be dismissed.
        _require_state(claim, "open")
    fields = {"adjusted_price": price, "decided_on": past_date(tx, decided_on, since=claim.received)}
    decided = replace(claim, adjusted_price=price)
    consequences.declare(tx, lambda: () if price is None else repricing.consequences_of_upholding(tx, decided))
    _audit(tx, claim, "decide", actor, note=note, **fields)
    return repository.update_error_claim(tx, claim, decision_note=note, **fields)


def claim_compensation(
    tx: Transaction, claim_id: int, mwh: Decimal, *, received: datetime | None = None, statement: str, actor: str
) -> ErrorClaim:
    """Record a claim for compensation, which follows an upheld error claim (Q7.6.1)."""
    claim = get_error_claim(tx, claim_id, lock=True)
    _require_state(claim, "upheld")
    assert claim.decided_on
    assert claim.compensation_by
    received = past_time(tx, received, since=max(claim.received, SettlementDay(claim.decided_on).start))
    if received >= SettlementDay(claim.compensation_by).end:
        raise Refused(f"compensation had to be claimed by {claim.compensation_by} (Q7.6.1)", reasons=["too_late"])
    fields = {"claimed_mwh": mwh, "compensation_claimed": received, "compensation_statement": statement}
    _audit(tx, claim, "compensation", actor, **fields)
    return repository.update_error_claim(tx, claim, **fields)


def award_compensation(
    tx: Transaction, claim_id: int, avoidable_cost_gbp: Decimal, mwh: Decimal, *, actor: str
) -> ErrorClaim:
    """Work out and record the compensation, from the two figures that the Panel has determined (Q7.6.2)."""
    claim = get_error_claim(tx, claim_id, lock=True)
    _require_state(claim, "compensation_claimed")
    assert claim.claimed_mwh is not None
    assert claim.adjusted_price is not None
    volume = rules.compensation_volume(mwh, accepted=_accepted_mwh(tx, claim), claimed=claim.claimed_mwh)
    amount = rules.compensation_amount(avoidable_cost_gbp, volume, claim.adjusted_price)
    fields = {"avoidable_cost_gbp": avoidable_cost_gbp, "compensation_mwh": volume, "compensation_gbp": amount}
    _audit(tx, claim, "compensate", actor, mwh=mwh, **fields)
    return repository.update_error_claim(tx, claim, **fields)


def with_costs(tx: Transaction, claims: Sequence[ErrorClaim]) -> list[tuple[ErrorClaim, Decimal, Decimal | None]]:
    """Return each claim with its acceptance's cost at the submitted prices and, if it is upheld, at its price."""
    by_acceptance = _load_volumes(tx, acceptance_repository.get_many(tx, {(it.unit, it.acceptance) for it in claims}))
    costed = []
    for claim in claims:
        volumes = by_acceptance[claim.unit, claim.acceptance]
        adjusted = claim.adjusted_price is not None and not claim.lapsed
        after = total_cost(rules.apply_panel_prices(volumes, [claim])) if adjusted else None
        costed.append((claim, total_cost(volumes), after))
    return costed


def _load_volumes(tx: Transaction, acceptances: Sequence[Acceptance]) -> dict[tuple[str, int], list[AcceptedVolume]]:
    """Return each acceptance's volumes, by unit and number. Those of one hour share their queries."""
    by_hour = defaultdict[datetime, list[Acceptance]](list)
    for acceptance in acceptances:
        by_hour[floor_to(HOUR, acceptance.time)].append(acceptance)
    if len(acceptances) > 1:
        versions.of_units(tx, part=versions.Part.DATA)  # The transaction then knows each unit's, without a query.
    volumes = {}
    for group in by_hour.values():
        names = {acceptance.unit for acceptance in group}
        periods = gates.whole_periods(enclosing_span([acceptance.span for acceptance in group]))
        unit_data.prevailing_levels(tx, Level.PN, periods, only=names)  # These two fill the cache for them all.
        unit_data.prevailing_pair_sets(tx, periods, only=names)
        others = counting_by_unit(acceptance_repository.list_overlapping(tx, periods, only=names))
        directions = event_repository.list_directions_during(tx, periods)
        for one in giving_way(group):
            volumes[one.unit, one.number] = snapshots.calculate_volumes(tx, one, others[one.unit], directions)
    return volumes


def adjusted_volumes(tx: Transaction, acceptance: Acceptance) -> list[AcceptedVolume]:
    """Return an acceptance's volumes at the Panel's prices, whichever acceptance each claim named (Q7.5.1)."""
    claims = repository.list_active_error_claims(tx, [acceptance.unit])
    return rules.apply_panel_prices(snapshots.load_volumes(tx, acceptance), claims)


def list_adjusted_volumes(tx: Transaction, by_id: Mapping[int, Acceptance]) -> dict[int, list[AcceptedVolume]]:
    """Return the `adjusted_volumes` of many acceptances, under the same keys."""
    volumes = _load_volumes(tx, list(by_id.values()))
    claims = defaultdict[str, list[ErrorClaim]](list)
    for claim in repository.list_active_error_claims(tx, {acceptance.unit for acceptance in by_id.values()}):
        claims[claim.unit].append(claim)
    return {key: rules.apply_panel_prices(volumes[it.unit, it.number], claims[it.unit]) for key, it in by_id.items()}


def _select_volumes(
    volumes: list[AcceptedVolume], pairs: Collection[int], periods: Collection[datetime] | None
) -> list[AcceptedVolume]:
    """Return the volumes that a claim names. Only a pair that was accepted can be in error (Q7.1.1)."""
    in_periods = (volume for volume in volumes if not periods or volume.period in periods)
    selected = [volume for volume in in_periods if volume.pair.number in pairs]
    taken_pairs = {volume.pair.number for volume in selected}
    taken_periods = {volume.period for volume in selected}
    missing = [f"pair {number}" for number in pairs if number not in taken_pairs]
    missing += [f"those pairs at {iso(period)}" for period in periods or () if period not in taken_periods]
    if missing:
        raise Refused(f"the acceptance took nothing from {missing[0]} (Q7.1.1)", reasons=["pair_not_taken"])
    return selected


def _publish_claim(tx: Transaction, claim: ErrorClaim, volumes: list[AcceptedVolume]) -> None:
    """Publish a new claim (Q7.3). The public notice leaves out the claimant's own words."""
    rows = [
        {
            "claimId": claim.id,
            "nationalGridBmUnit": claim.unit,
            "settlementDate": (day := SettlementDay.containing(volume.period)).date,
            "settlementPeriod": day.period_number(volume.period),
            "pairId": volume.pair.number,
            "offer": volume.pair.offer,
            "bid": volume.pair.bid,
        }
        for volume in volumes
    ]
    pending_reports.post_event(tx, NOTICE_DATASET, str(claim.id), rows, at=claim.received)
    private = {"acceptanceNumber": claim.acceptance, "claimant": claim.claimant, "statement": claim.statement}
    pending_reports.post_event(tx, CLAIM_DATASET, str(claim.id), [row | private for row in rows], at=claim.received)


def _audit(tx: Transaction, claim: ErrorClaim | OutageClaim, action: str, actor: str, **details: object) -> None:
    kind, subject = ("error", claim.unit) if isinstance(claim, ErrorClaim) else ("outage", claim.agent)
    audit.record(tx, actor=actor, action=f"{kind}_claim.{action}", subject=subject, claim=claim.id, **details)


def _require_state(claim: ErrorClaim, needed: str) -> None:
    if claim.state == "lapsed":
        why = f"claim {claim.id} has lapsed, because acceptance {claim.acceptance} of {claim.unit} no longer counts"
        raise Refused(f"{why} (Q7.1.1)", reasons=["lapsed"])
    if claim.state != needed:
        why = f"claim {claim.id} stands at '{claim.state}', and this needs '{needed}'"
        raise Refused(why.replace("_", " "), reasons=[claim.state])


def _accepted_mwh(tx: Transaction, claim: ErrorClaim) -> Decimal:
    """Return the net MWh that all acceptances took from the claim's pairs, not only its own (Q7.6.2(c)(ii))."""
    mwh = Fraction(0)
    for acceptance in acceptance_repository.list_overlapping(tx, claim.span, only=[claim.unit]):
        for volume in snapshots.load_volumes(tx, acceptance) if acceptance.counts else ():
            if rules.error_pair(volume) in claim.pairs:
                mwh += volume.offer_mwh + volume.bid_mwh
    return rounded(mwh, 3)


def make_outage_claim(
    tx: Transaction, outage_id: int, agent: str, *, received: datetime | None = None, statement: str, actor: str
) -> OutageClaim:
    """Record an agent's claim for compensation after an outage (Q8.2.1)."""
    outage = event_repository.get_interruption(tx, InterruptionKind.OUTAGE, outage_id)
    if not register_repository.list_unit_names(tx, register_repository.get_agent(tx, agent).name):
        raise Refused(f"{agent} has no BM unit (Q8.2.1(a))", reasons=["no_units"])
    if (state := outage.state(tx.now)) != "ended":
        raise Refused(f"outage {outage.id} is {state.replace('_', ' ')}, and a claim follows its end", reasons=[state])
    if (compensated := rules.compensation_period(outage.span, outage.notice_given)) is None:
        why = f"outage {outage.id} had 12 hours' notice and lasted no more than 2, so it earns no compensation (Q8.1.1)"
        raise Refused(why, reasons=["no_compensation_period"])
    received = past_time(tx, received, since=outage.until)
    deadline = rules.outage_claim_deadline(compensated)
    if received >= SettlementDay(deadline).end:
        raise Refused(f"a claim had to be made by {deadline} (Q8.2.1)", reasons=["too_late"])
    fields = {"outage_id": outage.id, "received": received, "statement": statement}
    if (claim := repository.create_outage_claim(tx, agent=agent, **fields)) is None:
        raise Refused(f"{agent} has already claimed for outage {outage.id}", reasons=["already_claimed"])
    _audit(tx, claim, "make", actor, **fields)
    return claim


def decide_outage_claim(
    tx: Transaction, claim_id: int, compensation_gbp: Decimal, *, decided_on: date | None, note: str, actor: str
) -> OutageClaim:
    """Record the Panel's decision on an outage claim. An amount of zero dismisses it."""
    claim = repository.lock_outage_claim(tx, claim_id)
    if claim.decided_on:
        raise Refused(f"claim {claim.id} was decided on {claim.decided_on}", reasons=[claim.state])
    fields = {"compensation_gbp": compensation_gbp, "decided_on": past_date(tx, decided_on, since=claim.received)}
    _audit(tx, claim, "decide", actor, note=note, **fields)
    return repository.update_outage_claim(tx, claim, decision_note=note, **fields)
