"""The table of settled periods. Each version is a row, and only its fingerprints are ever changed."""

import zlib
from collections.abc import Container, Sequence
from datetime import datetime
from itertools import compress
from typing import Any, NamedTuple

import msgspec
from sqlalchemy import Column, Integer, LargeBinary, Table, Text, bindparam, select

from asdp.bm.settlement.records import Details, Price, PriceVersion, SettledPeriod
from asdp.core.columns import Instant, metadata
from asdp.core.db.database import Transaction
from asdp.core.db.queries import AnyRow
from asdp.time.span import Span

table = Table(
    "bm_settled_periods",
    metadata,
    Column("start", Instant, primary_key=True),
    Column("version", Integer, primary_key=True, autoincrement=False),
    Column("created", Instant, nullable=False),
    Column("fingerprints", Text, nullable=False),
    Column("summary", Text, nullable=False),
    Column("details", LargeBinary, nullable=False),
)
_columns = table.c
_select_states = (
    select(*_columns["start", "version", "fingerprints"])
    .where(_columns.start >= bindparam("first"), _columns.start < bindparam("end"))
    .order_by(_columns.start, _columns.version)
)
_select_prices = _select_states.with_only_columns(*_columns["start", "version", "created", "summary"])
_is_one = _columns.start == bindparam("of_start"), _columns.version == bindparam("of_version")
_select_one = select(*_columns["start", "version", "created", "summary", "details"]).where(*_is_one)
_update_one = table.update().where(*_is_one)

Fingerprints = dict[str, str]
"""For one period, a hash of the stored rows of each source of inputs that has any."""


class _Summary(msgspec.Struct):
    changed: list[str]
    inputs: dict[str, str]
    price: Price


class _Owner(msgspec.Struct, gc=False):
    """Whose row it is. A row of a stack has `id`, and the others have `unit`."""

    unit: str = ""
    id: str = ""


_LISTS_OF_ROWS = ("buys", "sells", "volumes", "deliveries")
_read_fields = msgspec.json.Decoder(dict[str, msgspec.Raw]).decode
_read_list = msgspec.json.Decoder(list[msgspec.Raw]).decode
_read_owners = msgspec.json.Decoder(list[_Owner]).decode
_read_fingerprints = msgspec.json.Decoder(Fingerprints).decode
_read_summary = msgspec.json.Decoder(_Summary).decode
_read_details = msgspec.json.Decoder(Details).decode


class State(NamedTuple):
    """A period's latest version, and what it was last checked against."""

    version: int
    fingerprints: Fingerprints


class Update(NamedTuple):
    """A period that was worked out again, ready to be saved."""

    start: datetime
    seen: State | None
    fingerprints: Fingerprints
    row: dict[str, Any] | None
    """The new version, or None if the latest one stands."""


def pack(period: SettledPeriod) -> dict[str, Any]:
    """Return a version as it is stored. This is the slow part of saving it, and needs no transaction."""
    summary = msgspec.json.encode(_Summary(period.changed, period.inputs, period.price)).decode()
    details = zlib.compress(msgspec.json.encode(period.details), 1)
    identity = {"start": period.start, "version": period.version, "created": period.created}
    return identity | {"summary": summary, "details": details}


def save(tx: Transaction, span: Span, updates: Sequence[Update]) -> list[datetime]:
    """Save updates to periods of a span, but for those that another node has saved meanwhile. Return those."""
    tx.advisory_lock(table.name)
    states = list_states(tx, span)
    added, checked = [], []
    for start, seen, fingerprints, row in updates:
        if states.get(start) == seen:
            values = {"fingerprints": msgspec.json.encode(fingerprints).decode()}
            if row:
                added.append(row | values)
            elif seen:
                checked.append({"of_start": start, "of_version": seen.version} | values)
    for statement, rows in ((table.insert(), added), (_update_one, checked)):
        if rows:
            tx.execute(statement, rows)
    return [update.start for update in updates if states.get(update.start) != update.seen]


def list_states(tx: Transaction, span: Span) -> dict[datetime, State]:
    rows = tx.execute(_select_states, {"first": span.start, "end": span.end})
    return {start: State(version, _read_fingerprints(text)) for start, version, text in rows}


def list_versions(tx: Transaction, span: Span) -> list[PriceVersion]:
    """Return every version of the periods that start in a span, in order of time and then of version."""
    return [
        PriceVersion(**_to_fields(row)) for row in tx.execute(_select_prices, {"first": span.start, "end": span.end})
    ]


def get_period(tx: Transaction, start: datetime, version: int, units: Container[str] | None = None) -> SettledPeriod:
    """Return a version, which must exist. With `units`, its details have only their rows."""
    row = tx.execute(_select_one, {"of_start": start, "of_version": version}).one()
    text = zlib.decompress(row.details)
    return SettledPeriod(**_to_fields(row), details=_read_details(text if units is None else _keep_units(text, units)))


def _keep_units(details: bytes, units: Container[str]) -> bytes:
    """Drop other units' rows from some JSON without reading their figures, which is most of the work."""
    fields: dict[str, object] = dict(raw := _read_fields(details))
    for name in _LISTS_OF_ROWS:
        wanted = ((owner.unit or owner.id) in units for owner in _read_owners(raw[name]))
        fields[name] = list(compress(_read_list(raw[name]), wanted))
    return msgspec.json.encode(fields)


def delete_from(tx: Transaction, start: datetime) -> None:
    tx.execute(table.delete().where(_columns.start >= start))


def _to_fields(row: AnyRow) -> dict[str, Any]:
    summary = msgspec.structs.asdict(_read_summary(row.summary))
    return {"start": row.start, "version": row.version, "created": row.created, **summary}
