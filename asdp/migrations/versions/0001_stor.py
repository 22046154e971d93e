"""The first format: accounts, logs, the outbox and STOR."""

import sqlalchemy as sa
from alembic import op

from asdp.core.columns import Exact, Instant, Serial

revision = "0001"
down_revision = None


def upgrade() -> None:
    op.create_table(
        "alarms",
        sa.Column("id", Serial, nullable=False),
        sa.Column("kind", sa.Text(), nullable=False),
        sa.Column("subject", sa.Text(), nullable=False),
        sa.Column("about", sa.Text(), nullable=False),
        sa.Column("party", sa.Text(), nullable=False),
        sa.Column("severity", sa.Text(), nullable=False),
        sa.Column("message", sa.Text(), nullable=False),
        sa.Column("closes_when_acknowledged", sa.Boolean(), nullable=False),
        sa.Column("raised_at", Instant(), nullable=False),
        sa.Column("acknowledged_at", Instant(), nullable=True),
        sa.Column("acknowledged_by", sa.Text(), nullable=True),
        sa.Column("closed_at", Instant(), nullable=True),
        sa.PrimaryKeyConstraint("id", name="pk_alarms"),
    )
    op.create_index(
        "ix_alarms_open",
        "alarms",
        ["subject", "kind", "about"],
        unique=True,
        sqlite_where=sa.text("closed_at IS NULL"),
        postgresql_where=sa.text("closed_at IS NULL"),
    )
    op.create_table(
        "audit",
        sa.Column("id", Serial, nullable=False),
        sa.Column("at", Instant(), nullable=False),
        sa.Column("actor", sa.Text(), nullable=False),
        sa.Column("action", sa.Text(), nullable=False),
        sa.Column("subject", sa.Text(), nullable=False),
        sa.Column("details", sa.JSON(), nullable=False),
        sa.PrimaryKeyConstraint("id", name="pk_audit"),
    )
    op.create_index("ix_audit_subject_id", "audit", ["subject", "id"])
    op.create_table(
        "idempotency_keys",
        sa.Column("actor", sa.Text(), nullable=False),
        sa.Column("key", sa.Text(), nullable=False),
        sa.Column("request", sa.Text(), nullable=False),
        sa.Column("result", sa.Text(), nullable=True),
        sa.Column("at", Instant(), nullable=False),
        sa.PrimaryKeyConstraint("actor", "key", name="pk_idempotency_keys"),
    )
    op.create_table(
        "installation",
        sa.Column("id", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("sandbox", sa.Boolean(), nullable=False),
        sa.Column("key_check", sa.Text(), nullable=False),
        sa.Column("clock_shown", Instant(), nullable=True),
        sa.Column("clock_set_at", Instant(), nullable=True),
        sa.Column("clock_speed", sa.Float(), nullable=True),
        sa.Column("back_at", Instant(), nullable=True),
        sa.PrimaryKeyConstraint("id", name="pk_installation"),
    )
    op.create_table(
        "message_log",
        sa.Column("id", Serial, nullable=False),
        sa.Column("at", Instant(), nullable=False),
        sa.Column("direction", sa.Text(), nullable=False),
        sa.Column("service", sa.Text(), nullable=False),
        sa.Column("party", sa.Text(), nullable=True),
        sa.Column("subject", sa.Text(), nullable=True),
        sa.Column("verdict", sa.Text(), nullable=False),
        sa.Column("code", sa.Text(), nullable=True),
        sa.Column("why", sa.Text(), nullable=False),
        sa.Column("body", sa.LargeBinary(), nullable=True),
        sa.PrimaryKeyConstraint("id", name="pk_message_log"),
    )
    op.create_index("ix_message_log_party_id", "message_log", ["party", "id"])
    op.create_index("ix_message_log_subject_id", "message_log", ["subject", "id"])
    op.create_table(
        "outbox",
        sa.Column("id", Serial, nullable=False),
        sa.Column("service", sa.Text(), nullable=False),
        sa.Column("party", sa.Text(), nullable=False),
        sa.Column("subject", sa.Text(), nullable=False),
        sa.Column("fields", sa.JSON(), nullable=False),
        sa.Column("summary", sa.Text(), nullable=False),
        sa.Column("reference", sa.Text(), nullable=True),
        sa.Column("urgent", sa.Boolean(), nullable=False),
        sa.Column("holds_lane", sa.Boolean(), nullable=False),
        sa.Column("queued_at", Instant(), nullable=False),
        sa.Column("tries", sa.Integer(), nullable=False),
        sa.Column("retry_at", Instant(), nullable=True),
        sa.Column("lease_until", Instant(), nullable=True),
        sa.Column("log_id", Serial, nullable=True),
        sa.PrimaryKeyConstraint("id", name="pk_outbox"),
        sqlite_autoincrement=True,
    )
    op.create_index("ix_outbox_lease_until_retry_at", "outbox", ["lease_until", "retry_at"])
    op.create_index("ix_outbox_subject_service_holds_lane", "outbox", ["subject", "service", "holds_lane"])
    op.create_table(
        "providers",
        sa.Column("username", sa.Text(), nullable=False),
        sa.Column("password_hash", sa.Text(), nullable=False),
        sa.Column("callback_username", sa.Text(), nullable=False),
        sa.Column("callback_password_sealed", sa.Text(), nullable=False),
        sa.PrimaryKeyConstraint("username", name="pk_providers"),
    )
    op.create_table(
        "seasons",
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("start_date", sa.Date(), nullable=False),
        sa.Column("end_date", sa.Date(), nullable=False),
        sa.Column("working", sa.JSON(), nullable=False),
        sa.Column("non_working", sa.JSON(), nullable=False),
        sa.Column("special_days", sa.JSON(), nullable=False),
        sa.PrimaryKeyConstraint("name", name="pk_seasons"),
    )
    op.create_table(
        "tokens",
        sa.Column("id", Serial, nullable=False),
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("role", sa.Text(), nullable=False),
        sa.Column("digest", sa.Text(), nullable=False),
        sa.Column("created_at", Instant(), nullable=False),
        sa.Column("revoked_at", Instant(), nullable=True),
        sa.PrimaryKeyConstraint("id", name="pk_tokens"),
        sa.UniqueConstraint("digest", name="uq_tokens_digest"),
    )
    op.create_table(
        "contracts",
        sa.Column("id", sa.Text(), nullable=False),
        sa.Column("provider", sa.Text(), nullable=False),
        sa.Column("service_type", sa.Text(), nullable=False),
        sa.Column("start_date", sa.Date(), nullable=False),
        sa.Column("end_date", sa.Date(), nullable=False),
        sa.Column("prequalified_mw", Exact(), nullable=False),
        sa.Column("response_time_min", Exact(), nullable=False),
        sa.Column("cease_time_min", Exact(), nullable=False),
        sa.Column("recovery_min", Exact(), nullable=False),
        sa.Column("mnzt_min", Exact(), nullable=False),
        sa.Column("ramp_up_mw_per_min", Exact(), nullable=False),
        sa.Column("ramp_down_mw_per_min", Exact(), nullable=False),
        sa.Column("telephone", sa.Text(), nullable=False),
        sa.Column("availability_confirmation_url", sa.Text(), nullable=False),
        sa.Column("instruction_url", sa.Text(), nullable=False),
        sa.Column("rtm_nack_url", sa.Text(), nullable=False),
        sa.Column("settlement_confirmation_url", sa.Text(), nullable=False),
        sa.Column("registered_at", Instant(), nullable=False),
        sa.Column("transferred_at", Instant(), nullable=True),
        sa.ForeignKeyConstraint(["provider"], ["providers.username"], name="fk_contracts_provider"),
        sa.PrimaryKeyConstraint("id", name="pk_contracts"),
    )
    op.create_table(
        "declarations",
        sa.Column("id", Serial, nullable=False),
        sa.Column("contract_id", sa.Text(), nullable=False),
        sa.Column("window_start", Instant(), nullable=False),
        sa.Column("window_end", Instant(), nullable=False),
        sa.Column("mw", Exact(), nullable=True),
        sa.Column("price", Exact(), nullable=True),
        sa.Column("received", Instant(), nullable=False),
        sa.Column("withdrawn_from", Instant(), nullable=True),
        sa.ForeignKeyConstraint(["contract_id"], ["contracts.id"], name="fk_declarations_contract_id"),
        sa.PrimaryKeyConstraint("id", name="pk_declarations"),
    )
    op.create_index("ix_declarations_contract_id_window_start", "declarations", ["contract_id", "window_start"])
    op.create_index("ix_declarations_window_start_contract_id", "declarations", ["window_start", "contract_id"])
    op.create_table(
        "dispatches",
        sa.Column("id", Serial, nullable=False),
        sa.Column("dui", sa.Text(), nullable=False),
        sa.Column("contract_id", sa.Text(), nullable=False),
        sa.Column("provider", sa.Text(), nullable=False),
        sa.Column("mw", Exact(), nullable=False),
        sa.Column("price", Exact(), nullable=False),
        sa.Column("response_time_min", Exact(), nullable=False),
        sa.Column("cease_time_min", Exact(), nullable=False),
        sa.Column("recovery_min", Exact(), nullable=False),
        sa.Column("mnzt_min", Exact(), nullable=False),
        sa.Column("ramp_up_mw_per_min", Exact(), nullable=False),
        sa.Column("ramp_down_mw_per_min", Exact(), nullable=False),
        sa.Column("baseline_mw", Exact(), nullable=False),
        sa.Column("started", Instant(), nullable=False),
        sa.Column("state", sa.Text(), nullable=False),
        sa.Column("latest_order", sa.Integer(), nullable=False),
        sa.Column("window_end", Instant(), nullable=False),
        sa.Column("start_accepted", sa.Boolean(), nullable=False),
        sa.Column("cease_due", Instant(), nullable=True),
        sa.Column("winding_down", sa.Boolean(), nullable=False),
        sa.Column("ceased", Instant(), nullable=True),
        sa.ForeignKeyConstraint(["contract_id"], ["contracts.id"], name="fk_dispatches_contract_id"),
        sa.PrimaryKeyConstraint("id", name="pk_dispatches"),
        sa.UniqueConstraint("dui", name="uq_dispatches_dui"),
    )
    op.create_index("ix_dispatches_contract_id_id", "dispatches", ["contract_id", "id"])
    op.create_index(
        "ix_dispatches_one_active",
        "dispatches",
        ["contract_id"],
        unique=True,
        sqlite_where=sa.text("state IN ('starting', 'running', 'stopping')"),
        postgresql_where=sa.text("state IN ('starting', 'running', 'stopping')"),
    )
    op.create_index("ix_dispatches_started", "dispatches", ["started"])
    op.create_table(
        "gate_records",
        sa.Column("contract_id", sa.Text(), nullable=False),
        sa.Column("window_start", Instant(), nullable=False),
        sa.Column("gate", sa.Text(), nullable=False),
        sa.Column("window_end", Instant(), nullable=False),
        sa.Column("closed_at", Instant(), nullable=False),
        sa.Column("mw", Exact(), nullable=True),
        sa.Column("price", Exact(), nullable=True),
        sa.ForeignKeyConstraint(["contract_id"], ["contracts.id"], name="fk_gate_records_contract_id"),
        sa.PrimaryKeyConstraint("contract_id", "window_start", "gate", name="pk_gate_records"),
    )
    op.create_table(
        "heartbeats",
        sa.Column("contract_id", sa.Text(), nullable=False),
        sa.Column("heard_at", Instant(), nullable=True),
        sa.Column("reading_at", Instant(), nullable=True),
        sa.Column("mw", Exact(), nullable=True),
        sa.Column("nacked", sa.Boolean(), nullable=False),
        sa.Column("astray", sa.Text(), nullable=True),
        sa.Column("review_at", Instant(), nullable=True),
        sa.ForeignKeyConstraint(["contract_id"], ["contracts.id"], name="fk_heartbeats_contract_id"),
        sa.PrimaryKeyConstraint("contract_id", name="pk_heartbeats"),
    )
    op.create_index("ix_heartbeats_review_at", "heartbeats", ["review_at"])
    op.create_table(
        "readings",
        sa.Column("time", Instant(), nullable=False),
        sa.Column("contract_id", sa.Text(), nullable=False),
        sa.Column("mw", Exact(), nullable=False),
        sa.Column("received", Instant(), nullable=False),
        sa.ForeignKeyConstraint(["contract_id"], ["contracts.id"], name="fk_readings_contract_id"),
        sa.PrimaryKeyConstraint("time", "contract_id", name="pk_readings"),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "restrictions",
        sa.Column("id", Serial, nullable=False),
        sa.Column("contract_id", sa.Text(), nullable=False),
        sa.Column("kind", sa.Text(), nullable=False),
        sa.Column("note", sa.Text(), nullable=False),
        sa.Column("since", Instant(), nullable=False),
        sa.Column("until", Instant(), nullable=True),
        sa.ForeignKeyConstraint(["contract_id"], ["contracts.id"], name="fk_restrictions_contract_id"),
        sa.PrimaryKeyConstraint("id", name="pk_restrictions"),
    )
    op.create_index(
        "ix_restrictions_standing",
        "restrictions",
        ["contract_id", "kind"],
        unique=True,
        sqlite_where=sa.text("until IS NULL"),
        postgresql_where=sa.text("until IS NULL"),
    )
    op.create_table(
        "settlement_files",
        sa.Column("contract_id", sa.Text(), nullable=False),
        sa.Column("day", sa.Date(), nullable=False),
        sa.Column("version", sa.Integer(), nullable=False),
        sa.Column("received", Instant(), nullable=False),
        sa.Column("late", sa.Boolean(), nullable=False),
        sa.Column("mw", sa.LargeBinary(), nullable=False),
        sa.Column("headroom", sa.LargeBinary(), nullable=True),
        sa.ForeignKeyConstraint(["contract_id"], ["contracts.id"], name="fk_settlement_files_contract_id"),
        sa.PrimaryKeyConstraint("contract_id", "day", "version", name="pk_settlement_files"),
    )
    op.create_index("ix_settlement_files_day_contract_id", "settlement_files", ["day", "contract_id"])
    op.create_table(
        "timers",
        sa.Column("contract_id", sa.Text(), nullable=False),
        sa.Column("kind", sa.Text(), nullable=False),
        sa.Column("due_at", Instant(), nullable=False),
        sa.ForeignKeyConstraint(["contract_id"], ["contracts.id"], name="fk_timers_contract_id"),
        sa.PrimaryKeyConstraint("contract_id", "kind", name="pk_timers"),
    )
    op.create_index("ix_timers_due_at_kind", "timers", ["due_at", "kind"])
    op.create_table(
        "orders",
        sa.Column("dui", sa.Text(), nullable=False),
        sa.Column("number", sa.Integer(), nullable=False),
        sa.Column("cease", sa.Text(), nullable=True),
        sa.Column("issued", Instant(), nullable=False),
        sa.Column("stamp", Instant(), nullable=False),
        sa.Column("earlier_stamp", Instant(), nullable=True),
        sa.Column("sent", sa.Boolean(), nullable=False),
        sa.Column("delivered", sa.Boolean(), nullable=False),
        sa.Column("delivery_problem", sa.Text(), nullable=True),
        sa.Column("outcome", sa.Text(), nullable=True),
        sa.Column("outcome_at", Instant(), nullable=True),
        sa.Column("error_code", sa.Text(), nullable=True),
        sa.Column("by_telephone", sa.Boolean(), nullable=False),
        sa.Column("confirmed_late", sa.Boolean(), nullable=False),
        sa.ForeignKeyConstraint(["dui"], ["dispatches.dui"], name="fk_orders_dui"),
        sa.PrimaryKeyConstraint("dui", "number", name="pk_orders"),
    )
    op.create_table(
        "batches",
        sa.Column("id", Serial, nullable=False),
        sa.Column("verb", sa.Text(), nullable=False),
        sa.Column("emergency", sa.Boolean(), nullable=False),
        sa.Column("mw", Exact(), nullable=False),
        sa.Column("within_min", Exact(), nullable=True),
        sa.Column("actor", sa.Text(), nullable=False),
        sa.Column("sent_at", Instant(), nullable=False),
        sa.PrimaryKeyConstraint("id", name="pk_batches"),
    )
    op.create_index("ix_batches_sent_at", "batches", ["sent_at"])
    op.create_table(
        "sessions",
        sa.Column("digest", sa.Text(), nullable=False),
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("password_hash", sa.Text(), nullable=False),
        sa.Column("expires_at", Instant(), nullable=False),
        sa.PrimaryKeyConstraint("digest", name="pk_sessions"),
    )
    op.create_table(
        "sign_in_attempts",
        sa.Column("id", Serial, nullable=False),
        sa.Column("address", sa.Text(), nullable=False),
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("at", Instant(), nullable=False),
        sa.PrimaryKeyConstraint("id", name="pk_sign_in_attempts"),
    )
    op.create_index("ix_sign_in_attempts_address_at", "sign_in_attempts", ["address", "at"])
    op.create_table(
        "users",
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("role", sa.Text(), nullable=False),
        sa.Column("party", sa.Text(), nullable=True),
        sa.Column("password_hash", sa.Text(), nullable=False),
        sa.Column("created_at", Instant(), nullable=False),
        sa.PrimaryKeyConstraint("name", name="pk_users"),
    )
    op.create_table(
        "expectations",
        sa.Column("contract_id", sa.Text(), nullable=False),
        sa.Column("since", Instant(), nullable=True),
        sa.Column("mw", Exact(), nullable=False),
        sa.Column("baseline_mw", Exact(), nullable=False),
        sa.ForeignKeyConstraint(["contract_id"], ["contracts.id"], name="fk_expectations_contract_id"),
        sa.PrimaryKeyConstraint("contract_id", name="pk_expectations"),
    )
    op.create_table(
        "batch_members",
        sa.Column("batch_id", Serial, nullable=False),
        sa.Column("dui", sa.Text(), nullable=False),
        sa.ForeignKeyConstraint(["batch_id"], ["batches.id"], name="fk_batch_members_batch_id"),
        sa.ForeignKeyConstraint(["dui"], ["dispatches.dui"], name="fk_batch_members_dui"),
        sa.PrimaryKeyConstraint("batch_id", "dui", name="pk_batch_members"),
    )
