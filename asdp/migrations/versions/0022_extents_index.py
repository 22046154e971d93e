"""An index that tells which submissions cover a period, without reading their data."""

from alembic import op

revision = "0022"
down_revision = "0021"


def upgrade() -> None:
    op.drop_index("ix_bm_layers_kind_until", "bm_layers")
    op.create_index("ix_bm_layers_extents", "bm_layers", ["kind", "until", "start", "notified", "submission_id"])
