"""Outages of the gateway, and suspensions of the Balancing Mechanism."""

from enum import Enum
from typing import Annotated

from fastapi import APIRouter, Body

from asdp.bm.events import repository
from asdp.bm.events.rules import InterruptionKind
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
from asdp.bm.submissions.schemas import TimeRange
from asdp.core.errors import Invalid
from asdp.core.schemas import Id
from asdp.core.web.dependencies import (
    Commit,
    ConditionalWrite,
    Db,
    ETagRead,
    IdempotencyKey,
    Operator,
    PageQuery,
    Settlement,
)
from asdp.core.web.idempotency import record_once
from asdp.time.span import HOUR

router = APIRouter(prefix="/bm")

_OUTAGES_AND_SUSPENSIONS_TAGS: list[str | Enum] = ["BM: outages and suspensions"]

MayEnd = Annotated[EndBody, Body(default_factory=EndBody)]


@router.get("/outages", tags=_OUTAGES_AND_SUSPENSIONS_TAGS)
def list_outages(database: Db, page: PageQuery) -> list[OutageView]:
    with database.read() as tx:
        return [
            OutageView.from_interruption(each, tx.now)
            for each in repository.list_interruptions(tx, InterruptionKind.OUTAGE, page)
        ]


@router.post("/outages", status_code=201, tags=_OUTAGES_AND_SUSPENSIONS_TAGS)
def record_outage(body: InterruptionBody, commit: Commit, actor: Operator) -> OutageView:
    """A notice of one to come, or a record of one that has begun. Role: operator."""
    return commit(
        lambda tx: OutageView.from_interruption(
            interruptions.record(tx, InterruptionKind.OUTAGE, body.start, body.until, actor=actor, note=body.note),
            tx.now,
        )
    )


@router.get("/outages/{number}", tags=_OUTAGES_AND_SUSPENSIONS_TAGS)
def show_outage(number: Id, tagged: ETagRead) -> OutageView:
    """The `ETag` is the version of its end."""
    with tagged.reading(interruptions.editable_end(InterruptionKind.OUTAGE, number)) as tx:
        return OutageView.from_interruption(repository.get_interruption(tx, InterruptionKind.OUTAGE, number), tx.now)


@router.post("/outages/{number}/end", tags=_OUTAGES_AND_SUSPENSIONS_TAGS)
def end_outage(number: Id, body: MayEnd, commit: Commit, edit: ConditionalWrite, actor: Operator) -> OutageView:
    """Role: operator."""
    with edit.writing(interruptions.editable_end(InterruptionKind.OUTAGE, number), commit) as tx:
        return OutageView.from_interruption(
            interruptions.end(tx, InterruptionKind.OUTAGE, number, body.at, actor=actor), tx.now
        )


@router.post("/outages/{number}/call-off", tags=_OUTAGES_AND_SUSPENSIONS_TAGS)
def call_off_outage(number: Id, commit: Commit, actor: Operator) -> OutageView:
    """Before it starts. Role: operator."""
    return commit(
        lambda tx: OutageView.from_interruption(
            interruptions.call_off(tx, InterruptionKind.OUTAGE, number, actor=actor), tx.now
        )
    )


@router.get("/suspensions", tags=_OUTAGES_AND_SUSPENSIONS_TAGS)
def list_suspensions(database: Db, page: PageQuery) -> list[InterruptionView]:
    with database.read() as tx:
        return [
            InterruptionView.from_interruption(each, tx.now)
            for each in repository.list_interruptions(tx, InterruptionKind.SUSPENSION, page)
        ]


@router.post("/suspensions", status_code=201, tags=_OUTAGES_AND_SUSPENSIONS_TAGS)
def record_suspension(body: InterruptionBody, commit: Commit, actor: Operator) -> InterruptionView:
    """Instructions that relate to its periods cease to count. Role: operator."""
    return commit(
        lambda tx: InterruptionView.from_interruption(
            interruptions.record(tx, InterruptionKind.SUSPENSION, body.start, body.until, actor=actor, note=body.note),
            tx.now,
        )
    )


@router.get("/suspensions/{number}", tags=_OUTAGES_AND_SUSPENSIONS_TAGS)
def show_suspension(number: Id, tagged: ETagRead) -> InterruptionView:
    """The `ETag` is the version of its end."""
    with tagged.reading(interruptions.editable_end(InterruptionKind.SUSPENSION, number)) as tx:
        return InterruptionView.from_interruption(
            repository.get_interruption(tx, InterruptionKind.SUSPENSION, number), tx.now
        )


@router.post("/suspensions/{number}/end", tags=_OUTAGES_AND_SUSPENSIONS_TAGS)
def end_suspension(
    number: Id, body: MayEnd, commit: Commit, edit: ConditionalWrite, actor: Operator
) -> InterruptionView:
    """Role: operator."""
    with edit.writing(interruptions.editable_end(InterruptionKind.SUSPENSION, number), commit) as tx:
        return InterruptionView.from_interruption(
            interruptions.end(tx, InterruptionKind.SUSPENSION, number, body.at, actor=actor), tx.now
        )


@router.post("/suspensions/{number}/call-off", tags=_OUTAGES_AND_SUSPENSIONS_TAGS)
def call_off_suspension(number: Id, commit: Commit, actor: Operator) -> InterruptionView:
    """Before it starts. Role: operator."""
    return commit(
        lambda tx: InterruptionView.from_interruption(
            interruptions.call_off(tx, InterruptionKind.SUSPENSION, number, actor=actor), tx.now
        )
    )


_HISTORIC_PRICE_LIMITS_TAGS: list[str | Enum] = ["BM: historic price limits"]

_LONGEST_DAY = 25 * HOUR


@router.get("/price-limits", tags=_HISTORIC_PRICE_LIMITS_TAGS)
def list_directions(database: Db, page: PageQuery) -> list[PriceLimitDirectionView]:
    return [PriceLimitDirectionView.model_validate(each) for each in database.query(repository.list_directions, page)]


@router.post("/price-limits", status_code=201, tags=_HISTORIC_PRICE_LIMITS_TAGS)
def record_direction(
    body: PriceLimitDirectionBody, database: Db, commit: Commit, actor: Settlement
) -> PriceLimitDirectionView:
    """The reply has each unit's medians. Role: settlement."""
    drafted = database.query(body.draft)
    return PriceLimitDirectionView.model_validate(
        commit(lambda tx: price_limits.record_direction(tx, drafted, actor=actor))
    )


@router.get("/price-limits/{number}/units/{name}", tags=_HISTORIC_PRICE_LIMITS_TAGS)
def show_limits(number: Id, name: UnitName, tagged: ETagRead) -> PriceLimitsView:
    with tagged.reading(thing := price_limits.editable_limits(number, name)) as tx:
        thing.require(tx)
        return PriceLimitsView.model_validate(repository.get_direction(tx, number).limits[name])


@router.put("/price-limits/{number}/units/{name}", tags=_HISTORIC_PRICE_LIMITS_TAGS)
def enter_panel_figures(
    number: Id, name: UnitName, body: PanelLimitsBody, edit: ConditionalWrite, commit: Commit, actor: Settlement
) -> PriceLimitDirectionView:
    """In place of the unit's medians. Role: settlement."""
    with edit.writing(price_limits.editable_limits(number, name), commit) as tx:
        return PriceLimitDirectionView.model_validate(
            price_limits.set_panel_limits(tx, number, name, body.limits, actor=actor)
        )


@router.get("/price-limits/{number}", tags=_HISTORIC_PRICE_LIMITS_TAGS)
def show_direction(number: Id, tagged: ETagRead) -> PriceLimitDirectionView:
    """The `ETag` is the version of its end."""
    with tagged.reading(price_limits.editable_end(number)) as tx:
        return PriceLimitDirectionView.model_validate(repository.get_direction(tx, number))


@router.post("/price-limits/{number}/end", tags=_HISTORIC_PRICE_LIMITS_TAGS)
def end_direction(
    number: Id, body: MayEnd, edit: ConditionalWrite, commit: Commit, actor: Settlement
) -> PriceLimitDirectionView:
    """Role: settlement."""
    with edit.writing(price_limits.editable_end(number), commit) as tx:
        return PriceLimitDirectionView.model_validate(price_limits.end_direction(tx, number, body.at, actor=actor))


@router.get("/price-limits/{number}/breaches", tags=_HISTORIC_PRICE_LIMITS_TAGS)
def list_breaches(number: Id, span: TimeRange, database: Db) -> list[PriceLimitBreachView]:
    """The pairs that break the limits, for up to a day."""
    if span.length > _LONGEST_DAY:
        raise Invalid("from and to are at most 25 hours apart")
    periods = gates.whole_periods(span)
    with database.read() as tx:
        found = price_limits.list_breaches(tx, repository.get_direction(tx, number), periods)
    return [
        PriceLimitBreachView(
            unit=unit,
            period=period,
            pair=was.number,
            offer=was.offer,
            bid=was.bid,
            revised_offer=revised.offer,
            revised_bid=revised.bid,
        )
        for unit, own in found.items()
        for period, was, revised in own
    ]


_DEMAND_CONTROL_TAGS: list[str | Enum] = ["BM: demand control"]


@router.get("/demand-control", tags=_DEMAND_CONTROL_TAGS)
def list_demand_control(database: Db, page: PageQuery) -> list[DemandControlView]:
    with database.read() as tx:
        return [DemandControlView.from_event(each, tx.now) for each in repository.list_demand_controls(tx, page)]


@router.post("/demand-control", status_code=201, tags=_DEMAND_CONTROL_TAGS)
def record_demand_control(
    body: StageBody, database: Db, actor: Operator, key: IdempotencyKey = None
) -> DemandControlView:
    """Its first stage. Role: operator."""

    def record() -> int:
        return demand_control.record(tx, body.stage(tx), actor=actor).id

    with database.write() as tx:
        number = record_once(tx, record, "demand control", body, actor=actor, key=key)
        return DemandControlView.from_event(repository.get_demand_control(tx, number), tx.now)


@router.post("/demand-control/{number}/stages", status_code=201, tags=_DEMAND_CONTROL_TAGS)
def add_stage(
    number: Id, body: StageBody, database: Db, actor: Operator, key: IdempotencyKey = None
) -> DemandControlView:
    """Role: operator."""

    def record() -> int:
        return demand_control.add_stage(tx, number, body.stage(tx), actor=actor).id

    with database.write() as tx:
        record_once(tx, record, f"stage of demand control {number}", body, actor=actor, key=key)
        return DemandControlView.from_event(repository.get_demand_control(tx, number), tx.now)


@router.post("/demand-control/{number}/end", tags=_DEMAND_CONTROL_TAGS)
def end_demand_control(number: Id, body: MayEnd, database: Db, actor: Operator) -> DemandControlView:
    """Role: operator."""
    with database.write() as tx:
        return DemandControlView.from_event(demand_control.end(tx, number, body.at, actor=actor), tx.now)


@router.get("/demand-control/{number}/disconnected", tags=_DEMAND_CONTROL_TAGS)
def show_disconnected_units(number: Id, tagged: ETagRead) -> DemandControlView:
    with tagged.reading(demand_control.editable_disconnections(number)) as tx:
        return DemandControlView.from_event(repository.get_demand_control(tx, number), tx.now)


@router.put("/demand-control/{number}/disconnected", tags=_DEMAND_CONTROL_TAGS)
def name_disconnected_units(
    number: Id, body: DisconnectedBody, edit: ConditionalWrite, commit: Commit, actor: Operator
) -> DemandControlView:
    """All those that are directly connected to the transmission system, once it has ended. Role: operator."""
    with edit.writing(demand_control.editable_disconnections(number), commit) as tx:
        return DemandControlView.from_event(
            demand_control.set_disconnections(tx, number, body.named, actor=actor), tx.now
        )
