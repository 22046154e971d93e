"""The tables of outages and suspensions, price limit directions, and demand control events."""

from dataclasses import fields, replace
from datetime import datetime
from typing import Any

from pydantic_core import to_jsonable_python
from sqlalchemy import JSON, Column, Date, Index, Integer, Table, Text, bindparam, func, select, update

from asdp.bm.acceptances.repository import MAX_DURATION, acceptances_table
from asdp.bm.events import rules
from asdp.bm.events.rules import DemandControlEvent, Interruption, InterruptionKind, PriceLimitDirection
from asdp.bm.submissions.repository import submissions
from asdp.bm.submissions.repository.submissions import Channel
from asdp.core.columns import Instant, Serial, metadata
from asdp.core.db.database import Transaction
from asdp.core.db.queries import Page, Query, from_row, get_row
from asdp.core.errors import NotFound
from asdp.time.days import GATE_CLOSURE
from asdp.time.span import NEVER, Span

interruptions_table = Table(
    "bm_interruptions",
    metadata,
    Column("id", Serial, primary_key=True),
    Column("kind", Text, nullable=False),
    Column("start", Instant, nullable=False),
    Column("until", Instant, nullable=False),
    Column("notice_given", Instant, nullable=False),
    Column("note", Text, nullable=False),
    Column("arrived", Integer, nullable=False, default=0),
    Column("review_at", Instant),
    Index(None, "kind", "until"),
    Index(None, "review_at"),
)
directions_table = Table(
    "bm_price_directions",
    metadata,
    Column("id", Serial, primary_key=True),
    Column("given_on", Date, nullable=False),
    Column("start", Instant, nullable=False),
    Column("until", Instant, nullable=False),
    Column("historic_first", Date, nullable=False),
    Column("historic_last", Date, nullable=False),
    Column("note", Text, nullable=False),
    Column("limits", JSON, nullable=False),
    Column("next_period", Instant, nullable=False),
    Column("revised", JSON, nullable=False),
    Column("review_at", Instant),
    Index(None, "review_at"),
)
demand_controls_table = Table(
    "bm_demand_controls",
    metadata,
    Column("id", Serial, primary_key=True),
    Column("stages", JSON, nullable=False),
    Column("until", Instant),
    Column("disconnected", JSON),
)
_interruptions = interruptions_table.c
_directions = directions_table.c
_interruptions_during = (
    select(interruptions_table)
    .where(_interruptions.kind == bindparam("kind"))
    .where(_interruptions.until > bindparam("start"), _interruptions.start < bindparam("end"))
    .order_by(_interruptions.start)
)
_directions_during = select(directions_table).where(
    _directions.until > bindparam("start"), _directions.start < bindparam("end")
)


def create_interruption(
    tx: Transaction, kind: InterruptionKind, start: datetime, until: datetime = NEVER, *, note: str = ""
) -> Interruption:
    insert = interruptions_table.insert().values(kind=kind, start=start, until=until, notice_given=tx.now, note=note)
    return Interruption(**tx.execute(insert.returning(interruptions_table)).one()._mapping)


def update_interruption(tx: Transaction, interruption: Interruption, **changes: object) -> Interruption:
    statement = update(interruptions_table).filter_by(id=interruption.id).values(changes)
    return Interruption(**tx.execute(statement.returning(interruptions_table)).one()._mapping)


def get_interruption(tx: Transaction, kind: InterruptionKind, interruption_id: int) -> Interruption:
    if (row := tx.execute(select(interruptions_table).filter_by(kind=kind, id=interruption_id)).first()) is None:
        raise NotFound(f"there is no {kind} {interruption_id}")
    return Interruption(**row._mapping)


def list_interruptions(tx: Transaction, kind: InterruptionKind, page: Page) -> list[Interruption]:
    return _read_interruptions(tx, page.apply(select(interruptions_table).filter_by(kind=kind), _interruptions.id))


def list_interruptions_during(tx: Transaction, kind: InterruptionKind, span: Span) -> list[Interruption]:
    """Return the interruptions that overlap the span and were not called off, in time order. No two overlap."""
    during = _read_interruptions(tx, _interruptions_during, {"kind": kind, "start": span.start, "end": span.end})
    return [interruption for interruption in during if interruption.span.length]


def list_interruptions_due(tx: Transaction) -> list[Interruption]:
    """Return the interruptions whose start or end has come, and has yet to be acted on."""
    query = select(interruptions_table).where(_interruptions.review_at <= tx.now)
    return _read_interruptions(tx, query.order_by(_interruptions.review_at))


def count_submissions(tx: Transaction, span: Span) -> int:
    """Count the submissions received in the span, through the channels that an outage closes."""
    columns = submissions.submissions_table.c
    query = select(func.count()).where(columns.channel.in_([Channel.EDT, Channel.EDT_STAR, Channel.EDL]))
    return int(tx.scalar(query.where(columns.notified >= span.start, columns.notified < span.end)))


def _read_interruptions(tx: Transaction, query: Query, parameters: object = None) -> list[Interruption]:
    return [Interruption(**row._mapping) for row in tx.execute(query, parameters)]


def next_review_time(tx: Transaction, after: datetime) -> datetime | None:
    """Return the first time after this one at which an interruption or a direction must be acted on."""
    columns = _interruptions.review_at, _directions.review_at
    times = (tx.scalar(select(func.min(column)).where(column > after)) for column in columns)
    return min(filter(None, times), default=None)


def create_direction(tx: Transaction, direction: PriceLimitDirection) -> PriceLimitDirection:
    """Save a new direction, and return it with its ID."""
    insert = directions_table.insert().values(_direction_to_row(direction))
    return replace(direction, id=tx.scalar(insert.returning(_directions.id)))


def save_direction(tx: Transaction, direction: PriceLimitDirection) -> PriceLimitDirection:
    tx.execute(update(directions_table).filter_by(id=direction.id).values(_direction_to_row(direction)))
    return direction


def save_progress(tx: Transaction, direction: PriceLimitDirection) -> PriceLimitDirection:
    """Save all of a direction but its limits, which are slow to write for a whole market."""
    row = _direction_to_row(replace(direction, limits={}))
    del row["limits"]
    tx.execute(update(directions_table).filter_by(id=direction.id).values(row))
    return direction


def get_direction(tx: Transaction, direction_id: int) -> PriceLimitDirection:
    return from_row(PriceLimitDirection, get_row(tx, directions_table, direction_id, "direction"))


def list_directions(tx: Transaction, page: Page) -> list[PriceLimitDirection]:
    rows = tx.execute(page.apply(select(directions_table), _directions.id))
    return [from_row(PriceLimitDirection, row) for row in rows]


def list_directions_during(tx: Transaction, span: Span) -> list[PriceLimitDirection]:
    """Return the directions that overlap the span and were not called off."""
    rows = tx.execute(_directions_during, {"start": span.start, "end": span.end})
    return [from_row(PriceLimitDirection, row) for row in rows if row.start != row.until]


def list_stored_limits(tx: Transaction, span: Span) -> list[tuple[Any, ...]]:
    """Return the times and limits of the directions that overlap the span, unparsed, to tell whether they change."""
    query = _directions_during.with_only_columns(*_directions["start", "until"], _directions.limits.cast(Text))
    return sorted(map(tuple, tx.execute(query, {"start": span.start, "end": span.end})))


def list_directions_due(tx: Transaction) -> list[int]:
    """Return the IDs of the directions that have a period to check, whose gate has closed."""
    return list(tx.scalars(select(_directions.id).where(_directions.review_at <= tx.now)))


def _direction_to_row(direction: PriceLimitDirection) -> dict[str, Any]:
    row = {field.name: getattr(direction, field.name) for field in fields(direction) if field.name != "id"}
    row["limits"] = to_jsonable_python(direction.limits)
    row["revised"] = to_jsonable_python(sorted(direction.revised))
    row["review_at"] = None if direction.finished else direction.next_period - GATE_CLOSURE
    return row


AcceptanceKey = tuple[str, int]
"""An instruction's unit and number."""


def list_acceptances_near(tx: Transaction, span: Span, *, annulled: bool) -> list[AcceptanceKey]:
    """Return the instructions whose times let them overlap a span, oldest first: those annulled, or the others."""
    columns = acceptances_table.c
    query = select(columns.unit, columns.number).filter_by(suspended=annulled).order_by(columns.id)
    near = query.where(columns.time > span.start - MAX_DURATION, columns.time < span.end)
    return [(unit, number) for unit, number in tx.execute(near).all()]


def create_demand_control(tx: Transaction, first: rules.DemandControlStage) -> DemandControlEvent:
    insert = demand_controls_table.insert().values(stages=to_jsonable_python([first]))
    return from_row(DemandControlEvent, tx.execute(insert.returning(demand_controls_table)).one())


def save_demand_control(tx: Transaction, event: DemandControlEvent) -> DemandControlEvent:
    lists = to_jsonable_python({"stages": event.stages, "disconnected": event.disconnected})
    tx.execute(update(demand_controls_table).filter_by(id=event.id).values(until=event.until, **lists))
    return event


def get_demand_control(tx: Transaction, event_id: int, *, lock: bool = False) -> DemandControlEvent:
    return from_row(DemandControlEvent, get_row(tx, demand_controls_table, event_id, "demand control event", lock=lock))


def list_demand_controls(tx: Transaction, page: Page) -> list[DemandControlEvent]:
    query = page.apply(select(demand_controls_table), demand_controls_table.c.id)
    return [from_row(DemandControlEvent, row) for row in tx.execute(query)]
