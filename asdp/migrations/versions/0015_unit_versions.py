"""A random version for each BM unit, by which nodes check their caches, and an index of each unit's stable limits."""

import secrets

import sqlalchemy as sa
from alembic import op

revision = "0015"
down_revision = "0014"


def upgrade() -> None:
    versions = op.create_table(
        "bm_unit_versions",
        sa.Column("unit", sa.Text(), nullable=False),
        sa.Column("part", sa.Text(), nullable=False),
        sa.Column("version", sa.BigInteger(), nullable=False),
        sa.PrimaryKeyConstraint("unit", "part", name="pk_bm_unit_versions"),
    )
    op.drop_index("ix_bm_layers_kind_hidden_from", "bm_layers")
    op.create_index("ix_bm_layers_unit_kind_hidden_from", "bm_layers", ["unit", "kind", "hidden_from"])
    for part in ("data", "acceptances"):
        rows = sa.select(
            sa.column("name", sa.Text()), sa.literal(part), sa.literal(secrets.randbits(46), sa.BigInteger())
        )
        op.execute(versions.insert().from_select(["unit", "part", "version"], rows.select_from(sa.table("bm_units"))))
