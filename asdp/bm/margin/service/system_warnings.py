"""Issue, supersede and cancel system warnings (BC1.5.4, BC1.5.5(c)). Each is reported to the BMRA (Q6.1.14)."""

from collections.abc import Iterator

from asdp.bm.margin import repository
from asdp.bm.margin.repository import get_warning as get_warning
from asdp.bm.margin.repository import list_warnings_ending_after as list_warnings_ending_after
from asdp.bm.margin.rules.adequacy import SystemWarning, WarningKind
from asdp.bm.margin.rules.indicators import NATIONAL
from asdp.bm.margin.service import planning
from asdp.core.db import consequences
from asdp.core.db.database import Transaction
from asdp.core.errors import Invalid, Refused
from asdp.core.monitoring import audit
from asdp.reporting import datasets, fields
from asdp.reporting.repository import pending_reports
from asdp.time.span import Span, subtract_spans
from asdp.time.text import format_span, iso

DATASET = datasets.SYSWARN.name


def issue(
    tx: Transaction, kind: WarningKind, boundary: str, span: Span, text: str, *, supersedes: int | None, actor: str
) -> SystemWarning:
    """Issue a warning. It may overlap an open warning on the same subject only if it supersedes that one."""
    tx.advisory_lock(DATASET)
    if planning.require_boundary(tx, boundary) and kind is not WarningKind.NRAPM:
        raise Invalid("only an NRAPM warning can be for one boundary")
    if span.end <= max(span.start, tx.now):
        raise Invalid("a warning must end after it starts, and in the future")
    old = None if supersedes is None else _require_open(tx, supersedes)
    if old and not _has_same_subject(old, kind, boundary):
        raise Invalid(f"warning {supersedes} is about something else: margin, NRAPM and each boundary are kept apart")
    for other in repository.list_warnings_ending_after(tx, max(span.start, tx.now)):
        overlaps = other.id != supersedes and not other.closed and other.start < span.end
        if overlaps and _has_same_subject(other, kind, boundary):
            raise Refused(f"warning {other.id} covers some of that time: supersede it", reasons=["overlaps"])
    consequences.declare(tx, lambda: _describe_uncovered(tx, old, span) if old else ())
    warning = repository.create_warning(tx, kind, boundary, span, text)
    if supersedes is not None:
        repository.close_warning(tx, supersedes, superseded_by=warning.id)
    _publish(tx, warning, text, supersedes=supersedes, cancels=None)
    subject = f"warning {warning.id}"
    audit.record(tx, actor=actor, action="warning.issue", subject=subject, kind=kind, supersedes=supersedes)
    return warning


def cancel(tx: Transaction, number: int, note: str = "", *, actor: str) -> SystemWarning:
    tx.advisory_lock(DATASET)
    warning = _require_open(tx, number)
    repository.close_warning(tx, number)
    _publish(tx, warning, note, supersedes=None, cancels=number)
    audit.record(tx, actor=actor, action="warning.cancel", subject=f"warning {number}", note=note)
    return repository.get_warning(tx, number)


def _require_open(tx: Transaction, number: int) -> SystemWarning:
    warning = repository.get_warning(tx, number)
    if not warning.is_open(tx.now):
        state = warning.state(tx.now)
        raise Refused(f"warning {number} is no longer in force: it is {state}", reasons=[state])
    return warning


def _describe_uncovered(tx: Transaction, old: SystemWarning, new: Span) -> Iterator[str]:
    for gap in subtract_spans([Span(old.start, old.end)], [new]):
        if gap.end > tx.now:
            yield f"Warning {old.id} is superseded whole, so it no longer covers {iso(gap.start)} to {iso(gap.end)}."


def _has_same_subject(warning: SystemWarning, kind: WarningKind, boundary: str) -> bool:
    """Return whether a new warning could supersede this one. The two kinds about margin are alike (BC1.5.4(g))."""
    return warning.boundary == boundary and (warning.kind is WarningKind.NRAPM) == (kind is WarningKind.NRAPM)


def _publish(tx: Transaction, warning: SystemWarning, text: str, supersedes: int | None, cancels: int | None) -> None:
    title = f"{warning.kind.label} cancellation" if cancels else warning.kind.label
    where = "" if warning.boundary == NATIONAL else f" within {warning.boundary}"
    row = datasets.SystemWarningRow(
        publish_time=tx.now,
        warning_type=title.upper(),
        warning_text=f"{title}{where}, for {format_span(Span(warning.start, warning.end))}. {text}".strip(),
        warning_id=warning.id,
        boundary=warning.boundary,
        time_from=warning.start,
        time_to=warning.end,
        supersedes=supersedes,
        cancels=cancels,
    )
    pending_reports.post_event(tx, DATASET, f"{warning.id}{'/cancelled' if cancels else ''}", [fields.to_record(row)])
