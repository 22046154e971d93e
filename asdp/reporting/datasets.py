"""The fields and types of each dataset that the platform works out and Elexon's Insights API also has.

The feed's rows are written from these definitions, and the Insights API reads them back through the same ones. Fields
are in the feed's order, and are published in camel case. Data that is supplied to the platform is defined by the models
that validate it, in `asdp.bm.external_data.schemas`.
"""

from dataclasses import dataclass
from datetime import date, datetime
from decimal import Decimal
from typing import Annotated, Generic, TypeVar

from msgspec import Struct, defstruct

from asdp.core.files.export import GIVEN, MONEY
from asdp.time.cycles import DAYS, PERIODS, TimeCycle

Money = Annotated[Decimal, MONEY]
Given = Annotated[Decimal, GIVEN]


class Row(Struct, rename="camel", gc=False):
    """A row of a dataset."""


R_co = TypeVar("R_co", bound=Row, covariant=True)


@dataclass(frozen=True, eq=False)
class Definition(Generic[R_co]):
    name: str
    row: type[R_co]
    time: str | None = None
    """The field that says what time a row is about. With none, a row is about the start of its settlement period."""
    cycles: tuple[TimeCycle, ...] = ()
    """The cycles whose spans its reports cover, and are named after."""
    has_events: bool = False
    """Some of its reports are of events, so their subjects do not say what times their rows are about."""
    stages: tuple[str, ...] = ()
    """If several reports cover the same period, their stages. Each replaces those before it."""


class InPeriod(Row):
    settlement_date: date
    settlement_period: int


class Level(InPeriod):
    """A straight line of MW, within one settlement period."""

    time_from: datetime
    time_to: datetime
    level_from: int
    level_to: int
    national_grid_bm_unit: str


class Limit(Level):
    notification_time: datetime
    notification_sequence: int | None
    """The submission's number. Defaulted data has none."""


class BidOffer(Level):
    pair_id: int
    offer: Decimal
    bid: Decimal


class AcceptanceLevel(Row):
    """A straight line between two points of an acceptance."""

    settlement_date: date
    settlement_period_from: int
    settlement_period_to: int
    time_from: datetime
    time_to: datetime
    level_from: int
    level_to: int
    acceptance_number: int
    acceptance_time: datetime
    deemed_bo_flag: bool
    so_flag: bool
    stor_flag: bool
    rr_flag: bool
    emergency_acceptance: bool
    emergency_flag: bool
    national_grid_bm_unit: str


class Dynamic(InPeriod):
    """A change to a dynamic parameter. Its values follow these fields, and then come those of `_NOTIFIED`."""

    time: datetime


class Forecast(Row):
    """A figure for a period ahead, nationally or within a boundary. The figure follows these fields."""

    publish_time: datetime
    start_time: datetime
    settlement_date: date
    settlement_period: int
    boundary: str


class SystemWarningRow(Row):
    publish_time: datetime
    warning_type: str
    warning_text: str
    warning_id: int
    boundary: str
    time_from: datetime
    time_to: datetime
    supersedes: int | None
    cancels: int | None


class DemandControlStageRow(Row):
    demand_control_id: str
    instruction_sequence: int
    demand_control_event_flag: str
    time_from: datetime
    affected_dso: str | None
    volume: int
    system_management_action_flag: bool


class DemandControlPeriod(Row):
    """A settlement period that an event affected. These rows make the last report on the event."""

    demand_control_id: str
    time_from: datetime
    time_to: datetime
    settlement_date: date
    settlement_period: int


class NonBmVolume(InPeriod):
    start_time: datetime
    generation: Decimal


class BalancingAction(InPeriod):
    id: int
    cost: Money
    volume: Decimal
    so_flag: bool
    stor_flag: bool
    party_id: str
    asset_id: str
    is_tendered: bool
    service: str


class PriceAdjustments(InPeriod):
    buy_price_price_adjustment: Given
    sell_price_price_adjustment: Given


_NOTIFIED = {"national_grid_bm_unit": str, "notification_time": datetime, "notification_sequence": int | None}
_BSAD_STAGES = ("day_ahead", "gate_closure", "period_end", "final")


def _dynamic(*names: str, **values: object) -> dict[str, Definition[Dynamic]]:
    row: type = defstruct("DynamicRow", list((values | _NOTIFIED).items()), bases=(Dynamic,))
    return {name: Definition(name, row, "time", has_events=True) for name in names}


def _forecast(name: str, figure: str) -> Definition[Forecast]:
    row: type = defstruct("ForecastRow", [(figure, int)], bases=(Forecast,))
    return Definition(name, row, "start_time")


PN = Definition("PN", Level, "time_from", (PERIODS,))
QPN = Definition("QPN", Level, "time_from", (PERIODS,))
MELS = Definition("MELS", Limit, "time_from", (PERIODS,), has_events=True)
MILS = Definition("MILS", Limit, "time_from", (PERIODS,), has_events=True)
BOD = Definition("BOD", BidOffer, "time_from", (PERIODS,))
BOALF = Definition("BOALF", AcceptanceLevel, "time_from", has_events=True)
DYNAMIC = {
    **_dynamic("SEL", "SIL", level=int, time_to=datetime | None, level_to=int),
    **_dynamic("NDZ", "NTO", "NTB", notice=int),
    **_dynamic("MZT", "MNZT", period_min=int),
    **_dynamic("MDV", volume_max=int),
    **_dynamic("MDP", period_max=int),
    **_dynamic(
        *("RURE", "RDRE", "RURI", "RDRI"),
        rate1=Decimal,
        elbow2=int | None,
        rate2=Decimal | None,
        elbow3=int | None,
        rate3=Decimal | None,
    ),
}
FORECASTS = {
    forecast.name: forecast
    for forecast in (
        _forecast("NDF", "demand"),
        _forecast("TSDF", "demand"),
        _forecast("MELNGC", "margin"),
        _forecast("IMBALNGC", "imbalance"),
        _forecast("INDGEN", "generation"),
        _forecast("INDDEM", "demand"),
    )
}
SYSWARN = Definition("SYSWARN", SystemWarningRow, "time_from")
DCI = Definition("DCI", DemandControlStageRow, "time_from")
DCI_PERIODS = Definition("DCI", DemandControlPeriod, "time_from")
NONBM = Definition("NONBM", NonBmVolume, "start_time", (PERIODS,))
DISBSAD = Definition("DISBSAD", BalancingAction, cycles=(PERIODS, DAYS), stages=_BSAD_STAGES)
NETBSAD = Definition("NETBSAD", PriceAdjustments, cycles=(PERIODS, DAYS), stages=_BSAD_STAGES)

WITH_EVENTS: dict[str, Definition[Row]] = {each.name: each for each in (MELS, MILS, BOALF, *DYNAMIC.values())}
