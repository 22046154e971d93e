"""The sweeps that the timetable and the sandbox clock both run. A late, repeated or concurrent one does no harm."""

from collections.abc import Callable, Mapping, Sequence
from datetime import datetime
from operator import attrgetter

from asdp.core.concurrency.tasks import batched
from asdp.core.db import installation
from asdp.core.db.database import Database, Transaction
from asdp.core.monitoring import metrics
from asdp.stor.availability import service as availability_service
from asdp.stor.awards import service as award_service
from asdp.stor.contracts import repository as contract_repository
from asdp.stor.dispatch import repository as dispatch_repository
from asdp.stor.dispatch.lifecycle import DispatchLifecycle
from asdp.stor.metering import repository as metering_repository
from asdp.stor.metering import service as metering_service
from asdp.stor.rules.contract import Contract
from asdp.stor.rules.state_machine import DispatchDeadline
from asdp.time.span import LONG_AGO

_BATCH = 100


class Sweeps:
    def __init__(self, database: Database, *, wait: bool = True) -> None:
        """Without `wait`, a contract that is locked is left for the next sweep, and holds up no other."""
        self._database, self._wait = database, wait

    def gate_closures(self) -> None:
        self._sweep(
            lambda tx: contract_repository.due_timers(tx, [availability_service.GATE_TIMER]),
            availability_service.close_gates,
        )
        self._sweep(
            lambda tx: contract_repository.due_timers(tx, [award_service.AWARD_TIMER]), award_service.review_alarms
        )

    def confirmation_timeouts(self) -> None:
        self._sweep(lambda tx: contract_repository.due_timers(tx, [DispatchDeadline.CONFIRMATION]), _review_dispatches)

    def window_ends(self) -> None:
        self._sweep(lambda tx: contract_repository.due_timers(tx, [DispatchDeadline.WINDOW_END]), _review_dispatches)

    def mnzt_and_recovery(self) -> None:
        self._sweep(
            lambda tx: contract_repository.due_timers(tx, [DispatchDeadline.MNZT, DispatchDeadline.RECOVERY]),
            _review_dispatches,
        )

    def missing_files(self) -> None:
        self._sweep(
            lambda tx: contract_repository.due_timers(tx, [metering_service.FILE_TIMER]),
            metering_service.check_file_deadlines,
        )

    def heartbeats(self) -> None:
        self._sweep(metering_repository.due_heartbeats, _review_heartbeats)

    def sweep_all(self) -> None:
        self._sweep(lambda tx: contract_repository.due_timers(tx, list(DispatchDeadline)), _review_dispatches)
        self._sweep(metering_repository.due_heartbeats, metering_service.review_heartbeats)
        self.gate_closures()
        self.missing_files()

    def next_due(self, tx: Transaction, *, after: datetime) -> datetime | None:
        return min(
            filter(
                None,
                (
                    contract_repository.next_timer(tx, after=after),
                    metering_repository.next_heartbeat_due(tx, after=after),
                ),
            ),
            default=None,
        )

    def overdue_since(self, tx: Transaction) -> datetime | None:
        first = self.next_due(tx, after=LONG_AGO)
        return first if first and first <= tx.now else None

    def _sweep(
        self,
        due: Callable[[Transaction], Mapping[str, datetime]],
        attend: Callable[[Transaction, Sequence[Contract]], None],
    ) -> None:
        """Short transactions, so that messages are taken in between."""
        for batch in batched(self._database.quick_read(due).items(), _BATCH):
            with self._database.write() as tx:
                due_at = dict(batch)
                locked = contract_repository.lock_contracts(tx, due_at, wait=self._wait)
                attend(tx, locked)
            done = self._database.clock.now()
            for contract in locked:
                metrics.TIMER_LATE.observe((done - due_at[contract.id]).total_seconds())


def _review_heartbeats(tx: Transaction, locked: Sequence[Contract]) -> None:
    metering_repository.lock_meters(
        tx, [contract.id for contract in locked]
    )  # The wait for a lock may be the downtime.
    if installation.has_been_down(tx):
        installation.record_awake(tx, back=True)
    metering_service.review_heartbeats(tx, locked)


def _review_dispatches(tx: Transaction, locked: Sequence[Contract]) -> None:
    def review(some: Sequence[Contract]) -> list[None]:
        dispatch_repository.prefetch_latest(tx, [contract.id for contract in some])
        for contract in some:
            DispatchLifecycle(tx, contract, tx.now).review()
        return []

    tx.run_batch("reviewing a dispatch", locked, review, subject=attrgetter("id"))
