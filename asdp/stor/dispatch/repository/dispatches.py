"""Dispatches, and each instruction that they have had."""

from collections.abc import Collection, Mapping, Sequence
from datetime import datetime
from typing import Any, cast

from sqlalchemy import (
    Boolean,
    Column,
    CompoundSelect,
    ForeignKey,
    Index,
    Integer,
    Row,
    Select,
    Table,
    Text,
    bindparam,
    func,
    select,
    text,
    union,
    update,
)

from asdp.core.columns import Exact, Instant, Serial, metadata
from asdp.core.db.database import Transaction
from asdp.core.db.paging import Page
from asdp.stor.contracts.repository import contracts
from asdp.stor.rules.contract import Dynamics
from asdp.stor.rules.dispatch import (
    ACTIVE_STATES,
    CeaseKind,
    Dispatch,
    DispatchState,
    InstructionOutcome,
    InstructionRecord,
    dispatch_profile,
)
from asdp.time.span import NEVER, Span, just_after

_ACTIVE = text(f"state IN {tuple(state.value for state in ACTIVE_STATES)}")

table = Table(
    "dispatches",
    metadata,
    Column("id", Serial, primary_key=True),
    Column("dui", Text, nullable=False, unique=True),
    Column("contract_id", Text, ForeignKey(contracts.table.c.id), nullable=False),
    Column("provider", Text, nullable=False),
    Column("mw", Exact, nullable=False),
    Column("price", Exact, nullable=False),
    Column("baseline_mw", Exact, nullable=False),
    *contracts.dynamics_columns(),
    Column("started", Instant, nullable=False, index=True),
    Column("state", Text, nullable=False),
    Column("latest_order", Integer, nullable=False),
    Column("window_end", Instant, nullable=False),
    Column("start_accepted", Boolean, nullable=False),
    Column("cease_due", Instant),
    Column("winding_down", Boolean, nullable=False),
    Column("ceased", Instant),
    Column("over_by", Instant, index=True),  # It instructs nothing from then on.
    Index(None, "contract_id", "id"),
    Index("ix_dispatches_one_active", "contract_id", unique=True, sqlite_where=_ACTIVE, postgresql_where=_ACTIVE),
)
orders = Table(
    "orders",
    metadata,
    Column("dui", Text, ForeignKey(table.c.dui), primary_key=True),
    Column("number", Integer, primary_key=True),
    Column("cease", Text),
    Column("issued", Instant, nullable=False),
    Column("stamp", Instant, nullable=False),
    Column("earlier_stamp", Instant),
    Column("sent", Boolean, nullable=False),
    Column("delivered", Boolean, nullable=False),
    Column("delivery_problem", Text),
    Column("outcome", Text),
    Column("outcome_at", Instant),
    Column("error_code", Text),
    Column("by_telephone", Boolean, nullable=False),
    Column("confirmed_late", Boolean, nullable=False),
)
# The instructions that were answered ERROR, whether or not the confirmation was refused. Each has locked its unit once.
error_answers = Table(
    "error_answers",
    metadata,
    Column("dui", Text, ForeignKey(table.c.dui), primary_key=True),
    Column("number", Integer, primary_key=True),
    Column("error_code", Text, nullable=False),
    Column("received", Instant, nullable=False),
)
_whole = select(table, *orders.c[*InstructionRecord.__annotations__]).join(
    orders, (orders.c.dui == table.c.dui) & (orders.c.number == table.c.latest_order)
)
_add, _save = table.insert(), update(table).filter_by(dui=bindparam("its_dui"))
_during = _whole.where(table.c.started < bindparam("until"), table.c.over_by > bindparam("since"))
_own_during = _during.where(table.c.contract_id == bindparam("its_contract"))
_latest = _whole.where(table.c.contract_id == bindparam("its_contract")).order_by(table.c.id.desc()).limit(1)


def add(tx: Transaction, dispatch: Dispatch) -> None:
    tx.defer(_add, _row(dispatch), subject=dispatch.contract_id)
    _save_order(tx, dispatch)


def save(tx: Transaction, dispatch: Dispatch) -> None:
    tx.defer(_save, _row(dispatch) | {"its_dui": dispatch.dui}, subject=dispatch.contract_id)
    _save_order(tx, dispatch)


def note_delivered(tx: Transaction, dui: str, number: int) -> None:
    """For an instruction that a later one has replaced."""
    changes = {"sent": True, "delivered": True, "delivery_problem": None}
    tx.execute(update(orders).filter_by(dui=dui, number=number).values(changes))


def note_answered(tx: Transaction, dui: str, outcome: InstructionOutcome, error_code: str | None) -> None:
    """For the last STOP that was sent, which a later one has replaced."""
    changes = {"outcome": outcome, "outcome_at": tx.now, "error_code": error_code}
    tx.execute(update(orders).filter_by(dui=dui, number=last_stop_sent(tx, dui), outcome=None).values(changes))


def note_error(tx: Transaction, dui: str, number: int, error_code: str) -> bool:
    """Record that an instruction was answered ERROR. Return False if that was already known."""
    row = {"dui": dui, "number": number, "error_code": error_code, "received": tx.now}
    return tx.execute(tx.insert_or_ignore(error_answers).returning(error_answers.c.dui), row).first() is not None


def start_answered_error(tx: Transaction, dui: str) -> bool:
    """Return True if its START was answered ERROR, even in a confirmation that was refused."""
    return tx.scalar(select(error_answers.c.dui).filter_by(dui=dui, number=1)) is not None


def last_stop_sent(tx: Transaction, dui: str) -> int | None:
    """Return the number of the dispatch's last STOP that may have reached the provider."""
    query = select(func.max(orders.c.number)).filter_by(dui=dui, sent=True).where(orders.c.number > 1)
    return cast(int | None, tx.scalar(query))


def latest(tx: Transaction, contract_id: str) -> Dispatch | None:
    if (table, contract_id) in tx.cache:
        return cast(Dispatch | None, tx.cache[table, contract_id])
    row = tx.execute(_latest, {"its_contract": contract_id}).first()
    return _dispatch(row._mapping) if row else None


def read_ahead(tx: Transaction, locked: Collection[str]) -> None:
    found = latest_of(tx, locked)
    tx.cache |= {(table, contract_id): found.get(contract_id) for contract_id in locked}


def latest_of(tx: Transaction, only: Collection[str] | None) -> dict[str, Dispatch]:
    own = table.alias()
    newest = select(func.max(own.c.id)).where(own.c.contract_id == contracts.table.c.id).scalar_subquery()
    ids = select(newest).select_from(contracts.table)
    ids = ids if only is None else ids.where(contracts.table.c.id.in_(only))
    rows = tx.execute(_whole.where(table.c.id.in_(ids)))
    return {row.contract_id: _dispatch(row._mapping) for row in rows}


def get_instruction(tx: Transaction, dui: str, number: int) -> InstructionRecord:
    return _order(tx.execute(select(orders).filter_by(dui=dui, number=number)).one()._mapping)


def owner_of(tx: Transaction, dui: str) -> str | None:
    owner: str | None = tx.scalar(select(table.c.contract_id).where(table.c.dui == dui))
    return owner


def history(tx: Transaction, contract_id: str, page: Page) -> list[tuple[int, Dispatch, list[InstructionRecord]]]:
    rows = tx.execute(page.apply(_whole.where(table.c.contract_id == contract_id), table.c.id)).all()
    return [(row.id, *whole) for row, whole in zip(rows, _with_orders(tx, rows), strict=True)]


def with_orders(tx: Transaction, duis: Select[str]) -> list[tuple[Dispatch, list[InstructionRecord]]]:
    return _with_orders(tx, tx.execute(_whole.where(table.c.dui.in_(duis)).order_by(table.c.id)).all())


def duis_in_play(since: datetime) -> CompoundSelect[str]:
    """Return a query for the DUIs that are active, or have started or instructed power since that time."""
    return union(select(table.c.dui).where(_ACTIVE), select(table.c.dui).where(table.c.over_by > since))


def around(tx: Transaction, contract_id: str, span: Span) -> list[tuple[Dispatch, list[InstructionRecord]]]:
    """Those that started in the span, and the one before, which may have run into it."""
    own = _whole.where(table.c.contract_id == contract_id)
    before = tx.execute(own.where(table.c.started < span.start).order_by(table.c.id.desc()).limit(1)).all()
    during = tx.execute(own.where(table.c.started >= span.start, table.c.started < span.end).order_by(table.c.id)).all()
    return _with_orders(tx, [*before, *during])


def during(tx: Transaction, span: Span, contract_id: str | None = None) -> list[tuple[int, Dispatch]]:
    """Those that started in the span, and any earlier one that instructs power in it."""
    query = _during if contract_id is None else _own_during
    rows = tx.execute(query, {"since": span.start, "until": span.end, "its_contract": contract_id})
    return sorted(((row.id, _dispatch(row._mapping)) for row in rows), key=lambda pair: pair[0])


def lives(tx: Transaction, started: Span, contract_ids: Collection[str]) -> list[tuple[str, Span]]:
    """For how long each accepted dispatch that started then has instructed power, so far."""
    query = select(*table.c["contract_id", "started", "over_by"]).where(
        table.c.start_accepted, table.c.started >= started.start, table.c.started < started.end
    )
    rows = tx.execute(query.where(table.c.contract_id.in_(contract_ids)))
    return [(row.contract_id, Span(row.started, min(row.over_by, just_after(tx.now)))) for row in rows]


def orders_of(tx: Transaction, duis: Collection[str]) -> dict[str, list[InstructionRecord]]:
    """Return each dispatch's instructions, oldest first."""
    given: dict[str, list[InstructionRecord]] = {dui: [] for dui in duis}
    for each in tx.execute(select(orders).where(orders.c.dui.in_(duis)).order_by(orders.c.number)) if duis else ():
        given[each.dui].append(_order(each._mapping))
    return given


def _with_orders(
    tx: Transaction, rows: Sequence[Row[*tuple[Any, ...]]]
) -> list[tuple[Dispatch, list[InstructionRecord]]]:
    given = orders_of(tx, [row.dui for row in rows])
    return [(_dispatch(row._mapping), given[row.dui]) for row in rows]


def _save_order(tx: Transaction, dispatch: Dispatch) -> None:
    tx.defer(
        tx.insert_or_replace(orders),
        _values(dispatch.instruction) | {"dui": dispatch.dui},
        subject=dispatch.contract_id,
    )
    tx.cache[table, dispatch.contract_id] = dispatch


def _values(of: Dispatch | InstructionRecord | Dynamics) -> dict[str, Any]:
    """`asdict` would copy each one, at ten times the cost."""
    return {name: getattr(of, name) for name in type(of).__annotations__}


def _row(dispatch: Dispatch) -> dict[str, Any]:
    row = _values(dispatch)
    row |= _values(row.pop("dynamics")) | {"latest_order": row.pop("instruction").number}
    ends = (dispatch_profile(dispatch).last_minute_ends or NEVER) if dispatch.start_accepted else dispatch.started
    return row | {"over_by": max(ends, just_after(dispatch.started))}


def _dispatch(row: Mapping[Any, Any]) -> Dispatch:
    built = {"dynamics": contracts.dynamics_of(row), "state": DispatchState(row["state"]), "instruction": _order(row)}
    values: dict[str, Any] = {name: built[name] if name in built else row[name] for name in Dispatch.__annotations__}
    return Dispatch(**values)


def _order(row: Mapping[Any, Any]) -> InstructionRecord:
    values = {name: row[name] for name in InstructionRecord.__annotations__}
    values["cease"] = row["cease"] and CeaseKind(row["cease"])
    values["outcome"] = row["outcome"] and InstructionOutcome(row["outcome"])
    return InstructionRecord(**values)
