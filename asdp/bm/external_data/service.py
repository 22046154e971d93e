"""Validate supplied rows, and pass them on as reports with nothing added."""

import json
from collections.abc import Iterator, Mapping, Sequence
from datetime import datetime
from functools import partial
from operator import itemgetter
from typing import Any, NamedTuple

from pydantic import ValidationError

from asdp.bm.external_data.schemas import InputRow, RowContext, get_row_model
from asdp.bm.reports import timetable, unit_datasets
from asdp.core.db.database import Database, Transaction
from asdp.core.errors import Invalid, validation_message
from asdp.core.files.export import records_to_json
from asdp.core.monitoring import audit
from asdp.reporting import service as reporting_service
from asdp.reporting.repository import pending_reports, publications
from asdp.reporting.timetable import PassThroughFlow
from asdp.time.span import Span, just_after

FLOWS = {flow.dataset: flow for flow in timetable.FLOWS if isinstance(flow, PassThroughFlow)}
MAX_ROWS = 10_000
MAX_REPORTS = 1000

_MAX_ERRORS = 20
_REPEATED_DAILY = {dataset.name for dataset in unit_datasets.RR_RESULTS}
"""A daily report repeats these, and must be corrected if it has been sent."""


class InputReport(NamedTuple):
    at: datetime
    rows: list[dict[str, Any]]


class DatasetInput(NamedTuple):
    dataset: str
    key: list[str]
    """A row replaces the row in its report that has the same values for these fields."""
    whole_list: bool
    reports: dict[str, InputReport]
    """The reports, by subject."""


def pass_on(database: Database, supplied: DatasetInput, *, actor: str, check_only: bool = False) -> set[str]:
    """Post, whole, each report that the rows change. Return the subjects of those reports.

    The rows are merged with no lock held, and merged again if another request has changed one of the reports.
    """
    read = partial(reporting_service.get_latest_json, dataset=supplied.dataset, subjects=supplied.reports.keys())
    while True:
        before = database.query(read)
        if not (changed := dict(_merge(supplied, before))) or check_only:
            return set(changed)
        with database.write() as tx:
            publications.lock(tx)  # So that two requests for one report both end up in it.
            if read(tx) == before:
                _post(tx, supplied, changed, actor)
                return set(changed)


def _merge(supplied: DatasetInput, latest: Mapping[str, str]) -> Iterator[tuple[str, str]]:
    """Yield the subject and the new JSON of each report that the rows change."""
    key = itemgetter(*supplied.key)
    for subject, report in supplied.reports.items():
        before = json.loads(latest.get(subject, "[]"))
        kept = [] if supplied.whole_list else before
        rows = sorted({key(row): row for row in (*kept, *report.rows)}.values(), key=key)
        if rows != before:
            yield subject, records_to_json(rows)


def _post(tx: Transaction, supplied: DatasetInput, changed: Mapping[str, str], actor: str) -> None:
    dataset = supplied.dataset
    events = [(subject, supplied.reports[subject].at, rows) for subject, rows in changed.items()]
    pending_reports.post_events(tx, dataset, events)
    if dataset in _REPEATED_DAILY:
        pending_reports.invalidate(tx, dataset, [Span(at, just_after(at)) for _, at, _ in events])
    audit.record(tx, actor=actor, action="bm_input.pass_on", subject=dataset, reports=list(changed))


def parse_input(dataset: str, given: Sequence[object], context: RowContext) -> DatasetInput:
    """Validate a dataset's rows, all or none, and sort them into the reports that they belong to."""
    model = get_row_model(dataset)
    cycle = FLOWS[dataset].cycle
    reports: dict[str, InputReport] = {}
    for row, as_json in _validate_rows(model, given, context):
        at = row.about(context.now)
        subject = cycle.name(cycle.containing(at).start) if cycle else row.subject(context.now)
        reports.setdefault(subject, InputReport(at, [])).rows.append(as_json)
    if len(reports) > MAX_REPORTS:
        raise Invalid(f"these rows make {len(reports):,} reports, and one request may make {MAX_REPORTS:,}")
    return DatasetInput(dataset, model.key(), model.whole_list, reports)


def _validate_rows(
    model: type[InputRow], given: Sequence[object], context: RowContext
) -> list[tuple[InputRow, dict[str, Any]]]:
    key = model.key()
    rows = []
    errors: list[str] = []
    first_with_key: dict[tuple[object, ...], int] = {}
    for number, fields in enumerate(given, 1):
        try:
            row = model.model_validate(fields, context=context)
        except ValidationError as error:
            errors += _describe_errors(number, error)
        else:
            as_json = row.model_dump(mode="json", by_alias=True)
            rows.append((row, as_json))
            first = first_with_key.setdefault(tuple(as_json[name] for name in key), number)
            if first != number:
                errors.append(f"row {number}: it has the same {', '.join(key)} as row {first}")
        if len(errors) >= _MAX_ERRORS:
            break
    if errors:
        raise Invalid(f"nothing was taken: {'; '.join(errors[:_MAX_ERRORS])}")
    return rows


def _describe_errors(number: int, error: ValidationError) -> Iterator[str]:
    for detail in error.errors()[:_MAX_ERRORS]:
        field = "".join(f", {name!a:.80}" for name in detail["loc"][:1]).replace("'", "")
        yield f"row {number}{field}: {validation_message(detail)}"
