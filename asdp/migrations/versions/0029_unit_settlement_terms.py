"""Each BM unit's Elexon id, lead party and fuel."""

import sqlalchemy as sa
from alembic import op

revision = "0029"
down_revision = "0028"


def upgrade() -> None:
    for name in ("elexon_id", "lead_party", "fuel"):
        op.add_column("bm_units", sa.Column(name, sa.Text()))
    op.create_index("ix_bm_units_elexon_id", "bm_units", ["elexon_id"], unique=True)
