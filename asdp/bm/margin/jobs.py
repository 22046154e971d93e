"""The job that checks margins and interconnectors when their data changes, and each half hour."""

import time
from datetime import datetime

from asdp.bm.margin import repository
from asdp.bm.margin.rules import adequacy
from asdp.bm.margin.rules.interconnectors import ALARM as INTERCONNECTOR_ALARM
from asdp.bm.margin.service import interconnectors, outlook
from asdp.bm.register import repository as register_repository
from asdp.bm.rules import gates
from asdp.core.db.database import Database, Transaction
from asdp.core.jobs.scheduler import Job
from asdp.core.monitoring import alarms
from asdp.core.monitoring.alarms import AlarmCondition, AlarmWatcher

_KINDS = (adequacy.LOW_MARGIN, adequacy.LOW_NRAPM, adequacy.NO_REQUIREMENT, INTERCONNECTOR_ALARM)
_REST_FACTOR = 9
"""A live platform waits this many times as long as the last check took, so that checks cannot take over the node."""


def create_alarm_job(database: Database) -> Job:
    watcher = AlarmWatcher(database, _KINDS, _read_inputs, _list_conditions)
    rested_at = 0.0

    def run_when_rested() -> None:
        nonlocal rested_at
        began = time.monotonic()
        if began >= rested_at and watcher.run():
            rested_at = time.monotonic() + _REST_FACTOR * (time.monotonic() - began)

    return Job(name="margin_alarms", run=watcher.run, run_live=run_when_rested, next_due=_next_due)


def _next_due(tx: Transaction, after: datetime) -> datetime | None:
    return gates.period_containing(after).end if _has_work(tx) else None


def _read_inputs(tx: Transaction) -> object:
    return outlook.inputs_fingerprint(tx, adequacy.monitored_span(tx.now)) if _has_work(tx) else None


def _has_work(tx: Transaction) -> bool:
    if register_repository.first_registered(tx) is None:
        return False
    start = adequacy.monitored_span(tx.now).start
    return bool(
        repository.count_forecasts_from(tx, start) or repository.list_interconnectors(tx) or alarms.any_open(tx, _KINDS)
    )


def _list_conditions(tx: Transaction) -> list[AlarmCondition]:
    span = adequacy.monitored_span(tx.now)
    assessed = outlook.assess(tx, span) if repository.count_forecasts_from(tx, span.start) else {}
    problems = (problem for name in assessed for problem in adequacy.find_problems(name, assessed[name], tx.now))
    return [*(AlarmCondition(*problem) for problem in problems), *interconnectors.find_conditions(tx)]
