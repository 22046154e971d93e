"""The sweeps that the timetable and the sandbox clock both run. A late, repeated or concurrent one does no harm."""

import time
from collections.abc import Callable, Sequence
from datetime import datetime

from asdp.core import installation
from asdp.core.batching import batched
from asdp.core.database import Database, Transaction
from asdp.stor import awarding, filing, gates, heartbeats
from asdp.stor.lifecycle import Lifecycle
from asdp.stor.rules.contract import Contract
from asdp.stor.rules.machine import Deadline
from asdp.stor.store import contracts, readings, timers

MAX_PAUSE_S = 15
"""A longer gap between two heartbeat sweeps means that the platform itself was asleep, or cut off from its store."""

_BATCH = 100


class Sweeps:
    def __init__(self, database: Database) -> None:
        self._database = database
        self._last_awake: float | None = None

    def gate_closures(self) -> None:
        self._sweep(lambda tx: timers.due(tx, [gates.TIMER]), gates.close)
        self._sweep(lambda tx: timers.due(tx, [awarding.TIMER]), awarding.review)

    def confirmation_timeouts(self) -> None:
        self._sweep(lambda tx: timers.due(tx, [Deadline.CONFIRMATION]), _review_dispatches)

    def window_ends(self) -> None:
        self._sweep(lambda tx: timers.due(tx, [Deadline.WINDOW_END]), _review_dispatches)

    def mnzt_and_recovery(self) -> None:
        self._sweep(lambda tx: timers.due(tx, [Deadline.MNZT, Deadline.RECOVERY]), _review_dispatches)

    def missing_files(self) -> None:
        self._sweep(lambda tx: timers.due(tx, [filing.TIMER]), filing.check_deadlines)

    def heartbeats(self) -> None:
        self._sweep(readings.to_review, self._review_heartbeats)
        if self._has_been_away():
            self._database.commit(installation.come_back)
        self._last_awake = time.time()

    def sweep_all(self) -> None:
        self._sweep(lambda tx: timers.due(tx, list(Deadline)), _review_dispatches)
        self._sweep(readings.to_review, heartbeats.review)
        self.gate_closures()
        self.missing_files()

    def next_due(self, tx: Transaction, *, after: datetime) -> datetime | None:
        return min(
            filter(None, (timers.next_due(tx, after=after), readings.next_review(tx, after=after))), default=None
        )

    def has_history(self, tx: Transaction) -> bool:
        return contracts.any_exist(tx)

    def _has_been_away(self) -> bool:
        return self._last_awake is not None and time.time() - self._last_awake > MAX_PAUSE_S

    def _review_heartbeats(self, tx: Transaction, locked: Sequence[Contract]) -> None:
        readings.lock_meters(tx, [contract.id for contract in locked])  # The wait for a lock may be the downtime.
        if self._has_been_away():
            installation.come_back(tx)
        else:
            self._last_awake = time.time()
        heartbeats.review(tx, locked)

    def _sweep(
        self, due: Callable[[Transaction], list[str]], attend: Callable[[Transaction, Sequence[Contract]], None]
    ) -> None:
        """Short transactions, so that messages are taken in between."""
        for ids in batched(self._database.query(due), _BATCH):
            with self._database.write() as tx:
                attend(tx, contracts.lock(tx, ids))


def _review_dispatches(tx: Transaction, locked: Sequence[Contract]) -> None:
    for contract in locked:
        with tx.apart("reviewing a dispatch", contract=contract.id):
            Lifecycle(tx, contract, tx.now).review()
