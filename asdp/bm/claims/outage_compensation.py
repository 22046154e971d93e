"""Claims for compensation after an outage, and the Panel's decisions on them (Q8.2)."""

from datetime import date, datetime
from decimal import Decimal

from asdp.bm.claims.repository import outage_claims
from asdp.bm.claims.rules.outage_claims import OutageClaim, claim_by, compensation_period
from asdp.bm.events.repository import interruptions
from asdp.bm.events.times import past, past_date
from asdp.bm.register.repository import agents, units
from asdp.core.db.database import Transaction
from asdp.core.errors import Refused
from asdp.core.monitoring import audit
from asdp.time.days import SettlementDay


def claim(
    tx: Transaction, outage_id: int, agent: str, *, received: datetime | None = None, statement: str, actor: str
) -> OutageClaim:
    outage = interruptions.get(tx, interruptions.Kind.OUTAGE, outage_id)
    if not units.of_agent(tx, agents.get(tx, agent).name):
        raise Refused(f"{agent} has no BM unit (Q8.2.1(a))", reasons=["no_units"])
    if (state := outage.state(tx.now)) != "ended":
        raise Refused(f"outage {outage.id} is {state.replace('_', ' ')}, and a claim follows its end", reasons=[state])
    if (compensated := compensation_period(outage.span, outage.notice_given)) is None:
        why = f"outage {outage.id} had 12 hours' notice and lasted no more than 2, so it earns no compensation (Q8.1.1)"
        raise Refused(why, reasons=["no_compensation_period"])
    received = past(tx, received, since=outage.until)
    if received >= SettlementDay(last := claim_by(compensated)).end:
        raise Refused(f"a claim had to be made by {last} (Q8.2.1)", reasons=["too_late"])
    facts = {"outage_id": outage.id, "received": received, "statement": statement}
    if (made := outage_claims.add(tx, agent=agent, **facts)) is None:
        raise Refused(f"{agent} has already claimed for outage {outage.id}", reasons=["already_claimed"])
    audit.record(tx, actor=actor, action="outage_claim.make", subject=agent, claim=made.id, **facts)
    return made


def decide(
    tx: Transaction, claim_id: int, compensation_gbp: Decimal, *, decided_on: date | None, note: str, actor: str
) -> OutageClaim:
    """An amount of zero dismisses it."""
    held = outage_claims.locked(tx, claim_id)
    if held.decided_on:
        raise Refused(f"claim {held.id} was decided on {held.decided_on}", reasons=[held.state])
    facts = {"compensation_gbp": compensation_gbp, "decided_on": past_date(tx, decided_on, since=held.received)}
    audit.record(tx, actor=actor, action="outage_claim.decide", subject=held.agent, claim=held.id, note=note, **facts)
    return outage_claims.change(tx, held, decision_note=note, **facts)
