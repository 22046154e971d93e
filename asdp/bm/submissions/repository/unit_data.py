"""The data accepted for BM units: profiles, bid-offer pairs, dynamic parameters and Replacement Reserve bids.

Submissions add rows, and never replace them. What prevails is worked out when it is read, so it can be read as it stood
at any earlier time.
"""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from datetime import UTC, datetime
from decimal import Decimal
from functools import lru_cache
from operator import attrgetter
from typing import Any, NamedTuple

from pydantic_core import from_json, to_json, to_jsonable_python
from sqlalchemy import JSON, Boolean, Column, Date, ForeignKey, Index, Table, Text, bindparam, func, or_, select, update

from asdp.bm.register.repository import units_table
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
"""The `kind` of bid-offer data, which is stored beside the levels."""

_LONGEST_VERSION = 7 * DAY
"""No version with an end is longer, because of the Submission Maximum Date. This bounds searches."""
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)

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
    Index(None, "kind", "until"),
    Index(None, "unit", "kind", "until"),
    Index(None, "kind", "hidden_from"),
    Index(None, "submission_id"),
)
_versions = profile_versions_table.c
_hide = update(profile_versions_table).where(
    _versions.unit == bindparam("new_unit"),
    _versions.kind == bindparam("new_kind"),
    _versions.until == NEVER,
    _versions.hidden_from == NEVER,
    _versions.notified <= bindparam("new_notified"),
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
)


class ProfileVersion(NamedTuple):
    """One kind of data for one unit, from one submission or one day's defaulting."""

    unit: str
    kind: str
    pieces: Sequence[Segment] | Sequence[PairSet]


def add_profile_versions(tx: Transaction, versions: Iterable[ProfileVersion], origin: Origin) -> None:
    rows = []
    for unit, kind, pieces in versions:
        ordered = sorted(list[Segment | PairSet](pieces), key=attrgetter("start"))
        if ordered and ordered[-1].end == NEVER:
            endless = ordered.pop()
            hidden = {"hidden_from": endless.start, "hidden_since": origin.notified}
            tx.execute(_hide, {"new_unit": unit, "new_kind": kind, "new_notified": origin.notified} | hidden)
            rows.append(_to_row(unit, kind, [endless], origin) | {"hidden_from": NEVER})
        if ordered:
            rows.append(_to_row(unit, kind, ordered, origin))
    if rows:
        tx.execute(profile_versions_table.insert(), rows)


def prevailing_levels(
    tx: Transaction, kind: Level, span: Span, *, only: Collection[str] | None = None, as_of: datetime | None = None
) -> dict[str, list[Segment]]:
    """Return the prevailing profile of each unit that has one, counting only what was notified by `as_of`."""
    return _prevailing(tx, kind, span, only, as_of, _unpack_segment)


def prevailing_pair_sets(
    tx: Transaction, span: Span, *, only: Collection[str] | None = None, as_of: datetime | None = None
) -> dict[str, list[PairSet]]:
    """Return the prevailing bid-offer data of each unit that has any, counting only what was notified by `as_of`."""
    return _prevailing(tx, BOD, span, only, as_of, _unpack_pair_set)


def submitted_levels(tx: Transaction, submission_id: int, kind: Level) -> dict[str, list[Segment]]:
    """Return the profiles in one submission, whether or not they still prevail."""
    by_unit = defaultdict[str, list[Segment]](list)
    query = select(profile_versions_table).filter_by(submission_id=submission_id, kind=kind).order_by(_versions.start)
    for row in tx.execute(query):
        by_unit[row.unit] += _to_segments(row)
    return by_unit


def list_level_versions(tx: Transaction, kind: Level, span: Span) -> Iterator[tuple[str, list[Segment]]]:
    """Yield each version that overlaps a span, oldest first, except stable limits that began long before it."""
    query = select(profile_versions_table).filter_by(kind=kind).where(_versions.until > span.start)
    query = query.where(_versions.start < span.end, _versions.start > span.start - _LONGEST_VERSION)
    for row in tx.execute(query.order_by(_versions.notified, _versions.id)):
        yield row.unit, _to_segments(row)


def count_versions_reaching(tx: Transaction, kinds: Collection[Level], span: Span) -> int:
    """Count the versions that end after a span starts. While the count is unchanged, so are the profiles."""
    return int(tx.scalar(select(func.count()).where(_versions.kind.in_(kinds), _versions.until > span.start)))


def _prevailing(
    tx: Transaction,
    kind: str,
    span: Span,
    only: Collection[str] | None,
    as_of: datetime | None,
    unpack: Callable[[Any, Origin], Piece],
) -> dict[str, list[Piece]]:
    query = select(*profile_versions_table.c["unit", "notified", "submission_id", "pieces"]).filter_by(kind=kind)
    query = query.where(_versions.start < span.end, _versions.notified <= (as_of or NEVER))
    if only is not None:
        query = query.where(_versions.unit.in_(only))
    rows = list(tx.execute(query.where(_versions.until > span.start, _versions.until <= span.end + _LONGEST_VERSION)))
    if kind in (Level.SEL, Level.SIL):
        visible = _versions.hidden_from > span.start
        rows += tx.execute(query.where(or_(visible, _versions.hidden_since > as_of) if as_of else visible))
    # Strongest first. A default only fills gaps, so it ranks below even a file that was notified earlier.
    rows.sort(key=lambda row: (row.submission_id is not None, row.notified, row.submission_id or 0), reverse=True)
    by_unit = defaultdict(list)
    for row in rows:
        by_unit[row.unit].append(row)
    first, last = _to_minutes(span.start), _to_minutes(span.end)

    def versions(unit_rows: list[Any]) -> Iterator[list[Piece]]:
        for _, notified, submission_id, pieces in unit_rows:
            origin = Origin(notified, submission_id)
            yield [unpack(packed, origin) for packed in from_json(pieces) if packed[0] < last and first < packed[1]]

    profiles = {unit: profile.prevailing(versions(unit_rows), span) for unit, unit_rows in sorted(by_unit.items())}
    return {unit: pieces for unit, pieces in profiles.items() if pieces}


def _to_row(unit: str, kind: str, pieces: Sequence[Segment | PairSet], origin: Origin) -> dict[str, object]:
    packed = [
        (_to_minutes(piece.start), _to_minutes(piece.end), piece.pairs)
        if isinstance(piece, PairSet)
        else (_to_minutes(piece.start), _to_minutes(piece.end), piece.level_from, piece.level_to)
        for piece in pieces
    ]
    extent = {"start": pieces[0].start, "until": pieces[-1].end, "hidden_from": None}
    return {"unit": unit, "kind": kind, "pieces": to_json(packed).decode(), **extent, **origin._asdict()}


def _to_segments(row: Any) -> list[Segment]:
    return [_unpack_segment(packed, Origin(row.notified, row.submission_id)) for packed in from_json(row.pieces)]


def _unpack_segment(packed: Any, origin: Origin) -> Segment:
    return Segment(_from_minutes(packed[0]), packed[2], _from_minutes(packed[1]), packed[3], origin)


def _unpack_pair_set(packed: Any, origin: Origin) -> PairSet:
    pairs = tuple(Pair(number, mw, Decimal(offer), Decimal(bid)) for number, mw, offer, bid in packed[2])
    return PairSet(_from_minutes(packed[0]), _from_minutes(packed[1]), pairs, origin)


@lru_cache(maxsize=16_384)
def _to_minutes(moment: datetime) -> int:
    return (moment - _EPOCH) // MINUTE


@lru_cache(maxsize=16_384)
def _from_minutes(minutes: int) -> datetime:
    return _EPOCH + minutes * MINUTE


def last_defaulted_day(tx: Transaction) -> OperationalDay | None:
    day = tx.scalar(select(func.max(defaulted_days_table.c.day)))
    return OperationalDay(day) if day else None


def mark_defaulted(tx: Transaction, day: OperationalDay) -> bool:
    """Record that a day's gaps are filled. Return False if another node has already done so."""
    insert = tx.insert_or_ignore(defaulted_days_table).values(day=day.date, at=tx.now)
    return bool(tx.scalar(insert.returning(defaulted_days_table.c.day)))


class DeclaredParameter(NamedTuple):
    """A dynamic parameter's value, which holds from its notification until the next."""

    value: int | Steps
    origin: Origin


DynamicsByUnit = dict[str, dict[Parameter, DeclaredParameter]]


def add_dynamics(tx: Transaction, by_unit: Mapping[str, Mapping[Parameter, int | Steps]], origin: Origin) -> None:
    rows = [
        {"unit": unit, "kind": kind, "value": to_jsonable_python(value), **origin._asdict()}
        for unit, parameters in by_unit.items()
        for kind, value in parameters.items()
    ]
    if rows:
        tx.execute(dynamics_table.insert(), rows)


def prevailing_dynamics(
    tx: Transaction, *, only: Collection[str] | None = None, as_of: datetime | None = None
) -> DynamicsByUnit:
    """Return each unit's dynamic parameters. It takes one index look-up for each, however long their history."""
    for_unit = select(_dynamics.id).where(_dynamics.unit == units_table.c.name, _dynamics.notified <= (as_of or NEVER))
    latest = for_unit.order_by(_dynamics.notified.desc(), _dynamics.id.desc()).limit(1)
    latest_of_each_kind = [latest.where(_dynamics.kind == kind).scalar_subquery() for kind in Parameter]
    query = select(*latest_of_each_kind).select_from(units_table)
    if only is not None:
        query = query.where(units_table.c.name.in_(only))
    ids = [row_id for row in tx.execute(query) for row_id in row if row_id is not None]
    by_unit: DynamicsByUnit = {}
    for batch in batched(ids, 5000):
        for row in tx.execute(select(dynamics_table).where(_dynamics.id.in_(batch))):
            by_unit.setdefault(row.unit, {})[Parameter(row.kind)] = _to_parameter(row)
    return by_unit


def dynamic_values(tx: Transaction, *, only: Collection[str] | None = None) -> dict[str, dict[Parameter, int | Steps]]:
    """Return the parameters in force, without their origins."""
    return {
        name: {kind: declared.value for kind, declared in parameters.items()}
        for name, parameters in prevailing_dynamics(tx, only=only).items()
    }


def dynamics_version(tx: Transaction) -> int:
    """Return a number that grows whenever a parameter is added, even if two IDs commit out of order."""
    recent = select(_dynamics.id).order_by(_dynamics.id.desc()).limit(1000).subquery()
    return int(tx.scalar(select(func.sum(recent.c.id))) or 0)


def dynamics_notified_in(tx: Transaction, kind: Parameter, span: Span) -> list[tuple[str, DeclaredParameter]]:
    """Return the values of a parameter that were notified in a span, oldest first, each with its unit."""
    # Naming the units lets the query use the index.
    query = select(dynamics_table).where(_dynamics.unit.in_(select(units_table.c.name)), _dynamics.kind == kind)
    query = query.where(_dynamics.notified >= span.start, _dynamics.notified < span.end)
    return [(row.unit, _to_parameter(row)) for row in tx.execute(query.order_by(_dynamics.notified, _dynamics.id))]


def _to_parameter(row: Any) -> DeclaredParameter:
    origin = Origin(row.notified, row.submission_id)
    if isinstance(row.value, int):
        return DeclaredParameter(row.value, origin)
    values, breakpoints = row.value
    return DeclaredParameter(Steps(tuple(map(Decimal, values)), tuple(breakpoints)), origin)


def add_rr_bids(tx: Transaction, by_unit: Mapping[str, Sequence[RrBid]], origin: Origin) -> None:
    if rows := [{"unit": unit, **bid._asdict(), **origin._asdict()} for unit, bids in by_unit.items() for bid in bids]:
        tx.execute(rr_bids_table.insert(), rows)


def prevailing_rr_bids(
    tx: Transaction, span: Span, *, only: Collection[str] | None = None, as_of: datetime | None = None
) -> dict[str, list[RrBid]]:
    """Return each unit's RR bids. A later submission replaces all of a unit's bids for each quarter hour it names."""
    query = select(rr_bids_table).where(rr_bids_table.c.start >= span.start, rr_bids_table.c.start < span.end)
    query = query.where(rr_bids_table.c.notified <= (as_of or NEVER))
    if only is not None:
        query = query.where(rr_bids_table.c.unit.in_(only))
    rows = tx.execute(query.order_by(*rr_bids_table.c["start", "notified", "id"])).all()
    latest = {(row.unit, row.start): row.submission_id for row in rows}
    by_unit = defaultdict(list)
    for row in rows:
        if row.submission_id == latest[row.unit, row.start]:
            by_unit[row.unit].append(RrBid(*(getattr(row, name) for name in RrBid._fields)))
    return dict(sorted(by_unit.items()))
