"""Request and response bodies for STOR's runs, statements, payment settings and disputed files."""

from datetime import date, datetime
from typing import Annotated, Literal, Self

from pydantic import Field, WithJsonSchema, model_validator

from asdp.core.schemas import NORMALISED, Body, Day, Id, Name, Number, Text, View
from asdp.core.settings import ConfirmWithin, Share
from asdp.stor.settlement.rules.availability import UnpaidReason

_Share = Annotated[Share, NORMALISED, WithJsonSchema({"type": "number", "minimum": 0, "maximum": 1})]


class PaymentSettingsBody(Body):
    """A change of the payment settings. A setting that is left out stays as it is."""

    from_date: Day = Field(alias="from", description="The first settlement date, which may be in the past")
    note: Text = ""
    deduct_lost_heartbeat: bool | None = None
    confirm_within_s: ConfirmWithin | None = None
    at_power_share: _Share | None = None
    delivered_share: _Share | None = None
    down_share: _Share | None = None

    @model_validator(mode="after")
    def _changes_something(self) -> Self:
        if not self.values():
            raise ValueError("give a value for at least one setting")
        return self

    def values(self) -> dict[str, object]:
        return self.model_dump(exclude={"from_date", "note"}, exclude_none=True)


class FileAcceptanceBody(Body):
    version: int = Field(ge=1, le=1_000_000_000, description="The version reviewed. 409 unless it is still the latest")
    note: Text = ""


class SettingValuesView(View):
    deduct_lost_heartbeat: bool
    confirm_within_s: int
    at_power_share: Number
    delivered_share: Number
    down_share: Number


class StorRunFields(View):
    """A settlement run. The figures that are not in `markets` or `total_gbp` are STOR's alone."""

    periods: int
    provisional_periods: int
    instructed_mwh: Number
    delivered_mwh: Number
    availability_gbp: Number
    utilisation_gbp: Number
    earlier_runs: list[int] = Field(description="The runs compared with: for each date, the last to settle it")
    changed_periods: int
    difference_gbp: Number = Field(description="The change in money on the dates that had been settled before")
    added_days: int = Field(description="How many of its dates no run had settled before")
    added_gbp: Number | None = Field(description="The money on those dates. Null for a run made by release 0.1.0")
    policy: SettingValuesView = Field(description="The payment settings for its last date")


class StatementQuery(Body):
    first: Day = Field(alias="from")
    last: Day = Field(alias="to")
    contract: Name | None = None
    provider: Name | None = Field(default=None, description="Without it, staff get every provider's contracts")
    run: Id | Literal["latest"] | None = Field(default=None, description="Return the figures that this run froze")
    final: bool = Field(default=False, description="Refuse with 409 `provisional` while metering files are owed")
    daily: bool = Field(default=False, description="Give each contract's `days` too")


class TotalsView(View):
    periods: int
    provisional_periods: int
    awarded_min: Number
    paid_min: Number
    no_heartbeat_min: Number
    instructed_mwh: Number
    delivered_mwh: Number
    availability_gbp: Number
    utilisation_gbp: Number
    gbp: Number


class StatementPartView(View):
    totals: TotalsView
    difference_gbp: Number = Field(description="The change in money on the dates that an earlier run had settled")
    unpaid_because: list[UnpaidReason]
    disputed: bool = Field(description="Whether real-time readings are paid on, because they contradict a file")
    assumed: bool = Field(description="Whether a window's times are assumed, because no season is registered")


class StatementDayView(StatementPartView):
    date: date
    earlier_run: int | None = Field(description="The run that last settled this date before")


class StatementContractView(StatementPartView):
    contract_id: str
    days: list[StatementDayView] | None = Field(description="Null unless `daily` is given")


class StatementView(View):
    provider: str | None
    first: date = Field(serialization_alias="from")
    last: date = Field(serialization_alias="to")
    run: int | None = Field(description="The run that froze these figures. Null if they are as known now")
    as_of: datetime
    totals: TotalsView
    earlier_runs: list[int] = Field(description="The runs compared with: for each date, the last to settle it")
    difference_gbp: Number = Field(description="The change in money since those runs")
    contracts: list[StatementContractView]


class SettingChangeView(View):
    name: str
    value: bool | Number
    from_date: date = Field(serialization_alias="from")
    made_at: datetime
    made_by: str
    note: str


class PaymentSettingsView(View):
    day: date
    settings: SettingValuesView = Field(description="The values for `day`")
    changes: list[SettingChangeView] = Field(description="Every change, oldest first. Each overrides those before it")


class DisputeView(View):
    contract_id: str
    day: date
    version: int
    why: str
    accepted_at: datetime | None
    accepted_by: str | None
    note: str | None
