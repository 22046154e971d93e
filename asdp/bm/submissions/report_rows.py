"""BM unit data as rows of Elexon's datasets, and the changes that are reported as soon as they are accepted.

A day has about a million rows, so each is written straight as text, with the fields that `asdp.reporting.datasets`
defines, and the columns that repeat are cached.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from datetime import date, datetime
from functools import lru_cache

from asdp.bm.rules import gates, profile
from asdp.bm.rules.data import Level, Origin, Pair, Parameter, RrBid, Segment, Steps, UnitData
from asdp.core.db.database import Transaction
from asdp.core.files import export
from asdp.reporting import datasets, fields
from asdp.reporting.repository import pending_reports
from asdp.time.days import SETTLEMENT_PERIOD, SettlementDay
from asdp.time.span import MINUTE, NEVER, Span, floor_to

Row = str
"""A JSON object without its braces, so that more columns can be added after a comma."""

LIMITS = {Level.MEL: "MELS", Level.MIL: "MILS"}
STABLE_LIMITS = (Level.SEL, Level.SIL)
PARAMETERS = [parameter for parameter in Parameter if parameter is not Parameter.LTCS]
"""With the stable limits, these are the Dynamic Data Set of Q2.1.2."""

_LEVELS = fields.json_template(datasets.Level, ("level_from", "level_to", "national_grid_bm_unit"))
_PAIR = fields.json_template(datasets.BidOffer, ("pair_id", "offer", "bid"))
_TIMES = fields.list_names(datasets.Level, ("settlement_date", "settlement_period", "time_from", "time_to"))
_ORIGIN = fields.list_names(datasets.Limit, ("notification_time", "notification_sequence"))


def list_changes(accepted: Mapping[str, UnitData], notified: datetime) -> dict[str, list[Row]]:
    """Return the rows of dynamic data (Q6.1.9), and of limits for periods whose gates have closed (Q6.1.10)."""
    closed = Span(gates.period_containing(notified).start, gates.window_end(notified))
    changes = defaultdict[str, list[Row]](list)
    for unit, data in sorted(accepted.items()):
        for kind, dataset in LIMITS.items():
            late = sorted(segment for segment in data.levels.get(kind, ()) if segment.start < closed.end)
            changes[dataset] += (row for segment in late for row in limit_rows(unit, segment, closed))
        for kind in STABLE_LIMITS:
            changes[kind] += (stable_limit_row(unit, kind, segment) for segment in data.levels.get(kind, ()))
        for name in data.dynamics.keys() & PARAMETERS:
            changes[name].append(parameter_row(unit, name, data.dynamics[name], notified))
    return {dataset: rows for dataset, rows in sorted(changes.items()) if rows}


def post_changes(tx: Transaction, changes: Mapping[str, Sequence[Row]], origin: Origin) -> None:
    """Queue a report of each dataset that `list_changes` gave."""
    for dataset, rows in changes.items():
        array = to_array(with_origin(rows, origin))
        pending_reports.post_event_as_json(tx, dataset, f"submission/{origin.submission_id}", array, at=origin.notified)


def to_array(rows: Sequence[Row]) -> str:
    return f"[{{{'},{'.join(rows)}}}]" if rows else "[]"


def to_row(columns: Mapping[str, object]) -> Row:
    return export.records_to_json([columns])[2:-2]


@lru_cache(maxsize=4096)
def origin_columns(origin: Origin | None) -> Row:
    """Return the columns that say when, and in which submission, a row's data was notified."""
    assert origin
    return to_row(dict(zip(_ORIGIN, origin, strict=True)))


def with_origin(rows: Iterable[Row], origin: Origin | None) -> list[Row]:
    columns = origin_columns(origin)
    return [f"{row},{columns}" for row in rows]


def limit_rows(unit: str, segment: Segment, span: Span) -> list[Row]:
    """Return a MEL or MIL row for each settlement period, within the span, that a segment runs through."""
    periods = split_by_period(segment.start, segment.end, span.start, span.end)
    if segment.level_from == segment.level_to:  # Nearly every limit is flat, and then only the times differ.
        levels = level_columns(unit, segment.level_from, segment.level_to)
        return [f"{times},{levels}" for _, _, times in periods]
    lines = ((times, profile.cut(segment, start, end)) for start, end, times in periods)
    return [f"{times},{level_columns(unit, line.level_from, line.level_to)}" for times, line in lines]


def pair_columns(unit: str, pairs: Iterable[Pair]) -> list[Row]:
    """Return the columns of each bid-offer pair, but for its times."""
    template = f"{_LEVELS},{_PAIR}"
    return [template % (mw, mw, unit, number, float(offer), float(bid)) for number, mw, offer, bid in pairs]


def stable_limit_row(unit: str, kind: Level, segment: Segment) -> Row:
    end = None if segment.end == NEVER else segment.end
    return _dynamic_row(unit, kind, segment.start, segment.level_from, end, segment.level_to)


def parameter_row(unit: str, kind: Parameter, value: int | Steps, notified: datetime) -> Row:
    if not isinstance(value, Steps):
        return _dynamic_row(unit, kind, notified, value)
    rates = (*value.values, None, None)
    elbows = (*value.breakpoints, None, None)
    return _dynamic_row(unit, kind, notified, rates[0], elbows[0], rates[1], elbows[1], rates[2])


def rr_bid_row(unit: str, bid: RrBid) -> Row:
    columns = {
        "bidId": bid.bid_id,
        "direction": bid.direction,
        "mw": bid.mw,
        "minMw": bid.min_mw,
        "divisible": bid.divisible,
        "price": bid.price,
        "associatedType": bid.associated_type,
        "associatedSet": bid.associated_set,
        "nationalGridBmUnit": unit,
    }
    return f"{time_columns(bid.start, bid.start + 15 * MINUTE)},{to_row(columns)}"


@lru_cache(maxsize=4096)
def date_and_period(moment: datetime) -> tuple[date, int]:
    """Return the settlement date and period that contain a moment."""
    day = SettlementDay.containing(moment)
    return day.date, day.period_number(moment)


def level_columns(unit: str, level_from: int, level_to: int) -> Row:
    """Return the columns of a straight line of MW. A unit's name has no character that JSON would escape."""
    return _LEVELS % (level_from, level_to, unit)


def _dynamic_row(unit: str, dataset: str, effective: datetime, *values: object) -> Row:
    """Return a row of dynamic data, but for its origin."""
    names = [name for name in fields.published_names(datasets.DYNAMIC[dataset].row).values() if name not in _ORIGIN]
    return to_row(dict(zip(names, (*date_and_period(effective), effective, *values, unit), strict=True)))


@lru_cache(maxsize=4096)
def time_columns(start: datetime, end: datetime) -> Row:
    """Return the columns that give a row's times and its settlement period."""
    return to_row(dict(zip(_TIMES, (*date_and_period(start), start, end), strict=True)))


@lru_cache(maxsize=1024)
def split_by_period(
    start: datetime, end: datetime, earliest: datetime, latest: datetime
) -> list[tuple[datetime, datetime, Row]]:
    """Return the times from `start` to `end`, and their columns, in each period from `earliest` to `latest`."""
    periods = Span(floor_to(SETTLEMENT_PERIOD, start), end).within(Span(earliest, latest)).every(SETTLEMENT_PERIOD)
    times = [(max(start, period), min(end, period + SETTLEMENT_PERIOD)) for period in periods]
    return [(first, last, time_columns(first, last)) for first, last in times]
