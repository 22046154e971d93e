"""Read a provider's own CSV file of half hours."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from functools import partial
from typing import NamedTuple

from asdp.core.errors import Invalid
from asdp.core.files import csv_reader
from asdp.core.files.csv_reader import CsvRow, CsvTable, NoHeader, RowErrors
from asdp.core.files.extracts import MAX_DAYS
from asdp.time.days import SettlementDay
from asdp.tools.reconcile.cells import PAYMENT_HEADINGS, is_row_of_totals, no_zone_note, read_figure, read_start

MAX_ROWS = 1_000_000

FIGURES = {
    "instructed_mwh": ("instructed", "instructed volume", "instructed volume mwh"),
    "metered_mwh": ("metered", "metered volume", "metered volume mwh"),
    "delivered_mwh": ("delivered", "delivered volume", "delivered volume mwh"),
    **PAYMENT_HEADINGS,
    "total_gbp": ("total", "total payment", "total payment gbp"),
}
"""The columns that can be compared, each with the other headings that it may have."""
_ALIASES = FIGURES | {
    "contract_id": ("contract", "unit", "unit id", "asset id"),
    "settlement_date": ("date", "settlement day"),
    "settlement_period": ("period", "sp"),
    "start": ("start time", "start utc", "period start"),
}


class HalfHour(NamedTuple):
    contract_id: str
    date: date
    period: int


class FileRow(NamedTuple):
    line: int
    figures: tuple[Decimal, ...]


@dataclass(frozen=True)
class ProviderFile:
    columns: list[str]
    """Those of `FIGURES` that it has, in the order of each row's figures."""
    rows: dict[HalfHour, FileRow]
    notes: list[str]

    def dates(self) -> tuple[date, date]:
        """Return its first and last settlement dates. Raise `Invalid` if they are too far apart for one extract."""
        lines = {half_hour.date: row.line for half_hour, row in self.rows.items()}
        first, last = min(lines), max(lines)
        if (last - first).days >= MAX_DAYS:
            ends = f"row {lines[first]} is for {first} and row {lines[last]} for {last}"
            raise Invalid(f"{ends}, and at most {MAX_DAYS} days are compared: mend a date, or give --from and --to")
        return first, last


def read_provider_file(content: bytes, source: str, contract: str | None = None) -> ProviderFile:
    """Return a file's half hours, or raise `Invalid` naming every bad row. `contract` stands in for a blank one."""
    table, when = _parse(content, source)
    columns = [name for name in FIGURES if name in table.found or any(table.columns[name])]
    if table.lines and not columns:
        raise Invalid(f"{source} has no figures to compare: give it any of the columns {', '.join(FIGURES)}")
    if table.lines and not (contract or any(table.columns["contract_id"])):
        raise Invalid(f"{source} names no contract: give it the column contract_id, or give --contract")
    csv_reader.reject_misspelt_columns(table, FIGURES)
    notes = csv_reader.unread_columns_note(table)
    table = table.assuming_day_first(notes)
    if "start" in when:
        notes += no_zone_note(table, "start")
    rows, totals = _read_rows(table, when, columns, contract)
    if not rows:
        raise Invalid(f"{source} has only totals, and no half hour")
    return ProviderFile(columns, rows, notes + csv_reader.skipped_rows_note(totals, "of totals"))


def _parse(content: bytes, source: str) -> tuple[CsvTable, Sequence[str]]:
    """Return the table, and the columns by which it names a half hour."""
    parse = partial(csv_reader.parse_csv, content, source, dated=["start"], aliases=_ALIASES, most=MAX_ROWS)
    for when in (("settlement_date", "settlement_period"), ("start",)):
        try:
            return parse(required=when, optional=("contract_id", *FIGURES)), when
        except NoHeader:
            continue
    raise Invalid(f"{source} has no header row with the columns settlement_date and settlement_period, or else start")


def _read_rows(
    table: CsvTable, when: Sequence[str], columns: Sequence[str], contract: str | None
) -> tuple[dict[HalfHour, FileRow], int]:
    """Return the half hours, and the number of rows of totals that were left out."""
    errors, totals = RowErrors("nothing was compared"), 0
    rows: dict[HalfHour, FileRow] = {}
    periods = table.parsed_once(_read_start if "start" in when else _read_period, *when)
    contracts = table.parsed_once(partial(_read_contract, contract), "contract_id")
    places = [list(FIGURES).index(name) for name in columns]
    figures = [table.parsed_once(partial(read_figure, name), name) for name in columns]
    for line, *cells in csv_reader.validate_cells(table, errors):
        time, name, given = cells[: len(when)], cells[len(when)], cells[len(when) + 1 :]
        if is_row_of_totals(name, time):
            totals += 1
            continue
        try:
            half_hour = HalfHour(contracts[name], *periods[tuple(time) if time[1:] else time[0]])
            row = FileRow(line, tuple([read[given[place]] for read, place in zip(figures, places, strict=True)]))
        except ValueError as error:
            errors.add_at(line, str(error))
            continue
        if (first := rows.setdefault(half_hour, row)) is not row:
            errors.add_at(line, f"row {first.line} is for the same contract and half hour")
    errors.raise_if_any()
    return rows, totals


def _read_contract(default: str | None, table: CsvTable, row: CsvRow) -> str:
    return default if default and not row.cell("contract_id") else table.text(row, "contract_id")


def _read_period(table: CsvTable, row: CsvRow) -> tuple[date, int]:
    day, number = table.date(row, "settlement_date"), table.number(row, "settlement_period")
    count = len(SettlementDay(day).periods)
    if number != int(number) or not 1 <= number <= count:
        raise ValueError(f"settlement_period is {number}, and {day} has periods 1 to {count}")
    return day, int(number)


def _read_start(table: CsvTable, row: CsvRow) -> tuple[date, int]:
    start = read_start("start", table, row)
    day = SettlementDay.containing(start)
    return day.date, day.period_number(start)
