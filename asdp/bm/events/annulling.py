"""What a suspension does to instructions that have been issued already (Q5.4.1(a))."""

from collections.abc import Iterator
from dataclasses import replace

from asdp.bm.acceptances import answering, repricing
from asdp.bm.acceptances import repository as acceptance_repository
from asdp.bm.events.repository.interruptions import Interruption
from asdp.bm.register.repository import units
from asdp.bm.rules import gates
from asdp.core.db.consequences import Consequence
from asdp.core.db.database import Transaction
from asdp.core.monitoring import alarms, audit
from asdp.core.monitoring.alarms import AlarmKey, Severity
from asdp.reporting.repository import amendments
from asdp.time.span import Span

ALARM = "bm_annulled"
SUSPENSIONS = "bm_suspensions"
"""A source of amendments to a day that has been reported."""


def note_amendment(tx: Transaction, changed: Span) -> None:
    """Only a period whose gate has closed can have been reported."""
    if changed.start < (closed := gates.window_end(tx.now)):
        amendments.note(tx, SUSPENSIONS, [Span(changed.start, min(changed.end, closed))])


def consequences_of(tx: Transaction, suspended: Span) -> Iterator[Consequence]:
    """Yield what `annul_within` would do to acceptances and claims."""
    found = acceptance_repository.during(tx, suspended)
    return repricing.of_acceptances(tx, [replace(each, suspended=True) for each in found if not each.suspended])


def left_annulled(tx: Transaction, given_back: Span) -> Iterator[str]:
    """Yield a sentence naming the annulled acceptances in periods that are no longer to be suspended."""
    if given_back.start < given_back.end and (
        found := [it for it in acceptance_repository.during(tx, given_back) if it.suspended]
    ):
        yield f"These acceptances stay annulled, and do not count again: {repricing.named(found)}."


def annul_within(tx: Transaction, held: Interruption, *, actor: str) -> None:
    """An instruction is one communication, so it falls whole even if only a part is in a suspended period."""
    for each in (each for each in acceptance_repository.during(tx, held.span) if not each.suspended):
        answering.annul(tx, each)
        audit.record(tx, actor=actor, action="acceptance.annul", subject=each.unit, number=each.number)
        if each.counts and tx.now < each.span.end:
            alarms.raise_alarm(
                tx,
                AlarmKey(kind=ALARM, subject=each.unit, about=str(each.number)),
                f"Acceptance {each.number} runs into suspension {held.id}, so none of it counts",
                party=units.get(tx, each.unit).agent,
                severity=Severity.CRITICAL,
                closes_when_acknowledged=True,
            )
