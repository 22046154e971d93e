"""Read settled days for a range of dates: from a run, or as they are known now."""

import threading
from collections import OrderedDict
from collections.abc import Iterator, Mapping
from datetime import date, datetime
from functools import cache, partial
from itertools import chain, groupby
from typing import NamedTuple
from weakref import WeakKeyDictionary

from sqlalchemy import Engine

from asdp.bm.acceptances import repository as acceptance_repository
from asdp.bm.acceptances.repository import MAX_DURATION
from asdp.bm.register import repository as register_repository
from asdp.bm.settlement.calculation import Calculator
from asdp.bm.settlement.sources import digest
from asdp.bm.statements.building import build_day
from asdp.bm.statements.rules.changes import Change
from asdp.bm.statements.stored_days import BM_RUNS, Parts, StoredDay, open_parts
from asdp.core.auth.crypto import sha256_hex
from asdp.core.db.database import Transaction
from asdp.core.db.installation import count_resets
from asdp.core.db.queries import Page
from asdp.core.errors import NotFound, Refused
from asdp.core.files.extracts import ExtractScope
from asdp.time.days import SETTLEMENT_PERIOD, SettlementDay
from asdp.time.span import Span
from asdp.time.text import iso

MAX_BYTES = 128_000_000
_ENTRY_BYTES = 25_000
"""About what a day takes besides its parts' contents."""


class _Kept(NamedTuple):
    hashes: Mapping[datetime, str]
    parts: Parts
    size: int


class Days:
    """Works out days as they are known now, and keeps those that were last used, up to `MAX_BYTES`.

    Every use hashes each period's inputs again, and works out those that differ. So nothing has to tell it of a change.
    """

    def __init__(self, calculator: Calculator) -> None:
        self._calculator = calculator
        self._kept = WeakKeyDictionary[Engine, OrderedDict[date, _Kept]]()
        self._lock = threading.Lock()

    def hash_inputs(self, tx: Transaction, day: date) -> str:
        """Return a hash that changes whenever the day's figures may have."""
        return sha256_hex(repr(self._hash_periods(tx, day)))

    def _hash_periods(self, tx: Transaction, day: date) -> Mapping[datetime, str]:
        """Return a hash of the inputs of each period that has ended. A sandbox's reset lets ids be used again."""

        def read() -> dict[datetime, str]:
            resets, found = count_resets(tx), self._calculator.fingerprints(tx, SettlementDay(day).span)
            return {start: digest((resets, fingerprints)) for start, fingerprints in found.items()}

        return tx.cached((self, day), read)

    def get_parts(self, tx: Transaction, day: date) -> Parts:
        """Return a day's periods that have ended, in a run's stored form. None of them is stale or missing."""
        hashes = self._hash_periods(tx, day)
        with self._lock:
            kept = self._kept.setdefault(tx.connection.engine, OrderedDict())
            before = kept.get(day, _Kept({}, {}, 0))
            if day in kept and before.hashes == hashes:
                kept.move_to_end(day)
                return before.parts
        same = {start for start, hashed in hashes.items() if before.hashes.get(start) == hashed}
        stale = [list(starts) for is_same, starts in groupby(hashes, same.__contains__) if not is_same]
        spans = [Span(starts[0], starts[-1] + SETTLEMENT_PERIOD) for starts in stale]
        periods = chain.from_iterable(self._calculator.list_current(tx, span) for span in spans)
        parts = build_day(periods, open_parts(day, before.parts if same else {}), same)
        with self._lock:
            kept[day] = _Kept(hashes, parts, sum(map(len, parts.values()), _ENTRY_BYTES))
            kept.move_to_end(day)
            size = sum(entry.size for entry in kept.values())
            while size > MAX_BYTES:
                size -= kept.popitem(last=False)[1].size
        return parts


def final_at(end: datetime) -> datetime:
    """Return when a period that ends then stops being provisional: none of its acceptances can still be answered."""
    return end + MAX_DURATION


def require_final(tx: Transaction, scope: ExtractScope) -> None:
    if tx.now < (moment := final_at(scope.span.end)):
        why = f"a BM acceptance of {scope.last} could be rejected until {iso(moment)}"
        raise Refused(f"the figures are not final: {why}", reasons=["provisional"])


class Selection:
    """The days that a scope covers, with only its agent's and its unit's rows."""

    def __init__(self, tx: Transaction, days: Days, scope: ExtractScope) -> None:
        """Raise if the scope names something that does not exist, or wants final figures that are not."""
        self._tx = tx
        self._days = days
        self._unit = scope.unit
        self._agent = scope.agent and register_repository.get_agent(tx, scope.agent.upper()).name
        self._require_unit()
        self.run = BM_RUNS.get_selected_run(tx, scope)
        self.as_of = self.run.made_at if self.run else tx.now
        self.provisional = self.as_of < final_at(scope.span.end)
        if scope.final and self.run and self.provisional:
            why = f"run {self.run.id} was made while a BM acceptance of {scope.last} could be rejected: make another"
            raise Refused(why, reasons=["provisional_run"])
        if scope.final and not self.run:
            require_final(tx, scope)
        self.dates = [day for day in scope.dates if self.run or SettlementDay(day).start < tx.now]
        self.earlier_runs = BM_RUNS.earlier_runs(tx, self.run, self.dates)
        """For each date that had been settled before, the run that last did so."""

    def list_days(self, first: date = date.min, last: date = date.max) -> Iterator[StoredDay]:
        for day in self.dates:
            if first <= day <= last:
                yield self._in_run(self.run.id, day) if self.run else self._as_known_now(day)

    def get_earlier(self, day: date) -> StoredDay | None:
        """Return a day as the run before stored it, unless there was none or nothing can differ."""
        if day not in self.earlier_runs or (self.run and not self.run.summary.changed_periods):
            return None
        return self._in_run(self.earlier_runs[day], day)

    def list_changes(self, day: StoredDay) -> Iterator[Change]:
        earlier = self.get_earlier(day.date)
        return day.list_changes(earlier) if earlier else iter(())

    def _in_run(self, run_id: int, day: date) -> StoredDay:
        return StoredDay(day, partial(BM_RUNS.get_parts, self._tx, run_id, day), self._agent, self._unit)

    def _as_known_now(self, day: date) -> StoredDay:
        get_parts = cache(partial(self._days.get_parts, self._tx, day))
        return StoredDay(day, lambda _: get_parts(), self._agent, self._unit)

    def _require_unit(self) -> None:
        """An agent may name a unit that it has, or for which it has had an instruction."""
        if self._unit is not None:
            try:
                register_repository.get_unit(self._tx, self._unit, agent=self._agent)
            except NotFound:
                if not acceptance_repository.list_acceptances(self._tx, Page(1), unit=self._unit, agent=self._agent):
                    raise
