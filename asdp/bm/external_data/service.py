"""Pass on what the platform has been given, adding nothing."""

from collections.abc import Iterator, Sequence
from datetime import datetime
from operator import itemgetter
from typing import Any, NamedTuple

from pydantic import ValidationError

from asdp.bm.external_data.schemas.datasets import get_row_model
from asdp.bm.external_data.schemas.parts import InputRow, RowContext
from asdp.bm.reports import bm_schedule
from asdp.bm.reports.timetable import TIMETABLE
from asdp.core.db.database import Transaction
from asdp.core.errors import Invalid, validation_message
from asdp.core.monitoring import audit
from asdp.reporting import sending
from asdp.reporting.repository import pending_reports
from asdp.reporting.timetable import PassThroughFlow
from asdp.time.span import Span, just_after

FLOWS = {each.dataset: each for each in TIMETABLE if isinstance(each, PassThroughFlow)}


class InputReport(NamedTuple):
    at: datetime
    rows: list[dict[str, Any]]


class DatasetInput(NamedTuple):
    dataset: str
    key: list[str]
    """A row takes the place of the one in its report that has the same values for these."""
    whole_list: bool
    reports: dict[str, InputReport]
    """By subject."""


def pass_on(tx: Transaction, delivery: DatasetInput, *, actor: str) -> list[str]:
    """Gives the subjects of the reports that it has changed. Each is posted whole."""
    tx.advisory_lock("publications")  # So that two deliveries for one report both end up in it.
    dataset, key, changed = delivery.dataset, itemgetter(*delivery.key), []
    before = sending.latest(tx, dataset, delivery.reports.keys())
    for subject, report in delivery.reports.items():
        kept = [] if delivery.whole_list else before.get(subject, [])
        rows = sorted({key(row): row for row in (*kept, *report.rows)}.values(), key=key)
        if rows != before.get(subject):
            pending_reports.post_event(tx, dataset, subject, rows, at=report.at)
            changed.append(subject)
            if dataset in bm_schedule.SOURCES:  # A daily report repeats it, and may have gone.
                pending_reports.invalidate(tx, dataset, [Span(report.at, just_after(report.at))])
    if changed:
        audit.record(tx, actor=actor, action="bm_input.pass_on", subject=dataset, reports=changed)
    return changed


MAX_ROWS = 10_000
MAX_REPORTS = 1000
_MAX_FAULTS = 20


def parse_input(dataset: str, given: Sequence[object], known: RowContext) -> DatasetInput:
    model, cycle = get_row_model(dataset), FLOWS[dataset].cycle
    reports: dict[str, InputReport] = {}
    for row, written in _validate_rows(model, given, known):
        at = row.about(known.now)
        subject = cycle.name(cycle.containing(at).start) if cycle else row.subject(known.now)
        reports.setdefault(subject, InputReport(at, [])).rows.append(written)
    if len(reports) > MAX_REPORTS:
        raise Invalid(f"these rows make {len(reports):,} reports, and one request may make {MAX_REPORTS:,}")
    return DatasetInput(dataset, model.key(), model.whole_list, reports)


def _validate_rows(
    model: type[InputRow], given: Sequence[object], known: RowContext
) -> list[tuple[InputRow, dict[str, Any]]]:
    rows, faults, key, first_with = [], list[str](), model.key(), dict[tuple[object, ...], int]()
    for number, each in enumerate(given, 1):
        try:
            row = model.model_validate(each, context=known)
        except ValidationError as error:
            faults += _causes(number, error)
        else:
            rows.append((row, written := row.model_dump(mode="json", by_alias=True)))
            if (first := first_with.setdefault(tuple(written[name] for name in key), number)) != number:
                faults.append(f"row {number}: it has the same {', '.join(key)} as row {first}")
        if len(faults) >= _MAX_FAULTS:
            break
    if faults:
        raise Invalid(f"nothing was taken: {'; '.join(faults[:_MAX_FAULTS])}")
    return rows


def _causes(number: int, error: ValidationError) -> Iterator[str]:
    for each in error.errors()[:_MAX_FAULTS]:
        field = "".join(f", {name!a:.80}" for name in each["loc"][:1]).replace("'", "")
        yield f"row {number}{field}: {validation_message(each)}"
