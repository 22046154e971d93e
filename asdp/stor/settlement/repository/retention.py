"""Which real-time readings settlement can do without: those that stand in for no file, and check none.

A file is never taken away, and no dispatch is added to the past, so a reading that is spare now always will be.
"""

from collections import defaultdict
from datetime import datetime
from typing import NamedTuple

from sqlalchemy import ColumnElement, and_, exists, or_

from asdp.core.db.database import Transaction
from asdp.stor.contracts import repository as contract_repository
from asdp.stor.dispatch import repository as dispatch_repository
from asdp.stor.metering import repository as metering_repository
from asdp.stor.rules.parameters import PARAMETERS
from asdp.stor.settlement.rules.delivery import BASELINE_MINUTES, InstructedDispatch, measurement_span
from asdp.stor.settlement.rules.metering import readings_needed
from asdp.time.days import SETTLEMENT_PERIOD, OperationalDay, SettlementDay
from asdp.time.span import DAY, MINUTE, Span

_contract_id = metering_repository.readings_table.c.contract_id


class DeletableReadings(NamedTuple):
    condition: ColumnElement[bool]
    """On the table of readings."""
    until: datetime
    """From then on, readings bear on other days."""


def deletable_from(time: datetime) -> DeletableReadings:
    filing, settling = OperationalDay.containing(time), SettlementDay.containing(time)
    # A minute is stamped with its end, so the last period before a day needs that day's file too.
    file_days = {
        day: readings_needed(Span(day.start - SETTLEMENT_PERIOD, day.end)) for day in (filing - 1).through(filing + 1)
    }
    account_days = {day: readings_needed(day.span) for day in (settling - 1).through(settling + 1)}
    filed = and_(*(_has_file(day) for day, span in file_days.items() if time in span))
    settled = or_(*(_has_account(day) for day, span in account_days.items() if time in span))
    edges = (edge for span in (*file_days.values(), *account_days.values()) for edge in (span.start, span.end))
    return DeletableReadings(filed | ~settled, min(edge for edge in edges if edge > time))


def needed_by_dispatches(tx: Transaction, span: Span) -> dict[str, list[Span]]:
    """Return, by contract, the times in or near `span` whose readings measure a dispatch, and so are never spare."""
    before, found = (BASELINE_MINUTES + 1) * MINUTE, defaultdict(list)
    for _, each in dispatch_repository.list_during(
        tx, Span(span.start - DAY, span.end + before + PARAMETERS.heartbeat_limit)
    ):
        judged = measurement_span(InstructedDispatch.from_dispatch(0, each, tendered=False, until=span.end))
        if (needed := readings_needed(Span(judged.start - before, judged.end))).overlaps(span):
            found[each.contract_id].append(needed)
    return found


def _has_file(day: OperationalDay) -> ColumnElement[bool]:
    return exists().where(
        metering_repository.files_table.c.contract_id == _contract_id, metering_repository.files_table.c.day == day.date
    )


def _has_account(day: SettlementDay) -> ColumnElement[bool]:
    """As `cases.of_day` has it. A term ends at 05:00 on the day after its last."""
    held, given = contract_repository.versions_table.c, dispatch_repository.dispatches_table.c
    in_term = (held.contract_id == _contract_id, held.start_date <= day.date, held.end_date >= (day - 1).date)
    dispatched = (given.contract_id == _contract_id, given.started < day.end, given.over_by > day.start)
    return exists().where(*in_term) | exists().where(*dispatched)
