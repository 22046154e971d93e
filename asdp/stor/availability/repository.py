"""Accepted declarations, which are never overwritten; rejected ones; and what was in force at each gate."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass
from datetime import datetime
from decimal import Decimal

from sqlalchemy import Column, Index, Table, Text, delete, select

from asdp.core.columns import Exact, Instant, Serial, metadata
from asdp.core.db.database import Transaction
from asdp.stor.contracts.repository import contract_id_column, for_contracts
from asdp.stor.rules.offer import Declaration, Rejection, WindowOffer, effective_offer
from asdp.time.span import Span

declarations_table = Table(
    "declarations",
    metadata,
    Column("id", Serial, primary_key=True),
    contract_id_column(),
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
_declarations = declarations_table.c
rejections_table = Table(
    "rejected_declarations",
    metadata,
    Column("window_start", Instant, primary_key=True),
    contract_id_column(primary_key=True),
    Column("codes", Text, nullable=False),
    Column("received", Instant, nullable=False),
    Column("message_id", Serial, nullable=False),
)
_rejections = rejections_table.c
gates_table = Table(
    "gate_records",
    metadata,
    contract_id_column(primary_key=True),
    Column("window_start", Instant, primary_key=True),
    Column("gate", Text, primary_key=True),
    Column("window_end", Instant, nullable=False),
    Column("closed_at", Instant, nullable=False),
    Column("mw", Exact),
    Column("price", Exact),
)
_gates = gates_table.c
_select_declarations = select(_declarations.contract_id, *_declarations[*Declaration.__annotations__])
_oldest_first = _select_declarations.order_by(_declarations.received, _declarations.id)


@dataclass(frozen=True, slots=True)
class GateRecord:
    """The MW and price that were in force for a window when one of its gates closed."""

    contract_id: str
    window_start: datetime
    window_end: datetime
    gate: str
    closed_at: datetime
    mw: Decimal | None
    price: Decimal | None


def add_declarations(tx: Transaction, contract_id: str, declarations: Sequence[Declaration]) -> None:
    """Store accepted declarations, and delete any earlier rejection of the same windows."""
    if declarations:
        rows = [asdict(declaration) | {"contract_id": contract_id} for declaration in declarations]
        tx.execute(declarations_table.insert(), rows)
        same_window = _rejections.window_start.in_([declaration.window_start for declaration in declarations])
        tx.execute(delete(rejections_table).filter_by(contract_id=contract_id).where(same_window))


def save_rejections(tx: Transaction, contract_id: str, by_window: Mapping[datetime, Rejection]) -> None:
    """Record that the latest declaration for each of these windows was rejected."""
    if rows := [asdict(rejection) | {"window_start": start} for start, rejection in by_window.items()]:
        tx.upsert(rejections_table, *(row | {"contract_id": contract_id} for row in rows))


def rejections_in(tx: Transaction, span: Span, contract_id: str | None = None) -> dict[tuple[str, datetime], Rejection]:
    """Return, by contract and window start, the windows whose latest declaration was rejected."""
    query = select(rejections_table).where(_rejections.window_start >= span.start, _rejections.window_start < span.end)
    rows = tx.execute(query if contract_id is None else query.filter_by(contract_id=contract_id))
    return {
        (key, start): Rejection(codes=codes, received=received, message_id=message_id)
        for start, key, codes, received, message_id in rows
    }


def declarations_for_window(
    tx: Transaction, start: datetime, contract_ids: Collection[str] | None = None
) -> dict[str, list[Declaration]]:
    """Return each contract's declarations for one window, oldest first."""
    query = for_contracts(_oldest_first.where(_declarations.window_start == start), contract_ids)
    by_contract = defaultdict(list)
    for row in tx.execute(query):
        by_contract[row[0]].append(Declaration(*row[1:]))
    return by_contract


def get_offer(tx: Transaction, contract_id: str, start: datetime) -> WindowOffer:
    return effective_offer(declarations_for_window(tx, start, [contract_id])[contract_id])


def list_declarations(tx: Transaction, span: Span, contract_id: str | None = None) -> Iterator[tuple[str, Declaration]]:
    """Yield the contract and declaration for the windows that start in a span, in the order of the windows."""
    query = _select_declarations.where(_declarations.window_start >= span.start, _declarations.window_start < span.end)
    if contract_id is not None:
        query = query.where(_declarations.contract_id == contract_id)
    query = query.order_by(_declarations.window_start, _declarations.id)
    for row in tx.execute(query.execution_options(yield_per=5000)):
        yield row[0], Declaration(*row[1:])


def declarations_in(tx: Transaction, span: Span) -> dict[tuple[str, datetime], list[Declaration]]:
    """Return the declarations by contract and window start, oldest first."""
    query = _oldest_first.where(_declarations.window_start >= span.start, _declarations.window_start < span.end)
    by_window = defaultdict(list)
    for row in tx.execute(query):
        by_window[row[0], row[1]].append(Declaration(*row[1:]))
    return dict(by_window)


def declared_windows(tx: Transaction, span: Span) -> list[Span]:
    """Return the windows in a span that any contract has declared."""
    query = select(*_declarations["window_start", "window_end"]).distinct().order_by(_declarations.window_start)
    return [Span(*row) for row in tx.execute(query.where(_declarations.window_start.between(span.start, span.end)))]


def contracts_declared_since(tx: Transaction, moment: datetime) -> set[str]:
    """Return the contracts that have declared, since `moment`, a window that has not yet ended."""
    query = select(_declarations.contract_id).where(_declarations.received >= moment, _declarations.window_end > tx.now)
    return set(tx.scalars(query))


def record_gates(tx: Transaction, records: Sequence[GateRecord]) -> None:
    tx.upsert(gates_table, *map(asdict, records))


def gate_records(tx: Transaction, contract_id: str, span: Span) -> list[GateRecord]:
    within = (_gates.contract_id == contract_id, _gates.window_start >= span.start, _gates.window_start < span.end)
    query = select(gates_table).where(*within).order_by(_gates.window_start, _gates.closed_at, _gates.gate)
    return [GateRecord(**row._mapping) for row in tx.execute(query)]
