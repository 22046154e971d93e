"""STOR's jobs. Each finds the contracts whose deadlines have passed, and deals with them under their locks."""

from collections.abc import Callable, Mapping, Sequence
from datetime import datetime
from functools import partial
from operator import attrgetter

from asdp.core.concurrency.tasks import batched_by_time
from asdp.core.db import installation
from asdp.core.db.database import Database, Transaction
from asdp.core.jobs.scheduler import Job, Lag, earliest
from asdp.core.monitoring import metrics
from asdp.stor.availability import service as availability_service
from asdp.stor.awards import service as award_service
from asdp.stor.contracts import repository as contract_repository
from asdp.stor.dispatch import repository as dispatch_repository
from asdp.stor.dispatch.lifecycle import DispatchLifecycle
from asdp.stor.metering import kept_heartbeats
from asdp.stor.metering import repository as metering_repository
from asdp.stor.metering import service as metering_service
from asdp.stor.rules.contract import Contract
from asdp.stor.rules.state_machine import DispatchDeadline
from asdp.time.span import LONG_AGO

_BATCH = 100
_URGENT_S = 0.5

_ListDue = Callable[[Transaction], Mapping[str, datetime]]
_Process = Callable[[Transaction, Sequence[Contract]], None]


def create_jobs(database: Database) -> list[Job]:
    def job(name: str, interval_s: float, list_due: _ListDue, process: _Process, live: _Process | None = None) -> Job:
        return Job(
            name=name,
            run=partial(_process_due, database, list_due, process, wait=True),
            # The scheduler leaves a locked contract for its next run, so that one contract holds up no other.
            run_live=partial(_process_due, database, list_due, live or process, wait=False),
            next_due=_next_deadline,
            interval_s=interval_s,
            required_for_readiness=interval_s == _URGENT_S,
            lag=Lag("timer", _first_due),
        )

    def timers(*kinds: str) -> _ListDue:
        return lambda tx: contract_repository.due_timers(tx, kinds)

    heartbeats = metering_repository.due_heartbeats
    return [
        kept_heartbeats.create_job(database),
        job("confirmation_timeouts", _URGENT_S, timers(DispatchDeadline.CONFIRMATION), _review_dispatches),
        job("window_ends", _URGENT_S, timers(DispatchDeadline.WINDOW_END), _review_dispatches),
        job(
            "mnzt_and_recovery", _URGENT_S, timers(DispatchDeadline.MNZT, DispatchDeadline.RECOVERY), _review_dispatches
        ),
        job("heartbeats", _URGENT_S, heartbeats, kept_heartbeats.review_heartbeats, live=_review_live_heartbeats),
        job("gate_closures", 1, timers(availability_service.GATE_TIMER), availability_service.close_gates),
        job("award_alarms", 1, timers(award_service.AWARD_TIMER), award_service.review_alarms),
        job("missing_files", 5, timers(metering_service.FILE_TIMER), metering_service.check_file_deadlines),
    ]


def _next_deadline(tx: Transaction, after: datetime) -> datetime | None:
    timer = contract_repository.next_timer(tx, after=after)
    return earliest(timer, metering_repository.next_heartbeat_due(tx, after=after))


def _first_due(tx: Transaction) -> datetime | None:
    return _next_deadline(tx, LONG_AGO)


def _process_due(database: Database, list_due: _ListDue, process: _Process, *, wait: bool) -> None:
    """Process the contracts that are due in short transactions, so that messages are taken in between."""
    for batch in batched_by_time(database.quick_read(list_due).items(), _BATCH):
        due_at = dict(batch)
        with database.write() as tx:
            locked = contract_repository.lock_contracts(tx, due_at, wait=wait)
            process(tx, locked)
        done = database.clock.now()
        for contract in locked:
            metrics.TIMER_LATE.observe((done - due_at[contract.id]).total_seconds())


def _review_live_heartbeats(tx: Transaction, locked: Sequence[Contract]) -> None:
    """Review heartbeats, first recording any downtime of the platform's own, which may be the wait for these locks."""
    metering_repository.lock_meters(tx, [contract.id for contract in locked])
    if installation.has_been_down(tx):
        installation.record_awake(tx, back=True)
    kept_heartbeats.review_heartbeats(tx, locked)


def _review_dispatches(tx: Transaction, locked: Sequence[Contract]) -> None:
    def review(contracts: Sequence[Contract]) -> list[None]:
        dispatch_repository.prefetch_latest(tx, [contract.id for contract in contracts])
        for contract in contracts:
            DispatchLifecycle(tx, contract, tx.now).review()
        return []

    tx.run_batch("reviewing a dispatch", locked, review, subject=attrgetter("id"))
