"""Printing. Other people's text stays text: it is never read as markup or as terminal codes."""

import json
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from pathlib import Path
from typing import Any, TextIO

from rich.console import Console
from rich.table import Table
from rich.text import Text

from asdp.core.errors import Invalid
from asdp.time.text import parse_time

Record = Mapping[str, Any]
Columns = Mapping[str, str | Callable[[Record], object]]

_PROSE = ("Why", "Why not", "Message", "Details")


def safe(value: object, *, lines: bool = False) -> str:
    text = "" if value is None else str(value)
    return "".join(each if each.isprintable() or (lines and each in "\n\t") else repr(each)[1:-1] for each in text)


def when(key: str) -> Callable[[Record], str]:
    return lambda record: f"{parse_time(record[key]):%Y-%m-%d %H:%M:%S}Z" if record[key] else ""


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
    grid = Table(box=None, pad_edge=False, header_style="bold")
    for heading in headings:
        grid.add_column(heading, no_wrap=heading not in _PROSE, overflow="fold")
    for row in rows:
        grid.add_row(*(Text(safe(cell)) for cell in row))
    # In a pipe, a row stays on one line.
    console = Console(width=None if sys.stdout.isatty() else 100_000)
    with console.capture() as captured:
        console.print(grid)
    print("\n".join(line.rstrip() for line in captured.get().splitlines()))


def waiting(message: str) -> AbstractContextManager[object]:
    """A spinner, on a terminal only."""
    return Console(stderr=True).status(message) if sys.stderr.isatty() else nullcontext()


def print_json(value: object) -> None:
    print(json.dumps(value, indent=2))


@contextmanager
def whole_or_nothing(path: Path | None) -> Iterator[TextIO]:
    """A file that appears only once it is complete, or standard output."""
    if path is None:
        yield sys.stdout
        return
    special = path.exists() and not path.is_file()  # Such as /dev/null, which must not be replaced.
    draft = path if special else path.with_name(f".{path.name}.part")
    try:
        with draft.open("w", encoding="utf-8", newline="") as file:
            yield file
        if not special:
            draft.replace(path)
    except OSError as error:
        raise Invalid(f"cannot write {path}: {error.strerror}") from None
    finally:
        if not special and draft.exists():
            draft.unlink()


def _cell(record: Record, source: str | Callable[[Record], object]) -> object:
    return record[source] if isinstance(source, str) else source(record)
