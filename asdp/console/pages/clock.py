"""The sandbox clock's controls."""

from datetime import datetime, timedelta
from typing import Annotated, Literal

from fastapi import APIRouter
from fastapi.responses import Response
from pydantic import Field

from asdp.bm.rules import gates
from asdp.console.bm import clock_times
from asdp.console.replies import dialog, done
from asdp.console.visits import Admin, Posted
from asdp.core.jobs.sandbox_clock import MAX_SPEED
from asdp.core.web.values import Body
from asdp.stor.calendar import repository as calendar_repository
from asdp.time.span import MINUTE, floor_to

router = APIRouter(prefix="/clock")


class _Move(Body):
    speed: Annotated[float, Field(ge=0, le=MAX_SPEED)] | None = None
    advance_s: Annotated[float, Field(ge=0, le=1e10)] = 0
    to: Literal["gate", "window", "gate_closure"] | None = None
    """The first two are STOR's, and the last is the Balancing Mechanism's."""


@router.get("")
def jump_dialog(visit: Admin) -> Response:
    return dialog("jump", now=floor_to(MINUTE, visit.store.clock.now()))


@router.post("")
async def move_clock(visit: Admin, form: Posted) -> Response:
    """A jump keeps the speed."""
    move, clock = _Move.model_validate(form.filled(*_Move.model_fields)), visit.store.clock
    target: datetime | timedelta = timedelta(seconds=move.advance_s)
    if form["at"]:
        target = clock_times.entered(form, "at")
    elif move.to == "gate_closure":
        target = gates.period_containing(clock.now()).end
    elif move.to:
        calendar, now = await visit.store.query_async(calendar_repository.calendar), clock.now()
        target = calendar.window_at(now).end if move.to == "window" else calendar.next_gates(now)[0].closes
    await visit.site.parts.clock_driver.move(target, speed=move.speed, actor=visit.actor.name)
    return done("")
