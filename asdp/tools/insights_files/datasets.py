"""The kinds of file that settlement reads: how each is known, and how its columns are parsed."""

import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from datetime import datetime
from decimal import Decimal
from typing import NamedTuple

from asdp.core.files.csv_reader import CsvRow, CsvTable, column_key

Parser = Callable[[CsvTable, CsvRow, str], object]

SETTLEMENT_RUNS = ("II", "SF", "R1", "R2", "R3", "RF", "DF")
"""Elexon's settlement runs, earliest first."""
ALIASES = {
    "bmUnit": ["elexonBmUnit"],
    "nationalGridBmUnit": ["nationalGridBmUnitId"],
    "transmissionLossMultiplier": ["tlm"],
    "quantity": ["meteredVolume"],
}
_FLAGS = dict.fromkeys(("true", "t", "yes", "y", "1"), True) | dict.fromkeys(("false", "f", "no", "n", "0"), False)
_TINY = re.compile(r"-?\d(\.\d{1,20})?E-\d\d|-?0\.\d{21,40}", re.ASCII | re.I)
"""Insights works in floating point, so a volume can have more places than a person would type."""


class Column(NamedTuple):
    parse: Parser
    required: bool = True
    """Whether the file must have the column."""
    nullable: bool = False
    """Whether a blank cell is None. Otherwise it is an error."""
    if_absent: str = ""
    """What is assumed of a file without the column, where that can change a figure."""


@dataclass(frozen=True, eq=False)
class Dataset:
    name: str
    marks: tuple[str, ...]
    """A file is of this kind if it has any of these columns, and one of `also` if there are any."""
    columns: Mapping[str, Column]
    also: tuple[str, ...] = ()
    labels: Collection[str] = field(default_factory=tuple)
    """What its rows have in a `dataset` column. With none, that column is not read."""

    def matches(self, keys: Collection[str]) -> bool:
        return all(any(column_key(name) in keys for name in names) for names in (self.marks, self.also) if names)


def _number(table: CsvTable, row: CsvRow, column: str) -> Decimal:
    return Decimal(text) if _TINY.fullmatch(text := row.cell(column)) else table.number(row, column)


def _bounded(low: str, high: str) -> Parser:
    def parse(table: CsvTable, row: CsvRow, column: str) -> Decimal:
        if not Decimal(low) <= (number := _number(table, row, column)) <= Decimal(high):
            raise ValueError(f"{column} is {number}, and must be from {low} to {high}")
        return number

    return parse


def _whole(table: CsvTable, row: CsvRow, column: str) -> int:
    if (number := table.number(row, column)) != int(number):
        raise ValueError(f"{column} is {number}, and must be a whole number")
    return int(number)


def _level(table: CsvTable, row: CsvRow, column: str) -> int:
    if abs(mw := _whole(table, row, column)) > 99_999:
        raise ValueError(f"{column} is {mw}, and must be within 99,999 MW of zero")
    return mw


def _time(table: CsvTable, row: CsvRow, column: str) -> datetime:
    if (moment := table.time(row, column)).microsecond:
        raise ValueError(f"{column} is {row.cell(column)!r}, and must be a whole second")
    return moment


def _id(table: CsvTable, row: CsvRow, column: str) -> str:
    """Return a unit's name, or an adjustment's number without the ".0" that a data frame may add."""
    return re.sub(r"^(\d+)\.0+$", r"\1", table.text(row, column))


def _choice(choices: Mapping[str, object], expected: str) -> Parser:
    def choose(text: str) -> object:
        if text.lower() not in choices:
            raise ValueError(f"it must be {expected}")
        return choices[text.lower()]

    return lambda table, row, column: table.read(row, column, choose)


def _optional(parse: Parser, if_absent: str = "") -> Column:
    return Column(parse, required=False, nullable=True, if_absent=if_absent)


def _flag(meaning: str) -> Column:
    return _optional(_choice(_FLAGS, "true or false"), f"no row is taken to be {meaning}")


_RUN = _choice(
    {run.lower(): place for place, run in enumerate(SETTLEMENT_RUNS)}, f"one of {', '.join(SETTLEMENT_RUNS)}"
)
_PERIOD = {"settlementDate": Column(CsvTable.date), "settlementPeriod": Column(_whole)}
_UNIT = {"bmUnit": _optional(CsvTable.text), "nationalGridBmUnit": _optional(CsvTable.text)}
_LINE = {"timeFrom": Column(_time), "levelFrom": Column(_level), "timeTo": Column(_time), "levelTo": Column(_level)}

STACK = Dataset(
    "settlement stack",
    ("originalPrice", "cadlFlag"),
    {
        **_PERIOD,
        "id": Column(_id, nullable=True),
        "acceptanceId": Column(_whole, nullable=True),
        "bidOfferPairId": Column(_whole, nullable=True),
        "cadlFlag": _flag("CADL flagged"),
        "soFlag": _flag("SO flagged"),
        "storProviderFlag": _flag("STOR"),
        "reserveScarcityPrice": _optional(_number),
        "originalPrice": Column(_number, nullable=True),
        "volume": Column(_number, nullable=True),
        "transmissionLossMultiplier": _optional(_bounded("0", "2")),
        "side": _optional(CsvTable.text),
        "sequenceNumber": _optional(_id),
        "createdDateTime": _optional(CsvTable.text),
    },
)
BOALF = Dataset(
    "BOALF",
    ("acceptanceNumber", "acceptanceTime"),
    {
        **_UNIT,
        **_LINE,
        "acceptanceNumber": Column(_whole),
        "acceptanceTime": Column(CsvTable.time),
        "soFlag": _flag("SO flagged"),
        "storFlag": _flag("STOR"),
        "amendmentFlag": _optional(CsvTable.text),
    },
    also=tuple(_LINE),
    labels=("BOALF", "BOAL"),
)
BOD = Dataset(
    "BOD",
    ("pairId", "bid", "offer"),
    {**_UNIT, **_LINE, "pairId": Column(_whole), "offer": Column(_number), "bid": Column(_number)},
    also=tuple(_LINE),
    labels=("BOD",),
)
LIMITS = Dataset("MELS or MILS", ("notificationTime", "notificationSequence"), {}, also=tuple(_LINE))
"""These have all of a PN's columns, so they are known only in order to leave them out."""
PN = Dataset("PN", ("levelFrom", "levelTo"), {**_UNIT, **_LINE}, labels=("PN", "FPN"))
DISBSAD = Dataset(
    "DISBSAD",
    ("cost",),
    {
        **_PERIOD,
        "id": Column(_id, nullable=True),
        "cost": Column(_number, nullable=True),
        "volume": Column(_number),
        "soFlag": _flag("SO flagged"),
        "storFlag": _flag("STOR"),
        "assetId": _optional(CsvTable.text),
    },
    labels=("DISBSAD",),
)
_ADJUSTMENTS = ("buyPricePriceAdjustment", "sellPricePriceAdjustment")
NETBSAD = Dataset(
    "NETBSAD", _ADJUSTMENTS, _PERIOD | dict.fromkeys(_ADJUSTMENTS, Column(_number, nullable=True)), labels=("NETBSAD",)
)
MID = Dataset(
    "MID",
    ("dataProvider", "price"),
    {
        **_PERIOD,
        "dataProvider": _optional(CsvTable.text),
        "price": Column(_number, nullable=True),
        "volume": Column(_bounded("0", "1000000"), nullable=True),
    },
    labels=("MID",),
)
LOLPDRM = Dataset(
    "LOLPDRM",
    ("lossOfLoadProbability",),
    {
        **_PERIOD,
        "publishTime": _optional(CsvTable.time),
        "lossOfLoadProbability": Column(_bounded("0", "1"), nullable=True),
    },
    labels=("LOLPDRM", "LOLPDM"),  # Insights' rows have the second.
)
RESULTS = Dataset("the output of an earlier command", ("cashflow", "nonDeliveryCharge", "assumptions"), {})
"""These repeat inputs that may have been assumed or edited since, so they are known only in order to leave them out."""
_PUBLISHED = ("buyPriceAdjustment", "sellPriceAdjustment")
SYSTEM_PRICES = Dataset("system prices", _PUBLISHED, _PERIOD | dict.fromkeys(_PUBLISHED, _optional(_number)))
TLM = Dataset(
    "TLM",
    ("transmissionLossMultiplier",),
    {
        **_UNIT,
        "settlementDate": _optional(CsvTable.date),
        "settlementPeriod": _optional(_whole),
        "transmissionLossMultiplier": Column(_bounded("0.1", "2")),
    },
)
METERED = Dataset(
    "metered volumes",
    ("quantity",),
    {**_UNIT, **_PERIOD, "settlementRunType": _optional(_RUN), "quantity": Column(_number, nullable=True)},
    also=tuple(_UNIT),
    labels=("B1610",),
)
_QAS = "bmUnitApplicableBalancingServicesVolume"
QAS = Dataset("QAS", (_QAS,), {**_UNIT, **_PERIOD, _QAS: Column(_number, nullable=True)})
UNIT_LIST = Dataset("unit list", ("bmUnit",), _UNIT, also=("nationalGridBmUnit",))

DATASETS = (
    *(STACK, BOALF, BOD, LIMITS, PN, DISBSAD, NETBSAD, MID, LOLPDRM),
    *(RESULTS, SYSTEM_PRICES, TLM, METERED, QAS, UNIT_LIST),
)
"""A file is of the first of these that it matches."""
