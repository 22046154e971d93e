"""Record outages (Q1.2) and suspensions (Q5.4), and act on their starts and ends."""

from collections.abc import Iterator
from datetime import datetime

from asdp.bm.events import annulling, limiting
from asdp.bm.events.repository import interruptions
from asdp.bm.events.repository.interruptions import Interruption, Kind
from asdp.bm.events.times import require_near, require_whole_periods
from asdp.bm.register.editable import end_values
from asdp.bm.register.repository import units
from asdp.core.db import consequences
from asdp.core.db.consequences import Consequence, counted
from asdp.core.db.database import Transaction
from asdp.core.db.versions import Editable
from asdp.core.errors import Invalid, Refused
from asdp.core.monitoring import alarms, audit
from asdp.core.monitoring.alarms import AlarmKey, Severity
from asdp.reporting.repository import bulletins
from asdp.time.days import SETTLEMENT_PERIOD
from asdp.time.span import MINUTE, NEVER, Span, ceil_to, just_after
from asdp.time.text import iso

DATASET = "OUTAGE"
OUTAGE_ALARM, SUSPENSION_ALARM = "bm_outage", "bm_suspended"

_TURN = "interruptions"
_EFFECTS = {
    Kind.OUTAGE: "EDT, EDT* and EDL submissions are refused. Take limits and dynamic data by telephone",
    Kind.SUSPENSION: "No instruction can be issued for the suspended periods",
}


def begin(
    tx: Transaction, kind: Kind, start: datetime | None, until: datetime | None, *, actor: str, note: str
) -> Interruption:
    """A start still to come makes this a notice. By default an outage starts now, and a suspension next period."""
    _take_turn(tx, kind)
    span = Span(start or _first_from(kind, tx.now), until or NEVER)
    _check(tx, kind, span)
    consequences.declare(tx, lambda: _consequences_of_beginning(tx, kind, span))
    held = interruptions.get(tx, kind, interruptions.add(tx, kind, span.start, span.end, note=note))
    arrived = interruptions.submissions_in(tx, span) if kind is Kind.OUTAGE and span.start < tx.now else 0
    held = interruptions.change(tx, held, review_at=span.start, arrived=arrived)
    if span.start > tx.now:
        _tell(tx, held, "notice")
    audit.record(
        tx, actor=actor, action=f"{kind}.record", subject=str(held.id), start=span.start, until=until, note=note
    )
    if kind is Kind.SUSPENSION:
        annulling.note_amendment(tx, span)
        annulling.annul_within(tx, held, actor=actor)
        limiting.check_again(tx, held.start)
    return _review(tx, held)


def editable_end(kind: Kind, interruption_id: int) -> Editable:
    return Editable(
        kind=kind,
        name=str(interruption_id),
        lock=lambda tx: _take_turn(tx, kind),
        read=lambda tx: end_values(interruptions.get(tx, kind, interruption_id).until),
    )


def end(tx: Transaction, kind: Kind, interruption_id: int, at: datetime | None, *, actor: str) -> Interruption:
    """It may be put earlier or later, until it has come."""
    _take_turn(tx, kind)
    held = _review(tx, interruptions.get(tx, kind, interruption_id))
    if (state := held.state(tx.now)) in ("ended", "called_off"):
        raise Refused(f"{kind} {held.id} is already {state.replace('_', ' ')}", reasons=[state])
    if at is None and state == "planned":
        raise Refused(f"{kind} {held.id} has not started: call it off, or say when it ends", reasons=[state])
    until = at or _first_from(kind, max(tx.now, just_after(held.start)))
    _check(tx, kind, Span(held.start, until), own=held.id)
    consequences.declare(tx, lambda: _consequences_of_ending(tx, held, until))
    change = end_values(held.until), end_values(until)
    audit.record_change(tx, *change, actor=actor, action=f"{kind}.end", subject=str(held.id))
    held = interruptions.change(tx, held, until=until, review_at=held.start if state == "planned" else until)
    if held.arrived:
        held = interruptions.change(tx, held, arrived=interruptions.submissions_in(tx, held.span))
    if state == "planned":
        _tell(tx, held, "notice")
    if kind is Kind.SUSPENSION:
        annulling.note_amendment(tx, Span(until, NEVER))  # It gives periods back.
        annulling.annul_within(tx, held, actor=actor)
        limiting.check_again(tx, held.start)
    return _review(tx, held)


def call_off(tx: Transaction, kind: Kind, interruption_id: int, *, actor: str) -> Interruption:
    tx.advisory_lock(_TURN)
    held = interruptions.get(tx, kind, interruption_id)
    if (state := held.state(tx.now)) != "planned":
        raise Refused(f"{kind} {held.id} is {state.replace('_', ' ')}, so it cannot be called off", reasons=[state])
    if kind is Kind.SUSPENSION:
        consequences.declare(tx, lambda: annulling.left_annulled(tx, held.span))
    _tell(tx, held, "called_off")
    audit.record(tx, actor=actor, action=f"{kind}.call_off", subject=str(held.id))
    if kind is Kind.SUSPENSION:
        annulling.note_amendment(tx, held.span)
        limiting.check_again(tx, held.start)
    return interruptions.change(tx, held, until=held.start, review_at=None)


def review_all(tx: Transaction) -> None:
    tx.advisory_lock(_TURN)
    for each in interruptions.to_review(tx):
        _review(tx, each)


def refuse_in_an_outage(tx: Transaction, notified: datetime) -> None:
    """BC1.4.1(d). It goes by the table and the clock, so it does not wait for a sweep."""
    for each in interruptions.during(tx, Kind.OUTAGE, Span(notified, just_after(notified))):
        until = "further notice" if each.until == NEVER else iso(each.until)
        why = f"there is an outage from {iso(each.start)} until {until}, so nothing was stored"
        raise Refused(f"{why}: revise limits and dynamic parameters by telephone", reasons=["outage"])


def _consequences_of_beginning(tx: Transaction, kind: Kind, span: Span) -> Iterator[Consequence]:
    if span.start < tx.now:
        yield f"The {kind} is back-dated to {iso(span.start)}, so it cannot be called off or given another start."
        if kind is Kind.OUTAGE:
            yield "It had no notice, so trading agents may claim compensation for it once it has ended (Q8)."
            if arrived := interruptions.submissions_in(tx, span):
                yield f"What was taken during it stands: {counted(arrived, 'submission')}."
    if kind is Kind.SUSPENSION:
        yield from annulling.consequences_of(tx, span)


def _consequences_of_ending(tx: Transaction, held: Interruption, until: datetime) -> Iterator[Consequence]:
    if until < tx.now:
        refused = "Submissions" if held.kind == Kind.OUTAGE else "Instructions"
        yield f"The end is back-dated to {iso(until)}, and is final. {refused} refused since then stay refused."
    if held.kind == Kind.SUSPENSION:
        yield from annulling.consequences_of(tx, Span(held.start, until))
        yield from annulling.left_annulled(tx, Span(until, held.until))


def _take_turn(tx: Transaction, kind: Kind) -> None:
    tx.advisory_lock(_TURN)
    if kind is Kind.SUSPENSION:  # An instruction that is being issued then either sees it, or is seen by it.
        for name in units.every(tx):
            units.get(tx, name, lock=True)
    tx.refresh_now()


def _first_from(kind: Kind, moment: datetime) -> datetime:
    return moment if kind is Kind.OUTAGE else ceil_to(SETTLEMENT_PERIOD, moment)


def _check(tx: Transaction, kind: Kind, span: Span, *, own: int | None = None) -> None:
    if span.end <= span.start:
        raise Invalid(f"it must end after its start, {iso(span.start)}")
    require_near(tx, span.end if own else span.start, span.end)
    if kind is Kind.SUSPENSION:
        require_whole_periods(span)
    for other in interruptions.during(tx, kind, span):
        if other.id != own:
            raise Refused(f"it overlaps {kind} {other.id}, which is from {iso(other.start)}", reasons=["overlap"])


def _review(tx: Transaction, held: Interruption) -> Interruption:
    kind = Kind(held.kind)
    cause = AlarmKey(
        kind=OUTAGE_ALARM if kind is Kind.OUTAGE else SUSPENSION_ALARM, subject=f"{kind.capitalize()} {held.id}"
    )
    if held.review_at == held.start <= tx.now:
        _tell(tx, held, "start")
        if tx.now < held.until:
            alarms.raise_alarm(tx, cause, _EFFECTS[kind], party="", severity=Severity.CRITICAL)
        held = interruptions.change(tx, held, review_at=None if held.until == NEVER else held.until)
    if held.review_at == held.until <= tx.now:
        _tell(tx, held, "end")
        alarms.clear_alarm(tx, cause)
        held = interruptions.change(tx, held, review_at=None)
    return held


def _tell(tx: Transaction, held: Interruption, event: str) -> None:
    """Q1.2.5. Its deadline runs from when the platform came to know."""
    if held.kind == Kind.OUTAGE:
        row = {
            "outageId": held.id,
            "event": event,
            "timeFrom": held.start,
            "timeTo": None if held.until == NEVER else held.until,
            "noticeTime": held.notice_given,
            "noticeMinutes": max((held.start - held.notice_given) // MINUTE, 0),
            "note": held.note,
        }
        bulletins.post(tx, DATASET, f"{held.id}/{event}", [row])
