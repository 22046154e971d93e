"""Trading agents, BM units and what is submitted for them."""

import sqlalchemy as sa
from alembic import op

from asdp.core.columns import Exact, Instant, Serial

revision = "0005"
down_revision = "0004"


def upgrade() -> None:
    op.create_table(
        "bm_agents",
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("password_hash", sa.Text(), nullable=False),
        sa.Column("password_tag", sa.Text(), nullable=False),
        sa.Column("last_sequence", sa.Integer(), nullable=False),
        sa.Column("locked_at", Instant(), nullable=True),
        sa.PrimaryKeyConstraint("name", name="pk_bm_agents"),
    )
    op.create_table(
        "bm_defaulted_days",
        sa.Column("day", sa.Date(), nullable=False),
        sa.Column("at", Instant(), nullable=False),
        sa.PrimaryKeyConstraint("day", name="pk_bm_defaulted_days"),
    )
    op.create_table(
        "bm_submissions",
        sa.Column("id", Serial, nullable=False),
        sa.Column("agent", sa.Text(), nullable=False),
        sa.Column("channel", sa.Text(), nullable=False),
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("notified", Instant(), nullable=False),
        sa.Column("size", sa.Integer(), nullable=False),
        sa.Column("outcome", sa.Text(), nullable=False),
        sa.Column("judged", Instant(), nullable=True),
        sa.Column("accepted", sa.JSON(), nullable=False),
        sa.Column("rejected", sa.JSON(), nullable=False),
        sa.Column("finding_count", sa.Integer(), nullable=False),
        sa.Column("warning_count", sa.Integer(), nullable=False),
        sa.Column("findings", sa.JSON(), nullable=False),
        sa.Column("warnings", sa.JSON(), nullable=False),
        sa.Column("content", sa.LargeBinary(), nullable=False),
        sa.ForeignKeyConstraint(["agent"], ["bm_agents.name"], name="fk_bm_submissions_agent"),
        sa.PrimaryKeyConstraint("id", name="pk_bm_submissions"),
    )
    op.create_index("ix_bm_submissions_agent_id", "bm_submissions", ["agent", "id"])
    op.create_index(
        "ix_bm_submissions_waiting",
        "bm_submissions",
        ["id"],
        sqlite_where=sa.text("outcome = 'waiting'"),
        postgresql_where=sa.text("outcome = 'waiting'"),
    )
    op.create_table(
        "bm_units",
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("agent", sa.Text(), nullable=False),
        sa.Column("cec_mw", Exact(), nullable=False),
        sa.Column("has_edl", sa.Boolean(), nullable=False),
        sa.Column("interconnector", sa.Boolean(), nullable=False),
        sa.Column("default_rule", sa.Text(), nullable=False),
        sa.Column("registered", Instant(), nullable=False),
        sa.ForeignKeyConstraint(["agent"], ["bm_agents.name"], name="fk_bm_units_agent"),
        sa.PrimaryKeyConstraint("name", name="pk_bm_units"),
    )
    op.create_table(
        "bm_dynamics",
        sa.Column("id", Serial, nullable=False),
        sa.Column("unit", sa.Text(), nullable=False),
        sa.Column("kind", sa.Text(), nullable=False),
        sa.Column("notified", Instant(), nullable=False),
        sa.Column("submission_id", Serial, nullable=False),
        sa.Column("value", sa.JSON(), nullable=False),
        sa.ForeignKeyConstraint(["submission_id"], ["bm_submissions.id"], name="fk_bm_dynamics_submission_id"),
        sa.ForeignKeyConstraint(["unit"], ["bm_units.name"], name="fk_bm_dynamics_unit"),
        sa.PrimaryKeyConstraint("id", name="pk_bm_dynamics"),
    )
    op.create_index("ix_bm_dynamics_submission_id", "bm_dynamics", ["submission_id"])
    op.create_index("ix_bm_dynamics_unit_kind_notified_id", "bm_dynamics", ["unit", "kind", "notified", "id"])
    op.create_table(
        "bm_layers",
        sa.Column("id", Serial, nullable=False),
        sa.Column("unit", sa.Text(), nullable=False),
        sa.Column("kind", sa.Text(), nullable=False),
        sa.Column("start", Instant(), nullable=False),
        sa.Column("until", Instant(), nullable=False),
        sa.Column("notified", Instant(), nullable=False),
        sa.Column("submission_id", Serial, nullable=True),
        sa.Column("hidden_from", Instant(), nullable=True),
        sa.Column("hidden_since", Instant(), nullable=True),
        sa.Column("pieces", sa.Text(), nullable=False),
        sa.ForeignKeyConstraint(["submission_id"], ["bm_submissions.id"], name="fk_bm_layers_submission_id"),
        sa.ForeignKeyConstraint(["unit"], ["bm_units.name"], name="fk_bm_layers_unit"),
        sa.PrimaryKeyConstraint("id", name="pk_bm_layers"),
    )
    op.create_index("ix_bm_layers_kind_hidden_from", "bm_layers", ["kind", "hidden_from"])
    op.create_index("ix_bm_layers_kind_until", "bm_layers", ["kind", "until"])
    op.create_index("ix_bm_layers_submission_id", "bm_layers", ["submission_id"])
    op.create_index("ix_bm_layers_unit_kind_until", "bm_layers", ["unit", "kind", "until"])
    op.create_table(
        "bm_rr_bids",
        sa.Column("id", Serial, nullable=False),
        sa.Column("unit", sa.Text(), nullable=False),
        sa.Column("notified", Instant(), nullable=False),
        sa.Column("submission_id", Serial, nullable=False),
        sa.Column("start", Instant(), nullable=False),
        sa.Column("direction", sa.Text(), nullable=False),
        sa.Column("mw", Exact(), nullable=False),
        sa.Column("min_mw", Exact(), nullable=True),
        sa.Column("divisible", sa.Boolean(), nullable=False),
        sa.Column("price", Exact(), nullable=False),
        sa.Column("bid_id", sa.Text(), nullable=False),
        sa.Column("associated_type", sa.Text(), nullable=True),
        sa.Column("associated_set", sa.Text(), nullable=True),
        sa.ForeignKeyConstraint(["submission_id"], ["bm_submissions.id"], name="fk_bm_rr_bids_submission_id"),
        sa.ForeignKeyConstraint(["unit"], ["bm_units.name"], name="fk_bm_rr_bids_unit"),
        sa.PrimaryKeyConstraint("id", name="pk_bm_rr_bids"),
    )
    op.create_index("ix_bm_rr_bids_start", "bm_rr_bids", ["start"])
