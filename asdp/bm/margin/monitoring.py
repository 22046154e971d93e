"""Watch margin, NRAPM and interconnectors, with no lock held: when their data changes, and each half hour."""

import threading
import time
from datetime import datetime

from asdp.bm.acceptances import repository as acceptance_repository
from asdp.bm.margin import interconnecting, margins
from asdp.bm.margin.repository import boundaries, forecasts, interconnectors, requirements
from asdp.bm.margin.rules import adequacy, links
from asdp.bm.margin.rules.adequacy import Concern
from asdp.bm.register.repository import units
from asdp.bm.rules import gates
from asdp.bm.rules.data import Level
from asdp.bm.submissions.repository import dynamics
from asdp.core.db.database import Database, Transaction
from asdp.core.monitoring import concerns
from asdp.time.span import NEVER, Span

_KINDS = (adequacy.LOW_MARGIN, adequacy.LOW_NRAPM, adequacy.NO_REQUIREMENT, links.ALARM)
_LEVELS = (Level.PN, Level.MEL, Level.MIL, Level.SEL)
_REST = 9
"""Times as long as the last look took, so that a stream of submissions cannot make it take over the node."""


class Monitoring:
    def __init__(self, database: Database) -> None:
        self._database, self._looking = database, threading.Lock()
        self._seen: object = None
        self._rested_at = 0.0

    def sweep_when_rested(self) -> None:
        if time.monotonic() >= self._rested_at:
            self.sweep_all()

    def sweep_all(self) -> None:
        with self._looking:
            began = time.monotonic()
            with self._database.read() as tx:
                if not _has_work(tx) or (seen := inputs(tx, adequacy.watched(tx.now))) == self._seen:
                    return
                found = _concerns(tx)
            self._database.commit(concerns.keep_in_step, _KINDS, found)
            self._seen, self._rested_at = seen, time.monotonic() + _REST * (time.monotonic() - began)

    def next_due(self, tx: Transaction, *, after: datetime) -> datetime | None:
        return gates.period_containing(after).end if _has_work(tx) else None


def _has_work(tx: Transaction) -> bool:
    if units.first_registered(tx) is None:
        return False
    start = adequacy.watched(tx.now).start
    return bool(forecasts.count_from(tx, start) or interconnectors.every(tx) or concerns.any_open(tx, _KINDS))


def inputs(tx: Transaction, span: Span) -> object:
    """Quick to read, and different whenever the answer could be."""
    counts = concerns.layers_reaching(tx, _LEVELS, span), forecasts.count_from(tx, span.start)
    linked = interconnectors.every(tx), interconnectors.notes(tx, Span(span.start, NEVER))
    accepted = [each.pairs if each.counts else () for each in acceptance_repository.during(tx, gates.window(tx.now))]
    plant = gates.window(tx.now), units.every(tx), dynamics.version(tx), accepted
    return span, counts, linked, plant, boundaries.every(tx), requirements.during(tx, span)


def _concerns(tx: Transaction) -> list[Concern]:
    span = adequacy.watched(tx.now)
    assessed = margins.assessed(tx, span) if forecasts.count_from(tx, span.start) else {}
    low = [each for name, periods in assessed.items() for each in adequacy.concerns(name, periods, tx.now)]
    return [*low, *interconnecting.concerns(tx)]
