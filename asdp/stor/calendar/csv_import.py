"""Import seasons from NESO's window calendar, which has a row for each day."""

from collections import defaultdict
from dataclasses import dataclass, replace
from datetime import date
from statistics import mode

from asdp.core.auth.permissions import Role
from asdp.core.db.database import Transaction
from asdp.core.db.staging import Plan
from asdp.core.errors import Invalid
from asdp.core.files import csv_reader
from asdp.core.files.csv_reader import CsvRow, CsvTable, ImportReport, RowErrors
from asdp.core.files.csv_values import parse_time_of_day
from asdp.core.files.imports import CsvImport
from asdp.core.names import case_warnings, validate_name
from asdp.stor.awards import repository as award_repository
from asdp.stor.calendar import repository, service
from asdp.stor.contracts import repository as contract_repository
from asdp.stor.rules.calendar import Season, WindowPattern, built_in_patterns, is_working_day, pattern_error
from asdp.time.days import OperationalDay

_WINDOWS = [(f"Window {number} Start Time", f"Window {number} End Time") for number in range(1, 5)]
_REQUIRED = ("Date", "Season", "WD_NWD", *_WINDOWS[0])
_DAY_TYPES = {"WD": True, "NWD": False}


@dataclass(frozen=True)
class _CalendarRow:
    row: CsvRow
    season: str
    date: date
    working: bool
    pattern: WindowPattern


def read(content: bytes) -> tuple[list[Season], list[str]]:
    """Return the file's seasons, and notes on anything that had to be assumed."""
    optional = [name for pair in _WINDOWS[1:] for name in pair]
    table = csv_reader.parse_csv(content, "the file", required=_REQUIRED, optional=optional)
    if misnamed := [name for name in table.ignored if name.lower().startswith("window")]:
        raise Invalid(f"the column {misnamed[0]!r} is not known: name it as {_WINDOWS[1][0]!r} is")
    csv_reader.reject_misspelt_columns(table, optional)
    errors = RowErrors()
    notes: list[str] = []
    table = table.assuming_day_first(notes)
    days: dict[date, _CalendarRow] = {}
    for row in csv_reader.validate_rows(table.rows, errors):
        with errors.collect(row):
            day = _parse_row(table, row)
            first = days.setdefault(day.date, day)
            if replace(first, row=row) != day:
                raise ValueError(f"Date is {day.date}, which row {first.row.line} gives differently")
    by_season: dict[str, list[_CalendarRow]] = defaultdict(list)
    previous = None
    for _, day in sorted(days.items()):
        if day.season != previous and day.season in by_season:
            errors.add(day.row, f"Season is {day.season!r}, which had already given way to {previous!r}")
        by_season[day.season].append(day)
        previous = day.season
    errors.raise_if_any()
    return [_build_season(season_days, notes) for season_days in by_season.values()], notes


def plan(tx: Transaction, seasons: list[Season], notes: list[str], *, actor: str) -> tuple[ImportReport, Plan | None]:
    """Plan to save the seasons. Each replaces any season that has its name."""
    existing = service.get_seasons(tx)
    edits = [season for season in seasons if existing.get(season.name) != season]
    report = ImportReport(unchanged=len(seasons) - len(edits), notes=notes)
    notes += case_warnings("season", (season.name for season in edits), existing)
    covered = set[OperationalDay]().union(*map(_dates, seasons)) if existing else set()
    for season in edits:
        span = f"{season.name}: {season.start_date} to {season.end_date}"
        if before := existing.get(season.name):
            report.changed.append(f"{span}, {_describe_change(before, season)}")
            if dropped := len(_dates(before) - covered):
                notes.append(f"{season.name} loses {dropped:,} of its days, which go back to the built-in calendar.")
        else:
            report.added.append(span)
    return report, service.plan_changes(tx, {season.name: season for season in edits}, actor=actor) if edits else None


IMPORT = CsvImport(
    name="seasons",
    role=Role.ADMIN,
    read=read,
    plan=plan,
    reads=(repository.TOPIC, award_repository.TOPIC, contract_repository.TOPIC),
    follow_up=service.FOLLOW_UP,
)


def _describe_change(before: Season, after: Season) -> str:
    differences = []
    if (before.start_date, before.end_date) != (after.start_date, after.end_date):
        differences.append(f"in place of {before.start_date} to {before.end_date}")
    if replace(before, start_date=after.start_date, end_date=after.end_date) != after:
        differences.append("with other windows")
    return ", ".join(differences)


def _dates(season: Season) -> set[OperationalDay]:
    return set(OperationalDay(season.start_date).through(OperationalDay(season.end_date)))


def _parse_row(table: CsvTable, row: CsvRow) -> _CalendarRow:
    pattern = tuple(
        (table.read(row, start, parse_time_of_day), table.read(row, end, parse_time_of_day))
        for start, end in _WINDOWS
        if row.cell(start) or row.cell(end)
    )
    if why := pattern_error(pattern):
        raise ValueError(f"in its Window columns, {why}")
    name = table.read(row, "Season", lambda text: validate_name(text.replace(",", ".")))  # 19,6 from some spreadsheets
    return _CalendarRow(row, name, table.date(row, "Date"), table.read(row, "WD_NWD", _parse_day_type), pattern)


def _parse_day_type(text: str) -> bool:
    if text.upper() not in _DAY_TYPES:
        raise ValueError("it must be WD or NWD")
    return _DAY_TYPES[text.upper()]


def _build_season(days: list[_CalendarRow], notes: list[str]) -> Season:
    """Build a season from its rows. A day that differs from the rest of its kind becomes a special day."""
    name = days[0].season
    first, last = OperationalDay(days[0].date), OperationalDay(days[-1].date)
    usual = {}
    for working, built_in in zip((True, False), built_in_patterns(first), strict=True):
        patterns = [day.pattern for day in days if day.working == working]
        usual[working] = mode(patterns or [built_in])
        if not patterns:
            notes.append(f"{name} has no {'WD' if working else 'NWD'} row, so such days have the built-in windows.")
    special = tuple(
        (day.date, day.pattern) for day in days if day.pattern != usual[is_working_day(OperationalDay(day.date))]
    )
    if special:
        notes.append(f"{name} has special windows on {', '.join(str(day) for day, _ in special)}.")
    if unlisted := (last.date - first.date).days + 1 - len(days):
        notes.append(f"{name} has no row for {unlisted:,} of its days, which have its usual windows.")
    return Season(
        name=name,
        start_date=first.date,
        end_date=last.date,
        working=usual[True],
        non_working=usual[False],
        special_days=special,
    )
