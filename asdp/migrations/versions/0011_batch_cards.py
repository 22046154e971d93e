"""The dismissal of a batch's card, and the time at which an acceptance was last rejected or annulled."""

import sqlalchemy as sa
from alembic import op

from asdp.core.columns import Instant

revision = "0011"
down_revision = "0010"


def upgrade() -> None:
    op.add_column("batches", sa.Column("dismissed_at", Instant()))
    op.add_column("batches", sa.Column("dismissed_changes", sa.JSON()))
    op.create_index("ix_batch_members_dui", "batch_members", ["dui"])
    op.add_column("bm_acceptances", sa.Column("failed_at", Instant()))
    op.add_column("batches", sa.Column("period_start", Instant()))
