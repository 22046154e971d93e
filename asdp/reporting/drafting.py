"""Draft the scheduled reports that are due, their corrections and their retries, and send the drafts."""

from collections.abc import Mapping, Sequence, Set
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import partial
from heapq import merge
from itertools import groupby
from typing import NamedTuple

from asdp.core.concurrency.tasks import short_gil_interval
from asdp.core.db.database import Transaction
from asdp.core.jobs.scheduler import MustStop
from asdp.reporting import service
from asdp.reporting.repository import pending_reports, report_parts
from asdp.reporting.repository.pending_reports import (
    AwaitingInput,
    FailedReport,
    Invalidation,
    OutgoingReport,
    ReportProgress,
)
from asdp.reporting.repository.publications import ReportDraft
from asdp.reporting.repository.report_parts import Part
from asdp.reporting.sources import DueDataset, ReportSource, Timetable, as_failed
from asdp.reporting.timetable import Dataset, DueReport
from asdp.time.span import HOUR, MINUTE, Span, just_after

_RETRY_AFTER = MINUTE
_RETRIES_AT_ONCE = 10
_CORRECTIONS_AT_ONCE = 1000
_CATCH_UP_AT_ONCE = 3 * HOUR


class _Made(NamedTuple):
    """One dataset of a report, made for each of its recipients. It has none while it waits for an input."""

    due: DueDataset
    outgoing: Sequence[OutgoingReport] = ()
    parts: Sequence[Part] = ()


@dataclass(frozen=True, kw_only=True)
class DraftedReports:
    seen: ReportProgress
    reached: datetime
    made: list[_Made]
    corrected: Sequence[Invalidation] = ()
    were_waiting: Set[AwaitingInput] = frozenset()
    now_waiting: Set[AwaitingInput]
    had_failed: Sequence[FailedReport] = ()
    now_failed: Sequence[FailedReport] = ()


def draft_reports(tx: Transaction, source: ReportSource) -> DraftedReports | None:
    """Draft the next reports, if any are due. Those that have a deadline come before any correction or retry."""
    began = source.began(tx)
    before = source.reached(tx)
    if began is None or before is None:
        return None
    new, reached = _list_new(tx, source, before)
    changes = [] if reached > before else pending_reports.list_invalidations(tx, source.inputs, _CORRECTIONS_AT_ONCE)
    waiting = source.list_awaiting_input(tx)
    failed = source.list_failed(tx)
    # The time since a try is negative after a step back of the clock.
    retries = [] if reached > before else [due for due, tried in failed.items() if abs(tx.now - tried) >= _RETRY_AFTER]
    corrections = source.list_corrections(tx, changes, Span(began, before))
    wanted = list(dict.fromkeys(waiting + new + retries[:_RETRIES_AT_ONCE] + corrections))
    if reached == before and not changes and not wanted:
        return None
    with short_gil_interval():
        made, now_failed = tx.run_batch("making a report", wanted, partial(_make_all, tx), subject=_describe)
    still_waiting = [due for due, outgoing, _ in made if not outgoing]
    if reached == before and not changes and not retries and still_waiting == waiting:
        return None
    return DraftedReports(
        seen=source.progress(tx),
        reached=reached,
        made=made,
        corrected=changes,
        were_waiting=_as_rows(waiting),
        now_waiting=_as_rows(still_waiting),
        had_failed=[as_failed(*due) for due in wanted if due in failed],
        now_failed=[as_failed(*due) for due in now_failed],
    )


def send_drafted(tx: Transaction, timetable: Timetable, drafts: Mapping[ReportSource, DraftedReports]) -> bool:
    """Send the drafts, whose parts must be saved already. Return False if another run has got in first."""
    for source, drafted in drafts.items():
        if not pending_reports.advance_progress(tx, source.progress_id, drafted.seen, drafted.reached):
            return False
    tx.mark_long_running()
    in_order = merge(*(drafted.made for drafted in drafts.values()), key=lambda made: made.due[0].send_at)
    service.send(tx, timetable, [report for made in in_order for report in made.outgoing])
    for source, drafted in drafts.items():
        pending_reports.remove_invalidations(tx, [change.id for change in drafted.corrected])
        pending_reports.update_awaiting_input(tx, drafted.were_waiting, drafted.now_waiting)
        pending_reports.update_failed(tx, source.progress_id, ended=drafted.had_failed, failed=drafted.now_failed)
    return True


def send_ahead(timetable: Timetable, tx: Transaction, span: Span) -> None:
    """Send the reports that fall due inside a span that a sandbox's clock skips, each as if at its own time.

    The clock is made to stop for any that cannot simply be sent, and the ordinary job deals with that one.
    """
    sent = Span(just_after(span.start), span.end)
    drafts = {source: drafted for source in timetable.sources if (drafted := _draft_ahead(tx, source, sent))}
    tx.now = span.end - timedelta.resolution
    made = [made for drafted in drafts.values() for made in drafted.made]
    for batch in report_parts.batches_to_save(part for each in made for part in each.parts):
        report_parts.save(tx, batch)
    if drafts and not send_drafted(tx, timetable, drafts):
        raise MustStop(min(drafted.reached for drafted in drafts.values()))


def _draft_ahead(tx: Transaction, source: ReportSource, sent: Span) -> DraftedReports | None:
    """Draft the reports that are sent within a span, with the transaction's time set to each's."""
    before = sent.start - timedelta.resolution
    tx.now = last = sent.end - timedelta.resolution
    if source.next_send_time(before) > last or not (reached := source.reached(tx)):
        return None
    if not (first := source.next_owed(tx, reached)) or first.send_at > last:
        return None
    if not (wanted := source.list_owed(tx, max(before, first.send_at - timedelta.resolution), last)):
        return None
    complete = source.complete_until(tx) if first.send_at in sent else before  # None may pass one that is overdue.
    made: list[_Made] = []
    for send_at, together in groupby(wanted, key=lambda due: due[0].send_at):
        if send_at > complete:
            raise MustStop(send_at)
        tx.now = send_at
        try:
            made += _make_all(tx, list(together), published=send_at)
        except Exception as error:
            raise MustStop(send_at) from error
    waiting = _as_rows([due for due, outgoing, _ in made if not outgoing])
    return DraftedReports(seen=source.progress(tx), reached=tx.now, made=made, now_waiting=waiting)


def _list_new(tx: Transaction, source: ReportSource, reached: datetime) -> tuple[list[DueDataset], datetime]:
    """Return what the next transaction can send, and the time that reporting will then have reached."""
    next_time = source.next_send_time(reached)
    if next_time > tx.now or next_time > (complete := source.complete_until(tx)):
        return [], reached
    if (first := source.next_owed(tx, reached)) is None:
        return [], complete
    until = min(complete, first.send_at + _CATCH_UP_AT_ONCE)
    return source.list_owed(tx, first.send_at - timedelta.resolution, until), until  # This skips any long gap.


def _make_all(tx: Transaction, wanted: Sequence[DueDataset], published: datetime | None = None) -> list[_Made]:
    """Make the datasets that have their inputs. One that has waited until it expired is left out."""
    made = []
    for report, dataset in wanted:
        required = dataset.required_input
        if required is None or required.supplied_from(tx, report.span) <= tx.now:
            made.append(_make(tx, report, dataset, published))
        elif tx.now < required.expires(report.span):
            made.append(_Made((report, dataset)))
    return made


def _make(tx: Transaction, report: DueReport, dataset: Dataset, published: datetime | None) -> _Made:
    rows, parts = dataset.to_json(tx, report.span), []
    if not isinstance(rows, str):
        parts = list(rows)
        rows = report_parts.to_stored(parts)
    name, stage = dataset.name, report.flow.stage
    draft = partial(ReportDraft, dataset=name, stage=stage, subject=report.subject, rows=rows, published=published)
    outgoing = [
        OutgoingReport(report.send_at, draft(recipient=to, due=report.deadline, even_if_empty=dataset.even_if_empty))
        for to in report.flow.recipients
    ]
    return _Made((report, dataset), outgoing, parts)


def _describe(due: DueDataset) -> str:
    report, dataset = due
    return f"{dataset.name} for {report.subject} ({report.flow.paragraph})"


def _as_rows(waiting: Sequence[DueDataset]) -> set[AwaitingInput]:
    return {AwaitingInput(report.span.start, report.flow.stage, dataset.name) for report, dataset in waiting}
