"""A count of the times that a sandbox's clock has been stopped."""

import sqlalchemy as sa
from alembic import op

revision = "0021"
down_revision = "0020"


def upgrade() -> None:
    op.add_column("installation", sa.Column("clock_stops", sa.BigInteger(), nullable=False, server_default="0"))
