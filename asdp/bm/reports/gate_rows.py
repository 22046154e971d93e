"""The rows of a period's notifications, limits and bid-offer data, as they stood at its gate.

A unit's rows are written for some hours at a time, and kept until its data changes. A gate's report only joins them.
"""

from collections.abc import Collection, Sequence
from datetime import datetime, timedelta
from functools import lru_cache, partial
from operator import itemgetter
from typing import Any, NamedTuple

from asdp.bm.register import versions
from asdp.bm.register.versions import Part, UnitCache
from asdp.bm.rules import gates, profile
from asdp.bm.rules.data import Level, PairSet, Segment
from asdp.bm.rules.profile import Run
from asdp.bm.submissions import report_rows
from asdp.bm.submissions.report_rows import LIMITS, Row
from asdp.bm.submissions.repository import unit_data
from asdp.core.columns import EPOCH
from asdp.core.concurrency.tasks import batched
from asdp.core.db.database import Transaction
from asdp.reporting.repository import report_parts
from asdp.time.days import SETTLEMENT_PERIOD
from asdp.time.span import DAY, HOUR, NEVER, Span

_BLOCKS = {kind: DAY if kind in LIMITS else 6 * HOUR for kind in (Level.PN, Level.QPN, unit_data.BOD, *LIMITS)}
"""Rows are written for this long at a time, counting from midnight UTC. Limits seldom differ between periods."""
_KEPT_CHARACTERS = 30_000_000
"""For each kind of data."""
_WHOLE_PERIOD = report_parts.REPEATED
"""Stands for the time columns of a row that fills its period, so that periods with the same data share one text."""


class _UnitRows(NamedTuple):
    notified: datetime
    """When the last of its data was notified."""
    texts: Sequence[str]
    """For each period, its rows as JSON objects, each followed by a comma."""


_kept = {
    kind: UnitCache[_UnitRows](limit=_KEPT_CHARACTERS, size=lambda it: 500 + sum(map(len, it.texts)), part=Part.DATA)
    for kind in _BLOCKS
}


def before_gate(period: Span) -> datetime:
    """Return the last instant at which a submission meets a period's gate."""
    return gates.gate_closure(period.start) - timedelta.resolution


def make_part(
    tx: Transaction, kind: str, period: Span, *, only: Collection[str] | None = None, key: str | None = None
) -> report_parts.Part:
    """Return a part that holds a period's rows of one kind of data."""
    as_of, into_block = before_gate(period), (period.start - EPOCH) % _BLOCKS[kind]
    block = Span(period.start - into_block, period.start - into_block + _BLOCKS[kind])
    kept = _kept[kind].get(tx, partial(_load, tx, kind, block, NEVER), only, key=block.start)
    place = into_block // SETTLEMENT_PERIOD
    by_unit = {name: texts[place] if notified <= as_of else None for name, (notified, texts) in kept.items()}
    for names in batched([name for name, text in by_unit.items() if text is None], versions.BATCH):
        by_unit |= {name: rows.texts[0] for name, rows in _load(tx, kind, period, as_of, names).items()}
    text = "".join(filter(None, by_unit.values()))
    times = report_rows.time_columns(period.start, period.end)
    return report_parts.make_part(f"[{text[:-1]}]", text.count("{"), key, repeated=times)


def _load(tx: Transaction, kind: str, span: Span, as_of: datetime, names: Sequence[str]) -> dict[str, _UnitRows]:
    empty = [""] * (span.length // SETTLEMENT_PERIOD)
    return {
        unit: _UnitRows(notified, _write(unit, kind, runs, span.start, empty.copy()))
        for unit, (_, notified, runs) in unit_data.load_visible(tx, kind, span, as_of, names).items()
    }


def _write(unit: str, kind: str, runs: Sequence[Run[Any]], origin: datetime, texts: list[str]) -> Sequence[str]:
    """Add a unit's rows to the texts of the periods from `origin`, and return them."""
    shown = [
        (piece.start if piece.start > first else first, piece.end if piece.end < last else last, piece)
        for first, last, pieces in runs
        for piece in pieces
    ]
    for start, end, piece in sorted(shown, key=itemgetter(0)) if len(runs) > 1 else shown:
        is_flat = kind == unit_data.BOD or piece.level_from == piece.level_to
        for first, last, times, periods in _split(start, end, origin, is_flat):
            text = _write_piece(unit, kind, piece if is_flat else profile.cut(piece, first, last), times)
            for period in periods:
                texts[period] += text
    return tuple(texts)


def _write_piece(unit: str, kind: str, piece: Segment | PairSet, times: Row) -> str:
    if isinstance(piece, PairSet):
        return "".join([f"{{{times},{columns}}}," for columns in report_rows.pair_columns(unit, piece.pairs)])
    levels = report_rows.level_columns(unit, piece.level_from, piece.level_to)
    if kind in LIMITS:
        return f"{{{times},{levels},{report_rows.origin_columns(piece.origin)}}},"
    return f"{{{times},{levels}}},"


@lru_cache(maxsize=4096)
def _split(
    start: datetime, end: datetime, origin: datetime, is_flat: bool
) -> list[tuple[datetime, datetime, Row, list[int]]]:
    """Split a time at the edges of periods. Return each part's times and time columns, and the periods that it serves.

    Periods are numbered from `origin`. If the data is flat, one part serves all the whole periods.
    """
    parts: list[tuple[datetime, datetime, Row, list[int]]] = []
    for first, last, times in report_rows.split_by_period(start, end, origin, NEVER):
        period, is_whole = (first - origin) // SETTLEMENT_PERIOD, last - first == SETTLEMENT_PERIOD
        if is_flat and is_whole and parts and parts[-1][2] == _WHOLE_PERIOD:
            parts[-1][3].append(period)
        else:
            parts.append((first, last, _WHOLE_PERIOD if is_whole else times, [period]))
    return parts
