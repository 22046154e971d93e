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
from itertools import groupby
from pathlib import Path
from typing import Any, BinaryIO

from pydantic import BaseModel
from pydantic_core import from_json, to_json

from asdp.core.db.connect import replace_durably
from asdp.core.errors import Invalid

FORMAT = 1
Rows = list[list[Any]]

_OPENING = b'{"asdp_backup":'
_END = b'{"end":true}\n'
_BATCH_BYTES = 1 << 19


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


def write(path: Path, header: BackupHeader, tables: Iterable[tuple[TableHeader, Iterable[Rows]]]) -> int:
    """Write a backup, and return its number of rows. The file appears only when whole, and is private."""
    count = 0
    try:
        with _write_atomically(path.resolve()) as draft, gzip.GzipFile("", "wb", 3, draft) as file:
            file.write(to_json(header) + b"\n")
            for table, batches in tables:
                file.write(to_json(table) + b"\n")
                for rows in batches:
                    file.write(b"".join(to_json(row) + b"\n" for row in rows))
                    count += len(rows)
            file.write(_END)
    except OSError as error:
        raise Invalid(f"cannot write {path}: {error.strerror}") from None
    return count


def verify(path: Path) -> BackupHeader:
    """Read a backup to its end, where gzip's checksum is, and return its header."""
    with _reading(path) as file:
        header = _read_header(path, file)
        tail = b""
        while piece := file.read(_BATCH_BYTES):
            tail = (tail + piece)[-len(_END) :]
        if tail != _END:
            raise EOFError
    return header


def read_tables(path: Path) -> Iterator[tuple[TableHeader, Iterator[Rows]]]:
    with closing(_read_batches(path)) as batches:
        for table, group in groupby(batches, lambda batch: batch[0]):
            yield table, (rows for _, rows in group if rows)


def _read_batches(path: Path) -> Generator[tuple[TableHeader, Rows]]:
    with _reading(path) as file:
        _read_header(path, file)
        line = file.readline()
        while line != _END:
            table = TableHeader.model_validate_json(line)
            lines, size = [], 0
            while (line := file.readline()).startswith(b"["):
                lines.append(line)
                if (size := size + len(line)) > _BATCH_BYTES:
                    yield table, _parse_rows(lines, table)
                    lines, size = [], 0
            yield table, _parse_rows(lines, table)
        if file.read(1):
            raise ValueError


def _parse_rows(lines: list[bytes], table: TableHeader) -> Rows:
    rows: Rows = from_json(b"[" + b",".join(lines) + b"]")
    if any(len(row) != len(table.columns) for row in rows):
        raise ValueError
    return rows


def _read_header(path: Path, file: gzip.GzipFile) -> BackupHeader:
    try:
        line = file.readline(1 << 16)
    except gzip.BadGzipFile:
        line = b""
    if not line.startswith(_OPENING):
        raise Invalid(f"{path} is not a backup made by asdp backup")
    if from_json(line)["asdp_backup"] != FORMAT:
        raise Invalid(f"{path} is from a newer release of asdp: upgrade asdp to restore it")
    return BackupHeader.model_validate_json(line)


@contextmanager
def _reading(path: Path) -> Iterator[gzip.GzipFile]:
    try:
        if path.exists() and not path.is_file():
            raise Invalid(f"{path} is not an ordinary file")
        with gzip.open(path) as file:
            yield file
    except EOFError:
        raise Invalid(f"{path} is cut short: use another copy of it, or another backup") from None
    except (gzip.BadGzipFile, zlib.error, ValueError):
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
