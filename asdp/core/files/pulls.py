"""Choose the parts of an extract that differ from those that a cursor records."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from datetime import date
from importlib import metadata
from itertools import chain, groupby
from typing import NamedTuple

from asdp.core.auth.crypto import sha256_hex
from asdp.core.concurrency.priority import checkpoint
from asdp.core.files import export
from asdp.core.files.cursors import SentDate
from asdp.core.files.cursors import Version as Version
from asdp.core.files.export import FLAG, TEXT, Cell, Columns, ExportRow

COLUMNS = {"part": TEXT, "removed": FLAG}
RELEASE = metadata.version("asdp")


class Part(NamedTuple):
    """Rows of one date that are sent again together, if any of them changes."""

    date: date
    name: str
    """What tells it from the date's other parts, such as a contract."""
    rows: Iterable[ExportRow]
    csv: str | None = None
    """Its rows as CSV, if they are at hand."""


ListParts = Callable[[date, date], Iterator[Part]]
"""Yields the parts from a first date to a last, in order of date."""
Versions = Mapping[date, Version]
FindVersions = Callable[[Versions], Versions]
"""Given the versions at the last pull, returns today's. A date that has none is always read."""


class Pull:
    """One pull of an extract. Dates outside its range are neither sent nor forgotten."""

    def __init__(
        self, sent: Mapping[date, SentDate], dates: Sequence[date], find_versions: FindVersions, constant: object
    ) -> None:
        """`constant` is whatever else is in every row, such as the names of the columns."""
        self._salt = sha256_hex(str(constant))
        self._maker = sha256_hex(self._salt + RELEASE)[:16]
        self._dates = dates
        self._sent_before = sent
        known = {day: one.version for day, one in sent.items() if one.version and one.maker == self._maker}
        self._versions = found = find_versions(known)
        same = {day for day, version in found.items() if day in known and known[day].hash == version.hash}
        self._stale = set(dates) - same
        self.sent = {**sent, **{day: sent[day]._replace(version=found[day]) for day in same}}
        """What the job has been sent. Reading the rows brings it up to date."""

    def list_rows(self, columns: Columns, list_parts: ListParts, cells: Mapping[str, Cell]) -> Iterator[ExportRow]:
        """Return the rows of each new or changed part, and a row for each part that has gone.

        After their own `columns`, they have these `cells` and then `COLUMNS`. Each cell is text.
        """
        added = dict.fromkeys(cells, TEXT) | COLUMNS
        extend, blank = export.row_extender(added), export.SingleRow([None] * len(columns))

        def each_part() -> Iterator[export.RowsWithCsv]:
            format_rows = export.csv_formatter(columns)
            for name, part in self._compare(list_parts, format_rows):
                last = (*cells.values(), name, part is None)
                if part is None:
                    row = export.SingleRow(blank + last)
                    yield export.RowsWithCsv(iter([row]), iter([row]))
                else:
                    yield extend(export.RowsWithCsv(iter(part.rows), iter([part.csv or ""])), last)

        return export.RowsWithCsv(
            chain.from_iterable(each_part()), chain.from_iterable(rows.for_csv for rows in each_part())
        )

    def mark_changed_parts(self) -> dict[date, SentDate] | None:
        """Return the earlier cursor's record with no hash for the parts that this pull sent, or None if it sent none.

        A job that uses that cursor again may have loaded them or not. So they must be sent, even if they change back.
        """
        marked = {}
        for day in self._stale:
            old, new = (sent[day].hashes if day in sent else {} for sent in (self._sent_before, self.sent))
            if old != new:
                hashes = {name: old[name] if old.get(name) == new.get(name) else "" for name in old | new}
                marked[day] = SentDate.of(None, self._maker, hashes)
        return {**self._sent_before, **marked} if marked else None

    def _compare(
        self, list_parts: ListParts, format_rows: Callable[[Sequence[ExportRow]], str]
    ) -> Iterator[tuple[str, Part | None]]:
        """Yield the full name of each part that differs, with the part or, if it has gone, None."""
        parts = (part for first, last in self._stale_ranges() for part in list_parts(first, last))
        before = {day: self.sent.pop(day) for day in self._stale & self.sent.keys()}
        for day, same_date in groupby(parts, lambda part: part.date):
            earlier, hashes = before[day].hashes if day in before else {}, {}
            for part in same_date:
                checkpoint()  # A part that is at hand, and is unchanged, makes no query and no output.
                rows = part.rows if part.csv else list(part.rows)
                if csv := part.csv or "".join(map(format_rows, export.batches(rows))):
                    hashes[part.name] = sha256_hex(self._salt + csv)[:16]
                    if hashes[part.name] != earlier.get(part.name):
                        yield _full_name(day, part.name), part._replace(rows=rows, csv=csv)
            self.sent[day] = SentDate.of(self._versions.get(day), self._maker, hashes)
            yield from ((_full_name(day, name), None) for name in earlier if name not in hashes)
        for day in sorted(self._stale - self.sent.keys()):
            yield from ((_full_name(day, name), None) for name in (before[day].hashes if day in before else ()))
            if day in self._versions:
                self.sent[day] = SentDate.of(self._versions[day], self._maker, {})

    def _stale_ranges(self) -> Iterator[tuple[date, date]]:
        for is_stale, alike in groupby(self._dates, self._stale.__contains__):
            if is_stale:
                dates = list(alike)
                yield dates[0], dates[-1]


def _full_name(day: date, name: str) -> str:
    return f"{day}/{name}" if name else str(day)
