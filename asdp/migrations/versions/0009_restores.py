"""The pause and the suspended logins that follow a restore, and whether callbacks may be plain HTTP."""

import sqlalchemy as sa
from alembic import op

from asdp.core.columns import Instant, Serial

revision = "0009"
down_revision = "0008"


def upgrade() -> None:
    op.create_table(
        "restores",
        sa.Column("id", Serial, nullable=False),
        sa.Column("backup_made_at", Instant(), nullable=False),
        sa.Column("lost_from", Instant(), nullable=False),
        sa.Column("resumed_at", Instant()),
        sa.Column("numbers_used", sa.JSON(), nullable=False),
        sa.PrimaryKeyConstraint("id", name="pk_restores"),
    )
    op.create_table(
        "suspended_logins",
        sa.Column("kind", sa.Text(), nullable=False),
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("secret_hash", sa.Text(), nullable=False),
        sa.PrimaryKeyConstraint("kind", "name", "secret_hash", name="pk_suspended_logins"),
    )
    op.add_column("outbox", sa.Column("despite_pause", sa.Boolean(), nullable=False, server_default=sa.false()))
    op.add_column(
        "installation", sa.Column("allow_plain_callbacks", sa.Boolean(), nullable=False, server_default=sa.false())
    )
