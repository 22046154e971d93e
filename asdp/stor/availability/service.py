"""Take a provider's declarations."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace
from datetime import datetime

from asdp.core.db.database import Transaction
from asdp.core.monitoring import message_log
from asdp.core.monitoring.message_log import MessageVerdict
from asdp.stor.availability import repository
from asdp.stor.availability.repository import GateRecord
from asdp.stor.availability.repository import declarations_in as declarations_in
from asdp.stor.availability.repository import get_offer as get_offer
from asdp.stor.availability.repository import list_declarations as list_declarations
from asdp.stor.availability.repository import rejections_in as rejections_in
from asdp.stor.awards import service as award_service
from asdp.stor.calendar import repository as calendar_repository
from asdp.stor.contracts import repository as contract_repository
from asdp.stor.dispatch.lifecycle import DispatchLifecycle
from asdp.stor.endpoints.messaging import InboundMessage, Reply, queue_message
from asdp.stor.rules import state_machine
from asdp.stor.rules.availability import too_many_windows, validate_availability
from asdp.stor.rules.calendar import Gate
from asdp.stor.rules.contract import Contract
from asdp.stor.rules.findings import invalid_contract
from asdp.stor.rules.messages import Availability
from asdp.stor.rules.offer import Declaration, Rejection, WindowOffer, effective_offer
from asdp.time.days import OperationalDay
from asdp.time.span import Span

_WARNINGS_SHOWN = 4


def receive_declaration(tx: Transaction, arrival: InboundMessage[Availability]) -> Reply:
    message, contract = arrival.message, arrival.lock_contract(tx)
    if contract is None:
        return arrival.refuse(tx, invalid_contract(message.contract_id))
    if fault := too_many_windows(message):
        return arrival.refuse(tx, fault)
    starts = [window.start for window in message.windows]
    days = Span(OperationalDay.containing(min(starts)).start, OperationalDay.containing(max(starts)).end)
    declared = {each.window_start for _, each in repository.list_declarations(tx, days, contract.id)}
    calendar = calendar_repository.get_calendar(tx)
    judgement = validate_availability(
        message, contract=contract, calendar=calendar, declared=declared, now=arrival.received
    )
    accepted, codes = judgement.accepted, ";".join(judgement.codes)
    verdict = (
        MessageVerdict.REJECTED
        if not accepted
        else MessageVerdict.PARTLY_ACCEPTED
        if codes
        else MessageVerdict.ACCEPTED
    )
    message_id = arrival.log(tx, verdict, judgement.why, code=codes)
    repository.add_declarations(tx, contract.id, [replace(each, message_id=message_id) for each in accepted])
    rejections = {
        calendar.window_at(span.start).start: Rejection(codes=own, received=arrival.received, message_id=message_id)
        for span, own in judgement.rejected
        if span.overlaps(contract.term) and span.end > arrival.received
    }
    repository.save_rejections(tx, contract.id, rejections)
    _amend_gate_records(tx, contract.id, days, received=arrival.received)
    award_service.review_alarms(tx, [contract])
    warnings = [f"Warning: {each}" for each in award_service.list_warnings(tx, contract.id, days)[:_WARNINGS_SHOWN]]
    if warnings:
        message_log.add_to_reason(tx, message_id, " ".join(warnings))
    _cease_if_withdrawn(tx, contract, accepted)
    summary = f"{len(accepted)} of {len(starts)} declared windows accepted" + (f" ({codes})." if codes else ".")
    queue_message(tx, contract, judgement.confirmation, summary)
    return Reply(details=" ".join([judgement.why, *warnings]) if codes or warnings else None)


def _cease_if_withdrawn(tx: Transaction, contract: Contract, accepted: Sequence[Declaration]) -> None:
    """Any emergency redeclaration ceases a running unit, whichever window it zeroes (ruling 25)."""
    if any(each.withdrawn_from for each in accepted):
        lifecycle = DispatchLifecycle(tx, contract, tx.now)
        if lifecycle.dispatch:
            lifecycle.apply(state_machine.EmergencyRedeclared())


GATE_TIMER = "gate"


def close_gates(tx: Transaction, contracts: Sequence[Contract]) -> None:
    """Record every gate that has closed since these locked contracts' timers, and set those to the next."""
    calendar, since = (
        calendar_repository.get_calendar(tx),
        contract_repository.get_timers(tx, GATE_TIMER, [contract.id for contract in contracts]),
    )
    closed: dict[Gate, list[str]] = defaultdict(list)
    upcoming: dict[str, datetime | None] = {}
    alike = defaultdict(list)
    for contract in contracts:
        alike[min(since.get(contract.id, tx.now), tx.now), contract.term].append(contract.id)
    for (start, term), contract_ids in alike.items():
        upcoming |= dict.fromkeys(contract_ids)
        for gate in calendar.gates(since=start, term=term):
            if gate.closes > tx.now:
                upcoming |= dict.fromkeys(contract_ids, gate.closes)
                break
            closed[gate] += contract_ids
    for gate, contract_ids in closed.items():
        declared = repository.declarations_for_window(tx, gate.window.start, contract_ids)
        repository.record_gates(tx, [_record(each, gate, declared[each]) for each in contract_ids])
    contract_repository.set_timers(tx, GATE_TIMER, upcoming)


def _amend_gate_records(tx: Transaction, contract_id: str, days: Span, *, received: datetime) -> None:
    """A declaration that arrived just before a gate may be stored just after the gate was recorded."""
    for record in repository.gate_records(tx, contract_id, days):
        if received < record.closed_at:
            declared = repository.declarations_for_window(tx, record.window_start, [contract_id])[contract_id]
            offer = _standing_at(record.closed_at, declared)
            repository.record_gates(tx, [replace(record, mw=offer.mw, price=offer.price)])


def _record(contract_id: str, gate: Gate, declared: Iterable[Declaration]) -> GateRecord:
    offer = _standing_at(gate.closes, declared)
    return GateRecord(
        contract_id=contract_id,
        window_start=gate.window.start,
        window_end=gate.window.end,
        gate=gate.kind,
        closed_at=gate.closes,
        mw=offer.mw,
        price=offer.price,
    )


def _standing_at(gate: datetime, declared: Iterable[Declaration]) -> WindowOffer:
    return effective_offer(each for each in declared if each.received < gate)
