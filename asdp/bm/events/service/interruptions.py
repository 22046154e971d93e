"""Record outages (Q1.2) and suspensions (Q5.4), and act on their starts and ends."""

from collections.abc import Iterator
from dataclasses import replace
from datetime import datetime

from asdp.bm.acceptances import repository as acceptance_repository
from asdp.bm.acceptances.service import instructions, repricing
from asdp.bm.events import repository
from asdp.bm.events.repository import get_interruption as get_interruption
from asdp.bm.events.repository import list_interruptions as list_interruptions
from asdp.bm.events.repository import list_interruptions_during as list_interruptions_during
from asdp.bm.events.rules import Interruption, InterruptionKind
from asdp.bm.events.service import price_limits
from asdp.bm.events.service.time_checks import end_values, require_near, require_whole_periods
from asdp.bm.register import repository as register_repository
from asdp.bm.rules import gates
from asdp.core.db import consequences
from asdp.core.db.consequences import Consequence, format_count
from asdp.core.db.database import Transaction
from asdp.core.db.versions import Editable
from asdp.core.errors import Invalid, Refused
from asdp.core.monitoring import alarms, audit
from asdp.core.monitoring.alarms import AlarmKey, Severity
from asdp.reporting.repository import pending_reports
from asdp.time.days import SETTLEMENT_PERIOD
from asdp.time.span import MINUTE, NEVER, Span, ceil_to, just_after
from asdp.time.text import iso

DATASET = "OUTAGE"
OUTAGE_ALARM, SUSPENSION_ALARM = "bm_outage", "bm_suspended"

_TURN = "interruptions"
_EFFECTS = {
    InterruptionKind.OUTAGE: "EDT, EDT* and EDL submissions are refused. Take limits and dynamic data by telephone",
    InterruptionKind.SUSPENSION: "No instruction can be issued for the suspended periods",
}


def record(
    tx: Transaction, kind: InterruptionKind, start: datetime | None, until: datetime | None, *, actor: str, note: str
) -> Interruption:
    """A start still to come makes this a notice. By default an outage starts now, and a suspension next period."""
    _take_turn(tx, kind)
    span = Span(start or _first_from(kind, tx.now), until or NEVER)
    _check(tx, kind, span)
    consequences.declare(tx, lambda: _consequences_of_beginning(tx, kind, span))
    held = repository.get_interruption(
        tx, kind, repository.create_interruption(tx, kind, span.start, span.end, note=note)
    )
    arrived = repository.count_submissions(tx, span) if kind is InterruptionKind.OUTAGE and span.start < tx.now else 0
    held = repository.update_interruption(tx, held, review_at=span.start, arrived=arrived)
    if span.start > tx.now:
        _tell(tx, held, "notice")
    audit.record(
        tx, actor=actor, action=f"{kind}.record", subject=str(held.id), start=span.start, until=until, note=note
    )
    if kind is InterruptionKind.SUSPENSION:
        note_amendment(tx, span)
        annul_within(tx, held, actor=actor)
        price_limits.recheck_from(tx, held.start)
    return _review(tx, held)


def editable_end(kind: InterruptionKind, interruption_id: int) -> Editable:
    return Editable(
        kind=kind,
        name=str(interruption_id),
        lock=lambda tx: _take_turn(tx, kind),
        read=lambda tx: end_values(repository.get_interruption(tx, kind, interruption_id).until),
    )


def end(
    tx: Transaction, kind: InterruptionKind, interruption_id: int, at: datetime | None, *, actor: str
) -> Interruption:
    """It may be put earlier or later, until it has come."""
    _take_turn(tx, kind)
    held = _review(tx, repository.get_interruption(tx, kind, interruption_id))
    if (state := held.state(tx.now)) in ("ended", "called_off"):
        raise Refused(f"{kind} {held.id} is already {state.replace('_', ' ')}", reasons=[state])
    if at is None and state == "planned":
        raise Refused(f"{kind} {held.id} has not started: call it off, or say when it ends", reasons=[state])
    until = at or _first_from(kind, max(tx.now, just_after(held.start)))
    _check(tx, kind, Span(held.start, until), own=held.id)
    consequences.declare(tx, lambda: _consequences_of_ending(tx, held, until))
    change = end_values(held.until), end_values(until)
    audit.record_change(tx, *change, actor=actor, action=f"{kind}.end", subject=str(held.id))
    held = repository.update_interruption(tx, held, until=until, review_at=held.start if state == "planned" else until)
    if held.arrived:
        held = repository.update_interruption(tx, held, arrived=repository.count_submissions(tx, held.span))
    if state == "planned":
        _tell(tx, held, "notice")
    if kind is InterruptionKind.SUSPENSION:
        note_amendment(tx, Span(until, NEVER))  # It gives periods back.
        annul_within(tx, held, actor=actor)
        price_limits.recheck_from(tx, held.start)
    return _review(tx, held)


def call_off(tx: Transaction, kind: InterruptionKind, interruption_id: int, *, actor: str) -> Interruption:
    tx.advisory_lock(_TURN)
    held = repository.get_interruption(tx, kind, interruption_id)
    if (state := held.state(tx.now)) != "planned":
        raise Refused(f"{kind} {held.id} is {state.replace('_', ' ')}, so it cannot be called off", reasons=[state])
    if kind is InterruptionKind.SUSPENSION:
        consequences.declare(tx, lambda: left_annulled(tx, held.span))
    _tell(tx, held, "called_off")
    audit.record(tx, actor=actor, action=f"{kind}.call_off", subject=str(held.id))
    if kind is InterruptionKind.SUSPENSION:
        note_amendment(tx, held.span)
        price_limits.recheck_from(tx, held.start)
    return repository.update_interruption(tx, held, until=held.start, review_at=None)


def process_due(tx: Transaction) -> None:
    tx.advisory_lock(_TURN)
    for each in repository.list_interruptions_due(tx):
        _review(tx, each)


def refuse_during_outage(tx: Transaction, notified: datetime) -> None:
    """BC1.4.1(d). It goes by the table and the clock, so it does not wait for a sweep."""
    for each in repository.list_interruptions_during(tx, InterruptionKind.OUTAGE, Span(notified, just_after(notified))):
        until = "further notice" if each.until == NEVER else iso(each.until)
        why = f"there is an outage from {iso(each.start)} until {until}, so nothing was stored"
        raise Refused(f"{why}: revise limits and dynamic parameters by telephone", reasons=["outage"])


def _consequences_of_beginning(tx: Transaction, kind: InterruptionKind, span: Span) -> Iterator[Consequence]:
    if span.start < tx.now:
        yield f"The {kind} is back-dated to {iso(span.start)}, so it cannot be called off or given another start."
        if kind is InterruptionKind.OUTAGE:
            yield "It had no notice, so trading agents may claim compensation for it once it has ended (Q8)."
            if arrived := repository.count_submissions(tx, span):
                yield f"What was taken during it stands: {format_count(arrived, 'submission')}."
    if kind is InterruptionKind.SUSPENSION:
        yield from consequences_of(tx, span)


def _consequences_of_ending(tx: Transaction, held: Interruption, until: datetime) -> Iterator[Consequence]:
    if until < tx.now:
        refused = "Submissions" if held.kind == InterruptionKind.OUTAGE else "Instructions"
        yield f"The end is back-dated to {iso(until)}, and is final. {refused} refused since then stay refused."
    if held.kind == InterruptionKind.SUSPENSION:
        yield from consequences_of(tx, Span(held.start, until))
        yield from left_annulled(tx, Span(until, held.until))


def _take_turn(tx: Transaction, kind: InterruptionKind) -> None:
    tx.advisory_lock(_TURN)
    if (
        kind is InterruptionKind.SUSPENSION
    ):  # An instruction that is being issued then either sees it, or is seen by it.
        for name in register_repository.list_units(tx):
            register_repository.get_unit(tx, name, lock=True)
    tx.refresh_now()


def _first_from(kind: InterruptionKind, moment: datetime) -> datetime:
    return moment if kind is InterruptionKind.OUTAGE else ceil_to(SETTLEMENT_PERIOD, moment)


def _check(tx: Transaction, kind: InterruptionKind, span: Span, *, own: int | None = None) -> None:
    if span.end <= span.start:
        raise Invalid(f"it must end after its start, {iso(span.start)}")
    require_near(tx, span.end if own else span.start, span.end)
    if kind is InterruptionKind.SUSPENSION:
        require_whole_periods(span)
    for other in repository.list_interruptions_during(tx, kind, span):
        if other.id != own:
            raise Refused(f"it overlaps {kind} {other.id}, which is from {iso(other.start)}", reasons=["overlap"])


def _review(tx: Transaction, held: Interruption) -> Interruption:
    kind = InterruptionKind(held.kind)
    cause = AlarmKey(
        kind=OUTAGE_ALARM if kind is InterruptionKind.OUTAGE else SUSPENSION_ALARM,
        subject=f"{kind.capitalize()} {held.id}",
    )
    if held.review_at == held.start <= tx.now:
        _tell(tx, held, "start")
        if tx.now < held.until:
            alarms.raise_alarm(tx, cause, _EFFECTS[kind], party="", severity=Severity.CRITICAL)
        held = repository.update_interruption(tx, held, review_at=None if held.until == NEVER else held.until)
    if held.review_at == held.until <= tx.now:
        _tell(tx, held, "end")
        alarms.clear_alarm(tx, cause)
        held = repository.update_interruption(tx, held, review_at=None)
    return held


def _tell(tx: Transaction, held: Interruption, event: str) -> None:
    """Q1.2.5. Its deadline runs from when the platform came to know."""
    if held.kind == InterruptionKind.OUTAGE:
        row = {
            "outageId": held.id,
            "event": event,
            "timeFrom": held.start,
            "timeTo": None if held.until == NEVER else held.until,
            "noticeTime": held.notice_given,
            "noticeMinutes": max((held.start - held.notice_given) // MINUTE, 0),
            "note": held.note,
        }
        pending_reports.post_event(tx, DATASET, f"{held.id}/{event}", [row])


ANNULLED_ALARM = "bm_annulled"
SUSPENSIONS_SOURCE = "bm_suspensions"
"""A source of amendments to a day that has been reported."""


def note_amendment(tx: Transaction, changed: Span) -> None:
    """Only a period whose gate has closed can have been reported."""
    if changed.start < (closed := gates.window_end(tx.now)):
        pending_reports.invalidate(tx, SUSPENSIONS_SOURCE, [Span(changed.start, min(changed.end, closed))])


def consequences_of(tx: Transaction, suspended: Span) -> Iterator[Consequence]:
    """Yield what `annul_within` would do to acceptances and claims."""
    found = acceptance_repository.list_overlapping(tx, suspended)
    return repricing.consequences_of_acceptances(
        tx, [replace(each, suspended=True) for each in found if not each.suspended]
    )


def left_annulled(tx: Transaction, given_back: Span) -> Iterator[str]:
    """Yield a sentence naming the annulled acceptances in periods that are no longer to be suspended."""
    if given_back.start < given_back.end and (
        found := [it for it in acceptance_repository.list_overlapping(tx, given_back) if it.suspended]
    ):
        yield f"These acceptances stay annulled, and do not count again: {repricing.format_numbers(found)}."


def annul_within(tx: Transaction, held: Interruption, *, actor: str) -> None:
    """An instruction is one communication, so it falls whole even if only a part is in a suspended period."""
    for each in (each for each in acceptance_repository.list_overlapping(tx, held.span) if not each.suspended):
        instructions.annul(tx, each)
        audit.record(tx, actor=actor, action="acceptance.annul", subject=each.unit, number=each.number)
        if each.counts and tx.now < each.span.end:
            alarms.raise_alarm(
                tx,
                AlarmKey(kind=ANNULLED_ALARM, subject=each.unit, about=str(each.number)),
                f"Acceptance {each.number} runs into suspension {held.id}, so none of it counts",
                party=register_repository.get_unit(tx, each.unit).agent,
                severity=Severity.CRITICAL,
                closes_when_acknowledged=True,
            )
