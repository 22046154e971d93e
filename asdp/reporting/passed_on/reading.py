"""Check a dataset's rows, all or none, and sort them into the reports that they belong to."""

from collections.abc import Iterator, Sequence
from typing import Any

from pydantic import ValidationError

from asdp.core.errors import Invalid
from asdp.reporting.passed_on.catalogue import row_of
from asdp.reporting.passed_on.parts import Known, Row
from asdp.reporting.passing_on import FLOWS, Delivery, Report

MAX_ROWS = 10_000
MAX_REPORTS = 1000
_MAX_FAULTS = 20


def delivery(dataset: str, given: Sequence[object], known: Known) -> Delivery:
    model, cycle = row_of(dataset), FLOWS[dataset].cycle
    reports: dict[str, Report] = {}
    for row, written in _checked(model, given, known):
        at = row.about(known.now)
        subject = cycle.name(cycle.containing(at).start) if cycle else row.subject(known.now)
        reports.setdefault(subject, Report(at, [])).rows.append(written)
    if len(reports) > MAX_REPORTS:
        raise Invalid(f"these rows make {len(reports):,} reports, and one request may make {MAX_REPORTS:,}")
    return Delivery(dataset, model.key(), model.whole_list, reports)


def _checked(model: type[Row], given: Sequence[object], known: Known) -> list[tuple[Row, dict[str, Any]]]:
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
        yield f"row {number}{field}: {each['msg'].removeprefix('Value error, ')}"
