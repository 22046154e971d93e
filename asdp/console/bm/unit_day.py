"""All that prevails for one BM unit on one operational day."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from operator import attrgetter

from asdp.bm.rules import profile
from asdp.bm.rules.data import Level, PairSet, Segment
from asdp.bm.rules.profile import Piece
from asdp.bm.rules.unit import Unit
from asdp.bm.submissions.repository import layers
from asdp.bm.submissions.rules import rate_of_change
from asdp.core.db.database import Transaction
from asdp.time.span import HOUR, Span

EXPECTED = (Level.PN, Level.MEL, Level.MIL)
"""Every unit should have these at all times, so their absence is worth showing."""

_RAMPS_WITHIN = 6 * HOUR


@dataclass(frozen=True, kw_only=True)
class UnitDay:
    unit: Unit
    span: Span
    seen_at: datetime
    """Now, or the earlier time at which it stood so."""
    levels: dict[Level, list[Segment]]
    pair_sets: list[PairSet]
    warnings: list[tuple[Span, str]]


def read(tx: Transaction, unit: Unit, span: Span, as_of: datetime | None) -> UnitDay:
    def held(kind: Level, over: Span) -> list[Segment]:
        return layers.levels(tx, kind, over, only=[unit.name], as_of=as_of).get(unit.name, [])

    levels = {kind: joined(held(kind, span)) for kind in Level}
    # A ramp that crosses 05:00 is judged whole.
    breaches = rate_of_change.breaches(held(Level.PN, Span(span.start - _RAMPS_WITHIN, span.end + _RAMPS_WITHIN)))
    return UnitDay(
        unit=unit,
        span=span,
        seen_at=as_of or tx.now,
        levels={kind: own for kind, own in levels.items() if own or kind in EXPECTED},
        pair_sets=joined(layers.pair_sets(tx, span, only=[unit.name], as_of=as_of).get(unit.name, [])),
        warnings=[(when, why) for when, why in breaches if when.start < span.end and span.start <= when.end],
    )


def joined(pieces: Sequence[Piece]) -> list[Piece]:
    """Data comes by the half hour. Neighbours from one source that say the same are one stretch."""
    found: list[Piece] = []
    for piece in pieces:
        if found and (found[-1].end, found[-1].origin) == (piece.start, piece.origin) and _alike(found[-1], piece):
            found[-1] = found[-1]._replace(end=piece.end)
        else:
            found.append(piece)
    return found


def with_gaps(pieces: Sequence[Segment | PairSet], span: Span) -> list[Segment | PairSet | Span]:
    return sorted([*pieces, *profile.gaps(pieces, span)], key=attrgetter("start"))


def source_of(stretch: Segment | PairSet | Span | None) -> str:
    if stretch is None or isinstance(stretch, Span):
        return "missing"
    return "defaulted" if stretch.origin and stretch.origin.defaulted else "submitted"


def _alike(one: Piece, other: Piece) -> bool:
    if isinstance(one, PairSet):
        return one.pairs == other.pairs
    return one.level_from == one.level_to == other.level_from == other.level_to
