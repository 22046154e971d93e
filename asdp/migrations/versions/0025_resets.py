"""A count of the times that a sandbox has been reset."""

import sqlalchemy as sa
from alembic import op

revision = "0025"
down_revision = "0024"


def upgrade() -> None:
    op.add_column("installation", sa.Column("resets", sa.BigInteger(), nullable=False, server_default="0"))
