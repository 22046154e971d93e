"""Each cursor's record of what an extraction job has been sent.

A cursor holds hashes of rows, and no position in a log. So it depends on no order of commits, and stays right after a
restore. A store that lacks it refuses it.
"""

import secrets
import zlib
from base64 import b64decode, b64encode
from collections.abc import Mapping
from datetime import date
from typing import NamedTuple, Self

from pydantic import TypeAdapter
from pydantic_core import from_json, to_json
from sqlalchemy import Column, Index, Integer, Table, Text, delete, func, select, update

from asdp.core.auth.crypto import sha256_hex
from asdp.core.clock import real_now
from asdp.core.columns import Instant, metadata
from asdp.core.db.database import Transaction
from asdp.core.errors import Refused
from asdp.time.span import DAY

START = "start"
"""The cursor of a job that has been sent nothing."""
LIFE = 100 * DAY
LIFE_AFTER_USE = 7 * DAY
"""A cursor that has been followed by another is only needed to repeat that pull."""
MAX_BYTES_EACH = 100_000_000
"""The most that is kept for one caller. Those that would expire first go first."""
_MIN_BYTES = 20_000
_DELETED_AT_ONCE = 3

table = Table(
    "extract_cursors",
    metadata,
    Column("id", Text, primary_key=True),
    Column("caller", Text, nullable=False),
    Column("expires_at", Instant, nullable=False, index=True),  # In real time, whatever a sandbox's clock does.
    Column("size", Integer, nullable=False),
    Column("dates", Text, nullable=False),
    Index(None, "caller", "expires_at", "size"),
)


class Version(NamedTuple):
    """Stands for all that a date's rows are made from."""

    hash: str
    """The rows cannot change unless this does."""
    note: str = ""
    """Anything that helps the extract to tell, at the next pull, that the hash still holds."""


class SentDate(NamedTuple):
    """What a job has been sent for one date."""

    version: Version | None
    """None if its rows could change with no sign."""
    maker: str
    """A hash of the release and the columns. Another release may make other rows from the same records."""
    packed: str

    @classmethod
    def of(cls, version: Version | None, maker: str, hashes: Mapping[str, str]) -> Self:
        return cls(version, maker, b64encode(zlib.compress(to_json(hashes), 1)).decode())

    @property
    def hashes(self) -> dict[str, str]:
        """The hash of each part's rows, by its name."""
        return dict(from_json(zlib.decompress(b64decode(self.packed))))


_DATES = TypeAdapter(dict[date, SentDate])


def new_id(request: str) -> str:
    """Return an id for a cursor. `request` names the extract and the filters for which alone it will be taken."""
    return _prefix(request) + secrets.token_hex(12)


def get_sent(tx: Transaction, cursor_id: str, request: str) -> dict[date, SentDate]:
    """Return what a cursor records. Raise `Refused` unless this store has it, for this request."""
    if cursor_id == START:
        return {}
    if not cursor_id.startswith(_prefix(request)):
        advice = f"Use the extract and the filters that it came with, or begin with the cursor {START!r}"
        raise Refused(f"this is not a cursor for {request}. {advice}", reasons=["wrong_cursor"])
    if (packed := tx.scalar(select(table.c.dates).filter_by(id=cursor_id))) is None:
        why = "it has expired, or it comes from another store, a download that failed, or before a restore or a reset"
        advice = "Empty your copy, and start again"
        raise Refused(f"this store does not have that cursor: {why}. {advice}", reasons=["unknown_cursor"])
    return _DATES.validate_json(packed)


def pack(dates: dict[date, SentDate]) -> str:
    return _DATES.dump_json(dates).decode()


def amend_cursor(tx: Transaction, cursor_id: str, packed: str) -> None:
    tx.execute(update(table).filter_by(id=cursor_id).values(dates=packed, size=max(len(packed), _MIN_BYTES)))


def save_cursor(tx: Transaction, cursor_id: str, packed: str, *, follows: str, caller: str) -> None:
    """Store a cursor, and delete a few that have expired or that the caller has no room for."""
    now, stored = real_now(), table.c
    tx.advisory_lock("extract cursors")
    tx.execute(update(table).filter_by(id=follows).values(expires_at=now + LIFE_AFTER_USE))
    row = {"id": cursor_id, "caller": caller, "expires_at": now + LIFE, "size": max(len(packed), _MIN_BYTES)}
    tx.execute(table.insert(), row | {"dates": packed})
    so_far = func.sum(stored.size).over(order_by=stored.expires_at.desc()).label("bytes")
    own = select(stored.expires_at, so_far).filter_by(caller=caller).subquery()
    full_from = select(func.max(own.c.expires_at)).where(own.c.bytes > MAX_BYTES_EACH).scalar_subquery()
    for unwanted in (stored.expires_at < now, (stored.caller == caller) & (stored.expires_at <= full_from)):
        first = select(stored.id).where(unwanted, stored.id != cursor_id).order_by(stored.expires_at)
        if ids := tx.scalars(first.limit(_DELETED_AT_ONCE)).all():
            tx.execute(delete(table).where(stored.id.in_(ids)))


def _prefix(request: str) -> str:
    return sha256_hex(request)[:16]
