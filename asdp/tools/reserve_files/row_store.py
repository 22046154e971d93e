"""Keep columns in a temporary file, grouped by key, so that memory need hold only one unit's rows at a time."""

import pickle
import tempfile
from array import array
from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from typing import Any

import numpy as np

from asdp.core.errors import Invalid
from asdp.core.files.csv_block import Array, Coded


class RowStore:
    """The file has no name, so nothing else can change it, and it goes when the process does."""

    def __init__(self) -> None:
        self._file = tempfile.TemporaryFile()  # noqa: SIM115
        self._offsets: dict[Hashable, array[int]] = defaultdict(lambda: array("q"))
        self._size = 0

    def close(self) -> None:
        self._file.close()

    def __contains__(self, key: Hashable) -> bool:
        return key in self._offsets

    def add(self, keys: Coded, columns: Sequence[Array], about: object = None) -> None:
        """Add each row under its key. `about` comes back with any of these rows."""
        try:
            self._file.seek(self._size)
            for key, rows in group_rows(keys):
                self._offsets[key].append(self._size)
                self._size += self._file.write(pickle.dumps((about, [column[rows] for column in columns]), 5))
            self._file.flush()
        except OSError as error:
            advice = "Set TMPDIR to a folder with room for half the size of the files"
            raise Invalid(f"cannot write in {tempfile.gettempdir()}: {error.strerror}. {advice}") from None

    def parts(self, key: Hashable) -> Iterator[tuple[Any, list[Array]]]:
        """Yield what each call of `add` gave for a key, in order."""
        for offset in self._offsets.get(key, ()):
            self._file.seek(offset)
            yield pickle.load(self._file)


def group_rows(keys: Coded) -> Iterator[tuple[Any, Array | slice]]:
    """Yield each key that has rows, with those rows in order."""
    values, codes = keys.distinct()
    is_sorted = bool((codes[1:] >= codes[:-1]).all())
    order = None if is_sorted else np.argsort(codes.astype(np.min_scalar_type(len(values))), kind="stable")
    start = 0
    for value, end in zip(values, np.bincount(codes, minlength=len(values)).cumsum().tolist(), strict=True):
        if end > start:
            yield value, slice(start, end) if order is None else order[start:end]
        start = end
