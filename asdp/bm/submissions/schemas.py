"""Response bodies for submissions and unit data, and the time range that BM routes take."""

from datetime import datetime
from typing import Annotated, Literal

from fastapi import Depends, Query
from pydantic import ConfigDict, Field
from pydantic.alias_generators import to_camel

from asdp.bm.rules.data import SubmissionOutcome
from asdp.bm.submissions.repository.submissions import Channel
from asdp.core.errors import Invalid
from asdp.core.schemas import Number, Time, View
from asdp.time.span import DAY, MINUTE, Span, ceil_to, floor_to

MAX_RANGE = 32 * DAY


class ElexonView(View):
    """A response whose field names are in camel case, as Elexon publishes them."""

    model_config = ConfigDict(alias_generator=to_camel, populate_by_name=True)


async def _parse_range(start: Annotated[Time, Query(alias="from")], end: Annotated[Time, Query(alias="to")]) -> Span:
    """Return the span that `from` and `to` give, widened to whole minutes."""
    if end <= start:
        raise Invalid("to must be later than from")
    if end - start > MAX_RANGE:
        raise Invalid(f"from and to are at most {MAX_RANGE.days} days apart")
    return Span(floor_to(MINUTE, start), ceil_to(MINUTE, end))


TimeRange = Annotated[Span, Depends(_parse_range)]


class SubmissionView(View):
    id: int
    agent: str
    channel: Channel
    name: str
    notified: datetime
    size: int
    outcome: SubmissionOutcome
    judged: datetime | None
    accepted: list[str]
    rejected: list[str]
    finding_count: int
    warning_count: int


class FindingView(View):
    code: str
    why: str
    unit: str | None
    line: int | None
    record: str


class SubmissionDetailView(SubmissionView):
    findings: list[FindingView]
    warnings: list[FindingView] = Field(description="Findings that reject nothing")


class SubmissionLimitsView(View):
    earliest_from: datetime = Field(description="The end of the last period whose gate has closed")
    submission_maximum_date: datetime


class OriginView(ElexonView):
    source: Literal["submitted", "defaulted"]
    notification_time: datetime
    submission_id: int | None = Field(description="Null for a default and, to an agent, for an earlier agent's data")


class SegmentView(OriginView):
    time_from: datetime
    level_from: int
    time_to: datetime
    level_to: int


class PairView(SegmentView):
    pair_id: int
    offer: Number
    bid: Number


class ParameterView(OriginView):
    value: int | None = None
    values: list[Number] | None = Field(default=None, description="Ramp rates, or times to cancel")
    breakpoints: list[int] | None = None


class RrBidView(ElexonView):
    time_from: datetime = Field(validation_alias="start")
    direction: str
    mw: Number
    min_mw: Number | None
    divisible: bool
    price: Number
    bid_id: str
    associated_type: str | None
    associated_set: str | None
