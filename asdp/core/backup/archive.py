"""The backup file, which every later release must be able to read.

It is gzipped lines of JSON: a `BackupHeader`, then each table's `TableHeader` and an array for each row, then `_END`.
"""

import gzip
import os
import tempfile
import zlib
from collections.abc import Generator, Iterable, Iterator
from contextlib import closing, contextmanager
from datetime import datetime
from functools import partial
from itertools import groupby
from pathlib import Path
from typing import Any, BinaryIO

from pydantic import BaseModel
from pydantic_core import from_json, to_json

from asdp.core.concurrency.tasks import read_ahead
from asdp.core.db.connect import replace_durably
from asdp.core.errors import Invalid

FORMAT = 1
Values = list[Any]
"""The values of some rows, one row after another. A list for each row would double the cost of reading them."""

_OPENING = b'{"asdp_backup":'
_END = b'{"end":true}\n'
_GZIP = 16 + zlib.MAX_WBITS
_BATCH_BYTES = 1 << 18
_MAX_LINE_BYTES = 3 << 29
"""Neither database can hold a longer row."""


class BackupHeader(BaseModel):
    asdp_backup: int = FORMAT
    release: str
    revision: str
    """The last migration that the database had."""
    made_at: datetime
    key_check: str | None
    """None for a database that has never been served."""


class TableHeader(BaseModel):
    table: str
    columns: list[str]
    last_id: int | None
    """The highest id that the database has given out, where it keeps count. That row may have been deleted."""


def write(path: Path, header: BackupHeader, tables: Iterable[tuple[TableHeader, Iterable[Values]]]) -> int:
    """Write a backup, and return its number of rows. The file appears only when whole, and is private."""
    count = 0
    try:
        with _write_atomically(path.resolve()) as draft, gzip.GzipFile("", "wb", 1, draft) as file:
            file.write(to_json(header) + b"\n")
            for table, batches in tables:
                file.write(to_json(table) + b"\n")
                for values in batches:
                    file.write(_format_rows(table, values))
                    count += len(values) // len(table.columns)
            file.write(_END)
    except OSError as error:
        raise Invalid(f"cannot write {path}: {error.strerror}") from None
    return count


def read_header(path: Path) -> BackupHeader:
    with _reading(path) as file:
        try:
            line = gzip.GzipFile(fileobj=file).readline(1 << 16)
        except gzip.BadGzipFile:
            line = b""
        if not line.startswith(_OPENING):
            raise Invalid(f"{path} is not a backup made by asdp backup")
        if from_json(line)["asdp_backup"] != FORMAT:
            raise Invalid(f"{path} is from a newer release of asdp: upgrade asdp to restore it")
        return BackupHeader.model_validate_json(line)


def verify(path: Path) -> None:
    """Read a backup to its end, where gzip's checksum is. Raise `Invalid` unless it is whole."""
    read_header(path)
    with _reading(path) as file:
        tail = b""
        for data in _decompress(file):
            tail = (tail + data)[-len(_END) :]
        if tail != _END:
            raise EOFError


def read_tables(path: Path) -> Iterator[tuple[TableHeader, Iterator[Values]]]:
    with closing(_read_batches(path)) as batches:
        for table, group in groupby(batches, lambda batch: batch[0]):
            yield table, (values for _, values in group if values)


def _format_rows(table: TableHeader, values: Values) -> bytes:
    rows = list(zip(*[iter(values)] * len(table.columns), strict=True))
    lines = to_json(rows)[1:-1].replace(b"],[", b"]\n[")
    if lines.count(b"\n") >= len(rows):  # Some text has those three characters too.
        lines = b"\n".join(map(to_json, rows))
    return lines + b"\n"


def _read_batches(path: Path) -> Generator[tuple[TableHeader, Values]]:
    with _reading(path) as file, closing(read_ahead(_decompress(file))) as decompressed:
        pieces = _read_pieces(decompressed)
        next(pieces, None)  # The backup's header.
        table = None
        for piece in iter(partial(next, pieces, b""), _END):
            if table and piece.startswith(b"["):
                yield table, _parse_rows(piece, table)
            else:
                table = TableHeader.model_validate_json(piece)
                yield table, []
        if any(pieces):
            raise ValueError


def _decompress(file: BinaryIO) -> Iterator[bytes]:
    """Yield a gzip file's data. `gzip` takes the interpreter's lock for each 8 kB, so it stalls beside other work."""
    member = zlib.decompressobj(_GZIP)
    while data := file.read(_BATCH_BYTES):
        while data := data.lstrip(b"\0") if member.eof else data:  # A tape's padding may follow a member.
            if member.eof:
                member = zlib.decompressobj(_GZIP)
            yield member.decompress(data, _BATCH_BYTES)
            data = member.unused_data if member.eof else member.unconsumed_tail
    if not member.eof:
        raise EOFError


def _read_pieces(decompressed: Iterable[bytes]) -> Iterator[bytes]:
    """Yield each line that is not a row by itself, and the lines of rows many at a time."""
    unfinished = bytearray()
    for data in decompressed:
        lines, newline, rest = data.rpartition(b"\n")
        block = b""
        if newline:
            block, unfinished = b"".join([unfinished, lines, newline]), bytearray()
        unfinished += rest
        if len(unfinished) > _MAX_LINE_BYTES:
            raise ValueError
        while block:
            end = block.find(b"\n{" if block.startswith(b"[") else b"\n") + 1 or len(block)
            yield block[:end]
            block = block[end:]
    if unfinished:
        raise ValueError


def _parse_rows(lines: bytes, table: TableHeader) -> Values:
    joined = lines.replace(b"]\n[", b",")
    values: Values = from_json(joined, cache_strings=False)
    rows = 1 + (len(lines) - len(joined)) // 2
    if len(values) != rows * len(table.columns):
        raise ValueError
    return values


@contextmanager
def _reading(path: Path) -> Iterator[BinaryIO]:
    try:
        if path.exists() and not path.is_file():
            raise Invalid(f"{path} is not an ordinary file")
        with path.open("rb") as file:
            yield file
    except EOFError:
        raise Invalid(f"{path} is cut short: use another copy of it, or another backup") from None
    except (zlib.error, ValueError):
        raise Invalid(f"{path} is damaged: use another copy of it, or another backup") from None
    except OSError as error:
        raise Invalid(f"cannot read {path}: {error.strerror}") from None


@contextmanager
def _write_atomically(path: Path) -> Iterator[BinaryIO]:
    if path.exists() and not _is_backup(path):
        raise Invalid(f"{path} exists and is not a backup, so it is left alone: choose another name")
    handle, name = tempfile.mkstemp(".part", f".{path.name[:100]}.", path.parent)
    try:
        with os.fdopen(handle, "wb") as draft:
            yield draft
            draft.flush()
            os.fsync(handle)
        replace_durably(Path(name), path)
    finally:
        Path(name).unlink(missing_ok=True)


def _is_backup(path: Path) -> bool:
    """Return True if the file is a backup. Nothing else, such as the database or its key, may be overwritten."""
    if not path.is_file():
        return False
    try:
        with gzip.open(path) as file:
            return file.read(len(_OPENING)) in (_OPENING, b"")
    except (gzip.BadGzipFile, EOFError, zlib.error):
        return False
