"""The one alarm that a contract has while any of its metering files is overdue (ruling 40)."""

from collections import defaultdict
from collections.abc import Collection, Sequence
from datetime import date, datetime
from itertools import groupby, pairwise

from sqlalchemy import Text, cast, func, select

from asdp.core.db.database import Transaction
from asdp.decimals import format_count
from asdp.stor.alarms import clear_alarm, raise_alarm
from asdp.stor.contracts import repository as contract_repository
from asdp.stor.metering.repository import files_table
from asdp.stor.rules.alarms import StorAlarm
from asdp.stor.rules.contract import Contract, ContractHistory
from asdp.stor.rules.parameters import PARAMETERS
from asdp.stor.rules.settlement_file import file_deadline
from asdp.time.days import OperationalDay
from asdp.time.text import iso

_RANGES_NAMED = 10


def last_overdue_day(now: datetime) -> OperationalDay:
    """Return the latest day whose file's deadline has passed."""
    return OperationalDay.containing(now) - (PARAMETERS.days_to_file + 1)


def filed_days(tx: Transaction, contract_ids: Collection[str], *, since: date = date.min) -> dict[str, set[date]]:
    """Return the days for which each contract has a file. They are read as one text, since there may be years."""
    files = files_table.c
    query = select(files.contract_id, func.aggregate_strings(cast(files.day, Text), " ")).group_by(files.contract_id)
    rows = tx.execute(query.where(files.contract_id.in_(contract_ids), files.day >= since))
    return defaultdict(set, {contract_id: set(map(date.fromisoformat, days.split())) for contract_id, days in rows})


def update_alarms(tx: Transaction, locked: Sequence[Contract]) -> None:
    """Make each contract's alarm name all its overdue files, or clear it if there are none."""
    if not locked:
        return
    ids = [contract.id for contract in locked]
    histories = contract_repository.get_histories(tx, ids)
    filed = filed_days(tx, ids)
    for contract in locked:
        owed = _owed_days(histories[contract.id], last_overdue_day(tx.now))
        if missing := [day for day in owed if day not in filed[contract.id]]:
            raise_alarm(tx, contract, StorAlarm.SETTLEMENT_FILE_MISSING, _describe(missing), critical=False)
        else:
            clear_alarm(tx, contract.id, StorAlarm.SETTLEMENT_FILE_MISSING)


def _owed_days(history: ContractHistory, last: OperationalDay) -> list[date]:
    """Return the days up to `last` for which a file is owed. That only changes around an edit or a term's edge."""
    changes = (
        moment for version in history.versions for moment in (version.since, version.term.start, version.term.end)
    )
    boundaries = {OperationalDay.containing(moment) + days for moment in changes for days in (0, 1)}
    return [
        date.fromordinal(ordinal)
        for first, following in pairwise([*sorted(day for day in boundaries if day <= last), last + 1])
        if history.owes_file(first)
        for ordinal in range(first.date.toordinal(), following.date.toordinal())
    ]


def _describe(missing: Sequence[date]) -> str:
    if len(missing) == 1:
        return (
            f"No settlement metering was accepted for {missing[0]} by {iso(file_deadline(OperationalDay(missing[0])))}."
        )
    consecutive = groupby(enumerate(missing), lambda item: item[1].toordinal() - item[0])
    ranges = [[day for _, day in together] for _, together in consecutive]
    named = [f"{days[0]} to {days[-1]}" if days[1:] else str(days[0]) for days in ranges[-_RANGES_NAMED:]]
    if earlier := sum(map(len, ranges[:-_RANGES_NAMED])):
        named.insert(0, f"{format_count(earlier, 'day')} from {missing[0]} onwards")
    return f"No settlement metering has been accepted for {len(missing):,} days: {', '.join(named)}."
