"""BM unit data as rows of Elexon's datasets, and the changes that are reported as soon as they are accepted.

A day has about a million rows, so each is written straight as text, and the columns that repeat are cached.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from datetime import datetime
from functools import lru_cache

from asdp.bm.rules import gates, profile
from asdp.bm.rules.data import Level, Origin, Pair, Parameter, RrBid, Segment, Steps, UnitData
from asdp.core.db.database import Transaction
from asdp.core.files import export
from asdp.reporting.repository import pending_reports
from asdp.time.days import SETTLEMENT_PERIOD, SettlementDay
from asdp.time.span import MINUTE, NEVER, Span, floor_to

Row = str
"""A JSON object without its braces, so that more columns can be added after a comma."""

LIMITS = {Level.MEL: "MELS", Level.MIL: "MILS"}
STABLE_LIMITS = (Level.SEL, Level.SIL)
PARAMETERS = [parameter for parameter in Parameter if parameter is not Parameter.LTCS]
"""With the stable limits, these are the Dynamic Data Set of Q2.1.2."""

_VALUE_COLUMNS = {
    **dict.fromkeys((Parameter.NDZ, Parameter.NTO, Parameter.NTB), "notice"),
    **dict.fromkeys((Parameter.MZT, Parameter.MNZT), "periodMin"),
    Parameter.MDV: "volumeMax",
    Parameter.MDP: "periodMax",
}


def list_changes(accepted: Mapping[str, UnitData], notified: datetime) -> dict[str, list[Row]]:
    """Return the rows of dynamic data (Q6.1.9), and of limits for periods whose gates have closed (Q6.1.10)."""
    closed = Span(gates.period_containing(notified).start, gates.window_end(notified))
    changes = defaultdict[str, list[Row]](list)
    for unit, data in sorted(accepted.items()):
        for kind, dataset in LIMITS.items():
            late = sorted(segment for segment in data.levels.get(kind, ()) if segment.start < closed.end)
            changes[dataset] += (row for segment in late for row in limit_rows(unit, segment, closed))
        for kind in STABLE_LIMITS:
            changes[kind] += (stable_limit_row(unit, segment) for segment in data.levels.get(kind, ()))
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
    return to_row({"notificationTime": origin.notified, "notificationSequence": origin.submission_id})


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
    return [
        f'{level_columns(unit, mw, mw)},"pairId":{number},"offer":{float(offer)},"bid":{float(bid)}'
        for number, mw, offer, bid in pairs
    ]


def stable_limit_row(unit: str, segment: Segment) -> Row:
    end = {"timeTo": None if segment.end == NEVER else segment.end, "levelTo": segment.level_to}
    return _dynamic_row(unit, segment.start, {"level": segment.level_from, **end})


def parameter_row(unit: str, kind: Parameter, value: int | Steps, notified: datetime) -> Row:
    if not isinstance(value, Steps):
        return _dynamic_row(unit, notified, {_VALUE_COLUMNS[kind]: value})
    rates = (*value.values, None, None)
    elbows = (*value.breakpoints, None, None)
    steps = {"rate1": rates[0], "elbow2": elbows[0], "rate2": rates[1], "elbow3": elbows[1], "rate3": rates[2]}
    return _dynamic_row(unit, notified, steps)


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
def period_columns(moment: datetime) -> Mapping[str, object]:
    """Return the settlement date and period that contain a moment."""
    day = SettlementDay.containing(moment)
    return {"settlementDate": day.date, "settlementPeriod": day.period_number(moment)}


def level_columns(unit: str, level_from: int, level_to: int) -> Row:
    """Return the columns of a straight line of MW. A unit's name has no character that JSON would escape."""
    return f'"levelFrom":{level_from},"levelTo":{level_to},"nationalGridBmUnit":"{unit}"'


def _dynamic_row(unit: str, effective: datetime, values: Mapping[str, object]) -> Row:
    return to_row({**period_columns(effective), "time": effective, **values, "nationalGridBmUnit": unit})


@lru_cache(maxsize=4096)
def time_columns(start: datetime, end: datetime) -> Row:
    """Return the columns that give a row's times and its settlement period."""
    return to_row({**period_columns(start), "timeFrom": start, "timeTo": end})


@lru_cache(maxsize=1024)
def split_by_period(
    start: datetime, end: datetime, earliest: datetime, latest: datetime
) -> list[tuple[datetime, datetime, Row]]:
    """Return the times from `start` to `end`, and their columns, in each period from `earliest` to `latest`."""
    periods = Span(floor_to(SETTLEMENT_PERIOD, start), end).within(Span(earliest, latest)).every(SETTLEMENT_PERIOD)
    times = [(max(start, period), min(end, period + SETTLEMENT_PERIOD)) for period in periods]
    return [(first, last, time_columns(first, last)) for first, last in times]
