"""Each BM unit's version, and a cache of what is worked out from a unit until its version changes.

A version is a random number, and is replaced in the transaction that changes the unit. A count would come round again
with other data after a rollback or a restore. A random number does not, so it names the same data on every node.
"""

import secrets
import threading
from collections import OrderedDict
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from enum import StrEnum
from typing import Generic, NamedTuple, TypeVar

from sqlalchemy import BigInteger, Column, Table, Text, bindparam, delete, func, select

from asdp.core.columns import metadata
from asdp.core.concurrency.tasks import batched
from asdp.core.db.database import Transaction
from asdp.core.db.queries import Query, bulk_upsert

T = TypeVar("T")

_BITS = 46
"""Few enough that the sum of 100,000 versions fits in SQLite's integers."""
BATCH = 250
"""How many units are read at a time, so that no one query holds up other threads."""
MAX_UNITS = 10_000
"""The `limit` for a `UnitCache` that counts units, and not the sizes of their values."""


class Part(StrEnum):
    """The parts of a unit. Each has its own row, so that a large file does not keep an instruction waiting."""

    DATA = "data"
    """Its registration, its profiles and its dynamic parameters."""
    ACCEPTANCES = "acceptances"
    """All but when they were collected."""


versions_table = Table(
    "bm_unit_versions",
    metadata,
    Column("unit", Text, primary_key=True),
    Column("part", Text, primary_key=True),
    Column("version", BigInteger, nullable=False),
)
_columns = versions_table.c
_select_total = select(func.coalesce(func.sum(_columns.version), 0))
_select_all: dict[Part | None, Query] = {
    None: select(_columns.unit, func.sum(_columns.version).cast(BigInteger)).group_by(_columns.unit),
    **{part: select(_columns.unit, _columns.version).filter_by(part=part) for part in Part},
}
_select_named = {
    part: query.where(_columns.unit.in_(bindparam("names", expanding=True))) for part, query in _select_all.items()
}
_last_read: dict[Part | None, tuple[int, Mapping[str, int]]] = {}
"""Every unit's version as it was last read, with the market's version then."""


def mark_changed(tx: Transaction, part: Part, names: Iterable[str]) -> None:
    """Give a part of each unit a new version.

    Call it after any write that locks a unit's own row, as inserting its data does. Every writer then takes its locks
    in the same order, units and then versions by name, so none can deadlock.
    """
    version = secrets.randbits(_BITS)
    if rows := [(name, part.value, version) for name in sorted(set(names))]:
        bulk_upsert(tx, versions_table, rows)
        tx.cache.pop(versions_table, None)


def delete_unit(tx: Transaction, name: str) -> None:
    tx.execute(delete(versions_table).filter_by(unit=name))
    tx.cache.pop(versions_table, None)


def of_units(tx: Transaction, only: Collection[str] | None = None, *, part: Part | None = None) -> Mapping[str, int]:
    """Return the version of each registered unit, or of one part of it, in order of name. Do not alter it."""
    if not tx.sees_one_state:
        return _read(tx, only, part)
    known: dict[object, Mapping[str, int]] = tx.cached(versions_table, dict)
    if part not in known:
        if only is not None and len(only) <= BATCH:  # Naming more than these is slower than reading them all.
            if (key := (part, *only)) not in known:
                known[key] = _read(tx, only, part)
            return known[key]
        market = of_market(tx)
        read_at, every = _last_read.get(part, (None, {}))
        if read_at != market:
            every = _read(tx, None, part)
            _last_read[part] = market, every
        known[part] = every
    every = known[part]
    return every if only is None else {name: every[name] for name in sorted(only) if name in every}


def _read(tx: Transaction, only: Collection[str] | None, part: Part | None) -> dict[str, int]:
    rows = tx.execute(_select_all[part]) if only is None else tx.execute(_select_named[part], {"names": list(only)})
    return dict(sorted(map(tuple, rows.all())))


def of_market(tx: Transaction) -> int:
    """Return a number that changes whenever any unit's version does."""
    return int(tx.scalar(_select_total))


class _Entry(NamedTuple, Generic[T]):
    version: int
    key: object
    value: T
    size: int


class UnitCache(Generic[T]):
    """Keeps one value for each unit, until the unit changes. Threads share the values, so none may be altered."""

    def __init__(self, *, limit: int, size: Callable[[T], int] = lambda _: 1, part: Part | None = None) -> None:
        """The oldest values are dropped once their sizes add up to over `limit`.

        If the values depend on only one `part` of a unit, a change to another leaves them in place.
        """
        self._limit = limit
        self._size = size
        self._part = part
        self._entries = OrderedDict[str, _Entry[T]]()
        self._total = 0
        self._lock = threading.Lock()

    def get(
        self,
        tx: Transaction,
        load: Callable[[Sequence[str]], Mapping[str, T]],
        only: Collection[str] | None = None,
        *,
        key: object = None,
        suits: Callable[[T], bool] | None = None,
    ) -> dict[str, T]:
        """Return the value of every unit, or of those in `only`, in order of name.

        `load` is called, with a batch of names at a time, for the units that have changed. It must give each a value.
        `key` is whatever else the values depend on. A kept value is also loaded again if it fails `suits`.
        """
        versions = of_units(tx, only, part=self._part)
        values, stale, find = {}, [], self._entries.get
        for name, version in versions.items():
            entry = find(name)
            if entry and entry.version == version and entry.key == key and (suits is None or suits(entry.value)):
                values[name] = entry.value
            else:
                stale.append(name)
        for names in batched(stale, BATCH):
            loaded = load(names)
            values.update(loaded)
            # If the transaction sees others' commits, what it loaded may be of a later version.
            latest = versions if tx.sees_one_state else of_units(tx, names, part=self._part)
            for name in names:
                if latest.get(name) == versions[name]:
                    self._keep(name, _Entry(versions[name], key, loaded[name], self._size(loaded[name])))
        return {name: values[name] for name in versions if name in values} if stale else values

    def _keep(self, name: str, entry: _Entry[T]) -> None:
        with self._lock:
            replaced = self._entries.pop(name, None)
            self._total += entry.size - (replaced.size if replaced else 0)
            self._entries[name] = entry
            while self._total > self._limit:
                self._total -= self._entries.popitem(last=False)[1].size
