"""A half-hourly demand forecast, with the columns of Elexon's or of NESO's."""

from collections.abc import Callable, Iterable
from datetime import datetime
from fractions import Fraction
from typing import TypeVar

from asdp.bm.margin.rules.indicators import NATIONAL, Forecast
from asdp.bm.margin.schemas import MAX_FORECAST_ROWS, MAX_MW, checked_forecast, period_start, short_name
from asdp.bm.margin.service import planning
from asdp.bm.rules.profile import round_mw
from asdp.core.db.database import Transaction
from asdp.core.errors import Invalid
from asdp.core.files.csv_reader import (
    CsvRow,
    CsvTable,
    ImportReport,
    RowErrors,
    parse_csv,
    reject_misspelt_columns,
    skipped_rows_note,
    unread_columns_note,
    validate_rows,
)
from asdp.time.days import SettlementDay
from asdp.time.span import LONG_AGO

_PERIOD, _BOUNDARY, _PUBLISHED = "settlementPeriod", "boundary", "publishTime"
_DATES = ("settlementDate", "Date")
_NATIONAL, _TRANSMISSION = ("nationalDemand", "Demand_Forecast"), ("transmissionSystemDemand",)
_DATASET, _DEMAND = "dataset", "demand"

T = TypeVar("T")
Read = dict[tuple[str, datetime], tuple[CsvRow, Forecast]]


def read(content: bytes) -> tuple[Read, list[str]]:
    """Where the file has several publications of one figure, the latest stands."""
    errors, notes = RowErrors(), list[str]()
    optional = (*_DATES, _BOUNDARY, _PUBLISHED, *_NATIONAL, *_TRANSMISSION, _DATASET, _DEMAND)
    table = parse_csv(content, "the file", required=[_PERIOD], optional=optional, dated=[_PUBLISHED])
    reject_misspelt_columns(table, optional)
    table = table.assuming_day_first(notes)
    entries = []
    for row in validate_rows(table.rows, errors, most=MAX_FORECAST_ROWS):
        with errors.collect(row):
            published = table.time(row, _PUBLISHED) if row.cells[_PUBLISHED] else LONG_AGO
            entries.append((published, row, *_entry(table, row)))
    found: Read = {}
    seen: dict[object, tuple[CsvRow, int]] = {}
    last_rows: dict[object, int] = {}
    for published, row, key, figures in sorted(entries, key=lambda each: each[0]):
        given = {name: mw for name, mw in figures._asdict().items() if mw is not None}
        for name, mw in given.items():
            last_rows[key, name] = row.line
            if (first := seen.setdefault((published, key, name), (row, mw)))[1] != mw:
                errors.add(row, f"row {first[0].line} gives another forecast for the same period")
        found[key] = row, found.get(key, (row, figures))[1]._replace(**given)
    errors.raise_if_any()
    if all(figures.transmission_demand is None for _, figures in found.values()):
        notes.append("The file has national demand only. Margins are worked out from transmission system demand.")
    notes += skipped_rows_note(
        len(entries) - len(set(last_rows.values())), "repeated, or replaced by a later publication"
    )
    return found, notes + unread_columns_note(table)


def apply(tx: Transaction, rows: Read, notes: list[str], *, actor: str) -> ImportReport:
    errors = RowErrors()
    for name, row in {name: row for (name, _), (row, _) in reversed(rows.items())}.items():
        try:
            planning.require_boundary(tx, name)
        except Invalid as error:
            errors.add(row, str(error))
    errors.raise_if_any()
    changes = planning.save_forecasts(tx, {key: figures for key, (_, figures) in rows.items()}, actor=actor)
    return ImportReport(
        added=[f"{_place(it)}: {_figures(it.new)}" for it in changes if it.old is None],
        changed=[f"{_place(it)}: {_figures(it.old)} to {_figures(it.new)}" for it in changes if it.old],
        unchanged=len(rows) - len(changes),
        notes=notes,
    )


def _entry(table: CsvTable, row: CsvRow) -> tuple[tuple[str, datetime], Forecast]:
    day = _agreed(row, _DATES, table.date) or table.date(row, _DATES[0])
    if (period := table.number(row, _PERIOD)) != int(period):
        raise ValueError(f"{_PERIOD} is {period}, which is not a whole number")
    boundary = table.read(row, _BOUNDARY, short_name) if row.cells[_BOUNDARY] else NATIONAL
    dataset = row.cells[_DATASET].upper()
    if row.cells[_DEMAND] and dataset not in ("NDF", "TSDF"):
        raise ValueError(f"{_DEMAND} needs a {_DATASET} of NDF or TSDF, to say which demand it is")
    national = _mw(table, row, *_NATIONAL, *[_DEMAND] * (dataset == "NDF"))
    figures = Forecast(national, _mw(table, row, *_TRANSMISSION, *[_DEMAND] * (dataset == "TSDF")))
    return (boundary, period_start(day, int(period), None)), checked_forecast(boundary, figures)


def _mw(table: CsvTable, row: CsvRow, *columns: str) -> int | None:
    def read(row: CsvRow, column: str) -> int:
        if abs(mw := round_mw(Fraction(table.number(row, column)))) > MAX_MW:
            raise ValueError(f"{column} is {mw:,} MW, and the limit is {MAX_MW:,}")
        return mw

    return _agreed(row, columns, read)


def _agreed(row: CsvRow, columns: Iterable[str], read: Callable[[CsvRow, str], T]) -> T | None:
    """Return the value in columns that are names for the same thing. Raise `ValueError` if they differ."""
    given = {column: read(row, column) for column in columns if row.cells[column]}
    if len(set(given.values())) > 1:
        raise ValueError(f"{' and '.join(given)} mean the same, and they differ")
    return next(iter(given.values()), None)


def _place(revision: planning.ForecastRevision) -> str:
    day = SettlementDay.containing(revision.start)
    return f"{revision.boundary} on {day}, period {day.period_number(revision.start)}"


def _figures(forecast: Forecast) -> str:
    named = zip(("national", "transmission"), forecast, strict=True)
    return " and ".join(f"{mw} MW {name}" for name, mw in named if mw is not None)
