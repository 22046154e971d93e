"""Read the cells of a provider's spreadsheet of half hours, whichever market it is for."""

import re
from collections.abc import Sequence
from datetime import datetime
from decimal import Decimal
from functools import lru_cache

from asdp.core.files.csv_reader import CsvRow, CsvTable
from asdp.time.days import SETTLEMENT_PERIOD
from asdp.time.span import floor_to

PAYMENT_HEADINGS = {
    "availability_gbp": ("availability", "availability payment", "availability payment gbp"),
    "utilisation_gbp": (
        "utilisation",
        "utilization",
        "utilization gbp",
        "utilisation payment",
        "utilisation payment gbp",
    ),
}
"""The other headings that each payment's column may have."""

_is_total = lru_cache(4096)(re.compile(r"((grand|sub) ?)?totals?:?|.* total", re.I).fullmatch)
_ZONE = re.compile(r"(Z|UTC|GMT|:\d\d ?[+-][\d:]+)$", re.I)
_NIL = ("", "-", "–", "£-", "£ -")
"""How spreadsheets show zero."""


def is_row_of_totals(name: str, when: Sequence[str]) -> bool:
    """Return True for a row of totals, given the cells that would name its unit and its half hour."""
    return not (name or any(when)) or any(map(_is_total, when)) or (not when[0] and bool(_is_total(name)))


def read_figure(column: str, table: CsvTable, row: CsvRow) -> Decimal:
    return Decimal(0) if row.cell(column) in _NIL else table.number(row, column)


def read_start(column: str, table: CsvTable, row: CsvRow) -> datetime:
    start = table.time(row, column)
    if floor_to(SETTLEMENT_PERIOD, start) != start:
        raise ValueError(f"{column} is {row.cell(column)!r}: it is not on the hour or the half hour")
    return start


def no_zone_note(table: CsvTable, column: str) -> list[str]:
    """Return a note if any of a column's times has no zone."""
    zoned = all(map(_ZONE.search, filter(None, set(table.columns[column]))))
    return [] if zoned else ["Times with no zone were read as UTC."]
