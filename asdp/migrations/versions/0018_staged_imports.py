"""What an import needs to write in short transactions: hidden rows, counts of changes, and work that follows it."""

import sqlalchemy as sa
from alembic import op

from asdp.core.columns import Instant, Serial

revision = "0018"
down_revision = "0017"


def upgrade() -> None:
    for table in ("audit", "awards", "bm_forecasts"):
        op.add_column(table, sa.Column("import_id", sa.BigInteger()))
    op.create_table(
        "unfinished_imports",
        sa.Column("id", sa.BigInteger(), nullable=False, autoincrement=False),
        sa.Column("active_at", Instant()),
        sa.PrimaryKeyConstraint("id", name="pk_unfinished_imports"),
    )
    op.create_table(
        "change_counts",
        sa.Column("topic", sa.Text(), nullable=False),
        sa.Column("count", sa.BigInteger(), nullable=False),
        sa.PrimaryKeyConstraint("topic", name="pk_change_counts"),
    )
    op.create_table(
        "follow_ups",
        sa.Column("id", Serial, nullable=False),
        sa.Column("kind", sa.Text(), nullable=False),
        sa.Column("batch", sa.JSON(), nullable=False),
        sa.PrimaryKeyConstraint("id", name="pk_follow_ups"),
    )
