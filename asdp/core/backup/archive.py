"""The backup file, which every later release must be able to read.

It is gzip round lines of JSON: a `BackupHeader`, then for each table a `TableHeader` and an array for each row, then `_END`.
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
    """Alembic's."""
    made_at: datetime
    key_check: str | None
    """None for a store that has never been served."""


class TableHeader(BaseModel):
    table: str
    columns: list[str]
    last_id: int | None
    """The highest that the database has handed out, where it keeps count. The row may have gone."""


def write(path: Path, label: BackupHeader, tables: Iterable[tuple[TableHeader, Iterable[Rows]]]) -> int:
    """Gives the number of rows. The file appears only once it is whole, and only its owner can read it."""
    count = 0
    try:
        with _draft_of(path.resolve()) as draft, gzip.GzipFile("", "wb", 3, draft) as file:
            file.write(to_json(label) + b"\n")
            for heading, batches in tables:
                file.write(to_json(heading) + b"\n")
                for rows in batches:
                    file.write(b"".join(to_json(row) + b"\n" for row in rows))
                    count += len(rows)
            file.write(_END)
    except OSError as error:
        raise Invalid(f"cannot write {path}: {error.strerror}") from None
    return count


def verify(path: Path) -> BackupHeader:
    """Read it to the end, where gzip's checksum is."""
    with _reading(path) as file:
        label, tail = _label(path, file), b""
        while piece := file.read(_BATCH_BYTES):
            tail = (tail + piece)[-len(_END) :]
        if tail != _END:
            raise EOFError
    return label


def read_tables(path: Path) -> Iterator[tuple[TableHeader, Iterator[Rows]]]:
    with closing(_batches(path)) as batches:
        for heading, own in groupby(batches, lambda each: each[0]):
            yield heading, (rows for _, rows in own if rows)


def _batches(path: Path) -> Generator[tuple[TableHeader, Rows]]:
    with _reading(path) as file:
        _label(path, file)
        line = file.readline()
        while line != _END:
            heading, lines, size = TableHeader.model_validate_json(line), [], 0
            while (line := file.readline()).startswith(b"["):
                lines.append(line)
                if (size := size + len(line)) > _BATCH_BYTES:
                    yield heading, _parsed(lines, heading)
                    lines, size = [], 0
            yield heading, _parsed(lines, heading)
        if file.read(1):
            raise ValueError


def _parsed(lines: list[bytes], heading: TableHeader) -> Rows:
    rows: Rows = from_json(b"[" + b",".join(lines) + b"]")
    if any(len(row) != len(heading.columns) for row in rows):
        raise ValueError
    return rows


def _label(path: Path, file: gzip.GzipFile) -> BackupHeader:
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
def _draft_of(path: Path) -> Iterator[BinaryIO]:
    if path.exists() and not _replaceable(path):
        raise Invalid(f"{path} exists and is not a backup, so it is left alone: choose another name")
    handle, name = tempfile.mkstemp(".part", f".{path.name[:100]}.", path.parent)
    try:
        with os.fdopen(handle, "wb") as draft:
            yield draft
            draft.flush()
            os.fsync(handle)
        Path(name).replace(path)
    finally:
        Path(name).unlink(missing_ok=True)
    folder = os.open(path.parent, os.O_RDONLY)
    try:
        os.fsync(folder)  # Or a power cut could undo the renaming.
    finally:
        os.close(folder)


def _replaceable(path: Path) -> bool:
    """A slip of the hand must not put a backup in place of the store or its key."""
    if not path.is_file():
        return False
    try:
        with gzip.open(path) as file:
            return file.read(len(_OPENING)) in (_OPENING, b"")
    except (gzip.BadGzipFile, EOFError, zlib.error):
        return False
