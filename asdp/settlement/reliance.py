"""Which real-time readings settlement can do without: those that `meters` would never read in place of a file.

A file is never taken away, so a reading that is spare now always will be.
"""

from datetime import datetime
from typing import NamedTuple

from sqlalchemy import ColumnElement, and_, exists, or_

from asdp.settlement.rules.meter import readings_needed
from asdp.stor.store import dispatches, files, readings, tenures
from asdp.time.days import SETTLEMENT_PERIOD, OperationalDay, SettlementDay
from asdp.time.span import Span

_contract_id = readings.table.c.contract_id


class Spare(NamedTuple):
    condition: ColumnElement[bool]
    """On the table of readings."""
    until: datetime
    """From then on, readings bear on other days."""


def spare_from(time: datetime) -> Spare:
    filing, settling = OperationalDay.containing(time), SettlementDay.containing(time)
    # A minute is stamped with its end, so the last period before a day needs that day's file too.
    file_days = {
        day: readings_needed(Span(day.start - SETTLEMENT_PERIOD, day.end)) for day in (filing - 1).through(filing + 1)
    }
    account_days = {day: readings_needed(day.span) for day in (settling - 1).through(settling + 1)}
    filed = and_(*(_has_file(day) for day, span in file_days.items() if time in span))
    settled = or_(*(_has_account(day) for day, span in account_days.items() if time in span))
    edges = (edge for span in (*file_days.values(), *account_days.values()) for edge in (span.start, span.end))
    return Spare(filed | ~settled, min(edge for edge in edges if edge > time))


def _has_file(day: OperationalDay) -> ColumnElement[bool]:
    return exists().where(files.table.c.contract_id == _contract_id, files.table.c.day == day.date)


def _has_account(day: SettlementDay) -> ColumnElement[bool]:
    """As `cases.of_day` has it. A term ends at 05:00 on the day after its last."""
    held, given = tenures.table.c, dispatches.table.c
    in_term = (held.contract_id == _contract_id, held.start_date <= day.date, held.end_date >= (day - 1).date)
    dispatched = (given.contract_id == _contract_id, given.started < day.end, given.over_by > day.start)
    return exists().where(*in_term) | exists().where(*dispatched)
