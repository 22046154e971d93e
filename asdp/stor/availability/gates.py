"""Record what stood at each gate. Whether a declaration is late never depends on this having run."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace
from datetime import datetime

from asdp.core.db.database import Transaction
from asdp.stor.availability import repository
from asdp.stor.availability.repository import GateRecord
from asdp.stor.calendar import repository as calendar_repository
from asdp.stor.contracts.repository import timers
from asdp.stor.rules.calendar import Gate
from asdp.stor.rules.contract import Contract
from asdp.stor.rules.offer import Declaration, WindowOffer, effective_offer
from asdp.time.span import Span

TIMER = "gate"


def close(tx: Transaction, contracts: Sequence[Contract]) -> None:
    """Record every gate that has closed since these locked contracts' timers, and set those to the next."""
    calendar, since = (
        calendar_repository.calendar(tx),
        timers.due_times(tx, TIMER, [contract.id for contract in contracts]),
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
        declared = repository.for_window(tx, gate.window.start, contract_ids)
        repository.record_gates(tx, [_record(each, gate, declared[each]) for each in contract_ids])
    timers.set_all(tx, TIMER, upcoming)


def amend(tx: Transaction, contract_id: str, days: Span, *, received: datetime) -> None:
    """A declaration that arrived just before a gate may be stored just after the gate was recorded."""
    for record in repository.gate_records(tx, contract_id, days):
        if received < record.closed_at:
            declared = repository.for_window(tx, record.window_start, [contract_id])[contract_id]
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
