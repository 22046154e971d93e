"""Reports that could not be made, long reports in compressed parts, and an index of RR bids by submission."""

import hashlib
import json
import zlib
from collections.abc import Iterator

import sqlalchemy as sa
from alembic import op

from asdp.core.columns import Instant

revision = "0017"
down_revision = "0016"

_DIVIDED = ("PN", "QPN", "BOD", "MELS", "MILS")
"""Their rows hold no free text, so `},{` comes only between two rows."""
_PART_SIZE = 1_000_000


def upgrade() -> None:
    op.create_table(
        "failed_reports",
        sa.Column("market_id", sa.Integer(), nullable=False),
        sa.Column("start", Instant(), nullable=False),
        *(sa.Column(name, sa.Text(), nullable=False) for name in ("dataset", "recipient", "stage")),
        sa.Column("tried", Instant(), nullable=False),
        sa.PrimaryKeyConstraint("market_id", "start", "dataset", "recipient", "stage", name="pk_failed_reports"),
    )
    op.create_table(
        "report_parts",
        sa.Column("digest", sa.Text(), nullable=False),
        sa.Column("content", sa.LargeBinary(), nullable=False),
        sa.PrimaryKeyConstraint("digest", name="pk_report_parts"),
    )
    op.create_table(
        "report_part_keys",
        sa.Column("key", sa.Text(), nullable=False),
        sa.Column("digest", sa.Text(), nullable=False),
        sa.Column("row_count", sa.Integer(), nullable=False),
        sa.Column("size", sa.Integer(), nullable=False),
        sa.Column("saved", Instant(), nullable=False),
        sa.PrimaryKeyConstraint("key", name="pk_report_part_keys"),
    )
    op.create_index("ix_bm_rr_bids_submission_id", "bm_rr_bids", ["submission_id"])
    _divide_long_reports()


def _divide_long_reports() -> None:
    connection = op.get_bind()
    reports = sa.table("publications", sa.column("id"), sa.column("dataset"), sa.column("rows"))
    add_part = sa.text("INSERT INTO report_parts VALUES (:digest, :content) ON CONFLICT DO NOTHING")
    long = sa.select(reports.c.id).where(reports.c.dataset.in_(_DIVIDED), sa.func.length(reports.c.rows) > _PART_SIZE)
    for report_id in connection.scalars(long).all():
        parts = []
        for text in _divide(connection.scalars(sa.select(reports.c.rows).filter_by(id=report_id)).one()):
            digest = hashlib.sha256(text.encode()).hexdigest()
            connection.execute(add_part, {"digest": digest, "content": zlib.compress(text.encode(), 1)})
            parts.append((digest, text.count("},{") + 1, len(text)))
        connection.execute(reports.update().filter_by(id=report_id).values(rows=json.dumps({"parts": parts})))


def _divide(array: str) -> Iterator[str]:
    start = 1
    while (end := array.find("},{", start + _PART_SIZE)) > 0:
        yield array[start : end + 1]
        start = end + 2
    yield array[start:-1]
