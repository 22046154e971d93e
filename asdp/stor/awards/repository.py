"""Awards: one row for each version of a contract's day."""

from collections.abc import Collection, Sequence
from datetime import datetime
from functools import cache

from sqlalchemy import Column, ColumnElement, Date, Float, Index, Integer, Table, bindparam, cast, exists, func, select

from asdp.core.columns import Exact, Instant, metadata
from asdp.core.db import queries, staging
from asdp.core.db.bulk import BulkInsert
from asdp.core.db.database import Transaction
from asdp.stor.contracts.repository import contract_id_column, contracts_table
from asdp.stor.rules.offer import Award
from asdp.time.days import OperationalDay

TOPIC = "awards"

awards_table = Table(
    "awards",
    metadata,
    contract_id_column(primary_key=True),
    Column("day", Date, primary_key=True),
    Column("version", Integer, primary_key=True),
    Column("mw", Exact, nullable=False),
    Column("availability_price", Exact, nullable=False),
    Column("received", Instant, nullable=False),
    staging.import_id_column(),
    Index(None, "day", "contract_id"),
)
_awards = awards_table.c
_later = awards_table.alias()
_is_latest = staging.is_visible(awards_table) & ~exists().where(
    _later.c.contract_id == _awards.contract_id,
    _later.c.day == _awards.day,
    _later.c.version > _awards.version,
    staging.is_visible(_later),
)
_is_current = _is_latest & (cast(_awards.mw, Float) != 0)
_latest = (
    select(*_awards[*Award._fields])
    .where(_awards.day.between(bindparam("first"), bindparam("last")), _is_latest)
    .order_by(_awards.day, _awards.contract_id)
)
_next_day = select(
    contracts_table.c.id,
    select(_awards.day)
    .where(_awards.contract_id == contracts_table.c.id, _awards.day > bindparam("after"))
    .where(staging.is_visible(awards_table))
    .order_by(_awards.day)
    .limit(1)
    .scalar_subquery(),
)

Awards = dict[tuple[str, OperationalDay], Award]
AwardChange = tuple[Award | None, Award]
"""The latest version of an award, if it has one, and what replaces it."""


def lock_awards(tx: Transaction) -> None:
    """Wait for any other change to the awards or the seasons. Take it before any contract's row."""
    tx.advisory_lock(TOPIC)


def prepare_insert(changes: Sequence[AwardChange], *, received: datetime, is_sqlite: bool) -> staging.Step:
    """Return a step that inserts the next version of each award, in place of any that an unfinished import has."""
    rows = [
        (new.contract_id, new.day.date, old.version + 1 if old else 1, new.mw, new.availability_price)
        for old, new in changes
    ]
    insert = BulkInsert(awards_table, _awards.keys()[:5], rows, is_sqlite=is_sqlite)

    def step(tx: Transaction, import_id: int | None) -> None:
        # Imports take turns, so one never meets another's rows.
        insert.execute(tx, replacing=() if import_id else _awards.keys()[3:], received=received, import_id=import_id)

    return step


def latest_awards(
    tx: Transaction, first: OperationalDay, last: OperationalDay, only: Collection[str] | None = None
) -> Awards:
    """Return the latest version of each award for these days, including awards that were removed (0 MW)."""
    dates = {"first": first.date, "last": last.date}
    if only is None:
        rows = tx.execute(_latest, dates).all()
    else:
        rows = queries.select_by_keys(tx, _latest, _awards.contract_id, among=only, **dates)
    to_day = cache(OperationalDay)
    awards = (Award(key, to_day(day), mw, price, version, at) for key, day, mw, price, version, at in rows)
    return {award.key: award for award in awards}


def find_award(tx: Transaction, contract_id: str, day: OperationalDay) -> Award | None:
    """Return the latest version of one award, even if it was removed."""
    return latest_awards(tx, day, day, [contract_id]).get((contract_id, day))


def current_awards(
    tx: Transaction, first: OperationalDay, last: OperationalDay, only: Collection[str] | None = None
) -> Awards:
    """Return the awards that are in force for these days."""
    return in_force(latest_awards(tx, first, last, only))


def in_force(latest: Awards) -> Awards:
    return {key: award for key, award in latest.items() if award.mw}


def next_award_days(
    tx: Transaction, contract_ids: Collection[str], *, after: OperationalDay
) -> dict[str, OperationalDay]:
    """Return each contract's first day with an award after the given day."""
    rows = queries.select_by_keys(tx, _next_day, contracts_table.c.id, among=contract_ids, after=after.date)
    return {contract_id: OperationalDay(day) for contract_id, day in rows if day}


def list_awarded_days(tx: Transaction, first: OperationalDay, last: OperationalDay) -> list[OperationalDay]:
    """Return the days on which any award is in force, without reading each award."""
    day: ColumnElement[object] = queries.distinct_values(_awards.day, first.date, last.date)
    awarded = exists().where(_awards.day == day, _is_current)
    return sorted(map(OperationalDay, tx.scalars(select(day).where(awarded))))


def count_awards(tx: Transaction, days: Collection[OperationalDay]) -> int:
    """Return how many awards are in force on these days."""
    return int(tx.scalar(select(func.count()).where(_awards.day.in_([day.date for day in days]), _is_current)))
