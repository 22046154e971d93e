"""The rows of long reports, stored in compressed parts so that no step handles a whole report at once.

Where a report's `rows` are stored, they are either a JSON array or `{"parts": [[digest, rows, characters], …]}`. A part
is named by the digest of its content, so reports that have the same part share it.
"""

import hashlib
import zlib
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass

from pydantic_core import from_json, to_json
from sqlalchemy import Column, Integer, LargeBinary, Table, Text, bindparam, delete, select

from asdp.core.columns import Instant, metadata
from asdp.core.concurrency.tasks import batched_by_size
from asdp.core.db.database import Transaction
from asdp.time.span import DAY

parts_table = Table(
    "report_parts",
    metadata,
    Column("digest", Text, primary_key=True),
    Column("content", LargeBinary, nullable=False),  # Deflated. See `make_part`.
)
keys_table = Table(
    "report_part_keys",
    metadata,
    Column("key", Text, primary_key=True),
    Column("digest", Text, nullable=False),
    Column("row_count", Integer, nullable=False),
    Column("size", Integer, nullable=False),
    Column("saved", Instant, nullable=False),
)
_select_by_key = select(*keys_table.c["key", "digest", "row_count", "size"]).where(
    keys_table.c.key.in_(bindparam("keys", expanding=True))
)
_select_contents = select(parts_table).where(parts_table.c.digest.in_(bindparam("digests", expanding=True)))

REPEATED = "\x1f"
"""Stands for some text that most of a part's rows have, which is then stored once. JSON has no such character."""

_END_OF_ROWS = "\x1e"
_KEYS_KEPT_FOR = 3 * DAY
_READ_AT_ONCE = 2_000_000
"""In characters."""
_SAVED_AT_ONCE = 500_000
"""In compressed bytes."""


@dataclass(frozen=True, slots=True)
class Part:
    """Consecutive rows of a report."""

    digest: str
    row_count: int
    size: int
    """The length of its text."""
    content: bytes = b""
    """Its compressed text, if it has just been made and so is yet to be saved."""
    key: str | None = None
    """A digest of all that its rows depend on, by which `find_by_key` will find it for three days."""


Piece = str | Part
"""Some text, or a part that stands for its text."""


def make_part(array: str, row_count: int, key: str | None = None, *, repeated: str = "") -> Part:
    """Return the part that holds the rows of a JSON array, with `repeated` wherever the array has `REPEATED`."""
    content = f"{array[1:-1]}{_END_OF_ROWS}{repeated}".encode()
    size = len(array) - 2 + array.count(REPEATED) * (len(repeated) - 1)
    return Part(hashlib.sha256(content).hexdigest(), row_count, size, zlib.compress(content, 1), key)


def find_by_key(tx: Transaction, keys: Collection[str]) -> dict[str, Part]:
    return {key: Part(*fields) for key, *fields in tx.execute(_select_by_key, {"keys": list(keys)})} if keys else {}


def batches_to_save(parts: Iterable[Part]) -> list[list[Part]]:
    """Return the parts that are yet to be saved, in batches that are small enough for one brief transaction."""
    return list(
        batched_by_size((part for part in parts if part.content), lambda part: len(part.content), _SAVED_AT_ONCE)
    )


def save(tx: Transaction, parts: Sequence[Part]) -> None:
    """Save new parts and their keys, and forget the old keys."""
    tx.advisory_lock(parts_table.name)
    rows = [{"digest": part.digest, "content": part.content} for part in parts]
    tx.execute(tx.insert_or_ignore(parts_table), rows)
    if keyed := [part for part in parts if part.key]:
        tx.execute(delete(keys_table).where(keys_table.c.saved < tx.now - _KEYS_KEPT_FOR))
        keys = [{"key": it.key, "digest": it.digest, "row_count": it.row_count, "size": it.size} for it in keyed]
        tx.execute(tx.insert_or_ignore(keys_table).values(saved=tx.now), keys)


def to_stored(parts: Iterable[Part]) -> str:
    """Return what to store as the rows of a report that consists of these parts."""
    listed = [(part.digest, part.row_count, part.size) for part in parts if part.row_count]
    return to_json({"parts": listed}).decode() if listed else "[]"


def to_pieces(stored: str) -> list[Piece]:
    """Return the pieces of the JSON array that a report's stored rows stand for."""
    if not (parts := list_parts(stored)):
        return [stored]
    return ["[", *[piece for part in parts for piece in (",", part)][1:], "]"]


def list_parts(stored: str) -> list[Part]:
    """Return the parts that a report's stored rows list. There are none if the rows are stored as they are."""
    return [Part(*fields) for fields in from_json(stored)["parts"]] if stored.startswith("{") else []


def count_rows(stored: str) -> int:
    return sum(part.row_count for part in list_parts(stored)) or len(from_json(stored))


def batches_to_read(pieces: Iterable[Piece]) -> Iterator[list[Piece]]:
    """Yield the pieces in batches that are small enough to hold in memory."""
    return batched_by_size(pieces, _length, _READ_AT_ONCE)


def read_contents(tx: Transaction, pieces: Iterable[Piece]) -> dict[str, bytes]:
    """Return the compressed content of each part among the pieces, by its digest."""
    digests = list({piece.digest for piece in pieces if isinstance(piece, Part)})
    return {row[0]: row[1] for row in tx.execute(_select_contents, {"digests": digests})} if digests else {}


def read_text(tx: Transaction, pieces: Sequence[Piece]) -> str:
    """Return the pieces' text, joined."""
    texts = {digest: _expand(content) for digest, content in read_contents(tx, pieces).items()}
    return "".join(texts[piece.digest] if isinstance(piece, Part) else piece for piece in pieces)


def have_same_text(tx: Transaction, stored: str, other: str) -> bool:
    """Return whether two reports' stored rows stand for the same text.

    Equal rows are stored alike, and so nothing is read, unless version 0.1.0 published one of the two.
    """
    if stored == other:
        return True
    first, second = to_pieces(stored), to_pieces(other)
    if len(first) == len(second) == 1 or sum(map(_length, first)) != sum(map(_length, second)):
        return False
    return _digest(tx, first) == _digest(tx, second)


def decompress(content: bytes) -> tuple[str, str]:
    """Return a part's rows, as JSON objects with commas between them, and the text that `REPEATED` stands for."""
    rows, _, repeated = zlib.decompress(content).decode().partition(_END_OF_ROWS)
    return rows, repeated


def _expand(content: bytes) -> str:
    rows, repeated = decompress(content)
    return rows.replace(REPEATED, repeated)


def _length(piece: Piece) -> int:
    return piece.size if isinstance(piece, Part) else len(piece)


def _digest(tx: Transaction, pieces: Iterable[Piece]) -> bytes:
    digest = hashlib.sha256()
    for batch in batches_to_read(pieces):
        digest.update(read_text(tx, batch).encode())
    return digest.digest()
