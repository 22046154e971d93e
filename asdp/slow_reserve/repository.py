"""Tables and queries for BM units' reserve awards and their 15 s metering.

An import only adds rows. Where two give the same award or reading, the later counts.
"""

import zlib
from collections import defaultdict
from collections.abc import Collection, Sequence
from datetime import date, datetime

import numpy as np
from pydantic_core import from_json, to_json
from sqlalchemy import Column, Date, ForeignKey, Index, LargeBinary, Table, Text, bindparam, func, select

from asdp.bm.register.repository import units_table
from asdp.core.columns import Exact, Instant, Serial, metadata
from asdp.core.concurrency.priority import giving_way
from asdp.core.db import staging
from asdp.core.db.bulk import BulkInsert
from asdp.core.db.database import Transaction
from asdp.slow_reserve.metering import Upload, to_array
from asdp.slow_reserve.rules.days import to_moment, to_seconds
from asdp.slow_reserve.rules.inputs import Award, Metering, Product
from asdp.time.span import DAY, Span

PRODUCTS = tuple(map(str, Product))
"""Slow Reserve's own. A stored award of one of these is for exactly one window."""
LONGEST_AWARD = DAY
"""No stored award is longer. This bounds searches."""

# An award of 0 MW withdraws the one before it.
awards_table = Table(
    "reserve_awards",
    metadata,
    Column("id", Serial, primary_key=True),
    Column("unit", Text, ForeignKey(units_table.c.name), nullable=False),
    Column("product", Text, nullable=False),
    Column("start", Instant, nullable=False),
    Column("until", Instant, nullable=False),
    Column("mw", Exact, nullable=False),
    Column("price", Exact, nullable=False),
    Column("received", Instant, nullable=False),
    staging.import_id_column(),
    Index(None, "start"),
    Index(None, "unit", "start"),
)
_awards = awards_table.c
_AWARD_COLUMNS = ("unit", "product", "start", "until", "mw", "price")
_latest_ids = select(func.max(_awards.id)).group_by(_awards.unit, _awards.start, _awards.product)
_latest_ids = _latest_ids.where(
    staging.is_visible(awards_table), _awards.start > bindparam("after"), _awards.start < bindparam("before")
)
_select_awards, _select_awards_of = (
    select(*_awards[*_AWARD_COLUMNS]).where(_awards.id.in_(ids.correlate(None))).order_by(_awards.start, _awards.id)
    for ids in (_latest_ids, _latest_ids.where(_awards.unit.in_(bindparam("names", expanding=True))))
)
_select_any_award = select(_awards.id).where(
    staging.is_visible(awards_table), _awards.start >= bindparam("since"), _awards.product.in_(PRODUCTS)
)
_select_any_award = _select_any_award.limit(1)

# A row is what one import gave one unit for one service day. `readings` is compressed JSON: see `pack_metering`.
metering_table = Table(
    "reserve_metering",
    metadata,
    Column("id", Serial, primary_key=True),
    Column("unit", Text, ForeignKey(units_table.c.name), nullable=False),
    Column("day", Date, nullable=False),
    Column("received", Instant, nullable=False),
    staging.import_id_column(),
    Column("readings", LargeBinary, nullable=False),
    Index(None, "unit", "day"),
)
_metering = metering_table.c
_select_metering = select(*_metering["day", "received", "readings"]).where(
    staging.is_visible(metering_table),
    _metering.unit == bindparam("name"),
    _metering.day.between(bindparam("first"), bindparam("last")),
)
_select_metering = _select_metering.order_by(_metering.day, _metering.id)


def list_awards(tx: Transaction, span: Span, *, only: Collection[str] | None = None) -> dict[str, list[Award]]:
    """Return the awards of every service that overlap a span, by unit in order of name, and then in time order."""
    bounds = {"after": span.start - LONGEST_AWARD, "before": span.end}
    query, names = (_select_awards, {}) if only is None else (_select_awards_of, {"names": list(only)})
    by_unit = defaultdict[str, list[Award]](list)
    for unit, product, start, until, mw, price in giving_way(tx.execute(query, bounds | names).all()):
        if mw and until > span.start:
            by_unit[unit].append(Award(product, to_seconds(start), to_seconds(until), mw, price))
    return dict(sorted(by_unit.items()))


def has_awards(tx: Transaction, since: datetime) -> bool:
    """Return False, after one look at an index, if no Slow Reserve award was ever given for a time from `since` on."""
    return tx.scalar(_select_any_award, {"since": since}) is not None


def list_registration_times(tx: Transaction, names: Collection[str]) -> dict[str, datetime]:
    query = select(units_table.c.name, units_table.c.registered).where(units_table.c.name.in_(names))
    return {row[0]: row[1] for row in tx.execute(query)}


def prepare_awards(awards: Sequence[tuple[str, Award]], *, received: datetime, is_sqlite: bool) -> staging.Step:
    """Return a step that inserts awards, each given with its unit."""
    rows = [(unit, it.product, to_moment(it.start), to_moment(it.end), it.mw, it.price) for unit, it in awards]
    insert = BulkInsert(awards_table, _AWARD_COLUMNS, rows, is_sqlite=is_sqlite)
    return lambda tx, import_id: insert.execute(tx, received=received, import_id=import_id)


def list_metering(tx: Transaction, unit: str, first: date, last: date) -> dict[date, list[Upload]]:
    """Return what each import gave a unit for each of some service days, oldest first."""
    by_day = defaultdict[date, list[Upload]](list)
    for day, received, packed in tx.execute(_select_metering, {"name": unit, "first": first, "last": last}).all():
        by_day[day].append(Upload(to_seconds(received), unpack_metering(day, packed)))
    return dict(by_day)


def prepare_metering(days: Sequence[tuple[str, date, Metering]], *, received: datetime) -> staging.Step:
    """Return a step that inserts readings, given by unit and service day."""
    rows = [{"unit": unit, "day": day, "readings": pack_metering(readings)} for unit, day, readings in days]
    return lambda tx, import_id: tx.execute(
        metering_table.insert().values(received=received, import_id=import_id), rows
    )


def pack_metering(metering: Metering) -> bytes:
    """Return readings as they are stored. Each time is given as a step from the last, since those repeat."""
    steps = np.diff(metering.times, prepend=0)
    parts = [metering.places, steps.tolist(), metering.values.tolist(), metering.blanks.tolist()]
    return zlib.compress(to_json(parts), level=3)


def unpack_metering(day: date, packed: bytes) -> Metering:
    places, steps, numbers, blanks = from_json(zlib.decompress(packed))
    values = to_array(numbers)
    return Metering(np.array(steps, np.int64).cumsum(), values, places, {day}, np.array(blanks, np.int64))
