"""Printing. Other people's text stays text: it is never read as markup or as terminal codes."""

import json
import os
import re
import secrets
import shutil
import sys
import textwrap
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from pathlib import Path
from typing import Any, BinaryIO

from rich.cells import cell_len, set_cell_size
from rich.console import Console

from asdp.core.errors import Invalid
from asdp.time.text import parse_time

_STORE_FILE = re.compile(r"secret\.key|.*\.sqlite3(-wal|-shm)?|.*\.backup")

Record = Mapping[str, Any]
Columns = Mapping[str, str | Callable[[Record], object]]


def safe(value: object, *, lines: bool = False) -> str:
    text = "" if value is None else str(value)
    return "".join(each if each.isprintable() or (lines and each in "\n\t") else repr(each)[1:-1] for each in text)


def warn(warnings: Iterable[str]) -> None:
    for each in warnings:
        print(f"Warning: {safe(each)}", file=sys.stderr)


def when(key: str, form: str = "%Y-%m-%d %H:%M:%S") -> Callable[[Record], str]:
    return lambda record: f"{parse_time(record[key]):{form}}Z" if record[key] else ""


def show(records: Sequence[Record], columns: Columns, *, as_json: bool, empty: str = "None.") -> None:
    if as_json:
        print_json(records)
    elif not records:
        print(empty)
    else:
        table(list(columns), ([_cell(record, source) for source in columns.values()] for record in records))


def show_one(record: Record, lines: Columns, *, as_json: bool) -> None:
    if as_json:
        print_json(record)
        return
    width = max(map(len, lines))
    for label, source in lines.items():
        if text := safe(_cell(record, source)):
            print(f"{label:<{width}}  {text}")


def table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Nothing is cropped. In a pipe a row is one line; on a terminal, a last column that does not fit goes beneath."""
    lines = [list(headings), *([safe(cell) for cell in row] for row in rows)]
    widths = [max(cell_len(line[column]) for line in lines) for column in range(len(headings) - 1)]
    room = shutil.get_terminal_size().columns if sys.stdout.isatty() else sys.maxsize
    for *cells, last in lines:
        start = "".join(set_cell_size(cell, width + 2) for cell, width in zip(cells, widths, strict=True))
        if cell_len(start + last) <= room:
            print((start + last).rstrip())
        else:
            print(start.rstrip(), *textwrap.wrap(last, room, initial_indent="    ", subsequent_indent="    "), sep="\n")


def waiting(message: str) -> AbstractContextManager[object]:
    """A spinner, on a terminal only."""
    return Console(stderr=True).status(message) if sys.stderr.isatty() else nullcontext()


def print_json(value: object) -> None:
    print(json.dumps(value, indent=2))


@contextmanager
def whole_or_nothing(path: Path | None) -> Iterator[BinaryIO]:
    """A file that appears only once it is complete, or standard output."""
    if path is None:
        yield sys.stdout.buffer
        sys.stdout.buffer.flush()
        return
    special = path.exists() and not path.is_file()  # Such as /dev/null, which must not be replaced.
    target = path.resolve()
    if target.is_file() and _STORE_FILE.fullmatch(target.name):
        raise Invalid(f"{path} is part of a store, so it is left alone: choose another name")
    draft = path if special else target.with_name(f".{target.name[:100]}.{secrets.token_hex(4)}.part")
    try:
        with draft.open("wb") as file:
            if not special and target.exists():
                shutil.copymode(target, draft)
            yield file
            if not special:
                file.flush()
                os.fsync(file.fileno())
        if not special:
            draft.replace(target)
    except OSError as error:
        raise Invalid(f"cannot write {path}: {error.strerror}") from None
    finally:
        if not special and draft.exists():
            draft.unlink()


def _cell(record: Record, source: str | Callable[[Record], object]) -> object:
    return record[source] if isinstance(source, str) else source(record)
