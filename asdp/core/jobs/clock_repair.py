"""Mend the store after a step of the system clock, and tell the control room.

After a step back, the store holds times that have yet to come. Those that decide a wait, or which of two things is the
later, are brought back, and their old values are kept in case the step is corrected. Outages, locks and downtimes that
have ended keep their times, since money rests on them. Each change can be made twice, since every node makes it.
"""

from dataclasses import replace
from datetime import datetime, timedelta
from typing import Any

import structlog
from sqlalchemy import ColumnElement, Table, bindparam, delete, func, select, true, update

from asdp.bm.acceptances import repository as acceptance_repository
from asdp.bm.acceptances.rules.acceptance import ANSWER_TIMEOUT
from asdp.bm.gateway import repository as gateway_repository
from asdp.bm.submissions.repository import unit_data
from asdp.core.clock import Clock
from asdp.core.db import installation
from asdp.core.db.database import Transaction
from asdp.core.jobs import clock_steps, steps_back
from asdp.core.jobs.clock_steps import cap
from asdp.core.jobs.steps_back import StepBack
from asdp.core.monitoring import alarms, audit
from asdp.core.monitoring.alarms import AlarmKey, Severity
from asdp.reporting.repository import pending_reports
from asdp.stor.availability import repository as availability_repository
from asdp.stor.availability import service as availability_service
from asdp.stor.awards import service as award_service
from asdp.stor.calendar import repository as calendar_repository
from asdp.stor.contracts import repository as contract_repository
from asdp.stor.dispatch import repository as dispatch_repository
from asdp.stor.dispatch import starts
from asdp.stor.metering import repository as metering_repository
from asdp.stor.metering import service as metering_service
from asdp.stor.reports.amendments import ReportInput
from asdp.stor.rules import state_machine
from asdp.stor.rules.dispatch import Dispatch, DispatchState
from asdp.stor.rules.parameters import PARAMETERS
from asdp.stor.rules.realtime import expected_output
from asdp.time.span import NEVER, SECOND, Span, just_after
from asdp.time.text import format_duration

CLOCK_STEP_ALARM = "clock_stepped"
SUBJECT = "System clock"

_SPANS = (
    installation.downtimes_table,
    metering_repository.heartbeat_gaps_table,
    dispatch_repository.restrictions_table,
)
_TIMES: dict[Table, tuple[str, ...]] = {
    **dict.fromkeys(_SPANS, ("since", "until")),
    contract_repository.contracts_table: ("registered_at",),
    availability_repository.declarations_table: ("received",),
    unit_data.profile_versions_table: ("notified", "hidden_since"),
    unit_data.dynamics_table: ("notified",),
    pending_reports.progress_table: ("reached",),
}
"""The columns that a step back may change, and that its correction puts back."""
_NUMBERED = (
    *_SPANS,
    availability_repository.declarations_table,
    unit_data.profile_versions_table,
    unit_data.dynamics_table,
)
"""The tables in which a row's id says whether it was added after a step."""

_log = structlog.get_logger()


def repair_after_step(clock: Clock, tx: Transaction, step: timedelta) -> None:
    """Mend the store, raise an alarm and audit the step, which is negative if the clock went back."""
    step = round(step / SECOND) * SECOND
    _log.warning("the system clock has stepped", seconds=step.total_seconds())
    tx.mark_long_running()
    tx.advisory_lock("clock step")
    if clock.speed == 1:  # A sandbox's clock at any other speed does not follow the system's.
        (_step_back if step < timedelta(0) else _step_forward)(tx, step)
        message = f"It stepped {'back' if step < timedelta(0) else 'forward'} by {format_duration(abs(step))}."
        alarms.raise_alarm(
            tx,
            AlarmKey(kind=CLOCK_STEP_ALARM, subject=SUBJECT),
            f"{message} Check that it is right now, and what each dispatched unit is doing.",
            party="",
            severity=Severity.CRITICAL if abs(step) > PARAMETERS.max_skew else Severity.WARNING,
            closes_when_acknowledged=True,
        )
        audit.record(tx, actor="platform", action="clock.step", subject=SUBJECT, seconds=step // SECOND)
    if step < timedelta(0):
        clock_steps.shorten_waits(tx)
        tx.execute(delete(gateway_repository.submission_rates_table))


def has_unacknowledged_step(tx: Transaction) -> bool:
    """True while nobody has said that they have seen the last step."""
    return any(each.kind == CLOCK_STEP_ALARM for each in alarms.list_open(tx, subjects=[SUBJECT]))


def _step_back(tx: Transaction, step: timedelta) -> None:
    """Bring dispatches, heartbeats, timers and other times back from the future, and record how to undo that."""
    now, moved = tx.now, []
    ids = [each.id for each in contract_repository.lock_contracts(tx)]
    for dispatch in dispatch_repository.get_latest_many(tx, None).values():
        if (
            dispatch.state not in (DispatchState.FINISHED, DispatchState.FAILED)
            and max(dispatch.started, dispatch.instruction.stamp) > now
        ):
            _move(tx, dispatch, step, whole=dispatch.started > now)
            moved += [dispatch.dui] * (dispatch.started > now)
    _bring_back_heartbeats(tx, ids, step)
    cap(tx, installation.table.c.back_at, now)
    cap(
        tx,
        contract_repository.timers_table.c.due_at,
        now,
        contract_repository.timers_table.c.kind.in_(
            [availability_service.GATE_TIMER, award_service.AWARD_TIMER, metering_service.FILE_TIMER]
        ),
    )
    cap(
        tx,
        acceptance_repository.acceptances_table.c.review_at,
        now + ANSWER_TIMEOUT,
        acceptance_repository.acceptances_table.c.issued > now,
    )
    # A clock that jumped ahead left a downtime. A step back into that corrects the jump, so no real history lies ahead.
    was_fast = any(
        each.start - steps_back.SAME_WITHIN <= now < each.end and each.length + steps_back.SAME_WITHIN >= -step
        for each in installation.list_ended_downtimes(tx)
    )
    undo = {table.name: _bring_back_times(tx, table, ended_too=was_fast) for table in _TIMES}
    steps_back.record(tx, step, undo | {"moved": moved})


def _step_forward(tx: Transaction, step: timedelta) -> None:
    """Undo the steps back that this one corrects. Treat the rest as downtime, as a suspended machine's waking is."""
    skipped = Span(tx.now - step, tx.now)
    for back in steps_back.corrected_by(tx, skipped):
        if undo := steps_back.take_undo(tx, back):
            _bring_forward_heartbeats(tx, [each.id for each in contract_repository.lock_contracts(tx)], back)
            for dispatch in dispatch_repository.get_latest_many(tx, None).values():
                if dispatch.dui in undo["moved"]:
                    _move(tx, dispatch, back.length, whole=True)
            for table in _TIMES:
                _put_times_back(tx, table, undo[table.name])
    if step > installation.MAX_PAUSE:
        starts.keep_from_timing_out(tx, "the system clock stepped forward while its confirmation was awaited")
        installation.record_back_up(tx)
        installation.record_downtime(tx, skipped)


def _is_open(table: Table) -> ColumnElement[bool]:
    return table.c.until.is_(None) | (table.c.until == NEVER)


def _bring_back_times(tx: Transaction, table: Table, *, ended_too: bool) -> dict[str, Any]:
    """Set a table's future times to the present, and return what `_put_times_back` needs.

    Spans that have ended are left alone, unless `ended_too`.
    """
    wanted = _is_open(table) if table in _SPANS and not ended_too else true()
    replaced = {}
    for column in (table.c[name] for name in _TIMES[table]):
        rows = tx.execute(select(table.c.id, column).where(wanted, column > tx.now, column < NEVER))
        replaced[column.name] = [(key, moment.isoformat()) for key, moment in rows]
        cap(tx, column, tx.now, wanted, column < NEVER)
    return {
        "replaced": replaced,
        "open": list(tx.scalars(select(table.c.id).where(_is_open(table)))) if table in _SPANS else [],
        "last_id": tx.scalar(select(func.coalesce(func.max(table.c.id), 0))) if table in _NUMBERED else None,
    }


def _put_times_back(tx: Transaction, table: Table, undo: dict[str, Any]) -> None:
    """Restore a table's replaced times. Whatever was dated by the wrong clock counts as having happened now."""
    by_id = update(table).where(table.c.id == bindparam("its_id"))
    for name, replaced in undo["replaced"].items():
        column = table.c[name]
        if replaced:
            tx.execute(by_id, [{"its_id": key, name: datetime.fromisoformat(moment)} for key, moment in replaced])
        if undo["last_id"] is not None:
            tx.execute(update(table).where(table.c.id > undo["last_id"], column < tx.now).values({column: tx.now}))
    if undo["open"]:
        tx.execute(by_id.where(table.c.until < tx.now), [{"its_id": key, "until": tx.now} for key in undo["open"]])


def _bring_back_heartbeats(tx: Transaction, ids: list[str], step: timedelta) -> None:
    """Each silence keeps its length, and the next reading becomes the latest."""
    now, changed = tx.now, {}
    for key, meter in metering_repository.lock_meters(tx, ids).items():
        heartbeat = meter.heartbeat
        if heartbeat.heard_at and (heartbeat.heard_at > now or (heartbeat.nacked and heartbeat.alive(now))):
            latest = now - PARAMETERS.heartbeat_limit - SECOND if heartbeat.nacked else now
            heartbeat = heartbeat._replace(heard_at=min(heartbeat.heard_at + step, latest))
        if heartbeat.reading_at and heartbeat.reading_at > now:
            heartbeat = heartbeat._replace(reading_at=min(heartbeat.reading_at + step, now))
        changed[key] = heartbeat, now
    if changed:
        metering_repository.save_heartbeats(tx, changed)


def _bring_forward_heartbeats(tx: Transaction, ids: list[str], corrected: StepBack) -> None:
    """Move the times that are still on the wrong clock forward, so that each silence keeps its length."""

    def moved(moment: datetime | None) -> datetime | None:
        return min(moment + corrected.length, tx.now) if moment and moment < corrected.shown_before else moment

    heartbeats = {key: meter.heartbeat for key, meter in metering_repository.lock_meters(tx, ids).items()}
    changed = {
        key: (it._replace(heard_at=moved(it.heard_at), reading_at=moved(it.reading_at)), tx.now)
        for key, it in heartbeats.items()
    }
    if changed:
        metering_repository.save_heartbeats(tx, changed)


def _move(tx: Transaction, before: Dispatch, step: timedelta, *, whole: bool) -> None:
    """Move its times by the step, so that it keeps its length. Unless `whole`, only those in the future move."""
    started = min(before.started + step, tx.now) if whole else before.started

    def moved(moment: datetime) -> datetime:
        return max(min(moment + step, tx.now), started) if whole or moment > tx.now else moment

    order = before.instruction
    for each in (dispatch_repository.get_instruction(tx, before.dui, number) for number in range(1, order.number + 1)):
        times = {name: value for name in _ORDER_TIMES if (value := getattr(each, name))}
        changes = {name: moved(value) for name, value in times.items()}
        tx.execute(
            update(dispatch_repository.instructions_table).filter_by(dui=before.dui, number=each.number).values(changes)
        )
    after = replace(
        before,
        started=started,
        instruction=dispatch_repository.get_instruction(tx, before.dui, order.number),
        ceased=before.ceased and moved(before.ceased),
        cease_due=before.cease_due and before.cease_due + (started - before.started),
        window_end=min(before.window_end, calendar_repository.get_calendar(tx).window_at(tx.now).end),
    )
    dispatch_repository.save_dispatch(tx, after)
    metering_repository.set_expected_output(tx, after.contract_id, expected_output(after))
    for deadline in state_machine.DispatchDeadline:
        contract_repository.set_timers(tx, deadline, {after.contract_id: None})
    if due := state_machine.next_deadline(after):
        contract_repository.set_timers(tx, due[1], {after.contract_id: due[0]})
    span = Span(min(started, before.started), just_after(max(tx.now, before.instruction.stamp)))
    pending_reports.invalidate(tx, ReportInput.DISPATCHES, [span])


_ORDER_TIMES = ("issued", "stamp", "earlier_stamp", "outcome_at")
