"""The query that tells whether the data behind a report has changed."""

from datetime import datetime
from typing import NamedTuple

from sqlalchemy import bindparam, select

from asdp.bm.submissions.repository.unit_data import APPLIED, profile_versions_table
from asdp.core.db.database import Transaction
from asdp.time.span import Span

_versions = profile_versions_table.c
_list_extents = (
    select(*_versions["start", "until", "notified", "submission_id"])
    .where(_versions.kind == bindparam("kind"), _versions.until > bindparam("from"), _versions.start < bindparam("to"))
    .where(APPLIED)
    .distinct()
)


class Extent(NamedTuple):
    """The times for which a submission, or a day's defaulting, gave some unit one kind of data."""

    start: datetime
    end: datetime
    notified: datetime
    submission_id: int | None


def list_extents(tx: Transaction, kind: str, span: Span) -> list[Extent]:
    """Return the different extents that overlap a span."""
    return [Extent(*row) for row in tx.execute(_list_extents, {"kind": kind, "from": span.start, "to": span.end})]
