"""Replacement Reserve bids. A later submission replaces all of a unit's bids for each quarter hour that it names."""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from datetime import datetime

from sqlalchemy import Boolean, Column, ForeignKey, Index, Table, Text, select

from asdp.bm.register.repository import units
from asdp.bm.rules.data import Origin, RrBid
from asdp.bm.submissions.repository import submissions
from asdp.core.columns import Exact, Instant, Serial, metadata
from asdp.core.db.database import Transaction
from asdp.time.span import NEVER, Span

table = Table(
    "bm_rr_bids",
    metadata,
    Column("id", Serial, primary_key=True),
    Column("unit", Text, ForeignKey(units.table.c.name), nullable=False),
    Column("notified", Instant, nullable=False),
    Column("submission_id", Serial, ForeignKey(submissions.table.c.id), nullable=False),
    Column("start", Instant, nullable=False),
    Column("direction", Text, nullable=False),
    Column("mw", Exact, nullable=False),
    Column("min_mw", Exact),
    Column("divisible", Boolean, nullable=False),
    Column("price", Exact, nullable=False),
    Column("bid_id", Text, nullable=False),
    Column("associated_type", Text),
    Column("associated_set", Text),
    Index(None, "start"),
)


def add(tx: Transaction, by_unit: Mapping[str, Sequence[RrBid]], origin: Origin) -> None:
    if rows := [{"unit": unit, **bid._asdict(), **origin._asdict()} for unit, own in by_unit.items() for bid in own]:
        tx.execute(table.insert(), rows)


def prevailing(
    tx: Transaction, span: Span, *, only: Collection[str] | None = None, as_of: datetime | None = None
) -> dict[str, list[RrBid]]:
    query = select(table).where(table.c.start >= span.start, table.c.start < span.end)
    query = query.where(table.c.notified <= (as_of or NEVER))
    if only is not None:
        query = query.where(table.c.unit.in_(only))
    rows = tx.execute(query.order_by(*table.c["start", "notified", "id"])).all()
    latest = {(row.unit, row.start): row.submission_id for row in rows}
    found = defaultdict(list)
    for row in rows:
        if row.submission_id == latest[row.unit, row.start]:
            found[row.unit].append(RrBid(*(getattr(row, name) for name in RrBid._fields)))
    return dict(sorted(found.items()))
