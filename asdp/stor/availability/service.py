"""Receive a provider's declarations, and record what was in force as each gate closes."""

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

GATE_TIMER = "gate"

_WARNINGS_SHOWN = 4


def receive_declaration(tx: Transaction, inbound: InboundMessage[Availability]) -> Reply:
    """Validate an Availability message, store its valid windows, and queue its confirmation."""
    message = inbound.message
    calendar_repository.lock_windows(tx, shared=True)
    if (contract := inbound.lock_contract(tx)) is None:
        return inbound.refuse(tx, invalid_contract(message.contract_id))
    if fault := too_many_windows(message):
        return inbound.refuse(tx, fault)
    starts = [window.start for window in message.windows]
    days = Span(OperationalDay.containing(min(starts)).start, OperationalDay.containing(max(starts)).end)
    declared = repository.declared_starts(tx, contract.id, days)
    calendar = calendar_repository.get_calendar(tx)
    received = inbound.received
    result = validate_availability(message, contract=contract, calendar=calendar, declared=declared, now=received)
    accepted = result.accepted
    codes = ";".join(result.codes)

    message_id = inbound.log(tx, _verdict(accepted, codes), result.why, code=codes)
    repository.add_declarations(tx, contract.id, [replace(window, message_id=message_id) for window in accepted])
    rejections = {
        calendar.window_at(span.start).start: Rejection(codes=reason, received=received, message_id=message_id)
        for span, reason in result.rejected
        if span.overlaps(contract.term) and span.end > received
    }
    repository.save_rejections(tx, contract.id, rejections)
    _amend_gate_records(tx, contract.id, days, received=received)

    warnings = [f"Warning: {why}" for why in award_service.review_declaration(tx, contract, days)[:_WARNINGS_SHOWN]]
    if warnings:
        message_log.add_to_reason(tx, message_id, " ".join(warnings))
    _cease_if_withdrawn(tx, contract, accepted)
    summary = f"{len(accepted)} of {len(starts)} declared windows accepted" + (f" ({codes})." if codes else ".")
    queue_message(tx, contract, result.confirmation, summary)
    return Reply(details=" ".join([result.why, *warnings]) if codes or warnings else None)


def _verdict(accepted: Sequence[Declaration], codes: str) -> MessageVerdict:
    if not accepted:
        return MessageVerdict.REJECTED
    return MessageVerdict.PARTLY_ACCEPTED if codes else MessageVerdict.ACCEPTED


def _cease_if_withdrawn(tx: Transaction, contract: Contract, accepted: Sequence[Declaration]) -> None:
    """Cease a running unit after an emergency redeclaration, whichever window that zeroes (ruling 25)."""
    if any(declaration.withdrawn_from for declaration in accepted):
        lifecycle = DispatchLifecycle(tx, contract, tx.now)
        if lifecycle.dispatch:
            lifecycle.apply(state_machine.EmergencyRedeclared())


def close_gates(tx: Transaction, contracts: Sequence[Contract]) -> None:
    """Record each gate that has closed since these locked contracts' timers, and set the timers to the next gate.

    Whether a declaration is late never depends on this having run.
    """
    calendar = calendar_repository.get_calendar(tx)
    since = contract_repository.get_timers(tx, GATE_TIMER, [contract.id for contract in contracts])
    closed: dict[Gate, list[str]] = defaultdict(list)
    upcoming: dict[str, datetime | None] = {}
    alike = defaultdict(list)  # Contracts with the same timer and term have the same gates.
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
        repository.record_gates(tx, [_gate_record(key, gate, declared[key]) for key in contract_ids])
    contract_repository.set_timers(tx, GATE_TIMER, upcoming)


def _amend_gate_records(tx: Transaction, contract_id: str, days: Span, *, received: datetime) -> None:
    """Correct any gate record that missed a declaration which arrived just before the gate, but was stored after."""
    for record in repository.gate_records(tx, contract_id, days):
        if received < record.closed_at:
            declared = repository.declarations_for_window(tx, record.window_start, [contract_id])[contract_id]
            offer = _offer_at(record.closed_at, declared)
            repository.record_gates(tx, [replace(record, mw=offer.mw, price=offer.price)])


def _gate_record(contract_id: str, gate: Gate, declared: Iterable[Declaration]) -> GateRecord:
    offer = _offer_at(gate.closes, declared)
    return GateRecord(contract_id, gate.window.start, gate.window.end, gate.kind, gate.closes, offer.mw, offer.price)


def _offer_at(gate: datetime, declared: Iterable[Declaration]) -> WindowOffer:
    return effective_offer(declaration for declaration in declared if declaration.received < gate)
