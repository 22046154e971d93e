"""Import a half-hourly demand forecast from a CSV file, with Elexon's or NESO's column names."""

from collections.abc import Callable, Iterable
from datetime import datetime
from fractions import Fraction
from typing import NamedTuple, TypeVar

from asdp.bm.margin.rules.indicators import NATIONAL, Forecast
from asdp.bm.margin.schemas import MAX_FORECAST_ROWS, MAX_MW, parse_short_name, period_start, validate_forecast
from asdp.bm.margin.service import planning
from asdp.bm.rules.profile import round_mw
from asdp.core.auth.permissions import Role
from asdp.core.db.database import Transaction
from asdp.core.db.staging import Plan
from asdp.core.errors import Invalid
from asdp.core.files import csv_reader
from asdp.core.files.csv_reader import CsvRow, CsvTable, ImportReport, RowErrors
from asdp.core.files.imports import CsvImport
from asdp.time.days import SettlementDay
from asdp.time.span import LONG_AGO

_PERIOD, _BOUNDARY, _PUBLISHED = "settlementPeriod", "boundary", "publishTime"
_DATES = ("settlementDate", "Date")
_NATIONAL, _TRANSMISSION = ("nationalDemand", "Demand_Forecast"), ("transmissionSystemDemand",)
_DATASET, _DEMAND = "dataset", "demand"

T = TypeVar("T")
ForecastRows = dict[tuple[str, datetime], tuple[CsvRow, Forecast]]
"""Each forecast with the last row that gave it, by boundary and the start of the period."""


class _Entry(NamedTuple):
    published: datetime
    row: CsvRow
    key: tuple[str, datetime]
    forecast: Forecast


def read(content: bytes) -> tuple[ForecastRows, list[str]]:
    """Return the file's forecasts, and notes for the user. Of several publications of a figure, the latest is used."""
    errors = RowErrors()
    notes: list[str] = []
    optional = (*_DATES, _BOUNDARY, _PUBLISHED, *_NATIONAL, *_TRANSMISSION, _DATASET, _DEMAND)
    table = csv_reader.parse_csv(
        content, "the file", required=[_PERIOD], optional=optional, dated=[_PUBLISHED], most=MAX_FORECAST_ROWS
    )
    csv_reader.reject_misspelt_columns(table, optional)
    table = table.assuming_day_first(notes)
    entries = []
    for row in csv_reader.validate_rows(table.rows, errors):
        with errors.collect(row):
            entries.append(_parse_row(table, row))
    forecasts, rows_used = _merge_publications(entries, errors)
    errors.raise_if_any()
    if all(forecast.transmission_demand is None for _, forecast in forecasts.values()):
        notes.append("The file has national demand only. Margins are worked out from transmission system demand.")
    notes += csv_reader.skipped_rows_note(len(entries) - rows_used, "repeated, or replaced by a later publication")
    return forecasts, notes + csv_reader.unread_columns_note(table)


def _merge_publications(entries: Iterable[_Entry], errors: RowErrors) -> tuple[ForecastRows, int]:
    """Return the latest of each figure, and how many rows gave them. Rows of one publication must agree."""
    forecasts: ForecastRows = {}
    first_seen: dict[object, tuple[CsvRow, int]] = {}
    lines_used: dict[object, int] = {}
    for published, row, key, forecast in sorted(entries, key=lambda entry: entry.published):
        for name, mw in forecast.given().items():
            lines_used[key, name] = row.line
            first_row, first_mw = first_seen.setdefault((published, key, name), (row, mw))
            if first_mw != mw:
                errors.add(row, f"row {first_row.line} gives another forecast for the same period")
        _, earlier = forecasts.get(key, (row, forecast))
        forecasts[key] = row, earlier._replace(**forecast.given())
    return forecasts, len(set(lines_used.values()))


def plan(tx: Transaction, rows: ForecastRows, notes: list[str], *, actor: str) -> tuple[ImportReport, Plan | None]:
    """Plan to save the forecasts that `read` returned, and report what that changes."""
    errors = RowErrors()
    first_rows = {name: row for (name, _), (row, _) in reversed(rows.items())}
    for name, row in first_rows.items():
        try:
            planning.require_boundary(tx, name)
        except Invalid as error:
            errors.add(row, str(error))
    errors.raise_if_any()
    changes, writes = planning.plan_forecasts(tx, {key: figures for key, (_, figures) in rows.items()}, actor=actor)
    report = ImportReport(
        added=[_describe_change(change) for change in changes if change.old is None],
        changed=[_describe_change(change) for change in changes if change.old],
        unchanged=len(rows) - len(changes),
        notes=notes,
    )
    return report, writes


IMPORT = CsvImport(name="forecast", role=Role.OPERATOR, read=read, plan=plan, reads=[planning.FORECASTS_TOPIC])


def _parse_row(table: CsvTable, row: CsvRow) -> _Entry:
    published = table.time(row, _PUBLISHED) if row.cell(_PUBLISHED) else LONG_AGO
    day = _read_synonyms(row, _DATES, table.date) or table.date(row, _DATES[0])
    if (period := table.number(row, _PERIOD)) != int(period):
        raise ValueError(f"{_PERIOD} is {period}, which is not a whole number")
    boundary = table.read(row, _BOUNDARY, parse_short_name) if row.cell(_BOUNDARY) else NATIONAL
    dataset = row.cell(_DATASET).upper()
    if row.cell(_DEMAND) and dataset not in ("NDF", "TSDF"):
        raise ValueError(f"{_DEMAND} needs a {_DATASET} of NDF or TSDF, to say which demand it is")
    national = _read_mw(table, row, (*_NATIONAL, _DEMAND) if dataset == "NDF" else _NATIONAL)
    transmission = _read_mw(table, row, (*_TRANSMISSION, _DEMAND) if dataset == "TSDF" else _TRANSMISSION)
    key = boundary, period_start(day, int(period), None)
    return _Entry(published, row, key, validate_forecast(boundary, Forecast(national, transmission)))


def _read_mw(table: CsvTable, row: CsvRow, columns: Iterable[str]) -> int | None:
    def read(row: CsvRow, column: str) -> int:
        if abs(mw := round_mw(Fraction(table.number(row, column)))) > MAX_MW:
            raise ValueError(f"{column} is {mw:,} MW, and the limit is {MAX_MW:,}")
        return mw

    return _read_synonyms(row, columns, read)


def _read_synonyms(row: CsvRow, columns: Iterable[str], read: Callable[[CsvRow, str], T]) -> T | None:
    """Return the value in columns that are names for the same thing. Raise `ValueError` if they differ."""
    given = {column: read(row, column) for column in columns if row.cell(column)}
    if len(set(given.values())) > 1:
        raise ValueError(f"{' and '.join(given)} mean the same, and they differ")
    return next(iter(given.values()), None)


def _describe_change(revision: planning.ForecastRevision) -> str:
    day = SettlementDay.containing(revision.start)
    period = f"{revision.boundary} on {day}, period {day.period_number(revision.start)}"
    old = f"{_format_forecast(revision.old)} to " if revision.old else ""
    return f"{period}: {old}{_format_forecast(revision.new)}"


def _format_forecast(forecast: Forecast) -> str:
    named = zip(("national", "transmission"), forecast, strict=True)
    return " and ".join(f"{mw} MW {name}" for name, mw in named if mw is not None)
