"""Idempotency keys: carry out a command once, however often its request is sent."""

import json
from collections.abc import Callable
from contextlib import nullcontext

from pydantic import BaseModel
from sqlalchemy import Column, Table, Text, select, update

from asdp.core.auth.crypto import sha256_hex
from asdp.core.clock import real_now
from asdp.core.columns import Instant, metadata
from asdp.core.db.database import CommitFirst, Transaction
from asdp.core.errors import Invalid, NotFound, Problem, Refused

table = Table(
    "idempotency_keys",
    metadata,
    Column("actor", Text, primary_key=True),
    Column("key", Text, primary_key=True),
    Column("request", Text, nullable=False),
    Column("result", Text),
    Column("at", Instant, nullable=False),
    Column("refusal", Text),
)


def run_once(
    tx: Transaction,
    command: Callable[[], str],
    *,
    actor: str,
    key: str | None,
    request: str,
    keep_refusal: bool,
) -> str:
    """Return the command's result, or the result from the first use of this key.

    With `keep_refusal`, a refusal is stored and repeated too. Otherwise a copy of the request that was held up on its
    way could succeed after its sender had been told no.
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
        if earlier.refusal:
            raise _repeat(**json.loads(earlier.refusal))
        return str(earlier.result)
    try:
        with tx.nested() if keep_refusal else nullcontext():
            result = command()
    except (Refused, NotFound, Invalid) as problem:
        if not keep_refusal:
            raise
        refusal = {"status": problem.status, "why": str(problem), "reasons": getattr(problem, "reasons", [])}
        tx.execute(update(table).where(by_key).values(refusal=json.dumps(refusal)))
        raise CommitFirst(problem) from None
    tx.execute(update(table).where(by_key).values(result=result))
    return result


def _repeat(status: int, why: str, reasons: list[str]) -> Problem:
    why = f"{why} (This was the first answer to this Idempotency-Key. To try again, use a new key.)"
    if status == Refused.status:
        return Refused(why, reasons=reasons)
    return NotFound(why) if status == NotFound.status else Invalid(why)


def record_once(
    tx: Transaction,
    record: Callable[[], int],
    what: str,
    body: BaseModel,
    *,
    actor: str,
    key: str | None,
    keep_refusal: bool,
) -> int:
    """Return the id that `record` gives, or repeat the id or refusal from this key's first use with this body."""
    request = f"{what} {sha256_hex(body.model_dump_json())[:16]}"
    return int(run_once(tx, lambda: str(record()), actor=actor, key=key, request=request, keep_refusal=keep_refusal))
