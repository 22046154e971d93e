"""Record outages of the gateway (Q1.2) and suspensions of the BM (Q5.4), and act on their starts and ends."""

from collections.abc import Iterator
from datetime import datetime

from asdp.bm.acceptances.service import snapshots
from asdp.bm.events import repository
from asdp.bm.events.repository import get_interruption as get_interruption
from asdp.bm.events.repository import list_interruptions as list_interruptions
from asdp.bm.events.repository import list_interruptions_during as list_interruptions_during
from asdp.bm.events.rules import Interruption, InterruptionKind
from asdp.bm.events.service import annulment, price_limits
from asdp.bm.events.service.time_checks import end_values, require_end_after_start, require_near, require_whole_periods
from asdp.bm.register import versions
from asdp.bm.rules import gates
from asdp.core.db import consequences
from asdp.core.db.consequences import Consequence
from asdp.core.db.database import Transaction
from asdp.core.db.versions import Editable
from asdp.core.errors import Refused
from asdp.core.monitoring import alarms, audit
from asdp.core.monitoring.alarms import AlarmKey, Severity
from asdp.decimals import format_count
from asdp.reporting.repository import pending_reports
from asdp.time.days import SETTLEMENT_PERIOD
from asdp.time.span import MINUTE, NEVER, Span, ceil_to, just_after
from asdp.time.text import iso

DATASET = "OUTAGE"
OUTAGE_ALARM = "bm_outage"
SUSPENSION_ALARM = "bm_suspended"
SUSPENSIONS_SOURCE = "bm_suspensions"
"""The source that is named when a suspension changes a period that has been reported."""

_LOCK = "interruptions"
_ALARM_MESSAGES = {
    InterruptionKind.OUTAGE: "EDT, EDT* and EDL submissions are refused. Take limits and dynamic data by telephone",
    InterruptionKind.SUSPENSION: "No instruction can be issued for the suspended periods",
}


def record(
    tx: Transaction, kind: InterruptionKind, start: datetime | None, until: datetime | None, *, actor: str, note: str
) -> Interruption:
    """Record an interruption that has begun, or give notice of one to come.

    By default an outage starts now, and a suspension with the next settlement period.
    """
    _lock(tx, kind)
    span = Span(start or _next_possible_time(kind, tx.now), until or NEVER)
    _validate(tx, kind, span)
    consequences.declare(tx, lambda: _consequences_of_recording(tx, kind, span))
    created = repository.create_interruption(tx, kind, span.start, span.end, note=note)
    arrived = repository.count_submissions(tx, span) if kind is InterruptionKind.OUTAGE and span.start < tx.now else 0
    saved = repository.update_interruption(tx, created, review_at=span.start, arrived=arrived)
    if span.start > tx.now:
        _publish(tx, saved, "notice")
    details = {"start": span.start, "until": until, "note": note}
    audit.record(tx, actor=actor, action=f"{kind}.record", subject=str(saved.id), **details)
    if kind is InterruptionKind.SUSPENSION:
        _apply_suspension(tx, saved, span, actor=actor)
    return _process(tx, saved)


def editable_end(kind: InterruptionKind, interruption_id: int) -> Editable:
    """Return an interruption's end, as a thing that has a version."""
    return Editable(
        kind=kind,
        name=str(interruption_id),
        lock=lambda tx: _lock(tx, kind),
        read=lambda tx: end_values(get_interruption(tx, kind, interruption_id).until),
    )


def end(
    tx: Transaction, kind: InterruptionKind, interruption_id: int, at: datetime | None, *, actor: str
) -> Interruption:
    """Set when an interruption ends, by default as soon as it can. The end can be moved until it has come."""
    _lock(tx, kind)
    before = repository.get_interruption(tx, kind, interruption_id)
    state = before.state(tx.now)
    if state in ("ended", "called_off"):
        raise Refused(f"{kind} {before.id} is already {state.replace('_', ' ')}", reasons=[state])
    if at is None and state == "planned":
        raise Refused(f"{kind} {before.id} has not started: call it off, or say when it ends", reasons=[state])
    until = at or _next_possible_time(kind, max(tx.now, just_after(before.start)))
    span = Span(before.start, until)
    _validate(tx, kind, span, existing_id=before.id)
    consequences.declare(tx, lambda: _consequences_of_ending(tx, before, until))
    before = _process(tx, before)
    change = end_values(before.until), end_values(until)
    audit.record_change(tx, *change, actor=actor, action=f"{kind}.end", subject=str(before.id))
    review_at = before.start if state == "planned" else until
    arrived = repository.count_submissions(tx, span) if before.arrived else 0
    saved = repository.update_interruption(tx, before, until=until, review_at=review_at, arrived=arrived)
    if state == "planned":
        _publish(tx, saved, "notice")
    if kind is InterruptionKind.SUSPENSION:
        _apply_suspension(tx, saved, Span(until, NEVER), actor=actor)  # These periods are no longer suspended.
    return _process(tx, saved)


def call_off(tx: Transaction, kind: InterruptionKind, interruption_id: int, *, actor: str) -> Interruption:
    """Cancel an interruption that has not started."""
    tx.advisory_lock(_LOCK)
    planned = repository.get_interruption(tx, kind, interruption_id)
    if (state := planned.state(tx.now)) != "planned":
        raise Refused(f"{kind} {planned.id} is {state.replace('_', ' ')}, so it cannot be called off", reasons=[state])
    is_suspension = kind is InterruptionKind.SUSPENSION
    consequences.declare(tx, lambda: annulment.describe_still_annulled(tx, planned.span) if is_suspension else ())
    if is_suspension:
        _invalidate_reports(tx, planned.span)
        price_limits.recheck_from(tx, planned.start)
    _publish(tx, planned, "called_off")
    audit.record(tx, actor=actor, action=f"{kind}.call_off", subject=str(planned.id))
    return repository.update_interruption(tx, planned, until=planned.start, review_at=None)


def process_due(tx: Transaction) -> None:
    """Act on every start and end that has come."""
    tx.advisory_lock(_LOCK)
    for interruption in repository.list_interruptions_due(tx):
        _process(tx, interruption)


def refuse_during_outage(tx: Transaction, notified: datetime) -> None:
    """Raise `Refused` if a submission arrived in an outage (BC1.4.1(d)), whether or not the job has run yet."""
    instant = Span(notified, just_after(notified))
    for outage in repository.list_interruptions_during(tx, InterruptionKind.OUTAGE, instant):
        until = "further notice" if outage.until == NEVER else iso(outage.until)
        why = f"there is an outage from {iso(outage.start)} until {until}, so nothing was stored"
        raise Refused(f"{why}: revise limits and dynamic parameters by telephone", reasons=["outage"])


def _lock(tx: Transaction, kind: InterruptionKind) -> None:
    """Take the locks for a change, unless the check of its version has taken them already.

    A suspension locks every unit, so that an instruction being issued either sees it or is seen by it.
    """
    if (_LOCK, kind) in tx.cache:
        return
    tx.advisory_lock(_LOCK)
    if kind is InterruptionKind.SUSPENSION:
        snapshots.lock_units(tx, versions.of_units(tx, part=versions.Part.DATA))
    tx.refresh_now()
    tx.cache[_LOCK, kind] = True


def _next_possible_time(kind: InterruptionKind, moment: datetime) -> datetime:
    return moment if kind is InterruptionKind.OUTAGE else ceil_to(SETTLEMENT_PERIOD, moment)


def _validate(tx: Transaction, kind: InterruptionKind, span: Span, *, existing_id: int | None = None) -> None:
    require_end_after_start(span)
    if existing_id is None:
        require_near(tx, span.start)
    require_near(tx, span.end)
    if kind is InterruptionKind.SUSPENSION:
        require_whole_periods(span)
    for other in repository.list_interruptions_during(tx, kind, span):
        if other.id != existing_id:
            raise Refused(f"it overlaps {kind} {other.id}, which is from {iso(other.start)}", reasons=["overlap"])


def _process(tx: Transaction, interruption: Interruption) -> Interruption:
    """Publish the interruption's start and end if they have come, and raise or close its alarm."""
    kind = InterruptionKind(interruption.kind)
    start, until = interruption.start, interruption.until
    alarm_kind = OUTAGE_ALARM if kind is InterruptionKind.OUTAGE else SUSPENSION_ALARM
    alarm = AlarmKey(kind=alarm_kind, subject=f"{kind.capitalize()} {interruption.id}")
    if interruption.review_at == start <= tx.now:
        _publish(tx, interruption, "start")
        if tx.now < until:
            alarms.raise_alarm(tx, alarm, _ALARM_MESSAGES[kind], party="", severity=Severity.CRITICAL)
        interruption = repository.update_interruption(tx, interruption, review_at=None if until == NEVER else until)
    if interruption.review_at == until <= tx.now:
        _publish(tx, interruption, "end")
        alarms.clear_alarm(tx, alarm)
        interruption = repository.update_interruption(tx, interruption, review_at=None)
    return interruption


def _publish(tx: Transaction, interruption: Interruption, event: str) -> None:
    """Publish a change to an outage (Q1.2.5), with a deadline that runs from now. A suspension is not published."""
    if interruption.kind == InterruptionKind.OUTAGE:
        row = {
            "outageId": interruption.id,
            "event": event,
            "timeFrom": interruption.start,
            "timeTo": None if interruption.until == NEVER else interruption.until,
            "noticeTime": interruption.notice_given,
            "noticeMinutes": max((interruption.start - interruption.notice_given) // MINUTE, 0),
            "note": interruption.note,
        }
        pending_reports.post_event(tx, DATASET, f"{interruption.id}/{event}", [row])


def _invalidate_reports(tx: Transaction, changed: Span) -> None:
    """Have the span reported again, as far as its gates have closed. No later period can have been reported."""
    if changed.start < (closed := gates.window_end(tx.now)):
        pending_reports.invalidate(tx, SUSPENSIONS_SOURCE, [Span(changed.start, min(changed.end, closed))])


def _apply_suspension(tx: Transaction, suspension: Interruption, changed: Span, *, actor: str) -> None:
    """Have the changed periods reported again, annul the suspension's instructions, and recheck price limits."""
    _invalidate_reports(tx, changed)
    annulment.annul_for(tx, suspension, actor=actor)
    price_limits.recheck_from(tx, suspension.start)


def _consequences_of_recording(tx: Transaction, kind: InterruptionKind, span: Span) -> Iterator[Consequence]:
    if span.start < tx.now:
        yield f"The {kind} is back-dated to {iso(span.start)}, so it cannot be called off or given another start."
        if kind is InterruptionKind.OUTAGE:
            yield "It had no notice, so trading agents may claim compensation for it once it has ended (Q8)."
            if arrived := repository.count_submissions(tx, span):
                yield f"What was taken during it stands: {format_count(arrived, 'submission')}."
    if kind is InterruptionKind.SUSPENSION:
        yield from annulment.consequences_of_annulling(tx, span)


def _consequences_of_ending(tx: Transaction, interruption: Interruption, until: datetime) -> Iterator[Consequence]:
    if until < tx.now:
        refused = "Submissions" if interruption.kind == InterruptionKind.OUTAGE else "Instructions"
        yield f"The end is back-dated to {iso(until)}, and is final. {refused} refused since then stay refused."
    if interruption.kind == InterruptionKind.SUSPENSION:
        yield from annulment.consequences_of_annulling(tx, Span(interruption.start, until))
        if until < interruption.until:
            yield from annulment.describe_still_annulled(tx, Span(until, interruption.until))
