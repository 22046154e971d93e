"""The contracts whose real-time readings a sandbox supplies."""

import sqlalchemy as sa
from alembic import op

from asdp.core.columns import Exact, Instant

revision = "0023"
down_revision = "0022"


def upgrade() -> None:
    op.create_table(
        "kept_heartbeats",
        sa.Column("contract_id", sa.Text(), nullable=False),
        sa.Column("mw", Exact()),
        sa.Column("next_tick", Instant(), nullable=False),
        sa.ForeignKeyConstraint(["contract_id"], ["contracts.id"], name="fk_kept_heartbeats_contract_id"),
        sa.PrimaryKeyConstraint("contract_id", name="pk_kept_heartbeats"),
    )
