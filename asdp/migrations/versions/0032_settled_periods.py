"""The versions of each period's indicative imbalance price, stack and cashflows."""

import sqlalchemy as sa
from alembic import op

from asdp.core.columns import Instant

revision = "0032"
down_revision = "0031"


def upgrade() -> None:
    op.create_table(
        "bm_settled_periods",
        sa.Column("start", Instant(), nullable=False),
        sa.Column("version", sa.Integer(), nullable=False, autoincrement=False),
        sa.Column("created", Instant(), nullable=False),
        sa.Column("fingerprints", sa.Text(), nullable=False),
        sa.Column("summary", sa.Text(), nullable=False),
        sa.Column("details", sa.LargeBinary(), nullable=False),
        sa.PrimaryKeyConstraint("start", "version", name="pk_bm_settled_periods"),
    )
