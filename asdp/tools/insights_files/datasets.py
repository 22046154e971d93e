"""The kinds of file that settlement reads: how each is known, and how its columns are parsed."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

from asdp.core.files.csv_columns import (
    Column,
    Parser,
    choice,
    identifier,
    number,
    number_within,
    whole_number,
    whole_second,
)
from asdp.core.files.csv_reader import CsvRow, CsvTable, column_key

SETTLEMENT_RUNS = ("II", "SF", "R1", "R2", "R3", "RF", "DF")
"""Elexon's settlement runs, earliest first."""
ALIASES = {
    "bmUnit": ["elexonBmUnit"],
    "nationalGridBmUnit": ["nationalGridBmUnitId"],
    "transmissionLossMultiplier": ["tlm"],
    "quantity": ["meteredVolume"],
}
_FLAGS = dict.fromkeys(("true", "t", "yes", "y", "1"), True) | dict.fromkeys(("false", "f", "no", "n", "0"), False)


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


def _level(table: CsvTable, row: CsvRow, column: str) -> int:
    if abs(mw := whole_number(table, row, column)) > 99_999:
        raise ValueError(f"{column} is {mw}, and must be within 99,999 MW of zero")
    return mw


def _optional(parse: Parser, if_absent: str = "") -> Column:
    return Column(parse, required=False, nullable=True, if_absent=if_absent)


def _flag(meaning: str) -> Column:
    return _optional(choice(_FLAGS, "true or false"), f"no row is taken to be {meaning}")


_RUN = choice({run.lower(): place for place, run in enumerate(SETTLEMENT_RUNS)}, f"one of {', '.join(SETTLEMENT_RUNS)}")
_PERIOD = {"settlementDate": Column(CsvTable.date), "settlementPeriod": Column(whole_number)}
_UNIT = {"bmUnit": _optional(CsvTable.text), "nationalGridBmUnit": _optional(CsvTable.text)}
_LINE = {
    "timeFrom": Column(whole_second),
    "levelFrom": Column(_level),
    "timeTo": Column(whole_second),
    "levelTo": Column(_level),
}

STACK = Dataset(
    "settlement stack",
    ("originalPrice", "cadlFlag"),
    {
        **_PERIOD,
        "id": Column(identifier, nullable=True),
        "acceptanceId": Column(whole_number, nullable=True),
        "bidOfferPairId": Column(whole_number, nullable=True),
        "cadlFlag": _flag("CADL flagged"),
        "soFlag": _flag("SO flagged"),
        "storProviderFlag": _flag("STOR"),
        "reserveScarcityPrice": _optional(number),
        "originalPrice": Column(number, nullable=True),
        "volume": Column(number, nullable=True),
        "transmissionLossMultiplier": _optional(number_within("0", "2")),
        "side": _optional(CsvTable.text),
        "sequenceNumber": _optional(identifier),
        "createdDateTime": _optional(CsvTable.text),
    },
)
BOALF = Dataset(
    "BOALF",
    ("acceptanceNumber", "acceptanceTime"),
    {
        **_UNIT,
        **_LINE,
        "acceptanceNumber": Column(whole_number),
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
    {**_UNIT, **_LINE, "pairId": Column(whole_number), "offer": Column(number), "bid": Column(number)},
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
        "id": Column(identifier, nullable=True),
        "cost": Column(number, nullable=True),
        "volume": Column(number),
        "soFlag": _flag("SO flagged"),
        "storFlag": _flag("STOR"),
        "assetId": _optional(CsvTable.text),
    },
    labels=("DISBSAD",),
)
_ADJUSTMENTS = ("buyPricePriceAdjustment", "sellPricePriceAdjustment")
NETBSAD = Dataset(
    "NETBSAD", _ADJUSTMENTS, _PERIOD | dict.fromkeys(_ADJUSTMENTS, Column(number, nullable=True)), labels=("NETBSAD",)
)
MID = Dataset(
    "MID",
    ("dataProvider", "price"),
    {
        **_PERIOD,
        "dataProvider": _optional(CsvTable.text),
        "price": Column(number, nullable=True),
        "volume": Column(number_within("0", "1000000"), nullable=True),
    },
    labels=("MID",),
)
LOLPDRM = Dataset(
    "LOLPDRM",
    ("lossOfLoadProbability",),
    {
        **_PERIOD,
        "publishTime": _optional(CsvTable.time),
        "lossOfLoadProbability": Column(number_within("0", "1"), nullable=True),
    },
    labels=("LOLPDRM", "LOLPDM"),  # Insights' rows have the second.
)
RESULTS = Dataset("the output of an earlier command", ("cashflow", "nonDeliveryCharge", "assumptions"), {})
"""These repeat inputs that may have been assumed or edited since, so they are known only in order to leave them out."""
_PUBLISHED = ("buyPriceAdjustment", "sellPriceAdjustment")
SYSTEM_PRICES = Dataset("system prices", _PUBLISHED, _PERIOD | dict.fromkeys(_PUBLISHED, _optional(number)))
TLM = Dataset(
    "TLM",
    ("transmissionLossMultiplier",),
    {
        **_UNIT,
        "settlementDate": _optional(CsvTable.date),
        "settlementPeriod": _optional(whole_number),
        "transmissionLossMultiplier": Column(number_within("0.1", "2")),
    },
)
METERED = Dataset(
    "metered volumes",
    ("quantity",),
    {**_UNIT, **_PERIOD, "settlementRunType": _optional(_RUN), "quantity": Column(number, nullable=True)},
    also=tuple(_UNIT),
    labels=("B1610",),
)
_QAS = "bmUnitApplicableBalancingServicesVolume"
QAS = Dataset("QAS", (_QAS,), {**_UNIT, **_PERIOD, _QAS: Column(number, nullable=True)})
UNIT_LIST = Dataset("unit list", ("bmUnit",), _UNIT, also=("nationalGridBmUnit",))

DATASETS = (
    *(STACK, BOALF, BOD, LIMITS, PN, DISBSAD, NETBSAD, MID, LOLPDRM),
    *(RESULTS, SYSTEM_PRICES, TLM, METERED, QAS, UNIT_LIST),
)
"""A file is of the first of these that it matches."""
