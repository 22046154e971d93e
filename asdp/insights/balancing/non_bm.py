"""The routes for balancing outside the Balancing Mechanism: STOR volumes, adjustments and units' service volumes."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from datetime import datetime
from decimal import Decimal
from fractions import Fraction
from functools import cache, partial
from itertools import chain, groupby, islice, pairwise, zip_longest
from operator import attrgetter
from typing import Any

from asdp.decimals import rounded
from asdp.insights.calls import Call
from asdp.insights.replies import Reply, Route
from asdp.insights.shapes import Column, Shape, from_field, shape_of
from asdp.reporting import reading
from asdp.reporting.datasets import DISBSAD, NETBSAD, NONBM, BalancingAction, InPeriod
from asdp.time.days import SETTLEMENT_PERIOD
from asdp.time.span import LONG_AGO, Span, just_after

_MOST_EVENTS = 100
_PRICE_PLACES = 5
_FIGURES: dict[str, Callable[[Any], Sequence[object]]] = {
    NONBM.name: lambda row: (row.generation,),
    NETBSAD.name: attrgetter("buy_price_price_adjustment", "sell_price_price_adjustment"),
}
"""The figures of a row that can be other than zero."""
_start_of = reading.time_getter(DISBSAD)
_START_TIME = Column(datetime, lambda _, batch: map(_start_of, batch.rows))


class ActionSummary(InPeriod):
    start_time: datetime
    buy_action_count: int
    sell_action_count: int
    buy_price_minimum: Decimal | None
    buy_price_maximum: Decimal | None
    buy_price_average: Decimal | None
    sell_price_minimum: Decimal | None
    sell_price_maximum: Decimal | None
    sell_price_average: Decimal | None
    buy_volume_total: Decimal
    sell_volume_total: Decimal
    net_volume: Decimal


@cache
def _shape(name: str) -> Shape:
    shape = shape_of(name, "dataset")
    if name == "QAS":
        return shape.having(time=from_field(datetime, "start_time"))
    if name == DISBSAD.name:
        shape = shape.having(price=Column(Decimal | None, lambda _, batch: (_mean_price([it]) for it in batch.rows)))
    return shape.having(start_time=_START_TIME)


def _read(call: Call, name: str, span: Span, *, newest_first: bool = False) -> Iterator[Any]:
    """Return a dataset's rows in order of time. The reader keeps that order between days, but not within them."""
    shape = _shape(name)
    rows = shape.rows(call, reading.read(call.database, shape.dataset, span, newest_first=newest_first))
    days = groupby(rows, key=lambda row: row.start_time.date())
    return chain.from_iterable(sorted(day, key=attrgetter("start_time"), reverse=newest_first) for _, day in days)


def _time_series(name: str, call: Call) -> Reply:
    rows = _read(call, name, call.span())
    if not (call.has("includeZero") and call.choice("includeZero", "true", "false") == "true"):
        rows = (row for row in rows if any(_FIGURES[name](row)))
    return Reply(_shape(name).row, rows, [name])


def _events(name: str, call: Call) -> Reply:
    """Reply with the latest periods in which a figure stopped being zero."""
    count = call.integer("count", 1, _MOST_EVENTS)
    if call.has("settlementPeriodBefore"):
        last = call.period("before", "settlementPeriodBefore").start
    else:
        last = call.time("before") if call.has("before") else call.now
    rows = _read(call, name, Span(LONG_AGO, just_after(last)), newest_first=True)
    return Reply(_shape(name).row, islice(_find_events(rows, _FIGURES[name]), count), [name])


def _find_events(newest_first: Iterable[Any], figures: Callable[[Any], Sequence[object]]) -> Iterator[Any]:
    rows: Iterable[Any] = chain(newest_first, [None])
    for row, earlier in pairwise(rows):
        follows_on = earlier and row.start_time - earlier.start_time == SETTLEMENT_PERIOD
        before = figures(earlier) if follows_on else ()
        if any(figure and not previous for figure, previous in zip_longest(figures(row), before)):
            yield row


def _actions(call: Call) -> Reply:
    return Reply(_shape(DISBSAD.name).row, _read(call, DISBSAD.name, call.period()), [DISBSAD.name])


def _action_summaries(call: Call) -> Reply:
    periods = groupby(_read(call, DISBSAD.name, call.span()), key=attrgetter("start_time"))
    return Reply(ActionSummary, (_summarise(start, list(actions)) for start, actions in periods), [DISBSAD.name])


def _summarise(start: datetime, actions: Sequence[BalancingAction]) -> ActionSummary:
    buys, sells = [it for it in actions if it.volume > 0], [it for it in actions if it.volume < 0]
    return ActionSummary(
        *(actions[0].settlement_date, actions[0].settlement_period, start, len(buys), len(sells)),
        *_price_range(buys),
        *_price_range(sells),
        *(_volume(buys), _volume(sells), _volume(actions)),
    )


def _price_range(actions: Sequence[BalancingAction]) -> tuple[Decimal | None, Decimal | None, Decimal | None]:
    """Return the lowest price, the highest and the mean."""
    prices = [price for action in actions if (price := _mean_price([action])) is not None]
    return min(prices, default=None), max(prices, default=None), _mean_price(actions)


def _mean_price(actions: Sequence[BalancingAction]) -> Decimal | None:
    cost, volume = sum(action.cost for action in actions), _volume(actions)
    return rounded(Fraction(cost) / Fraction(volume), _PRICE_PLACES) if volume else None


def _volume(actions: Iterable[BalancingAction]) -> Decimal:
    return sum((action.volume for action in actions), Decimal(0))


def _service_volumes(call: Call) -> Reply:
    shape = _shape("QAS")
    batches = reading.read(call.database, shape.dataset, call.span(), call.units())
    return Reply(shape.row, shape.rows(call, batches), ["QAS"])


ROUTES = (
    Route("/balancing/nonbm/stor", partial(_time_series, NONBM.name)),
    Route("/balancing/nonbm/stor/events", partial(_events, NONBM.name)),
    Route("/balancing/nonbm/netbsad", partial(_time_series, NETBSAD.name)),
    Route("/balancing/nonbm/netbsad/events", partial(_events, NETBSAD.name)),
    Route("/balancing/nonbm/disbsad/details", _actions),
    Route("/balancing/nonbm/disbsad/summary", _action_summaries),
    Route("/balancing/nonbm/volumes", _service_volumes),
)
