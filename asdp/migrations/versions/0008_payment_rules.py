"""Dated payment settings, disputed files, replaced readings, ERROR answers and the platform's downtimes."""

from datetime import date
from decimal import Decimal

import sqlalchemy as sa
from alembic import op

from asdp.core.clock import real_now
from asdp.core.columns import Exact, Instant, Serial

revision = "0008"
down_revision = "0007"

# Before this format, every start stored all five settings, whether or not anyone had chosen them.
_DEFAULTS = {
    "confirm_within_s": 120,
    "at_power_share": Decimal("0.9"),
    "delivered_share": Decimal("0.9"),
    "down_share": Decimal("0.1"),
}


def upgrade() -> None:
    _date_the_payment_settings()
    _create_tables()
    op.execute(
        "INSERT INTO error_answers (dui, number, error_code, received) "
        "SELECT dui, number, coalesce(error_code, 'ERROR'), coalesce(outcome_at, stamp) FROM orders "
        "WHERE outcome = 'error'"
    )
    # Delivered energy is now worked out differently, so the volumes by MSID pair are drafted again.
    op.execute(
        "INSERT INTO amendments (source, since, until) SELECT 'metering_files', started, over_by FROM dispatches "
        "WHERE start_accepted AND ceased IS NOT NULL AND contract_id IN (SELECT contract_id FROM msid_pairs)"
    )


def _date_the_payment_settings() -> None:
    """Keep each setting that differs from its default, but for `deduct_lost_heartbeat`, which is now true."""
    dated = op.create_table(
        "payment_settings",
        sa.Column("id", Serial, nullable=False),
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("value", sa.Text(), nullable=False),
        sa.Column("from_date", sa.Date(), nullable=False),
        sa.Column("made_at", Instant(), nullable=False),
        sa.Column("made_by", sa.Text(), nullable=False),
        sa.Column("note", sa.Text(), nullable=False),
        sa.PrimaryKeyConstraint("id", name="pk_payment_settings"),
    )
    columns = (sa.column(name, sa.Integer if isinstance(it, int) else Exact) for name, it in _DEFAULTS.items())
    stored = op.get_bind().execute(sa.select(sa.table("settlement_policy", *columns))).first()
    same = {
        "from_date": date(1900, 1, 1),
        "made_at": real_now(),
        "made_by": "upgrade",
        "note": "As it was last started",
    }
    chosen = stored._asdict().items() if stored else ()
    op.bulk_insert(dated, [{"name": name, "value": str(it)} | same for name, it in chosen if it != _DEFAULTS[name]])
    op.drop_table("settlement_policy")


def _create_tables() -> None:
    op.create_table(
        "downtimes",
        sa.Column("id", Serial, nullable=False),
        sa.Column("since", Instant(), nullable=False),
        sa.Column("until", Instant(), nullable=False),
        sa.PrimaryKeyConstraint("id", name="pk_downtimes"),
    )
    op.create_index("ix_downtimes_until", "downtimes", ["until"])
    op.create_table(
        "error_answers",
        sa.Column("dui", sa.Text(), nullable=False),
        sa.Column("number", sa.Integer(), nullable=False),
        sa.Column("error_code", sa.Text(), nullable=False),
        sa.Column("received", Instant(), nullable=False),
        sa.ForeignKeyConstraint(["dui"], ["dispatches.dui"], name="fk_error_answers_dui"),
        sa.PrimaryKeyConstraint("dui", "number", name="pk_error_answers"),
    )
    op.create_table(
        "replaced_readings",
        sa.Column("id", Serial, nullable=False),
        sa.Column("time", Instant(), nullable=False),
        sa.Column("contract_id", sa.Text(), nullable=False),
        sa.Column("mw", Exact(), nullable=False),
        sa.Column("received", Instant(), nullable=False),
        sa.Column("replaced_by_mw", Exact(), nullable=False),
        sa.Column("replaced_at", Instant(), nullable=False),
        sa.ForeignKeyConstraint(["contract_id"], ["contracts.id"], name="fk_replaced_readings_contract_id"),
        sa.PrimaryKeyConstraint("id", name="pk_replaced_readings"),
    )
    op.create_index("ix_replaced_readings_time", "replaced_readings", ["time"])
    op.create_table(
        "disputed_files",
        sa.Column("day", sa.Date(), nullable=False),
        sa.Column("contract_id", sa.Text(), nullable=False),
        sa.Column("version", sa.Integer(), nullable=False),
        sa.Column("why", sa.Text(), nullable=False),
        sa.Column("accepted_at", Instant()),
        sa.Column("accepted_by", sa.Text()),
        sa.Column("note", sa.Text()),
        sa.ForeignKeyConstraint(["contract_id"], ["contracts.id"], name="fk_disputed_files_contract_id"),
        sa.PrimaryKeyConstraint("day", "contract_id", "version", name="pk_disputed_files"),
    )
