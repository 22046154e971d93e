"""Which real-time readings may be deleted: those that settlement uses neither in place of a file nor to check one.

A file is never removed, and no dispatch is added to the past, so a reading that is not needed now never will be.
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
    """A condition on the table of readings."""
    until: datetime
    """When the condition stops applying, because later readings affect other days."""


def deletable_from(time: datetime) -> DeletableReadings:
    """Return the condition under which readings from `time` onwards may be deleted, dispatches aside."""
    file_day = OperationalDay.containing(time)
    settled_day = SettlementDay.containing(time)
    # A minute is stamped with its end, so the last period before a day needs that day's file too.
    file_days = {
        day: readings_needed(Span(day.start - SETTLEMENT_PERIOD, day.end))
        for day in (file_day - 1).through(file_day + 1)
    }
    settled_days = {day: readings_needed(day.span) for day in (settled_day - 1).through(settled_day + 1)}
    filed = and_(*(_has_file(day) for day, span in file_days.items() if time in span))
    settled = or_(*(_is_settled(day) for day, span in settled_days.items() if time in span))
    edges = (edge for span in (*file_days.values(), *settled_days.values()) for edge in (span.start, span.end))
    return DeletableReadings(filed | ~settled, min(edge for edge in edges if edge > time))


def needed_by_dispatches(tx: Transaction, span: Span) -> dict[str, list[Span]]:
    """Return, by contract, the times in or near `span` whose readings measure a dispatch, and so must be kept."""
    before = (BASELINE_MINUTES + 1) * MINUTE
    by_contract = defaultdict(list)
    nearby = Span(span.start - DAY, span.end + before + PARAMETERS.heartbeat_limit)
    for _, dispatch in dispatch_repository.list_during(tx, nearby):
        measured = measurement_span(InstructedDispatch.from_dispatch(0, dispatch, tendered=False, until=span.end))
        if (needed := readings_needed(Span(measured.start - before, measured.end))).overlaps(span):
            by_contract[dispatch.contract_id].append(needed)
    return by_contract


def _has_file(day: OperationalDay) -> ColumnElement[bool]:
    files = metering_repository.files_table.c
    return exists().where(files.contract_id == _contract_id, files.day == day.date)


def _is_settled(day: SettlementDay) -> ColumnElement[bool]:
    """Return the condition that a contract has rows on a day. It must agree with `contract_days.load_inputs`.

    A term ends at 05:00 on the day after its last date.
    """
    versions = contract_repository.versions_table.c
    dispatches = dispatch_repository.dispatches_table.c
    in_term = (
        versions.contract_id == _contract_id,
        versions.start_date <= day.date,
        versions.end_date >= (day - 1).date,
    )
    dispatched = (dispatches.contract_id == _contract_id, dispatches.started < day.end, dispatches.over_by > day.start)
    return exists().where(*in_term) | exists().where(*dispatched)
