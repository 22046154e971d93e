"""Accepted declarations, which are never overwritten; rejected ones; and what was in force at each gate."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass
from datetime import datetime
from decimal import Decimal
from operator import attrgetter

from sqlalchemy import Column, ColumnElement, Index, Table, Text, bindparam, delete, func, select

from asdp.core.columns import Exact, Instant, Serial, metadata
from asdp.core.db import queries
from asdp.core.db.bulk import BulkInsert
from asdp.core.db.database import Transaction
from asdp.stor.contracts.repository import contract_id_column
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
_FIELDS = tuple(Declaration.__annotations__)
_select_declarations = select(_declarations.contract_id, *_declarations[*_FIELDS])
_oldest_first = _select_declarations.order_by(_declarations.received, _declarations.id)
_of_window = _oldest_first.where(_declarations.window_start == bindparam("start"))
_of_windows = _oldest_first.where(_declarations.window_start.between(bindparam("first"), bindparam("last")))
_starts_in = select(*_declarations["contract_id", "window_start"]).where(
    _declarations.window_start >= bindparam("start"), _declarations.window_start < bindparam("end")
)
_delete_rejections = delete(rejections_table).where(
    _rejections.contract_id.in_(bindparam("contracts", expanding=True)),
    _rejections.window_start.in_(bindparam("starts", expanding=True)),
)
_gates_in = (
    select(gates_table)
    .where(_gates.window_start >= bindparam("start"), _gates.window_start < bindparam("end"))
    .order_by(_gates.window_start, _gates.closed_at, _gates.gate)
)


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
    add_many_declarations(tx, {contract_id: declarations})


def add_many_declarations(tx: Transaction, by_contract: Mapping[str, Sequence[Declaration]]) -> None:
    """Store accepted declarations, and delete any earlier rejection of the same windows."""
    values = attrgetter(*_FIELDS)
    if rows := [(key, *values(each)) for key, declarations in by_contract.items() for each in declarations]:
        BulkInsert(declarations_table, ("contract_id", *_FIELDS), rows, is_sqlite=tx.is_sqlite).execute(tx)
    alike = defaultdict(list)  # A fleet declares the same windows.
    for key, declarations in by_contract.items():
        if declarations:
            alike[tuple(each.window_start for each in declarations)].append(key)
    for starts, contract_ids in alike.items():
        tx.execute(_delete_rejections, {"contracts": contract_ids, "starts": starts})


def save_rejections(tx: Transaction, contract_id: str, by_window: Mapping[datetime, Rejection]) -> None:
    """Record that the latest declaration for each of these windows was rejected."""
    for start, rejection in by_window.items():
        row = asdict(rejection) | {"window_start": start, "contract_id": contract_id}
        tx.defer(tx.insert_or_replace(rejections_table), row, subject=contract_id)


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
    if contract_ids is None:
        rows = tx.execute(_of_window, {"start": start}).all()
    else:
        rows = queries.select_by_keys(tx, _of_window, _declarations.contract_id, among=contract_ids, start=start)
    by_contract = defaultdict(list)
    for row in rows:
        by_contract[row[0]].append(Declaration(*row[1:]))
    return by_contract


def get_offers(
    tx: Transaction, starts: Sequence[datetime], contract_ids: Collection[str]
) -> list[dict[str, WindowOffer]]:
    """Return, for each of these windows, the offer of each contract that has declared it."""
    declared: dict[datetime, dict[str, list[Declaration]]] = {start: defaultdict(list) for start in starts}
    if starts:
        bounds = {"first": min(starts), "last": max(starts)}
        for row in queries.select_by_keys(tx, _of_windows, _declarations.contract_id, among=contract_ids, **bounds):
            if row[1] in declared:
                declared[row[1]][row[0]].append(Declaration(*row[1:]))
    return [{key: effective_offer(each) for key, each in by_contract.items()} for by_contract in declared.values()]


def declared_starts(tx: Transaction, contract_ids: Collection[str], span: Span) -> dict[str, set[datetime]]:
    """Return the start of each window in a span that each contract has declared."""
    starts: dict[str, set[datetime]] = {key: set() for key in contract_ids}
    for key, start in queries.select_by_keys(
        tx, _starts_in, _declarations.contract_id, among=contract_ids, start=span.start, end=span.end
    ):
        starts[key].add(start)
    return starts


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
    start: ColumnElement[datetime] = queries.distinct_values(_declarations.window_start, span.start, span.end)
    end = select(_declarations.window_end).where(_declarations.window_start == start).limit(1).scalar_subquery()
    return [Span(*row) for row in tx.execute(select(start, end).where(start.is_not(None)).order_by(start))]


def last_declaration_id(tx: Transaction) -> int:
    return int(tx.scalar(select(func.max(_declarations.id))) or 0)


def contracts_declared_after(tx: Transaction, declaration_id: int) -> set[str]:
    return set(tx.scalars(select(_declarations.contract_id).where(_declarations.id > declaration_id)))


def contracts_declared_since(tx: Transaction, moment: datetime) -> set[str]:
    """Return the contracts that have declared, since `moment`, a window that has not yet ended."""
    query = select(_declarations.contract_id).where(_declarations.received >= moment, _declarations.window_end > tx.now)
    return set(tx.scalars(query))


def record_gates(tx: Transaction, records: Sequence[GateRecord]) -> None:
    tx.upsert(gates_table, *map(asdict, records))


def gate_records(tx: Transaction, contract_ids: Collection[str], span: Span) -> list[GateRecord]:
    rows = queries.select_by_keys(tx, _gates_in, _gates.contract_id, among=contract_ids, start=span.start, end=span.end)
    return [GateRecord(**row._mapping) for row in rows]
