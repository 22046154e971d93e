"""STOR's reports under Section Q: what goes to whom, when it is sent, and its deadline."""

from collections.abc import Iterable
from datetime import datetime

from asdp.core.db.database import Transaction
from asdp.reporting.sources import ReportSource
from asdp.reporting.timetable import BMRA, SAA, SVAA, DueReport, EventFlow, ScheduledFlow, after_end, after_gate, on_day
from asdp.stor.contracts import repository as contract_repository
from asdp.stor.dispatch import repository as dispatch_repository
from asdp.stor.metering import kept_heartbeats
from asdp.stor.reports.datasets import ABSVD, DISBSAD, DISBSAD_AHEAD, MSID_PAIRS, NETBSAD, NONBM, RTM, STOR_INSTRUCTIONS
from asdp.time.cycles import DAYS, PERIODS
from asdp.time.days import SettlementDay
from asdp.time.span import MINUTE, Span

_AHEAD = (DISBSAD_AHEAD, NETBSAD)
_BSAD = (DISBSAD, NETBSAD)
_OUT_TURN = (NONBM, *_BSAD, RTM)  # RTM is from section 3.9 of the STOR specification.

# Each is sent five minutes after a half hour, when its last readings and confirmations are in.
FLOWS = (
    ScheduledFlow("Q6.3.1(a)(i)", _AHEAD, BMRA, "day_ahead", DAYS, on_day(-1, 16, 35), on_day(-1, 17), corrected=False),
    ScheduledFlow("Q6.3.1(a)(ii)", _AHEAD, BMRA, "gate_closure", PERIODS, after_gate(5), after_end(0), corrected=False),
    ScheduledFlow("Q6.1.22, Q6.3.1(a)(iii)", _OUT_TURN, BMRA, "period_end", PERIODS, after_end(5), after_end(15)),
    ScheduledFlow("Q6.3.1(b)", _BSAD, SAA + BMRA, "final", DAYS, on_day(1, 0, 35), on_day(2, 0)),
    ScheduledFlow("Q6.2B.1", (STOR_INSTRUCTIONS,), SVAA, "final", DAYS, on_day(1, 0, 35), on_day(2, 0)),
    # This one is sent when the day's metering files are due.
    ScheduledFlow("Q6.4.7(b)", (ABSVD,), SVAA, "final", DAYS, on_day(2, 5, 5), on_day(16, 0)),
    EventFlow("Q6.4.7(a)", MSID_PAIRS, "MSID pairs", SVAA, 0 * MINUTE, "registration"),
)


class StorReportSource(ReportSource):
    """A day is reported on if a contract's term touches it, or a dispatch runs into it."""

    market = "STOR"
    progress_id = 1
    flows = FLOWS

    def began(self, tx: Transaction) -> datetime | None:
        return min(_terms(tx).values(), default=None)

    def is_owed(self, tx: Transaction, report: DueReport) -> bool:
        day = SettlementDay.containing(report.span.start)
        has_begun = day.start <= report.send_at
        since = tx.cached(("reported since", day, has_begun), lambda: self._reported_since(tx, day, has_begun))
        return since is not None and report.send_at >= since

    def restarts(self, tx: Transaction) -> Iterable[datetime]:
        return {max(term.start, known_since) for term, known_since in _terms(tx).items()}

    def complete_until(self, tx: Transaction) -> datetime:
        return kept_heartbeats.supplied_until(tx)

    def order(self, report: DueReport) -> tuple[object, ...]:
        return report.send_at, SettlementDay.containing(report.span.start)

    def _reported_since(self, tx: Transaction, day: SettlementDay, has_begun: bool) -> datetime | None:
        """Return when a day first had a contract to report on, or None if it has none."""
        if known := [known_since for term, known_since in _terms(tx).items() if term.overlaps(day.span)]:
            return min(known)
        began = self.began(tx)
        return (
            began if has_begun and began and began < day.end and dispatch_repository.list_during(tx, day.span) else None
        )


def _terms(tx: Transaction) -> dict[Span, datetime]:
    """Return every term that a contract has had, with when it was first known."""
    return tx.cached("contract terms", lambda: contract_repository.list_terms(tx))
