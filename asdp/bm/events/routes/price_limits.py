"""Historic price limits."""

from fastapi import APIRouter

from asdp.bm.events import limiting
from asdp.bm.events.event_views import BreachView, DirectionView, LimitsView
from asdp.bm.events.repository import directions
from asdp.bm.events.routes.interruptions import MayEnd
from asdp.bm.events.schemas import DirectionBody, FiguresBody
from asdp.bm.register import editable
from asdp.bm.register.schemas import UnitName
from asdp.bm.rules import gates
from asdp.bm.submissions.routes.views import Range
from asdp.core.errors import Invalid
from asdp.core.web.dependencies import Commit, ConditionalWrite, Db, ETagRead, PageQuery, Settlement
from asdp.core.web.values import Id
from asdp.time.span import HOUR

router = APIRouter(prefix="/bm/price-limits", tags=["BM: historic price limits"])

_LONGEST_DAY = 25 * HOUR


@router.get("")
def list_directions(database: Db, page: PageQuery) -> list[DirectionView]:
    return [DirectionView.model_validate(each) for each in database.query(directions.history, page)]


@router.post("", status_code=201)
def record_direction(body: DirectionBody, database: Db, commit: Commit, actor: Settlement) -> DirectionView:
    """The reply has each unit's medians. Role: settlement."""
    drafted = database.query(body.draft)
    return DirectionView.model_validate(commit(lambda tx: limiting.direct(tx, drafted, actor=actor)))


@router.get("/{number}/units/{name}")
def show_limits(number: Id, name: UnitName, tagged: ETagRead) -> LimitsView:
    with tagged.reading(thing := editable.price_limits(number, name)) as tx:
        thing.require(tx)
        return LimitsView.model_validate(directions.get(tx, number).limits[name])


@router.put("/{number}/units/{name}")
def enter_panel_figures(
    number: Id, name: UnitName, body: FiguresBody, edit: ConditionalWrite, commit: Commit, actor: Settlement
) -> DirectionView:
    """In place of the unit's medians. Role: settlement."""
    with edit.writing(editable.price_limits(number, name), commit) as tx:
        return DirectionView.model_validate(limiting.enter_figures(tx, number, name, body.limits, actor=actor))


@router.get("/{number}")
def show_direction(number: Id, tagged: ETagRead) -> DirectionView:
    """The `ETag` is the version of its end."""
    with tagged.reading(editable.direction_end(number)) as tx:
        return DirectionView.model_validate(directions.get(tx, number))


@router.post("/{number}/end")
def end_direction(number: Id, body: MayEnd, edit: ConditionalWrite, commit: Commit, actor: Settlement) -> DirectionView:
    """Role: settlement."""
    with edit.writing(editable.direction_end(number), commit) as tx:
        return DirectionView.model_validate(limiting.end(tx, number, body.at, actor=actor))


@router.get("/{number}/breaches")
def list_breaches(number: Id, span: Range, database: Db) -> list[BreachView]:
    """The pairs that break the limits, for up to a day."""
    if span.length > _LONGEST_DAY:
        raise Invalid("from and to are at most 25 hours apart")
    periods = gates.whole_periods(span)
    with database.read() as tx:
        found = limiting.breaches(tx, directions.get(tx, number), periods)
    return [
        BreachView(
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
