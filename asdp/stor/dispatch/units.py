"""Units as they stand now. What is read is judged by the clock, whether or not a sweep has run."""

from collections.abc import Collection

from asdp.core.backup import restores
from asdp.core.db import installation
from asdp.core.db.database import Transaction
from asdp.core.errors import NotFound
from asdp.stor.availability import repository as availability_repository
from asdp.stor.calendar import repository as calendar_repository
from asdp.stor.contracts.repository import contracts
from asdp.stor.dispatch.repository import dispatches, restrictions
from asdp.stor.dispatch.repository.restrictions import Restriction
from asdp.stor.metering.repository import readings
from asdp.stor.rules import state_machine
from asdp.stor.rules.dispatch import DispatchState, InstructionOutcome
from asdp.stor.rules.offer import effective_offer
from asdp.stor.rules.readiness import StorUnit


def in_merit_order(tx: Transaction) -> list[StorUnit]:
    return sorted(these(tx, None), key=lambda unit: unit.merit)


def one(tx: Transaction, contract_id: str) -> StorUnit:
    for unit in these(tx, [contract_id]):
        return unit
    raise NotFound(f"there is no contract {contract_id!r}")


def these(tx: Transaction, only: Collection[str] | None) -> list[StorUnit]:
    """Those of them that exist, or with None every unit."""
    listed = contracts.every(tx, only)
    latest = {key: state_machine.apply_time(each, tx.now) for key, each in dispatches.latest_of(tx, only).items()}
    missed = {
        key
        for key, each in latest.items()
        if each.state is DispatchState.FAILED
        and each.instruction.outcome is InstructionOutcome.TIMED_OUT
        and each.instruction.timed_out_in_downtime(installation.downtimes(tx))
    }
    held = {key for key, each in latest.items() if each.state is DispatchState.STOPPING and restores.is_paused(tx)}
    window = calendar_repository.calendar(tx).window_at(tx.now)
    declared = availability_repository.for_window(tx, window.start, only)
    heartbeats, restricted = readings.heartbeats_of(tx, only), restrictions.standing(tx, only)
    return [
        StorUnit(
            contract=contract,
            window=window,
            offer=effective_offer(declared[contract.id]),
            heartbeat=heartbeats[contract.id],
            dispatch=latest.get(contract.id),
            error_lock=restricted.get((contract.id, Restriction.ERROR_LOCK)),
            hold=restricted.get((contract.id, Restriction.HOLD)),
            now=tx.now,
            start_missed=contract.id in missed,
            stop_held=contract.id in held,
        )
        for contract in listed
    ]
