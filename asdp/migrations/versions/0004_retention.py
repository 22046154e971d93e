"""How far retention has got."""

import sqlalchemy as sa
from alembic import op

from asdp.core.columns import Instant

revision = "0004"
down_revision = "0003"


def upgrade() -> None:
    op.create_table(
        "retention_bookmarks",
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("time", Instant(), nullable=False),
        sa.Column("contract_id", sa.Text(), nullable=False),
        sa.PrimaryKeyConstraint("name", name="pk_retention_bookmarks"),
    )
