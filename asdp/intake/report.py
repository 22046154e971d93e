"""What an import did, or would do, and what stops one."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from asdp.core.errors import Invalid, Problem
from asdp.core.tabular import Row

MAX_ROWS = 5000
_ERRORS_SHOWN = 50


@dataclass
class Report:
    applied: bool = False
    added: list[str] = field(default_factory=list)
    changed: list[str] = field(default_factory=list)
    unchanged: int = 0
    notes: list[str] = field(default_factory=list)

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
