"""BM units' awards in NESO's reserve auctions, their 15 s metering, and their former agents."""

import sqlalchemy as sa
from alembic import op

from asdp.core.columns import Exact, Instant, Serial

revision = "0033"
down_revision = "0032"


def upgrade() -> None:
    op.create_table(
        "bm_transfers",
        sa.Column("id", Serial, nullable=False),
        sa.Column("unit", sa.Text(), nullable=False),
        sa.Column("at", Instant(), nullable=False),
        sa.Column("former_agent", sa.Text(), nullable=False),
        sa.PrimaryKeyConstraint("id", name="pk_bm_transfers"),
    )
    op.execute(
        "INSERT INTO bm_transfers (unit, at, former_agent)"
        " SELECT name, transferred_at, '' FROM bm_units WHERE transferred_at IS NOT NULL"
    )
    op.create_table(
        "reserve_awards",
        sa.Column("id", Serial, nullable=False),
        sa.Column("unit", sa.Text(), nullable=False),
        sa.Column("product", sa.Text(), nullable=False),
        sa.Column("start", Instant(), nullable=False),
        sa.Column("until", Instant(), nullable=False),
        sa.Column("mw", Exact(), nullable=False),
        sa.Column("price", Exact(), nullable=False),
        sa.Column("received", Instant(), nullable=False),
        sa.Column("import_id", sa.BigInteger()),
        sa.PrimaryKeyConstraint("id", name="pk_reserve_awards"),
        sa.ForeignKeyConstraint(["unit"], ["bm_units.name"], name="fk_reserve_awards_unit"),
    )
    op.create_index("ix_reserve_awards_start", "reserve_awards", ["start"])
    op.create_index("ix_reserve_awards_unit_start", "reserve_awards", ["unit", "start"])
    op.create_table(
        "reserve_metering",
        sa.Column("id", Serial, nullable=False),
        sa.Column("unit", sa.Text(), nullable=False),
        sa.Column("day", sa.Date(), nullable=False),
        sa.Column("received", Instant(), nullable=False),
        sa.Column("import_id", sa.BigInteger()),
        sa.Column("readings", sa.LargeBinary(), nullable=False),
        sa.PrimaryKeyConstraint("id", name="pk_reserve_metering"),
        sa.ForeignKeyConstraint(["unit"], ["bm_units.name"], name="fk_reserve_metering_unit"),
    )
    op.create_index("ix_reserve_metering_unit_day", "reserve_metering", ["unit", "day"])
