"""The policy that the platform was last started with. It is stored, so that every reader gets the same money."""

from dataclasses import asdict

from sqlalchemy import Boolean, Column, Integer, Table, select

from asdp.core.columns import Exact, metadata
from asdp.core.database import Transaction
from asdp.core.settings import Settings
from asdp.settlement.rules.policy import Policy

table = Table(
    "settlement_policy",
    metadata,
    Column("id", Integer, primary_key=True, autoincrement=False),
    Column("deduct_lost_heartbeat", Boolean, nullable=False),
    Column("confirm_within_s", Integer, nullable=False),
    Column("at_power_share", Exact, nullable=False),
    Column("delivered_share", Exact, nullable=False),
    Column("down_share", Exact, nullable=False),
)


def adopt(tx: Transaction, settings: Settings) -> None:
    tx.upsert(table, {"id": 1} | asdict(_of(settings)))


def in_force(tx: Transaction) -> Policy:
    """The defaults, in a store that has never been served."""
    return _of(tx.execute(select(table)).first() or Settings.model_construct())


def _of(source: object) -> Policy:
    return Policy(**{name: getattr(source, name) for name in Policy.__annotations__})
