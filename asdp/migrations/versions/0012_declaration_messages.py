"""The message behind each declaration, and the windows whose latest declaration was rejected."""

import sqlalchemy as sa
from alembic import op

from asdp.core.columns import Instant, Serial

revision = "0012"
down_revision = "0011"


def upgrade() -> None:
    op.add_column("declarations", sa.Column("message_id", Serial))
    op.create_table(
        "rejected_declarations",
        sa.Column("window_start", Instant(), nullable=False),
        sa.Column("contract_id", sa.Text(), nullable=False),
        sa.Column("codes", sa.Text(), nullable=False),
        sa.Column("received", Instant(), nullable=False),
        sa.Column("message_id", Serial, nullable=False),
        sa.ForeignKeyConstraint(["contract_id"], ["contracts.id"], name="fk_rejected_declarations_contract_id"),
        sa.PrimaryKeyConstraint("window_start", "contract_id", name="pk_rejected_declarations"),
    )
