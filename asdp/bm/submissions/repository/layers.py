"""Profiles and bid-offer data. A row is what one submission, or one day's defaulting, gave one unit of one kind."""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from datetime import UTC, datetime
from decimal import Decimal
from functools import lru_cache
from operator import attrgetter
from typing import Any, NamedTuple

from pydantic_core import from_json, to_json
from sqlalchemy import Column, ForeignKey, Index, Table, Text, bindparam, or_, select, update

from asdp.bm.register.repository import units
from asdp.bm.rules import profile
from asdp.bm.rules.data import Level, Origin, Pair, PairSet, Segment
from asdp.bm.rules.profile import Piece
from asdp.bm.submissions.repository import submissions
from asdp.core.columns import Instant, Serial, metadata
from asdp.core.db.database import Transaction
from asdp.time.span import DAY, MINUTE, NEVER, Span

BOD = "BOD"

_LONGEST = 7 * DAY
"""Of a layer that ends, since none runs past the Submission Maximum Date. It bounds the search for the past."""
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)

# `pieces` is JSON, with times in minutes since 1970: [start, end, from, to] or [start, end, [[n, MW, offer, bid], …]].
# A stable limit with no end is a row of its own. Once another has overridden it from `hidden_from` on, a question
# about those times can pass it by, unless it asks how things stood before `hidden_since`.
table = Table(
    "bm_layers",
    metadata,
    Column("id", Serial, primary_key=True),
    Column("unit", Text, ForeignKey(units.table.c.name), nullable=False),
    Column("kind", Text, nullable=False),
    Column("start", Instant, nullable=False),
    Column("until", Instant, nullable=False),
    Column("notified", Instant, nullable=False),
    Column("submission_id", Serial, ForeignKey(submissions.table.c.id)),
    Column("hidden_from", Instant),
    Column("hidden_since", Instant),
    Column("pieces", Text, nullable=False),
    Index(None, "kind", "until"),
    Index(None, "unit", "kind", "until"),
    Index(None, "kind", "hidden_from"),
    Index(None, "submission_id"),
)
_hide = update(table).where(
    table.c.unit == bindparam("its_unit"),
    table.c.kind == bindparam("its_kind"),
    table.c.until == NEVER,
    table.c.hidden_from == NEVER,
    table.c.notified <= bindparam("its_notified"),
)


class Layer(NamedTuple):
    unit: str
    kind: str
    pieces: Sequence[Segment] | Sequence[PairSet]


def add(tx: Transaction, layers: Iterable[Layer], origin: Origin) -> None:
    rows = []
    for unit, kind, pieces in layers:
        ordered = sorted(list[Segment | PairSet](pieces), key=attrgetter("start"))
        if ordered and ordered[-1].end == NEVER:
            endless = ordered.pop()
            hidden = {"hidden_from": endless.start, "hidden_since": origin.notified}
            tx.execute(_hide, {"its_unit": unit, "its_kind": kind, "its_notified": origin.notified} | hidden)
            rows.append(_row(unit, kind, [endless], origin) | {"hidden_from": NEVER})
        if ordered:
            rows.append(_row(unit, kind, ordered, origin))
    if rows:
        tx.execute(table.insert(), rows)


def levels(
    tx: Transaction, kind: Level, span: Span, *, only: Collection[str] | None = None, as_of: datetime | None = None
) -> dict[str, list[Segment]]:
    """The prevailing profile of each unit that has one, counting what was notified by `as_of`."""
    return _prevailing(tx, kind, span, only, as_of, _segment)


def pair_sets(
    tx: Transaction, span: Span, *, only: Collection[str] | None = None, as_of: datetime | None = None
) -> dict[str, list[PairSet]]:
    return _prevailing(tx, BOD, span, only, as_of, _pair_set)


def submitted(tx: Transaction, submission_id: int, kind: Level) -> dict[str, list[Segment]]:
    """What one submission said, whether or not it still prevails."""
    found = defaultdict[str, list[Segment]](list)
    for row in tx.execute(select(table).filter_by(submission_id=submission_id, kind=kind).order_by(table.c.start)):
        found[row.unit] += [_segment(each, Origin(row.notified, submission_id)) for each in from_json(row.pieces)]
    return found


def given(tx: Transaction, kind: Level, span: Span) -> Iterator[tuple[str, list[Segment]]]:
    """Each unit's layers that touch the span, oldest first, but for stable limits that began long before it."""
    query = select(table).filter_by(kind=kind).where(table.c.until > span.start, table.c.start < span.end)
    for row in tx.execute(query.where(table.c.start > span.start - _LONGEST).order_by(table.c.notified, table.c.id)):
        yield row.unit, [_segment(each, Origin(row.notified, row.submission_id)) for each in from_json(row.pieces)]


def _prevailing(
    tx: Transaction,
    kind: str,
    span: Span,
    only: Collection[str] | None,
    as_of: datetime | None,
    read: Callable[[Any, Origin], Piece],
) -> dict[str, list[Piece]]:
    query = select(*table.c["unit", "notified", "submission_id", "pieces"]).filter_by(kind=kind)
    query = query.where(table.c.start < span.end, table.c.notified <= (as_of or NEVER))
    if only is not None:
        query = query.where(table.c.unit.in_(only))
    rows = list(tx.execute(query.where(table.c.until > span.start, table.c.until <= span.end + _LONGEST)))
    if kind in (Level.SEL, Level.SIL):
        showing = table.c.hidden_from > span.start
        rows += tx.execute(query.where(or_(showing, table.c.hidden_since > as_of) if as_of else showing))
    # A default only fills gaps, so it yields even to a file that was still being read when it was made.
    rows.sort(key=lambda row: (row.submission_id is not None, row.notified, row.submission_id or 0), reverse=True)
    by_unit = defaultdict(list)
    for row in rows:
        by_unit[row.unit].append(row)
    first, last = _minutes(span.start), _minutes(span.end)

    def unpacked(own: list[Any]) -> Iterator[list[Piece]]:
        for _, notified, submission_id, pieces in own:
            origin = Origin(notified, submission_id)
            yield [read(each, origin) for each in from_json(pieces) if each[0] < last and first < each[1]]

    found = {unit: profile.prevailing(unpacked(own), span) for unit, own in sorted(by_unit.items())}
    return {unit: pieces for unit, pieces in found.items() if pieces}


def _row(unit: str, kind: str, pieces: Sequence[Segment | PairSet], origin: Origin) -> dict[str, object]:
    packed = [
        (
            _minutes(it.start),
            _minutes(it.end),
            *((it.pairs,) if isinstance(it, PairSet) else (it.level_from, it.level_to)),
        )
        for it in pieces
    ]
    extent = {"start": pieces[0].start, "until": pieces[-1].end, "hidden_from": None}
    return {"unit": unit, "kind": kind, "pieces": to_json(packed).decode(), **extent, **origin._asdict()}


def _segment(packed: Any, origin: Origin) -> Segment:
    return Segment(_moment(packed[0]), packed[2], _moment(packed[1]), packed[3], origin)


def _pair_set(packed: Any, origin: Origin) -> PairSet:
    pairs = tuple(Pair(number, mw, Decimal(offer), Decimal(bid)) for number, mw, offer, bid in packed[2])
    return PairSet(_moment(packed[0]), _moment(packed[1]), pairs, origin)


@lru_cache(maxsize=16_384)
def _minutes(moment: datetime) -> int:
    return (moment - _EPOCH) // MINUTE


@lru_cache(maxsize=16_384)
def _moment(minutes: int) -> datetime:
    return _EPOCH + minutes * MINUTE
