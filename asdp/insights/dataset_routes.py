"""The routes under /datasets, and the parameters by which each dataset is searched."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from operator import attrgetter
from typing import Any

from asdp.core.errors import NotFound
from asdp.insights.calls import PUBLISHED, BadParameter, Call, require_range
from asdp.insights.replies import Reply, Route
from asdp.insights.shapes import list_shapes
from asdp.reporting import reading
from asdp.reporting.datasets import Definition
from asdp.reporting.reading import Batch
from asdp.time.days import SETTLEMENT_PERIOD, SettlementDay
from asdp.time.span import Span, ceil_to, floor_to

_Search = Callable[[Call, Definition[Any]], Iterable[Batch[Any]]]

_MEASURED = ("measurementDateTimeFrom", "measurementDateTimeTo")
_DATES = ("settlementDateFrom", "settlementDateTo")
_TEXT_FILTERS = {
    "boundary": "boundary",
    "fuelType": "fuel_type",
    "dataProviders": "data_provider",
    "biddingZone": "bidding_zone",
}
"""The parameters that keep the rows with one of the given values in a field, for any dataset that shows the field."""


def _answer(call: Call, *, stream: bool) -> Reply:
    name = call.text("name").upper()
    if (shape := list_shapes().get(name)) is None:
        raise NotFound(f"there is no dataset {name[:40]!r}; there are {', '.join(sorted(list_shapes()))}")
    if name in ("PN", "QPN"):
        search: _Search = _by_periods if stream else _by_period
    else:
        search = _SEARCHES.get(name, _by_publish_time if "publish_time" in shape.columns else _by_time)
    rows = shape.rows(call, search(call, shape.dataset))
    for parameter, field in _TEXT_FILTERS.items():
        if field in shape.columns and call.has(parameter):
            rows = _keep(rows, field, {text.upper() for text in call.texts(parameter)}, lambda it: (it or "").upper())
    if name in ("FUELHH", "FUELINST") and call.has("settlementPeriod"):
        rows = _keep(rows, "settlement_period", set(call.integers("settlementPeriod", 1, 50)), int)
    if "interconnector" in shape.columns and call.has("interconnector"):
        rows = _keep(rows, "interconnector", {call.choice("interconnector", "true", "false") == "true"}, bool)
    return Reply(shape.row, rows, bare=stream)


def _keep(rows: Iterable[Any], field: str, wanted: set[Any], normalise: Callable[[Any], Any]) -> Iterator[Any]:
    get = attrgetter(field)
    return (row for row in rows if normalise(get(row)) in wanted)


def _by_time(call: Call, dataset: Definition[Any]) -> Iterator[Batch[Any]]:
    return reading.read(call.database, dataset, call.span(), call.units())


def _by_period(call: Call, dataset: Definition[Any]) -> Iterator[Batch[Any]]:
    return reading.read(call.database, dataset, call.period(), call.units())


def _by_periods(call: Call, dataset: Definition[Any]) -> Iterator[Batch[Any]]:
    """Read whole periods. A time stands for the period that it is in."""
    span = call.span()
    periods = Span(floor_to(SETTLEMENT_PERIOD, span.start), ceil_to(SETTLEMENT_PERIOD, span.end))
    return reading.read(call.database, dataset, periods, call.units())


def _by_time_or_last_day(call: Call, dataset: Definition[Any]) -> Iterator[Batch[Any]]:
    return reading.read(call.database, dataset, call.open_span("from", "to"), call.units())


def _by_measurement_time(call: Call, dataset: Definition[Any]) -> Iterator[Batch[Any]]:
    if not call.has(*_MEASURED):
        return reading.read_latest(call.database, dataset)
    return reading.read(call.database, dataset, call.open_span(*_MEASURED))


def _by_publish_time(call: Call, dataset: Definition[Any], names: tuple[str, str] = PUBLISHED) -> Iterator[Batch[Any]]:
    if call.has(*names):
        span = call.open_span(*names)
    elif dataset.name.endswith("OU2T14D") and call.has("publishDate"):
        span = call.day("publishDate").span
    else:
        return reading.read_latest(call.database, dataset, call.units())
    return reading.read_published(call.database, dataset, span, call.units())


def _by_date_or_publish_time(call: Call, dataset: Definition[Any]) -> Iterator[Batch[Any]]:
    if not call.has(*_DATES):
        return _by_publish_time(call, dataset)
    if call.has(*PUBLISHED):
        raise BadParameter("give settlement dates or publish times, and not both")
    last = call.day(_DATES[1]) if call.has(_DATES[1]) else SettlementDay.containing(call.now)
    first = call.day(_DATES[0]) if call.has(_DATES[0]) else last
    return reading.read(call.database, dataset, require_range(Span(first.start, last.end), *_DATES))


_SEARCHES: dict[str, _Search] = {
    "SEL": _by_time_or_last_day,
    "SIL": _by_time_or_last_day,
    "FREQ": _by_measurement_time,
    "NONBM": partial(_by_publish_time, names=("from", "to")),
    "FUELHH": _by_date_or_publish_time,
    "FUELINST": _by_date_or_publish_time,
}
"""Any other dataset is searched by its publish time if it shows one, or else by its rows' times."""

ROUTES = (
    Route("/datasets/{name}", partial(_answer, stream=False)),
    Route("/datasets/{name}/stream", partial(_answer, stream=True)),
)
