"""What an import did, or would do, and what stops one."""

from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from difflib import get_close_matches

from asdp.core.errors import Invalid, Problem
from asdp.core.files.tabular import Row, Table

MAX_ROWS = 5000
NAMES_SHOWN = 10
_ERRORS_SHOWN = 50


@dataclass
class Report:
    applied: bool = False
    added: list[str] = field(default_factory=list)
    changed: list[str] = field(default_factory=list)
    unchanged: int = 0
    notes: list[str] = field(default_factory=list)
    fingerprint: str = ""
    """A digest of the file and of all that it changes."""

    @property
    def summary(self) -> str:
        counts = f"{len(self.added):,} added, {len(self.changed):,} changed, {self.unchanged:,} unchanged"
        return f"Imported: {counts}." if self.applied else f"Dry run, so nothing was saved: {counts}."


class Errors:
    """Every row's, so that a file can be mended in one go."""

    def __init__(self) -> None:
        self._found: list[tuple[int, str]] = []

    def __len__(self) -> int:
        return len(self._found)

    def add(self, row: Row, why: str) -> None:
        self._found.append((row.line, why))

    @contextmanager
    def of(self, row: Row) -> Iterator[None]:
        try:
            yield
        except (ValueError, Problem) as error:
            self.add(row, str(error))

    def raise_if_any(self) -> None:
        if self._found:
            lines = [f"Row {line}: {why}." for line, why in sorted(self._found)[:_ERRORS_SHOWN]]
            more = [f"And {len(self) - _ERRORS_SHOWN:,} more."] * (len(self) > _ERRORS_SHOWN)
            raise Invalid("\n".join(["nothing was imported.", *lines, *more]))


def checked_rows(rows: list[Row], errors: Errors, *, most: int = MAX_ROWS) -> list[Row]:
    if not 0 < len(rows) <= most:
        raise Invalid(f"the file has {len(rows):,} rows below its header, and must have 1 to {most:,}")
    for row in rows:
        if row.overflows:
            errors.add(row, "it has more cells than the header; put quotes round any that holds a comma")
    return [row for row in rows if not row.overflows]


def refuse_misspelt(table: Table, optional: Collection[str]) -> None:
    """Raise `Invalid` for an unknown column that is named almost as an optional one, which the file leaves empty."""
    unused = {name.lower(): name for name in optional if not any(row.cells[name] for row in table.rows)}
    for heading in table.ignored:
        if like := get_close_matches(heading.lower(), unused, 1, 0.85):
            raise Invalid(f"the column {heading[:64]!r} is not known: name it {unused[like[0]]!r}, or remove it")


def unread_columns(table: Table) -> list[str]:
    """Return a note that names the columns which the import does not read, if there are any."""
    return [f"These columns were not read: {_listed(table.ignored)}."] if table.ignored else []


def left_out(count: int, why: str, names: Collection[str] = ()) -> list[str]:
    """Return a note on rows that the import does not use, if there are any."""
    which = f": {_listed(names)}" if names else ""
    return [f"Left out {count:,} row{'s' * (count > 1)}, {why}{which}."] if count else []


def _listed(names: Collection[str]) -> str:
    return ", ".join(each[:64] for each in list(names)[:NAMES_SHOWN]) + (", …" if len(names) > NAMES_SHOWN else "")
