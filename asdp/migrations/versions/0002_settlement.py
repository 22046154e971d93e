"""Awards, settlement runs and the reports to Elexon."""

import math
from datetime import UTC, datetime, timedelta

import sqlalchemy as sa
from alembic import op

from asdp.core.columns import Exact, Instant, Serial

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    _create_tables()
    op.add_column("tokens", sa.Column("party", sa.Text()))
    op.add_column("dispatches", sa.Column("over_by", Instant()))
    op.create_index("ix_dispatches_over_by", "dispatches", ["over_by"])
    op.execute(
        "INSERT INTO tenures (contract_id, since, provider, start_date, end_date) "
        "SELECT id, registered_at, provider, start_date, end_date FROM contracts"
    )
    _say_when_dispatches_are_over()


def _say_when_dispatches_are_over() -> None:
    """A little too late does no harm."""
    times = (sa.column(name, Instant) for name in ("started", "ceased", "over_by"))
    numbers = (sa.column(name, Exact) for name in ("mw", "ramp_down_mw_per_min"))
    table = sa.table("dispatches", sa.column("id"), sa.column("start_accepted", sa.Boolean), *times, *numbers)
    for row in op.get_bind().execute(sa.select(table)).all():
        ramp = timedelta(minutes=math.ceil(row.mw / row.ramp_down_mw_per_min) + 1)
        still_running = row.start_accepted and row.ceased is None
        over_by = datetime(9999, 1, 1, tzinfo=UTC) if still_running else (row.ceased or row.started) + ramp
        op.get_bind().execute(table.update().where(table.c.id == row.id).values(over_by=over_by))


def _create_tables() -> None:
    op.create_table(
        "amendments",
        sa.Column("id", Serial, nullable=False),
        sa.Column("source", sa.Text(), nullable=False),
        sa.Column("since", Instant(), nullable=False),
        sa.Column("until", Instant(), nullable=False),
        sa.PrimaryKeyConstraint("id", name="pk_amendments"),
    )
    op.create_table(
        "price_adjustments",
        sa.Column("date", sa.Date(), nullable=False),
        sa.Column("period", sa.Integer(), nullable=False),
        sa.Column("buy", Exact(), nullable=False),
        sa.Column("sell", Exact(), nullable=False),
        sa.PrimaryKeyConstraint("date", "period", name="pk_price_adjustments"),
    )
    op.create_table(
        "publications",
        sa.Column("id", Serial, nullable=False),
        sa.Column("dataset", sa.Text(), nullable=False),
        sa.Column("recipient", sa.Text(), nullable=False),
        sa.Column("stage", sa.Text(), nullable=False),
        sa.Column("subject", sa.Text(), nullable=False),
        sa.Column("version", sa.Integer(), nullable=False),
        sa.Column("due", Instant(), nullable=False),
        sa.Column("published", Instant(), nullable=False),
        sa.Column("rows", sa.Text(), nullable=False),
        sa.PrimaryKeyConstraint("id", name="pk_publications"),
    )
    op.create_index("ix_publications_dataset_id", "publications", ["dataset", "id"])
    op.create_index(
        "ix_publications_versions", "publications", ["subject", "dataset", "recipient", "stage", "version"], unique=True
    )
    op.create_table(
        "reporting_progress",
        sa.Column("id", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("reached", Instant(), nullable=True),
        sa.Column("turn", sa.BigInteger(), nullable=False),
        sa.PrimaryKeyConstraint("id", name="pk_reporting_progress"),
    )
    op.create_table(
        "runs",
        sa.Column("id", Serial, nullable=False),
        sa.Column("first_date", sa.Date(), nullable=False),
        sa.Column("last_date", sa.Date(), nullable=False),
        sa.Column("made_at", Instant(), nullable=False),
        sa.Column("made_by", sa.Text(), nullable=False),
        sa.Column("note", sa.Text(), nullable=False),
        sa.Column("summary", sa.Text(), nullable=True),
        sa.PrimaryKeyConstraint("id", name="pk_runs"),
    )
    op.create_table(
        "settlement_policy",
        sa.Column("id", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("deduct_lost_heartbeat", sa.Boolean(), nullable=False),
        sa.Column("confirm_within_s", sa.Integer(), nullable=False),
        sa.Column("at_power_share", Exact(), nullable=False),
        sa.Column("delivered_share", Exact(), nullable=False),
        sa.Column("down_share", Exact(), nullable=False),
        sa.PrimaryKeyConstraint("id", name="pk_settlement_policy"),
    )
    op.create_table(
        "run_accounts",
        sa.Column("run_id", Serial, autoincrement=False, nullable=False),
        sa.Column("date", sa.Date(), nullable=False),
        sa.Column("contract_id", sa.Text(), nullable=False),
        sa.Column("account", sa.LargeBinary(), nullable=False),
        sa.ForeignKeyConstraint(["run_id"], ["runs.id"], name="fk_run_accounts_run_id"),
        sa.PrimaryKeyConstraint("run_id", "date", "contract_id", name="pk_run_accounts"),
    )
    op.create_table(
        "awards",
        sa.Column("contract_id", sa.Text(), nullable=False),
        sa.Column("day", sa.Date(), nullable=False),
        sa.Column("version", sa.Integer(), nullable=False),
        sa.Column("mw", Exact(), nullable=False),
        sa.Column("availability_price", Exact(), nullable=False),
        sa.Column("received", Instant(), nullable=False),
        sa.ForeignKeyConstraint(["contract_id"], ["contracts.id"], name="fk_awards_contract_id"),
        sa.PrimaryKeyConstraint("contract_id", "day", "version", name="pk_awards"),
    )
    op.create_index("ix_awards_day_contract_id", "awards", ["day", "contract_id"])
    op.create_table(
        "msid_pairs",
        sa.Column("contract_id", sa.Text(), nullable=False),
        sa.Column("pairs", sa.Text(), nullable=False),
        sa.ForeignKeyConstraint(["contract_id"], ["contracts.id"], name="fk_msid_pairs_contract_id"),
        sa.PrimaryKeyConstraint("contract_id", name="pk_msid_pairs"),
    )
    op.create_table(
        "outages",
        sa.Column("id", Serial, nullable=False),
        sa.Column("contract_id", sa.Text(), nullable=False),
        sa.Column("since", Instant(), nullable=False),
        sa.Column("until", Instant(), nullable=False),
        sa.ForeignKeyConstraint(["contract_id"], ["contracts.id"], name="fk_outages_contract_id"),
        sa.PrimaryKeyConstraint("id", name="pk_outages"),
    )
    op.create_index("ix_outages_contract_id_until", "outages", ["contract_id", "until"])
    op.create_table(
        "tenures",
        sa.Column("id", Serial, nullable=False),
        sa.Column("contract_id", sa.Text(), nullable=False),
        sa.Column("since", Instant(), nullable=False),
        sa.Column("provider", sa.Text(), nullable=False),
        sa.Column("start_date", sa.Date(), nullable=False),
        sa.Column("end_date", sa.Date(), nullable=False),
        sa.ForeignKeyConstraint(["contract_id"], ["contracts.id"], name="fk_tenures_contract_id"),
        sa.PrimaryKeyConstraint("id", name="pk_tenures"),
    )
    op.create_index("ix_tenures_contract_id", "tenures", ["contract_id"])
