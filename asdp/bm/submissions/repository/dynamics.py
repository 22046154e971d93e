"""Dynamic parameters. Each holds from its notification until the next."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from datetime import datetime
from decimal import Decimal
from typing import Any, NamedTuple

from pydantic_core import to_jsonable_python
from sqlalchemy import JSON, Column, ForeignKey, Index, Table, Text, func, select

from asdp.bm.register.repository import units
from asdp.bm.rules.data import Origin, Parameter, Steps
from asdp.bm.submissions.repository import submissions
from asdp.core.columns import Instant, Serial, metadata
from asdp.core.concurrency.tasks import batched
from asdp.core.db.database import Transaction
from asdp.time.span import NEVER, Span

table = Table(
    "bm_dynamics",
    metadata,
    Column("id", Serial, primary_key=True),
    Column("unit", Text, ForeignKey(units.table.c.name), nullable=False),
    Column("kind", Text, nullable=False),
    Column("notified", Instant, nullable=False),
    Column("submission_id", Serial, ForeignKey(submissions.table.c.id), nullable=False),
    Column("value", JSON, nullable=False),
    Index(None, "unit", "kind", "notified", "id"),
    Index(None, "submission_id"),
)


class Declared(NamedTuple):
    value: int | Steps
    origin: Origin


ByUnit = dict[str, dict[Parameter, Declared]]


def add(tx: Transaction, by_unit: Mapping[str, Mapping[Parameter, int | Steps]], origin: Origin) -> None:
    rows = [
        {"unit": unit, "kind": kind, "value": to_jsonable_python(value), **origin._asdict()}
        for unit, own in by_unit.items()
        for kind, value in own.items()
    ]
    if rows:
        tx.execute(table.insert(), rows)


def prevailing(tx: Transaction, *, only: Collection[str] | None = None, as_of: datetime | None = None) -> ByUnit:
    """One look in the index for each unit and parameter, however long their history."""
    own = select(table.c.id).where(table.c.unit == units.table.c.name, table.c.notified <= (as_of or NEVER))
    latest = own.order_by(table.c.notified.desc(), table.c.id.desc()).limit(1)
    query = select(*(latest.where(table.c.kind == kind).scalar_subquery() for kind in Parameter)).select_from(
        units.table
    )
    found = tx.execute(query if only is None else query.where(units.table.c.name.in_(only)))
    ids = [each for row in found for each in row if each is not None]
    return _by_unit(
        row for batch in batched(ids, 5000) for row in tx.execute(select(table).where(table.c.id.in_(batch)))
    )


def values(tx: Transaction, *, only: Collection[str] | None = None) -> dict[str, dict[Parameter, int | Steps]]:
    """Return the parameters in force, without their origins."""
    return {name: {kind: it.value for kind, it in own.items()} for name, own in prevailing(tx, only=only).items()}


def version(tx: Transaction) -> int:
    """Return a number that grows whenever a parameter is added, even if two IDs commit out of order."""
    recent = select(table.c.id).order_by(table.c.id.desc()).limit(1000).subquery()
    return int(tx.scalar(select(func.sum(recent.c.id))) or 0)


def submitted(tx: Transaction, submission_id: int) -> ByUnit:
    return _by_unit(tx.execute(select(table).filter_by(submission_id=submission_id)))


def notified_in(tx: Transaction, kind: Parameter, span: Span) -> list[tuple[str, Declared]]:
    """Oldest first. Naming the units lets it use the index."""
    query = select(table).where(table.c.unit.in_(select(units.table.c.name)), table.c.kind == kind)
    query = query.where(table.c.notified >= span.start, table.c.notified < span.end)
    return [
        (row.unit, _by_unit([row])[row.unit][kind]) for row in tx.execute(query.order_by(table.c.notified, table.c.id))
    ]


def _by_unit(rows: Iterable[Any]) -> ByUnit:
    found: ByUnit = defaultdict(dict)
    for row in rows:
        value = (
            row.value if isinstance(row.value, int) else Steps(tuple(map(Decimal, row.value[0])), tuple(row.value[1]))
        )
        found[row.unit][Parameter(row.kind)] = Declared(value, Origin(row.notified, row.submission_id))
    return dict(found)
