"""The releases that are owed. A day is reported on if a contract's term touches it, or a dispatch runs into it."""

from collections.abc import Iterator
from datetime import datetime

from asdp.core.database import Transaction
from asdp.settlement.reports.timetable import MOST_DAYS_AFTER, Release, releases
from asdp.stor.store import dispatches, tenures
from asdp.time.days import SettlementDay
from asdp.time.span import Span


class Schedule:
    def __init__(self, tx: Transaction) -> None:
        self._tx, self._terms = tx, tenures.terms(tx)
        self.begins = min(self._terms.values(), default=None)
        """When the first contract was registered."""

    def about(self, day: SettlementDay) -> list[Release]:
        """Leaving out any that would have gone before there was a contract to report on."""
        since = min((known for term, known in self._terms.items() if term.overlaps(day.span)), default=None)
        if since is None and day.start <= self._tx.now and dispatches.during(self._tx, day.span):
            since = self.begins
        return [each for each in releases(day) if each.goes >= since] if since else []

    def going(self, after: datetime, until: datetime) -> list[Release]:
        """In time order."""
        days = (SettlementDay.containing(after) - MOST_DAYS_AFTER).through(SettlementDay.containing(until) + 1)
        found = (each for day in days for each in self.about(day) if after < each.goes <= until)
        return sorted(found, key=lambda each: each.goes)

    def next_after(self, moment: datetime) -> datetime | None:
        today = SettlementDay.containing(moment)
        ahead = (term.start for term in self._terms if term.start > today.end)
        later = min(map(SettlementDay.containing, ahead), default=today)
        days = {*(today - MOST_DAYS_AFTER).through(today + 2), later}
        return min((each.goes for day in days for each in self.about(day) if each.goes > moment), default=None)

    def gone_about(self, span: Span, *, by: datetime) -> Iterator[Release]:
        """Those that a change to this time may call for a correction of."""
        if self.begins:
            first = SettlementDay.containing(self.begins) - MOST_DAYS_AFTER
            reported = span.within(Span(first.start, by))
            for day in SettlementDay.touching(reported) if reported.length else ():
                yield from (
                    it for it in self.about(day) if it.report.corrected and it.goes <= by and it.span.overlaps(span)
                )
