"""Read the judged windows of a range of settlement dates: from a run, or as they are known now.

A window belongs to the settlement date on which it starts, as the period of the same half hour does. So a date has the
last 46 windows of its own service day, and the first two of the next.
"""

import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date, datetime
from itertools import groupby
from operator import attrgetter

import msgspec

from asdp.bm.register import repository as register_repository
from asdp.core.db.database import Transaction
from asdp.core.errors import NotFound, Refused
from asdp.core.files.extracts import ExtractScope
from asdp.runs.repository import MarketRuns, MarketSummary
from asdp.slow_reserve.rules.days import to_moment
from asdp.slow_reserve.rules.inputs import Product
from asdp.slow_reserve.service import judge_windows, list_awards, settled_at
from asdp.slow_reserve.statements.rows import Change, Totals, WindowRow, list_changes
from asdp.time.days import SETTLEMENT_PERIOD, SettlementDay
from asdp.time.span import Span, floor_to
from asdp.time.text import iso

_DATES_AT_ONCE = 7
"""Judging a date reads the days on each side of it, so neighbouring dates are judged together."""


@dataclass(kw_only=True)
class ReserveSummary(MarketSummary):
    totals: Totals
    provisional_windows: int


RESERVE_RUNS = MarketRuns("slow_reserve", "Slow Reserve", ReserveSummary)


def pack(rows: Sequence[WindowRow]) -> Iterator[tuple[str, bytes]]:
    """Yield a date's parts for a run: one for each agent, so that an agent's read opens no other's rows."""
    for agent, own in groupby(rows, attrgetter("agent")):
        yield agent, zlib.compress(msgspec.json.encode(list(own)), 1)


class Selection:
    """The dates that a scope covers, with only its agent's and its unit's windows."""

    def __init__(self, tx: Transaction, scope: ExtractScope) -> None:
        """Raise if the scope names something that does not exist, or wants final figures that are not."""
        self._tx = tx
        self._scope = scope
        self._agent = scope.agent and register_repository.get_agent(tx, scope.agent.upper()).name
        self._only = [scope.unit] if scope.unit else None
        self._judged: dict[date, list[WindowRow]] = {}
        self._ended = floor_to(SETTLEMENT_PERIOD, tx.now)
        self.run = RESERVE_RUNS.get_selected_run(tx, scope)
        self.as_of = self.run.made_at if self.run else tx.now
        self.dates = [day for day in scope.dates if self.run or SettlementDay(day).start < tx.now]
        self.earlier_runs = RESERVE_RUNS.earlier_runs(tx, self.run, self.dates)
        """For each date that had been settled before, the run that last did so."""
        self._require_unit()
        if scope.final:
            self._require_final()

    def list_rows(self, day: date) -> list[WindowRow]:
        """Return a date's windows that had ended by `as_of`, in order of their keys."""
        if self.run:
            return self._read_run(self.run.id, day)
        if day not in self._judged:
            last = min(SettlementDay(day) + (_DATES_AT_ONCE - 1), SettlementDay(self._scope.last))
            self._judged = {each.date: [] for each in SettlementDay(day).through(last)}
            for row in self._judge(SettlementDay(day).start, min(last.end, self._ended)):
                self._judged[row.settlement_date].append(row)
        return self._judged[day]

    def list_rows_to_come(self, day: date) -> list[WindowRow]:
        """Return a date's windows that have not ended, as present data would have them. A run has none."""
        start, end = max(SettlementDay(day).start, self._ended), SettlementDay(day).end
        return [] if self.run else self._judge(start, end, paperwork_only=True)

    def list_changes(self, day: date, rows: Sequence[WindowRow]) -> list[Change]:
        """Return how a date's rows differ from those of the run that last settled it, if any did."""
        if day not in self.earlier_runs or (self.run and not self.run.summary.changed_periods):
            return []
        return list(list_changes(self._read_run(self.earlier_runs[day], day), rows))

    def provisional_until(self) -> datetime | None:
        """Return when the last window stops being provisional, if that is after `as_of`. It may be yet to start."""
        late = [day for day in self._scope.dates if self.as_of < settled_at(SettlementDay(day).end)]
        if self.run or not late:
            starts = [row.window_start for day in late for row in self.list_rows(day)]
        else:
            span = Span(SettlementDay(late[0]).start, self._scope.span.end)
            awards = (it.award for it in list_awards(self._tx, span, only=self._only, agent=self._agent))
            starts = [
                min(to_moment(it.end), span.end) - SETTLEMENT_PERIOD for it in awards if it.product in list(Product)
            ]
        return settled_at(max(starts)) if starts and self.as_of < settled_at(max(starts)) else None

    def _judge(self, start: datetime, end: datetime, *, paperwork_only: bool = False) -> list[WindowRow]:
        if end <= start:
            return []
        span = Span(start, end)
        judged = judge_windows(self._tx, span, only=self._only, agent=self._agent, paperwork_only=paperwork_only)
        return sorted((WindowRow.of(window, agent) for agent, window in judged), key=attrgetter("key"))

    def _read_run(self, run_id: int, day: date) -> list[WindowRow]:
        self._tx.checkpoint()
        parts = RESERVE_RUNS.get_parts(self._tx, run_id, day, [self._agent] if self._agent else None)
        rows = (
            row for part in parts.values() for row in msgspec.json.decode(zlib.decompress(part), type=list[WindowRow])
        )
        return [row for row in rows if self._scope.unit in (None, row.unit)]

    def _require_final(self) -> None:
        if until := self.provisional_until():
            why = (
                f"a Slow Reserve window's verdict depends on the next window, whose data can change until {iso(until)}"
            )
            if self.run:
                raise Refused(f"run {self.run.id} was made too soon: {why}. Make another", reasons=["provisional_run"])
            raise Refused(f"the figures are not final: {why}", reasons=["provisional"])

    def _require_unit(self) -> None:
        """An agent may name a unit that it has, or for which it had a window on these dates."""
        if self._scope.unit is not None:
            try:
                register_repository.get_unit(self._tx, self._scope.unit, agent=self._agent)
            except NotFound:
                if not any(map(self.list_rows, self.dates)):
                    raise
