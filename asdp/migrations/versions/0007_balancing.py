"""Acceptances, margin, exceptional events, and the reports on them."""

import sqlalchemy as sa
from alembic import op

from asdp.core.columns import Exact, Instant, Serial

revision = "0007"
down_revision = "0006"


def upgrade() -> None:
    op.create_table(
        "bm_boundaries",
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("units", sa.JSON(), nullable=False),
        sa.Column("limit_mw", sa.Integer(), nullable=False),
        sa.Column("direction", sa.Text(), nullable=False),
        sa.PrimaryKeyConstraint("name", name="pk_bm_boundaries"),
    )
    op.create_table(
        "bm_bulletins",
        sa.Column("id", Serial, nullable=False),
        sa.Column("dataset", sa.Text(), nullable=False),
        sa.Column("subject", sa.Text(), nullable=False),
        sa.Column("at", Instant(), nullable=False),
        sa.Column("rows", sa.Text(), nullable=False),
        sa.PrimaryKeyConstraint("id", name="pk_bm_bulletins"),
    )
    op.create_table(
        "bm_demand_controls",
        sa.Column("id", Serial, nullable=False),
        sa.Column("stages", sa.JSON(), nullable=False),
        sa.Column("until", Instant(), nullable=True),
        sa.Column("disconnected", sa.JSON(), nullable=True),
        sa.PrimaryKeyConstraint("id", name="pk_bm_demand_controls"),
    )
    op.create_table(
        "bm_forecasts",
        sa.Column("id", Serial, nullable=False),
        sa.Column("boundary", sa.Text(), nullable=False),
        sa.Column("start", Instant(), nullable=False),
        sa.Column("national_demand", sa.Integer(), nullable=True),
        sa.Column("transmission_demand", sa.Integer(), nullable=True),
        sa.Column("received", Instant(), nullable=False),
        sa.Column("actor", sa.Text(), nullable=False),
        sa.PrimaryKeyConstraint("id", name="pk_bm_forecasts"),
    )
    op.create_index("ix_bm_forecasts_start", "bm_forecasts", ["start"])
    op.create_table(
        "bm_interconnectors",
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("import_mw", sa.Integer(), nullable=False),
        sa.Column("export_mw", sa.Integer(), nullable=False),
        sa.Column("users", sa.JSON(), nullable=False),
        sa.PrimaryKeyConstraint("name", name="pk_bm_interconnectors"),
    )
    op.create_table(
        "bm_interruptions",
        sa.Column("id", Serial, nullable=False),
        sa.Column("kind", sa.Text(), nullable=False),
        sa.Column("start", Instant(), nullable=False),
        sa.Column("until", Instant(), nullable=False),
        sa.Column("notice_given", Instant(), nullable=False),
        sa.Column("note", sa.Text(), nullable=False),
        sa.Column("arrived", sa.Integer(), nullable=False),
        sa.Column("review_at", Instant(), nullable=True),
        sa.PrimaryKeyConstraint("id", name="pk_bm_interruptions"),
    )
    op.create_index("ix_bm_interruptions_kind_until", "bm_interruptions", ["kind", "until"])
    op.create_index("ix_bm_interruptions_review_at", "bm_interruptions", ["review_at"])
    op.create_table(
        "bm_price_directions",
        sa.Column("id", Serial, nullable=False),
        sa.Column("given_on", sa.Date(), nullable=False),
        sa.Column("start", Instant(), nullable=False),
        sa.Column("until", Instant(), nullable=False),
        sa.Column("historic_first", sa.Date(), nullable=False),
        sa.Column("historic_last", sa.Date(), nullable=False),
        sa.Column("note", sa.Text(), nullable=False),
        sa.Column("limits", sa.JSON(), nullable=False),
        sa.Column("next_period", Instant(), nullable=False),
        sa.Column("revised", sa.JSON(), nullable=False),
        sa.Column("review_at", Instant(), nullable=True),
        sa.PrimaryKeyConstraint("id", name="pk_bm_price_directions"),
    )
    op.create_index("ix_bm_price_directions_review_at", "bm_price_directions", ["review_at"])
    op.create_table(
        "bm_requirements",
        sa.Column("id", Serial, nullable=False),
        sa.Column("boundary", sa.Text(), nullable=False),
        sa.Column("start", Instant(), nullable=True),
        sa.Column("end", Instant(), nullable=True),
        sa.Column("margin_mw", sa.Integer(), nullable=True),
        sa.Column("nrapm_mw", sa.Integer(), nullable=True),
        sa.Column("allowance_percent", Exact(), nullable=True),
        sa.Column("set_at", Instant(), nullable=False),
        sa.Column("withdrawn", Instant(), nullable=True),
        sa.PrimaryKeyConstraint("id", name="pk_bm_requirements"),
    )
    op.create_index("ix_bm_requirements_end", "bm_requirements", ["end"])
    op.create_table(
        "bm_system_warnings",
        sa.Column("id", Serial, nullable=False),
        sa.Column("kind", sa.Text(), nullable=False),
        sa.Column("boundary", sa.Text(), nullable=False),
        sa.Column("start", Instant(), nullable=False),
        sa.Column("end", Instant(), nullable=False),
        sa.Column("text", sa.Text(), nullable=False),
        sa.Column("issued", Instant(), nullable=False),
        sa.Column("superseded_by", Serial, nullable=True),
        sa.Column("closed", Instant(), nullable=True),
        sa.PrimaryKeyConstraint("id", name="pk_bm_system_warnings"),
    )
    op.create_index("ix_bm_system_warnings_end", "bm_system_warnings", ["end"])
    op.create_table(
        "held_reports",
        sa.Column("id", Serial, nullable=False),
        sa.Column("dataset", sa.Text(), nullable=False),
        sa.Column("recipient", sa.Text(), nullable=False),
        sa.Column("stage", sa.Text(), nullable=False),
        sa.Column("subject", sa.Text(), nullable=False),
        sa.Column("since", Instant(), nullable=False),
        sa.Column("due", Instant(), nullable=False),
        sa.Column("even_if_empty", sa.Boolean(), nullable=False),
        sa.Column("rows", sa.Text(), nullable=False),
        sa.PrimaryKeyConstraint("id", name="pk_held_reports"),
    )
    op.create_table(
        "newest_publications",
        sa.Column("dataset", sa.Text(), nullable=False),
        sa.Column("recipient", sa.Text(), nullable=False),
        sa.Column("stage", sa.Text(), nullable=False),
        sa.Column("subject", sa.Text(), nullable=False),
        sa.Column("version", sa.Integer(), nullable=False),
        sa.Column("due", Instant(), nullable=False),
        sa.PrimaryKeyConstraint("dataset", "recipient", "stage", name="pk_newest_publications"),
    )
    op.create_table(
        "owed_reports",
        sa.Column("start", Instant(), nullable=False),
        sa.Column("stage", sa.Text(), nullable=False),
        sa.Column("dataset", sa.Text(), nullable=False),
        sa.PrimaryKeyConstraint("start", "stage", "dataset", name="pk_owed_reports"),
    )
    op.create_table(
        "bm_interconnector_notes",
        sa.Column("id", Serial, nullable=False),
        sa.Column("link", sa.Text(), nullable=False),
        sa.Column("kind", sa.Text(), nullable=False),
        sa.Column("start", Instant(), nullable=False),
        sa.Column("end", Instant(), nullable=False),
        sa.Column("import_mw", sa.Integer(), nullable=True),
        sa.Column("export_mw", sa.Integer(), nullable=True),
        sa.Column("text", sa.Text(), nullable=False),
        sa.Column("recorded", Instant(), nullable=False),
        sa.ForeignKeyConstraint(["link"], ["bm_interconnectors.name"], name="fk_bm_interconnector_notes_link"),
        sa.PrimaryKeyConstraint("id", name="pk_bm_interconnector_notes"),
    )
    op.create_index("ix_bm_interconnector_notes_end", "bm_interconnector_notes", ["end"])
    op.create_table(
        "bm_outage_claims",
        sa.Column("id", Serial, nullable=False),
        sa.Column("outage_id", Serial, nullable=False),
        sa.Column("agent", sa.Text(), nullable=False),
        sa.Column("received", Instant(), nullable=False),
        sa.Column("statement", sa.Text(), nullable=False),
        sa.Column("decided_on", sa.Date(), nullable=True),
        sa.Column("decision_note", sa.Text(), nullable=False),
        sa.Column("compensation_gbp", Exact(), nullable=True),
        sa.ForeignKeyConstraint(["agent"], ["bm_agents.name"], name="fk_bm_outage_claims_agent"),
        sa.ForeignKeyConstraint(["outage_id"], ["bm_interruptions.id"], name="fk_bm_outage_claims_outage_id"),
        sa.PrimaryKeyConstraint("id", name="pk_bm_outage_claims"),
    )
    op.create_index("ix_bm_outage_claims_agent_outage_id", "bm_outage_claims", ["agent", "outage_id"], unique=True)
    op.create_table(
        "bm_acceptances",
        sa.Column("id", Serial, nullable=False),
        sa.Column("unit", sa.Text(), nullable=False),
        sa.Column("number", sa.Integer(), nullable=False),
        sa.Column("time", Instant(), nullable=False),
        sa.Column("issued", Instant(), nullable=False),
        sa.Column("actor", sa.Text(), nullable=False),
        sa.Column("points", sa.JSON(), nullable=False),
        sa.Column("so_flag", sa.Boolean(), nullable=False),
        sa.Column("stor_flag", sa.Boolean(), nullable=False),
        sa.Column("rr_flag", sa.Boolean(), nullable=False),
        sa.Column("emergency", sa.Boolean(), nullable=False),
        sa.Column("emergency_flag", sa.Boolean(), nullable=False),
        sa.Column("conflicts", sa.JSON(), nullable=False),
        sa.Column("note", sa.Text(), nullable=False),
        sa.Column("batch_id", Serial, nullable=True),
        sa.Column("batch_mw", sa.Integer(), nullable=True),
        sa.Column("state", sa.Text(), nullable=False),
        sa.Column("collected", Instant(), nullable=True),
        sa.Column("answered", Instant(), nullable=True),
        sa.Column("answered_by", sa.Text(), nullable=True),
        sa.Column("answer_note", sa.Text(), nullable=False),
        sa.Column("suspended", sa.Boolean(), nullable=False),
        sa.Column("reported", sa.Boolean(), nullable=False),
        sa.Column("review_at", Instant(), nullable=True),
        sa.ForeignKeyConstraint(["unit"], ["bm_units.name"], name="fk_bm_acceptances_unit"),
        sa.PrimaryKeyConstraint("id", name="pk_bm_acceptances"),
    )
    op.create_index("ix_bm_acceptances_batch_id", "bm_acceptances", ["batch_id"])
    op.create_index("ix_bm_acceptances_review_at", "bm_acceptances", ["review_at"])
    op.create_index("ix_bm_acceptances_time", "bm_acceptances", ["time"])
    op.create_index("ix_bm_acceptances_unit_number", "bm_acceptances", ["unit", "number"], unique=True)
    op.create_table(
        "bm_error_claims",
        sa.Column("id", Serial, nullable=False),
        sa.Column("claimant", sa.Text(), nullable=False),
        sa.Column("agent", sa.Text(), nullable=False),
        sa.Column("unit", sa.Text(), nullable=False),
        sa.Column("acceptance", sa.Integer(), nullable=False),
        sa.Column("pairs", sa.JSON(), nullable=False),
        sa.Column("received", Instant(), nullable=False),
        sa.Column("statement", sa.Text(), nullable=False),
        sa.Column("fee_gbp", Exact(), nullable=False),
        sa.Column("decided_on", sa.Date(), nullable=True),
        sa.Column("decision_note", sa.Text(), nullable=False),
        sa.Column("adjusted_price", Exact(), nullable=True),
        sa.Column("compensation_claimed", Instant(), nullable=True),
        sa.Column("compensation_statement", sa.Text(), nullable=False),
        sa.Column("claimed_mwh", Exact(), nullable=True),
        sa.Column("avoidable_cost_gbp", Exact(), nullable=True),
        sa.Column("compensation_mwh", Exact(), nullable=True),
        sa.Column("compensation_gbp", Exact(), nullable=True),
        sa.ForeignKeyConstraint(["agent"], ["bm_agents.name"], name="fk_bm_error_claims_agent"),
        sa.ForeignKeyConstraint(["unit"], ["bm_units.name"], name="fk_bm_error_claims_unit"),
        sa.PrimaryKeyConstraint("id", name="pk_bm_error_claims"),
    )
    op.create_index("ix_bm_error_claims_unit_acceptance", "bm_error_claims", ["unit", "acceptance"])
    op.create_table(
        "bm_records",
        sa.Column("id", Serial, nullable=False),
        sa.Column("kind", sa.Text(), nullable=False),
        sa.Column("unit", sa.Text(), nullable=True),
        sa.Column("party", sa.Text(), nullable=True),
        sa.Column("start", Instant(), nullable=False),
        sa.Column("until", Instant(), nullable=False),
        sa.Column("details", sa.JSON(), nullable=False),
        sa.Column("received", Instant(), nullable=False),
        sa.Column("actor", sa.Text(), nullable=False),
        sa.Column("late", sa.Boolean(), nullable=False),
        sa.Column("replaces", Serial, nullable=True),
        sa.Column("withdrawn", Instant(), nullable=True),
        sa.ForeignKeyConstraint(["unit"], ["bm_units.name"], name="fk_bm_records_unit"),
        sa.PrimaryKeyConstraint("id", name="pk_bm_records"),
    )
    op.create_index("ix_bm_records_kind_until", "bm_records", ["kind", "until"])
    op.create_index("ix_bm_records_unit_received", "bm_records", ["unit", "received"])
    op.add_column("batches", sa.Column("bm_minutes", sa.Integer(), nullable=True))
