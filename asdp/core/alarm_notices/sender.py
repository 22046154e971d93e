"""Group the alarms' changes into notices, queue those in the outbox, and send them.

Each address has a thread of its own, apart from the worker that sends instructions. Nothing waits for a receiver, and
a sandbox's clock plays no part.
"""

import threading
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import Future, wait
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from datetime import datetime, timedelta
from typing import NamedTuple

import structlog

from asdp.core.alarm_notices import repository
from asdp.core.alarm_notices.addresses import Address
from asdp.core.alarm_notices.repository import Progress, QueuedNotice
from asdp.core.alarm_notices.wording import Wording
from asdp.core.auth.crypto import SecretKey
from asdp.core.backup import restores
from asdp.core.clock import real_now
from asdp.core.db import installation
from asdp.core.db.database import Database, Transaction
from asdp.core.errors import Problem
from asdp.core.monitoring import alarm_changes, alarms, metrics
from asdp.core.monitoring.alarm_changes import AlarmChange


class Allowance(NamedTuple):
    """A rate limit that lets `burst` notices go at once, and then one for each `interval`."""

    burst: int
    interval: timedelta

    def has_room(self, rested_at: datetime) -> bool:
        return rested_at - real_now() <= self.interval * (self.burst - 1)

    def spend(self, rested_at: datetime) -> datetime:
        return max(rested_at, real_now()) + self.interval


CRITICAL = Allowance(5, timedelta(seconds=10))
ROUTINE = Allowance(5, timedelta(seconds=60))
POLL_S = 1.0
FIRST_RETRY_S = 1.0

_GATHER_S = 0.2
_LONGEST_RETRY_S = 30
_LONGEST_TRY_S = 60
_GIVE_UP_AFTER = timedelta(days=7)
_MOST_FAILING = 10
"""With this many notices failing, later changes wait, and are grouped when the receiver is back."""
_CHANGES_AT_ONCE = 5000

_log = structlog.get_logger()


@contextmanager
def sending_notices(
    database: Database, secret_key: SecretKey, addresses: Sequence[Address], wording: Wording
) -> Iterator[None]:
    """Send notices while the block runs. Those that wait for an address which is no longer listed are dropped."""
    by_key = {address.key(secret_key): address for address in addresses}
    for key in database.quick_read(repository.list_other_keys, list(by_key)):
        _log.warning("an address has left ASDP_ALARM_URLS", notices_dropped=database.commit(repository.forget, key))
    with ExitStack() as stack:
        for key, address in by_key.items():
            stack.enter_context(_Sender(database, address, key, wording).running())
        yield


class _Sender:
    """Queues and sends one address's notices."""

    def __init__(self, database: Database, address: Address, key: str, wording: Wording) -> None:
        self._database = database
        self._address = address
        self._key = key
        self._wording = wording
        self._log = _log.bind(address=address.position, service=address.service)
        self._resets_at_start = database.clock.resets
        self._wake = threading.Event()
        self._stopping = threading.Event()
        self._counts = {name: metrics.ALARM_NOTICES.labels(address.position, name) for name in ("sent", "failed")}

    @contextmanager
    def running(self) -> Iterator[None]:
        self._queue_notices()  # A new address is known before anything that it should hear of can happen.
        thread = threading.Thread(target=self._run, name=f"alarm address {self._address.position}", daemon=True)
        with self._database.subscribe(alarm_changes.TOPIC, self._wake.set):
            thread.start()
            try:
                yield
            finally:
                self._stopping.set()
                self._wake.set()
                thread.join()

    def _run(self) -> None:
        while not self._stopping.is_set():
            self._wake.clear()
            try:
                with installation.until_reset(self._database.clock):
                    self._queue_notices()
                    if self._send_next():
                        continue
            except Problem:
                pass  # The database is out of use, which `HealthMonitor` reports, or a sandbox has been reset.
            except Exception:
                self._log.exception("alarm notices could not be queued or sent")
            if not self._stopping.wait(_GATHER_S):
                self._wake.wait(POLL_S - _GATHER_S)

    def _queue_notices(self) -> None:
        alarm_changes.number_the_rest(self._database)
        with self._database.read() as tx:
            before = repository.get_progress(tx, self._key)
            after, changes = self._plan(tx, before) if before else self._begin(tx)
        if after != before:
            notices = self._wording.write(changes, room=self._address.room) if changes else []
            self._database.commit(repository.advance, before, after, notices)

    def _begin(self, tx: Transaction) -> tuple[Progress, list[AlarmChange]]:
        """Return a new address's progress, and the alarms that are open, which it is told of first."""
        progress = Progress(key=self._key, last_number=0, critical_rested_at=real_now(), routine_rested_at=real_now())
        if self._database.clock.resets != self._resets_at_start:  # It is not new, and has all since the reset to hear.
            return progress, []
        still_open = filter(self._address.wants, map(alarms.opening_of, alarms.list_open(tx)))
        return replace(progress, last_number=alarm_changes.last_number(tx)), list(still_open)

    def _plan(self, tx: Transaction, progress: Progress) -> tuple[Progress, list[AlarmChange]]:
        """Return the changes to put in a notice now, if one is allowed, and the progress after that."""
        last = progress.last_number
        if alarm_changes.last_number(tx) == last or restores.is_paused(tx):
            return progress, []
        if sum(notice.tries > 0 for notice in repository.list_notices(tx, self._key)) >= _MOST_FAILING:
            return progress, []
        if CRITICAL.has_room(progress.critical_rested_at) and alarm_changes.list_after(
            tx, last, alarm_changes.BECAME_CRITICAL, limit=1
        ):
            spent = replace(progress, critical_rested_at=CRITICAL.spend(progress.critical_rested_at))
        elif ROUTINE.has_room(progress.routine_rested_at):
            spent = replace(progress, routine_rested_at=ROUTINE.spend(progress.routine_rested_at))
        else:
            return progress, []
        changes = alarm_changes.list_after(tx, last, limit=_CHANGES_AT_ONCE)
        wanted = list(filter(self._address.wants, changes))
        counts = wanted and len(changes) < _CHANGES_AT_ONCE  # The rest of a backlog follows at once.
        return replace(spent if counts else progress, last_number=changes[-1].number or last), wanted

    def _send_next(self) -> bool:
        """Try the first notice that is due, unless another node is sending one. Return False if there was none."""
        with self._database.read() as tx:
            queued = repository.list_notices(tx, self._key)
            if not queued or restores.is_paused(tx):
                return False
        now = real_now()
        due = [notice for notice in queued if (notice.retry_at or now) <= now]
        if not due or any(notice.lease_until and notice.lease_until > now for notice in queued):
            return False
        if now - due[0].queued_at > _GIVE_UP_AFTER:
            self._database.commit(repository.remove, due[0])
            self._log.error("an alarm notice was dropped after 7 days", title=due[0].fields["title"])
        elif self._database.commit(repository.lease, due[0]):
            notice = replace(due[0], tries=due[0].tries + 1)
            with suppress(InterruptedError):  # Its lease runs out, and then another node or the next start sends it.
                self._conclude(notice, self._deliver(notice), queued)
        return True

    def _deliver(self, notice: QueuedNotice) -> str | None:
        """Send a notice in a thread that can be abandoned, and keep its lease meanwhile. Return why it failed."""
        result = Future[str | None]()
        threading.Thread(target=lambda: result.set_result(self._address.send(**notice.fields)), daemon=True).start()
        began = renewed = time.monotonic()
        while not wait([result], _GATHER_S).done:
            if self._stopping.is_set():
                raise InterruptedError
            if time.monotonic() - began > _LONGEST_TRY_S:
                return f"it had not finished answering after {_LONGEST_TRY_S} s"
            if time.monotonic() - renewed > 1:
                self._database.commit(repository.renew_lease, notice)
                renewed = time.monotonic()
        return result.result()

    def _conclude(self, notice: QueuedNotice, problem: str | None, queued: Sequence[QueuedNotice]) -> None:
        """Remove a notice that was sent. One that failed is retried with any others that have, to keep their order."""
        self._counts["failed" if problem else "sent"].inc()
        if problem:
            self._log.warning("an alarm notice was not delivered", why=problem, tries=notice.tries)
            now = real_now()
            planned = (other.retry_at for other in queued if other.retry_at and other.retry_at > now)
            delay = timedelta(seconds=min(FIRST_RETRY_S * 2 ** min(notice.tries - 1, 10), _LONGEST_RETRY_S))
            self._database.commit(repository.schedule_retry, notice, max(planned, default=now + delay))
            return
        self._database.commit(repository.remove, notice)
        if notice.tries > 1:
            self._log.info("an alarm notice was delivered", tries=notice.tries)
