"""The seasons that override the built-in calendar."""

from collections.abc import Callable, Mapping
from datetime import date

from sqlalchemy import JSON, Column, Date, Table, Text, delete, func, select

from asdp.core.columns import metadata
from asdp.core.db import staging
from asdp.core.db.bulk import BulkInsert
from asdp.core.db.database import Transaction, lock_key
from asdp.core.db.queries import AnyRow
from asdp.stor.awards import repository as award_repository
from asdp.stor.rules.calendar import Calendar, Season, pattern_from_text, pattern_to_text

TOPIC = "seasons"

seasons_table = Table(
    "seasons",
    metadata,
    Column("name", Text, primary_key=True),
    Column("start_date", Date, nullable=False),
    Column("end_date", Date, nullable=False),
    Column("working", JSON, nullable=False),
    Column("non_working", JSON, nullable=False),
    Column("special_days", JSON, nullable=False),
)
_lock_windows = select(func.pg_advisory_xact_lock(lock_key("windows")))
_share_windows = select(func.pg_advisory_xact_lock_shared(lock_key("windows")))
_in_order = select(seasons_table).order_by(seasons_table.c.start_date)


def get_calendar(tx: Transaction) -> Calendar:
    """Return the calendar. A transaction reads it once, and again after it has changed or locked it."""
    return tx.cached(seasons_table, lambda: Calendar(tuple(map(_season_from_row, tx.execute(_in_order)))))


def lock_seasons(tx: Transaction) -> None:
    """Wait for any other change to the seasons, so that two cannot each miss an overlap with the other."""
    award_repository.lock_awards(tx)
    tx.advisory_lock(TOPIC)
    tx.cache.pop(seasons_table, None)


def lock_windows(tx: Transaction, *, shared: bool) -> None:
    """Keep a change of season apart from declarations, which share this lock. Take it before any contract's row."""
    if not tx.is_sqlite:
        tx.execute(_share_windows if shared else _lock_windows)


def prepare_changes(changes: Mapping[str, Season | None], *, is_sqlite: bool) -> Callable[[Transaction], None]:
    """Return a function that saves each season by name, or deletes it where the value is None."""
    names = seasons_table.c.keys()
    insert = BulkInsert(seasons_table, names, list(map(_to_row, filter(None, changes.values()))), is_sqlite=is_sqlite)

    def save(tx: Transaction) -> None:
        insert.execute(tx, replacing=names[1:])
        if removed := [name for name, season in changes.items() if not season]:
            tx.execute(delete(seasons_table).where(seasons_table.c.name.in_(removed)))
        tx.cache.pop(seasons_table, None)
        staging.count_change(tx, TOPIC)

    return save


def _to_row(season: Season) -> tuple[object, ...]:
    special = [(str(day), pattern_to_text(pattern)) for day, pattern in season.special_days]
    usual = map(pattern_to_text, (season.working, season.non_working))
    return season.name, season.start_date, season.end_date, *usual, special


def _season_from_row(row: AnyRow) -> Season:
    return Season(
        name=row.name,
        start_date=row.start_date,
        end_date=row.end_date,
        working=pattern_from_text(row.working),
        non_working=pattern_from_text(row.non_working),
        special_days=tuple((date.fromisoformat(day), pattern_from_text(pairs)) for day, pairs in row.special_days),
    )
