"""Routes that show the platform's clock, and move a sandbox's."""

from datetime import datetime, timedelta
from typing import Self

from fastapi import APIRouter
from pydantic import Field, model_validator

from asdp.core.jobs.sandbox_clock import MAX_SPEED
from asdp.core.schemas import Body, Time, View
from asdp.core.web.dependencies import Admin, Context, Db

router = APIRouter(prefix="/clock", tags=["Clock"])


class JumpView(View):
    start: datetime = Field(description="Where it began")
    end: datetime = Field(description="Where it is heading")


class ClockView(View):
    now: datetime
    sandbox: bool
    speed: float = Field(description="0 is frozen, and 1 is real time")
    jump: JumpView | None = Field(None, description="Only while the node that answers is making a jump")


class ClockMove(Body):
    set: Time | None = None
    advance_s: float | None = Field(default=None, ge=0, le=1e10)
    speed: float | None = Field(None, ge=0, le=MAX_SPEED, description="If this is left out, the clock stays frozen")

    @model_validator(mode="after")
    def _require_one_move(self) -> Self:
        if self.set is not None and self.advance_s is not None:
            raise ValueError("give set or advance_s, not both")
        if (self.set, self.advance_s, self.speed) == (None, None, None):
            raise ValueError("give set, advance_s or speed")
        return self


@router.get("", response_model_exclude_none=True)
async def show_clock(database: Db) -> ClockView:
    """Return the platform's time, which in a sandbox may differ from the real time."""
    return ClockView.from_object(database.clock, now=database.clock.now())


@router.post("", response_model_exclude_none=True)
async def move_clock(body: ClockMove, context: Context, actor: Admin) -> ClockView:
    """Move a sandbox's clock. Whatever falls due on the way happens at its own time, before the reply. Role: admin."""
    to = body.set or timedelta(seconds=body.advance_s or 0)
    await context.clock_driver.move(to, speed=body.speed or 0, actor=actor)
    return await show_clock(context.database)


@router.post("/stop", response_model_exclude_none=True)
async def stop_clock(context: Context, actor: Admin) -> ClockView:
    """Stop a jump, and freeze a sandbox's clock where it has got to. The jump's request gets 409. Role: admin."""
    await context.clock_driver.stop(actor=actor)
    return await show_clock(context.database)
