"""The sandbox clock's controls."""

from datetime import datetime, time, timedelta
from typing import Annotated, Literal

from fastapi import APIRouter
from fastapi.responses import Response
from pydantic import Field

from asdp.balancing.rules import gates
from asdp.console.replies import dialog, done
from asdp.console.visits import Admin, Posted
from asdp.core.timekeeper import MAX_SPEED
from asdp.core.values import Body, Day
from asdp.stor.store import seasons
from asdp.time.local import at_local, to_local

router = APIRouter(prefix="/clock")


class _Move(Body):
    speed: Annotated[float, Field(ge=0, le=MAX_SPEED)] | None = None
    advance_s: Annotated[float, Field(ge=0, le=1e10)] = 0
    to: Literal["gate", "window", "gate_closure"] | None = None
    """The first two are STOR's, and the last is the Balancing Mechanism's."""
    day: Day | None = None
    wall: time = time(0)


@router.get("")
def jump_dialog(visit: Admin) -> Response:
    return dialog("jump", now=to_local(visit.store.clock.now()))


@router.post("")
async def move_clock(visit: Admin, form: Posted) -> Response:
    """A jump keeps the speed."""
    move, clock = _Move.model_validate(form.filled(*_Move.model_fields)), visit.store.clock
    target: datetime | timedelta = timedelta(seconds=move.advance_s)
    if move.day:
        target = at_local(move.day, move.wall.replace(tzinfo=None))
    elif move.to == "gate_closure":
        target = gates.period_containing(clock.now()).end
    elif move.to:
        calendar, now = await visit.store.query_off_loop(seasons.calendar), clock.now()
        target = calendar.window_at(now).end if move.to == "window" else calendar.next_gates(now)[0].closes
    await visit.site.parts.timekeeper.move(target, speed=move.speed, actor=visit.actor.name)
    return done("")
