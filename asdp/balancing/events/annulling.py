"""What a suspension does to instructions that have been issued already (Q5.4.1(a))."""

from collections.abc import Iterator
from dataclasses import replace

from asdp.balancing import answering, repricing
from asdp.balancing.rules import gates
from asdp.balancing.store import acceptances, units
from asdp.balancing.store.interruptions import Interruption
from asdp.core import alarms, amendments, audit
from asdp.core.alarms import Cause, Severity
from asdp.core.consequences import Consequence
from asdp.core.database import Transaction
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
    found = acceptances.during(tx, suspended)
    return repricing.of_acceptances(tx, [replace(each, suspended=True) for each in found if not each.suspended])


def left_annulled(tx: Transaction, given_back: Span) -> Iterator[str]:
    """Yield a sentence naming the annulled acceptances in periods that are no longer to be suspended."""
    if given_back.start < given_back.end and (
        found := [it for it in acceptances.during(tx, given_back) if it.suspended]
    ):
        yield f"These acceptances stay annulled, and do not count again: {repricing.named(found)}."


def annul_within(tx: Transaction, held: Interruption, *, actor: str) -> None:
    """An instruction is one communication, so it falls whole even if only a part is in a suspended period."""
    for each in (each for each in acceptances.during(tx, held.span) if not each.suspended):
        answering.annul(tx, each)
        audit.record(tx, actor=actor, action="acceptance.annul", subject=each.unit, number=each.number)
        if each.counts and tx.now < each.span.end:
            alarms.raise_for(
                tx,
                Cause(kind=ALARM, subject=each.unit, about=str(each.number)),
                f"Acceptance {each.number} runs into suspension {held.id}, so none of it counts",
                party=units.get(tx, each.unit).agent,
                severity=Severity.CRITICAL,
                closes_when_acknowledged=True,
            )
