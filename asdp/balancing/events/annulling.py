"""What a suspension does to instructions that have been issued already (Q5.4.1(a))."""

from asdp.balancing import answering
from asdp.balancing.rules import gates
from asdp.balancing.store import acceptances, units
from asdp.balancing.store.interruptions import Interruption
from asdp.core import alarms, amendments, audit
from asdp.core.alarms import Cause, Severity
from asdp.core.database import Transaction
from asdp.time.span import Span

ALARM = "bm_annulled"
SUSPENSIONS = "bm_suspensions"
"""A source of amendments to a day that has been reported."""


def note_amendment(tx: Transaction, changed: Span) -> None:
    """Only a period whose gate has closed can have been reported."""
    if changed.start < (closed := gates.window_end(tx.now)):
        amendments.note(tx, SUSPENSIONS, [Span(changed.start, min(changed.end, closed))])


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
