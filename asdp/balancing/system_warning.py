"""Issue, supersede and cancel system warnings (BC1.5.4, BC1.5.5(c)). The BMRA is told of each at once (Q6.1.14)."""

from asdp.balancing import planning
from asdp.balancing.rules.system.margin import NATIONAL
from asdp.balancing.store import bulletins, system_warnings
from asdp.balancing.store.system_warnings import Kind, SystemWarning
from asdp.core import audit
from asdp.core.database import Transaction
from asdp.core.errors import Invalid, Refused
from asdp.time.span import Span
from asdp.time.text import brief_span

DATASET = "SYSWARN"


def issue(
    tx: Transaction, kind: Kind, boundary: str, span: Span, text: str, *, supersedes: int | None = None, actor: str
) -> SystemWarning:
    tx.take_turn(DATASET)
    if planning.known_boundary(tx, boundary) and kind is not Kind.NRAPM:
        raise Invalid("only an NRAPM warning can be for one boundary")
    if span.end <= max(span.start, tx.now):
        raise Invalid("a warning must end after it starts, and in the future")
    if supersedes is not None and not _alike(_in_force(tx, supersedes), kind, boundary):
        raise Invalid(f"warning {supersedes} is about something else: margin, NRAPM and each boundary are kept apart")
    for other in system_warnings.ending_after(tx, max(span.start, tx.now)):
        if other.id != supersedes and not other.closed and other.start < span.end and _alike(other, kind, boundary):
            raise Refused(f"warning {other.id} covers some of that time: supersede it", reasons=["overlaps"])
    warning = system_warnings.add(tx, kind, boundary, span, text)
    if supersedes is not None:
        system_warnings.close(tx, supersedes, superseded_by=warning.id)
    _post(tx, warning, kind.label, text, supersedes=supersedes)
    audit.record(
        tx, actor=actor, action="warning.issue", subject=f"warning {warning.id}", kind=kind, supersedes=supersedes
    )
    return warning


def cancel(tx: Transaction, number: int, note: str = "", *, actor: str) -> SystemWarning:
    tx.take_turn(DATASET)
    warning = _in_force(tx, number)
    system_warnings.close(tx, number)
    _post(tx, warning, f"{warning.kind.label} cancellation", note, cancels=number)
    audit.record(tx, actor=actor, action="warning.cancel", subject=f"warning {number}", note=note)
    return system_warnings.get(tx, number)


def _in_force(tx: Transaction, number: int) -> SystemWarning:
    warning = system_warnings.get(tx, number)
    if (state := warning.state(tx.now)) != "in_force":
        raise Refused(f"warning {number} is no longer in force: it is {state}", reasons=[state])
    return warning


def _alike(warning: SystemWarning, kind: Kind, boundary: str) -> bool:
    """BC1.5.4(g): either warning about margin may take the place of the other."""
    return warning.boundary == boundary and (warning.kind is Kind.NRAPM) == (kind is Kind.NRAPM)


def _post(
    tx: Transaction,
    warning: SystemWarning,
    title: str,
    text: str,
    *,
    supersedes: int | None = None,
    cancels: int | None = None,
) -> None:
    where = "" if warning.boundary == NATIONAL else f" within {warning.boundary}"
    row = {
        "publishTime": tx.now,
        "warningType": title.upper(),
        "warningText": f"{title}{where}, for {brief_span(Span(warning.start, warning.end))}. {text}".strip(),
        "warningId": warning.id,
        "boundary": warning.boundary,
        "timeFrom": warning.start,
        "timeTo": warning.end,
        "supersedes": supersedes,
        "cancels": cancels,
    }
    bulletins.post(tx, DATASET, f"{warning.id}{'/cancelled' if cancels else ''}", [row])
