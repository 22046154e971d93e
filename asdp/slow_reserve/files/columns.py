"""The kinds of column that several of Slow Reserve's files have."""

import re
import unicodedata
from dataclasses import replace
from decimal import Decimal

from asdp.core.files import csv_columns
from asdp.core.files.csv_block import NUMBER, Array, Block, Coded
from asdp.core.files.csv_columns import Column
from asdp.core.files.csv_reader import CsvRow, CsvTable
from asdp.slow_reserve.rules.inputs import Product

PRODUCTS = {product.value: product for product in Product}
_PERHAPS_THOUSANDS = re.compile(r"[+−-]?1[.,]\d{3}")


def _code(table: CsvTable, row: CsvRow, column: str) -> str:
    return unicodedata.normalize("NFKC", table.text(row, column)).upper().rstrip(".")


def _level(table: CsvTable, row: CsvRow, column: str) -> Decimal | int:
    """The rules are quickest with whole numbers."""
    mw = csv_columns.number(table, row, column)
    return int(mw) if mw == int(mw) else mw


def _not_negative(table: CsvTable, row: CsvRow, column: str) -> Decimal:
    if (number := csv_columns.number(table, row, column)) < 0:
        raise ValueError(f"{column} is {number}, and must not be below 0")
    return number


NAME = Column(csv_columns.identifier)
CODE = Column(_code)
WHOLE = Column(csv_columns.whole_number)
LEVEL = Column(_level, nullable=True)
NOT_NEGATIVE = Column(_not_negative, nullable=True)


def read_span(block: Block, start: str, end: str) -> tuple[Array, Array]:
    """Return when each row starts and ends, in seconds. Raise `Invalid` if the block has any fault so far."""
    starts, ends = block.seconds(start), block.seconds(end)
    block.parsing.errors.raise_if_any()
    block.reject(ends < starts, f"{end} is before {start}")
    return starts, ends


def read_mw(block: Block, name: str, column: Column = NUMBER) -> Coded:
    """Return a column of MW, in which three decimal places are common, and must not be taken for thousands.

    No unit has 2,000 MW, so only a figure such as 1,562 is in doubt. The column's other figures may settle it.
    """
    mark, other, its_delimiter = (".", ",", ",") if block.table.delimiter == ";" else (",", ".", ";")
    marked = block.cells(name).map(lambda cell: cell if mark in cell and other not in cell else "")
    if not all(map(_PERHAPS_THOUSANDS.fullmatch, filter(None, marked.values))):
        return replace(block, table=replace(block.table, delimiter=its_delimiter)).parse(name, column)
    if mark == ",":  # The parser itself refuses the other case.
        block.reject(marked.where(bool), f"{name} has a comma that could mark thousands or decimals; write 1200 or 1.2")
    return block.parse(name, column)


def to_magnitudes(block: Block, name: str, mw: Coded, products: Coded) -> Array:
    """Return a column of MW with no sign. MW is export-positive, so NSR may have a minus sign, but PSR may not."""
    is_negative = mw.where(lambda value: value and value < 0)
    block.reject(is_negative & products.where(Product.PSR.__eq__), f"{name} must not be below 0 for PSR")
    return mw.map(lambda value: value and value.copy_abs()).array()
