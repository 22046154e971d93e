"""The kind of actor in each audit entry, which earlier entries lack, and an index for searching by actor."""

import sqlalchemy as sa
from alembic import op

revision = "0013"
down_revision = "0012"


def upgrade() -> None:
    op.add_column("audit", sa.Column("actor_kind", sa.Text()))
    op.create_index("ix_audit_actor_id", "audit", ["actor", "id"])
