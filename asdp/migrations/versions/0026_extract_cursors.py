"""What each extraction job has been sent."""

import sqlalchemy as sa
from alembic import op

from asdp.core.columns import Instant

revision = "0026"
down_revision = "0025"


def upgrade() -> None:
    op.create_table(
        "extract_cursors",
        sa.Column("id", sa.Text(), nullable=False),
        sa.Column("caller", sa.Text(), nullable=False),
        sa.Column("expires_at", Instant(), nullable=False),
        sa.Column("size", sa.Integer(), nullable=False),
        sa.Column("dates", sa.Text(), nullable=False),
        sa.PrimaryKeyConstraint("id", name="pk_extract_cursors"),
    )
    op.create_index("ix_extract_cursors_expires_at", "extract_cursors", ["expires_at"])
    op.create_index("ix_extract_cursors_caller_expires_at_size", "extract_cursors", ["caller", "expires_at", "size"])
