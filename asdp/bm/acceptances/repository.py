"""Every instruction to a BM unit, with its answer (Q5.1.6 and Q5.1.7)."""

from collections.abc import Collection, Iterable
from dataclasses import asdict, fields
from datetime import datetime
from typing import Any

from pydantic_core import to_jsonable_python
from sqlalchemy import JSON, Boolean, Column, ForeignKey, Index, Integer, Select, Table, Text, func, select, update

from asdp.bm.acceptances.rules.acceptance import Acceptance, AcceptanceState, Conflict, Flags, Point
from asdp.bm.register import repository as register_repository
from asdp.core.backup import restores
from asdp.core.columns import Instant, Serial, metadata
from asdp.core.db.database import Transaction
from asdp.core.db.queries import Page
from asdp.core.errors import NotFound
from asdp.time.days import GATE_CLOSURE, SETTLEMENT_PERIOD
from asdp.time.span import Span

_FLAGS = [each.name for each in fields(Flags)]
MAX_DURATION = GATE_CLOSURE + SETTLEMENT_PERIOD
"""From an acceptance's time to its end."""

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


def next_number(tx: Transaction, unit: str) -> int:
    """With the unit locked."""
    return restores.next_number(
        tx, acceptances_table.name, tx.scalar(select(func.max(acceptances_table.c.number)).filter_by(unit=unit))
    )


def create_acceptance(tx: Transaction, acceptance: Acceptance) -> None:
    tx.execute(acceptances_table.insert(), _row(acceptance))


def save_acceptance(tx: Transaction, acceptance: Acceptance) -> None:
    changes = {name: value for name, value in _row(acceptance).items() if name != "collected"}  # That takes no lock.
    tx.execute(update(acceptances_table).filter_by(unit=acceptance.unit, number=acceptance.number).values(changes))


def mark_collected(tx: Transaction, collected: Iterable[Acceptance]) -> None:
    for each in collected:
        own = update(acceptances_table).filter_by(unit=each.unit, number=each.number, collected=None)
        tx.execute(own.values(collected=tx.now))


def get_acceptance(tx: Transaction, unit: str, number: int) -> Acceptance:
    for found in _read(tx, select(acceptances_table).filter_by(unit=unit, number=number)):
        return found
    raise NotFound(f"{unit} has no acceptance {number}")


def list_overlapping(tx: Transaction, span: Span, *, only: Collection[str] | None = None) -> list[Acceptance]:
    """Whatever their state, in the order in which they were issued."""
    query = (
        select(acceptances_table)
        .where(acceptances_table.c.time > span.start - MAX_DURATION, acceptances_table.c.time < span.end)
        .order_by(acceptances_table.c.id)
    )
    found = _read(tx, query if only is None else query.where(acceptances_table.c.unit.in_(only)))
    return [each for each in found if each.span.overlaps(span)]


def list_for_batches(tx: Transaction, batch_ids: Collection[int]) -> list[Acceptance]:
    return _read(
        tx,
        select(acceptances_table).where(acceptances_table.c.batch_id.in_(batch_ids)).order_by(acceptances_table.c.id),
    )


def list_due_for_review(tx: Transaction) -> list[Acceptance]:
    return _read(
        tx,
        select(acceptances_table)
        .where(acceptances_table.c.review_at <= tx.now)
        .order_by(acceptances_table.c.review_at),
    )


def next_review_time(tx: Transaction, *, after: datetime) -> datetime | None:
    moment: datetime | None = tx.scalar(
        select(func.min(acceptances_table.c.review_at)).where(acceptances_table.c.review_at > after)
    )
    return moment


def list_acceptances(tx: Transaction, page: Page, *, unit: str | None = None) -> dict[int, Acceptance]:
    """Newest first, by the id that pages go by."""
    query = select(acceptances_table) if unit is None else select(acceptances_table).filter_by(unit=unit)
    return {row.id: _acceptance(row._asdict()) for row in tx.execute(page.apply(query, acceptances_table.c.id))}


def _row(acceptance: Acceptance) -> dict[str, Any]:
    row = {each.name: getattr(acceptance, each.name) for each in fields(Acceptance)}
    flags = asdict(row.pop("flags"))
    return row | flags | {name: to_jsonable_python(row[name]) for name in ("points", "conflicts")}


def _read(tx: Transaction, query: Select[*tuple[Any, ...]]) -> list[Acceptance]:
    return [_acceptance(row._asdict()) for row in tx.execute(query)]


def _acceptance(row: dict[str, Any]) -> Acceptance:
    del row["id"]
    return Acceptance(
        points=[Point(datetime.fromisoformat(time), level) for time, level in row.pop("points")],
        conflicts=[Conflict(*each) for each in row.pop("conflicts")],
        flags=Flags(**{name: row.pop(name) for name in _FLAGS}),
        state=AcceptanceState(row.pop("state")),
        **row,
    )
