"""Record a thing once, however often its request is sent."""

from collections.abc import Callable

from pydantic import BaseModel

from asdp.core.auth.passwords import digest
from asdp.core.db.database import Transaction
from asdp.core.web.idempotency import once


def recorded_once(
    tx: Transaction, record: Callable[[], int], what: str, body: BaseModel, *, actor: str, key: str | None
) -> int:
    """The number that `record` gives, or that it gave when this key was first used."""
    request = f"{what} {digest(body.model_dump_json())[:16]}"
    return int(once(tx, lambda: str(record()), actor=actor, key=key, request=request))
