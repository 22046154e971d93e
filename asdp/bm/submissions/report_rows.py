"""BM unit data as rows, with the names of Elexon's datasets, and the changes that are reported as they come."""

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
PARAMETERS = [each for each in Parameter if each is not Parameter.LTCS]
"""With the stable limits, these are the Dynamic Data Set of Q2.1.2."""

_FIELDS = {
    **dict.fromkeys((Parameter.NDZ, Parameter.NTO, Parameter.NTB), "notice"),
    **dict.fromkeys((Parameter.MZT, Parameter.MNZT), "periodMin"),
    Parameter.MDV: "volumeMax",
    Parameter.MDP: "periodMax",
}


def report_changes(tx: Transaction, accepted: Mapping[str, UnitData], origin: Origin) -> None:
    """Dynamic data (Q6.1.9), and limits for the periods whose gates have closed (Q6.1.10)."""
    closed = Span(gates.period_containing(origin.notified).start, gates.window_end(origin.notified))
    news = defaultdict[str, list[Row]](list)
    for unit, data in sorted(accepted.items()):
        for kind, dataset in LIMITS.items():
            late = sorted(each for each in data.levels.get(kind, ()) if each.start < closed.end)
            news[dataset] += limit_rows(unit, [each._replace(origin=origin) for each in late], closed)
        for kind in STABLE_LIMITS:
            news[kind] += [stable_limit_row(unit, each._replace(origin=origin)) for each in data.levels.get(kind, ())]
        for name in data.dynamics.keys() & PARAMETERS:
            news[name].append(parameter_row(unit, name, data.dynamics[name], origin))
    for dataset, rows in sorted(news.items()):
        if rows:
            pending_reports.post_event(tx, dataset, f"submission/{origin.submission_id}", rows, at=origin.notified)


def level_row(unit: str, it: Segment) -> Row:
    line = {"timeFrom": it.start, "timeTo": it.end, "levelFrom": it.level_from, "levelTo": it.level_to}
    return {**period_columns(it.start), **line, "nationalGridBmUnit": unit}


def limit_rows(unit: str, segments: Iterable[Segment], span: Span) -> Iterator[Row]:
    """A row for each period of the span that each one runs through."""
    for whole in segments:
        own = Span(floor_to(SETTLEMENT_PERIOD, whole.start), whole.end).within(span)
        for start in own.every(SETTLEMENT_PERIOD):
            for part in profile.clip([whole], gates.period_containing(start)):
                yield level_row(unit, part) | _notification(whole.origin)


def pair_rows(unit: str, it: PairSet) -> Iterator[Row]:
    for number, mw, offer, bid in it.pairs:
        yield level_row(unit, Segment(it.start, mw, it.end, mw)) | {"pairId": number, "offer": offer, "bid": bid}


def stable_limit_row(unit: str, it: Segment) -> Row:
    end = {"timeTo": None if it.end == NEVER else it.end, "levelTo": it.level_to}
    return _dynamic(unit, it.start, {"level": it.level_from, **end}, it.origin)


def parameter_row(unit: str, kind: Parameter, value: int | Steps, origin: Origin) -> Row:
    if not isinstance(value, Steps):
        return _dynamic(unit, origin.notified, {_FIELDS[kind]: value}, origin)
    rates, elbows = (*value.values, None, None), (*value.breakpoints, None, None)
    steps: Row = {"rate1": rates[0], "elbow2": elbows[0], "rate2": rates[1], "elbow3": elbows[1], "rate3": rates[2]}
    return _dynamic(unit, origin.notified, steps, origin)


def rr_bid_row(unit: str, it: RrBid) -> Row:
    return {
        **period_columns(it.start),
        "timeFrom": it.start,
        "timeTo": it.start + 15 * MINUTE,
        "bidId": it.bid_id,
        "direction": it.direction,
        "mw": it.mw,
        "minMw": it.min_mw,
        "divisible": it.divisible,
        "price": it.price,
        "associatedType": it.associated_type,
        "associatedSet": it.associated_set,
        "nationalGridBmUnit": unit,
    }


@lru_cache(maxsize=4096)
def period_columns(moment: datetime) -> Mapping[str, object]:
    day = SettlementDay.containing(moment)
    return {"settlementDate": day.date, "settlementPeriod": day.period_number(moment)}


def _dynamic(unit: str, effective: datetime, values: Row, origin: Origin | None) -> Row:
    return {
        **period_columns(effective),
        "time": effective,
        **values,
        "nationalGridBmUnit": unit,
        **_notification(origin),
    }


def _notification(origin: Origin | None) -> Row:
    assert origin
    return {"notificationTime": origin.notified, "notificationSequence": origin.submission_id}
