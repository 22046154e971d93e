"""Demand control events, each with its stages and the BM units that it disconnected."""

from datetime import datetime
from typing import Any

from pydantic_core import to_jsonable_python
from sqlalchemy import JSON, Column, Row, Table, select, update

from asdp.bm.events.rules.demand_control import Disconnection, Event, Method, Stage
from asdp.core.columns import Instant, Serial, metadata
from asdp.core.db.database import Transaction
from asdp.core.db.paging import Page
from asdp.core.errors import NotFound

table = Table(
    "bm_demand_controls",
    metadata,
    Column("id", Serial, primary_key=True),
    Column("stages", JSON, nullable=False),
    Column("until", Instant),
    Column("disconnected", JSON),
)


def add(tx: Transaction, first: Stage) -> Event:
    return _event(tx.execute(table.insert().values(stages=to_jsonable_python([first])).returning(table)).one())


def save(tx: Transaction, event: Event) -> Event:
    lists = to_jsonable_python({"stages": event.stages, "disconnected": event.disconnected})
    tx.execute(update(table).filter_by(id=event.id).values(until=event.until, **lists))
    return event


def get(tx: Transaction, event_id: int, *, lock: bool = False) -> Event:
    query = select(table).filter_by(id=event_id)
    if (row := tx.execute(query.with_for_update() if lock else query).first()) is None:
        raise NotFound(f"there is no demand control event {event_id}")
    return _event(row)


def history(tx: Transaction, page: Page) -> list[Event]:
    return [_event(row) for row in tx.execute(page.apply(select(table), table.c.id))]


def _event(row: Row[*tuple[Any, ...]]) -> Event:
    moment, named = datetime.fromisoformat, row.disconnected
    return Event(
        id=row.id,
        stages=[Stage(moment(time), Method(method), *rest) for time, method, *rest in row.stages],
        until=row.until,
        disconnected=named and [Disconnection(unit, moment(start), moment(until)) for unit, start, until in named],
    )
