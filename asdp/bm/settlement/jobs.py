"""The job that settles each period soon after it ends, and again whenever one of its inputs changes.

It finds a change by comparing each source's summaries with the fingerprints that were stored with a period. It does so
when a table that the source reads has been written to: at once for recent periods, and a few days at a time for the
rest. All that it remembers can be found again, so a crash, a restore or another node loses nothing.
"""

import threading
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from datetime import datetime

from asdp.bm.acceptances import repository as acceptance_repository
from asdp.bm.settlement import repository, supplied
from asdp.bm.settlement.calculation import Calculator, StoredInputs, ended_periods
from asdp.bm.settlement.records import SettledPeriod
from asdp.bm.settlement.repository import State, Update
from asdp.bm.settlement.rules.changes import list_changed
from asdp.bm.settlement.service import SETTLED_AFTER
from asdp.bm.settlement.sources import SUPPLIED, Source, digest
from asdp.core.concurrency.tasks import short_gil_interval
from asdp.core.db import table_versions
from asdp.core.db.database import Database, Transaction
from asdp.core.jobs.scheduler import Job
from asdp.core.monitoring import alarms
from asdp.core.monitoring.alarms import AlarmCondition
from asdp.decimals import format_count
from asdp.time.cycles import PERIODS
from asdp.time.days import SETTLEMENT_PERIOD
from asdp.time.span import DAY, HOUR, LONG_AGO, NEVER, Span

ALARM = "bm_not_settled"

_RECENT = 3 * HOUR
_CHECKED_AT_ONCE = 8 * DAY
_ACCEPTANCES_AT_ONCE = 1000
"""About how many are settled from one snapshot."""
_CHECKING_S = 0.02
"""The CPU time that one run gives to a source's older periods. A check that takes longer earns a rest."""
_REST_FACTOR = 19
_SETTLING_S = 1.0
"""A run leaves any backlog to the next after this long."""
_RETRY_S = 60

_States = Callable[[Span], dict[datetime, State]]


class _Watch:
    """Finds the periods whose fingerprints from one source are out of date."""

    def __init__(self, name: str, source: Source) -> None:
        self.name = name
        self._source = source
        self._tables: set[str] = set()
        self._versions: table_versions.Versions = {}
        """The tables' versions when the last whole pass began."""
        self._covered = Span(NEVER, NEVER)
        self._left: list[Span] = []
        self._rests_until = 0.0
        self._has_skipped = False

    def check(
        self, tx: Transaction, span: Span, versions: table_versions.Versions, states: _States, stale: set[datetime]
    ) -> None:
        """Add to `stale` from the part of a span that is new, and then from a pass through all of it.

        A part whose periods are all known to be stale is skipped, so a backlog is not read again and again.
        """
        if span.start < self._covered.start or span.end < self._covered.end:  # It is new, or the clock has gone back.
            self._covered, self._left, self._versions = span, _split(span), versions
        self._left += _split(Span(max(span.start, self._covered.end), span.end))
        self._covered = span
        spent = 0.0
        while spent < _CHECKING_S and time.monotonic() >= self._rests_until and self._has_work(span, versions):
            began, known = time.thread_time(), len(stale)
            part = self._left[-1].within(span)
            if part.length == _CHECKED_AT_ONCE and stale.issuperset(part.every(SETTLEMENT_PERIOD)):
                self._has_skipped = True
            else:
                stale |= self._find_stale(tx, part, states)
            self._left.pop()
            spent += 0 if len(stale) > known else time.thread_time() - began
        if spent > _CHECKING_S:
            self._rests_until = time.monotonic() + _REST_FACTOR * (spent - _CHECKING_S)

    def check_skipped_again(self) -> None:
        """Start another pass if a part was skipped, since the tables that it depends on may not have been recorded."""
        if self._has_skipped:
            self._left, self._has_skipped = _split(self._covered), False

    def _has_work(self, span: Span, versions: table_versions.Versions) -> bool:
        if not self._left and any(versions.get(name) != self._versions.get(name) for name in self._tables):
            self._left, self._versions = _split(span), versions
        return bool(self._left)

    def _find_stale(self, tx: Transaction, span: Span, states: _States) -> set[datetime]:
        if span.start >= span.end:
            return set()
        tx.cache.clear()  # Rows that another source had read would not be recorded.
        stored = {start: state.fingerprints.get(self.name) for start, state in states(span).items()}
        with tx.savepoint("checking periods", source=self.name):
            with table_versions.recording_reads(tx.connection, self._tables):
                now = {start: digest(summary) for start, summary in self._source(tx, span).items()}
            return {start for start in now.keys() | stored.keys() if now.get(start) != stored.get(start)}
        return set(span.every(SETTLEMENT_PERIOD))  # Settling them finds the one that fails, and raises the alarm.


class Settler:
    """Keeps the stored periods up to date."""

    def __init__(self, database: Database, calculator: Calculator) -> None:
        self._database = database
        self._calculator = calculator
        self._running = threading.Lock()
        self._forget(history=None)

    def run(self) -> None:
        """Settle what is out of date, the latest first. A sandbox's jump does so only at its start and its end."""
        clock = self._database.clock
        jump = clock.jump
        if jump and jump.start < clock.now() < jump.end:
            return
        with self._running:
            self._database.query(self._check)
            must_reach = jump.start - _RECENT if jump else NEVER
            stop_at = time.monotonic() + _SETTLING_S
            while self._stale:
                self._settle_latest(jump)
                if time.monotonic() >= stop_at and max(self._stale, default=NEVER) < must_reach:
                    break
            self._update_alarm()

    def run_live(self) -> None:
        if not self._database.clock.jump:
            self.run()

    def _forget(self, history: object) -> None:
        self._history = history
        """Differs after a sandbox's reset, or if settlement comes to begin at another period."""
        self._recent, self._older = ([_Watch(*each) for each in self._calculator.sources.items()] for _ in range(2))
        self._stale: set[datetime] = set()
        self._failed: dict[datetime, float] = {}
        """When each period that could not be settled is next tried."""
        self._alarmed: list[AlarmCondition] | None = None

    def _update_alarm(self) -> None:
        conditions = []
        if self._failed:
            first, count = PERIODS.name(min(self._failed)), format_count(len(self._failed), "period")
            message = f"{count} could not be settled, from {first}. The log says why. It is tried each minute"
            conditions.append(AlarmCondition(ALARM, "BM", message, urgent=False))
        if conditions != self._alarmed:
            is_open = self._database.quick_read(alarms.any_open, [ALARM])
            if conditions or is_open:
                self._database.commit(alarms.sync_alarms, [ALARM], conditions)
            self._alarmed = conditions

    def _check(self, tx: Transaction) -> None:
        due = _due_periods(tx)
        if (history := (self._database.clock.resets, due.start if due.length else None)) != self._history:
            self._forget(history)
        if not due.length:
            return
        versions = table_versions.get_versions(tx.connection)
        narrowed = {SUPPLIED: supplied.narrow_versions(tx, versions)}
        known: dict[Span, dict[datetime, State]] = {}

        def states(span: Span) -> dict[datetime, State]:
            if span not in known:
                known[span] = repository.list_states(tx, span)
            return known[span]

        for watch in () if self._stale else self._older:
            watch.check_skipped_again()
        divide = max(due.start, due.end - _RECENT)
        for watches, span in ((self._recent, Span(divide, due.end)), (self._older, Span(due.start, divide))):
            for watch in watches:
                watch.check(tx, span, narrowed.get(watch.name, versions), states, self._stale)
        self._stale.update(start for start, retry_at in self._failed.items() if retry_at <= time.monotonic())

    def _settle_latest(self, jump: Span | None) -> None:
        """Settle the latest of the stale periods from one snapshot, and save them in one brief transaction."""
        end = max(self._stale) + SETTLEMENT_PERIOD
        with self._database.read() as tx, short_gil_interval():
            enough = acceptance_repository.time_of_nth_latest(tx, _ACCEPTANCES_AT_ONCE, before=end) or LONG_AGO
            first = min(max(enough, end - _CHECKED_AT_ONCE), end - SETTLEMENT_PERIOD)
            starts = sorted(start for start in self._stale if start >= first)
            span = Span(starts[0], end)
            updates, failed = tx.run_batch(
                "settling a period", starts, lambda some: list(self._work_out(tx, some, jump)), subject=str
            )
        overtaken = self._database.commit(repository.save, span, updates) if updates else []
        self._stale.difference_update(set(starts).difference(overtaken))
        self._failed = {start: at for start, at in self._failed.items() if start not in starts}
        self._failed |= dict.fromkeys(failed, time.monotonic() + _RETRY_S)

    def _work_out(self, tx: Transaction, starts: Sequence[datetime], jump: Span | None) -> Iterator[Update]:
        span = Span(starts[0], starts[-1] + SETTLEMENT_PERIOD).within(_due_periods(tx))
        states = repository.list_states(tx, span)
        stored_inputs = StoredInputs(tx, span, self._calculator.services)
        for start, fingerprints in self._calculator.fingerprints(tx, span).items():
            if (seen := states.get(start)) and seen.fingerprints == fingerprints:
                continue
            before = seen and repository.get_period(tx, start, seen.version)
            new = _next_version(stored_inputs.settle(start), before, jump)
            yield Update(start, seen, fingerprints, repository.pack(new) if new else None)


def create_job(database: Database, calculator: Calculator) -> Job:
    settler = Settler(database, calculator)
    return Job(
        name="bm_settlement",
        run=settler.run,
        run_live=settler.run_live,
        next_due=lambda tx, after: None,  # Nothing waits for a price, so a jump need not stop for one.
        ends_every_step=True,
    )


def _due_periods(tx: Transaction) -> Span:
    return ended_periods(tx, tx.now - SETTLED_AFTER)


def _split(span: Span) -> list[Span]:
    return [Span(start, min(start + _CHECKED_AT_ONCE, span.end)) for start in span.every(_CHECKED_AT_ONCE)]


def _next_version(period: SettledPeriod, before: SettledPeriod | None, jump: Span | None) -> SettledPeriod | None:
    """Return a period as its next version, or None if nothing has changed."""
    if before is None:
        due = period.start + SETTLEMENT_PERIOD + SETTLED_AFTER
        return replace(period, version=1, created=due if jump and due > jump.start else period.created)
    if (period.inputs, period.price, period.details) == (before.inputs, before.price, before.details):
        return None
    changed = list_changed(before.inputs, period.inputs)
    return replace(period, version=before.version + 1, changed=sorted(changed) or ["rules"])
