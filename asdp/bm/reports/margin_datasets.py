"""The rows of the reports on demand and margin (Q6.1.5 to Q6.1.8)."""

from collections.abc import Collection, Iterator
from datetime import datetime
from functools import lru_cache, partial
from typing import NamedTuple

from asdp.bm.margin import repository as margin_repository
from asdp.bm.margin.rules.indicators import NATIONAL
from asdp.bm.margin.service import outlook
from asdp.bm.submissions.report_rows import date_and_period
from asdp.core.db.database import Transaction
from asdp.core.files import export
from asdp.reporting import fields
from asdp.reporting.datasets import FORECASTS
from asdp.reporting.timetable import BMRA, Dataset, RequiredInput, ScheduledFlow
from asdp.time.cycles import DAYS, Moment
from asdp.time.days import SETTLEMENT_PERIOD
from asdp.time.span import DAY, LONG_AGO, MINUTE, NEVER, Span, floor_to, just_after

_SENT_EARLY = 5 * MINUTE
"""A report is sent this long before its deadline."""


class _Figure(NamedTuple):
    title: str
    indicator: str
    forecast: str | None = None
    """The forecast without which it cannot be worked out."""


_FIGURES = {
    "NDF": _Figure("National demand forecast", "national_demand", "national_demand"),
    "TSDF": _Figure("Transmission system demand forecast", "transmission_demand", "transmission_demand"),
    "MELNGC": _Figure("Indicated margin", "margin", "transmission_demand"),
    "IMBALNGC": _Figure("Indicated imbalance", "imbalance", "transmission_demand"),
    "INDGEN": _Figure("Indicated generation", "generation"),
    "INDDEM": _Figure("Indicated demand", "demand"),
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

    @lru_cache(maxsize=16)
    def covered(day: Span) -> Span:
        return Span(start(day), end(day))

    def supplied_from(forecast: str, tx: Transaction, day: Span) -> datetime:
        return tx.cached((forecast, covered(day)), lambda: _forecast_from(tx, forecast, covered(day)))

    def dataset(name: str, figure: _Figure) -> Dataset:
        def to_json(tx: Transaction, day: Span) -> str:
            return export.records_to_json(list(_rows(tx, name, covered(day), zonal and name != "NDF")))

        if not figure.forecast:
            return Dataset(name, figure.title, to_json)
        required = RequiredInput(
            "a demand forecast", partial(supplied_from, figure.forecast), lambda day: covered(day).end
        )
        return Dataset(name, figure.title, to_json, required_input=required)

    datasets = tuple(dataset(name, _FIGURES[name]) for name in only)
    return ScheduledFlow(paragraph, datasets, BMRA, stage, DAYS, lambda day: deadline(day) - _SENT_EARLY, deadline)


def _rows(tx: Transaction, name: str, span: Span, zonal: bool) -> Iterator[dict[str, object]]:
    figure, names = _FIGURES[name], fields.published_names(FORECASTS[name].row).values()
    with_units = figure.indicator != figure.forecast
    load = partial(outlook.load_indicators, tx, span, with_units=with_units)
    for boundary, periods in tx.cached(("outlook", span, with_units, tx.now), load).items():
        for period in periods if zonal or boundary == NATIONAL else ():
            if (mw := getattr(period, figure.indicator)) is not None:
                values = tx.now, period.start, *date_and_period(period.start), boundary, mw
                yield dict(zip(names, values, strict=True))


def _forecast_from(tx: Transaction, forecast: str, span: Span) -> datetime:
    """Return the time from which a span has a national forecast for its last period, and for each still to come."""
    since = min(span.start, floor_to(DAY, tx.now) - DAY)  # So that the spans of one transaction share a query.
    known = tx.cached((forecast, since), lambda: margin_repository.list_forecast_periods(tx, forecast, since))
    if span.end - SETTLEMENT_PERIOD not in known:
        return NEVER
    return max((just_after(start) for start in span.every(SETTLEMENT_PERIOD) if start not in known), default=LONG_AGO)
