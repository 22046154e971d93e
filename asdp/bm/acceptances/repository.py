"""The table of instructions to BM units, each with its answer (Q5.1.6 and Q5.1.7)."""

from collections.abc import Collection, Iterable
from dataclasses import asdict, fields
from datetime import datetime
from typing import Any

from pydantic_core import to_jsonable_python
from sqlalchemy import JSON, Boolean, Column, ForeignKey, Index, Integer, Table, Text, func, select, tuple_

from asdp.bm.acceptances.rules.acceptance import Acceptance, AcceptanceState, Flags, Point, counting_by_unit
from asdp.bm.register import repository as register_repository
from asdp.bm.register import versions
from asdp.bm.register.versions import Part
from asdp.bm.rules.data import Segment
from asdp.core.backup import restores
from asdp.core.columns import Instant, Serial, metadata
from asdp.core.db.database import Transaction
from asdp.core.db.queries import Page, Query
from asdp.core.errors import NotFound
from asdp.merit_order.rules.offers import Reason
from asdp.time.days import GATE_CLOSURE, SETTLEMENT_PERIOD
from asdp.time.span import Span

_FLAGS = [field.name for field in fields(Flags)]
MAX_DURATION = GATE_CLOSURE + SETTLEMENT_PERIOD
"""The longest time from an acceptance's issue to its end."""

acceptances_table = Table(
    "bm_acceptances",
    metadata,
    Column("id", Serial, primary_key=True),
    Column("unit", Text, ForeignKey(register_repository.units_table.c.name), nullable=False),
    Column("number", Integer, nullable=False),
    Column("time", Instant, nullable=False),
    Column("issued", Instant, nullable=False),
    Column("actor", Text, nullable=False),
    Column("points", JSON, nullable=False),
    *(Column(name, Boolean, nullable=False) for name in _FLAGS),
    Column("conflicts", JSON, nullable=False),
    Column("note", Text, nullable=False),
    Column("batch_id", Serial),
    Column("batch_mw", Integer),
    Column("state", Text, nullable=False),
    Column("collected", Instant),
    Column("answered", Instant),
    Column("answered_by", Text),
    Column("answer_note", Text, nullable=False),
    Column("suspended", Boolean, nullable=False),
    Column("reported", Boolean, nullable=False),
    Column("review_at", Instant),
    Column("failed_at", Instant),
    Index(None, "unit", "number", unique=True),
    Index(None, "time"),
    Index(None, "review_at"),
    Index(None, "batch_id"),
)
_columns = acceptances_table.c
_select = select(acceptances_table)


def next_number(tx: Transaction, unit: str) -> int:
    """Return the number for the unit's next acceptance. The unit must be locked."""
    highest = tx.scalar(select(func.max(_columns.number)).filter_by(unit=unit))
    return restores.next_number(tx, acceptances_table.name, highest)


def create_acceptance(tx: Transaction, acceptance: Acceptance) -> None:
    tx.execute(acceptances_table.insert(), _to_row(acceptance))
    versions.mark_changed(tx, Part.ACCEPTANCES, [acceptance.unit])


def save_acceptance(tx: Transaction, acceptance: Acceptance) -> None:
    """Save every field but `collected`, which `mark_collected` sets without the unit's lock."""
    row = _to_row(acceptance)
    del row["collected"]
    tx.execute(acceptances_table.update().filter_by(unit=acceptance.unit, number=acceptance.number).values(row))
    versions.mark_changed(tx, Part.ACCEPTANCES, [acceptance.unit])


def mark_collected(tx: Transaction, acceptances: Iterable[Acceptance]) -> None:
    """Record when a control point first fetched each acceptance."""
    statement = acceptances_table.update().filter_by(collected=None).values(collected=tx.now)
    for acceptance in acceptances:
        tx.execute(statement.filter_by(unit=acceptance.unit, number=acceptance.number))


def get_acceptance(tx: Transaction, unit: str, number: int) -> Acceptance:
    if (row := tx.execute(_select.filter_by(unit=unit, number=number)).first()) is None:
        raise NotFound(f"{unit} has no acceptance {number}")
    return _from_row(row._asdict())


def get_many(tx: Transaction, keys: Collection[tuple[str, int]]) -> list[Acceptance]:
    """Return the acceptances with these units and numbers."""
    return _read(tx, _select.where(tuple_(_columns.unit, _columns.number).in_(keys))) if keys else []


def list_overlapping(tx: Transaction, span: Span, *, only: Collection[str] | None = None) -> list[Acceptance]:
    """Return the instructions that overlap the span, whatever their state, oldest first. `only` names BM units."""
    query = _select.where(_columns.time > span.start - MAX_DURATION, _columns.time < span.end).order_by(_columns.id)
    if only is not None:
        query = query.where(_columns.unit.in_(only))
    return [acceptance for acceptance in _read(tx, query) if acceptance.span.overlaps(span)]


def list_counting_profiles(
    tx: Transaction, span: Span, *, only: Collection[str] | None = None
) -> dict[str, list[list[Segment]]]:
    """Return the profiles of each unit's acceptances that overlap the span and count, the latest first."""
    by_unit = counting_by_unit(reversed(list_overlapping(tx, span, only=only)))
    return {name: [acceptance.pairs for acceptance in acceptances] for name, acceptances in by_unit.items()}


def list_for_batches(tx: Transaction, batch_ids: Collection[int]) -> list[Acceptance]:
    return _read(tx, _select.where(_columns.batch_id.in_(batch_ids)).order_by(_columns.id))


def select_batch_ids(since: datetime) -> Query:
    """Return a query for the batches of the acceptances whose acceptance times are no earlier than `since`."""
    return select(_columns.batch_id).where(_columns.time >= since)


def list_due_for_review(tx: Transaction) -> list[Acceptance]:
    return _read(tx, _select.where(_columns.review_at <= tx.now).order_by(_columns.review_at))


def next_review_time(tx: Transaction, *, after: datetime) -> datetime | None:
    moment: datetime | None = tx.scalar(select(func.min(_columns.review_at)).where(_columns.review_at > after))
    return moment


def list_acceptances(tx: Transaction, page: Page, *, unit: str | None = None) -> dict[int, Acceptance]:
    """Return a page of instructions, newest first, by the row ID that paging uses."""
    query = _select if unit is None else _select.filter_by(unit=unit)
    return {row.id: _from_row(row._asdict()) for row in tx.execute(page.apply(query, _columns.id))}


def _read(tx: Transaction, query: Query) -> list[Acceptance]:
    return [_from_row(row._asdict()) for row in tx.execute(query)]


def _to_row(acceptance: Acceptance) -> dict[str, Any]:
    row = {field.name: getattr(acceptance, field.name) for field in fields(Acceptance)}
    flags = asdict(row.pop("flags"))
    return row | flags | {name: to_jsonable_python(row[name]) for name in ("points", "conflicts")}


def _from_row(row: dict[str, Any]) -> Acceptance:
    del row["id"]
    return Acceptance(
        points=[Point(datetime.fromisoformat(time), level) for time, level in row.pop("points")],
        conflicts=[Reason(code, why) for code, why in row.pop("conflicts")],
        flags=Flags(**{name: row.pop(name) for name in _FLAGS}),
        state=AcceptanceState(row.pop("state")),
        **row,
    )
