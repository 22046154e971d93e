"""Receive a provider's declarations, and record what was in force as each gate closes."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from datetime import datetime

from asdp.core.db.database import Transaction
from asdp.core.monitoring import message_log
from asdp.core.monitoring.message_log import MessageVerdict, NewLogEntry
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
from asdp.stor.rules.availability import AvailabilityResult, too_many_windows, validate_availability
from asdp.stor.rules.calendar import Calendar, Gate
from asdp.stor.rules.contract import Contract
from asdp.stor.rules.findings import invalid_contract
from asdp.stor.rules.messages import Availability
from asdp.stor.rules.offer import Declaration, Rejection, WindowOffer, effective_offer
from asdp.time.days import OperationalDay
from asdp.time.span import DAY, Span

GATE_TIMER = "gate"

MAX_SHARING = 24
"""The most messages in one transaction. A cease may have to wait for it."""

_MAX_SHARED_WINDOWS = 10
_MAX_SHARED_DISTANCE = 7 * DAY
_WARNINGS_SHOWN = 4


class _Validated:
    """A message, and what validation found."""

    def __init__(self, inbound: InboundMessage[Availability], contract: Contract, result: AvailabilityResult) -> None:
        self.inbound = inbound
        self.contract = contract
        self.result = result
        self.days = _declared_days([inbound])
        self.accepted = result.accepted
        self.codes = ";".join(result.codes)
        self.why = result.why

    def log_entry(self) -> tuple[NewLogEntry, str]:
        verdict = MessageVerdict.PARTLY_ACCEPTED if self.codes else MessageVerdict.ACCEPTED
        entry = self.inbound.log_entry(verdict if self.accepted else MessageVerdict.REJECTED, self.why, code=self.codes)
        return entry, self.inbound.transcript()

    def rejections(self, calendar: Calendar, message_id: int) -> dict[datetime, Rejection]:
        received = self.inbound.received
        return {
            calendar.window_at(span.start).start: Rejection(codes=reason, received=received, message_id=message_id)
            for span, reason in self.result.rejected
            if span.overlaps(self.contract.term) and span.end > received
        }


def receive_declaration(tx: Transaction, inbound: InboundMessage[Availability]) -> Reply:
    """Validate an Availability message, store its valid windows, and queue its confirmation."""
    calendar_repository.lock_windows(tx, shared=True)
    if (contract := inbound.lock_contract(tx)) is None:
        return inbound.refuse(tx, invalid_contract(inbound.message.contract_id))
    if fault := too_many_windows(inbound.message):
        return inbound.refuse(tx, fault)
    return _receive(tx, {contract.id: (inbound, contract)})[contract.id]


def may_share_commit(inbound: InboundMessage[Availability]) -> bool:
    """Return True if a message is short, and about days near to today, so that it adds little to a transaction."""
    windows = inbound.message.windows
    return len(windows) <= _MAX_SHARED_WINDOWS and all(
        abs(window.start - inbound.received) <= _MAX_SHARED_DISTANCE for window in windows
    )


def receive_declarations(tx: Transaction, batch: Sequence[InboundMessage[Availability]]) -> list[Reply | None]:
    """Do as `receive_declaration` for messages that `may_share_commit`. Return None for any that is left out.

    One is left out if its contract is not the sender's, is named earlier in the batch, or is locked. Waiting for one
    contract while holding the others would hold up their ceases.
    """
    calendar_repository.lock_windows(tx, shared=True)
    first = {inbound.message.contract_id: inbound for inbound in reversed(batch)}
    locked = {contract.id: contract for contract in contract_repository.lock_contracts(tx, first, wait=False)}
    taken = {
        key: (inbound, locked[key])
        for inbound in batch
        if (key := inbound.message.contract_id) in locked
        and inbound is first[key]
        and inbound.provider == locked[key].provider
    }
    replies = _receive(tx, taken) if taken else {}
    return [replies.pop(inbound.message.contract_id, None) for inbound in batch]


def _receive(tx: Transaction, taken: Mapping[str, tuple[InboundMessage[Availability], Contract]]) -> dict[str, Reply]:
    """Receive one message for each of some locked contracts."""
    days = _declared_days(inbound for inbound, _ in taken.values())
    declared = repository.declared_starts(tx, taken, days)
    calendar = calendar_repository.get_calendar(tx)
    validated = {}
    for key, (inbound, contract) in taken.items():
        result = validate_availability(
            inbound.message, contract=contract, calendar=calendar, declared=declared[key], now=inbound.received
        )
        validated[key] = _Validated(inbound, contract, result)

    ids = dict(zip(taken, message_log.record_many(tx, [each.log_entry() for each in validated.values()]), strict=True))
    repository.add_many_declarations(
        tx, {key: [replace(window, message_id=ids[key]) for window in each.accepted] for key, each in validated.items()}
    )
    for key, each in validated.items():
        repository.save_rejections(tx, key, each.rejections(calendar, ids[key]))
    for record in repository.gate_records(tx, taken, days):
        each = validated[record.contract_id]
        if record.window_start in each.days and each.inbound.received < record.closed_at:
            _amend_gate_record(tx, record)
    warnings = award_service.review_declarations(tx, [(each.contract, each.days) for each in validated.values()])
    return {key: _answer(tx, each, ids[key], warnings[key]) for key, each in validated.items()}


def add_unchecked(tx: Transaction, locked: Contract, declarations: Sequence[Declaration]) -> None:
    """Store declarations that a sandbox has made up. A gate that has closed since they are dated is given them too."""
    repository.add_declarations(tx, locked.id, declarations)
    days = Span(declarations[0].window_start, declarations[-1].window_end)
    for record in repository.gate_records(tx, [locked.id], days):
        _amend_gate_record(tx, record)
    award_service.review_declarations(tx, [(locked, days)])


def _declared_days(received: Iterable[InboundMessage[Availability]]) -> Span:
    starts = [window.start for inbound in received for window in inbound.message.windows]
    return Span(OperationalDay.containing(min(starts)).start, OperationalDay.containing(max(starts)).end)


def _answer(tx: Transaction, stored: _Validated, message_id: int, award_warnings: Sequence[str]) -> Reply:
    """Log any warnings, queue the confirmation and any cease, and return the reply."""
    if warnings := [f"Warning: {why}" for why in award_warnings[:_WARNINGS_SHOWN]]:
        message_log.add_to_reason(tx, message_id, " ".join(warnings))
    _cease_if_withdrawn(tx, stored.contract, stored.accepted)
    summary = f"{len(stored.accepted)} of {len(stored.inbound.message.windows)} declared windows accepted"
    codes = f" ({stored.codes})" if stored.codes else ""
    queue_message(tx, stored.contract, stored.result.confirmation, f"{summary}{codes}.")
    return Reply(details=" ".join([stored.why, *warnings]) if codes or warnings else None)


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


def _amend_gate_record(tx: Transaction, record: GateRecord) -> None:
    """Correct a gate record that missed a declaration which arrived just before the gate, but was stored after."""
    declared = repository.declarations_for_window(tx, record.window_start, [record.contract_id])[record.contract_id]
    offer = _offer_at(record.closed_at, declared)
    repository.record_gates(tx, [replace(record, mw=offer.mw, price=offer.price)])


def _gate_record(contract_id: str, gate: Gate, declared: Iterable[Declaration]) -> GateRecord:
    offer = _offer_at(gate.closes, declared)
    return GateRecord(contract_id, gate.window.start, gate.window.end, gate.kind, gate.closes, offer.mw, offer.price)


def _offer_at(gate: datetime, declared: Iterable[Declaration]) -> WindowOffer:
    return effective_offer(declaration for declaration in declared if declaration.received < gate)
