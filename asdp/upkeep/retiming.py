"""Mend the store after a step of the system clock, and tell the control room.

After a step back, the store holds times that have yet to come. Those that decide a wait, or which of two things is the
later, are brought back. Each change can be made twice, since every node makes it.
"""

from dataclasses import replace
from datetime import datetime, timedelta
from itertools import takewhile

import structlog
from sqlalchemy import delete, update

from asdp.balancing.rules.instructions.acceptance import ANSWER_WITHIN
from asdp.balancing.store import acceptances, dynamics, layers, paces
from asdp.core import alarms, amendments, audit, clock_steps, downtime, installation
from asdp.core.alarms import Cause, Severity
from asdp.core.clock import Clock
from asdp.core.clock_steps import cap
from asdp.core.database import Transaction
from asdp.core.paging import Page
from asdp.reports.store import progress
from asdp.stor import awarding, filing, gates
from asdp.stor.rules import machine
from asdp.stor.rules.dispatch import Dispatch, State
from asdp.stor.rules.output import expectation
from asdp.stor.rules.terms import TERMS
from asdp.stor.store import contracts, declarations, dispatches, outages, readings, restrictions, seasons, timers
from asdp.stor.store.amendments import Source
from asdp.time.span import NEVER, SECOND, Span, just_after
from asdp.time.text import duration
from asdp.upkeep import starts

ALARM = "clock_stepped"
SUBJECT = "System clock"

_SAME_WITHIN = 5 * SECOND
"""Two nodes' measures of one step, or a step and its correction, differ by no more than this."""

_log = structlog.get_logger()


def after_step(clock: Clock, tx: Transaction, step: timedelta) -> None:
    """`step` is negative if the clock went back."""
    step = round(step / SECOND) * SECOND
    _log.warning("the system clock has stepped", seconds=step.total_seconds())
    tx.take_long()
    tx.take_turn("clock step")
    moved: list[str] = []
    if clock.speed == 1:  # A sandbox's clock at any other speed does not follow the system's.
        moved = _step_back(tx, step) if step < timedelta(0) else _step_forward(tx, step)
        message = f"It stepped {'back' if step < timedelta(0) else 'forward'} by {duration(abs(step))}."
        alarms.raise_for(
            tx,
            Cause(kind=ALARM, subject=SUBJECT),
            f"{message} Check that it is right now, and what each dispatched unit is doing.",
            party="",
            severity=Severity.CRITICAL if abs(step) > TERMS.max_skew else Severity.WARNING,
            closes_when_acknowledged=True,
        )
        audit.record(tx, actor="platform", action="clock.step", subject=SUBJECT, seconds=step // SECOND, moved=moved)
    if step < timedelta(0):
        clock_steps.shorten_waits(tx)
        tx.execute(delete(paces.table))


def unacknowledged(tx: Transaction) -> bool:
    """True while nobody has said that they have seen the last step."""
    return any(each.kind == ALARM for each in alarms.still_open(tx, subjects=[SUBJECT]))


def _step_back(tx: Transaction, step: timedelta) -> list[str]:
    """Returns the DUIs whose STARTs it moved."""
    now, moved = tx.now, []
    ids = [each.id for each in contracts.lock(tx, [each.id for each in contracts.every(tx, None)])]
    for dispatch in dispatches.latest_of(tx, None).values():
        if dispatch.state not in (State.FINISHED, State.FAILED) and max(dispatch.started, dispatch.order.stamp) > now:
            _move(tx, dispatch, step, whole=dispatch.started > now)
            moved += [dispatch.dui] * (dispatch.started > now)
    _bring_back_heartbeats(tx, ids, step)
    for column in (
        installation.table.c.back_at,
        *downtime.table.c["since", "until"],
        contracts.table.c.registered_at,
        declarations.table.c.received,
        outages.table.c.since,
        *restrictions.table.c["since", "until"],
        *layers.table.c["notified", "hidden_since"],
        dynamics.table.c.notified,
        progress.table.c.reached,
    ):
        cap(tx, column, now)
    cap(tx, outages.table.c.until, now, outages.table.c.until < NEVER)
    cap(tx, timers.table.c.due_at, now, timers.table.c.kind.in_([gates.TIMER, awarding.TIMER, filing.TIMER]))
    cap(tx, acceptances.table.c.review_at, now + ANSWER_WITHIN, acceptances.table.c.issued > now)
    return moved


def _step_forward(tx: Transaction, step: timedelta) -> list[str]:
    """Treat it as downtime, which is how a suspended machine sees its waking. Returns the DUIs that it moved.

    If it corrects a step back, the dispatches that were moved by that step are put back.
    """
    steps_back = takewhile(lambda it: it.details["seconds"] < 0, audit.entries(tx, Page(100, None), subject=SUBJECT))
    undone = [each.details for each in steps_back if abs(each.details["seconds"] * SECOND + step) <= _SAME_WITHIN]
    duis, moved = {dui for each in undone for dui in each["moved"]}, []
    ids = [key for key, each in dispatches.latest_of(tx, None).items() if each.dui in duis]
    for dispatch in dispatches.latest_of(tx, [each.id for each in contracts.lock(tx, ids)]).values():
        if dispatch.dui in duis:
            _move(tx, dispatch, step, whole=True)
            moved.append(dispatch.dui)
    if step > installation.MAX_PAUSE:
        starts.keep_from_timing_out(tx, "the system clock stepped forward while its confirmation was awaited")
        installation.note_back(tx)
        downtime.record(tx, Span(tx.now - step, tx.now))
    return moved


def _bring_back_heartbeats(tx: Transaction, ids: list[str], step: timedelta) -> None:
    """Each silence keeps its length, and the next reading becomes the latest."""
    now, changed = tx.now, {}
    for key, meter in readings.lock_meters(tx, ids).items():
        heartbeat = meter.heartbeat
        if heartbeat.heard_at and (heartbeat.heard_at > now or (heartbeat.nacked and heartbeat.alive(now))):
            latest = now - TERMS.heartbeat_limit - SECOND if heartbeat.nacked else now
            heartbeat = heartbeat._replace(heard_at=min(heartbeat.heard_at + step, latest))
        if heartbeat.reading_at and heartbeat.reading_at > now:
            heartbeat = heartbeat._replace(reading_at=min(heartbeat.reading_at + step, now))
        changed[key] = heartbeat, now
    if changed:
        readings.save_heartbeats(tx, changed)


def _move(tx: Transaction, before: Dispatch, step: timedelta, *, whole: bool) -> None:
    """Move its times by the step, so that it keeps its length. Unless `whole`, only those in the future move."""
    started = min(before.started + step, tx.now) if whole else before.started

    def moved(moment: datetime) -> datetime:
        return max(min(moment + step, tx.now), started) if whole or moment > tx.now else moment

    order = before.order
    for each in (dispatches.order(tx, before.dui, number) for number in range(1, order.number + 1)):
        times = {name: value for name in _ORDER_TIMES if (value := getattr(each, name))}
        changes = {name: moved(value) for name, value in times.items()}
        tx.execute(update(dispatches.orders).filter_by(dui=before.dui, number=each.number).values(changes))
    after = replace(
        before,
        started=started,
        order=dispatches.order(tx, before.dui, order.number),
        ceased=before.ceased and moved(before.ceased),
        cease_due=before.cease_due and before.cease_due + (started - before.started),
        window_end=min(before.window_end, seasons.calendar(tx).window_at(tx.now).end),
    )
    dispatches.save(tx, after)
    readings.expect(tx, after.contract_id, expectation(after))
    for deadline in machine.Deadline:
        timers.set_all(tx, deadline, {after.contract_id: None})
    if due := machine.next_deadline(after):
        timers.set_all(tx, due[1], {after.contract_id: due[0]})
    span = Span(min(started, before.started), just_after(max(tx.now, before.order.stamp)))
    amendments.note(tx, Source.DISPATCHES, [span])


_ORDER_TIMES = ("issued", "stamp", "earlier_stamp", "outcome_at")
