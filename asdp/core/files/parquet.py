"""Write tables as Parquet. Numbers are decimals, never floats, and an empty table has the same schema."""

import io
from collections.abc import Iterable, Iterator, Mapping, Sequence
from decimal import ROUND_HALF_UP, Context, Decimal
from itertools import chain
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from asdp.core.files.export import Columns, ColumnType, ExportRow, batches, has_lists, row_counts

_ROW_GROUP = 20_000
_TYPES = {
    ColumnType.TEXT: pa.string(),
    ColumnType.COUNT: pa.int64(),
    ColumnType.FLAG: pa.bool_(),
    ColumnType.DATE: pa.date32(),
    ColumnType.TIME: pa.timestamp("us", tz="UTC"),
    ColumnType.GIVEN: pa.decimal128(38, 20),
    # A product has the places of all its factors, and 38 digits in all. MW × price × minutes needs 12 before the point.
    ColumnType.AGREED: pa.decimal128(21, 9),
    ColumnType.FIGURE: pa.decimal128(24, 6),
    ColumnType.MILLIONTHS: pa.decimal128(24, 6),
    ColumnType.MONEY: pa.decimal128(18, 2),
}


class _Sink(io.RawIOBase):
    """A file that holds what is written to it until it is drained."""

    def __init__(self) -> None:
        self._waiting: list[bytes] = []

    def writable(self) -> bool:
        return True

    def write(self, piece: Any) -> int:
        self._waiting.append(bytes(piece))
        return len(self._waiting[-1])

    def drain(self) -> bytes:
        pieces, self._waiting = self._waiting, []
        return b"".join(pieces)


def write_parquet(
    columns: Columns, rows: Iterable[ExportRow], metadata: Mapping[str, str] | None = None
) -> Iterator[bytes]:
    """Yield a Parquet file in pieces, one for each row group."""
    schema = pa.schema({name: _TYPES[kind] for name, kind in columns.items()}, metadata)
    sink = _Sink()
    waiting: list[Any] = []
    with pq.ParquetWriter(sink, schema, compression="zstd") as writer:
        for batch in batches(rows):
            waiting.append(pa.table(_arrays(columns, batch), schema=schema))
            if sum(map(len, waiting)) >= _ROW_GROUP:
                writer.write_table(pa.concat_tables(waiting))
                waiting = []
                yield sink.drain()
        if waiting:
            writer.write_table(pa.concat_tables(waiting))
    yield sink.drain()


def _arrays(columns: Columns, batch: Sequence[ExportRow]) -> list[Any]:
    by_column = list(zip(*batch, strict=True))
    counts = row_counts(by_column)
    source_rows = pa.array(np.repeat(np.arange(len(batch)), counts or 1))
    return [
        _array(kind, list(chain(*cells))) if has_lists(cells) else _array(kind, cells).take(source_rows)
        for kind, cells in zip(columns.values(), by_column, strict=True)
    ]


def _array(column_type: ColumnType, cells: Sequence[Any]) -> Any:
    if column_type is ColumnType.MILLIONTHS:
        return pa.array(cells, pa.decimal128(24, 0)).view(_TYPES[column_type])
    if column_type in (ColumnType.GIVEN, ColumnType.AGREED):
        step = Decimal(1).scaleb(-_TYPES[column_type].scale)
        context = Context(38, ROUND_HALF_UP)
        cells = [None if cell is None else context.quantize(cell, step) for cell in cells]
    return pa.array(cells, _TYPES[column_type])
