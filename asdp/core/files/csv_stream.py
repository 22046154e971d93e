"""Read a CSV file of any size, a block of rows at a time.

pyarrow splits each block whose lines are all ordinary rows. `parse_csv` takes any other, such as one with a title, a
blank row or a second header, so a file reads as it does elsewhere.
"""

import codecs
import io
from collections.abc import Callable, Collection, Generator, Iterable, Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, field, replace
from typing import Any, BinaryIO

import numpy as np
import pyarrow as pa
from pyarrow import csv as arrow_csv

from asdp.core.errors import Invalid
from asdp.core.files import csv_reader, csv_values
from asdp.core.files.csv_block import Block, Coded, Parsing
from asdp.core.files.csv_columns import TOO_MANY_CELLS
from asdp.core.files.csv_reader import MAX_ROW_LENGTH, CsvTable, column_key

BLOCK_BYTES = 4 * 1024**2
_TOP_BYTES = 100_000
_TOP_LINES = 30

Opener = Callable[[], BinaryIO]
"""Opens the file at its start. It may be called more than once."""


@dataclass(frozen=True, eq=False)
class Layout:
    """One kind of file."""

    name: str
    required: Sequence[str]
    times: Sequence[str]
    """The columns that hold times."""
    numeric: str
    """A column whose cells start with a digit, which tells an ordinary row from a blank one or a header."""
    optional: Sequence[str] = ()
    aliases: Mapping[str, Collection[str]] = field(default_factory=dict)

    @property
    def columns(self) -> list[str]:
        return [*self.required, *self.optional]

    def place(self, name: str, keys: Sequence[str]) -> int | None:
        """Return where a column is among a header's keys, if it is there."""
        spellings = map(column_key, (name, *self.aliases.get(name, ())))
        return next((keys.index(key) for key in spellings if key in keys), None)

    def lacking(self, keys: Sequence[str]) -> list[str]:
        return [name for name in self.required if self.place(name, keys) is None]


def list_headers(open_file: Opener, source: str) -> Iterator[list[str]]:
    """Yield the column keys of each line that could be a file's header."""
    with closing(_read_pieces(open_file, source)) as pieces:
        top = csv_reader.decode_table(next(pieces), source)
    for _, cells in csv_reader.candidate_headers(top):
        if len(cells) > 1:
            yield list(map(column_key, cells))


def read_blocks(open_file: Opener, source: str, layout: Layout, parsing: Parsing) -> Iterator[Block]:
    """Yield a file's rows in order. `source` is what errors and notes call the file."""
    return check_blocks(split_blocks(open_file, source, layout, parsing), open_file, layout)


def check_blocks(blocks: Iterable[Block], open_file: Opener, layout: Layout) -> Iterator[Block]:
    """Yield one file's blocks, having rejected rows with too many cells and found out how it writes dates."""
    day_first = None
    for block in blocks:
        for line in sorted(block.table.overflowing):
            block.parsing.errors.add(f"{block.source}, line {line}", TOO_MANY_CELLS)
        if day_first is None and any(map(csv_values.is_local_date, _dates(block, layout))):
            day_first = _is_day_first(open_file, block.source, layout, block.parsing.notes)
        block.table = replace(block.table, day_first=day_first)
        yield block


def _dates(block: Block, layout: Layout) -> Iterator[str]:
    """Yield the cells of the columns of times, but for those whose times are all ISO 8601."""
    for name in layout.times:
        if block.iso_times(name) is None:
            yield from block.cells(name).values


def _is_day_first(open_file: Opener, source: str, layout: Layout, notes: list[str]) -> bool:
    """Read as far as the first date that shows whether 01/04 is in April."""
    for block in split_blocks(open_file, source, layout, Parsing()):
        if (day_first := csv_values.detect_day_first(_dates(block, layout))) is not None:
            return day_first
    notes.append(f"{source}: dates were read with the day first, so 01/04 is 1 April.")
    return True


def split_blocks(open_file: Opener, source: str, layout: Layout, parsing: Parsing) -> Iterator[Block]:
    """Yield at least one block, for `check_blocks`. This leaves `parsing` alone, so another thread can run it."""
    table, lines_read = None, 0
    for piece in _read_pieces(open_file, source):
        if table and (columns := _split_ordinary_rows(piece, table, layout)):
            count = len(columns[layout.numeric])
            yield Block(source, np.arange(lines_read + 1, lines_read + count + 1), columns, table, parsing)
        else:
            count = _count_lines(piece)
            table = _parse(piece, source, layout, table, lines_read)
            cells = {name: Coded.of(column) for name, column in table.columns.items()}
            lines, table = np.array(table.lines, np.int64), replace(table, lines=[], columns={})
            yield Block(source, lines, cells, table, parsing)
            table = replace(table, overflowing=frozenset())
        lines_read += count


def _parse(piece: bytes, source: str, layout: Layout, earlier: CsvTable | None, lines_read: int) -> CsvTable:
    """Parse a piece under the header of the piece before, if there was one."""
    text = csv_reader.decode_table(piece, source)
    if earlier:
        header = earlier.delimiter.join('"{}"'.format(cell.replace('"', '""')) for cell in earlier.header)
        text, lines_read = f"{header}\n{text}", lines_read - 1
    options: dict[str, Any] = {"optional": layout.optional, "aliases": layout.aliases, "lines_before": lines_read}
    return csv_reader.parse_csv(text, source, required=layout.required, most=lines_read + len(text), **options)


def _split_ordinary_rows(piece: bytes, table: CsvTable, layout: Layout) -> dict[str, Any] | None:
    """Return the columns of a piece, or None unless each of its lines is one row that fits the header."""
    if len(piece) > MAX_ROW_LENGTH and not _end_of_rows(piece, MAX_ROW_LENGTH):
        return None
    keys = list(map(column_key, table.header))
    places = {name: str(place) for name in layout.columns if (place := layout.place(name, keys)) is not None}
    has_quotes = b'"' in piece
    if has_quotes and (piece.count(b'"') % 2 or f'{table.delimiter} "'.encode() in piece or b'\n "' in b"\n" + piece):
        return None
    numbered, wanted = list(map(str, range(len(keys)))), dict.fromkeys(places.values(), pa.binary())
    try:
        rows = arrow_csv.read_csv(
            pa.BufferReader(piece),
            arrow_csv.ReadOptions(use_threads=False, block_size=len(piece) + 1, column_names=numbered),
            arrow_csv.ParseOptions(delimiter=table.delimiter, ignore_empty_lines=False),
            arrow_csv.ConvertOptions(column_types=wanted, include_columns=list(wanted)),
        )
    except pa.ArrowInvalid:
        return None
    columns = {name: _as_one_array(rows[place]) for name, place in places.items()}
    if (has_quotes and len(rows) != _count_lines(piece)) or not _all_start_with_a_digit(columns[layout.numeric]):
        return None
    return {name: Coded([""], np.zeros(len(rows), np.int32)) for name in layout.columns} | columns


def _as_one_array(column: Any) -> Any:
    return column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()


def _all_start_with_a_digit(cells: Any) -> bool:
    _, offsets, text = cells.buffers()
    starts = np.frombuffer(offsets, np.int32, len(cells) + 1)
    return bool(np.diff(starts).all() and (np.frombuffer(text, np.uint8).take(starts[:-1]) - ord("0") < 10).all())


def _count_lines(piece: bytes) -> int:
    ends = piece.count(b"\n") + piece.count(b"\r") - piece.count(b"\r\n")
    return ends + (not piece.endswith((b"\n", b"\r")))


def _read_pieces(open_file: Opener, source: str) -> Generator[bytes]:
    """Yield a file in pieces of whole rows. The first has only the lines among which its header must be."""
    try:
        with open_file() as file:
            read = _reader(file)
            waiting = read(_TOP_BYTES)
            end = _end_of_rows(waiting, sum(map(len, waiting.splitlines(keepends=True)[:_TOP_LINES])))
            while more := read(BLOCK_BYTES):
                if end:
                    yield waiting[:end]
                elif len(waiting) > 4 * MAX_ROW_LENGTH:  # A character has at most four bytes.
                    break  # `parse_csv` refuses the row, and names its line.
                waiting = waiting[end:] + more
                end = _end_of_rows(waiting, len(waiting))
            yield waiting[:end].rstrip(b"\r\n") if end == len(waiting) else waiting[:end] or waiting
            if end and (last := waiting[end:].rstrip(b"\r\n")):
                yield last
    except OSError as error:
        raise Invalid(f"cannot read {source}: {error.strerror}") from None


def _reader(file: BinaryIO) -> Callable[[int], bytes]:
    """Return a function that reads on in a file, in an encoding in which each ASCII character is one byte."""
    is_utf_16 = file.read(2) in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)
    file.seek(0)
    if not is_utf_16:
        return file.read
    text = io.TextIOWrapper(file, "utf-16", errors="replace", newline="")
    return lambda size: text.read(size).encode()


def _end_of_rows(text: bytes, before: int) -> int:
    """Return where the last whole row before a place ends, or 0. A line break between quotes ends no row."""
    # A final carriage return may be followed by a line feed that is still to be read.
    end = last = max(text.rfind(b"\n", 0, before), text.rfind(b"\r", 0, min(before, len(text) - 1))) + 1
    is_quoted = b'"' in text and text.count(b'"', 0, end) % 2
    while is_quoted and end > max(0, last - MAX_ROW_LENGTH):
        earlier = text.rfind(b"\n", 0, end - 1) + 1
        is_quoted, end = (is_quoted + text.count(b'"', earlier, end)) % 2, earlier
    return last if is_quoted or not end else end
