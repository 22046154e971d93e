"""Keep what is worked out from the database until a table that it read is written to, or its time runs out.

A function that never reads `tx.now` holds at any time. One that does holds for that instant only, unless it says
otherwise with `holds_until`. A function that calls `keep` depends on all that the kept function does.
"""

import threading
import time
from collections import OrderedDict
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass, field
from datetime import datetime
from math import inf
from typing import Any, Concatenate, Generic, ParamSpec, TypeVar
from weakref import WeakKeyDictionary

from sqlalchemy import CursorResult, Executable

from asdp.core.db import table_versions
from asdp.core.db.database import Database, Transaction
from asdp.time.span import LONG_AGO, MINUTE, NEVER, SECOND, Span, ceil_to, just_after

T = TypeVar("T")
P = ParamSpec("P")

MAX_KEPT = 48
MAX_AGE_S = 60
"""Every kept value is dropped this often, in case a table was written to with no new version, as by hand in SQL."""
_LAG_FACTOR = 30
"""With `may_lag`, a value is used for this many times as long as it took to work out, within the next two limits."""
_MIN_LAG_S = 1
_MAX_LAG_S = 5
_ALWAYS = Span(LONG_AGO, NEVER)


@dataclass
class Basis:
    """What a value was worked out from, and so when it must be worked out again."""

    era: int
    """The period of `MAX_AGE_S` in which it was worked out."""
    versions: dict[str, frozenset[int] | None] = field(default_factory=dict)
    """The version of each table that was read. None is a table that had never been written to."""
    span: Span = _ALWAYS
    """From when it was worked out until its first deadline."""
    moments: set[datetime | None] = field(default_factory=set)
    """The `tx.now` of each part that read it and gave no deadline. None stands for a provisional part."""
    may_lag_until: float = inf
    """The monotonic time until which a caller that allows it may be given those parts at a later `tx.now`."""

    def add(self, part: "Basis") -> None:
        self.versions |= part.versions
        self.span = self.span.within(part.span)
        self.moments |= part.moments
        self.may_lag_until = min(self.may_lag_until, part.may_lag_until)


@dataclass(frozen=True)
class Derived(Generic[T]):
    value: T
    basis: Basis


@dataclass
class _Entry:
    lock: threading.Lock = field(default_factory=threading.Lock)
    derived: Derived[Any] | None = None


class DerivedCache:
    """The `MAX_KEPT` values that were last asked for with `keep`."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._entries = OrderedDict[Hashable, _Entry]()
        self._era = 0

    def run(
        self,
        tx: Transaction,
        function: Callable[[Transaction], T],
        earlier: Derived[T] | None = None,
        *,
        may_lag: bool = False,
    ) -> Derived[T]:
        """Return `earlier` if it still holds, or else call the function. Only within that call does `keep` cache.

        With `may_lag`, a value that holds for one instant is used for a second, or up to five if it was slow.
        `tx` must be a read.
        """
        era = int(time.time() // MAX_AGE_S)
        with self._lock:
            if era != self._era:
                self._entries.clear()
                self._era = era
        return _View(self, tx, era, table_versions.get_versions(tx.connection), may_lag).derive(function, earlier)

    def entry(self, key: Hashable) -> _Entry:
        with self._lock:
            entry = self._entries.setdefault(key, _Entry())
            self._entries.move_to_end(key)
            if len(self._entries) > MAX_KEPT:
                self._entries.popitem(last=False)
        return entry


_caches = WeakKeyDictionary[Database, DerivedCache]()


def cache_of(database: Database) -> DerivedCache:
    """Return the one cache of a database, so that a request can use what an open page has kept."""
    return _caches.setdefault(database, DerivedCache())


@dataclass(frozen=True)
class _View:
    """One view of the database, at one time."""

    cache: DerivedCache
    tx: Transaction
    era: int
    versions: table_versions.Versions
    may_lag: bool

    def derive(self, function: Callable[[Transaction], T], earlier: Derived[T] | None) -> Derived[T]:
        if earlier and self._holds(earlier.basis):
            return earlier
        inner, began = _DerivingTransaction(self), time.thread_time()
        tables: set[str] = set()
        with table_versions.recording_reads(inner.connection, tables):
            value = function(inner)
        basis = inner.basis
        basis.versions |= {name: self.versions.get(name) for name in tables}
        if inner.moments:
            lag_s = min(max(_LAG_FACTOR * (time.thread_time() - began), _MIN_LAG_S), _MAX_LAG_S)
            soon = Span(self.tx.now, self.tx.now + lag_s * SECOND)  # A sandbox's clock may outrun the monotonic one.
            basis.add(Basis(self.era, span=soon, moments=inner.moments, may_lag_until=time.monotonic() + lag_s))
        return Derived(value, basis)

    def _holds(self, basis: Basis) -> bool:
        return (
            basis.era == self.era
            and all(self.versions.get(name) == version for name, version in basis.versions.items())
            and self.tx.now in basis.span
            and (basis.moments <= {self.tx.now} or (self.may_lag and time.monotonic() < basis.may_lag_until))
        )


class _DerivingTransaction(Transaction):
    """The transaction that a kept function is given. It notes the function's deadlines and its use of the time.

    It has its own `cache`: rows that came from another function's would not be recorded as read.
    """

    def __init__(self, view: _View) -> None:
        super().__init__(view.tx.connection, lambda _: view.tx.now)
        self.sees_one_state = view.tx.sees_one_state
        self.view = view
        self.basis = Basis(view.era)
        self.has_deadline = False
        self.provisional = False

    def execute(self, statement: Executable, parameters: Any = None) -> CursorResult[*tuple[Any, ...]]:
        return self.view.tx.execute(statement, parameters)

    @property
    def moments(self) -> set[datetime | None]:
        if self.provisional:
            return {None}
        return {self.now} if "now" in vars(self) and not self.has_deadline else set()


def keep(
    tx: Transaction, function: Callable[Concatenate[Transaction, P], T], /, *args: P.args, **kwargs: P.kwargs
) -> T:
    """Return `function(tx, ...)`, which is kept if this runs under `DerivedCache.run`. Never change the result."""
    if not isinstance(tx, _DerivingTransaction):
        return function(tx, *args, **kwargs)
    entry = tx.view.cache.entry((function, args, *kwargs.items()))
    with entry.lock:
        derived = entry.derived = tx.view.derive(lambda inner: function(inner, *args, **kwargs), entry.derived)
    tx.basis.add(derived.basis)
    value: T = derived.value
    return value


def holds_until(tx: Transaction, deadlines: Iterable[datetime | None] = ()) -> None:
    """Say that time changes the calling function's result only on a whole minute, or at one of these deadlines."""
    if isinstance(tx, _DerivingTransaction):
        now = tx.now
        minute = max(ceil_to(MINUTE, now), just_after(now))  # What rounds the time up changes just after the minute.
        end = min([minute, *(deadline for deadline in deadlines if deadline and deadline > now)])
        tx.basis.span = tx.basis.span.within(Span(now, end))
        tx.has_deadline = True


def mark_provisional(tx: Transaction) -> None:
    """Say that the calling function's result can change with no commit, and with the clock standing still."""
    if isinstance(tx, _DerivingTransaction):
        tx.provisional = True
