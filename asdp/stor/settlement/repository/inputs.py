"""Read many contracts' declarations, metering files and real-time readings at once."""

import zlib
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from datetime import date, datetime
from decimal import Decimal
from functools import partial
from typing import Any, NamedTuple

from pydantic_core import to_json
from sqlalchemy import BindParameter, bindparam, func, select, text

from asdp.core.columns import microseconds
from asdp.core.concurrency.tasks import batched
from asdp.core.db.database import Transaction
from asdp.stor.availability.repository import declarations_table
from asdp.stor.contracts.repository import versions_table
from asdp.stor.metering.repository import files_table, readings_table
from asdp.stor.rules.offer import Declaration
from asdp.stor.rules.parameters import PARAMETERS
from asdp.stor.settlement.repository.manual_inputs import disputes_table
from asdp.time.span import Span

_contracts: BindParameter[Any] = bindparam("contracts", expanding=True)
_declared = declarations_table.c
_declarations = (
    select(_declared.contract_id, *_declared[*Declaration.__annotations__])
    .where(_declared.window_start.in_(bindparam("starts", expanding=True)), _declared.contract_id.in_(_contracts))
    .order_by(_declared.received, _declared.id)
)

_files = files_table.c
_in_range = (_files.contract_id.in_(_contracts), _files.day.between(bindparam("first"), bindparam("last")))
_same_file = (disputes_table.c[name] == _files[name] for name in ("day", "contract_id", "version"))
_accepted_at = select(disputes_table.c.accepted_at).where(*_same_file).scalar_subquery()
_versions = select(*_files["contract_id", "day", "version", "received"], _accepted_at).where(*_in_range)
_values = select(*_files["contract_id", "day", "version", "mw"]).where(*_in_range)

_time = readings_table.c.time
_first_and_last = select(
    *(
        select(edge(_time)).where(_time >= bindparam("start"), _time < bindparam("end")).scalar_subquery()
        for edge in (func.min, func.max)
    )
)
# Time leads the readings' key, so each tick is looked up by itself: a range would scan every contract's readings. The
# database joins them into one text, since fetching a row costs more than finding it.
_MISSING = "-"
_SQLITE_TICKS = text(
    f"""SELECT (
        WITH RECURSIVE ticks (contract_id, time, until) AS (
            SELECT json_extract(value, '$[0]'), json_extract(value, '$[1]'), json_extract(value, '$[2]')
            UNION ALL SELECT contract_id, time + :step, until FROM ticks WHERE time + :step < until
        )
        SELECT group_concat(coalesce(mw, '{_MISSING}')) FROM ticks LEFT JOIN readings USING (time, contract_id)
    ) FROM json_each(:wanted) ORDER BY key"""
)
_POSTGRESQL_TICKS = text(
    f"""SELECT (
        SELECT string_agg(coalesce(
            (SELECT mw::text FROM readings WHERE time = tick AND contract_id = wanted.id), '{_MISSING}'
        ), ',' ORDER BY tick) FROM generate_series(since, until - :step, :step) AS tick
    ) FROM unnest(CAST(:ids AS text[]), CAST(:starts AS timestamptz[]), CAST(:ends AS timestamptz[]))
        WITH ORDINALITY AS wanted (id, since, until, position) ORDER BY position"""
)
_SPANS_PER_QUERY = 25


def contracts_in_term(tx: Transaction, first: date, last: date) -> list[str]:
    """Return the contracts that have had a term with any of these operational days."""
    terms = versions_table.c
    return sorted(set(tx.scalars(select(terms.contract_id).where(terms.start_date <= last, terms.end_date >= first))))


def declarations_for_windows(
    tx: Transaction, starts: Sequence[datetime], contract_ids: Sequence[str]
) -> dict[str, dict[datetime, list[Declaration]]]:
    """Return each contract's declarations for the windows with these starts, oldest first."""
    by_contract = defaultdict[str, dict[datetime, list[Declaration]]](dict)
    for row in tx.execute(_declarations, {"starts": starts, "contracts": contract_ids}):
        declaration = Declaration(*row[1:])
        by_contract[row[0]].setdefault(declaration.window_start, []).append(declaration)
    return by_contract


class FileVersion(NamedTuple):
    number: int
    received: datetime
    accepted_at: datetime | None
    """When settlement staff accepted it, if it was disputed."""


def latest_file_versions(
    tx: Transaction, first: date, last: date, contract_ids: Collection[str]
) -> dict[str, dict[date, FileVersion]]:
    """Return each contract's latest file for each of these operational days that has one."""
    latest = defaultdict[str, dict[date, FileVersion]](dict)
    parameters = {"contracts": list(contract_ids), "first": first, "last": last}
    for contract_id, day, *version in sorted(map(tuple, tx.execute(_versions, parameters))):
        latest[contract_id][day] = FileVersion(*version)
    return latest


def get_files(tx: Transaction, wanted: Mapping[str, Mapping[date, int]]) -> dict[str, dict[date, Callable[[], bytes]]]:
    """Return these versions of each contract's files, each as a function that returns its MW, joined by commas."""
    files = defaultdict[str, dict[date, Callable[[], bytes]]](dict)
    if days := {day for versions in wanted.values() for day in versions}:
        parameters = {"contracts": list(wanted), "first": min(days), "last": max(days)}
        for contract_id, day, version, packed in tx.execute(_values, parameters):
            if wanted[contract_id].get(day) == version:
                files[contract_id][day] = partial(zlib.decompress, packed)
    return files


def summarise_readings(tx: Transaction, span: Span) -> tuple[object, ...]:
    """Return how many readings a span has, and when the last of them arrived."""
    query = select(func.count(), func.max(readings_table.c.received)).where(_time >= span.start, _time < span.end)
    return tuple(tx.execute(query).one())


def readings_at_ticks(tx: Transaction, wanted: Sequence[tuple[str, Span]]) -> Iterator[list[Decimal | None]]:
    """Yield, for each contract and span, its reading at every tick or None. With no readings, the list is empty."""
    if not wanted:
        return
    whole = {"start": min(span.start for _, span in wanted), "end": max(span.end for _, span in wanted)}
    first, last = tx.execute(_first_and_last, whole).one()
    for batch in batched(wanted, _SPANS_PER_QUERY):
        possible = [first is not None and first < span.end and span.start <= last for _, span in batch]
        found = iter(_read_ticks(tx, [item for item, asked in zip(batch, possible, strict=True) if asked]))
        for asked in possible:
            joined = next(found) if asked else ""
            values = joined.split(",") if joined.strip(f"{_MISSING},") else ()
            yield [None if mw == _MISSING else Decimal(mw) for mw in values]


def _read_ticks(tx: Transaction, wanted: Sequence[tuple[str, Span]]) -> Sequence[str]:
    step = PARAMETERS.reading_interval
    if not wanted:
        return []
    if tx.is_sqlite:
        listed = to_json([(key, microseconds(span.start), microseconds(span.end)) for key, span in wanted]).decode()
        return tx.scalars(_SQLITE_TICKS, {"wanted": listed, "step": step // step.resolution}).all()
    tx.execute(select(func.set_config("jit", "off", True)))  # The planner guesses that each series is long.
    ids, starts, ends = map(list, zip(*((key, span.start, span.end) for key, span in wanted), strict=True))
    return tx.scalars(_POSTGRESQL_TICKS, {"ids": ids, "starts": starts, "ends": ends, "step": step}).all()
