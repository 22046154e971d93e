"""Read settled days for a range of dates: from a run, or as they are known now."""

import threading
from collections import OrderedDict
from collections.abc import Iterator
from datetime import date, datetime
from functools import cache, partial
from typing import NamedTuple
from weakref import WeakKeyDictionary

from sqlalchemy import Engine

from asdp.bm.acceptances import repository as acceptance_repository
from asdp.bm.acceptances.repository import MAX_DURATION
from asdp.bm.register import repository as register_repository
from asdp.bm.settlement.calculation import Calculator
from asdp.bm.statements.building import build_day
from asdp.bm.statements.rules.changes import Change
from asdp.bm.statements.stored_days import BM_RUNS, Parts, StoredDay
from asdp.core.auth.crypto import sha256_hex
from asdp.core.db.database import Transaction
from asdp.core.db.installation import count_resets
from asdp.core.db.queries import Page
from asdp.core.errors import NotFound, Refused
from asdp.core.files.extracts import ExtractScope
from asdp.time.days import SettlementDay
from asdp.time.text import iso

MAX_BYTES = 128_000_000
_ENTRY_BYTES = 10_000
"""About what a day takes besides its parts' contents."""


class _Kept(NamedTuple):
    inputs: str
    parts: Parts
    size: int


class Days:
    """Works out days as they are known now, and keeps those that were last used, up to `MAX_BYTES`.

    A day is kept under a hash of its inputs, which every use takes again, so nothing has to tell it of a change.
    """

    def __init__(self, calculator: Calculator) -> None:
        self._calculator = calculator
        self._kept = WeakKeyDictionary[Engine, OrderedDict[date, _Kept]]()
        self._lock = threading.Lock()

    def hash_inputs(self, tx: Transaction, day: date) -> str:
        """Return a hash that changes whenever the day's figures may have. A reset lets ids be used again."""
        return sha256_hex(repr((count_resets(tx), self._calculator.fingerprints(tx, SettlementDay(day).span))))

    def get_parts(self, tx: Transaction, day: date) -> Parts:
        """Return a day's periods that have ended, in a run's stored form. None of them is stale or missing."""
        hashed = self.hash_inputs(tx, day)
        with self._lock:
            kept = self._kept.setdefault(tx.connection.engine, OrderedDict())
            if (found := kept.get(day)) and found.inputs == hashed:
                kept.move_to_end(day)
                return found.parts
        parts = build_day(self._calculator.list_current(tx, SettlementDay(day).span))
        with self._lock:
            kept[day] = _Kept(hashed, parts, sum(map(len, parts.values()), _ENTRY_BYTES))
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
