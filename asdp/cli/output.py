"""Print tables, ask questions and write files. Users' text is never read as markup or as terminal codes."""

import json
import os
import re
import secrets
import shutil
import sys
import textwrap
import threading
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from decimal import Decimal
from pathlib import Path
from typing import Any, BinaryIO

import typer
from rich.cells import cell_len, set_cell_size
from rich.console import Console

from asdp.core.errors import Invalid, Problem
from asdp.decimals import format_pounds
from asdp.time.text import parse_time

_PROTECTED_FILE = re.compile(r"secret\.key|.*\.sqlite3(-wal|-shm)?|.*\.backup")
"""The names of the secret key, the database and its backups, which no output may overwrite."""
_NOT_ASCII = re.compile(r"[^\x00-\x7e]")

Record = Mapping[str, Any]
Columns = Mapping[str, str | Callable[[Record], object]]
"""Each heading, with the key or the function that gives its cell."""


def escape(value: object, *, lines: bool = False) -> str:
    """Return a value as text, with its control characters written as escapes. `lines` keeps line breaks and tabs."""
    text = "" if value is None else str(value)
    if text.isprintable():
        return text
    return "".join(char if char.isprintable() or (lines and char in "\n\t") else repr(char)[1:-1] for char in text)


def print_warnings(warnings: Iterable[str]) -> None:
    for warning in warnings:
        print(f"Warning: {escape(warning)}", file=sys.stderr)


def time_column(key: str, pattern: str = "%Y-%m-%d %H:%M:%S") -> Callable[[Record], str]:
    """Return a column that shows a record's time in UTC."""
    return lambda record: f"{parse_time(record[key]):{pattern}}Z" if record[key] else ""


def plain_pounds(amount: Decimal, places: int = 2) -> str:
    """Return an amount of money, with a hyphen for its minus sign."""
    return format_pounds(amount, places).replace("−", "-")


def pounds_column(*keys: str) -> Callable[[Record], str]:
    """Return a column that shows the sum of a record's amounts of money."""
    return lambda record: plain_pounds(sum((Decimal(str(record[key])) for key in keys), Decimal(0)))


def print_records(records: Sequence[Record], columns: Columns, *, as_json: bool, empty: str = "None.") -> None:
    """Print records as a table, or as JSON."""
    if as_json:
        print_json(records)
    elif not records:
        print(empty)
    else:
        print_table(list(columns), ([_cell(record, source) for source in columns.values()] for record in records))


def print_record(record: Record, lines: Columns, *, as_json: bool) -> None:
    """Print one record as labelled lines, leaving out the blank ones, or as JSON."""
    if as_json:
        print_json(record)
        return
    width = max(map(len, lines))
    for label, source in lines.items():
        if text := escape(_cell(record, source)):
            print(f"{label:<{width}}  {text}")


def print_table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print rows in columns, cropping nothing. On a terminal, a last column that does not fit goes under its row."""
    by_column = zip(headings, *rows, strict=True)
    *firsts, lasts = (["" if cell is None else str(cell) for cell in cells] for cells in by_column)
    starts = map("".join, zip([""] * len(lasts), *map(_pad_column, firsts), strict=True))
    max_width = shutil.get_terminal_size().columns if sys.stdout.isatty() else None
    for start, last in zip(starts, map(escape, lasts), strict=True):
        if max_width is None or cell_len(start + last) <= max_width:
            print((start + last).rstrip())
        else:
            wrapped = textwrap.wrap(last, max_width, initial_indent="    ", subsequent_indent="    ")
            print(start.rstrip(), *wrapped, sep="\n")


def _pad_column(cells: Sequence[str]) -> Iterator[str]:
    """Escape cells and give them one width, with a gap after. Each distinct cell is measured once."""
    escaped = {cell: escape(cell) for cell in set(cells)}
    width = max(map(cell_len, escaped.values())) + 2
    padded = {
        cell: text.ljust(width) if text.isascii() else set_cell_size(text, width) for cell, text in escaped.items()
    }
    return map(padded.__getitem__, cells)


def read_password(from_stdin: bool) -> str:
    if from_stdin:
        return sys.stdin.readline().rstrip("\r\n")
    if not sys.stdin.isatty():
        raise Invalid("there is no terminal to ask for the password at: add --password-stdin")
    return str(typer.prompt("Password", hide_input=True, confirmation_prompt=True))


def confirm(*, yes: bool) -> None:
    """Ask whether to go ahead, unless --yes was given. Raise `Invalid` if the answer is no, or nobody can be asked."""
    if not (yes or sys.stdin.isatty()):
        raise Invalid("nothing was done, because there is no terminal to ask at: add --yes")
    if not (yes or typer.confirm("Go ahead?", err=True)):
        raise Invalid("nothing was done")


def spinner(message: str) -> AbstractContextManager[object]:
    """Show a spinner while the block runs, on a terminal only."""
    return Console(stderr=True).status(message) if sys.stderr.isatty() else nullcontext()


@contextmanager
def progress_line(read: Callable[[], tuple[str, float] | None]) -> Iterator[None]:
    """Show a bar while the block runs, on a terminal only. `read` returns a description, and the share that is done."""
    if not sys.stderr.isatty():
        yield
        return
    from rich.progress import Progress

    done = threading.Event()
    with Progress(console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task("", total=1, visible=False)

        def follow() -> None:
            while not done.wait(0.3):
                with suppress(Problem):  # The block's own call reports it.
                    if state := read():
                        bar.update(task, description=state[0], completed=state[1], visible=True)

        threading.Thread(target=follow, daemon=True).start()
        try:
            yield
        finally:
            done.set()


def print_progress(text: str) -> None:
    """Print at once. A terminal that has closed must not keep a unit from its STOP, or a server from stopping."""
    with suppress(OSError):
        print(text, flush=True)


def print_json(value: object) -> None:
    print(json.dumps(value, indent=2))


def print_json_text(pieces: Iterable[str]) -> None:
    """Print JSON that is too long to parse, as it arrives. Like `print_json`, it prints only ASCII."""
    for piece in pieces:
        print(_NOT_ASCII.sub(lambda found: json.dumps(found[0])[1:-1], piece), end="")
    print()


@contextmanager
def atomic_write(path: Path | None) -> Iterator[BinaryIO]:
    """Open a file that appears only once it is complete. With no path, use standard output."""
    if path is None:
        yield sys.stdout.buffer
        sys.stdout.buffer.flush()
        return
    special = path.exists() and not path.is_file()  # Such as /dev/null, which must not be replaced.
    target = path.resolve()
    if target.is_file() and _PROTECTED_FILE.fullmatch(target.name):
        raise Invalid(f"{path} is part of a store, so it is left alone: choose another name")
    try:
        with path.open("wb") if special else _replace_when_complete(target) as file:
            yield file
    except OSError as error:
        raise Invalid(f"cannot write {path}: {error.strerror}") from None


@contextmanager
def _replace_when_complete(target: Path) -> Iterator[BinaryIO]:
    temporary = target.with_name(f".{target.name[:100]}.{secrets.token_hex(4)}.part")
    try:
        with temporary.open("wb") as file:
            if target.exists():
                shutil.copymode(target, temporary)
            yield file
            file.flush()
            os.fsync(file.fileno())
        temporary.replace(target)
    finally:
        temporary.unlink(missing_ok=True)


def _cell(record: Record, source: str | Callable[[Record], object]) -> object:
    return record[source] if isinstance(source, str) else source(record)
