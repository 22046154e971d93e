"""The seasons that override the built-in calendar."""

from datetime import date

from sqlalchemy import JSON, Column, Date, Table, Text, delete, select

from asdp.core.columns import metadata
from asdp.core.db.database import Transaction
from asdp.stor.rules.calendar import Calendar, Season, pattern_from_text, pattern_to_text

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


def get_calendar(tx: Transaction) -> Calendar:
    seasons = (
        Season(
            name=row.name,
            start_date=row.start_date,
            end_date=row.end_date,
            working=pattern_from_text(row.working),
            non_working=pattern_from_text(row.non_working),
            special_days=tuple((date.fromisoformat(day), pattern_from_text(pairs)) for day, pairs in row.special_days),
        )
        for row in tx.execute(select(seasons_table).order_by(seasons_table.c.start_date))
    )
    return Calendar(tuple(seasons))


def lock_seasons(tx: Transaction) -> None:
    """Wait for any other change to the seasons, so that two cannot each miss an overlap with the other."""
    tx.advisory_lock("seasons")


def save_season(tx: Transaction, season: Season) -> None:
    dates = {"name": season.name, "start_date": season.start_date, "end_date": season.end_date}
    usual = {"working": pattern_to_text(season.working), "non_working": pattern_to_text(season.non_working)}
    special = [(str(day), pattern_to_text(pattern)) for day, pattern in season.special_days]
    tx.upsert(seasons_table, dates | usual | {"special_days": special})


def delete_season(tx: Transaction, name: str) -> None:
    tx.execute(delete(seasons_table).where(seasons_table.c.name == name))
