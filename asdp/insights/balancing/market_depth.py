"""The route that sets each period's bids and offers beside its forecast imbalance and what was accepted."""

from collections import Counter
from collections.abc import Iterator
from datetime import datetime
from decimal import Decimal
from fractions import Fraction
from operator import attrgetter

from asdp.bm.margin.rules.indicators import NATIONAL
from asdp.decimals import rounded
from asdp.insights.balancing import prices
from asdp.insights.calls import Call
from asdp.insights.replies import Reply
from asdp.reporting import reading
from asdp.reporting.datasets import BOD, FORECASTS, InPeriod
from asdp.time.days import SETTLEMENT_PERIOD, SettlementDay
from asdp.time.span import DAY, MINUTE, Span, floor_to

_FURTHEST_FORECAST = 2 * DAY


class Depth(InPeriod):
    indicated_imbalance: int | None
    offer_volume: Decimal | None
    bid_volume: Decimal | None
    total_accepted_offer_volume: Decimal | None
    total_accepted_bid_volume: Decimal | None
    priced_accepted_offers_volume: Decimal | None
    priced_accepted_bids_volume: Decimal | None


def _depth(call: Call, span: Span) -> Reply:
    return Reply(Depth, _list_depths(call, span), ["IMBALNGC", "BOD", "DISEBSP", "DISPTAV"])


def _list_depths(call: Call, span: Span) -> Iterator[Depth]:
    """Yield a row for each period of which anything has been published."""
    day = SettlementDay.containing(span.start)
    imbalances, offered = _latest_imbalances(call, span), _offered_mwh(call, span)
    accepted = {
        it.start: (it.price.buy_totals.accepted, it.price.sell_totals.accepted) for it in prices.list_prices(call, span)
    }
    for start in span.every(SETTLEMENT_PERIOD):
        if start in imbalances or start in offered or start in accepted:
            totals = accepted.get(start, (None, None))  # DISPTAV's original volumes add up to the same.
            volumes = *offered.get(start, (None, None)), *totals, *totals
            yield Depth(day.date, day.period_number(start), imbalances.get(start), *volumes)


def _latest_imbalances(call: Call, span: Span) -> dict[datetime, int]:
    published = Span(span.start - _FURTHEST_FORECAST, span.end)
    rows = (
        row for batch in reading.read_published(call.database, FORECASTS["IMBALNGC"], published) for row in batch.rows
    )
    return {row.start_time: attrgetter("imbalance")(row) for row in rows if row.boundary == NATIONAL}


def _offered_mwh(call: Call, span: Span) -> dict[datetime, tuple[Decimal, Decimal]]:
    """Return the energy of each period's positive pairs, and of its negative ones. A pair's level is flat."""
    counts = Counter(map(attrgetter("time_from", "time_to", "level_from"), reading.read_rows(call.database, BOD, span)))
    mw_minutes: dict[datetime, list[int]] = {}
    for (start, end, mw), count in counts.items():
        mw_minutes.setdefault(floor_to(SETTLEMENT_PERIOD, start), [0, 0])[mw < 0] += (
            count * mw * ((end - start) // MINUTE)
        )
    return {start: (rounded(Fraction(up, 60)), rounded(Fraction(down, 60))) for start, (up, down) in mw_minutes.items()}


ROUTES = prices.day_and_period_routes("/balancing/settlement/market-depth", _depth)
