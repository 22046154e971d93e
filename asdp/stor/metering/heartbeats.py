"""Notice silence: one NACK and one alarm for each outage."""

from collections.abc import Collection, Sequence
from datetime import datetime

from asdp.core.db import installation
from asdp.core.db.database import Transaction
from asdp.stor.contracts.repository import contracts
from asdp.stor.dispatch.alerting import alert_silence, all_clear
from asdp.stor.dispatch.repository import dispatches
from asdp.stor.endpoints.sending import send
from asdp.stor.metering.repository import outages, readings
from asdp.stor.rules.alarms import StorAlarm
from asdp.stor.rules.contract import Contract
from asdp.stor.rules.messages import RealtimeMeteringNack
from asdp.stor.rules.realtime import NACK_CODE, Heartbeat
from asdp.time.span import NEVER, SECOND, Span, floor_to, merged
from asdp.time.text import format_time


def review(tx: Transaction, locked: Sequence[Contract]) -> None:
    ids = [contract.id for contract in locked]
    meters, registered, back_at = (
        readings.lock_meters(tx, ids),
        contracts.registered_at(tx, ids),
        installation.back_at(tx),
    )
    reviewed = {each.id: _review(tx, each, meters[each.id].heartbeat, registered[each.id], back_at) for each in locked}
    readings.save_heartbeats(tx, reviewed)


def outages_during(tx: Transaction, span: Span, contract_ids: Collection[str]) -> dict[str, list[Span]]:
    """Return each contract's times with no heartbeat, including one that no sweep or reading has yet recorded."""
    found = outages.during(tx, span, contract_ids)
    for contract_id, heartbeat in readings.heartbeats_of(tx, contract_ids).items():
        if not heartbeat.nacked and (since := _lacking_since(tx, heartbeat, tx.now)):
            found[contract_id].append(Span(since, NEVER))
    return {contract_id: merged(found[contract_id]) for contract_id in contract_ids}


def end_silence(tx: Transaction, contract_id: str, heartbeat: Heartbeat, received: datetime) -> None:
    """Record the outage that a reading ends, whether or not it had its NACK."""
    if heartbeat.nacked:
        all_clear(tx, contract_id, StorAlarm.HEARTBEAT_LOST)
        outages.end(tx, contract_id, received)
    elif since := _lacking_since(tx, heartbeat, received):
        outages.begin(tx, contract_id, since, received)


def _lacking_since(tx: Transaction, heartbeat: Heartbeat, now: datetime) -> datetime | None:
    return heartbeat.lacking_since(installation.downtimes(tx), now)


def _review(
    tx: Transaction, contract: Contract, heartbeat: Heartbeat, registered: datetime, back_at: datetime | None
) -> tuple[Heartbeat, datetime | None]:
    """The heartbeat as it now is, and when to look again."""
    term = contract.term
    if heartbeat.output_alarm and not heartbeat.alive(tx.now):  # Its output is no longer known.
        all_clear(tx, contract.id, StorAlarm(heartbeat.output_alarm))
        heartbeat = heartbeat._replace(output_alarm=None)
    if heartbeat.nacked and tx.now not in term:
        all_clear(tx, contract.id, StorAlarm.HEARTBEAT_LOST)
        outages.end(tx, contract.id, tx.now)
        heartbeat = heartbeat._replace(nacked=False)
    if tx.now >= term.end:
        return heartbeat, None
    if not heartbeat.nacked:
        due = heartbeat.nack_due(term=term, registered=registered, back_at=back_at)
        if due is None or tx.now < due:
            return heartbeat, due
        with tx.savepoint("sending a NACK", contract=contract.id):
            _nack(tx, contract, since=heartbeat.silent_since(term=term, registered=registered))
            outages.begin(tx, contract.id, _lacking_since(tx, heartbeat, tx.now) or tx.now)
            return heartbeat._replace(nacked=True), term.end
        return heartbeat, due  # It failed, so the next sweep tries again.
    return heartbeat, term.end


def _nack(tx: Transaction, contract: Contract, *, since: datetime) -> None:
    now = floor_to(SECOND, tx.now)
    nack = RealtimeMeteringNack(
        service_type=contract.service_type,
        contract_id=contract.id,
        start=floor_to(SECOND, since),
        end=now,
        error_code=NACK_CODE,
        stamp=now,
    )
    silence = f"no valid reading has arrived since {format_time(since, seen_from=now)}"
    send(tx, contract, nack, f"{NACK_CODE}: {silence}.")
    latest = dispatches.latest(tx, contract.id)
    alert_silence(tx, contract, silence, dispatched=latest is not None and latest.active)
