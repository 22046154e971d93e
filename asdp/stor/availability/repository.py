"""Every accepted declaration, never overwritten, and the record of what stood at each gate."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass
from datetime import datetime
from decimal import Decimal
from typing import Any

from sqlalchemy import Column, ForeignKey, Index, Row, Table, Text, delete, select

from asdp.core.columns import Exact, Instant, Serial, metadata
from asdp.core.db.database import Transaction
from asdp.stor.contracts import repository as contract_repository
from asdp.stor.rules.offer import Declaration, Rejection, WindowOffer, effective_offer
from asdp.time.span import Span

declarations_table = Table(
    "declarations",
    metadata,
    Column("id", Serial, primary_key=True),
    Column("contract_id", Text, ForeignKey(contract_repository.contracts_table.c.id), nullable=False),
    Column("window_start", Instant, nullable=False),
    Column("window_end", Instant, nullable=False),
    Column("mw", Exact),
    Column("price", Exact),
    Column("received", Instant, nullable=False),
    Column("withdrawn_from", Instant),
    Column("message_id", Serial),  # Not a foreign key, since retention may delete the message.
    Index(None, "window_start", "contract_id"),
    Index(None, "contract_id", "window_start"),
)
rejections_table = Table(
    "rejected_declarations",
    metadata,
    Column("window_start", Instant, primary_key=True),
    Column("contract_id", Text, ForeignKey(contract_repository.contracts_table.c.id), primary_key=True),
    Column("codes", Text, nullable=False),
    Column("received", Instant, nullable=False),
    Column("message_id", Serial, nullable=False),
)
gates_table = Table(
    "gate_records",
    metadata,
    Column("contract_id", Text, ForeignKey(contract_repository.contracts_table.c.id), primary_key=True),
    Column("window_start", Instant, primary_key=True),
    Column("gate", Text, primary_key=True),
    Column("window_end", Instant, nullable=False),
    Column("closed_at", Instant, nullable=False),
    Column("mw", Exact),
    Column("price", Exact),
)
_declared = select(declarations_table.c.contract_id, *declarations_table.c[*Declaration.__annotations__])


@dataclass(frozen=True, slots=True, kw_only=True)
class GateRecord:
    contract_id: str
    window_start: datetime
    window_end: datetime
    gate: str
    closed_at: datetime
    mw: Decimal | None
    price: Decimal | None


def add_declarations(tx: Transaction, contract_id: str, declarations: Sequence[Declaration]) -> None:
    if declarations:
        tx.execute(declarations_table.insert(), [asdict(each) | {"contract_id": contract_id} for each in declarations])
        starts = [each.window_start for each in declarations]
        tx.execute(
            delete(rejections_table)
            .filter_by(contract_id=contract_id)
            .where(rejections_table.c.window_start.in_(starts))
        )


def save_rejections(tx: Transaction, contract_id: str, by_window: Mapping[datetime, Rejection]) -> None:
    """Record that the latest declaration for each of these windows was rejected."""
    rows = [asdict(each) | {"contract_id": contract_id, "window_start": start} for start, each in by_window.items()]
    if rows:
        tx.upsert(rejections_table, *rows)


def rejections_in(tx: Transaction, span: Span, contract_id: str | None = None) -> dict[tuple[str, datetime], Rejection]:
    """Return, by contract and window start, the windows whose latest declaration was rejected."""
    query = select(rejections_table).where(
        rejections_table.c.window_start >= span.start, rejections_table.c.window_start < span.end
    )
    rows = tx.execute(query if contract_id is None else query.filter_by(contract_id=contract_id))
    return {
        (row.contract_id, row.window_start): Rejection(
            codes=row.codes, received=row.received, message_id=row.message_id
        )
        for row in rows
    }


def declarations_for_window(
    tx: Transaction, start: datetime, contract_ids: Collection[str] | None = None
) -> dict[str, list[Declaration]]:
    """Each contract's, in the order of their arrival."""
    query = _declared.where(declarations_table.c.window_start == start).order_by(
        declarations_table.c.received, declarations_table.c.id
    )
    found = defaultdict(list)
    for row in tx.execute(
        query if contract_ids is None else query.where(declarations_table.c.contract_id.in_(contract_ids))
    ):
        found[row[0]].append(_declaration(row))
    return found


def get_offer(tx: Transaction, contract_id: str, start: datetime) -> WindowOffer:
    return effective_offer(declarations_for_window(tx, start, [contract_id])[contract_id])


def list_declarations(tx: Transaction, span: Span, contract_id: str | None = None) -> Iterator[tuple[str, Declaration]]:
    query = _declared.where(
        declarations_table.c.window_start >= span.start, declarations_table.c.window_start < span.end
    )
    if contract_id is not None:
        query = query.where(declarations_table.c.contract_id == contract_id)
    for row in tx.execute(
        query.order_by(declarations_table.c.window_start, declarations_table.c.id).execution_options(yield_per=5000)
    ):
        yield row[0], _declaration(row)


def offers_in(tx: Transaction, span: Span) -> dict[tuple[str, datetime], WindowOffer]:
    """What stands, by contract and window start."""
    return {key: effective_offer(each) for key, each in declarations_in(tx, span).items()}


def declarations_in(tx: Transaction, span: Span) -> dict[tuple[str, datetime], list[Declaration]]:
    """Return the declarations by contract and window start, oldest first."""
    query = _declared.where(
        declarations_table.c.window_start >= span.start, declarations_table.c.window_start < span.end
    )
    found = defaultdict(list)
    for row in tx.execute(query.order_by(declarations_table.c.received, declarations_table.c.id)):
        found[row[0], row[1]].append(_declaration(row))
    return dict(found)


def declared_windows(tx: Transaction, span: Span) -> list[Span]:
    """Those that anyone has declared."""
    query = (
        select(*declarations_table.c["window_start", "window_end"])
        .distinct()
        .order_by(declarations_table.c.window_start)
    )
    return [
        Span(*row) for row in tx.execute(query.where(declarations_table.c.window_start.between(span.start, span.end)))
    ]


def contracts_declared_since(tx: Transaction, moment: datetime) -> set[str]:
    """Return the contracts whose declarations for windows that have yet to end include one received since `moment`."""
    return set(
        tx.scalars(
            select(declarations_table.c.contract_id).where(
                declarations_table.c.received >= moment, declarations_table.c.window_end > tx.now
            )
        )
    )


def record_gates(tx: Transaction, records: Sequence[GateRecord]) -> None:
    if records:
        tx.upsert(gates_table, *map(asdict, records))


def gate_records(tx: Transaction, contract_id: str, span: Span) -> list[GateRecord]:
    within = (
        gates_table.c.contract_id == contract_id,
        gates_table.c.window_start >= span.start,
        gates_table.c.window_start < span.end,
    )
    query = (
        select(gates_table)
        .where(*within)
        .order_by(gates_table.c.window_start, gates_table.c.closed_at, gates_table.c.gate)
    )
    return [GateRecord(**row._mapping) for row in tx.execute(query)]


def _declaration(row: Row[*tuple[Any, ...]]) -> Declaration:
    _, start, end, mw, price, received, withdrawn, message_id = row
    return Declaration(
        window_start=start,
        window_end=end,
        mw=mw,
        price=price,
        received=received,
        withdrawn_from=withdrawn,
        message_id=message_id,
    )
