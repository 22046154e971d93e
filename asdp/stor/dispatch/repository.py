"""Dispatches, and each instruction that they have had."""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from datetime import datetime
from enum import StrEnum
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
from asdp.core.db.queries import Page
from asdp.stor.contracts import repository as contract_repository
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

dispatches_table = Table(
    "dispatches",
    metadata,
    Column("id", Serial, primary_key=True),
    Column("dui", Text, nullable=False, unique=True),
    Column("contract_id", Text, ForeignKey(contract_repository.contracts_table.c.id), nullable=False),
    Column("provider", Text, nullable=False),
    Column("mw", Exact, nullable=False),
    Column("price", Exact, nullable=False),
    Column("baseline_mw", Exact, nullable=False),
    *contract_repository.dynamics_columns(),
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
instructions_table = Table(
    "orders",
    metadata,
    Column("dui", Text, ForeignKey(dispatches_table.c.dui), primary_key=True),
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
error_answers_table = Table(
    "error_answers",
    metadata,
    Column("dui", Text, ForeignKey(dispatches_table.c.dui), primary_key=True),
    Column("number", Integer, primary_key=True),
    Column("error_code", Text, nullable=False),
    Column("received", Instant, nullable=False),
)
_whole = select(dispatches_table, *instructions_table.c[*InstructionRecord.__annotations__]).join(
    instructions_table,
    (instructions_table.c.dui == dispatches_table.c.dui)
    & (instructions_table.c.number == dispatches_table.c.latest_order),
)
_add, _save = dispatches_table.insert(), update(dispatches_table).filter_by(dui=bindparam("its_dui"))
_during = _whole.where(dispatches_table.c.started < bindparam("until"), dispatches_table.c.over_by > bindparam("since"))
_own_during = _during.where(dispatches_table.c.contract_id == bindparam("its_contract"))
_latest = (
    _whole.where(dispatches_table.c.contract_id == bindparam("its_contract"))
    .order_by(dispatches_table.c.id.desc())
    .limit(1)
)


def add_dispatch(tx: Transaction, dispatch: Dispatch) -> None:
    tx.defer(_add, _row(dispatch), subject=dispatch.contract_id)
    _save_order(tx, dispatch)


def save_dispatch(tx: Transaction, dispatch: Dispatch) -> None:
    tx.defer(_save, _row(dispatch) | {"its_dui": dispatch.dui}, subject=dispatch.contract_id)
    _save_order(tx, dispatch)


def mark_delivered(tx: Transaction, dui: str, number: int) -> None:
    """For an instruction that a later one has replaced."""
    changes = {"sent": True, "delivered": True, "delivery_problem": None}
    tx.execute(update(instructions_table).filter_by(dui=dui, number=number).values(changes))


def mark_answered(tx: Transaction, dui: str, outcome: InstructionOutcome, error_code: str | None) -> None:
    """For the last STOP that was sent, which a later one has replaced."""
    changes = {"outcome": outcome, "outcome_at": tx.now, "error_code": error_code}
    tx.execute(
        update(instructions_table).filter_by(dui=dui, number=last_stop_sent(tx, dui), outcome=None).values(changes)
    )


def record_error_answer(tx: Transaction, dui: str, number: int, error_code: str) -> bool:
    """Record that an instruction was answered ERROR. Return False if that was already known."""
    row = {"dui": dui, "number": number, "error_code": error_code, "received": tx.now}
    return (
        tx.execute(tx.insert_or_ignore(error_answers_table).returning(error_answers_table.c.dui), row).first()
        is not None
    )


def start_answered_error(tx: Transaction, dui: str) -> bool:
    """Return True if its START was answered ERROR, even in a confirmation that was refused."""
    return tx.scalar(select(error_answers_table.c.dui).filter_by(dui=dui, number=1)) is not None


def last_stop_sent(tx: Transaction, dui: str) -> int | None:
    """Return the number of the dispatch's last STOP that may have reached the provider."""
    query = (
        select(func.max(instructions_table.c.number))
        .filter_by(dui=dui, sent=True)
        .where(instructions_table.c.number > 1)
    )
    return cast(int | None, tx.scalar(query))


def get_latest(tx: Transaction, contract_id: str) -> Dispatch | None:
    if (dispatches_table, contract_id) in tx.cache:
        return cast(Dispatch | None, tx.cache[dispatches_table, contract_id])
    row = tx.execute(_latest, {"its_contract": contract_id}).first()
    return _dispatch(row._mapping) if row else None


def prefetch_latest(tx: Transaction, locked: Collection[str]) -> None:
    found = get_latest_many(tx, locked)
    tx.cache |= {(dispatches_table, contract_id): found.get(contract_id) for contract_id in locked}


def get_latest_many(tx: Transaction, only: Collection[str] | None) -> dict[str, Dispatch]:
    own = dispatches_table.alias()
    newest = (
        select(func.max(own.c.id))
        .where(own.c.contract_id == contract_repository.contracts_table.c.id)
        .scalar_subquery()
    )
    ids = select(newest).select_from(contract_repository.contracts_table)
    ids = ids if only is None else ids.where(contract_repository.contracts_table.c.id.in_(only))
    rows = tx.execute(_whole.where(dispatches_table.c.id.in_(ids)))
    return {row.contract_id: _dispatch(row._mapping) for row in rows}


def get_instruction(tx: Transaction, dui: str, number: int) -> InstructionRecord:
    return _order(tx.execute(select(instructions_table).filter_by(dui=dui, number=number)).one()._mapping)


def get_dui_owner(tx: Transaction, dui: str) -> str | None:
    owner: str | None = tx.scalar(select(dispatches_table.c.contract_id).where(dispatches_table.c.dui == dui))
    return owner


def list_history(tx: Transaction, contract_id: str, page: Page) -> list[tuple[int, Dispatch, list[InstructionRecord]]]:
    rows = tx.execute(
        page.apply(_whole.where(dispatches_table.c.contract_id == contract_id), dispatches_table.c.id)
    ).all()
    return [(row.id, *whole) for row, whole in zip(rows, _with_orders(tx, rows), strict=True)]


def list_with_instructions(tx: Transaction, duis: Select[str]) -> list[tuple[Dispatch, list[InstructionRecord]]]:
    return _with_orders(
        tx, tx.execute(_whole.where(dispatches_table.c.dui.in_(duis)).order_by(dispatches_table.c.id)).all()
    )


def select_recent_duis(since: datetime) -> CompoundSelect[str]:
    """Return a query for the DUIs that are active, or have started or instructed power since that time."""
    return union(
        select(dispatches_table.c.dui).where(_ACTIVE),
        select(dispatches_table.c.dui).where(dispatches_table.c.over_by > since),
    )


def list_around(tx: Transaction, contract_id: str, span: Span) -> list[tuple[Dispatch, list[InstructionRecord]]]:
    """Those that started in the span, and the one before, which may have run into it."""
    own = _whole.where(dispatches_table.c.contract_id == contract_id)
    before = tx.execute(
        own.where(dispatches_table.c.started < span.start).order_by(dispatches_table.c.id.desc()).limit(1)
    ).all()
    during = tx.execute(
        own.where(dispatches_table.c.started >= span.start, dispatches_table.c.started < span.end).order_by(
            dispatches_table.c.id
        )
    ).all()
    return _with_orders(tx, [*before, *during])


def list_during(tx: Transaction, span: Span, contract_id: str | None = None) -> list[tuple[int, Dispatch]]:
    """Those that started in the span, and any earlier one that instructs power in it."""
    query = _during if contract_id is None else _own_during
    rows = tx.execute(query, {"since": span.start, "until": span.end, "its_contract": contract_id})
    return sorted(((row.id, _dispatch(row._mapping)) for row in rows), key=lambda pair: pair[0])


def instructed_spans(tx: Transaction, started: Span, contract_ids: Collection[str]) -> list[tuple[str, Span]]:
    """For how long each accepted dispatch that started then has instructed power, so far."""
    query = select(*dispatches_table.c["contract_id", "started", "over_by"]).where(
        dispatches_table.c.start_accepted,
        dispatches_table.c.started >= started.start,
        dispatches_table.c.started < started.end,
    )
    rows = tx.execute(query.where(dispatches_table.c.contract_id.in_(contract_ids)))
    return [(row.contract_id, Span(row.started, min(row.over_by, just_after(tx.now)))) for row in rows]


def get_instructions(tx: Transaction, duis: Collection[str]) -> dict[str, list[InstructionRecord]]:
    """Return each dispatch's instructions, oldest first."""
    given: dict[str, list[InstructionRecord]] = {dui: [] for dui in duis}
    for each in (
        tx.execute(
            select(instructions_table).where(instructions_table.c.dui.in_(duis)).order_by(instructions_table.c.number)
        )
        if duis
        else ()
    ):
        given[each.dui].append(_order(each._mapping))
    return given


def _with_orders(
    tx: Transaction, rows: Sequence[Row[*tuple[Any, ...]]]
) -> list[tuple[Dispatch, list[InstructionRecord]]]:
    given = get_instructions(tx, [row.dui for row in rows])
    return [(_dispatch(row._mapping), given[row.dui]) for row in rows]


def _save_order(tx: Transaction, dispatch: Dispatch) -> None:
    tx.defer(
        tx.insert_or_replace(instructions_table),
        _values(dispatch.instruction) | {"dui": dispatch.dui},
        subject=dispatch.contract_id,
    )
    tx.cache[dispatches_table, dispatch.contract_id] = dispatch


def _values(of: Dispatch | InstructionRecord | Dynamics) -> dict[str, Any]:
    """`asdict` would copy each one, at ten times the cost."""
    return {name: getattr(of, name) for name in type(of).__annotations__}


def _row(dispatch: Dispatch) -> dict[str, Any]:
    row = _values(dispatch)
    row |= _values(row.pop("dynamics")) | {"latest_order": row.pop("instruction").number}
    ends = (dispatch_profile(dispatch).last_minute_ends or NEVER) if dispatch.start_accepted else dispatch.started
    return row | {"over_by": max(ends, just_after(dispatch.started))}


def _dispatch(row: Mapping[Any, Any]) -> Dispatch:
    built = {
        "dynamics": contract_repository.dynamics_from_row(row),
        "state": DispatchState(row["state"]),
        "instruction": _order(row),
    }
    values: dict[str, Any] = {name: built[name] if name in built else row[name] for name in Dispatch.__annotations__}
    return Dispatch(**values)


def _order(row: Mapping[Any, Any]) -> InstructionRecord:
    values = {name: row[name] for name in InstructionRecord.__annotations__}
    values["cease"] = row["cease"] and CeaseKind(row["cease"])
    values["outcome"] = row["outcome"] and InstructionOutcome(row["outcome"])
    return InstructionRecord(**values)


_STANDS = text("until IS NULL")

restrictions_table = Table(
    "restrictions",
    metadata,
    Column("id", Serial, primary_key=True),
    Column("contract_id", Text, ForeignKey(contract_repository.contracts_table.c.id), nullable=False),
    Column("kind", Text, nullable=False),
    Column("note", Text, nullable=False),
    Column("since", Instant, nullable=False),
    Column("until", Instant),
    Index(
        "ix_restrictions_standing", "contract_id", "kind", unique=True, sqlite_where=_STANDS, postgresql_where=_STANDS
    ),
)


class Restriction(StrEnum):
    ERROR_LOCK = "error_lock"
    HOLD = "hold"


def impose_restriction(tx: Transaction, contract_id: str, kind: Restriction, note: str) -> None:
    """It takes over from one of the same kind."""
    lift_restriction(tx, contract_id, kind)
    tx.execute(restrictions_table.insert().values(contract_id=contract_id, kind=kind, note=note, since=tx.now))


def lift_restriction(tx: Transaction, contract_id: str, kind: Restriction) -> bool:
    """Whether there was one."""
    ended = update(restrictions_table).filter_by(contract_id=contract_id, kind=kind).where(_STANDS).values(until=tx.now)
    return bool(tx.execute(ended).rowcount)


def current_restrictions(tx: Transaction, only: Collection[str] | None = None) -> dict[tuple[str, Restriction], str]:
    query = select(restrictions_table).where(_STANDS)
    rows = tx.execute(query if only is None else query.where(restrictions_table.c.contract_id.in_(only)))
    return {(row.contract_id, Restriction(row.kind)): row.note for row in rows}


def restriction_spans(tx: Transaction, kind: Restriction, span: Span) -> dict[str, list[Span]]:
    found = defaultdict(list)
    touching = (
        restrictions_table.c.kind == kind,
        restrictions_table.c.since < span.end,
        restrictions_table.c.until.is_(None) | (restrictions_table.c.until > span.start),
    )
    for row in tx.execute(select(restrictions_table).where(*touching).order_by(restrictions_table.c.id)):
        found[row.contract_id].append(Span(row.since, row.until or NEVER))
    return found
