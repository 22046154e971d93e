"""Whose each acceptance is, when each BM unit last changed agent, and the sandbox operator's standing orders."""

import sqlalchemy as sa
from alembic import op

from asdp.core.columns import Instant

revision = "0027"
down_revision = "0026"

_units = sa.table("bm_units", sa.column("name"), sa.column("agent"), sa.column("transferred_at", Instant()))
_acceptances = sa.table("bm_acceptances", sa.column("unit"), sa.column("agent"), sa.column("issued", Instant()))
_audit = sa.table(
    "audit", *map(sa.column, ("id", "action", "subject")), sa.column("at", Instant()), sa.column("details", sa.JSON())
)


def upgrade() -> None:
    op.add_column("bm_units", sa.Column("transferred_at", Instant()))
    op.add_column("bm_acceptances", sa.Column("agent", sa.Text(), nullable=False, server_default=""))
    agent_now = sa.select(_units.c.agent).where(_units.c.name == _acceptances.c.unit).scalar_subquery()
    op.execute(_acceptances.update().values(agent=agent_now))
    _apply_past_transfers()
    op.create_index("ix_bm_acceptances_agent_id", "bm_acceptances", ["agent", "id"])
    op.create_table(
        "bm_standing_orders",
        sa.Column("unit", sa.Text(), nullable=False),
        sa.Column("target_mw", sa.Integer()),
        sa.Column("minutes", sa.Integer(), nullable=False),
        sa.Column("every_min", sa.Integer(), nullable=False),
        sa.Column("next_at", Instant(), nullable=False),
        sa.Column("tried_at", Instant()),
        sa.Column("last_number", sa.Integer()),
        sa.Column("why_not", sa.Text()),
        sa.Column("idle_version", sa.BigInteger()),
        sa.ForeignKeyConstraint(["unit"], ["bm_units.name"], name="fk_bm_standing_orders_unit"),
        sa.PrimaryKeyConstraint("unit", name="pk_bm_standing_orders"),
    )


def _apply_past_transfers() -> None:
    """Find each change of agent in the audit trail, where release 0.1.0 wrote a unit's fields with no `after`."""
    query = sa.select(*_audit.c["subject", "at", "details"]).where(_audit.c.action == "bm_unit.put")
    agents: dict[str, str] = {}
    transfers = []
    for unit, at, details in op.get_bind().execute(query.order_by(_audit.c.id)).all():
        if agent := details.get("after", details).get("agent"):
            if agents.get(unit, agent) != agent:
                transfers.append((unit, at, agents[unit]))
                op.execute(_units.update().where(_units.c.name == unit).values(transferred_at=at))
            agents[unit] = agent
    for unit, at, earlier_agent in reversed(transfers):
        before = _acceptances.update().where(_acceptances.c.unit == unit, _acceptances.c.issued < at)
        op.execute(before.values(agent=earlier_agent))
