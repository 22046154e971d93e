"""Profiles and bid-offer data. A row is what one submission, or one day's defaulting, gave one unit of one kind."""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from datetime import UTC, datetime
from decimal import Decimal
from functools import lru_cache
from operator import attrgetter
from typing import Any, NamedTuple

from pydantic_core import from_json, to_json, to_jsonable_python
from sqlalchemy import JSON, Boolean, Column, Date, ForeignKey, Index, Table, Text, bindparam, func, or_, select, update

from asdp.bm.register import repository as register_repository
from asdp.bm.rules import profile
from asdp.bm.rules.data import Level, Origin, Pair, PairSet, Parameter, RrBid, Segment, Steps
from asdp.bm.rules.profile import Piece
from asdp.bm.submissions.repository import submissions
from asdp.core.columns import Exact, Instant, Serial, metadata
from asdp.core.concurrency.tasks import batched
from asdp.core.db.database import Transaction
from asdp.time.days import OperationalDay
from asdp.time.span import DAY, MINUTE, NEVER, Span

BOD = "BOD"

_LONGEST = 7 * DAY
"""Of a layer that ends, since none runs past the Submission Maximum Date. It bounds the search for the past."""
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)

# `pieces` is JSON, with times in minutes since 1970: [start, end, from, to] or [start, end, [[n, MW, offer, bid], …]].
# A stable limit with no end is a row of its own. Once another has overridden it from `hidden_from` on, a question
# about those times can pass it by, unless it asks how things stood before `hidden_since`.
profile_versions_table = Table(
    "bm_layers",
    metadata,
    Column("id", Serial, primary_key=True),
    Column("unit", Text, ForeignKey(register_repository.units_table.c.name), nullable=False),
    Column("kind", Text, nullable=False),
    Column("start", Instant, nullable=False),
    Column("until", Instant, nullable=False),
    Column("notified", Instant, nullable=False),
    Column("submission_id", Serial, ForeignKey(submissions.submissions_table.c.id)),
    Column("hidden_from", Instant),
    Column("hidden_since", Instant),
    Column("pieces", Text, nullable=False),
    Index(None, "kind", "until"),
    Index(None, "unit", "kind", "until"),
    Index(None, "kind", "hidden_from"),
    Index(None, "submission_id"),
)
_hide = update(profile_versions_table).where(
    profile_versions_table.c.unit == bindparam("its_unit"),
    profile_versions_table.c.kind == bindparam("its_kind"),
    profile_versions_table.c.until == NEVER,
    profile_versions_table.c.hidden_from == NEVER,
    profile_versions_table.c.notified <= bindparam("its_notified"),
)


class ProfileVersion(NamedTuple):
    unit: str
    kind: str
    pieces: Sequence[Segment] | Sequence[PairSet]


def add_profile_versions(tx: Transaction, layers: Iterable[ProfileVersion], origin: Origin) -> None:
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
        tx.execute(profile_versions_table.insert(), rows)


def prevailing_levels(
    tx: Transaction, kind: Level, span: Span, *, only: Collection[str] | None = None, as_of: datetime | None = None
) -> dict[str, list[Segment]]:
    """The prevailing profile of each unit that has one, counting what was notified by `as_of`."""
    return _prevailing(tx, kind, span, only, as_of, _segment)


def prevailing_pair_sets(
    tx: Transaction, span: Span, *, only: Collection[str] | None = None, as_of: datetime | None = None
) -> dict[str, list[PairSet]]:
    return _prevailing(tx, BOD, span, only, as_of, _pair_set)


def submitted_levels(tx: Transaction, submission_id: int, kind: Level) -> dict[str, list[Segment]]:
    """What one submission said, whether or not it still prevails."""
    found = defaultdict[str, list[Segment]](list)
    for row in tx.execute(
        select(profile_versions_table)
        .filter_by(submission_id=submission_id, kind=kind)
        .order_by(profile_versions_table.c.start)
    ):
        found[row.unit] += [_segment(each, Origin(row.notified, submission_id)) for each in from_json(row.pieces)]
    return found


def list_level_versions(tx: Transaction, kind: Level, span: Span) -> Iterator[tuple[str, list[Segment]]]:
    """Each unit's layers that touch the span, oldest first, but for stable limits that began long before it."""
    query = (
        select(profile_versions_table)
        .filter_by(kind=kind)
        .where(profile_versions_table.c.until > span.start, profile_versions_table.c.start < span.end)
    )
    for row in tx.execute(
        query.where(profile_versions_table.c.start > span.start - _LONGEST).order_by(
            profile_versions_table.c.notified, profile_versions_table.c.id
        )
    ):
        yield row.unit, [_segment(each, Origin(row.notified, row.submission_id)) for each in from_json(row.pieces)]


def _prevailing(
    tx: Transaction,
    kind: str,
    span: Span,
    only: Collection[str] | None,
    as_of: datetime | None,
    read: Callable[[Any, Origin], Piece],
) -> dict[str, list[Piece]]:
    query = select(*profile_versions_table.c["unit", "notified", "submission_id", "pieces"]).filter_by(kind=kind)
    query = query.where(
        profile_versions_table.c.start < span.end, profile_versions_table.c.notified <= (as_of or NEVER)
    )
    if only is not None:
        query = query.where(profile_versions_table.c.unit.in_(only))
    rows = list(
        tx.execute(
            query.where(
                profile_versions_table.c.until > span.start, profile_versions_table.c.until <= span.end + _LONGEST
            )
        )
    )
    if kind in (Level.SEL, Level.SIL):
        showing = profile_versions_table.c.hidden_from > span.start
        rows += tx.execute(
            query.where(or_(showing, profile_versions_table.c.hidden_since > as_of) if as_of else showing)
        )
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


defaulted_days_table = Table(
    "bm_defaulted_days", metadata, Column("day", Date, primary_key=True), Column("at", Instant, nullable=False)
)


def last_defaulted_day(tx: Transaction) -> OperationalDay | None:
    day = tx.scalar(select(func.max(defaulted_days_table.c.day)))
    return OperationalDay(day) if day else None


def mark_defaulted(tx: Transaction, day: OperationalDay) -> bool:
    """False if another sweep has done it."""
    return bool(
        tx.scalar(
            tx.insert_or_ignore(defaulted_days_table)
            .values(day=day.date, at=tx.now)
            .returning(defaulted_days_table.c.day)
        )
    )


dynamics_table = Table(
    "bm_dynamics",
    metadata,
    Column("id", Serial, primary_key=True),
    Column("unit", Text, ForeignKey(register_repository.units_table.c.name), nullable=False),
    Column("kind", Text, nullable=False),
    Column("notified", Instant, nullable=False),
    Column("submission_id", Serial, ForeignKey(submissions.submissions_table.c.id), nullable=False),
    Column("value", JSON, nullable=False),
    Index(None, "unit", "kind", "notified", "id"),
    Index(None, "submission_id"),
)


class DeclaredParameter(NamedTuple):
    value: int | Steps
    origin: Origin


DynamicsByUnit = dict[str, dict[Parameter, DeclaredParameter]]


def add_dynamics(tx: Transaction, by_unit: Mapping[str, Mapping[Parameter, int | Steps]], origin: Origin) -> None:
    rows = [
        {"unit": unit, "kind": kind, "value": to_jsonable_python(value), **origin._asdict()}
        for unit, own in by_unit.items()
        for kind, value in own.items()
    ]
    if rows:
        tx.execute(dynamics_table.insert(), rows)


def prevailing_dynamics(
    tx: Transaction, *, only: Collection[str] | None = None, as_of: datetime | None = None
) -> DynamicsByUnit:
    """One look in the index for each unit and parameter, however long their history."""
    own = select(dynamics_table.c.id).where(
        dynamics_table.c.unit == register_repository.units_table.c.name, dynamics_table.c.notified <= (as_of or NEVER)
    )
    latest = own.order_by(dynamics_table.c.notified.desc(), dynamics_table.c.id.desc()).limit(1)
    query = select(*(latest.where(dynamics_table.c.kind == kind).scalar_subquery() for kind in Parameter)).select_from(
        register_repository.units_table
    )
    found = tx.execute(query if only is None else query.where(register_repository.units_table.c.name.in_(only)))
    ids = [each for row in found for each in row if each is not None]
    return _by_unit(
        row
        for batch in batched(ids, 5000)
        for row in tx.execute(select(dynamics_table).where(dynamics_table.c.id.in_(batch)))
    )


def dynamic_values(tx: Transaction, *, only: Collection[str] | None = None) -> dict[str, dict[Parameter, int | Steps]]:
    """Return the parameters in force, without their origins."""
    return {
        name: {kind: it.value for kind, it in own.items()} for name, own in prevailing_dynamics(tx, only=only).items()
    }


def dynamics_version(tx: Transaction) -> int:
    """Return a number that grows whenever a parameter is added, even if two IDs commit out of order."""
    recent = select(dynamics_table.c.id).order_by(dynamics_table.c.id.desc()).limit(1000).subquery()
    return int(tx.scalar(select(func.sum(recent.c.id))) or 0)


def submitted_dynamics(tx: Transaction, submission_id: int) -> DynamicsByUnit:
    return _by_unit(tx.execute(select(dynamics_table).filter_by(submission_id=submission_id)))


def dynamics_notified_in(tx: Transaction, kind: Parameter, span: Span) -> list[tuple[str, DeclaredParameter]]:
    """Oldest first. Naming the units lets it use the index."""
    query = select(dynamics_table).where(
        dynamics_table.c.unit.in_(select(register_repository.units_table.c.name)), dynamics_table.c.kind == kind
    )
    query = query.where(dynamics_table.c.notified >= span.start, dynamics_table.c.notified < span.end)
    return [
        (row.unit, _by_unit([row])[row.unit][kind])
        for row in tx.execute(query.order_by(dynamics_table.c.notified, dynamics_table.c.id))
    ]


def _by_unit(rows: Iterable[Any]) -> DynamicsByUnit:
    found: DynamicsByUnit = defaultdict(dict)
    for row in rows:
        value = (
            row.value if isinstance(row.value, int) else Steps(tuple(map(Decimal, row.value[0])), tuple(row.value[1]))
        )
        found[row.unit][Parameter(row.kind)] = DeclaredParameter(value, Origin(row.notified, row.submission_id))
    return dict(found)


rr_bids_table = Table(
    "bm_rr_bids",
    metadata,
    Column("id", Serial, primary_key=True),
    Column("unit", Text, ForeignKey(register_repository.units_table.c.name), nullable=False),
    Column("notified", Instant, nullable=False),
    Column("submission_id", Serial, ForeignKey(submissions.submissions_table.c.id), nullable=False),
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


def add_rr_bids(tx: Transaction, by_unit: Mapping[str, Sequence[RrBid]], origin: Origin) -> None:
    if rows := [{"unit": unit, **bid._asdict(), **origin._asdict()} for unit, own in by_unit.items() for bid in own]:
        tx.execute(rr_bids_table.insert(), rows)


def prevailing_rr_bids(
    tx: Transaction, span: Span, *, only: Collection[str] | None = None, as_of: datetime | None = None
) -> dict[str, list[RrBid]]:
    query = select(rr_bids_table).where(rr_bids_table.c.start >= span.start, rr_bids_table.c.start < span.end)
    query = query.where(rr_bids_table.c.notified <= (as_of or NEVER))
    if only is not None:
        query = query.where(rr_bids_table.c.unit.in_(only))
    rows = tx.execute(query.order_by(*rr_bids_table.c["start", "notified", "id"])).all()
    latest = {(row.unit, row.start): row.submission_id for row in rows}
    found = defaultdict(list)
    for row in rows:
        if row.submission_id == latest[row.unit, row.start]:
            found[row.unit].append(RrBid(*(getattr(row, name) for name in RrBid._fields)))
    return dict(sorted(found.items()))


def count_layers_reaching(tx: Transaction, kinds: Collection[Level], span: Span) -> int:
    """Layers are only ever added, so while this stays the same, so do the profiles."""
    return int(
        tx.scalar(
            select(func.count()).where(
                profile_versions_table.c.kind.in_(kinds),
                profile_versions_table.c.until > span.start,
            )
        )
    )
