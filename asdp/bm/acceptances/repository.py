"""The table of instructions to BM units, each with its answer (Q5.1.6 and Q5.1.7)."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import fields
from datetime import datetime, timedelta
from typing import Any

from pydantic_core import to_jsonable_python
from sqlalchemy import (
    JSON,
    Boolean,
    Column,
    ForeignKey,
    Index,
    Integer,
    Table,
    Text,
    bindparam,
    case,
    func,
    select,
    tuple_,
)

from asdp.bm.acceptances.rules.acceptance import (
    Acceptance,
    AcceptanceState,
    Flags,
    Point,
    counting_by_unit,
    is_acceptance,
)
from asdp.bm.register import repository as register_repository
from asdp.bm.register import versions
from asdp.bm.register.versions import Part, UnitCache
from asdp.bm.rules import gates
from asdp.bm.rules.data import Segment
from asdp.core.backup import restores
from asdp.core.columns import Instant, Serial, metadata
from asdp.core.db.database import Transaction
from asdp.core.db.queries import Page, Query
from asdp.core.errors import Invalid, NotFound
from asdp.merit_order.rules.offers import Reason
from asdp.time.days import GATE_CLOSURE, SETTLEMENT_PERIOD
from asdp.time.span import Span

_FLAGS = [field.name for field in fields(Flags)]
_FIELDS = [field.name for field in fields(Acceptance) if field.name not in ("flags", "agent")]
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
    Column("agent", Text, nullable=False, server_default=""),
    Index(None, "agent", "id"),
    Index(None, "unit", "number", unique=True),
    Index(None, "time"),
    Index(None, "review_at"),
    Index(None, "batch_id"),
)
_columns = acceptances_table.c
_select = select(acceptances_table)
_is_one = (_columns.unit == bindparam("of_unit"), _columns.number == bindparam("of_number"))
_select_one = _select.where(*_is_one)
_select_between = _select.where(_columns.time > bindparam("after"), _columns.time < bindparam("before")).order_by(
    _columns.id
)
_of_units = _columns.unit.in_(bindparam("names", expanding=True))
_select_between_for_units = _select_between.where(_of_units)
_select_keys_between = _select_between.with_only_columns(_columns.unit, _columns.number)
_select_standing = _select_between.with_only_columns(
    *_columns["id", "unit"],
    case((_columns.emergency, _columns.points.cast(Text))),  # No other's points can change.
    *_columns["state", "suspended", "emergency"],
    _columns.conflicts.cast(Text) != "[]",
)
_select_any = _select_between.with_only_columns(_columns.id).order_by(None).limit(1)
_select_unparsed = _select_between.with_only_columns(
    *_columns["time", "stor_flag", "state", "suspended", "emergency"],
    _columns.conflicts.cast(Text) != "[]",
    _columns.points.cast(Text),
    *_columns["unit", "number", "agent", *_FLAGS],
)
_select_highest = select(_columns.unit, func.max(_columns.number)).where(_of_units).group_by(_columns.unit)
_units = register_repository.units_table.c
_agent_now = select(_units.agent).where(_units.name == bindparam("of_unit")).scalar_subquery()
_insert = acceptances_table.insert().values(agent=_agent_now)
_update_one = acceptances_table.update().where(*_is_one)
_mark_collected = _update_one.where(_columns.collected.is_(None))
_recent = UnitCache[dict[int, Acceptance]](limit=50_000, size=lambda kept: len(kept) + 1, part=Part.ACCEPTANCES)


def next_numbers(tx: Transaction, units: Collection[str]) -> dict[str, int]:
    """Return the number for each unit's next acceptance. The units must be locked."""
    highest = dict(tx.execute(_select_highest, {"names": list(units)}).all())
    lowest = restores.next_number(tx, acceptances_table.name, None)
    return {unit: max(highest.get(unit, 0) + 1, lowest) for unit in units}


def create_acceptances(tx: Transaction, acceptances: Collection[Acceptance]) -> None:
    tx.execute(_insert, [_to_row(acceptance) | {"of_unit": acceptance.unit} for acceptance in acceptances])
    versions.mark_changed(tx, Part.ACCEPTANCES, [acceptance.unit for acceptance in acceptances])


def save_acceptance(tx: Transaction, acceptance: Acceptance) -> None:
    save_acceptances(tx, [acceptance])


def save_acceptances(tx: Transaction, acceptances: Collection[Acceptance]) -> None:
    """Save every field but `collected`, which `mark_collected` sets without the unit's lock."""
    rows = [_to_row(acceptance) for acceptance in acceptances]
    for row in rows:
        row["of_unit"], row["of_number"] = row.pop("unit"), row.pop("number")
        del row["collected"]
    if rows:
        tx.execute(_update_one, rows)
    versions.mark_changed(tx, Part.ACCEPTANCES, [acceptance.unit for acceptance in acceptances])


def mark_collected(tx: Transaction, acceptances: Iterable[Acceptance]) -> None:
    """Record when a control point first fetched each acceptance."""
    keys = [{"of_unit": acceptance.unit, "of_number": acceptance.number} for acceptance in acceptances]
    tx.execute(_mark_collected, [key | {"collected": tx.now} for key in keys])


def get_acceptance(tx: Transaction, unit: str, number: int, *, agent: str | None = None) -> Acceptance:
    """Return an instruction. With `agent`, one that was issued to another agent is treated as missing."""
    row = tx.execute(_select_one, {"of_unit": unit, "of_number": number}).first()
    if row is None or agent not in (None, row.agent):
        raise NotFound(f"{unit} has no acceptance {number}")
    return _from_row(row._asdict())


def get_many(tx: Transaction, keys: Collection[tuple[str, int]]) -> list[Acceptance]:
    """Return the acceptances with these units and numbers."""
    # SQLite would read the whole table for the pairs alone.
    indexed = _select.where(_columns.unit.in_({key[0] for key in keys}), _columns.number.in_({key[1] for key in keys}))
    return _read(tx, indexed.where(tuple_(_columns.unit, _columns.number).in_(keys))) if keys else []


def list_overlapping(tx: Transaction, span: Span, *, only: Collection[str] | None = None) -> list[Acceptance]:
    """Return the instructions that overlap the span, whatever their state, oldest first. `only` names BM units."""
    times = _times_reaching(span)
    if only is None:
        nearby = _read(tx, _select_between, times)
    else:
        nearby = _read(tx, _select_between_for_units, times | {"names": list(only)})
    return [acceptance for acceptance in nearby if acceptance.span.overlaps(span)]


def list_recent(tx: Transaction) -> list[Acceptance]:
    """Return the instructions that could overlap the window or the `MAX_DURATION` before it, oldest first.

    Each unit's are kept until they change, so their `collected` may be out of date. `tx` must be a read.
    """
    window = gates.window(tx.now)
    times = _times_reaching(Span(window.start - MAX_DURATION, window.end))

    def load(names: Sequence[str]) -> dict[str, dict[int, Acceptance]]:
        by_unit: dict[str, dict[int, Acceptance]] = {name: {} for name in names}
        for acceptance in _read(tx, _select_between_for_units, times | {"names": list(names)}):
            by_unit[acceptance.unit][acceptance.number] = acceptance
        return by_unit

    keys = tx.execute(_select_keys_between, times).all()
    kept = _recent.get(tx, load, {unit for unit, _ in keys}, key=window.start) if keys else {}
    return [kept[unit][number] for unit, number in keys]


def summarise_overlapping(tx: Transaction, span: Span, names: Collection[str]) -> list[tuple[object, ...]]:
    """Return a value, quick to read, that changes if one of these units' instructions near a span does.

    That is if one is issued or varied, or starts or ceases to count. No other answer changes it.
    """
    rows = tx.execute(_select_standing, _times_reaching(span)).all()
    return [(key, points, is_acceptance(*standing)) for key, unit, points, *standing in rows if unit in names]


def any_issued(tx: Transaction, times: Span) -> bool:
    """Return whether any instruction, whatever its state, has its acceptance time in a span."""
    return tx.scalar(_select_any, {"after": times.start - timedelta.resolution, "before": times.end}) is not None


def time_of_nth_latest(tx: Transaction, count: int, *, before: datetime) -> datetime | None:
    """Return the acceptance time that is reached by counting back through this many instructions, or None."""
    query = select(_columns.time).where(_columns.time < before).order_by(_columns.time.desc())
    moment: datetime | None = tx.scalar(query.offset(count - 1).limit(1))
    return moment


def summarise_counting(tx: Transaction, times: Span) -> list[tuple[datetime, bool, tuple[object, ...]]]:
    """Return the acceptances that count and have their times in a span, oldest first, without parsing them.

    Each is given as its time, its STOR flag, and all else that its settlement depends on.
    """
    rows = tx.execute(_select_unparsed, {"after": times.start - timedelta.resolution, "before": times.end}).all()
    return [(row[0], row[1], row[6:]) for row in rows if is_acceptance(*row[2:6])]


def _times_reaching(span: Span) -> dict[str, datetime]:
    """Return the limits on the acceptance times of instructions that could overlap a span."""
    return {"after": span.start - MAX_DURATION, "before": span.end}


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


def list_acceptances(
    tx: Transaction,
    page: Page,
    *,
    unit: str | None = None,
    agent: str | None = None,
    start: datetime | None = None,
    end: datetime | None = None,
) -> dict[int, Acceptance]:
    """Return a page of instructions, newest first, by the row ID that paging uses. The times are acceptance times."""
    if start and end and end <= start:
        raise Invalid("`to` must be after `from`")
    query = _select if unit is None else _select.filter_by(unit=unit)
    query = query if agent is None else query.filter_by(agent=agent)
    query = query if start is None else query.where(_columns.time >= start)
    query = query if end is None else query.where(_columns.time < end)
    return {row.id: _from_row(row._asdict()) for row in tx.execute(page.apply(query, _columns.id))}


def _read(tx: Transaction, query: Query, parameters: object = None) -> list[Acceptance]:
    return [_from_row(row._asdict()) for row in tx.execute(query, parameters)]


def _to_row(acceptance: Acceptance) -> dict[str, Any]:
    row = {name: getattr(acceptance, name) for name in _FIELDS}
    flags = {name: getattr(acceptance.flags, name) for name in _FLAGS}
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
