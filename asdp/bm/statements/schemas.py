"""The query and the reply of a trading agent's statement."""

from datetime import date, datetime
from typing import Literal

from pydantic import Field

from asdp.bm.register.schemas import AgentName, UnitName
from asdp.core.schemas import Body, Day, Id, Number, View


class OwnStatementQuery(Body):
    first: Day = Field(alias="from")
    last: Day = Field(alias="to")
    unit: UnitName | None = None
    run: Id | Literal["latest"] | None = Field(default=None, description="Return the figures that this run froze")
    final: bool = Field(default=False, description="Refuse with 409 while an acceptance could still be rejected")
    daily: bool = Field(default=False, description="Give each unit's `days` too")


class BmStatementQuery(OwnStatementQuery):
    agent: AgentName | None = Field(default=None, description="Without it, every agent's units are listed")


class BmTotalsView(View):
    """What is paid to a unit is positive."""

    periods: int = Field(description="Each unit's periods with an accepted volume")
    not_judged_periods: int = Field(description="Those with no metered volume, whose non-delivery is not judged")
    offer_mwh: Number
    bid_mwh: Number = Field(description="Zero or negative")
    offer_gbp: Number
    bid_gbp: Number
    cashflow_gbp: Number
    non_delivery_mwh: Number | None = Field(description="Null if no period is judged")
    non_delivery_gbp: Number | None = Field(description="Zero or negative. Null if no period is judged")
    gbp: Number = Field(description="The cashflow, less the charges for non-delivery")


class _PartView(View):
    totals: BmTotalsView
    assumed: list[str] = Field(description="The codes of what was assumed. The statement's `assumptions` explains them")
    difference_gbp: Number = Field(description="The change in money on the dates that an earlier run had settled")


class BmStatementDayView(_PartView):
    date: date
    earlier_run: int | None = Field(description="The run that last settled this date before")


class BmStatementUnitView(_PartView):
    agent: str = Field(description="The agent that these acceptances were issued to")
    unit: str
    days: list[BmStatementDayView] | None = Field(description="Null unless `daily` is given")


class OtherMarketView(View):
    title: str
    amounts: dict[str, Number | None] = Field(description="Each kind of money, as in a run")
    notes: list[str] = Field(description="What was lost, and what is in doubt")
    provisional_periods: int
    gbp: Number = Field(description="The sum of `amounts`")


class BmStatementView(View):
    agent: str | None
    first: date = Field(serialization_alias="from")
    last: date = Field(serialization_alias="to")
    run: int | None = Field(description="The run that froze these figures. Null if they are as known now")
    as_of: datetime
    provisional: bool = Field(description="Whether, at `as_of`, an acceptance could still be issued or rejected")
    totals: BmTotalsView
    earlier_runs: list[int] = Field(description="The runs compared with: for each date, the last to settle it")
    difference_gbp: Number = Field(description="The change in money since those runs")
    assumptions: dict[str, str] = Field(description="What was assumed in place of a missing input, by its code")
    other_markets: dict[str, OtherMarketView] = Field(
        description="What else these units are paid, such as Slow Reserve"
    )
    total_gbp: Number = Field(description="The money in `totals` and in `other_markets`")
    units: list[BmStatementUnitView]
