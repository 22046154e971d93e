"""The routes for market index data, system warnings and the loss of load probability."""

from collections.abc import Iterator
from datetime import datetime
from functools import cache
from itertools import islice
from typing import Any

from asdp.insights.calls import PUBLISHED, Call
from asdp.insights.replies import Reply, Route
from asdp.insights.shapes import Column, Shape, shape_of
from asdp.reporting import reading
from asdp.reporting.datasets import SYSWARN
from asdp.time.span import DAY, HOUR, LONG_AGO, Span, just_after

_HORIZONS = (1, 2, 4, 8)
"""In hours. Each is the forecast that was made exactly that long before its period."""
_LONG_HORIZON = 12
"""This is the last forecast that was made at least that long before."""
_FURTHEST_FORECAST = 2 * DAY + HOUR


def _market_index(call: Call) -> Reply:
    shape, providers = shape_of("MID", "dataset"), {name.upper() for name in call.texts("dataProviders")}
    batches = reading.read(call.database, shape.dataset, call.span())
    wanted = reading.keep_rows(batches, lambda row: not providers or row.data_provider.upper() in providers)
    return Reply(shape.row, shape.rows(call, wanted), ["MID"])


def _warnings(call: Call) -> Reply:
    """Reply with the warnings that were published in a range, newest first, or else with only the latest."""
    span = call.open_span(*PUBLISHED) if call.has(*PUBLISHED) else Span(LONG_AGO, just_after(call.now))
    shape = shape_of(SYSWARN.name, "dataset")
    rows = shape.rows(call, reading.read_published(call.database, SYSWARN, span, newest_first=True))
    if call.has("warningType"):
        kind = call.text("warningType").upper()
        rows = (row for row in rows if row.warning_type == kind)
    return Reply(shape.row, rows if call.has(*PUBLISHED) else islice(rows, 1), [SYSWARN.name])


@cache
def _forecast_shape() -> Shape:
    horizon = Column(int | None, lambda _, batch: map(_horizon, batch.rows))
    return shape_of("LOLPDRM", "dataset").having(forecast_horizon=horizon)


def _horizon(row: Any) -> int | None:
    hours = (row.start_time - row.publishing_period_commencing_time) / HOUR
    return _LONG_HORIZON if hours >= _LONG_HORIZON else int(hours) if hours in _HORIZONS else None


def _loss_of_load(call: Call) -> Reply:
    return Reply(_forecast_shape().row, _read_forecasts(call, call.span()), ["LOLPDRM"])


def _read_forecasts(call: Call, span: Span) -> Iterator[Any]:
    shape = _forecast_shape()
    batches = reading.read(call.database, shape.dataset, Span(span.start - _FURTHEST_FORECAST, span.end))
    rows = shape.rows(call, reading.keep_rows(batches, lambda row: row.start_time in span and _horizon(row)))
    latest: dict[tuple[datetime, int], Any] = {(row.start_time, row.forecast_horizon): row for row in rows}
    return (latest[key] for key in sorted(latest))


ROUTES = (
    Route("/balancing/pricing/market-index", _market_index),
    Route("/system/warnings", _warnings),
    Route("/forecast/system/loss-of-load", _loss_of_load),
)
