"""Idempotency keys: carry out a command once, however often its request is sent."""

from collections.abc import Callable

from pydantic import BaseModel
from sqlalchemy import Column, Table, Text, select, update

from asdp.core.auth.crypto import sha256_hex
from asdp.core.clock import real_now
from asdp.core.columns import Instant, metadata
from asdp.core.db.database import Transaction
from asdp.core.errors import Invalid

table = Table(
    "idempotency_keys",
    metadata,
    Column("actor", Text, primary_key=True),
    Column("key", Text, primary_key=True),
    Column("request", Text, nullable=False),
    Column("result", Text),
    Column("at", Instant, nullable=False),
)


def run_once(tx: Transaction, command: Callable[[], str], *, actor: str, key: str | None, request: str) -> str:
    """Return the command's result, or the result from the first use of this key.

    A refused command does not use its key up, because the transaction is rolled back.
    """
    if key is None:
        return command()
    by_key = (table.c.actor == actor) & (table.c.key == key)
    # Not `tx.now`, which would fix the command's time before it has waited for its locks.
    claim = tx.insert_or_ignore(table).values(actor=actor, key=key, request=request, at=real_now())
    if tx.scalar(claim.returning(table.c.key)) is None:
        earlier = tx.execute(select(table).where(by_key)).one()
        if earlier.request != request:
            raise Invalid(f"this Idempotency-Key has been used for another request ({earlier.request})")
        return str(earlier.result)
    result = command()
    tx.execute(update(table).where(by_key).values(result=result))
    return result


def record_once(
    tx: Transaction, record: Callable[[], int], what: str, body: BaseModel, *, actor: str, key: str | None
) -> int:
    """Return the id that `record` gives, or the id that it gave when this key was first used with this body."""
    request = f"{what} {sha256_hex(body.model_dump_json())[:16]}"
    return int(run_once(tx, lambda: str(record()), actor=actor, key=key, request=request))
