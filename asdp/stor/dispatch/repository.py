"""Dispatches, their instructions, and the restrictions (error locks and holds) that keep a unit from dispatch."""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from datetime import datetime
from enum import StrEnum
from typing import Any, NamedTuple, cast

from sqlalchemy import Boolean, Column, ColumnElement, ForeignKey, Index, Integer, Row, Table, Text
from sqlalchemy.sql.expression import CompoundSelect, Select, bindparam, exists, func, or_, select, text, union, update

from asdp.core.columns import Exact, Instant, Serial, metadata
from asdp.core.db.database import Transaction
from asdp.core.db.queries import Page
from asdp.stor.contracts import repository as contract_repository
from asdp.stor.contracts.repository import contract_id_column, contracts_table, for_contracts
from asdp.stor.rules import dispatch as dispatch_rules
from asdp.stor.rules.contract import Dynamics
from asdp.stor.rules.dispatch import CeaseKind, Dispatch, DispatchState, InstructionOutcome, InstructionRecord
from asdp.time.span import NEVER, Span, just_after

WithInstructions = tuple[Dispatch, list[InstructionRecord]]

_ACTIVE = text(f"state IN {tuple(state.value for state in dispatch_rules.ACTIVE_STATES)}")

dispatches_table = Table(
    "dispatches",
    metadata,
    Column("id", Serial, primary_key=True),
    Column("dui", Text, nullable=False, unique=True),
    contract_id_column(),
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
    Column("over_by", Instant, index=True),  # The dispatch instructs no power from then on.
    Index(None, "contract_id", "id"),
    Index("ix_dispatches_one_active", "contract_id", unique=True, sqlite_where=_ACTIVE, postgresql_where=_ACTIVE),
)
_dispatches = dispatches_table.c
instructions_table = Table(
    "orders",
    metadata,
    Column("dui", Text, ForeignKey(_dispatches.dui), primary_key=True),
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
_instructions = instructions_table.c
# The instructions that were answered ERROR, whether or not the confirmation was refused. Each has locked its unit once.
error_answers_table = Table(
    "error_answers",
    metadata,
    Column("dui", Text, ForeignKey(_dispatches.dui), primary_key=True),
    Column("number", Integer, primary_key=True),
    Column("error_code", Text, nullable=False),
    Column("received", Instant, nullable=False),
)
_with_latest = select(dispatches_table, *_instructions[*InstructionRecord.__annotations__]).join(
    instructions_table, (_instructions.dui == _dispatches.dui) & (_instructions.number == _dispatches.latest_order)
)
_history = dispatches_table.alias().c
_newest = select(func.max(_history.id)).where(_history.contract_id == contracts_table.c.id).scalar_subquery()
_latest_ids = select(_newest).select_from(contracts_table)
_latest_of_all, _latest_of_some = (
    _with_latest.where(_dispatches.id.in_(ids))
    for ids in (_latest_ids, _latest_ids.where(contracts_table.c.id.in_(bindparam("ids", expanding=True))))
)
_PLAIN_FIELDS = Dispatch.__annotations__.keys() - {"dynamics", "state", "instruction"}
_add = dispatches_table.insert()
_update = update(dispatches_table).filter_by(dui=bindparam("its_dui"))
_in_span = (_dispatches.started < bindparam("until"), _dispatches.over_by > bindparam("since"))
_during = _with_latest.where(*_in_span)
_of_contracts = _dispatches.contract_id.in_(bindparam("contracts", expanding=True))
_start_error = exists().where(error_answers_table.c.dui == _dispatches.dui, error_answers_table.c.number == 1)
_stored = _during.add_columns(_start_error.label("start_error")).where(_of_contracts).order_by(_dispatches.id)
_earlier_instructions = (
    select(instructions_table)
    .join(dispatches_table)
    .where(*_in_span, _of_contracts, _instructions.number < _dispatches.latest_order)
    .order_by(_instructions.number)
)
_during_for_contract = _during.where(_dispatches.contract_id == bindparam("its_contract"))
_latest = (
    _with_latest.where(_dispatches.contract_id == bindparam("its_contract")).order_by(_dispatches.id.desc()).limit(1)
)


def add_dispatch(tx: Transaction, dispatch: Dispatch) -> None:
    tx.defer(_add, _dispatch_to_row(dispatch), subject=dispatch.contract_id)
    _save_instruction(tx, dispatch)


def save_dispatch(tx: Transaction, dispatch: Dispatch) -> None:
    tx.defer(_update, _dispatch_to_row(dispatch) | {"its_dui": dispatch.dui}, subject=dispatch.contract_id)
    _save_instruction(tx, dispatch)


def update_instruction(tx: Transaction, dui: str, number: int, changes: Mapping[str, object]) -> None:
    tx.execute(update(instructions_table).filter_by(dui=dui, number=number).values(dict(changes)))


def mark_delivered(tx: Transaction, dui: str, number: int) -> None:
    """Record the delivery of an instruction that a later one has replaced."""
    update_instruction(tx, dui, number, {"sent": True, "delivered": True, "delivery_problem": None})


def mark_answered(tx: Transaction, dui: str, outcome: InstructionOutcome, error_code: str | None) -> None:
    """Record the answer to the last STOP that was sent, which a later one has replaced."""
    unanswered = update(instructions_table).filter_by(dui=dui, number=last_stop_sent(tx, dui), outcome=None)
    tx.execute(unanswered.values(outcome=outcome, outcome_at=tx.now, error_code=error_code))


def record_error_answer(tx: Transaction, dui: str, number: int, error_code: str) -> bool:
    """Record that an instruction was answered ERROR. Return False if that was already known."""
    row = {"dui": dui, "number": number, "error_code": error_code, "received": tx.now}
    insert = tx.insert_or_ignore(error_answers_table).returning(error_answers_table.c.dui)
    return tx.execute(insert, row).first() is not None


def last_stop_sent(tx: Transaction, dui: str) -> int | None:
    """Return the number of the dispatch's last STOP that may have reached the provider."""
    query = select(func.max(_instructions.number)).filter_by(dui=dui, sent=True).where(_instructions.number > 1)
    return cast(int | None, tx.scalar(query))


def get_latest(tx: Transaction, contract_id: str) -> Dispatch | None:
    if (dispatches_table, contract_id) in tx.cache:
        return cast(Dispatch | None, tx.cache[dispatches_table, contract_id])
    row = tx.execute(_latest, {"its_contract": contract_id}).first()
    return _dispatch_from_row(row._mapping) if row else None


def prefetch_latest(tx: Transaction, locked: Collection[str]) -> None:
    """Read the latest dispatches of locked contracts in one query, and keep them for `get_latest`."""
    latest = get_latest_many(tx, locked)
    tx.cache |= {(dispatches_table, contract_id): latest.get(contract_id) for contract_id in locked}


def get_latest_many(tx: Transaction, only: Collection[str] | None) -> dict[str, Dispatch]:
    rows = tx.execute(_latest_of_all) if only is None else tx.execute(_latest_of_some, {"ids": list(only)})
    return {row.contract_id: _dispatch_from_row(row._mapping) for row in rows}


def list_latest_where(tx: Transaction, condition: ColumnElement[bool]) -> list[Dispatch]:
    """Return the latest dispatch of each contract that has any dispatch that meets the condition."""
    return list(get_latest_many(tx, set(tx.scalars(select(_dispatches.contract_id).where(condition)))).values())


def get_instruction(tx: Transaction, dui: str, number: int) -> InstructionRecord:
    row = tx.execute(select(instructions_table).filter_by(dui=dui, number=number)).one()
    return _instruction_from_row(row._mapping)


def list_instructions(tx: Transaction, dui: str) -> list[InstructionRecord]:
    return get_instructions(tx, [dui])[dui]


def get_dui_owner(tx: Transaction, dui: str) -> str | None:
    """Return the contract that a DUI was issued to, if any."""
    owner: str | None = tx.scalar(select(_dispatches.contract_id).where(_dispatches.dui == dui))
    return owner


def list_history(tx: Transaction, contract_id: str, page: Page) -> list[tuple[int, Dispatch, list[InstructionRecord]]]:
    """Return a page of a contract's dispatches, newest first, each with its id and its instructions."""
    rows = tx.execute(page.apply(_with_latest.where(_dispatches.contract_id == contract_id), _dispatches.id)).all()
    return [(row.id, *pair) for row, pair in zip(rows, _with_instructions(tx, rows), strict=True)]


def list_with_instructions(tx: Transaction, duis: Select[str]) -> list[WithInstructions]:
    query = _with_latest.where(_dispatches.dui.in_(duis)).order_by(_dispatches.id)
    return _with_instructions(tx, tx.execute(query).all())


def select_recent_duis(since: datetime) -> CompoundSelect[str]:
    """Return a query for the DUIs that are active, or have started or instructed power since that time."""
    return union(select(_dispatches.dui).where(_ACTIVE), select(_dispatches.dui).where(_dispatches.over_by > since))


def list_around(tx: Transaction, contract_id: str, span: Span) -> list[WithInstructions]:
    """Return a contract's dispatches that started in a span, and the one before, which may have run into it."""
    query = _with_latest.where(_dispatches.contract_id == contract_id)
    before = query.where(_dispatches.started < span.start).order_by(_dispatches.id.desc()).limit(1)
    during = query.where(_dispatches.started >= span.start, _dispatches.started < span.end).order_by(_dispatches.id)
    return _with_instructions(tx, [*tx.execute(before), *tx.execute(during)])


def list_during(tx: Transaction, span: Span, contract_id: str | None = None) -> list[tuple[int, Dispatch]]:
    """Return, with their ids, the dispatches that started in a span, and any earlier ones that instruct power in it."""
    query = _during if contract_id is None else _during_for_contract
    rows = tx.execute(query, {"since": span.start, "until": span.end, "its_contract": contract_id})
    return sorted(((row.id, _dispatch_from_row(row._mapping)) for row in rows), key=lambda pair: pair[0])


class StoredDispatch(NamedTuple):
    """A dispatch, with all that settlement needs to know of it."""

    id: int
    dispatch: Dispatch
    over_by: datetime
    """The dispatch instructs no power from then on."""
    earlier_instructions: list[InstructionRecord]
    start_answered_error: bool
    """True if its START was answered ERROR, even in a confirmation that was refused."""


def list_stored(tx: Transaction, span: Span, contract_ids: Collection[str]) -> dict[str, list[StoredDispatch]]:
    """Return each of these contracts' dispatches that `list_during` would, oldest first."""
    parameters = {"since": span.start, "until": span.end, "contracts": list(contract_ids)}
    earlier = defaultdict(list)
    for row in tx.execute(_earlier_instructions, parameters).mappings():
        earlier[row["dui"]].append(_instruction_from_row(row))
    by_contract = defaultdict(list)
    for row in tx.execute(_stored, parameters).mappings():
        dispatch = _dispatch_from_row(row)
        stored = StoredDispatch(row["id"], dispatch, row["over_by"], earlier[dispatch.dui], row["start_error"])
        by_contract[dispatch.contract_id].append(stored)
    return by_contract


def instructed_spans(tx: Transaction, started: Span, contract_ids: Collection[str]) -> list[tuple[str, Span]]:
    """Return the contract, and the time instructed so far, of each accepted dispatch that started in a span."""
    query = select(*_dispatches["contract_id", "started", "over_by"]).where(
        _dispatches.start_accepted, _dispatches.started >= started.start, _dispatches.started < started.end
    )
    rows = tx.execute(query.where(_dispatches.contract_id.in_(contract_ids)))
    return [(row.contract_id, Span(row.started, min(row.over_by, just_after(tx.now)))) for row in rows]


def contracts_dispatched_since(tx: Transaction, moment: datetime) -> set[str]:
    return set(tx.scalars(select(_dispatches.contract_id).where(_dispatches.started >= moment)))


def get_instructions(tx: Transaction, duis: Collection[str]) -> dict[str, list[InstructionRecord]]:
    """Return each dispatch's instructions, oldest first."""
    by_dui: dict[str, list[InstructionRecord]] = {dui: [] for dui in duis}
    if duis:
        query = select(instructions_table).where(_instructions.dui.in_(duis)).order_by(_instructions.number)
        for row in tx.execute(query):
            by_dui[row.dui].append(_instruction_from_row(row._mapping))
    return by_dui


def _with_instructions(tx: Transaction, rows: Sequence[Row[*tuple[Any, ...]]]) -> list[WithInstructions]:
    by_dui = get_instructions(tx, [row.dui for row in rows])
    return [(_dispatch_from_row(row._mapping), by_dui[row.dui]) for row in rows]


def _save_instruction(tx: Transaction, dispatch: Dispatch) -> None:
    row = _values(dispatch.instruction) | {"dui": dispatch.dui}
    tx.defer(tx.insert_or_replace(instructions_table), row, subject=dispatch.contract_id)
    tx.cache[dispatches_table, dispatch.contract_id] = dispatch


def _values(record: Dispatch | InstructionRecord | Dynamics) -> dict[str, Any]:
    """Return a dataclass's fields. `asdict` would copy each one, at ten times the cost."""
    return {name: getattr(record, name) for name in type(record).__annotations__}


def _dispatch_to_row(dispatch: Dispatch) -> dict[str, Any]:
    row = _values(dispatch)
    row |= _values(row.pop("dynamics")) | {"latest_order": row.pop("instruction").number}
    profile = dispatch_rules.dispatch_profile(dispatch) if dispatch.start_accepted else None
    ends = (profile.last_minute_ends or NEVER) if profile else dispatch.started
    return row | {"over_by": max(ends, just_after(dispatch.started))}


def _dispatch_from_row(row: Mapping[Any, Any]) -> Dispatch:
    values = {name: row[name] for name in _PLAIN_FIELDS}
    dynamics = contract_repository.dynamics_from_row(row)
    instruction = _instruction_from_row(row)
    return Dispatch(**values, dynamics=dynamics, state=DispatchState(row["state"]), instruction=instruction)


def _instruction_from_row(row: Mapping[Any, Any]) -> InstructionRecord:
    values = {name: row[name] for name in InstructionRecord.__annotations__}
    values["cease"] = row["cease"] and CeaseKind(row["cease"])
    values["outcome"] = row["outcome"] and InstructionOutcome(row["outcome"])
    return InstructionRecord(**values)


_OPEN = text("until IS NULL")

restrictions_table = Table(
    "restrictions",
    metadata,
    Column("id", Serial, primary_key=True),
    contract_id_column(),
    Column("kind", Text, nullable=False),
    Column("note", Text, nullable=False),
    Column("since", Instant, nullable=False),
    Column("until", Instant),
    Index("ix_restrictions_standing", "contract_id", "kind", unique=True, sqlite_where=_OPEN, postgresql_where=_OPEN),
)
_restrictions = restrictions_table.c


class Restriction(StrEnum):
    ERROR_LOCK = "error_lock"
    HOLD = "hold"


def impose_restriction(tx: Transaction, contract_id: str, kind: Restriction, note: str) -> None:
    """Put a restriction in force, in place of any of the same kind."""
    lift_restriction(tx, contract_id, kind)
    tx.execute(restrictions_table.insert().values(contract_id=contract_id, kind=kind, note=note, since=tx.now))


def lift_restriction(tx: Transaction, contract_id: str, kind: Restriction) -> bool:
    """End a restriction. Return False if none was in force."""
    ended = update(restrictions_table).filter_by(contract_id=contract_id, kind=kind).where(_OPEN).values(until=tx.now)
    return bool(tx.execute(ended).rowcount)


def current_restrictions(tx: Transaction, only: Collection[str] | None = None) -> dict[tuple[str, Restriction], str]:
    """Return the note of each restriction that is in force, by contract and kind."""
    rows = tx.execute(for_contracts(select(restrictions_table).where(_OPEN), only))
    return {(row.contract_id, Restriction(row.kind)): row.note for row in rows}


def restriction_spans(tx: Transaction, kind: Restriction, span: Span) -> dict[str, list[Span]]:
    """Return each contract's times under this kind of restriction that touch the span."""
    spans = defaultdict(list)
    query = select(restrictions_table).where(_restrictions.kind == kind, _restrictions.since < span.end)
    for row in tx.execute(query.where(or_(_OPEN, _restrictions.until > span.start)).order_by(_restrictions.id)):
        spans[row.contract_id].append(Span(row.since, row.until or NEVER))
    return spans
