"""A sandbox's platform faults, and their marks in the outbox and the message log."""

import sqlalchemy as sa
from alembic import op

from asdp.core.columns import Instant, Serial

revision = "0024"
down_revision = "0023"


def upgrade() -> None:
    op.create_table(
        "platform_faults",
        sa.Column("id", Serial, nullable=False),
        sa.Column("service", sa.Text(), nullable=False),
        sa.Column("kind", sa.Text(), nullable=False),
        sa.Column("subject", sa.Text()),
        sa.Column("delay_s", sa.Float()),
        sa.Column("count", sa.Integer(), nullable=False),
        sa.Column("applied", sa.Integer(), nullable=False),
        sa.PrimaryKeyConstraint("id", name="pk_platform_faults"),
        sqlite_autoincrement=True,
    )
    op.add_column("message_log", sa.Column("fault", sa.Text()))
    op.add_column("outbox", sa.Column("fault", sa.Text()))
    op.add_column("outbox", sa.Column("true_fields", sa.JSON()))
    op.add_column("outbox", sa.Column("held_until", Instant()))
