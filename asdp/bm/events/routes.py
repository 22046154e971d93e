"""API routes for outages, suspensions, historic price limits and demand control."""

from enum import Enum
from functools import lru_cache
from typing import Annotated

from fastapi import APIRouter, Body, Response
from pydantic_core import to_json

from asdp.bm.events import repository
from asdp.bm.events.rules import InterruptionKind, PriceLimitBreach
from asdp.bm.events.schemas import (
    DemandControlView,
    DisconnectedBody,
    EndBody,
    InterruptionBody,
    InterruptionView,
    OutageView,
    PanelLimitsBody,
    PriceLimitBreachView,
    PriceLimitDirectionBody,
    PriceLimitDirectionView,
    PriceLimitsView,
    StageBody,
)
from asdp.bm.events.service import demand_control, interruptions, price_limits
from asdp.bm.register.schemas import UnitName
from asdp.bm.rules import gates
from asdp.bm.rules.data import Pair
from asdp.bm.submissions.schemas import TimeRange
from asdp.core.errors import Invalid
from asdp.core.schemas import Id
from asdp.core.web.dependencies import Db, IdempotencyKey, Operator, PageQuery, Settlement
from asdp.core.web.editing import Commit, ConditionalWrite, ETagRead
from asdp.core.web.idempotency import record_once
from asdp.time.span import HOUR

router = APIRouter(prefix="/bm")

_time_to_json = lru_cache(maxsize=64)(to_json)
_INTERRUPTIONS: list[str | Enum] = ["BM: outages and suspensions"]
_PRICE_LIMITS: list[str | Enum] = ["BM: historic price limits"]
_DEMAND_CONTROL: list[str | Enum] = ["BM: demand control"]
_OUTAGE, _SUSPENSION = InterruptionKind.OUTAGE, InterruptionKind.SUSPENSION
_LONGEST_DAY = 25 * HOUR

OptionalEnd = Annotated[EndBody, Body(default_factory=EndBody)]


@router.get("/outages", tags=_INTERRUPTIONS)
def list_outages(database: Db, page: PageQuery) -> list[OutageView]:
    """List outages of the gateway, newest first."""
    with database.read() as tx:
        outages = repository.list_interruptions(tx, _OUTAGE, page)
        return [OutageView.from_interruption(outage, tx.now) for outage in outages]


@router.post("/outages", status_code=201, tags=_INTERRUPTIONS)
def record_outage(body: InterruptionBody, commit: Commit, actor: Operator) -> OutageView:
    """Give notice of an outage, or record one that has begun. Role: operator."""
    with commit.write() as tx:
        outage = interruptions.record(tx, _OUTAGE, body.start, body.until, actor=actor, note=body.note)
        return OutageView.from_interruption(outage, tx.now)


@router.get("/outages/{number}", tags=_INTERRUPTIONS)
def show_outage(number: Id, etag: ETagRead) -> OutageView:
    """Show an outage. The `ETag` is the version of its end."""
    with etag.reading(interruptions.editable_end(_OUTAGE, number)) as tx:
        return OutageView.from_interruption(repository.get_interruption(tx, _OUTAGE, number), tx.now)


@router.post("/outages/{number}/end", tags=_INTERRUPTIONS)
def end_outage(number: Id, body: OptionalEnd, commit: Commit, edit: ConditionalWrite, actor: Operator) -> OutageView:
    """End an outage, or move its end. Role: operator."""
    with edit.writing(interruptions.editable_end(_OUTAGE, number), commit) as tx:
        outage = interruptions.end(tx, _OUTAGE, number, body.at, actor=actor)
        return OutageView.from_interruption(outage, tx.now)


@router.post("/outages/{number}/call-off", tags=_INTERRUPTIONS)
def call_off_outage(number: Id, commit: Commit, actor: Operator) -> OutageView:
    """Cancel an outage that has not started. Role: operator."""
    with commit.write() as tx:
        return OutageView.from_interruption(interruptions.call_off(tx, _OUTAGE, number, actor=actor), tx.now)


@router.get("/suspensions", tags=_INTERRUPTIONS)
def list_suspensions(database: Db, page: PageQuery) -> list[InterruptionView]:
    """List suspensions of the Balancing Mechanism, newest first."""
    with database.read() as tx:
        suspensions = repository.list_interruptions(tx, _SUSPENSION, page)
        return [InterruptionView.from_interruption(suspension, tx.now) for suspension in suspensions]


@router.post("/suspensions", status_code=201, tags=_INTERRUPTIONS)
def record_suspension(body: InterruptionBody, commit: Commit, actor: Operator) -> InterruptionView:
    """Record a suspension. Instructions that relate to its periods stop counting. Role: operator."""
    with commit.write() as tx:
        suspension = interruptions.record(tx, _SUSPENSION, body.start, body.until, actor=actor, note=body.note)
        return InterruptionView.from_interruption(suspension, tx.now)


@router.get("/suspensions/{number}", tags=_INTERRUPTIONS)
def show_suspension(number: Id, etag: ETagRead) -> InterruptionView:
    """Show a suspension. The `ETag` is the version of its end."""
    with etag.reading(interruptions.editable_end(_SUSPENSION, number)) as tx:
        return InterruptionView.from_interruption(repository.get_interruption(tx, _SUSPENSION, number), tx.now)


@router.post("/suspensions/{number}/end", tags=_INTERRUPTIONS)
def end_suspension(
    number: Id, body: OptionalEnd, commit: Commit, edit: ConditionalWrite, actor: Operator
) -> InterruptionView:
    """End a suspension, or move its end. Role: operator."""
    with edit.writing(interruptions.editable_end(_SUSPENSION, number), commit) as tx:
        suspension = interruptions.end(tx, _SUSPENSION, number, body.at, actor=actor)
        return InterruptionView.from_interruption(suspension, tx.now)


@router.post("/suspensions/{number}/call-off", tags=_INTERRUPTIONS)
def call_off_suspension(number: Id, commit: Commit, actor: Operator) -> InterruptionView:
    """Cancel a suspension that has not started. Role: operator."""
    with commit.write() as tx:
        return InterruptionView.from_interruption(interruptions.call_off(tx, _SUSPENSION, number, actor=actor), tx.now)


@router.get("/price-limits", tags=_PRICE_LIMITS)
def list_directions(database: Db, page: PageQuery) -> list[PriceLimitDirectionView]:
    """List directions that historic price limits apply, newest first."""
    directions = database.query(repository.list_directions, page)
    return [PriceLimitDirectionView.model_validate(direction) for direction in directions]


@router.post("/price-limits", status_code=201, tags=_PRICE_LIMITS)
def record_direction(
    body: PriceLimitDirectionBody, database: Db, commit: Commit, actor: Settlement
) -> PriceLimitDirectionView:
    """Record a direction. The reply has each unit's limits, which are its median prices. Role: settlement."""
    draft = database.query(body.draft)
    with commit.write() as tx:
        direction = price_limits.record_direction(tx, draft, actor=actor)
    return PriceLimitDirectionView.model_validate(direction)


@router.get("/price-limits/{number}/units/{name}", tags=_PRICE_LIMITS)
def show_limits(number: Id, name: UnitName, etag: ETagRead) -> PriceLimitsView:
    """Show one unit's limits under a direction."""
    with etag.reading(editable := price_limits.editable_limits(number, name)) as tx:
        editable.require(tx)
        return PriceLimitsView.model_validate(repository.get_direction(tx, number).limits[name])


@router.put("/price-limits/{number}/units/{name}", tags=_PRICE_LIMITS)
def enter_panel_figures(
    number: Id, name: UnitName, body: PanelLimitsBody, edit: ConditionalWrite, commit: Commit, actor: Settlement
) -> PriceLimitDirectionView:
    """Replace a unit's median limits with the Panel's figures. Role: settlement."""
    with edit.writing(price_limits.editable_limits(number, name), commit) as tx:
        direction = price_limits.set_panel_limits(tx, number, name, body.limits, actor=actor)
    return PriceLimitDirectionView.model_validate(direction)


@router.get("/price-limits/{number}", tags=_PRICE_LIMITS)
def show_direction(number: Id, etag: ETagRead) -> PriceLimitDirectionView:
    """Show a direction. The `ETag` is the version of its end."""
    with etag.reading(price_limits.editable_end(number)) as tx:
        return PriceLimitDirectionView.model_validate(repository.get_direction(tx, number))


@router.post("/price-limits/{number}/end", tags=_PRICE_LIMITS)
def end_direction(
    number: Id, body: OptionalEnd, edit: ConditionalWrite, commit: Commit, actor: Settlement
) -> PriceLimitDirectionView:
    """End a direction, or move its end. Role: settlement."""
    with edit.writing(price_limits.editable_end(number), commit) as tx:
        direction = price_limits.end_direction(tx, number, body.at, actor=actor)
    return PriceLimitDirectionView.model_validate(direction)


@router.get("/price-limits/{number}/breaches", tags=_PRICE_LIMITS, response_model=list[PriceLimitBreachView])
def list_breaches(number: Id, span: TimeRange, database: Db) -> Response:
    """List the bid-offer pairs that break a direction's limits, for up to a day."""
    if span.length > _LONGEST_DAY:
        raise Invalid("from and to are at most 25 hours apart")
    periods = gates.whole_periods(span)
    with database.read() as tx:
        by_unit = price_limits.find_breaches(tx, repository.get_direction(tx, number), periods)
        # A market's breaches can come to tens of MB, and writing them in one call would hold up every other thread.
        items = [_breaches_to_json(unit, breaches) for unit, breaches in by_unit]
    return Response(b"[%b]" % b",".join(items), media_type="application/json")


def _breaches_to_json(unit: str, breaches: list[PriceLimitBreach]) -> bytes:
    """Return a unit's breaches as the items of a JSON array. A pair is written once, for all of its periods."""
    written: dict[Pair, list[bytes]] = {}
    items = []
    for period, pair, revised in breaches:
        if (around_period := written.get(pair)) is None:
            prices = {"offer": pair.offer, "bid": pair.bid, "revised_offer": revised.offer, "revised_bid": revised.bid}
            view = PriceLimitBreachView(unit=unit, period=period, pair=pair.number, **prices)
            around_period = written[pair] = to_json(view).split(_time_to_json(period))
        items.append(_time_to_json(period).join(around_period))
    return b",".join(items)


@router.get("/demand-control", tags=_DEMAND_CONTROL)
def list_demand_control(database: Db, page: PageQuery) -> list[DemandControlView]:
    """List demand control events, newest first."""
    with database.read() as tx:
        return [DemandControlView.from_event(event, tx.now) for event in repository.list_demand_controls(tx, page)]


@router.post("/demand-control", status_code=201, tags=_DEMAND_CONTROL)
def record_demand_control(
    body: StageBody, database: Db, actor: Operator, key: IdempotencyKey = None
) -> DemandControlView:
    """Record a demand control event, with its first stage. Role: operator."""

    def record() -> int:
        return demand_control.record(tx, body.stage(tx), actor=actor).id

    with database.write() as tx:
        number = record_once(tx, record, "demand control", body, actor=actor, key=key, keep_refusal=True)
        return DemandControlView.from_event(repository.get_demand_control(tx, number), tx.now)


@router.post("/demand-control/{number}/stages", status_code=201, tags=_DEMAND_CONTROL)
def add_stage(
    number: Id, body: StageBody, database: Db, actor: Operator, key: IdempotencyKey = None
) -> DemandControlView:
    """Add a stage to an event that is in force. Role: operator."""

    def record() -> int:
        return demand_control.add_stage(tx, number, body.stage(tx), actor=actor).id

    with database.write() as tx:
        record_once(tx, record, f"stage of demand control {number}", body, actor=actor, key=key, keep_refusal=True)
        return DemandControlView.from_event(repository.get_demand_control(tx, number), tx.now)


@router.post("/demand-control/{number}/end", tags=_DEMAND_CONTROL)
def end_demand_control(number: Id, body: OptionalEnd, database: Db, actor: Operator) -> DemandControlView:
    """End a demand control event. Role: operator."""
    with database.write() as tx:
        return DemandControlView.from_event(demand_control.end(tx, number, body.at, actor=actor), tx.now)


@router.get("/demand-control/{number}/disconnected", tags=_DEMAND_CONTROL)
def show_disconnected_units(number: Id, etag: ETagRead) -> DemandControlView:
    """Show an event. The `ETag` is the version of its list of disconnected units."""
    with etag.reading(demand_control.editable_disconnections(number)) as tx:
        return DemandControlView.from_event(repository.get_demand_control(tx, number), tx.now)


@router.put("/demand-control/{number}/disconnected", tags=_DEMAND_CONTROL)
def name_disconnected_units(
    number: Id, body: DisconnectedBody, edit: ConditionalWrite, commit: Commit, actor: Operator
) -> DemandControlView:
    """Record all the transmission-connected BM units that an event disconnected, once it has ended. Role: operator."""
    with edit.writing(demand_control.editable_disconnections(number), commit) as tx:
        event = demand_control.set_disconnections(tx, number, body.disconnections, actor=actor)
    return DemandControlView.from_event(event, tx.now)
