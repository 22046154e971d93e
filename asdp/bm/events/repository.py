"""Outages of the gateway (Q1.2.1), and suspensions of the Balancing Mechanism (Q5.4)."""

from dataclasses import asdict
from datetime import datetime
from decimal import Decimal
from typing import Any

from pydantic_core import to_jsonable_python
from sqlalchemy import JSON, Column, Date, Index, Integer, Row, Select, Table, Text, func, select, update

from asdp.bm.events.rules import (
    DemandControlEvent,
    DemandControlMethod,
    DemandControlStage,
    Disconnection,
    Interruption,
    InterruptionKind,
    PriceLimitDirection,
    PriceLimits,
)
from asdp.bm.submissions.repository import submissions
from asdp.bm.submissions.repository.submissions import Channel
from asdp.core.columns import Instant, Serial, metadata
from asdp.core.db.database import Transaction
from asdp.core.db.queries import Page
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


def create_interruption(
    tx: Transaction, kind: InterruptionKind, start: datetime, until: datetime = NEVER, *, note: str = ""
) -> int:
    row = {"kind": kind, "start": start, "until": until, "notice_given": tx.now, "note": note}
    return int(tx.scalar(interruptions_table.insert().values(row).returning(interruptions_table.c.id)))


def list_interruptions_during(tx: Transaction, kind: InterruptionKind, span: Span) -> list[Interruption]:
    """In time order. No two of a kind overlap."""
    query = (
        select(interruptions_table)
        .filter_by(kind=kind)
        .where(interruptions_table.c.until > span.start, interruptions_table.c.start < span.end)
    )
    found = (Interruption(**row._mapping) for row in tx.execute(query.order_by(interruptions_table.c.start)))
    return [each for each in found if each.span.length]


def get_interruption(tx: Transaction, kind: InterruptionKind, interruption_id: int) -> Interruption:
    if (row := tx.execute(select(interruptions_table).filter_by(kind=kind, id=interruption_id)).first()) is None:
        raise NotFound(f"there is no {kind} {interruption_id}")
    return Interruption(**row._mapping)


def update_interruption(tx: Transaction, held: Interruption, **changes: object) -> Interruption:
    row = tx.execute(
        update(interruptions_table).filter_by(id=held.id).values(changes).returning(interruptions_table)
    ).one()
    return Interruption(**row._mapping)


def list_interruptions(tx: Transaction, kind: InterruptionKind, page: Page) -> list[Interruption]:
    return [
        Interruption(**row._mapping)
        for row in tx.execute(page.apply(select(interruptions_table).filter_by(kind=kind), interruptions_table.c.id))
    ]


def list_interruptions_due(tx: Transaction) -> list[Interruption]:
    query = (
        select(interruptions_table)
        .where(interruptions_table.c.review_at <= tx.now)
        .order_by(interruptions_table.c.review_at)
    )
    return [Interruption(**row._mapping) for row in tx.execute(query)]


def next_interruption_review(tx: Transaction, *, after: datetime) -> datetime | None:
    moment: datetime | None = tx.scalar(
        select(func.min(interruptions_table.c.review_at)).where(interruptions_table.c.review_at > after)
    )
    return moment


def count_submissions(tx: Transaction, span: Span) -> int:
    """By the channels that an outage closes."""
    its = submissions.submissions_table.c
    electronic = its.channel.in_([Channel.EDT, Channel.EDT_STAR, Channel.EDL])
    return int(tx.scalar(select(func.count()).where(electronic, its.notified >= span.start, its.notified < span.end)))


DIRECTIONS_LOCK = "price limits"
"""Whoever changes a direction takes it first."""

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


def create_direction(tx: Transaction, direction: PriceLimitDirection) -> PriceLimitDirection:
    """It is given its ID."""
    return get_direction(
        tx, tx.scalar(directions_table.insert().values(_row(direction)).returning(directions_table.c.id))
    )


def save_direction(tx: Transaction, direction: PriceLimitDirection) -> PriceLimitDirection:
    tx.execute(update(directions_table).filter_by(id=direction.id).values(_row(direction)))
    return direction


def get_direction(tx: Transaction, direction_id: int) -> PriceLimitDirection:
    for found in _read(tx, select(directions_table).filter_by(id=direction_id)):
        return found
    raise NotFound(f"there is no direction {direction_id}")


def list_directions_during(tx: Transaction, span: Span) -> list[PriceLimitDirection]:
    found = _read(
        tx, select(directions_table).where(directions_table.c.until > span.start, directions_table.c.start < span.end)
    )
    return [each for each in found if each.span.length]


def list_directions(tx: Transaction, page: Page) -> list[PriceLimitDirection]:
    return _read(tx, page.apply(select(directions_table), directions_table.c.id))


def list_directions_due(tx: Transaction) -> list[int]:
    return list(tx.scalars(select(directions_table.c.id).where(directions_table.c.review_at <= tx.now)))


def next_direction_review(tx: Transaction, *, after: datetime) -> datetime | None:
    moment: datetime | None = tx.scalar(
        select(func.min(directions_table.c.review_at)).where(directions_table.c.review_at > after)
    )
    return moment


def _row(direction: PriceLimitDirection) -> dict[str, Any]:
    row: dict[str, Any] = asdict(direction) | to_jsonable_python(
        {"limits": direction.limits, "revised": sorted(direction.revised)}
    )
    del row["id"]
    return row | {"review_at": None if direction.finished else direction.next_period - GATE_CLOSURE}


def _read(tx: Transaction, query: Select[*tuple[Any, ...]]) -> list[PriceLimitDirection]:
    found = []
    for row in (each._asdict() for each in tx.execute(query)):
        del row["review_at"]
        limits = {
            unit: PriceLimits._make([*(it and Decimal(it) for it in prices), by_panel])
            for unit, (*prices, by_panel) in row.pop("limits").items()
        }
        revised = frozenset(map(datetime.fromisoformat, row.pop("revised")))
        found.append(PriceLimitDirection(limits=limits, revised=revised, **row))
    return found


demand_controls_table = Table(
    "bm_demand_controls",
    metadata,
    Column("id", Serial, primary_key=True),
    Column("stages", JSON, nullable=False),
    Column("until", Instant),
    Column("disconnected", JSON),
)


def create_demand_control(tx: Transaction, first: DemandControlStage) -> DemandControlEvent:
    return _event(
        tx.execute(
            demand_controls_table.insert().values(stages=to_jsonable_python([first])).returning(demand_controls_table)
        ).one()
    )


def save_demand_control(tx: Transaction, event: DemandControlEvent) -> DemandControlEvent:
    lists = to_jsonable_python({"stages": event.stages, "disconnected": event.disconnected})
    tx.execute(update(demand_controls_table).filter_by(id=event.id).values(until=event.until, **lists))
    return event


def get_demand_control(tx: Transaction, event_id: int, *, lock: bool = False) -> DemandControlEvent:
    query = select(demand_controls_table).filter_by(id=event_id)
    if (row := tx.execute(query.with_for_update() if lock else query).first()) is None:
        raise NotFound(f"there is no demand control event {event_id}")
    return _event(row)


def list_demand_controls(tx: Transaction, page: Page) -> list[DemandControlEvent]:
    return [_event(row) for row in tx.execute(page.apply(select(demand_controls_table), demand_controls_table.c.id))]


def _event(row: Row[*tuple[Any, ...]]) -> DemandControlEvent:
    moment, named = datetime.fromisoformat, row.disconnected
    return DemandControlEvent(
        id=row.id,
        stages=[
            DemandControlStage(moment(time), DemandControlMethod(method), *rest) for time, method, *rest in row.stages
        ],
        until=row.until,
        disconnected=named and [Disconnection(unit, moment(start), moment(until)) for unit, start, until in named],
    )
