"""A unit's prevailing data."""

from collections.abc import Callable
from datetime import datetime
from typing import Annotated, Literal

from fastapi import APIRouter, Query
from pydantic import Field

from asdp.bm.register.repository import units
from asdp.bm.register.schemas import UnitName
from asdp.bm.rules import gates
from asdp.bm.rules.data import Level, Origin, Segment, Steps
from asdp.bm.submissions.repository import dynamics, layers, rr_bids, submissions
from asdp.bm.submissions.routes.views import ElexonView, Range
from asdp.core.db.database import Transaction
from asdp.core.schemas import Number, Time, View
from asdp.core.web.dependencies import Db
from asdp.time.span import Span

router = APIRouter(prefix="/bm", tags=["BM: prevailing data"])

AsOf = Annotated[Time | None, Query(description="As it stood at this time")]


class LimitsView(View):
    earliest_from: datetime = Field(description="The end of the last period whose gate has closed")
    submission_maximum_date: datetime


class Sourced(ElexonView):
    source: Literal["submitted", "defaulted"]
    notification_time: datetime
    submission_id: int | None


class SegmentView(Sourced):
    time_from: datetime
    level_from: int
    time_to: datetime
    level_to: int


class PairView(SegmentView):
    pair_id: int
    offer: Number
    bid: Number


class ParameterView(Sourced):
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


@router.get("/limits")
def show_limits(database: Db) -> LimitsView:
    """The times that an EDT file may be about, if it is notified now."""
    now = database.clock.now()
    return LimitsView(earliest_from=gates.window_end(now), submission_maximum_date=gates.submission_maximum_date(now))


def _profile_route(kind: Level) -> Callable[..., list[SegmentView]]:
    def show(name: UnitName, database: Db, span: Range, as_of: AsOf = None) -> list[SegmentView]:
        return database.query(_profile, name, kind, span, as_of)

    return show


for _kind in Level:
    router.get(f"/units/{{name}}/{_kind.lower()}", name=f"show_{_kind.lower()}", summary=_kind)(_profile_route(_kind))


@router.get("/units/{name}/fpn", summary="FPN")
def show_fpn(name: UnitName, database: Db, span: Range) -> list[SegmentView]:
    """The PN of the periods whose gates have closed, and that no file which is still being judged can change."""
    with database.read() as tx:
        known_by = submissions.waiting_since(tx).get(units.get(tx, name).agent, tx.now)
        return _profile(tx, name, Level.PN, span.within(Span(span.start, gates.window_end(known_by))), None)


@router.get("/units/{name}/bod")
def show_bid_offer_data(name: UnitName, database: Db, span: Range, as_of: AsOf = None) -> list[PairView]:
    with database.read() as tx:
        sets = layers.pair_sets(tx, span, only=[units.get(tx, name).name], as_of=as_of).get(name, [])
    return [
        PairView(pair_id=number, offer=offer, bid=bid, **dict(_segment(Segment(it.start, mw, it.end, mw, it.origin))))
        for it in sets
        for number, mw, offer, bid in it.pairs
    ]


@router.get("/units/{name}/dynamics", response_model_exclude_none=True)
def show_dynamic_parameters(name: UnitName, database: Db, as_of: AsOf = None) -> dict[str, ParameterView]:
    """Those that have been declared over EDL or EDT*. SEL and SIL are profiles."""
    with database.read() as tx:
        own = dynamics.prevailing(tx, only=[units.get(tx, name).name], as_of=as_of).get(name, {})
    return {
        kind: ParameterView.model_validate(
            (value._asdict() if isinstance(value, Steps) else {"value": value}) | _source(origin)
        )
        for kind, (value, origin) in sorted(own.items())
    }


@router.get("/units/{name}/rr-bids")
def show_rr_bids(name: UnitName, database: Db, span: Range, as_of: AsOf = None) -> list[RrBidView]:
    with database.read() as tx:
        bids = rr_bids.prevailing(tx, span, only=[units.get(tx, name).name], as_of=as_of).get(name, [])
    return [RrBidView.model_validate(each._asdict()) for each in bids]


def _profile(tx: Transaction, name: str, kind: Level, span: Span, as_of: datetime | None) -> list[SegmentView]:
    found = layers.levels(tx, kind, span, only=[units.get(tx, name).name], as_of=as_of)
    return [_segment(each) for each in found.get(name, [])]


def _segment(segment: Segment) -> SegmentView:
    assert segment.origin
    line = dict(zip(("time_from", "level_from", "time_to", "level_to"), segment, strict=False))
    return SegmentView.model_validate(line | _source(segment.origin))


def _source(origin: Origin) -> dict[str, object]:
    source = "defaulted" if origin.defaulted else "submitted"
    return {"source": source, "notification_time": origin.notified, "submission_id": origin.submission_id}
