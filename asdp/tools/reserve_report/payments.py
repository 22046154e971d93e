"""Read a CSV file of what a provider was paid for each Slow Reserve window."""

from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from functools import partial
from typing import NamedTuple

from asdp.core.errors import Invalid
from asdp.core.files import csv_reader
from asdp.core.files.csv_reader import CsvRow, CsvTable, RowErrors
from asdp.slow_reserve.rules.days import to_seconds
from asdp.slow_reserve.rules.inputs import Product
from asdp.tools.reconcile.cells import PAYMENT_HEADINGS, is_row_of_totals, no_zone_note, read_figure, read_start

MAX_ROWS = 1_000_000

_PRODUCTS = {"PSR": Product.PSR, "NSR": Product.NSR}
_PRODUCTS |= {"POSITIVE SLOW RESERVE": Product.PSR, "NEGATIVE SLOW RESERVE": Product.NSR}


class WindowKey(NamedTuple):
    unit: str
    product: Product
    start: int


class Payment(NamedTuple):
    line: int
    amounts: tuple[Decimal, ...]


@dataclass(frozen=True)
class Payments:
    source: str
    columns: list[str]
    """The sums that the file has, in the order of each payment's amounts."""
    rows: dict[WindowKey, Payment]
    notes: list[str]


def read_payments(content: bytes, source: str) -> Payments:
    """Return a file's payments, or raise `Invalid` naming every bad row. A blank sum is nothing paid."""
    table = csv_reader.parse_csv(
        content,
        source,
        required=("unit", "product", "window_start"),
        optional=PAYMENT_HEADINGS,
        dated=["window_start"],
        aliases=PAYMENT_HEADINGS,
        most=MAX_ROWS,
    )
    if not table.lines:
        raise Invalid(f"{source} has no rows below its header")
    csv_reader.reject_misspelt_columns(table, PAYMENT_HEADINGS)
    columns = [name for name in PAYMENT_HEADINGS if name in table.found or any(table.columns[name])]
    if not columns:
        raise Invalid(f"{source} has no sum to compare: give it the column {' or '.join(PAYMENT_HEADINGS)}")
    notes = no_zone_note(table, "window_start")
    rows, totals = _read_rows(table.assuming_day_first(notes), source, columns)
    if not rows:
        raise Invalid(f"{source} has only totals, and no window")
    if "availability_gbp" in columns and "" in table.columns["availability_gbp"]:
        notes.append("A blank availability_gbp was read as nothing paid.")
    return Payments(source, columns, rows, notes + csv_reader.skipped_rows_note(totals, "of totals"))


def _read_rows(table: CsvTable, source: str, columns: Sequence[str]) -> tuple[dict[WindowKey, Payment], int]:
    """Return the payments, and the number of rows of totals that were left out."""
    errors, totals = RowErrors(f"{source} has errors, so nothing was compared"), 0
    rows: dict[WindowKey, Payment] = {}
    spellings: dict[str, str] = {}

    def read_unit(table: CsvTable, row: CsvRow) -> str:
        name = table.text(row, "unit")
        return spellings.setdefault(name.upper(), name)

    units = table.parsed_once(read_unit, "unit")
    products = table.parsed_once(_read_product, "product")
    starts = table.parsed_once(lambda table, row: to_seconds(read_start("window_start", table, row)), "window_start")
    sums = [
        (list(PAYMENT_HEADINGS).index(name), table.parsed_once(partial(read_figure, name), name)) for name in columns
    ]
    for line, unit, product, start, *given in csv_reader.validate_cells(table, errors):
        if is_row_of_totals(unit, (start, product)):
            totals += 1
            continue
        try:
            key = WindowKey(units[unit], products[product], starts[start])
            payment = Payment(line, tuple([read[given[place]] for place, read in sums]))
        except ValueError as error:
            errors.add_at(line, str(error))
            continue
        if (first := rows.setdefault(key, payment)) is not payment:
            errors.add_at(line, f"row {first.line} is for the same unit, product and window")
    errors.raise_if_any()
    return rows, totals


def _read_product(table: CsvTable, row: CsvRow) -> Product:
    text = table.text(row, "product")
    if text.upper() not in _PRODUCTS:
        raise ValueError(f"product is {text[:40]!r}: it must be PSR or NSR")
    return _PRODUCTS[text.upper()]
