"""STOR's releases that are owed. A day is reported on if a contract's term touches it, or a dispatch runs into it."""

from collections.abc import Collection, Iterator
from datetime import datetime
from functools import lru_cache

from asdp.bm.reports.timetable import TIMETABLE
from asdp.core.db.database import Transaction
from asdp.reporting.timetable import DueReport, OfStor
from asdp.stor.contracts import repository as contract_repository
from asdp.stor.dispatch import repository as dispatch_repository
from asdp.time.cycles import DAYS
from asdp.time.days import SettlementDay
from asdp.time.span import Span, merge_spans

MOST_DAYS_AFTER = 2
"""No report about a day first goes later than this many days after it."""


@lru_cache(maxsize=64)
def releases(day: SettlementDay) -> tuple[DueReport, ...]:
    """All that are about this day."""
    return tuple(
        DueReport(report.goes(span), report, span)
        for report in TIMETABLE
        if isinstance(report, OfStor)
        for span in ([day.span] if report.cycle is DAYS else day.periods)
    )


class Schedule:
    def __init__(self, tx: Transaction) -> None:
        self._tx, self._terms = tx, contract_repository.list_terms(tx)
        self._known: dict[SettlementDay, list[DueReport]] = {}
        self.begins = min(self._terms.values(), default=None)
        """When the first contract was registered."""

    def about(self, day: SettlementDay) -> list[DueReport]:
        """Leaving out any that would have gone before there was a contract to report on."""
        if day not in self._known:
            since = min((known for term, known in self._terms.items() if term.overlaps(day.span)), default=None)
            lived = self.begins and self.begins < day.end and day.start <= self._tx.now
            if since is None and lived and dispatch_repository.list_during(self._tx, day.span):
                since = self.begins
            self._known[day] = [each for each in releases(day) if each.goes >= since] if since else []
        return self._known[day]

    def going(self, after: datetime, until: datetime) -> list[DueReport]:
        """In time order."""
        days = (SettlementDay.containing(after) - MOST_DAYS_AFTER).through(SettlementDay.containing(until) + 1)
        found = (each for day in days for each in self.about(day) if after < each.goes <= until)
        return sorted(found, key=lambda each: each.goes)

    def next_after(self, moment: datetime) -> datetime | None:
        """It is close to this moment, or else to when some later term begins or becomes known."""
        later = {max(term.start, known) for term, known in self._terms.items()}
        for near in map(SettlementDay.containing, [moment, *sorted(each for each in later if each > moment)]):
            days = (near - MOST_DAYS_AFTER).through(near + 2)
            if found := [each.goes for day in days for each in self.about(day) if each.goes > moment]:
                return min(found)
        return None

    def gone_about(self, spans: Collection[Span], *, by: datetime) -> Iterator[DueReport]:
        """Those that a change to these times may call for a correction of."""
        if self.begins is None:
            return
        reported = Span((SettlementDay.containing(self.begins) - MOST_DAYS_AFTER).start, by)
        for span in (each.within(reported) for each in merge_spans(spans) if each.overlaps(reported)):
            gone = (each for day in SettlementDay.touching(span) for each in self.about(day) if each.goes <= by)
            yield from (each for each in gone if each.report.corrected and each.span.overlaps(span))
