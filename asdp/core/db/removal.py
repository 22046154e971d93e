"""Checks for removing something that was registered by mistake, which is allowed only if it has no history.

A row that refers to it is history unless its market lists the table as bookkeeping, so a new table is safe by default.
The audit trail, the message log and closed alarms hold only names, and are kept.
"""

from collections.abc import Collection, Iterator
from typing import Any

from sqlalchemy import Column, Table, exists, select

from asdp.core.columns import metadata
from asdp.core.db.database import Transaction
from asdp.core.errors import NotFound, Refused
from asdp.core.monitoring import alarms


def lock_row(tx: Transaction, key: Column[Any], name: str, *, missing: str) -> None:
    """Lock a row, so that nothing can begin to refer to it. Raise `NotFound` if there is none."""
    if tx.scalar(select(key).where(key == name).with_for_update()) is None:
        raise NotFound(missing)


def foreign_keys_to(register: Table, spared: Collection[Table]) -> list[Column[Any]]:
    keys = (key for table in metadata.sorted_tables if table not in spared for key in table.foreign_keys)
    return [key.parent for key in keys if key.references(register)]


def tables_holding(tx: Transaction, name: str, columns: list[Column[Any]]) -> Iterator[str]:
    """Yield, in words, each table that has this name in one of these columns."""
    return (column.table.name.replace("_", " ") for column in columns if column_holds(tx, column, name))


def column_holds(tx: Transaction, column: Column[Any], name: str) -> bool:
    return bool(tx.scalar(select(exists().where(column == name))))


def close_alarms(tx: Transaction, subject: str, *, party: str) -> None:
    for alarm in alarms.list_open(tx, subjects=[subject]):
        if alarm.party == party:  # Units of different markets may share a name.
            alarms.clear_alarm(tx, alarm)


def has_history_error(what: str, kinds: list[str]) -> Refused:
    return Refused(f"{what} has a history ({', '.join(kinds)}), so it must be kept", reasons=["has_history"])


def in_use_error(what: str, relation: str, names: list[str]) -> Refused:
    more = f" and {len(names) - 1:,} more" * (len(names) > 1)
    return Refused(f"{what} cannot be removed while it {relation} {names[0]}{more}", reasons=["in_use"])
