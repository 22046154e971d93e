"""The rows of the reports on demand and margin (Q6.1.5 to Q6.1.8)."""

from collections.abc import Collection, Iterator
from functools import partial
from typing import NamedTuple

from asdp.bm.margin import repository as margin_repository
from asdp.bm.margin.rules.indicators import NATIONAL
from asdp.bm.margin.service import outlook
from asdp.bm.submissions.report_rows import period_columns
from asdp.core.db.database import Transaction
from asdp.core.files import export
from asdp.reporting.timetable import BMRA, Dataset, RequiredInput, ScheduledFlow
from asdp.time.cycles import DAYS, Moment
from asdp.time.days import SETTLEMENT_PERIOD
from asdp.time.span import MINUTE, Span, ceil_to

_SENT_EARLY = 5 * MINUTE
"""A report is sent this long before its deadline."""


class _Figure(NamedTuple):
    title: str
    field: str
    indicator: str
    forecast: str | None = None
    """The forecast without which it cannot be worked out."""


_FIGURES = {
    "NDF": _Figure("National demand forecast", "demand", "national_demand", "national_demand"),
    "TSDF": _Figure("Transmission system demand forecast", "demand", "transmission_demand", "transmission_demand"),
    "MELNGC": _Figure("Indicated margin", "margin", "margin", "transmission_demand"),
    "IMBALNGC": _Figure("Indicated imbalance", "imbalance", "imbalance", "transmission_demand"),
    "INDGEN": _Figure("Indicated generation", "generation", "generation"),
    "INDDEM": _Figure("Indicated demand", "demand", "demand"),
}


def margin_flow(
    paragraph: str,
    stage: str,
    deadline: Moment,
    start: Moment,
    end: Moment,
    *,
    only: Collection[str] = tuple(_FIGURES),
    zonal: bool = True,
) -> ScheduledFlow:
    """Return a flow that is sent once a day, about the periods from `start` to `end`."""

    def dataset(name: str, figure: _Figure) -> Dataset:
        def to_json(tx: Transaction, day: Span) -> str:
            return export.records_to_json(list(_rows(tx, figure, Span(start(day), end(day)), zonal and name != "NDF")))

        def is_supplied(forecast: str, tx: Transaction, day: Span) -> bool:
            return _has_forecast(tx, forecast, Span(start(day), end(day)))

        required = figure.forecast and RequiredInput("a demand forecast", partial(is_supplied, figure.forecast), end)
        return Dataset(name, figure.title, to_json, required_input=required or None)

    datasets = tuple(dataset(name, _FIGURES[name]) for name in only)
    return ScheduledFlow(paragraph, datasets, BMRA, stage, DAYS, lambda day: deadline(day) - _SENT_EARLY, deadline)


def _rows(tx: Transaction, figure: _Figure, span: Span, zonal: bool) -> Iterator[dict[str, object]]:
    with_units = figure.indicator != figure.forecast
    load = partial(outlook.load_indicators, tx, span, with_units=with_units)
    for boundary, periods in tx.cached(("outlook", span, with_units), load).items():
        for period in periods if zonal or boundary == NATIONAL else ():
            if (mw := getattr(period, figure.indicator)) is not None:
                when = {"publishTime": tx.now, "startTime": period.start, **period_columns(period.start)}
                yield {**when, "boundary": boundary, figure.field: mw}


def _has_forecast(tx: Transaction, forecast: str, span: Span) -> bool:
    """Return True if there is a national forecast for each period still to come in a span, or else for its last."""
    next_period = ceil_to(SETTLEMENT_PERIOD, tx.now)
    first = min(max(span.start, next_period), span.end - SETTLEMENT_PERIOD)
    since = min(first, next_period)
    forecast_periods = tx.cached(
        (forecast, since), lambda: margin_repository.list_forecast_periods(tx, forecast, since)
    )
    return forecast_periods.issuperset(Span(first, span.end).every(SETTLEMENT_PERIOD))
