"""Slow down the guessing of console passwords. Its times are real ones."""

import math

from sqlalchemy import Column, Index, Table, Text, delete, select

from asdp.core.clock import real_now
from asdp.core.columns import Instant, Serial, metadata
from asdp.core.db.database import Transaction
from asdp.core.errors import Throttled
from asdp.time.span import MINUTE, SECOND

PERIOD = 5 * MINUTE
PER_NAME = 5
"""From one address, so that a stranger elsewhere cannot lock an operator out."""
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
    now = real_now()
    recent = tx.execute(select(table).filter_by(address=address).where(table.c.at > now - PERIOD)).all()
    for attempts, most in ((recent, PER_ADDRESS), ([each for each in recent if each.name == name], PER_NAME)):
        if len(attempts) >= most:
            wait = sorted(each.at for each in attempts)[-most] + PERIOD - now
            raise Throttled(f"too many wrong passwords: try again in {math.ceil(wait / SECOND)} s")


def record_attempt(tx: Transaction, *, address: str, name: str) -> None:
    """Before the password is checked, so that guesses made side by side all count."""
    check(tx, address=address, name=name)
    tx.execute(delete(table).where(table.c.at <= real_now() - PERIOD))
    tx.execute(table.insert().values(address=address, name=name, at=real_now()))


def reset(tx: Transaction, *, address: str, name: str) -> None:
    tx.execute(delete(table).filter_by(address=address, name=name))
