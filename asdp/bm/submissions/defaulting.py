"""At 11:00 each day, fill the gaps in the next operational day."""

from collections.abc import Iterator
from datetime import datetime

from asdp.bm.register.repository import units
from asdp.bm.rules.data import Level, Origin
from asdp.bm.rules.gates import DAY_AHEAD
from asdp.bm.rules.unit import DefaultRule
from asdp.bm.submissions.repository import defaulted_days, layers, submissions
from asdp.bm.submissions.repository.layers import BOD, Layer
from asdp.bm.submissions.rules import defaults
from asdp.core.db.database import Database, Transaction
from asdp.core.monitoring import audit
from asdp.time.days import OperationalDay


class Defaulting:
    def __init__(self, database: Database) -> None:
        self._database = database

    def sweep_all(self) -> None:
        """After downtime it does each day in turn, from the data as it stood at that day's 11:00."""
        while work := self._database.query(_draft):
            self._database.commit(_fill, *work)

    def next_due(self, tx: Transaction, *, after: datetime) -> datetime | None:
        day = next_day(tx)
        return due_for(day) if day else None


def due_for(day: OperationalDay) -> datetime:
    return (day - 1).at(DAY_AHEAD)


def next_day(tx: Transaction) -> OperationalDay | None:
    """The first that has yet to be defaulted."""
    if done := defaulted_days.latest(tx):
        return done + 1
    if began := units.first_registered(tx):
        tomorrow = OperationalDay.containing(began) + 1
        return tomorrow if began <= due_for(tomorrow) else tomorrow + 1
    return None


def _draft(tx: Transaction) -> tuple[OperationalDay, list[Layer]] | None:
    day = next_day(tx)
    if day is None or tx.now < due_for(day) or any(each.notified <= due_for(day) for each in submissions.waiting(tx)):
        return None
    return day, [layer for layer in _fillings(tx, day) if layer.pieces]


def _fillings(tx: Transaction, day: OperationalDay) -> Iterator[Layer]:
    span, as_of = defaults.reach(day), due_for(day)
    register = units.every(tx, registered_by=as_of)
    for kind in Level:
        held = layers.levels(tx, kind, span, as_of=as_of)
        for unit in register.values():
            own = held.get(unit.name, [])
            zero = unit.default_rule is DefaultRule.ZERO
            yield Layer(unit.name, kind, list(defaults.zeroed(own, day) if zero else defaults.copied(own, day)))
    for name, sets in layers.pair_sets(tx, span, as_of=as_of).items():
        yield Layer(name, BOD, list(defaults.copied(sets, day)))


def _fill(tx: Transaction, day: OperationalDay, fillings: list[Layer]) -> None:
    if defaulted_days.claim(tx, day):
        tx.mark_long_running()
        layers.add(tx, fillings, Origin(due_for(day), None))
        filled = len({each.unit for each in fillings})
        audit.record(tx, actor="platform", action="bm_day.default", subject=str(day), units=filled)
