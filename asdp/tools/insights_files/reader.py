"""Read CSV and JSON files into parsed columns, a table for each dataset, and name any bad row by file and line."""

import json
import re
from bisect import bisect_right
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import chain, compress
from pathlib import Path
from typing import Any

from asdp.core.errors import Invalid
from asdp.core.files import csv_reader, csv_values
from asdp.core.files.csv_columns import TOO_MANY_CELLS, Errors, parse_cells
from asdp.core.files.csv_reader import CsvTable, column_key
from asdp.core.files.reading import parse_json, read_file
from asdp.decimals import format_count
from asdp.tools.insights_files.datasets import ALIASES, DATASETS, UNIT_LIST, Dataset

MAX_BYTES = 256 * 1024**2
MAX_ROWS = 3_000_000
_SUFFIXES = ("", ".csv", ".json", ".tsv", ".txt")
_TIMES = ("timeFrom", "timeTo", "acceptanceTime", "publishTime")
_RENAMED = {column_key(other): column_key(name) for name, others in ALIASES.items() for other in others}
_KNOWN = {column_key(name) for dataset in DATASETS for name in (*dataset.marks, *dataset.columns)}
_WITH_PNS = ("QPN", "MELS", "MILS")
_JSON_START = re.compile(r'\s*(\{\s*["}]|\[\s*[]{[])')
_JSON_CELLS = {None: "", True: "true", False: "false"}


class Rows:
    """One dataset's rows from every file, as parsed columns. A row is known by its index."""

    def __init__(self, dataset: Dataset, errors: Errors) -> None:
        self.dataset = dataset
        self.columns: dict[str, list[Any]] = {name: [] for name in dataset.columns}
        self.errors = errors
        self._lines: list[int] = []
        self._starts: list[int] = []
        self._places: list[str] = []

    def __len__(self) -> int:
        return len(self._lines)

    def select(self, *names: str) -> Iterator[tuple[Any, ...]]:
        """Yield each row's index, and then its values in these columns."""
        return zip(range(len(self)), *(self.columns[name] for name in names), strict=True)

    @property
    def is_given(self) -> bool:
        """True if there is a file of the dataset, even one with only a header."""
        return bool(self._places)

    def file_number(self, index: int) -> int:
        return bisect_right(self._starts, index) - 1

    def place(self, index: int) -> str:
        """Return a row's file and line."""
        return f"{self._places[self.file_number(index)]} {self._lines[index]}"

    def reject(self, index: int, why: str) -> None:
        self.errors.add(self.place(index), why)

    def reject_conflict(self, index: int, other: int, what: str) -> None:
        first, last = sorted((index, other))
        self.reject(last, f"it differs from {self.place(first)} on {what}; keep one of them")

    def add(self, table: CsvTable, place: str) -> None:
        """Parse a file's rows. `place` is what goes before a row's number in an error."""
        start = len(self)
        self._starts.append(start)
        self._places.append(place)
        self._lines += table.lines
        for line in sorted(table.overflowing):
            self.errors.add(f"{place} {line}", TOO_MANY_CELLS)
        faulty = []
        for name, column in self.dataset.columns.items():
            values, faults = parse_cells(table, name, column, set(table.columns[name]))
            self.columns[name] += map(values.get, table.columns[name])
            if faults:
                faulty.append(map(faults.get, table.columns[name]))
        for index, whys in enumerate(zip(*faulty, strict=True), start):
            if any(whys):
                self.reject(index, "; ".join(filter(None, whys)))


class Files:
    """The rows of some files and folders. `notes` says what was left out or assumed."""

    def __init__(self, paths: Iterable[Path], wanted: Collection[Dataset]) -> None:
        self.notes: list[str] = []
        self.errors = Errors()
        self.rows = {dataset: Rows(dataset, self.errors) for dataset in wanted}
        for file in dict.fromkeys(chain.from_iterable(map(self._list_files, paths))):
            self._read(file)
        self.errors.raise_if_any()

    def _list_files(self, path: Path) -> Iterator[Path]:
        """Yield a file, or a folder's files but for hidden ones and a spreadsheet's lock files."""
        if not path.is_dir():
            yield path
            return
        try:
            entries = sorted(entry for entry in path.iterdir() if not entry.name.startswith((".", "~$")))
        except OSError as error:
            raise Invalid(f"cannot read {path}: {error.strerror}") from None
        for entry in entries:
            if entry.is_dir():
                self.notes.append(f"Left out {entry}, which is a folder. To read it, name it too.")
            elif entry.suffix.lower() in _SUFFIXES:
                yield entry
            else:
                self.notes.append(f"Left out {entry}, which is not named as CSV or JSON.")

    def _read(self, path: Path) -> None:
        source = str(path)
        text = csv_reader.decode_table(read_file(path, MAX_BYTES, from_stdin=source == "-"), source)
        records = _json_records(text, source) if _looks_like_json(path, text) else None
        headers = [set().union(*records)] if records is not None else (h for _, h in csv_reader.candidate_headers(text))
        keys = max((_KNOWN.intersection(map(_key, header)) for header in headers), key=len, default=set())
        dataset = next((dataset for dataset in DATASETS if dataset.matches(keys)), None)
        if dataset is None:
            is_empty = records == [] or not text.strip()
            why = "it has no rows" if is_empty else "its columns are not those of a dataset that this command reads"
            self.notes.append(f"Left out {source}: {why}.")
            return
        if dataset not in self.rows:
            self.notes.append(f"Left out {source}: it has {dataset.name}, which this command does not read.")
            return
        if "bmUnit" in dataset.columns and keys.isdisjoint(("bmunit", "nationalgridbmunit")):
            raise Invalid(f"{source} has {dataset.name}, but no column named bmUnit or nationalGridBmUnit")
        required = [name for name, column in dataset.columns.items() if column.required]
        optional = [*(name for name in dataset.columns if name not in required), "dataset"]
        if records is None:
            required = required or [name for name in optional if column_key(name) in keys]
            options: dict[str, Any] = {"optional": optional, "dated": _TIMES, "aliases": ALIASES, "most": MAX_ROWS}
            table = csv_reader.parse_csv(text, source, required=required, **options)
        else:
            table = _json_table(records, source, required, optional)
        self._add(dataset, table, source, "line" if records is None else "row")

    def _add(self, dataset: Dataset, table: CsvTable, source: str, numbered_by: str) -> None:
        notes = ["It is read only for its units' names."] * (dataset is UNIT_LIST)
        place = f"{source}, {numbered_by}"
        table = self._without_other_datasets(dataset, table, place, notes).assuming_day_first(notes)
        for name, column in dataset.columns.items():
            if column.if_absent and table.lines and name not in table.found:
                notes.append(f"It has no {name} column, so {column.if_absent}.")
        self.notes += [f"{source}: {note}" for note in notes]
        self.rows[dataset].add(table, place)

    def _without_other_datasets(self, dataset: Dataset, table: CsvTable, place: str, notes: list[str]) -> CsvTable:
        """Leave out a whole file of another dataset with the same columns, and the rows that come with PNs."""
        labels = table.columns["dataset"]
        others = {label for label in set(labels) if label and dataset.labels and label.upper() not in dataset.labels}
        if not others:
            return table
        kept = [label not in others for label in labels]
        for line, label in zip(table.lines, labels, strict=True) if any(kept) else ():
            if label in others and label.upper() not in _WITH_PNS:
                self.errors.add(f"{place} {line}", f"dataset is {label[:40]!r}, in a file of {dataset.name}")
        named = ", ".join(sorted(others)[: csv_reader.NAMES_SHOWN])
        notes.append(f"Left out {format_count(kept.count(False), 'row')} of {named}.")
        columns = {name: list(compress(cells, kept)) for name, cells in table.columns.items()}
        return replace(table, lines=list(compress(table.lines, kept)), columns=columns)


def _key(heading: str) -> str:
    return _RENAMED.get(key := column_key(heading), key)


def _looks_like_json(path: Path, text: str) -> bool:
    """A file named as JSON counts even if it is damaged, unless it is empty."""
    return bool(_JSON_START.match(text) or (path.suffix.lower() == ".json" and text.strip()))


def _json_records(text: str, source: str) -> list[dict[str, Any]]:
    """Return the objects in an array or under `data`, with numbers as text."""
    try:
        value = parse_json(text, parse_float=str, parse_int=str, parse_constant=str)
    except json.JSONDecodeError as error:
        raise Invalid(f"{source}, line {error.lineno}, column {error.colno}: it is not JSON ({error.msg})") from None
    except RecursionError:
        raise Invalid(f"{source} is nested too deeply to be a download from Insights") from None
    except Invalid as error:
        raise Invalid(f"{source}: {error}") from None
    records = value.get("data", value.get("Data", [value])) if isinstance(value, dict) else value
    if not isinstance(records, list):
        raise Invalid(f"{source}: its data must be an array of rows")
    for number, record in enumerate(records, 1):
        if not isinstance(record, dict):
            raise Invalid(f"{source}, row {number}: it must be an object")
    return records


def _json_table(
    records: list[dict[str, Any]], source: str, required: Sequence[str], optional: Sequence[str]
) -> CsvTable:
    """Return objects as the table that they would be in CSV, so that one parser reads both."""
    fields: dict[str, str] = {}
    columns = {name: [""] * len(records) for name in (*required, *optional)}
    names = {column_key(name): name for name in columns}
    for field in sorted(set().union(*records)):
        if (name := names.get(_key(field))) and fields.setdefault(name, field) != field:
            raise Invalid(f"{source} has both {fields[name]} and {field}, which are the same field")
    if lacking := [name for name in required if name not in fields]:
        raise Invalid(f"{source} has no row with the field{'s' * (len(lacking) > 1)} {', '.join(lacking)}")
    for name, field in fields.items():
        cells = [record.get(field) for record in records]
        try:
            texts = {cell: cell.strip() if isinstance(cell, str) else _JSON_CELLS[cell] for cell in set(cells)}
        except TypeError:
            number = next(number for number, cell in enumerate(cells, 1) if isinstance(cell, list | dict))
            raise Invalid(f"{source}, row {number}: {name} must be one value, and not a list or an object") from None
        columns[name] = list(map(texts.__getitem__, cells))
    dated = [name for name in columns if name in (*_TIMES, "settlementDate")]
    day_first = csv_values.detect_day_first(set().union(*(columns[name] for name in dated)))
    return CsvTable(list(range(1, len(records) + 1)), columns, (), [], list(fields), ",", dated, day_first)
