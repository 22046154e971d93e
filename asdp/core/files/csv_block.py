"""Parse the columns of a block of CSV rows into arrays, exactly.

pyarrow converts a column whose cells are all in the usual form. In any other, each distinct cell is parsed once.
Arrays are read from pyarrow's buffers, because its `to_numpy` imports pandas wherever that is installed.
"""

import unicodedata
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from typing import Any, NamedTuple, Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from asdp.core.files import csv_columns
from asdp.core.files.csv_columns import Column, Errors, parse_cells
from asdp.core.files.csv_reader import CsvRow, CsvTable
from asdp.core.files.reading import decode_text
from asdp.time.text import YEARS

Array = NDArray[Any]

MICROSECONDS = 1_000_000
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MICROSECOND = timedelta(microseconds=1)
_FIRST, _LAST = ((datetime(year, 1, 1, tzinfo=UTC) - _EPOCH) // _MICROSECOND for year in (YEARS.start, YEARS.stop))
_SHORTEST_TIME = len("2026-01-14T06:00")
_USUAL_PLACES = 6
_LONGEST_USUAL_NUMBER = 15
"""No two numbers of up to 15 digits have the same float."""
_FLOAT = r"^-?(\d{1,8}(\.\d{1,20})?|\d(\.\d{1,20})?[eE]-[012]\d)$"
"""A number as a program that works in floating point writes it."""
_FLOAT_PLACES = 30
_MOST_IN_INT64 = 10**15
"""This leaves room to add numbers up."""
_CELLS_REMEMBERED = 250_000


class Coded(NamedTuple):
    """A column, as a short list of values and each row's place in it."""

    values: Sequence[Any]
    codes: Array

    @classmethod
    def of(cls, cells: Sequence[str]) -> Self:
        places = {cell: place for place, cell in enumerate(dict.fromkeys(cells))}
        return cls(list(places), np.fromiter(map(places.__getitem__, cells), np.int32, len(cells)))

    def array(self, dtype: type = object) -> Array:
        """Return each row's value."""
        values: Array = np.fromiter(self.values, dtype, len(self.values))
        return values.take(self.codes)

    def where(self, test: Callable[[Any], object]) -> Array:
        """Return whether each row's value passes a test."""
        return self.map(test).array(bool)

    def map(self, convert: Callable[[Any], object]) -> "Coded":
        return Coded(list(map(convert, self.values)), self.codes)

    def distinct(self) -> "Coded":
        """Return the same column, with no value listed twice."""
        values, codes = Coded.of(self.values)
        return self if len(values) == len(self.values) else Coded(values, codes.take(self.codes))


class Numbers(NamedTuple):
    """A column of exact numbers."""

    units: Array
    """Each number × 10 ** `places`, as int64, or as Python's integers if any is too long for that. A blank is 0."""
    places: int
    is_blank: Array


@dataclass
class Parsing:
    """What the blocks of some files share."""

    errors: Errors = field(default_factory=Errors)
    notes: list[str] = field(default_factory=list)
    """What was left out or assumed."""
    remembered: dict[object, dict[str, object]] = field(default_factory=lambda: defaultdict(dict))


@dataclass
class Block:
    """Some rows of a file. A cell that cannot be parsed is added to the errors, and its value means nothing."""

    source: str
    lines: Array
    columns: dict[str, Any]
    """Each is `Coded` text, or pyarrow's array of bytes."""
    table: CsvTable
    """The file's header, and how it writes numbers and dates."""
    parsing: Parsing
    _times: dict[str, Array | None] = field(default_factory=dict, init=False)

    def __len__(self) -> int:
        return len(self.lines)

    def has(self, name: str) -> bool:
        """Return whether the rows have a column. In files that were joined, only some of them may."""
        column = self.columns[name]
        return name in self.table.found or (isinstance(column, Coded) and any(column.values))

    def place(self, index: int) -> str:
        return f"{self.source}, line {self.lines[index]}"

    def reject(self, is_faulty: Array, why: str) -> None:
        for index in np.flatnonzero(is_faulty):
            self.parsing.errors.add(self.place(int(index)), why)

    def only(self, is_kept: Array) -> "Block":
        """Return some of the rows."""
        if is_kept.all():
            return self
        if not len(kept := np.flatnonzero(is_kept)):
            return replace(self, lines=self.lines[:0], columns=dict.fromkeys(self.columns, Coded.of([])))
        indexes = pa.Array.from_buffers(pa.int64(), len(kept), [None, pa.py_buffer(kept.astype(np.int64))])
        columns = {}
        for name, column in self.columns.items():
            if isinstance(column, Coded):
                used, codes = np.unique(column.codes[kept], return_inverse=True)
                columns[name] = Coded([column.values[code] for code in used], codes)
            else:
                columns[name] = column.take(indexes)
        return replace(self, lines=self.lines[kept], columns=columns)

    def cells(self, name: str) -> Coded:
        """Return a column's text, trimmed."""
        if isinstance(column := self.columns[name], Coded):
            return column
        encoded = column.dictionary_encode()
        texts = [
            " ".join(unicodedata.normalize("NFC", decode_text(cell)).split()) for cell in encoded.dictionary.to_pylist()
        ]
        self.columns[name] = coded = Coded(texts, _view(encoded.indices, np.int32))
        return coded

    def parse(self, name: str, column: Column) -> Coded:
        cells, known = self.cells(name), self.parsing.remembered[column, self.table.delimiter, self.table.day_first]
        if len(known) > _CELLS_REMEMBERED:
            known.clear()
        values, faults = parse_cells(self.table, name, column, set(cells.values).difference(known))
        known |= values
        for index in np.flatnonzero(cells.where(faults.__contains__)) if faults else ():
            self.parsing.errors.add(self.place(int(index)), faults[cells.values[cells.codes[index]]])
        return cells.map(known.get)

    def microseconds(self, name: str) -> Array:
        """Return a column of times, as microseconds since 1970."""
        if (times := self.iso_times(name)) is None:
            return self.parse(name, TIME).map(lambda time: time or 0).array(np.int64)
        return times

    def seconds(self, name: str) -> Array:
        """Return a column of times, which must be whole seconds, as seconds since 1970."""
        seconds, fractions = np.divmod(self.microseconds(name), MICROSECONDS)
        self.reject(fractions, f"{name} must be a whole second")
        return seconds

    def iso_times(self, name: str) -> Array | None:
        """Return what `microseconds` does, or None unless pyarrow can convert the whole column."""
        if name not in self._times:
            self._times[name] = _convert_times(self.columns[name])
        return self._times[name]

    def usual_numbers(self, name: str) -> Numbers | None:
        """Return a column of numbers, or None unless pyarrow can convert all of it."""
        # Where a spreadsheet writes semicolons, a point may mark thousands.
        return None if self.table.delimiter == ";" else _convert_numbers(self.columns[name])


def to_numbers(decimals: Coded) -> Numbers:
    """Return a column of `Decimal` or None as whole numbers."""
    ratios = decimals.map(lambda number: (number or Decimal(0)).as_integer_ratio())
    denominators, places = {denominator for _, denominator in ratios.values}, 0
    while any(10**places % denominator for denominator in denominators):
        places += 1
    units = ratios.map(lambda ratio: ratio[0] * 10**places // ratio[1])
    dtype = np.int64 if max(map(abs, units.values), default=0) < _MOST_IN_INT64 else object
    return Numbers(units.array(dtype), places, decimals.where(lambda number: number is None))


def rescale(units: Array, more_places: int) -> Array:
    """Return the `units` of some `Numbers`, for more decimal places."""
    if not more_places:
        return units
    fits = max(int(abs(units).max(initial=0)), 1) * 10**more_places < _MOST_IN_INT64
    scaled: Array = units.astype(np.int64 if fits else object) * 10**more_places
    return scaled


def _time(table: CsvTable, row: CsvRow, column: str) -> int:
    return (table.time(row, column) - _EPOCH) // _MICROSECOND


TIME = Column(_time)
NUMBER = Column(csv_columns.number, nullable=True)


def _convert_times(cells: Any) -> Array | None:
    if isinstance(cells, Coded) or not len(cells) or _lengths(cells).min() < _SHORTEST_TIME:
        return None
    for zone in ("UTC", None):
        if _cast(cells[:1], kind := pa.timestamp("us", zone)) is not None and (cast := _cast(cells, kind)) is not None:
            times = _view(cast, np.int64)
            return times if times.min() >= _FIRST and times.max() < _LAST else None
    return None


def _convert_numbers(cells: Any) -> Numbers | None:
    """Short numbers go through floats, which is quickest, and are kept only if that is shown to have lost nothing."""
    if isinstance(cells, Coded) or not len(cells) or not (lengths := _lengths(cells)).any():
        return None
    is_blank = lengths == 0
    is_valid = pa.py_buffer(np.packbits(~is_blank, bitorder="little")) if is_blank.any() else None
    cells = pa.Array.from_buffers(pa.binary(), len(cells), [is_valid, *cells.buffers()[1:]])
    has_letters = np.frombuffer(cells.buffers()[2], np.uint8, lengths.sum()).max() > ord("9")
    is_short = lengths.max() <= _LONGEST_USUAL_NUMBER and not has_letters
    if is_short and (cast := _cast(cells, pa.float64())) is not None:
        floats = _view(cast, np.float64) if is_valid is None else np.where(is_blank, 0, _view(cast, np.float64))
        scaled = np.rint(floats * 10**_USUAL_PLACES)
        if (
            -_MOST_IN_INT64 < scaled.min() <= scaled.max() < _MOST_IN_INT64
            and (scaled / 10**_USUAL_PLACES == floats).all()
        ):
            return Numbers(scaled.astype(np.int64), _USUAL_PLACES, is_blank)
    are_floats = pc.all(pc.match_substring_regex(cells, _FLOAT)).as_py()
    if not are_floats or (cast := _cast(cells, pa.decimal128(38, _FLOAT_PLACES))) is None:
        return None
    low, high = _halves(cast)
    units = (high.astype(object) << 64) + low.view(np.uint64).astype(object)
    return Numbers(np.where(is_blank, 0, units), _FLOAT_PLACES, is_blank)


def _halves(decimals: Any) -> Array:
    """Return the low and the high 64 bits of each decimal."""
    return np.frombuffer(decimals.buffers()[1], np.int64, 2 * len(decimals)).reshape(-1, 2).T


def _cast(cells: Any, kind: Any) -> Any:
    try:
        return cells.view(pa.string()).cast(kind)
    except (pa.ArrowInvalid, UnicodeDecodeError):
        return None


def _lengths(cells: Any) -> Array:
    return np.diff(np.frombuffer(cells.buffers()[1], np.int32, len(cells) + 1))


def _view(array: Any, dtype: type) -> Array:
    return np.frombuffer(array.buffers()[1], dtype, len(array))
