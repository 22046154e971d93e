"""Notice when the system clock is stepped, repair the stored times, and tell the control room.

The platform follows the system clock, since providers' stamps and the gates go by the real time of day. After a step
back, the database holds times that have yet to come. Those that decide a wait, or which of two things is the later, are
brought back, and their old values are kept in case the step is corrected. Spans that have ended keep their times, since
money rests on them. Each change can be made twice, since every node makes it.

A repair is one brief transaction, which queues any work that grows with the fleet as follow-ups.
"""

import asyncio
import threading
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractAsyncContextManager, contextmanager
from datetime import datetime, timedelta
from typing import Any

import structlog
from sqlalchemy import Column, ColumnElement, Table, bindparam, func, or_, select, true, update

from asdp.core.alarm_notices import repository as notice_repository
from asdp.core.auth import login_throttle, users
from asdp.core.clock import Clock, real_now
from asdp.core.concurrency.tasks import in_background
from asdp.core.db import follow_ups, installation
from asdp.core.db.database import Database, Transaction
from asdp.core.errors import Unavailable
from asdp.core.jobs import steps_back
from asdp.core.monitoring import alarms, audit
from asdp.core.monitoring.alarms import AlarmKey, Severity
from asdp.core.outbox import repository as outbox_repository
from asdp.core.recovery import DatedTable, RecoveryHooks
from asdp.time.span import MINUTE, NEVER, SECOND, Span
from asdp.time.text import format_duration

CLOCK_STEP_ALARM = "clock_stepped"
LEAST_S = 1
"""A smaller change is no more than nodes' clocks may differ by."""

_SUBJECT = "System clock"
_CRITICAL_STEP = MINUTE
"""Beyond this, providers' correctly stamped messages are refused."""
_POLL_S = 0.1
_RETRY_S = 1

_log = structlog.get_logger()


class ClockStepMonitor:
    """Compares the system clock with the monotonic one, and repairs the database after each step."""

    def __init__(self, database: Database, hooks: Sequence[RecoveryHooks]) -> None:
        self._database = database
        self._hooks = hooks
        self._offset = _offset()
        self._repairing = threading.Lock()
        self._may_have_batches = True

    def pending(self) -> bool:
        """Return True from a step until its repair. Jobs must wait until then."""
        return abs(_offset() - self._offset) >= LEAST_S

    @contextmanager
    def after_any_repair(self) -> Iterator[None]:
        """Wait for a repair, and finish any batches that a crash or failure left. None begins until the block ends."""
        with self._repairing:
            if self._may_have_batches:
                follow_ups.finish(self._database, list_follow_ups(self._hooks))
                self._may_have_batches = False
            yield

    def running(self) -> AbstractAsyncContextManager[None]:
        return in_background(self._run())

    async def _run(self) -> None:
        while True:
            await asyncio.sleep(_POLL_S)
            offset = _offset()
            step = timedelta(seconds=offset - self._offset)
            try:
                if abs(step.total_seconds()) < LEAST_S or await asyncio.to_thread(self._repair, step):
                    self._offset = offset
                    continue
            except Unavailable:
                pass  # The health monitor reports it.
            except Exception:
                _log.exception("the store could not be mended after a step of the system clock")
            await asyncio.sleep(_RETRY_S)

    def _repair(self, step: timedelta) -> bool:
        """Repair the database, unless the other nodes have not stepped too. Return whether it was repaired."""
        if self._database.quick_read(installation.clock_error):
            return False
        with self._repairing:
            self._may_have_batches = True
            repair(self._database, step, self._hooks)
        return True


def repair(database: Database, step: timedelta, hooks: Sequence[RecoveryHooks]) -> None:
    """Make the whole repair after a step: its long read, its own transaction, and then its follow-ups."""
    unaffected = database.quick_read(_last_unaffected_ids, hooks) if step < timedelta(0) else None
    database.commit(repair_after_step, step, database.clock, hooks, unaffected)
    follow_ups.run_queued(database, list_follow_ups(hooks))


def list_follow_ups(hooks: Sequence[RecoveryHooks]) -> list[follow_ups.FollowUp]:
    return [kind for market in hooks for kind in market.step_follow_ups]


def repair_after_step(
    tx: Transaction,
    step: timedelta,
    clock: Clock,
    hooks: Sequence[RecoveryHooks],
    unaffected: Mapping[Table, int] | None = None,
) -> None:
    """Repair the stored times, raise an alarm and audit the step, which is negative if the clock went back.

    A table's rows up to its id in `unaffected` are not read.
    """
    step = round(step / SECOND) * SECOND
    back = step < timedelta(0)
    _log.warning("the system clock has stepped", seconds=step.total_seconds())
    tx.mark_long_running()
    tx.advisory_lock("clock step")
    if clock.speed == 1:  # A sandbox's clock at any other speed does not follow the system's.
        if back:
            _step_back(tx, step, hooks, unaffected or {})
        else:
            _step_forward(tx, step, hooks)
        message = f"It stepped {'back' if back else 'forward'} by {format_duration(abs(step))}."
        alarms.raise_alarm(
            tx,
            AlarmKey(kind=CLOCK_STEP_ALARM, subject=_SUBJECT),
            f"{message} Check that it is right now, and what each dispatched unit is doing.",
            party="",
            severity=Severity.CRITICAL if abs(step) > _CRITICAL_STEP else Severity.WARNING,
            closes_when_acknowledged=True,
        )
        audit.record(tx, actor="platform", action="clock.step", subject=_SUBJECT, seconds=step // SECOND)
    if back:
        _shorten_waits(tx)
        for market in hooks:
            market.reset_real_time_limits(tx)


def has_unacknowledged_step(tx: Transaction) -> bool:
    return any(alarm.kind == CLOCK_STEP_ALARM for alarm in alarms.list_open(tx, subjects=[_SUBJECT]))


def cap(tx: Transaction, column: Column[datetime], latest: datetime, *where: ColumnElement[bool]) -> None:
    """Bring every later time in the column back to `latest`."""
    tx.execute(update(column.table).where(column > latest, *where).values({column: latest}))


def _last_unaffected_ids(tx: Transaction, hooks: Sequence[RecoveryHooks]) -> dict[Table, int]:
    """Return, for each numbered table, an id up to which no time is in the future. This reads the whole table."""
    ids = {}
    for table, names, numbered in _dated_tables(hooks):
        if numbered:
            is_recent = or_(*((column > tx.now - MINUTE) & (column < NEVER) for column in table.c[names]))
            first = tx.scalar(select(func.min(table.c.id)).where(is_recent))
            ids[table] = tx.scalar(select(func.max(table.c.id)).where(table.c.id < first if first else true())) or 0
    return ids


def _step_back(
    tx: Transaction, step: timedelta, hooks: Sequence[RecoveryHooks], unaffected: Mapping[Table, int]
) -> None:
    """Bring times back from the future, and record how to undo that."""
    moved = [name for market in hooks for name in market.on_step_back(tx, step)]
    cap(tx, installation.table.c.back_at, tx.now)
    # A clock that jumped ahead left a downtime. A step back into that corrects the jump, so no real history lies ahead.
    slack = steps_back.SAME_WITHIN
    was_fast = any(
        downtime.start - slack <= tx.now < downtime.end and downtime.length + slack >= -step
        for downtime in installation.list_ended_downtimes(tx)
    )
    undo = {
        dated.table.name: _bring_back_times(tx, dated, after_id=unaffected.get(dated.table), ended_too=was_fast)
        for dated in _dated_tables(hooks)
    }
    steps_back.record(tx, step, undo | {"moved": moved})


def _step_forward(tx: Transaction, step: timedelta, hooks: Sequence[RecoveryHooks]) -> None:
    """Undo the steps back that this one corrects. Treat the rest as downtime, as a suspended machine's waking is."""
    skipped = Span(tx.now - step, tx.now)
    for step_back in steps_back.corrected_by(tx, skipped):
        if undo := steps_back.take_undo(tx, step_back):
            for market in hooks:
                market.undo_step_back(tx, step_back, undo["moved"])
            for dated in _dated_tables(hooks):
                if dated.table.name in undo:
                    _restore_times(tx, dated.table, undo[dated.table.name])
    if step > installation.MAX_PAUSE:
        for market in hooks:
            market.after_skipped_time(tx)
        installation.record_back_up(tx)
        installation.record_downtime(tx, skipped)


def _dated_tables(hooks: Sequence[RecoveryHooks]) -> list[DatedTable]:
    return [DatedTable(installation.downtimes_table), *(dated for market in hooks for dated in market.dated_tables)]


def _is_open(table: Table) -> ColumnElement[bool]:
    return table.c.until.is_(None) | (table.c.until == NEVER)


def _bring_back_times(tx: Transaction, dated: DatedTable, *, after_id: int | None, ended_too: bool) -> dict[str, Any]:
    """Set a table's future times to the present, and return what `_restore_times` needs.

    Spans that have ended are left alone, unless `ended_too`.
    """
    table = dated.table
    wanted = _is_open(table) if dated.holds_spans and not ended_too else true()
    if after_id:
        wanted &= table.c.id > after_id
    replaced = {}
    for column in table.c[dated.columns]:
        rows = tx.execute(select(table.c.id, column).where(wanted, column > tx.now, column < NEVER))
        replaced[column.name] = [(key, moment.isoformat()) for key, moment in rows]
        if replaced[column.name]:
            cap(tx, column, tx.now, wanted, column < NEVER)
    return {
        "replaced": replaced,
        "open": list(tx.scalars(select(table.c.id).where(_is_open(table)))) if dated.holds_spans else [],
        "last_id": tx.scalar(select(func.coalesce(func.max(table.c.id), 0))) if dated.numbered else None,
    }


def _restore_times(tx: Transaction, table: Table, undo: dict[str, Any]) -> None:
    """Restore a table's replaced times. Whatever was dated by the wrong clock counts as having happened now."""
    by_id = update(table).where(table.c.id == bindparam("row_id"))
    for name, replaced in undo["replaced"].items():
        column = table.c[name]
        if replaced:
            tx.execute(by_id, [{"row_id": key, name: datetime.fromisoformat(moment)} for key, moment in replaced])
        if undo["last_id"] is not None:
            tx.execute(update(table).where(table.c.id > undo["last_id"], column < tx.now).values({column: tx.now}))
    if undo["open"]:
        tx.execute(by_id.where(table.c.until < tx.now), [{"row_id": key, "until": tx.now} for key in undo["open"]])


def _shorten_waits(tx: Transaction) -> None:
    """After a step back, let no retry, lease, session or count of wrong passwords outlast its usual length."""
    now = real_now()
    allowances = notice_repository.table.c["critical_rested_at", "routine_rested_at"]
    for column in (*outbox_repository.table.c["retry_at", "queued_at"], *allowances, login_throttle.table.c.at):
        cap(tx, column, now)
    cap(tx, outbox_repository.table.c.lease_until, now + outbox_repository.LEASE)
    cap(tx, users.sessions_table.c.expires_at, now + users.SESSION_LIFETIME)


def _offset() -> float:
    """Return the system clock less the monotonic one. Only a step or a suspend changes it."""
    while True:
        before, now, after = time.monotonic(), real_now(), time.monotonic()
        if after - before < LEAST_S / 10:  # Otherwise this thread was held up between the readings.
            return now.timestamp() - before
