"""Indexes that find reports by when they were published, and reports of events by the hours that they are about."""

import json
import re
import zlib
from datetime import datetime

import sqlalchemy as sa
from alembic import op

from asdp.core.columns import Instant

revision = "0031"
down_revision = "0030"

_DYNAMIC = ("SEL", "SIL", "NDZ", "NTO", "NTB", "MZT", "MNZT", "MDV", "MDP", "RURE", "RDRE", "RURI", "RDRI")
_LEVELS = ("MELS", "MILS", "BOALF")
_HOUR = re.compile(r'"time(?:From)?":"(.{13})')


def upgrade() -> None:
    op.create_index("ix_publications_dataset_published", "publications", ["dataset", "published"])
    hours = op.create_table(
        "publication_hours",
        sa.Column("dataset", sa.Text(), nullable=False),
        sa.Column("hour", Instant(), nullable=False),
        sa.Column("publication_id", sa.BigInteger(), nullable=False),
        sa.PrimaryKeyConstraint("dataset", "hour", "publication_id", name="pk_publication_hours"),
    )
    connection = op.get_bind()
    reports = sa.table("publications", *map(sa.column, ("id", "dataset", "stage", "rows")))
    events = sa.select(reports.c.id, reports.c.dataset, reports.c.rows).filter_by(stage="event")
    events = events.order_by(reports.c.id).limit(100)
    last = -1
    while page := connection.execute(events.where(reports.c.id > last)).all():
        found = [
            {"dataset": dataset, "hour": datetime.fromisoformat(f"{hour}:00Z"), "publication_id": number}
            for number, dataset, rows in page
            if dataset in (*_DYNAMIC, *_LEVELS)
            for hour in set(_HOUR.findall(_expand(connection, rows)))
        ]
        if found:
            connection.execute(hours.insert(), found)
        last = page[-1].id


def _expand(connection: sa.Connection, rows: str) -> str:
    """Return the text of a report, which may be stored in parts."""
    if not rows.startswith("{"):
        return rows
    read = sa.text("SELECT content FROM report_parts WHERE digest = :digest")
    parts = (connection.scalars(read, {"digest": digest}).one() for digest, _, _ in json.loads(rows)["parts"])
    return ",".join(zlib.decompress(part).decode() for part in parts)
