"""Keep each finished contract-day in the node's memory, for statements, runs and extracts to share.

A day is kept under a hash of all the records that it could have been worked out from. Every use works that hash out
again, so no writer or other node has to tell the cache of a change.
"""

import heapq
import threading
import time
import zlib
from collections import OrderedDict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import date, datetime
from enum import IntEnum
from typing import NamedTuple
from weakref import WeakKeyDictionary

from sqlalchemy import Engine

from asdp.core.db.database import Database, Transaction
from asdp.stor.rules.parameters import PARAMETERS
from asdp.stor.settlement.repository import stored_days
from asdp.stor.settlement.rules.contract_day import CalculatedDay, ContractDay, DaySummary
from asdp.stor.settlement.rules.periods import SettlementInputs
from asdp.stor.settlement.service.day_inputs import Histories, contract_batches, load_inputs
from asdp.stor.settlement.service.records import hash_records, reach_of
from asdp.time.days import SettlementDay
from asdp.time.span import HOUR

MAX_BYTES = 128_000_000
MAX_DAYS = 32_000
"""About how many days fit in `MAX_BYTES`. A request for more would only push its own days out, so it keeps none."""
_ENTRY_BYTES = 1600
"""What a day takes besides its packed form and its CSV."""
_READINGS_END_WITHIN = HOUR + PARAMETERS.max_skew + PARAMETERS.max_reading_age
"""No reading is stored later than this after its time. The hour allows for a slow commit, or another node's clock."""

_Key = tuple[date, str]


class Detail(IntEnum):
    """How much of a day is wanted. Volumes from real-time readings cost ten times as much as the rest."""

    PAYMENTS = 0
    """Its groups and performances."""
    FILED = 1
    """Its volumes and sources too, if it has a file. This is for work that is done before anyone has asked."""
    ALL = 2


class _Entry(NamedTuple):
    records_hash: int
    made_at: datetime
    detail: Detail
    packed: bytes
    summary: DaySummary
    only_provider: str | None
    csv: Mapping[str, bytes]
    """Its lines of some extracts, compressed."""

    def holds(self, records_hash: int | None, now: datetime) -> bool:
        return self.records_hash == records_hash and self.made_at <= now


class DayCache:
    """The days that were last used, up to `MAX_BYTES`."""

    def __init__(self) -> None:
        self.asked_at = 0.0
        """The monotonic time at which a request last wanted a day."""
        self._entries = OrderedDict[_Key, _Entry]()
        self._bytes = 0
        self._lock = threading.Lock()

    def get(self, key: _Key) -> _Entry | None:
        with self._lock:
            if entry := self._entries.get(key):
                self._entries.move_to_end(key)
        return entry

    def note_asked(self, day: ContractDay) -> ContractDay:
        self.asked_at = time.monotonic()
        return day

    def count_fitting(self) -> int:
        """Return about how many days fit, going by the size of those that are kept."""
        with self._lock:
            return min(MAX_BYTES * len(self._entries) // self._bytes, MAX_DAYS) if self._entries else MAX_DAYS

    def put(self, key: _Key, entry: _Entry) -> None:
        with self._lock:
            self._bytes += _size(entry) - _size(self._entries.pop(key, None))
            self._entries[key] = entry
            while self._bytes > MAX_BYTES:
                self._bytes -= _size(self._entries.popitem(last=False)[1])


class KeptDay(stored_days.StoredDay):
    """A day from the cache."""

    def __init__(self, cache: DayCache, key: _Key, entry: _Entry) -> None:
        super().__init__(key[1], key[0], entry.packed)
        self.summary = entry.summary
        self.detail = entry.detail
        self._cache = cache
        self._key = key
        self._entry = entry

    def for_provider(self, provider: str | None) -> ContractDay:
        return self if provider == self._entry.only_provider else super().for_provider(provider)

    def has_csv(self, extract: str) -> bool:
        return extract in self._entry.csv

    def get_csv(self, extract: str) -> str:
        return zlib.decompress(self._entry.csv[extract]).decode()

    def keep_csv(self, extract: str, lines: str) -> None:
        self._entry = self._entry._replace(csv={**self._entry.csv, extract: zlib.compress(lines.encode(), 1)})
        self._cache.put(self._key, self._entry)


_caches = WeakKeyDictionary[Engine, DayCache]()


def start_keeping(database: Database) -> DayCache:
    """Give a database's reads a cache. Its writes never use it, since what they see may be rolled back."""
    with database.read() as tx:
        return _caches.setdefault(tx.connection.engine, DayCache())


def list_days(
    tx: Transaction, days: Sequence[SettlementDay], histories: Histories, detail: Detail
) -> Iterator[ContractDay]:
    """Yield the contracts' days as they are known now, in order of date and contract. The days must be consecutive."""
    cache = _caches.get(tx.connection.engine)
    if cache is None or len(days) * len(histories) > MAX_DAYS:
        return map(CalculatedDay, load_inputs(tx, days, histories))
    hashes = hash_days(tx, past_their_readings(tx, days), histories)
    kept, missing = [], set()
    for key in [(day.date, contract_id) for day in days for contract_id in histories]:
        entry = cache.get(key)
        if entry and entry.holds(hashes.get(key), tx.now) and entry.detail >= detail:
            kept.append((key, entry))
        else:
            missing.add(key)

    def calculate(inputs: SettlementInputs) -> ContractDay:
        key = inputs.day.date, inputs.contract_id
        if key not in hashes or not _is_finished(inputs, tx.now):
            return CalculatedDay(inputs)
        cache.put(key, entry := _make_entry(inputs, hashes[key], tx.now, detail))
        return KeptDay(cache, key, entry)

    new = map(calculate, load_inputs(tx, days, histories, only=missing))
    merged = heapq.merge(
        (KeptDay(cache, *pair) for pair in kept), new, key=lambda day: (day.settlement_date, day.contract_id)
    )
    return merged if detail is Detail.FILED else map(cache.note_asked, merged)


def past_their_readings(tx: Transaction, days: Iterable[SettlementDay]) -> list[SettlementDay]:
    """Return those of the days for which no more readings can come."""
    return [day for day in days if day.end + _READINGS_END_WITHIN <= tx.now]


def hash_days(tx: Transaction, days: Sequence[SettlementDay], histories: Histories) -> dict[_Key, int]:
    """Return the hash of each day's records, by date and contract. The days must be consecutive."""
    hashes: dict[_Key, int] = {}
    for batch in contract_batches(histories, days):
        hashes |= hash_records(tx, days, batch)
    return hashes


def find_unfinished(
    tx: Transaction, days: Sequence[SettlementDay], histories: Histories, hashes: Mapping[_Key, int]
) -> set[date]:
    """Return the dates on which one of these hashed contract-days could change while its hash does not."""
    cache = _caches.get(tx.connection.engine) or DayCache()
    unsure = {key for key, hashed in hashes.items() if not ((entry := cache.get(key)) and entry.holds(hashed, tx.now))}
    return {one.day.date for one in load_inputs(tx, days, histories, only=unsure) if not _is_finished(one, tx.now)}


def unpack(tx: Transaction, contract_id: str, settlement_date: date, packed: bytes) -> ContractDay:
    """Return a day from a run. If the very same bytes are kept, it comes with all that was made from them."""
    cache, key = _caches.get(tx.connection.engine), (settlement_date, contract_id)
    if cache and (entry := cache.get(key)) and entry.packed == packed:
        return cache.note_asked(KeptDay(cache, key, entry))
    return stored_days.unpack(contract_id, settlement_date, packed)


def _is_finished(inputs: SettlementInputs, now: datetime) -> bool:
    """Return whether a day can change only if its hash does."""
    hashed = reach_of(inputs.span).covers(inputs.reach)
    return hashed and inputs.reach.end + _READINGS_END_WITHIN <= now and not inputs.awaits_a_deadline


def _make_entry(inputs: SettlementInputs, records_hash: int, now: datetime, detail: Detail) -> _Entry:
    day = CalculatedDay(inputs)
    if not inputs.file_versions:
        detail = max(detail, Detail.FILED)
    elif detail is Detail.FILED:
        detail = Detail.ALL
    packed = stored_days.pack(day, metering=detail is Detail.ALL)
    providers = {group.provider for group in day.groups} | {performance.provider for performance in day.performances}
    return _Entry(records_hash, now, detail, packed, day.summary, providers.pop() if len(providers) == 1 else None, {})


def _size(entry: _Entry | None) -> int:
    return sum(map(len, entry.csv.values()), len(entry.packed) + _ENTRY_BYTES) if entry else 0
