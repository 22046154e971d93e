"""The tables of forecasts, boundaries, requirements, system warnings and interconnectors.

A revised forecast is a new row, with both of the period's figures. A withdrawn requirement or warning keeps its row.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import asdict
from datetime import datetime
from functools import cache
from typing import Any

from sqlalchemy import (
    JSON,
    Column,
    Executable,
    ForeignKey,
    Index,
    Integer,
    Row,
    Table,
    Text,
    bindparam,
    delete,
    func,
    select,
    update,
)

from asdp.bm.margin.rules.adequacy import Requirement, SystemWarning, WarningKind
from asdp.bm.margin.rules.indicators import NATIONAL, Boundary, Forecast
from asdp.bm.margin.rules.interconnectors import Interconnector, InterconnectorNote
from asdp.core.columns import Exact, Instant, Serial, metadata
from asdp.core.db import staging
from asdp.core.db.bulk import BulkInsert
from asdp.core.db.database import Transaction
from asdp.core.db.queries import from_row, get_row
from asdp.core.errors import NotFound
from asdp.time.span import Span

forecasts_table = Table(
    "bm_forecasts",
    metadata,
    Column("id", Serial, primary_key=True),
    Column("boundary", Text, nullable=False),
    Column("start", Instant, nullable=False),
    Column("national_demand", Integer),
    Column("transmission_demand", Integer),
    Column("received", Instant, nullable=False),
    Column("actor", Text, nullable=False),
    staging.import_id_column(),
    Index(None, "start"),
)
_visible = staging.is_visible(forecasts_table)
_is_from = forecasts_table.c.start >= bindparam("from")
_count_forecasts = select(func.count()).where(_visible, _is_from)
_select_forecasts = (
    select(*forecasts_table.c[:-1])
    .where(_visible, _is_from, forecasts_table.c.start < bindparam("to"))
    .order_by(*forecasts_table.c["start", "id"])
)


def prepare_forecasts(
    forecasts: Sequence[tuple[str, datetime, Forecast]], *, actor: str, received: datetime, is_sqlite: bool
) -> staging.Step:
    """Return a step that inserts forecasts, each given with its boundary and the start of its period."""
    rows = [(name, start, *forecast) for name, start, forecast in forecasts]
    insert = BulkInsert(forecasts_table, ("boundary", "start", *Forecast._fields), rows, is_sqlite=is_sqlite)
    return lambda tx, import_id: insert.execute(tx, received=received, actor=actor, import_id=import_id)


def list_forecast_versions(tx: Transaction, span: Span) -> list[Row[*tuple[Any, ...]]]:
    """Return every version of the forecasts for periods that start in the span, by period and then oldest first."""
    return list(tx.execute(_select_forecasts, {"from": span.start, "to": span.end}).all())


def latest_forecasts(tx: Transaction, span: Span) -> dict[str, dict[datetime, Forecast]]:
    """Return the latest forecasts, by boundary and then by the start of the period."""
    by_boundary = defaultdict[str, dict[datetime, Forecast]](dict)
    for _, boundary, start, national_demand, transmission_demand, _, _ in list_forecast_versions(tx, span):
        by_boundary[boundary][start] = Forecast(national_demand, transmission_demand)
    return by_boundary


def list_forecast_periods(tx: Transaction, figure: str, since: datetime) -> set[datetime]:
    """Return the starts of the periods, from `since` on, for which a figure has a national forecast."""
    return set(tx.scalars(_select_forecast_periods(figure), {"from": since}))


@cache
def _select_forecast_periods(figure: str) -> Executable:
    columns = forecasts_table.c
    wanted = (_visible, _is_from, columns.boundary == NATIONAL, columns[figure].is_not(None))
    return select(columns.start).where(*wanted).distinct()


def count_forecasts_from(tx: Transaction, start: datetime) -> int:
    return int(tx.scalar(_count_forecasts, {"from": start}))


boundaries_table = Table(
    "bm_boundaries",
    metadata,
    Column("name", Text, primary_key=True),
    Column("units", JSON, nullable=False),
    Column("limit_mw", Integer, nullable=False),
    Column("direction", Text, nullable=False),
)


def save_boundary(tx: Transaction, boundary: Boundary) -> None:
    tx.upsert(boundaries_table, asdict(boundary))


def delete_boundary(tx: Transaction, name: str) -> None:
    tx.execute(delete(boundaries_table).filter_by(name=name))


def list_boundaries(tx: Transaction) -> dict[str, Boundary]:
    """Return the constraint boundaries, in order of name."""
    return {row.name: from_row(Boundary, row) for row in sorted(tx.execute(select(boundaries_table)))}


requirements_table = Table(
    "bm_requirements",
    metadata,
    Column("id", Serial, primary_key=True),
    Column("boundary", Text, nullable=False),
    Column("start", Instant),
    Column("end", Instant),
    Column("margin_mw", Integer),
    Column("nrapm_mw", Integer),
    Column("allowance_percent", Exact),
    Column("set_at", Instant, nullable=False),
    Column("withdrawn", Instant),
    Index(None, "end"),
)
_withdraw = update(requirements_table).filter_by(withdrawn=None)
_requirements = requirements_table.c
_select_requirements = (
    select(requirements_table)
    .filter_by(withdrawn=None)
    .where(
        _requirements.end.is_(None)
        | ((_requirements.end > bindparam("from")) & (_requirements.start < bindparam("to")))
    )
    .order_by(_requirements.id)
)


def create_requirement(tx: Transaction, requirement: Requirement) -> int:
    insert = requirements_table.insert().values(set_at=tx.now, **asdict(requirement))
    return int(tx.scalar(insert.returning(requirements_table.c.id)))


def withdraw_requirements(tx: Transaction, **matching: object) -> None:
    """Withdraw the requirements whose columns have these values."""
    tx.execute(_withdraw.filter_by(**matching).values(withdrawn=tx.now))


def list_requirements(tx: Transaction, span: Span) -> dict[int, Requirement]:
    """Return the requirements in force that overlap the span, and the defaults, by number and oldest first."""
    rows = tx.execute(_select_requirements, {"from": span.start, "to": span.end})
    return {row.id: from_row(Requirement, row) for row in rows}


def get_requirement(tx: Transaction, number: int, *, in_force: bool = True) -> Requirement:
    """Return a requirement. Without `in_force`, it may be one that has been withdrawn or replaced."""
    row = tx.execute(select(requirements_table).filter_by(id=number)).first()
    if row is None or (in_force and row.withdrawn):
        raise NotFound(f"there is no requirement {number} in force")
    return from_row(Requirement, row)


def find_requirement(
    tx: Transaction, boundary: str, start: datetime | None, end: datetime | None
) -> tuple[int, Requirement] | None:
    """Return the requirement in force for a boundary and exactly these times, with its number."""
    query = select(requirements_table).filter_by(withdrawn=None, boundary=boundary, start=start, end=end)
    row = tx.execute(query.order_by(requirements_table.c.id.desc())).first()
    return (row.id, from_row(Requirement, row)) if row else None


warnings_table = Table(
    "bm_system_warnings",
    metadata,
    Column("id", Serial, primary_key=True),
    Column("kind", Text, nullable=False),
    Column("boundary", Text, nullable=False),
    Column("start", Instant, nullable=False),
    Column("end", Instant, nullable=False),
    Column("text", Text, nullable=False),
    Column("issued", Instant, nullable=False),
    Column("superseded_by", Serial),
    Column("closed", Instant),
    Index(None, "end"),
)


def create_warning(tx: Transaction, kind: WarningKind, boundary: str, span: Span, text: str) -> SystemWarning:
    row = {"kind": kind, "boundary": boundary, "start": span.start, "end": span.end, "text": text, "issued": tx.now}
    return get_warning(tx, tx.scalar(warnings_table.insert().values(row).returning(warnings_table.c.id)))


def close_warning(tx: Transaction, number: int, *, superseded_by: int | None = None) -> None:
    tx.execute(update(warnings_table).filter_by(id=number).values(closed=tx.now, superseded_by=superseded_by))


def get_warning(tx: Transaction, number: int) -> SystemWarning:
    return from_row(SystemWarning, get_row(tx, warnings_table, number, "system warning"))


def list_warnings_ending_after(tx: Transaction, moment: datetime) -> list[SystemWarning]:
    """Return the warnings that end after a moment, whatever their state, newest first."""
    rows = tx.execute(select(warnings_table).where(warnings_table.c.end > moment).order_by(warnings_table.c.id.desc()))
    return [from_row(SystemWarning, row) for row in rows]


interconnectors_table = Table(
    "bm_interconnectors",
    metadata,
    Column("name", Text, primary_key=True),
    Column("import_mw", Integer, nullable=False),
    Column("export_mw", Integer, nullable=False),
    Column("users", JSON, nullable=False),
)
notes_table = Table(
    "bm_interconnector_notes",
    metadata,
    Column("id", Serial, primary_key=True),
    Column("link", Text, ForeignKey(interconnectors_table.c.name), nullable=False),
    Column("kind", Text, nullable=False),
    Column("start", Instant, nullable=False),
    Column("end", Instant, nullable=False),
    Column("import_mw", Integer),
    Column("export_mw", Integer),
    Column("text", Text, nullable=False),
    Column("recorded", Instant, nullable=False),
    Index(None, "end"),
)


def save_interconnector(tx: Transaction, link: Interconnector) -> None:
    tx.upsert(interconnectors_table, asdict(link))


def list_interconnectors(tx: Transaction) -> dict[str, Interconnector]:
    """Return the interconnectors, in order of name."""
    return {row.name: from_row(Interconnector, row) for row in sorted(tx.execute(select(interconnectors_table)))}


def create_note(tx: Transaction, note: InterconnectorNote) -> None:
    tx.execute(notes_table.insert(), asdict(note) | {"recorded": tx.now})


def list_notes(tx: Transaction, span: Span) -> list[InterconnectorNote]:
    """Return every interconnector's notes that overlap the span, oldest first."""
    columns = notes_table.c
    query = select(notes_table).where(columns.end > span.start, columns.start < span.end).order_by(columns.id)
    return [from_row(InterconnectorNote, row) for row in tx.execute(query)]
