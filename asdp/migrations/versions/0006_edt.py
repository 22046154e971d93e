"""EDT's notices, and the pace of each agent's files."""

import sqlalchemy as sa
from alembic import op

from asdp.core.columns import Instant, Serial

revision = "0006"
down_revision = "0005"


def upgrade() -> None:
    op.create_table(
        "bm_paces",
        sa.Column("agent", sa.Text(), nullable=False),
        sa.Column("minute_began", Instant(), nullable=False),
        sa.Column("files", sa.Integer(), nullable=False),
        sa.Column("minutes_over", sa.Integer(), nullable=False),
        sa.ForeignKeyConstraint(["agent"], ["bm_agents.name"], name="fk_bm_paces_agent"),
        sa.PrimaryKeyConstraint("agent", name="pk_bm_paces"),
    )
    op.create_table(
        "edt_notices",
        sa.Column("id", Serial, nullable=False),
        sa.Column("submission_id", Serial, nullable=False),
        sa.Column("agent", sa.Text(), nullable=False),
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("modified", Instant(), nullable=False),
        sa.Column("size", sa.Integer(), nullable=False),
        sa.Column("content", sa.LargeBinary(), nullable=False),
        sa.ForeignKeyConstraint(["submission_id"], ["bm_submissions.id"], name="fk_edt_notices_submission_id"),
        sa.PrimaryKeyConstraint("id", name="pk_edt_notices"),
    )
    op.create_index("ix_edt_notices_agent_modified", "edt_notices", ["agent", "modified"])
    op.create_index("ix_edt_notices_agent_name", "edt_notices", ["agent", "name"])
    op.create_index("ix_edt_notices_submission_id", "edt_notices", ["submission_id"])
