"""The data accepted for BM units: profiles, bid-offer pairs, dynamic parameters and Replacement Reserve bids.

Submissions add rows, and never replace them. What prevails is worked out when it is read, so it can be read as it stood
at any earlier time. Each unit's latest data is kept in memory, for some hours ahead, until the unit changes.
"""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from datetime import datetime, timedelta
from decimal import Decimal
from functools import lru_cache, partial
from operator import attrgetter
from typing import Any, Generic, NamedTuple

from pydantic_core import from_json, to_json, to_jsonable_python
from sqlalchemy import (
    JSON,
    Boolean,
    Column,
    Date,
    ForeignKey,
    Index,
    Table,
    Text,
    bindparam,
    func,
    or_,
    select,
    tuple_,
    update,
)

from asdp.bm.register import versions as unit_versions
from asdp.bm.register.repository import units_table
from asdp.bm.register.versions import Part, UnitCache
from asdp.bm.rules import profile
from asdp.bm.rules.data import Level, Origin, Pair, PairSet, Parameter, RrBid, Segment, Steps, UnitData
from asdp.bm.rules.profile import Piece, Run
from asdp.bm.submissions.repository import submissions
from asdp.core.columns import EPOCH, Exact, Instant, Serial, metadata
from asdp.core.concurrency.tasks import batched
from asdp.core.db.bulk import BulkInsert
from asdp.core.db.database import Transaction
from asdp.time.days import OperationalDay
from asdp.time.span import DAY, HOUR, LONG_AGO, MINUTE, NEVER, Span

BOD = "BOD"
"""The `kind` of bid-offer data, which is stored beside the levels."""

_LONGEST_VERSION = 7 * DAY
"""No version with an end is longer, because of the Submission Maximum Date. This bounds searches."""
_KEPT_BEHIND = 2 * HOUR
_parse = partial(from_json, cache_strings=False)
_new = tuple.__new__
"""Makes a named tuple in half the time that its class takes."""

# A row is what one submission, or one day's defaulting, gave one unit of one kind.
# `pieces` is JSON, with times in minutes since 1970: [start, end, from, to] or [start, end, [[n, MW, offer, bid], …]].
# A stable limit with no end has its own row. Once a newer one overrides it from `hidden_from` on, queries for those
# times skip it, unless they ask for the data as it stood before `hidden_since`.
profile_versions_table = Table(
    "bm_layers",
    metadata,
    Column("id", Serial, primary_key=True),
    Column("unit", Text, ForeignKey(units_table.c.name), nullable=False),
    Column("kind", Text, nullable=False),
    Column("start", Instant, nullable=False),
    Column("until", Instant, nullable=False),
    Column("notified", Instant, nullable=False),
    Column("submission_id", Serial, ForeignKey(submissions.submissions_table.c.id)),
    Column("hidden_from", Instant),
    Column("hidden_since", Instant),
    Column("pieces", Text, nullable=False),
    Index("ix_bm_layers_extents", "kind", "until", "start", "notified", "submission_id"),
    Index(None, "unit", "kind", "until"),
    Index(None, "unit", "kind", "hidden_from"),
    Index(None, "submission_id"),
)
_versions = profile_versions_table.c
APPLIED = submissions.is_applied(_versions.submission_id)
_new_limit = profile_versions_table.alias().c
_hide = (
    update(profile_versions_table)
    .values(hidden_from=_new_limit.start, hidden_since=_new_limit.notified)
    .where(_new_limit.submission_id == bindparam("new_id"), _new_limit.until == NEVER)
    .where(_versions.unit == _new_limit.unit, _versions.kind == _new_limit.kind, _versions.hidden_from == NEVER)
    .where(tuple_(_versions.notified, _versions.submission_id) < tuple_(_new_limit.notified, _new_limit.submission_id))
)

defaulted_days_table = Table(
    "bm_defaulted_days", metadata, Column("day", Date, primary_key=True), Column("at", Instant, nullable=False)
)
dynamics_table = Table(
    "bm_dynamics",
    metadata,
    Column("id", Serial, primary_key=True),
    Column("unit", Text, ForeignKey(units_table.c.name), nullable=False),
    Column("kind", Text, nullable=False),
    Column("notified", Instant, nullable=False),
    Column("submission_id", Serial, ForeignKey(submissions.submissions_table.c.id), nullable=False),
    Column("value", JSON, nullable=False),
    Index(None, "unit", "kind", "notified", "id"),
    Index(None, "submission_id"),
)
_dynamics = dynamics_table.c
_DYNAMICS_APPLIED = submissions.is_applied(_dynamics.submission_id)

rr_bids_table = Table(
    "bm_rr_bids",
    metadata,
    Column("id", Serial, primary_key=True),
    Column("unit", Text, ForeignKey(units_table.c.name), nullable=False),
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
    Index(None, "submission_id"),
)


class ProfileVersion(NamedTuple):
    """One kind of data for one unit, from one submission or one day's defaulting."""

    unit: str
    kind: str
    pieces: Sequence[Segment] | Sequence[PairSet]


class PackedVersion(NamedTuple):
    """A version as it is stored, but for its origin."""

    unit: str
    kind: str
    start: datetime
    until: datetime
    hidden_from: datetime | None
    pieces: str


PackedData = Mapping[Table, Sequence[tuple[Any, ...]]]
"""A submission's rows in each table, without their origin. Each row begins with its unit."""
_PACKED_COLUMNS = {
    profile_versions_table: PackedVersion._fields,
    dynamics_table: ("unit", "kind", "value"),
    rr_bids_table: ("unit", *RrBid._fields),
}


def pack_profile_versions(versions: Iterable[ProfileVersion]) -> list[PackedVersion]:
    """Return the versions as they are stored. This is the slow part of saving them, and needs no transaction."""
    packed = []
    for unit, kind, pieces in versions:
        ordered = sorted(list[Segment | PairSet](pieces), key=attrgetter("start"))
        if ordered and ordered[-1].end == NEVER:
            packed.append(_pack(unit, kind, [ordered.pop()]))
        if ordered:
            packed.append(_pack(unit, kind, ordered))
    return packed


def pack_unit_data(accepted: Mapping[str, UnitData]) -> PackedData:
    """Return the rows that store a submission's accepted data. The same data always gives them in the same order."""
    versions = [ProfileVersion(unit, *level) for unit, data in accepted.items() for level in data.levels.items()]
    versions += [ProfileVersion(unit, BOD, data.pair_sets) for unit, data in accepted.items()]
    return {
        profile_versions_table: pack_profile_versions(versions),
        dynamics_table: [
            (unit, kind.value, to_jsonable_python(value))
            for unit, data in accepted.items()
            for kind, value in data.dynamics.items()
        ],
        rr_bids_table: [(unit, *bid) for unit, data in accepted.items() for bid in data.rr_bids],
    }


def insert_rows(tx: Transaction, table: Table, origin: Origin, rows: Sequence[tuple[Any, ...]]) -> None:
    """Insert packed rows and nothing more. Whoever puts them into effect must mark their units as changed."""
    BulkInsert(table, _PACKED_COLUMNS[table], rows, is_sqlite=tx.is_sqlite).execute(tx, **origin._asdict())


def add_defaults(tx: Transaction, made: datetime, versions: Sequence[PackedVersion]) -> None:
    insert_rows(tx, profile_versions_table, Origin(made, None), versions)
    unit_versions.mark_changed(tx, Part.DATA, (version.unit for version in versions))


def add_submitted(tx: Transaction, origin: Origin, data: PackedData, *, stored: bool) -> None:
    """Put a submission's rows into effect, inserting them unless they are `stored` already."""
    if not stored:
        for table, rows in data.items():
            insert_rows(tx, table, origin, rows)
    versions = data[profile_versions_table]
    unit_versions.mark_changed(tx, Part.DATA, (row[0] for row in (*versions, *data[dynamics_table])))
    if any(until == NEVER for _, _, _, until, _, _ in versions):
        tx.execute(_hide, {"new_id": origin.submission_id})


def list_submitted(
    tx: Transaction, table: Table, submission_id: int, *, skip: int, limit: int
) -> list[tuple[Any, ...]]:
    """Return some of a submission's packed rows, in the order in which they were stored."""
    query = select(*table.c[*_PACKED_COLUMNS[table]]).filter_by(submission_id=submission_id).order_by(table.c.id)
    return list(map(tuple, tx.execute(query.offset(skip).limit(limit))))


def delete_submitted(tx: Transaction, submission_id: int) -> None:
    """Delete the rows of a submission that has yet to be applied."""
    for table in _PACKED_COLUMNS:
        tx.execute(table.delete().filter_by(submission_id=submission_id))


def prevailing_levels(
    tx: Transaction,
    kind: Level,
    span: Span,
    *,
    only: Collection[str] | None = None,
    as_of: datetime | None = None,
    keep: bool = True,
) -> dict[str, list[Segment]]:
    """Return the prevailing profile of each unit that has one, counting only what was notified by `as_of`.

    Without `keep`, the cache is left alone. That is for a caller that will not ask again.
    """
    return _LEVEL_READERS[kind].read(tx, span, only, as_of, keep=keep)


def prevailing_pair_sets(
    tx: Transaction,
    span: Span,
    *,
    only: Collection[str] | None = None,
    as_of: datetime | None = None,
    keep: bool = True,
) -> dict[str, list[PairSet]]:
    """Return the prevailing bid-offer data of each unit that has any. The options are those of `prevailing_levels`."""
    return _PAIR_SET_READER.read(tx, span, only, as_of, keep=keep)


def summarise_versions(tx: Transaction, kind: str, span: Span) -> list[tuple[datetime, datetime, int, int]]:
    """Return the start and end of the versions that overlap a span, each with two numbers that a new version changes.

    It reads only an index, and leaves out stable limits that have no end.
    """
    totals = func.count(), func.sum(func.coalesce(_versions.submission_id, 0))
    query = select(_versions.start, _versions.until, *totals).filter_by(kind=kind).where(APPLIED)
    query = query.where(_versions.start < span.end, _versions.until.between(span.start, span.end + _LONGEST_VERSION))
    rows = tx.execute(query.group_by(_versions.until, _versions.start))
    return sorted((start, until, count, int(total)) for start, until, count, total in rows)


def load_visible(
    tx: Transaction, kind: str, span: Span, as_of: datetime, names: Sequence[str]
) -> dict[str, "Visible[Any]"]:
    """Return what prevails of one kind of data for a batch of units, to be copied or reported. Nothing is cached.

    Bid-offer pairs are left as they are stored, with their prices as text.
    """
    return (_STORED_PAIR_SET_READER if kind == BOD else _LEVEL_READERS[Level(kind)]).load(tx, span, as_of, names)


def submitted_levels(tx: Transaction, submission_id: int, kind: Level) -> dict[str, list[Segment]]:
    """Return the profiles in one submission, whether or not they still prevail."""
    by_unit = defaultdict[str, list[Segment]](list)
    query = select(profile_versions_table).filter_by(submission_id=submission_id, kind=kind).order_by(_versions.start)
    for row in tx.execute(query.where(APPLIED)):
        by_unit[row.unit] += _to_segments(row)
    return by_unit


def list_level_versions(tx: Transaction, kind: Level, span: Span) -> Iterator[tuple[str, list[Segment]]]:
    """Yield each version that overlaps a span, oldest first, except stable limits that began long before it."""
    query = select(profile_versions_table).filter_by(kind=kind).where(APPLIED, _versions.until > span.start)
    query = query.where(_versions.start < span.end, _versions.start > span.start - _LONGEST_VERSION)
    for row in tx.execute(query.order_by(_versions.notified, _versions.id)):
        yield row.unit, _to_segments(row)


class Visible(NamedTuple, Generic[Piece]):
    """The pieces of one kind of a unit's data that no stronger version overrides, in a span."""

    span: Span
    notified: datetime
    """When the last version in the span was notified."""
    runs: Sequence[Run[Piece]]


class _ProfileReader(Generic[Piece]):
    """Reads the prevailing profiles of one kind."""

    def __init__(
        self, kind: str, unpack: Callable[[Any, Origin], Piece], *, longest: timedelta, ahead: timedelta, limit: int
    ) -> None:
        """A read of up to `longest` is cached, with the time `ahead` of it. `limit` counts segments or pairs."""
        self._unpack: Callable[[Any, Origin], Piece] = unpack
        self._longest = longest
        self._ahead = ahead
        self._cache: UnitCache[Visible[Piece]] = UnitCache(limit=limit, size=_count_pieces, part=Part.DATA)
        columns = profile_versions_table.c["unit", "start", "until", "notified", "submission_id", "pieces"]
        start, as_of = bindparam("first", type_=Instant), bindparam("as_of", type_=Instant)
        query = select(*columns).filter_by(kind=kind).where(_versions.unit.in_(bindparam("names", expanding=True)))
        query = query.where(APPLIED, _versions.start < bindparam("last"), _versions.notified <= as_of)
        ending = query.where(_versions.until > start, _versions.until <= bindparam("latest_until"))
        self._latest_queries, self._past_queries = [ending], [ending]
        if kind in (Level.SEL, Level.SIL):
            self._latest_queries.append(query.where(_versions.hidden_from > start))
            self._past_queries.append(query.where(or_(_versions.hidden_from > start, _versions.hidden_since > as_of)))

    def read(
        self, tx: Transaction, span: Span, only: Collection[str] | None, as_of: datetime | None, *, keep: bool
    ) -> dict[str, list[Piece]]:
        as_of = as_of or NEVER
        if keep and timedelta(0) < span.length <= self._longest:
            load = partial(self.load, tx, Span(span.start - _KEPT_BEHIND, span.end + self._ahead), NEVER)
            kept = self._cache.get(tx, load, only, suits=lambda visible: visible.span.covers(span))
            profiles = {name: profile.join(visible.runs, span) for name, visible in kept.items()}
            unread = [name for name, visible in kept.items() if visible.notified > as_of]
        else:
            profiles = {}
            unread = sorted(unit_versions.of_units(tx, part=Part.DATA) if only is None else only)
        for names in batched(unread, unit_versions.BATCH):
            for name, visible in self.load(tx, span, as_of, names).items():
                profiles[name] = profile.join(visible.runs, span)
        return {name: pieces for name, pieces in profiles.items() if pieces}

    def load(self, tx: Transaction, span: Span, as_of: datetime, names: Sequence[str]) -> dict[str, Visible[Piece]]:
        bounds = {"first": span.start, "last": span.end, "latest_until": span.end + _LONGEST_VERSION, "as_of": as_of}
        by_unit = defaultdict[str, list[Any]](list)
        for query in self._latest_queries if as_of == NEVER else self._past_queries:
            for row in tx.execute(query, {"names": names, **bounds}).all():
                by_unit[row[0]].append(row[1:])
        loaded: dict[str, Visible[Piece]] = dict.fromkeys(names, Visible(span, LONG_AGO, ()))
        for name, rows in by_unit.items():
            rows.sort(key=_strength, reverse=True)
            runs = profile.visible_runs(rows, span, self._unpack_touching)
            loaded[name] = Visible(span, max([notified for _, _, notified, _, _ in rows]), runs)
        return loaded

    def _unpack_touching(self, row: Any, span: Span) -> list[Piece]:
        start, until, notified, submission_id, pieces = row
        if until <= span.start or span.end <= start:
            return []
        origin, unpack = Origin(notified, submission_id), self._unpack
        first, last = _to_minutes(span.start), _to_minutes_up(span.end)
        nearby = _parse(_trim(pieces, first, last))
        return [unpack(packed, origin) for packed in nearby if packed[0] < last and first < packed[1]]


def _trim(pieces: str, start: int, end: int) -> str:
    """Drop the stored pieces before one that begins at `start`, and from one that begins at `end`, to parse fewer.

    Pieces are in order, and no other number in them is as large as a time.
    """
    first, last = max(pieces.find(f"[{start},"), 1), pieces.find(f"[{end},")
    return f"[{pieces[first:last].rstrip(', ')}]"


def _strength(row: Any) -> tuple[bool, datetime, int]:
    """Rank a version. A default only fills gaps, so it ranks below even a file that was notified earlier."""
    _, _, notified, submission_id, _ = row
    return submission_id is not None, notified, submission_id or 0


def _count_pieces(visible: Visible[Any]) -> int:
    return 1 + sum(
        sum(len(piece.pairs) for piece in pieces) if isinstance(pieces[0], PairSet) else len(pieces)
        for _, _, pieces in visible.runs
    )


def _pack(unit: str, kind: str, pieces: Sequence[Segment | PairSet]) -> PackedVersion:
    packed = [
        (_to_minutes(piece.start), _to_minutes(piece.end), piece.pairs)
        if isinstance(piece, PairSet)
        else (_to_minutes(piece.start), _to_minutes(piece.end), piece.level_from, piece.level_to)
        for piece in pieces
    ]
    until = pieces[-1].end
    return PackedVersion(
        unit, kind, pieces[0].start, until, NEVER if until == NEVER else None, to_json(packed).decode()
    )


def _to_segments(row: Any) -> list[Segment]:
    return [_unpack_segment(packed, Origin(row.notified, row.submission_id)) for packed in _parse(row.pieces)]


def _unpack_segment(packed: Any, origin: Origin) -> Segment:
    start, end, level_from, level_to = packed
    return _new(Segment, (_from_minutes(start), level_from, _from_minutes(end), level_to, origin))


def _unpack_pair_set(packed: Any, origin: Origin) -> PairSet:
    pairs = tuple([_new(Pair, (number, mw, Decimal(offer), Decimal(bid))) for number, mw, offer, bid in packed[2]])
    return PairSet(_from_minutes(packed[0]), _from_minutes(packed[1]), pairs, origin)


def _unpack_times_of_pair_set(packed: Any, origin: Origin) -> PairSet:
    return _new(PairSet, (_from_minutes(packed[0]), _from_minutes(packed[1]), packed[2], origin))


@lru_cache(maxsize=16_384)
def _to_minutes(moment: datetime) -> int:
    return (moment - EPOCH) // MINUTE


@lru_cache(maxsize=1024)
def _to_minutes_up(moment: datetime) -> int:
    return -((EPOCH - moment) // MINUTE)


@lru_cache(maxsize=16_384)
def _from_minutes(minutes: int) -> datetime:
    return EPOCH + minutes * MINUTE


_PAIR_SET_READER = _ProfileReader(BOD, _unpack_pair_set, longest=3 * HOUR, ahead=6 * HOUR, limit=150_000)
_STORED_PAIR_SET_READER = _ProfileReader(BOD, _unpack_times_of_pair_set, longest=HOUR, ahead=HOUR, limit=0)
_LEVEL_READERS = {
    kind: _ProfileReader(
        kind, _unpack_segment, longest=36 * HOUR, ahead=12 * HOUR, limit=300_000 if kind is Level.PN else 100_000
    )
    for kind in Level
}


def last_defaulted_day(tx: Transaction) -> OperationalDay | None:
    day = tx.scalar(select(func.max(defaulted_days_table.c.day)))
    return OperationalDay(day) if day else None


def list_defaulted_units(tx: Transaction, day: OperationalDay, names: Collection[str]) -> set[str]:
    """Return those of the units that have defaults for a day."""
    query = select(_versions.unit).where(_versions.unit.in_(names), _versions.kind.in_([*Level, BOD]))
    # As an expression, `submission_id` cannot lead SQLite to its index, which holds every default ever made.
    is_default = func.coalesce(_versions.submission_id, 0) == 0
    return set(tx.scalars(query.where(_versions.until > day.start, _versions.until <= day.end, is_default)))


def mark_defaulted(tx: Transaction, day: OperationalDay) -> bool:
    """Record that a day's gaps are filled. Return False if another node has already done so."""
    insert = tx.insert_or_ignore(defaulted_days_table).values(day=day.date, at=tx.now)
    return bool(tx.scalar(insert.returning(defaulted_days_table.c.day)))


class DeclaredParameter(NamedTuple):
    """A dynamic parameter's value, which holds from its notification until the next."""

    value: int | Steps
    origin: Origin


DynamicsByUnit = dict[str, dict[Parameter, DeclaredParameter]]


_values_in_force = UnitCache[dict[Parameter, int | Steps]](limit=unit_versions.MAX_UNITS, part=Part.DATA)
_latest = select(_dynamics.id).where(_dynamics.unit == units_table.c.name, _dynamics.notified <= bindparam("as_of"))
_latest = _latest.where(_DYNAMICS_APPLIED).order_by(_dynamics.notified.desc(), _dynamics.id.desc()).limit(1)
_select_latest_ids = select(*(_latest.where(_dynamics.kind == kind).scalar_subquery() for kind in Parameter))
_select_latest_ids = _select_latest_ids.where(units_table.c.name.in_(bindparam("names", expanding=True)))
_select_by_id = select(dynamics_table).where(_dynamics.id.in_(bindparam("ids", expanding=True)))


def prevailing_dynamics(
    tx: Transaction, *, only: Collection[str] | None = None, as_of: datetime | None = None
) -> DynamicsByUnit:
    """Return each unit's dynamic parameters. It takes one index look-up for each, however long their history."""
    by_unit: DynamicsByUnit = {}
    for names in batched(unit_versions.of_units(tx, part=Part.DATA) if only is None else only, unit_versions.BATCH):
        latest = tx.execute(_select_latest_ids, {"names": names, "as_of": as_of or NEVER})
        rows = tx.execute(_select_by_id, {"ids": [key for ids in latest for key in ids if key is not None]}).all()
        for _, unit, kind, *declared in rows:
            by_unit.setdefault(unit, {})[Parameter[kind]] = _to_parameter(*declared)
    return by_unit


def dynamic_values(tx: Transaction, *, only: Collection[str] | None = None) -> dict[str, dict[Parameter, int | Steps]]:
    """Return the parameters in force, without their origins, for each unit that has any. Do not alter them."""

    def load(names: Sequence[str]) -> dict[str, dict[Parameter, int | Steps]]:
        by_unit = prevailing_dynamics(tx, only=names)
        return {name: {kind: declared.value for kind, declared in by_unit.get(name, {}).items()} for name in names}

    return {name: values for name, values in _values_in_force.get(tx, load, only).items() if values}


def dynamics_notified_in(tx: Transaction, kind: Parameter, span: Span) -> list[tuple[str, DeclaredParameter]]:
    """Return the values of a parameter that were notified in a span, oldest first, each with its unit."""
    # Naming the units lets the query use the index.
    query = select(dynamics_table).where(_dynamics.unit.in_(select(units_table.c.name)), _dynamics.kind == kind)
    query = query.where(_DYNAMICS_APPLIED, _dynamics.notified >= span.start, _dynamics.notified < span.end)
    return [(row.unit, _to_parameter(*row[3:])) for row in tx.execute(query.order_by(_dynamics.notified, _dynamics.id))]


def list_dynamics(
    tx: Transaction, span: Span, names: Sequence[str]
) -> dict[tuple[str, Parameter], list[DeclaredParameter]]:
    """Return every value that held in a span, or was notified in it, by unit and parameter, oldest first."""
    at_start = prevailing_dynamics(tx, only=names, as_of=span.start)
    values = {(unit, kind): [value] for unit, by_kind in at_start.items() for kind, value in by_kind.items()}
    # Naming the kinds lets the query use all of the index.
    query = select(dynamics_table).where(_dynamics.unit.in_(names), _dynamics.kind.in_(list(Parameter)))
    query = query.where(_DYNAMICS_APPLIED, _dynamics.notified > span.start, _dynamics.notified < span.end)
    for _, unit, kind, *declared in tx.execute(query.order_by(_dynamics.notified, _dynamics.id)):
        values.setdefault((unit, Parameter[kind]), []).append(_to_parameter(*declared))
    return values


def _to_parameter(notified: datetime, submission_id: int, value: Any) -> DeclaredParameter:
    origin = Origin(notified, submission_id)
    if isinstance(value, int):
        return DeclaredParameter(value, origin)
    values, breakpoints = value
    return DeclaredParameter(Steps(tuple(map(Decimal, values)), tuple(breakpoints)), origin)


def prevailing_rr_bids(
    tx: Transaction, span: Span, *, only: Collection[str] | None = None, as_of: datetime | None = None
) -> dict[str, list[RrBid]]:
    """Return each unit's RR bids. A later submission replaces all of a unit's bids for each quarter hour it names."""
    query = select(rr_bids_table).where(rr_bids_table.c.start >= span.start, rr_bids_table.c.start < span.end)
    query = query.where(
        rr_bids_table.c.notified <= (as_of or NEVER), submissions.is_applied(rr_bids_table.c.submission_id)
    )
    if only is not None:
        query = query.where(rr_bids_table.c.unit.in_(only))
    rows = tx.execute(query.order_by(*rr_bids_table.c["start", "notified", "id"])).all()
    latest = {(row.unit, row.start): row.submission_id for row in rows}
    by_unit = defaultdict(list)
    for row in rows:
        if row.submission_id == latest[row.unit, row.start]:
            by_unit[row.unit].append(RrBid(*(getattr(row, name) for name in RrBid._fields)))
    return dict(sorted(by_unit.items()))
