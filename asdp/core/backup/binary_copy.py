"""Write a backup's values in the binary format of PostgreSQL's COPY, a column at a time.

The server reads it in less than half the time of text. The driver can write it too, but only row by row.
"""

import struct
from base64 import b64decode
from collections.abc import Callable, Sequence
from datetime import UTC, date, datetime
from decimal import Decimal
from typing import Any

import numpy as np
import sqlalchemy as sa

from asdp.core.backup.archive import Values
from asdp.core.columns import microseconds
from asdp.core.errors import Invalid

HEADER = b"PGCOPY\n\xff\r\n\0" + bytes(8)
TRAILER = b"\xff\xff"

_EPOCH = datetime(2000, 1, 1, tzinfo=UTC)
_EPOCH_MICROSECONDS = microseconds(_EPOCH)
_INT2, _INT4, _INT8, _FLOAT8, _BOOL = (struct.Struct(f">{code}").pack for code in "hiqd?")
_NULL = _INT4(-1)
_DECIMALS_KEPT = 100_000


def row_packer(columns: Sequence[sa.Column[Any]]) -> Callable[[Values], bytes]:
    """Return a function that packs whole rows of these columns. It raises `Invalid` if a value does not fit."""
    width, packers = len(columns), [_ColumnPacker(column.type) for column in columns]

    def pack(values: Values) -> bytes:
        fields = [_INT2(width)] * (len(values) // width * (width + 1))
        for place, (column, packer) in enumerate(zip(columns, packers, strict=True)):
            try:
                fields[place + 1 :: width + 1] = packer(values[place::width])
            except (ArithmeticError, struct.error, TypeError, ValueError):
                raise Invalid(f"the backup has a value that does not fit {column}, of type {column.type}") from None
        return b"".join(fields)

    return pack


class _ColumnPacker(dict[object, bytes]):
    """Gives each of a column's values as a field: its length, and then its bytes. It packs a repeated value once."""

    def __init__(self, kind: sa.types.TypeEngine[Any]) -> None:
        self._to_bytes = _value_packer(kind)
        self._holds_times = isinstance(kind, sa.DateTime)
        self._kept_between_batches = _DECIMALS_KEPT if isinstance(kind, sa.Numeric) else 0

    def __missing__(self, value: object) -> bytes:
        return self.setdefault(value, _NULL if value is None else _INT4(len(data := self._to_bytes(value))) + data)

    def __call__(self, values: Values) -> list[bytes]:
        if self._holds_times and None not in values:
            fields = np.empty(len(values), [("length", ">i4"), ("time", ">i8")])
            fields["length"], fields["time"] = 8, np.array(values, np.int64) - _EPOCH_MICROSECONDS
            return list(fields.view("V12").tolist())
        if len(self) > self._kept_between_batches:
            self.clear()
        return list(map(self.__getitem__, values))


def _value_packer(kind: sa.types.TypeEngine[Any]) -> Callable[[Any], bytes]:
    from psycopg import adapt, adapters

    numeric: Any = adapters.get_dumper(Decimal, adapt.PyFormat.BINARY)(Decimal)
    packers: dict[Any, Callable[[Any], bytes]] = {
        sa.String | sa.JSON: lambda value: str(value).encode(),  # SQLite holds JSON that is a number as a number.
        sa.BigInteger: _INT8,
        sa.Integer: _INT4,
        sa.Float: _FLOAT8,
        sa.Boolean: _BOOL,
        sa.Numeric: lambda text: bytes(numeric.dump(Decimal(str(text)))),
        sa.Date: lambda text: _INT4((date.fromisoformat(text) - _EPOCH.date()).days),
        sa.DateTime: lambda since_1970: _INT8(since_1970 - _EPOCH_MICROSECONDS),
        sa.LargeBinary: b64decode,
    }
    return next(packer for known, packer in packers.items() if isinstance(kind, known))
