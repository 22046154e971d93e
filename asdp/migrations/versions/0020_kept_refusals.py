"""The refusal that an idempotency key was given."""

import sqlalchemy as sa
from alembic import op

revision = "0020"
down_revision = "0019"


def upgrade() -> None:
    op.add_column("idempotency_keys", sa.Column("refusal", sa.Text))
