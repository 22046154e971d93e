"""Watch margin, NRAPM and interconnectors, with no lock held: when their data changes, and each half hour."""

import threading
import time
from datetime import datetime

from asdp.bm.margin import repository
from asdp.bm.margin.rules import adequacy
from asdp.bm.margin.rules import interconnectors as bm_interconnectors
from asdp.bm.margin.service import interconnectors, outlook
from asdp.bm.margin.service.outlook import inputs_fingerprint
from asdp.bm.register import repository as register_repository
from asdp.bm.rules import gates
from asdp.core.db.database import Database, Transaction
from asdp.core.monitoring import alarms
from asdp.core.monitoring.alarms import AlarmCondition

_KINDS = (adequacy.LOW_MARGIN, adequacy.LOW_NRAPM, adequacy.NO_REQUIREMENT, bm_interconnectors.ALARM)
_REST = 9
"""Times as long as the last look took, so that a stream of submissions cannot make it take over the node."""


class MarginAlarmJob:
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
                if not _has_work(tx) or (seen := inputs_fingerprint(tx, adequacy.monitored_span(tx.now))) == self._seen:
                    return
                found = _concerns(tx)
            self._database.commit(alarms.sync_alarms, _KINDS, found)
            self._seen, self._rested_at = seen, time.monotonic() + _REST * (time.monotonic() - began)

    def next_due(self, tx: Transaction, *, after: datetime) -> datetime | None:
        return gates.period_containing(after).end if _has_work(tx) else None


def _has_work(tx: Transaction) -> bool:
    if register_repository.first_registered(tx) is None:
        return False
    start = adequacy.monitored_span(tx.now).start
    return bool(
        repository.count_forecasts_from(tx, start) or repository.list_interconnectors(tx) or alarms.any_open(tx, _KINDS)
    )


def _concerns(tx: Transaction) -> list[AlarmCondition]:
    span = adequacy.monitored_span(tx.now)
    assessed = outlook.assess(tx, span) if repository.count_forecasts_from(tx, span.start) else {}
    low = [
        AlarmCondition(*each)
        for name, periods in assessed.items()
        for each in adequacy.find_problems(name, periods, tx.now)
    ]
    return [*low, *interconnectors.find_conditions(tx)]
