"""What a settlement run has frozen of any market."""

import sqlalchemy as sa
from alembic import op

from asdp.core.columns import Serial

revision = "0030"
down_revision = "0029"


def upgrade() -> None:
    op.create_table(
        "run_parts",
        sa.Column("run_id", Serial, autoincrement=False, nullable=False),
        sa.Column("market", sa.Text(), nullable=False),
        sa.Column("date", sa.Date(), nullable=False),
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("content", sa.LargeBinary(), nullable=False),
        sa.ForeignKeyConstraint(["run_id"], ["runs.id"], name="fk_run_parts_run_id"),
        sa.PrimaryKeyConstraint("run_id", "market", "date", "name", name="pk_run_parts"),
    )
