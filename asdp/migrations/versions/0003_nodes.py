"""What several nodes share."""

import sqlalchemy as sa
from alembic import op

from asdp.core.columns import Instant

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    op.add_column("installation", sa.Column("clock_turn", sa.BigInteger(), nullable=False, server_default="0"))
    op.add_column("installation", sa.Column("awake_at", Instant()))
    op.add_column("installation", sa.Column("callback_allow", sa.Text(), nullable=False, server_default=""))
    op.add_column("providers", sa.Column("password_tag", sa.Text()))
