"""Keep columns in a temporary file, grouped by key, so that memory need hold only one unit's rows at a time."""

import os
import pickle
import sys
import tempfile
from array import array
from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from contextlib import contextmanager, suppress
from itertools import pairwise
from typing import Any

import numpy as np

from asdp.core.errors import Invalid
from asdp.core.files.csv_block import Array, Coded


class RowStore:
    """The file has no name, so nothing else can change it, and it goes when the process does."""

    def __init__(self) -> None:
        with _explaining_failure():
            self._file = tempfile.TemporaryFile()  # noqa: SIM115
        self._spans: dict[Hashable, array[int]] = defaultdict(lambda: array("q"))
        """The offset and length of each of a key's parts."""
        self._size = 0

    def close(self) -> None:
        with suppress(OSError):  # Closing tries again to write what a full disk refused.
            self._file.close()

    def __contains__(self, key: Hashable) -> bool:
        return key in self._spans

    def add(self, keys: Coded, columns: Sequence[Array], about: object = None) -> None:
        """Add each row under its key, before any is read. `about` comes back with any of these rows."""
        order, groups = _sort_rows(keys)
        columns = columns if order is None else [column.take(order) for column in columns]
        parts = []
        for key, rows in groups:
            parts.append(pickle.dumps((about, [_pack(column[rows]) for column in columns]), 5))
            self._spans[key].extend((self._size, len(parts[-1])))
            self._size += len(parts[-1])
        with _explaining_failure():
            self._file.write(b"".join(parts))
            self._file.flush()

    def parts(self, key: Hashable) -> Iterator[tuple[Any, list[Array]]]:
        """Yield what each call of `add` gave for a key, in order. Forked processes may do this at the same time."""
        spans = iter(self._spans.get(key, ()))
        for offset, length in zip(spans, spans, strict=True):
            about, columns = pickle.loads(self._read(offset, length))
            yield about, [np.frombuffer(*each) if isinstance(each, tuple) else each for each in columns]

    def _read(self, offset: int, length: int) -> bytes:
        if sys.platform == "win32":  # It has no `pread`, and nothing is forked there.
            self._file.seek(offset)
            return self._file.read(length)
        return os.pread(self._file.fileno(), length, offset)


@contextmanager
def _explaining_failure() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        advice = "Set TMPDIR to a folder with room for half the size of the files"
        raise Invalid(
            f"cannot write in {tempfile.tempdir or 'a temporary folder'}: {error.strerror}. {advice}"
        ) from None


def _pack(column: Array) -> Array | tuple[bytes, str]:
    """Bytes are several times quicker to pickle than a short array."""
    return column if column.dtype.hasobject else (column.tobytes(), column.dtype.char)


def group_rows(keys: Coded) -> Iterator[tuple[Any, Array]]:
    """Yield each key that has rows, with those rows in order."""
    order, groups = _sort_rows(keys)
    order = np.arange(len(keys.codes)) if order is None else order
    return ((key, order[rows]) for key, rows in groups)


def _sort_rows(keys: Coded) -> tuple[Array | None, list[tuple[Any, slice]]]:
    """Return the order that brings each key's rows together, or None if none is needed, and each key's span."""
    values, codes = keys.distinct()
    codes, order = codes.astype(np.min_scalar_type(len(values))), None
    if not (codes[1:] >= codes[:-1]).all():
        order = np.argsort(codes, kind="stable")
    edges = codes.searchsorted(np.arange(len(values) + 1, dtype=codes.dtype), sorter=order).tolist()
    spans = zip(values, pairwise(edges), strict=True)
    return order, [(value, slice(start, end)) for value, (start, end) in spans if end > start]
