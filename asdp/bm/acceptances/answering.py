"""What becomes of an instruction: an answer, a variation, or silence."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime

from asdp.bm.acceptances import boalf, carrying_on, repository, repricing
from asdp.bm.acceptances.rules.acceptance import REPORTED_AFTER, Acceptance, Point, State, why_not_a_profile
from asdp.bm.register import editable
from asdp.bm.register.repository import units
from asdp.core.db import consequences
from asdp.core.db.database import Database, Transaction
from asdp.core.errors import Invalid, Refused
from asdp.core.monitoring import alarms, audit
from asdp.core.monitoring.alarms import AlarmKey, Severity
from asdp.time.days import SettlementDay

UNANSWERED, REJECTED = "bm_unanswered", "bm_rejected"


def answer(tx: Transaction, name: str, number: int, state: State, *, actor: str, note: str = "") -> Acceptance:
    """Confirm, reject or withdraw. The same answer again changes nothing."""
    unit, held = units.get(tx, name, lock=True), repository.get(tx, name, number)
    if held.state is state:
        return held
    # A unit may think again about an inconsistency, and the operator may take back what it has turned down.
    if held.state not in (State.ISSUED, State.REJECTED_AS_INCONSISTENT):
        raise Refused(f"acceptance {number} of {name} is already {held.state.replace('_', ' ')}", reasons=["answered"])
    if held.flags.emergency and state in (State.WITHDRAWN, State.REJECTED_AS_INCONSISTENT):
        why = "an emergency instruction can only be confirmed, or rejected on safety grounds (Q5.1.3(b))"
        raise Refused(why, reasons=["emergency"])
    if tx.now >= held.answerable_until:
        raise Refused(f"acceptance {number} of {name} can no longer be answered", reasons=["too_late"])
    changed = replace(held, state=state, answered=tx.now, answered_by=actor, answer_note=note, review_at=None)
    rejected = state in (State.REJECTED_AS_UNSAFE, State.REJECTED_AS_INCONSISTENT)
    changed = replace(changed, failed_at=tx.now) if rejected else changed
    consequences.declare(tx, lambda: repricing.of_acceptances(tx, [changed]))
    repository.save(tx, changed := boalf.reported(tx, changed))
    alarms.clear_alarm(tx, _cause(UNANSWERED, held))
    alarms.clear_alarm(tx, _cause(REJECTED, held))  # It was about an earlier answer, which this one replaces.
    carrying_on.close_if_settled(tx, name)
    if rejected:
        still = ". It fits the unit's own data, so it counts unless it is withdrawn" if changed.counts else ""
        if held.counts and not changed.counts and (later := repricing.later_ones(tx, held)):
            still = f". Check what was built on it, whose cost may have changed: {repricing.named(later)}"
        message = f"Acceptance {number} was {state.replace('_', ' ')}{f': {note}' if note else ''}{still}"
        alarms.raise_alarm(
            tx,
            _cause(REJECTED, held),
            message,
            party=unit.agent,
            severity=Severity.CRITICAL,
            closes_when_acknowledged=True,
        )
    audit.record(tx, actor=actor, action="acceptance.answer", subject=name, number=number, state=state, note=note)
    return changed


def vary(tx: Transaction, name: str, number: int, points: Sequence[Point], *, actor: str, note: str) -> Acceptance:
    """Q5.3.3: what the two sides have agreed that an emergency instruction really asked for."""
    units.get(tx, name, lock=True)
    held = repository.get(tx, name, number)
    if why := why_not_a_profile(points):
        raise Invalid(why)
    for broken, code, why in (
        (not held.flags.emergency or not held.counts, "not_emergency", "only an emergency acceptance can be varied"),
        (list(points[:2]) != list(held.points[:2]), "first_pair", "its first pair cannot be varied"),
        (points[-1].time > held.span.end, "beyond_window", f"it cannot run past {held.span.end:%H:%MZ}"),
        (tx.now >= (SettlementDay.containing(held.time) + 1).end, "too_late", "the next settlement day has ended"),
    ):
        if broken:
            raise Refused(f"{why} (Q5.3.3)", reasons=[code])
    varied = replace(held, points=points)
    consequences.declare(tx, lambda: repricing.of_acceptances(tx, [varied]))
    profile = editable.acceptance_profile(name, number)
    before = profile.values(tx)
    repository.save(tx, varied)
    boalf.amend_its_day(tx, varied)
    audit.record_change(
        tx, before, profile.values(tx), actor=actor, action="acceptance.vary", subject=name, number=number, note=note
    )
    return varied


def annul(tx: Transaction, held: Acceptance) -> None:
    """Q5.4.1(a), with the unit locked. Its answer stays on record, and none is waited for."""
    failed_at = tx.now if held.counts else held.failed_at
    repository.save(tx, boalf.reported(tx, replace(held, suspended=True, review_at=None, failed_at=failed_at)))
    if held.state is State.REJECTED_AS_INCONSISTENT:
        alarms.clear_alarm(tx, _cause(REJECTED, held))  # It may say that the acceptance still counts.
    alarms.clear_alarm(tx, _cause(UNANSWERED, held))


class Reviews:
    """The timer for instructions that have had no answer, and for acceptances that need carrying on."""

    def __init__(self, database: Database) -> None:
        self._database, self._reminders = database, carrying_on.Reminders(database)

    def sweep_all(self) -> None:
        for each in self._database.quick_read(repository.to_review):
            self._database.commit(_review, each.unit, each.number)
        self._reminders.sweep_all()

    def next_due(self, tx: Transaction, *, after: datetime) -> datetime | None:
        dues = (repository.next_review(tx, after=after), self._reminders.next_due(tx, after=after))
        return min(filter(None, dues), default=None)


def _review(tx: Transaction, name: str, number: int) -> None:
    unit, held = units.get(tx, name, lock=True), repository.get(tx, name, number)
    if held.review_at is None or held.review_at > tx.now:
        return
    later = (each for each in (held.issued + REPORTED_AFTER, held.answerable_until) if each > tx.now)
    held = replace(held, review_at=next(later, None))
    if held.review_at:
        effect = "It counts unless it is withdrawn" if held.counts else "It counts only if it is confirmed"
        message = f"Acceptance {number} has had no answer. {'It counts' if held.flags.emergency else effect}"
        alarms.raise_alarm(tx, _cause(UNANSWERED, held), message, party=unit.agent, severity=Severity.WARNING)
    else:
        alarms.clear_alarm(tx, _cause(UNANSWERED, held))
    repository.save(tx, boalf.reported(tx, held) if tx.now >= held.issued + REPORTED_AFTER else held)


def _cause(kind: str, acceptance: Acceptance) -> AlarmKey:
    return AlarmKey(kind=kind, subject=acceptance.unit, about=str(acceptance.number))
