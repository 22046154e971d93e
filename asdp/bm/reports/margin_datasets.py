"""What the releases of demand and margin hold (Q6.1.5 to Q6.1.8)."""

from collections.abc import Collection, Iterator
from datetime import datetime
from functools import partial
from typing import NamedTuple

from sqlalchemy import select

from asdp.bm.margin import repository as margin_repository
from asdp.bm.margin.rules.indicators import NATIONAL
from asdp.bm.margin.service import outlook
from asdp.bm.submissions.report_rows import Row, period_columns
from asdp.core.db.database import Transaction
from asdp.core.files import export
from asdp.reporting.timetable import Dataset, RequiredInput, ScheduledFlow
from asdp.time.cycles import DAYS, Moment
from asdp.time.days import SETTLEMENT_PERIOD
from asdp.time.span import MINUTE, Span, ceil_to

_AHEAD = 5 * MINUTE
"""A release goes this long before its time."""


class _Figure(NamedTuple):
    title: str
    field: str
    indication: str
    forecast: str | None = None
    """The one that it rests on."""


_FIGURES = {
    "NDF": _Figure("National demand forecast", "demand", "national_demand", "national_demand"),
    "TSDF": _Figure("Transmission system demand forecast", "demand", "transmission_demand", "transmission_demand"),
    "MELNGC": _Figure("Indicated margin", "margin", "margin", "transmission_demand"),
    "IMBALNGC": _Figure("Indicated imbalance", "imbalance", "imbalance", "transmission_demand"),
    "INDGEN": _Figure("Indicated generation", "generation", "generation"),
    "INDDEM": _Figure("Indicated demand", "demand", "demand"),
}


def release(
    paragraph: str,
    stage: str,
    due: Moment,
    start: Moment,
    end: Moment,
    *,
    only: Collection[str] = tuple(_FIGURES),
    zonal: bool = True,
) -> ScheduledFlow:
    """One that is made each day, about the periods from `start` to `end`."""

    def dataset(name: str, figure: _Figure) -> Dataset:
        def written(tx: Transaction, day: Span) -> str:
            return export.records_to_json(list(_rows(tx, figure, Span(start(day), end(day)), zonal and name != "NDF")))

        def met(forecast: str, tx: Transaction, day: Span) -> bool:
            return _is_forecast(tx, forecast, Span(start(day), end(day)))

        need = RequiredInput("a demand forecast", partial(met, figure.forecast), end) if figure.forecast else None
        return Dataset(name, figure.title, written, need=need)

    datasets = tuple(dataset(name, _FIGURES[name]) for name in only)
    return ScheduledFlow(paragraph, datasets, ("BMRA",), stage, DAYS, lambda day: due(day) - _AHEAD, due)


def _rows(tx: Transaction, figure: _Figure, span: Span, zonal: bool) -> Iterator[Row]:
    if (key := ("outlook", span)) not in tx.cache:
        tx.cache[key] = outlook.load_indicators(tx, span)
    for boundary, own in tx.cache[key].items():
        for it in own if zonal or boundary == NATIONAL else ():
            if (mw := getattr(it, figure.indication)) is not None:
                when = {"publishTime": tx.now, "startTime": it.start, **period_columns(it.start)}
                yield {**when, "boundary": boundary, figure.field: mw}


def _is_forecast(tx: Transaction, forecast: str, span: Span) -> bool:
    """Nationally, for every period that is still to come, or else for the last."""
    first = min(max(span.start, ceil_to(SETTLEMENT_PERIOD, tx.now)), span.end - SETTLEMENT_PERIOD)
    return _forecast_periods(tx, forecast, min(first, ceil_to(SETTLEMENT_PERIOD, tx.now))).issuperset(
        Span(first, span.end).every(SETTLEMENT_PERIOD)
    )


def _forecast_periods(tx: Transaction, forecast: str, since: datetime) -> set[datetime]:
    if (key := (forecast, since)) not in tx.cache:
        its = margin_repository.forecasts_table.c
        query = select(its.start).where(its.boundary == NATIONAL, its.start >= since, its[forecast].is_not(None))
        tx.cache[key] = set(tx.scalars(query.distinct()))
    found: set[datetime] = tx.cache[key]
    return found
