"""Acceptances, margin, exceptional events, and the reports on them."""

import sqlalchemy as sa
from alembic import op

from asdp.core.columns import Instant, Serial

revision = "0007"
down_revision = "0006"


def upgrade() -> None:
    op.create_table(
        "bm_bulletins",
        sa.Column("id", Serial, nullable=False),
        sa.Column("dataset", sa.Text(), nullable=False),
        sa.Column("subject", sa.Text(), nullable=False),
        sa.Column("at", Instant(), nullable=False),
        sa.Column("rows", sa.Text(), nullable=False),
        sa.PrimaryKeyConstraint("id", name="pk_bm_bulletins"),
    )
    op.create_table(
        "bm_interruptions",
        sa.Column("id", Serial, nullable=False),
        sa.Column("kind", sa.Text(), nullable=False),
        sa.Column("start", Instant(), nullable=False),
        sa.Column("until", Instant(), nullable=False),
        sa.Column("notice_given", Instant(), nullable=False),
        sa.Column("note", sa.Text(), nullable=False),
        sa.PrimaryKeyConstraint("id", name="pk_bm_interruptions"),
    )
    op.create_index("ix_bm_interruptions_kind_until", "bm_interruptions", ["kind", "until"])
    op.create_table(
        "held_reports",
        sa.Column("id", Serial, nullable=False),
        sa.Column("dataset", sa.Text(), nullable=False),
        sa.Column("recipient", sa.Text(), nullable=False),
        sa.Column("stage", sa.Text(), nullable=False),
        sa.Column("subject", sa.Text(), nullable=False),
        sa.Column("since", Instant(), nullable=False),
        sa.Column("due", Instant(), nullable=False),
        sa.Column("even_if_empty", sa.Boolean(), nullable=False),
        sa.Column("rows", sa.Text(), nullable=False),
        sa.PrimaryKeyConstraint("id", name="pk_held_reports"),
    )
    op.create_table(
        "bm_acceptances",
        sa.Column("id", Serial, nullable=False),
        sa.Column("unit", sa.Text(), nullable=False),
        sa.Column("number", sa.Integer(), nullable=False),
        sa.Column("time", Instant(), nullable=False),
        sa.Column("issued", Instant(), nullable=False),
        sa.Column("actor", sa.Text(), nullable=False),
        sa.Column("points", sa.JSON(), nullable=False),
        sa.Column("so_flag", sa.Boolean(), nullable=False),
        sa.Column("stor_flag", sa.Boolean(), nullable=False),
        sa.Column("rr_flag", sa.Boolean(), nullable=False),
        sa.Column("emergency", sa.Boolean(), nullable=False),
        sa.Column("emergency_flag", sa.Boolean(), nullable=False),
        sa.Column("conflicts", sa.JSON(), nullable=False),
        sa.Column("note", sa.Text(), nullable=False),
        sa.Column("batch_id", Serial, nullable=True),
        sa.Column("batch_mw", sa.Integer(), nullable=True),
        sa.Column("state", sa.Text(), nullable=False),
        sa.Column("collected", Instant(), nullable=True),
        sa.Column("answered", Instant(), nullable=True),
        sa.Column("answered_by", sa.Text(), nullable=True),
        sa.Column("answer_note", sa.Text(), nullable=False),
        sa.Column("reported", sa.Boolean(), nullable=False),
        sa.Column("review_at", Instant(), nullable=True),
        sa.ForeignKeyConstraint(["unit"], ["bm_units.name"], name="fk_bm_acceptances_unit"),
        sa.PrimaryKeyConstraint("id", name="pk_bm_acceptances"),
    )
    op.create_index("ix_bm_acceptances_batch_id", "bm_acceptances", ["batch_id"])
    op.create_index("ix_bm_acceptances_review_at", "bm_acceptances", ["review_at"])
    op.create_index("ix_bm_acceptances_time", "bm_acceptances", ["time"])
    op.create_index("ix_bm_acceptances_unit_number", "bm_acceptances", ["unit", "number"], unique=True)
    op.create_table(
        "bm_records",
        sa.Column("id", Serial, nullable=False),
        sa.Column("kind", sa.Text(), nullable=False),
        sa.Column("unit", sa.Text(), nullable=True),
        sa.Column("party", sa.Text(), nullable=True),
        sa.Column("start", Instant(), nullable=False),
        sa.Column("until", Instant(), nullable=False),
        sa.Column("details", sa.JSON(), nullable=False),
        sa.Column("received", Instant(), nullable=False),
        sa.Column("actor", sa.Text(), nullable=False),
        sa.Column("late", sa.Boolean(), nullable=False),
        sa.Column("replaces", Serial, nullable=True),
        sa.Column("withdrawn", Instant(), nullable=True),
        sa.ForeignKeyConstraint(["unit"], ["bm_units.name"], name="fk_bm_records_unit"),
        sa.PrimaryKeyConstraint("id", name="pk_bm_records"),
    )
    op.create_index("ix_bm_records_kind_until", "bm_records", ["kind", "until"])
    op.create_index("ix_bm_records_unit_received", "bm_records", ["unit", "received"])
    op.add_column("batches", sa.Column("bm_minutes", sa.Integer(), nullable=True))
