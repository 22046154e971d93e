"""What STOR does after a restore and after a step of the system clock, and which of its rows retention deletes."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from typing import Any, ClassVar

from asdp.core.auth import suspensions
from asdp.core.auth.suspensions import LoginKind
from asdp.core.backup import restores
from asdp.core.clock import real_now
from asdp.core.concurrency.tasks import batched, batched_by_time
from asdp.core.db.database import Database, Transaction
from asdp.core.db.follow_ups import FollowUp
from asdp.core.jobs.steps_back import StepBack
from asdp.core.outbox import attempts
from asdp.core.outbox import repository as outbox_repository
from asdp.core.outbox.repository import OutboxMessage
from asdp.core.recovery import DatedTable, LoginColumns, RecoveryHooks
from asdp.core.settings import Settings
from asdp.reporting.repository import pending_reports
from asdp.stor.alarms import clear_alarm
from asdp.stor.availability import repository as availability_repository
from asdp.stor.availability.service import GATE_TIMER
from asdp.stor.awards.service import AWARD_TIMER
from asdp.stor.calendar import repository as calendar_repository
from asdp.stor.contracts import repository as contract_repository
from asdp.stor.dispatch import repository as dispatch_repository
from asdp.stor.dispatch import service as dispatch_service
from asdp.stor.dispatch.lifecycle import DispatchLifecycle, lock_with_dispatches, parse_instruction_reference
from asdp.stor.dispatch.retry import NOTICES_TRIED_FOR
from asdp.stor.metering import repository as metering_repository
from asdp.stor.metering.service import FILE_TIMER
from asdp.stor.reports.rules import ReportInput
from asdp.stor.reports.timetable import StorReportSource
from asdp.stor.rules import state_machine
from asdp.stor.rules.alarms import StorAlarm
from asdp.stor.rules.dispatch import Dispatch, DispatchState
from asdp.stor.rules.messages import RealtimeMeteringNack
from asdp.stor.rules.parameters import PARAMETERS
from asdp.stor.rules.realtime import Heartbeat, expected_output
from asdp.stor.settlement.repository import retention
from asdp.time.span import DAY, HOUR, SECOND, Span, just_after
from asdp.time.text import format_duration

REPAIRED_AT_ONCE = 500
"""How many contracts' heartbeats and timers one transaction repairs after a step of the clock."""

_MAY_HAVE_BEEN_SENT = "the store was restored from a backup, and the original may have sent it"
_CONTRACTS_AT_ONCE = 100
_INSTRUCTION_TIMES = ("issued", "stamp", "earlier_stamp", "outcome_at")
_OVER = (DispatchState.FINISHED, DispatchState.FAILED)
_dispatches = dispatch_repository.dispatches_table.c


def _bring_back(tx: Transaction, batch: list[Any]) -> None:
    """Repair some contracts' heartbeats and timers after a step back. The batch is their ids, and its seconds."""
    contract_ids, step = batch[0], batch[1] * SECOND
    _change_heartbeats(tx, contract_ids, lambda heartbeat: _brought_back(heartbeat, step, tx.now))
    contract_repository.make_timers_due(tx, [GATE_TIMER, AWARD_TIMER, FILE_TIMER], contract_ids)


def _move_forward(tx: Transaction, batch: list[Any]) -> None:
    """Undo a step back in some heartbeats. The batch is their ids, and what the clock showed before and after it."""
    before, after = map(datetime.fromisoformat, batch[1:])

    def forward(moment: datetime | None, latest: datetime) -> datetime | None:
        return min(moment + (before - after), latest) if moment and moment < before else moment

    def corrected(beat: Heartbeat) -> Heartbeat:
        heard_at = forward(beat.heard_at, _heard_by(beat, tx.now))
        return beat._replace(heard_at=heard_at, reading_at=forward(beat.reading_at, tx.now))

    _change_heartbeats(tx, batch[0], corrected)


_BRING_BACK = FollowUp("step back", _bring_back)
_MOVE_FORWARD = FollowUp("step back undone", _move_forward)


class StorRecovery(RecoveryHooks):
    logins: ClassVar[Mapping[LoginKind, LoginColumns]] = {
        LoginKind.PROVIDER: LoginColumns(*contract_repository.providers_table.c["username", "password_hash"])
    }
    dated_tables = (
        DatedTable(metering_repository.heartbeat_gaps_table),
        DatedTable(dispatch_repository.restrictions_table),
        DatedTable(contract_repository.contracts_table, ("registered_at",), numbered=False),
        DatedTable(availability_repository.declarations_table, ("received",)),
    )
    step_follow_ups = (_BRING_BACK, _MOVE_FORWARD)

    def after_restore(self, tx: Transaction) -> list[str]:
        withheld = _withhold_starts(tx)
        _keep_starts_from_timing_out(tx, "the store was restored from a backup, and may lack its confirmation")
        return withheld

    def list_dispatched(self, tx: Transaction) -> list[str]:
        return [key for key, dispatch in dispatch_repository.get_latest_many(tx, None).items() if dispatch.active]

    def withhold_stale(self, database: Database) -> int:
        batches = batched_by_time(database.query(outbox_repository.list_subjects), _CONTRACTS_AT_ONCE)
        return sum(database.commit(_withhold_stale_notices, batch) for batch in batches)

    def on_resume(self, tx: Transaction, *, actor: str) -> None:
        _hold_doubtful_units(tx, actor)

    def on_step_back(self, tx: Transaction, step: timedelta) -> list[str]:
        """Bring dispatches, heartbeats and timers back. Return the DUIs of the dispatches that were moved whole."""
        _BRING_BACK.begin(tx, [[batch, step / SECOND] for batch in _lock_fleet(tx)])
        moved = []
        for dispatch in dispatch_repository.list_latest_where(tx, _dispatches.state.not_in(_OVER)):
            if dispatch.state not in _OVER and max(dispatch.started, dispatch.instruction.stamp) > tx.now:
                whole = dispatch.started > tx.now
                _move_dispatch(tx, dispatch, step, whole=whole)
                moved += [dispatch.dui] * whole
        return moved

    def undo_step_back(self, tx: Transaction, step: StepBack, moved: Sequence[str]) -> None:
        """Move the times that are still on the wrong clock forward, so that each silence keeps its length."""
        shown = step.shown_before.isoformat(), step.shown_after.isoformat()
        _MOVE_FORWARD.begin(tx, [[batch, *shown] for batch in _lock_fleet(tx)])
        for dispatch in dispatch_repository.list_latest_where(tx, _dispatches.dui.in_(moved)):
            if dispatch.dui in moved:
                _move_dispatch(tx, dispatch, step.length, whole=True)

    def after_skipped_time(self, tx: Transaction) -> None:
        _keep_starts_from_timing_out(tx, "the system clock stepped forward while its confirmation was awaited")

    def delete_expired(self, database: Database, settings: Settings) -> Iterator[None]:
        if days := settings.keep_readings_days:
            with database.read() as tx:
                oldest_kept = tx.now - days * DAY
                reported = pending_reports.sent_until(tx, StorReportSource.progress_id)
            if reported:  # After long downtime, a period's report may be still to make.
                yield from retention.delete_before(database, min(oldest_kept, reported - HOUR))


def _withhold_starts(tx: Transaction) -> list[str]:
    """Never send the STARTs that a backup has in its outbox, and return their contracts.

    The operator settles each by telephone. A START in flight is left to the outbox, which ends it as after a crash.
    """
    in_flight = outbox_repository.ids_in_flight(tx)
    withheld = []
    for message in outbox_repository.list_urgent(tx):
        dui, number = parse_instruction_reference(message.reference)
        instruction = dispatch_repository.get_instruction(tx, dui, number)
        if instruction.cease or not instruction.pending:
            continue
        withheld.append(message.subject)
        if message.id in in_flight:
            continue
        lifecycle = DispatchLifecycle(tx, contract_repository.get_contract(tx, message.subject), tx.now)
        if lifecycle.dispatch and lifecycle.dispatch.dui == dui and not lifecycle.dispatch.instruction.cease:
            lifecycle.apply(state_machine.SendAttempted())
            lifecycle.apply(state_machine.SendFailed(_MAY_HAVE_BEEN_SENT, may_have_arrived=True))
        attempts.withhold(tx, message, _MAY_HAVE_BEEN_SENT)
    return withheld


def _keep_starts_from_timing_out(tx: Transaction, why: str) -> None:
    """Treat each START that awaits its confirmation as undelivered.

    The platform may have missed the confirmation, and a timeout would cost the provider the window's pay.
    """
    latest = dispatch_repository.get_latest_many(tx, None)
    awaited = [contract_id for contract_id, dispatch in latest.items() if _awaits_start(dispatch)]
    for contract in lock_with_dispatches(tx, awaited):
        dispatch = dispatch_repository.get_latest(tx, contract.id)
        if dispatch and _awaits_start(dispatch):
            start = replace(dispatch.instruction, delivered=False)
            dispatch_repository.save_dispatch(tx, replace(dispatch, instruction=start))
            DispatchLifecycle(tx, contract, start.issued).apply(state_machine.SendFailed(why, may_have_arrived=True))


def _awaits_start(dispatch: Dispatch) -> bool:
    instruction = dispatch.instruction
    return instruction.pending and instruction.delivered and not instruction.cease


def _hold_doubtful_units(tx: Transaction, actor: str) -> None:
    """Hold each unit that declared during the pause, if its provider's password was replaced and not confirmed."""
    replaced = {name for name, _ in suspensions.list_suspended(tx, LoginKind.PROVIDER)}
    if replaced and (restore := restores.latest(tx)):
        declared = availability_repository.contracts_declared_since(tx, restore.lost_from)
        for contract in contract_repository.lock_contracts(tx, declared):
            if contract.provider in replaced:
                note = "check what it declared after the restore, since its provider's password has been replaced"
                dispatch_service.hold(tx, contract.id, actor=actor, note=note)


def _withhold_stale_notices(tx: Transaction, contract_ids: Sequence[str]) -> int:
    contract_repository.lock_rows(tx, contract_ids)
    heartbeats = metering_repository.get_heartbeats(tx, contract_ids)
    notices = outbox_repository.list_waiting_non_urgent(tx, contract_ids)
    stale = [(notice, why) for notice in notices if (why := _why_stale(notice, heartbeats[notice.subject]))]
    for notice, why in stale:
        attempts.withhold(tx, notice, why)
        clear_alarm(tx, notice.subject, StorAlarm.MESSAGE_UNDELIVERED, about=notice.service)
    return len(stale)


def _why_stale(notice: OutboxMessage, heartbeat: Heartbeat) -> str | None:
    """Return why a notice should no longer be sent, if so. An instruction is checked before each attempt instead."""
    if notice.service == RealtimeMeteringNack.service and not heartbeat.nacked:
        return "the outage ended while sending was paused after a restore"
    if real_now() - notice.queued_at >= NOTICES_TRIED_FOR:
        return f"it had waited for over {format_duration(NOTICES_TRIED_FOR)} when sending resumed after a restore"
    return None


def _lock_fleet(tx: Transaction) -> list[list[str]]:
    """Lock every contract, and return their ids in batches.

    Silent units come first, because until its repair such a unit may seem to have a heartbeat.
    """
    ids = metering_repository.list_by_silence(tx)
    contract_repository.lock_rows(tx, ids)
    return list(batched(ids, REPAIRED_AT_ONCE))


def _change_heartbeats(tx: Transaction, contract_ids: Sequence[str], change: Callable[[Heartbeat], Heartbeat]) -> None:
    """Lock these contracts and change their heartbeats, each to be reviewed at once."""
    contract_repository.lock_rows(tx, contract_ids)
    meters = metering_repository.lock_meters(tx, contract_ids)
    metering_repository.save_heartbeats(tx, {key: (change(meter.heartbeat), tx.now) for key, meter in meters.items()})


def _brought_back(heartbeat: Heartbeat, step: timedelta, now: datetime) -> Heartbeat:
    """Return a heartbeat after a step back. Its silence keeps its length, and the next reading will be the latest."""
    if heartbeat.heard_at and (heartbeat.heard_at > now or (heartbeat.nacked and heartbeat.alive(now))):
        heartbeat = heartbeat._replace(heard_at=min(heartbeat.heard_at + step, _heard_by(heartbeat, now)))
    if heartbeat.reading_at and heartbeat.reading_at > now:
        heartbeat = heartbeat._replace(reading_at=min(heartbeat.reading_at + step, now))
    return heartbeat


def _heard_by(heartbeat: Heartbeat, now: datetime) -> datetime:
    """Return the latest time at which a unit can have been heard, so that a lost heartbeat stays lost."""
    return now - PARAMETERS.heartbeat_limit - SECOND if heartbeat.nacked else now


def _move_dispatch(tx: Transaction, before: Dispatch, step: timedelta, *, whole: bool) -> None:
    """Move a dispatch's times by the step, so that it keeps its length. Unless `whole`, only future times move."""
    started = min(before.started + step, tx.now) if whole else before.started

    def moved(moment: datetime) -> datetime:
        return max(min(moment + step, tx.now), started) if whole or moment > tx.now else moment

    for number in range(1, before.instruction.number + 1):
        instruction = dispatch_repository.get_instruction(tx, before.dui, number)
        times = {name: moved(time) for name in _INSTRUCTION_TIMES if (time := getattr(instruction, name))}
        dispatch_repository.update_instruction(tx, before.dui, number, times)
    after = replace(
        before,
        started=started,
        instruction=dispatch_repository.get_instruction(tx, before.dui, before.instruction.number),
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
