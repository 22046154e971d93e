"""BM unit data as rows of Elexon's datasets, and the changes that are reported as soon as they are accepted."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from datetime import datetime
from functools import lru_cache

from asdp.bm.rules import gates, profile
from asdp.bm.rules.data import Level, Origin, PairSet, Parameter, RrBid, Segment, Steps, UnitData
from asdp.core.db.database import Transaction
from asdp.reporting.repository import pending_reports
from asdp.time.days import SETTLEMENT_PERIOD, SettlementDay
from asdp.time.span import MINUTE, NEVER, Span, floor_to

Row = dict[str, object]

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


def report_changes(tx: Transaction, accepted: Mapping[str, UnitData], origin: Origin) -> None:
    """Queue reports of dynamic data (Q6.1.9), and of limits for periods whose gates have closed (Q6.1.10)."""
    closed = Span(gates.period_containing(origin.notified).start, gates.window_end(origin.notified))
    changes = defaultdict[str, list[Row]](list)
    for unit, data in sorted(accepted.items()):
        for kind, dataset in LIMITS.items():
            late = sorted(segment for segment in data.levels.get(kind, ()) if segment.start < closed.end)
            changes[dataset] += limit_rows(unit, [segment._replace(origin=origin) for segment in late], closed)
        for kind in STABLE_LIMITS:
            for segment in data.levels.get(kind, ()):
                changes[kind].append(stable_limit_row(unit, segment._replace(origin=origin)))
        for name in data.dynamics.keys() & PARAMETERS:
            changes[name].append(parameter_row(unit, name, data.dynamics[name], origin))
    for dataset, rows in sorted(changes.items()):
        if rows:
            pending_reports.post_event(tx, dataset, f"submission/{origin.submission_id}", rows, at=origin.notified)


def level_row(unit: str, segment: Segment) -> Row:
    start, level_from, end, level_to, _ = segment
    line = {"timeFrom": start, "timeTo": end, "levelFrom": level_from, "levelTo": level_to}
    return {**period_columns(start), **line, "nationalGridBmUnit": unit}


def limit_rows(unit: str, segments: Iterable[Segment], span: Span) -> Iterator[Row]:
    """Yield a MEL or MIL row for each settlement period, within the span, that each segment runs through."""
    for segment in segments:
        covered = Span(floor_to(SETTLEMENT_PERIOD, segment.start), segment.end).within(span)
        for start in covered.every(SETTLEMENT_PERIOD):
            for part in profile.clip([segment], gates.period_containing(start)):
                yield level_row(unit, part) | _notification_columns(segment.origin)


def pair_rows(unit: str, pair_set: PairSet) -> Iterator[Row]:
    for number, mw, offer, bid in pair_set.pairs:
        line = level_row(unit, Segment(pair_set.start, mw, pair_set.end, mw))
        yield line | {"pairId": number, "offer": offer, "bid": bid}


def stable_limit_row(unit: str, segment: Segment) -> Row:
    end = {"timeTo": None if segment.end == NEVER else segment.end, "levelTo": segment.level_to}
    return _dynamic_row(unit, segment.start, {"level": segment.level_from, **end}, segment.origin)


def parameter_row(unit: str, kind: Parameter, value: int | Steps, origin: Origin) -> Row:
    if not isinstance(value, Steps):
        return _dynamic_row(unit, origin.notified, {_VALUE_COLUMNS[kind]: value}, origin)
    rates = (*value.values, None, None)
    elbows = (*value.breakpoints, None, None)
    steps: Row = {"rate1": rates[0], "elbow2": elbows[0], "rate2": rates[1], "elbow3": elbows[1], "rate3": rates[2]}
    return _dynamic_row(unit, origin.notified, steps, origin)


def rr_bid_row(unit: str, bid: RrBid) -> Row:
    return {
        **period_columns(bid.start),
        "timeFrom": bid.start,
        "timeTo": bid.start + 15 * MINUTE,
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


@lru_cache(maxsize=4096)
def period_columns(moment: datetime) -> Mapping[str, object]:
    """Return the settlement date and period that contain a moment."""
    day = SettlementDay.containing(moment)
    return {"settlementDate": day.date, "settlementPeriod": day.period_number(moment)}


def _dynamic_row(unit: str, effective: datetime, values: Row, origin: Origin | None) -> Row:
    row = {**period_columns(effective), "time": effective, **values, "nationalGridBmUnit": unit}
    return row | _notification_columns(origin)


def _notification_columns(origin: Origin | None) -> Row:
    assert origin
    return {"notificationTime": origin.notified, "notificationSequence": origin.submission_id}
