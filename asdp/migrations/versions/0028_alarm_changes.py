"""The record of alarms' changes, and how far each address has been told of them."""

import sqlalchemy as sa
from alembic import op

from asdp.core.columns import Instant, Serial

revision = "0028"
down_revision = "0027"


def upgrade() -> None:
    op.add_column("alarms", sa.Column("was", sa.Text()))
    marked = sa.text("was IS NOT NULL")
    op.create_index("ix_alarms_marked", "alarms", ["was"], sqlite_where=marked, postgresql_where=marked)
    if op.get_bind().dialect.name == "postgresql":
        op.execute("ANALYZE alarms (was)")  # Until it knows that the column is empty, it would not use the index.
    op.create_table(
        "alarm_changes",
        sa.Column("id", Serial, nullable=False),
        sa.Column("number", sa.BigInteger()),
        sa.Column("change", sa.Text(), nullable=False),
        sa.Column("alarm_id", Serial, nullable=False),
        sa.Column("kind", sa.Text(), nullable=False),
        sa.Column("subject", sa.Text(), nullable=False),
        sa.Column("about", sa.Text(), nullable=False),
        sa.Column("party", sa.Text(), nullable=False),
        sa.Column("severity", sa.Text(), nullable=False),
        sa.Column("message", sa.Text(), nullable=False),
        sa.Column("at", Instant(), nullable=False),
        sa.Column("recorded_at", Instant(), nullable=False),
        sa.PrimaryKeyConstraint("id", name="pk_alarm_changes"),
    )
    op.create_index("ix_alarm_changes_number", "alarm_changes", ["number"])
    op.create_index("ix_alarm_changes_party_number", "alarm_changes", ["party", "number"])
    op.create_table(
        "alarm_addresses",
        sa.Column("key", sa.Text(), nullable=False),
        sa.Column("last_number", sa.BigInteger(), nullable=False),
        sa.Column("critical_rested_at", Instant(), nullable=False),
        sa.Column("routine_rested_at", Instant(), nullable=False),
        sa.PrimaryKeyConstraint("key", name="pk_alarm_addresses"),
    )
