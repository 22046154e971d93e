"""The instructions that each batch was given as replacements, and an index of the half hours that batches cover."""

import sqlalchemy as sa
from alembic import op

revision = "0014"
down_revision = "0013"


def upgrade() -> None:
    op.add_column("batches", sa.Column("replacements", sa.JSON(none_as_null=True)))
    op.create_index("ix_batches_period_start", "batches", ["period_start"])
