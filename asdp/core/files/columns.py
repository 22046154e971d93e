"""The kinds of column."""

from collections.abc import Mapping
from datetime import date
from decimal import Decimal
from enum import Enum, auto

Cell = str | int | bool | Decimal | date | None
Row = tuple[Cell, ...]


class Kind(Enum):
    TEXT = auto()
    COUNT = auto()
    FLAG = auto()
    DATE = auto()
    TIME = auto()
    GIVEN = auto()
    """A meter's reading, with however many digits it was sent with."""
    AGREED = auto()
    """An awarded or declared MW or price. Money is the product of several, so Parquet keeps fewer places."""
    FIGURE = auto()
    """A decimal that was worked out here, to at most six places."""
    MONEY = auto()


TEXT, COUNT, FLAG, DATE, TIME, GIVEN, AGREED, FIGURE, MONEY = Kind

Columns = Mapping[str, Kind]
