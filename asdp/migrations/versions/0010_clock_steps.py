"""The system clock's steps back, and an outage for the time before each contract's first reading."""

import sqlalchemy as sa
from alembic import op

from asdp.core.columns import Instant, Serial
from asdp.time.span import LONG_AGO

revision = "0010"
down_revision = "0009"


def upgrade() -> None:
    op.create_table(
        "steps_back",
        sa.Column("id", Serial, nullable=False),
        sa.Column("shown_before", Instant(), nullable=False),
        sa.Column("shown_after", Instant(), nullable=False),
        sa.Column("undo", sa.JSON(), nullable=False),
        sa.PrimaryKeyConstraint("id", name="pk_steps_back"),
    )
    _record_silence_before_the_first_reading()


def _record_silence_before_the_first_reading() -> None:
    """Release 0.1.0 recorded no outage for its own downtime, even for a unit that it had never heard from."""
    outages = sa.table("outages", sa.column("contract_id"), sa.column("since", Instant), sa.column("until", Instant))
    heartbeats = sa.table("heartbeats", sa.column("contract_id"), sa.column("heard_at"))
    never_heard = sa.select(heartbeats.c.contract_id).where(heartbeats.c.heard_at.is_(None))
    op.execute(outages.update().where(outages.c.contract_id.in_(never_heard)).values(since=LONG_AGO))

    # Where retention has deleted readings, the earliest that is left may not have been the first.
    readings = sa.table("readings", sa.column("time"), sa.column("contract_id"), sa.column("received"))
    deleted = sa.select(sa.column("name")).select_from(sa.table("retention_bookmarks")).exists()
    first = sa.select(readings.c.contract_id, sa.literal(LONG_AGO, Instant), sa.func.min(readings.c.received))
    first = first.where(~deleted, may_be_first(readings, 50_000)).group_by(readings.c.contract_id)
    op.execute(outages.insert().from_select(list(outages.c), first))


def may_be_first(readings: sa.TableClause, sample_size: int) -> sa.ColumnElement[bool]:
    """Return a condition that each contract's first reading to arrive meets, so that few readings need be sorted.

    For a contract in a sample of the earliest readings, that one arrived no later than the last of the sample.
    """
    sample = sa.select(readings).order_by(readings.c.time, readings.c.contract_id).limit(sample_size).cte("sample")
    contracts = sa.table("contracts", sa.column("id")).select()
    others = contracts.except_(sa.select(sample.c.contract_id))
    last_arrival = sa.select(sa.func.max(sample.c.received)).scalar_subquery()
    return (readings.c.received <= last_arrival) | readings.c.contract_id.in_(others)
