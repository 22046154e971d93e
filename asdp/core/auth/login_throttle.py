"""The rate limit on wrong passwords. It is kept in the database, so all nodes share it, and uses real time."""

import math

from sqlalchemy import Column, Index, Table, Text, delete, select

from asdp.core.clock import real_now
from asdp.core.columns import Instant, Serial, metadata
from asdp.core.db.database import Transaction
from asdp.core.errors import Throttled
from asdp.time.span import MINUTE, SECOND

PERIOD = 5 * MINUTE
PER_NAME = 5
"""Counted for each address, so that a stranger elsewhere cannot lock an operator out."""
PER_ADDRESS = 100

# `name` is a keyed hash, because people type their passwords into the wrong box.
table = Table(
    "sign_in_attempts",
    metadata,
    Column("id", Serial, primary_key=True),
    Column("address", Text, nullable=False),
    Column("name", Text, nullable=False),
    Column("at", Instant, nullable=False),
    Index(None, "address", "at"),
)


def check(tx: Transaction, *, address: str, name: str) -> None:
    """Raise `Throttled` if this address has made too many attempts, in all or at this name."""
    now = real_now()
    from_address = tx.execute(select(table).filter_by(address=address).where(table.c.at > now - PERIOD)).all()
    at_name = [attempt for attempt in from_address if attempt.name == name]
    for attempts, limit in ((from_address, PER_ADDRESS), (at_name, PER_NAME)):
        if len(attempts) >= limit:
            wait = sorted(attempt.at for attempt in attempts)[-limit] + PERIOD - now
            raise Throttled(f"too many wrong passwords: try again in {math.ceil(wait / SECOND)} s")


def record_attempt(tx: Transaction, *, address: str, name: str) -> None:
    """Count an attempt, or raise `Throttled`. Call it before checking the password, so parallel guesses count."""
    check(tx, address=address, name=name)
    tx.execute(delete(table).where(table.c.at <= real_now() - PERIOD))
    tx.execute(table.insert().values(address=address, name=name, at=real_now()))


def reset(tx: Transaction, *, address: str, name: str) -> None:
    """Forget the attempts at this name from this address, after a successful sign-in."""
    tx.execute(delete(table).filter_by(address=address, name=name))
