"""Hash the rows that contracts are settled from, far more quickly than they can be read as records.

Every table that `service/records.py` reads by contract is listed here, with all its columns. A test checks that.
"""

from collections import defaultdict
from collections.abc import Sequence
from datetime import UTC, date, datetime, time
from functools import cache
from typing import Any

from sqlalchemy import BigInteger, ColumnElement, Date, LargeBinary, Select, Table, Text
from sqlalchemy.sql.expression import bindparam, cast, func, select, type_coerce, union_all
from sqlalchemy.sql.util import find_tables

from asdp.core.auth.crypto import sha256_hex
from asdp.core.db import staging, table_versions
from asdp.core.db.database import Transaction
from asdp.stor.availability.repository import declarations_table
from asdp.stor.awards.repository import awards_table
from asdp.stor.dispatch.repository import dispatches_table, error_answers_table, instructions_table, restrictions_table
from asdp.stor.metering.repository import files_table, heartbeat_gaps_table
from asdp.stor.settlement.repository.manual_inputs import disputes_table
from asdp.time.span import DAY


def stable_hash(*lines: str) -> int:
    """Return a 64-bit hash that every process agrees on."""
    return int(sha256_hex("\n".join(lines))[:16], 16)


def hash_by_date(
    tx: Transaction, contract_ids: Sequence[str], first: date, last: date, window_starts: Sequence[datetime]
) -> dict[str, list[int]]:
    """Return, for each contract and each date, a 64-bit hash of the rows that touch that date in UTC.

    A file or an award counts on its operational day's date. Declarations count only for the windows that are given.
    """
    count = (last - first).days + 1
    start = datetime.combine(first, time(), UTC)
    times = {"first": first, "last": last, "start": start, "end": start + count * DAY, "windows": window_starts}
    hashes = defaultdict[str, list[int]](lambda: [0] * count)
    for contract_id, since, until, text in tx.execute(_query(tx.is_sqlite), {"contracts": contract_ids, **times}).all():
        own, hashed = hashes[contract_id], stable_hash(*sorted(text.split("\n")))  # The rows come in any order.
        for index in range(max((since - first).days, 0), min(((until or last) - first).days + 1, count)):
            own[index] += hashed
    return hashes


def list_table_versions(tx: Transaction) -> list[list[int]]:
    """Return the version of each table that `hash_by_date` reads."""
    versions = table_versions.get_versions(tx.connection)
    return [sorted(versions.get(name, ())) for name in _table_names()]


@cache
def _table_names() -> list[str]:
    return sorted({table.name for table in find_tables(_query(True)) if isinstance(table, Table)})


@cache
def _query(is_sqlite: bool) -> Select[*tuple[Any, ...]]:
    """Return the query for the rows' text, joined by contract and dates. Fetching a row costs more than finding it."""

    def date_of(moment: ColumnElement[Any]) -> ColumnElement[date]:
        if is_sqlite:
            return func.date(type_coerce(moment, BigInteger) // 1_000_000, "unixepoch", type_=Date)
        return cast(func.timezone("UTC", moment), Date)

    def rows(table: Table, owner: Table, since: ColumnElement[date], until: ColumnElement[date]) -> Any:
        values = [column for column in table.c if not isinstance(column.type, LargeBinary)]  # A file never changes.
        text = cast((func.json_array if is_sqlite else func.json_build_array)(cast(table.name, Text), *values), Text)
        query = select(owner.c.contract_id, since.label("since"), until.label("until"), text.label("text"))
        query = query.where(owner.c.contract_id.in_(bindparam("contracts", expanding=True)))
        return query if owner is table else query.join_from(owner, table)

    def daily(table: Table) -> Any:
        day = table.c.day
        return rows(table, table, day, day).where(day.between(bindparam("first"), bindparam("last")))

    def lasting(table: Table, since: Any, until: Any) -> Any:
        unfinished = until.is_(None) if table is restrictions_table else False
        touching = (since < bindparam("end"), (until >= bindparam("start")) | unfinished)
        return rows(table, since.table, date_of(since), date_of(until)).where(*touching)

    window = declarations_table.c.window_start
    declared = rows(declarations_table, declarations_table, date_of(window), date_of(window))
    of_dispatches = (dispatches_table, instructions_table, error_answers_table)
    every = union_all(
        daily(files_table),
        daily(disputes_table),
        daily(awards_table).where(staging.is_visible(awards_table)),
        declared.where(window.in_(bindparam("windows", expanding=True))),
        *(lasting(table, *dispatches_table.c["started", "over_by"]) for table in of_dispatches),
        *(lasting(table, *table.c["since", "until"]) for table in (restrictions_table, heartbeat_gaps_table)),
    ).subquery()
    key = every.c["contract_id", "since", "until"]
    return select(*key, func.aggregate_strings(every.c.text, "\n")).group_by(*key)
