"""Units as they stand now. What is read is judged by the clock, whether or not a sweep has run."""

from collections.abc import Mapping, Sequence

from asdp.core.database import Transaction
from asdp.stor.rules import machine
from asdp.stor.rules.contract import Contract
from asdp.stor.rules.dispatch import Dispatch
from asdp.stor.rules.offer import standing
from asdp.stor.rules.readiness import Unit
from asdp.stor.store import contracts, declarations, dispatches, readings, restrictions, seasons
from asdp.stor.store.restrictions import Restriction


def in_merit_order(tx: Transaction) -> list[Unit]:
    return sorted(_units(tx, contracts.every(tx), dispatches.latest_of_all(tx), only=None), key=lambda unit: unit.merit)


def one(tx: Transaction, contract_id: str) -> Unit:
    contract, latest = contracts.get(tx, contract_id), dispatches.latest(tx, contract_id)
    return _units(tx, [contract], {contract_id: latest} if latest else {}, only=contract_id)[0]


def _units(
    tx: Transaction, listed: Sequence[Contract], latest: Mapping[str, Dispatch], *, only: str | None
) -> list[Unit]:
    window = seasons.calendar(tx).window_at(tx.now)
    declared = declarations.for_window(tx, window.start, None if only is None else [only])
    heartbeats, restricted = readings.heartbeats_of(tx, only), restrictions.standing(tx, only)
    return [
        Unit(
            contract=contract,
            window=window,
            offer=standing(declared[contract.id]),
            heartbeat=heartbeats[contract.id],
            dispatch=machine.elapse(latest[contract.id], tx.now) if contract.id in latest else None,
            error_lock=restricted.get((contract.id, Restriction.ERROR_LOCK)),
            hold=restricted.get((contract.id, Restriction.HOLD)),
            now=tx.now,
        )
        for contract in listed
    ]
