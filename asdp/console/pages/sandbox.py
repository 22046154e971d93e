"""What only a sandbox has: the clock's controls, and the Training page's faults for simulated units."""

from datetime import datetime, timedelta
from typing import Annotated, Literal

from fastapi import APIRouter
from fastapi.responses import Response
from pydantic import Field

from asdp.bm.rules import gates
from asdp.console import forms
from asdp.console.dependencies import Admin, Operator, RequestContext
from asdp.console.forms import PostedForm
from asdp.console.live_updates import Fragments, fragment
from asdp.console.responses import dialog, done, page
from asdp.core.db.database import Transaction
from asdp.core.errors import NotFound
from asdp.core.jobs.sandbox_clock import MAX_SPEED
from asdp.core.monitoring import audit
from asdp.core.schemas import Body
from asdp.core.web.app_context import FaultInjector
from asdp.stor.calendar import service as calendar_service
from asdp.time.span import MINUTE, floor_to

router = APIRouter()


class _Move(Body):
    speed: Annotated[float, Field(ge=0, le=MAX_SPEED)] | None = None
    advance_s: Annotated[float, Field(ge=0, le=1e10)] = 0
    to: Literal["gate", "window", "gate_closure"] | None = None
    """The first two are STOR's, and the last is the Balancing Mechanism's."""


@router.get("/clock")
def jump_dialog(visit: Admin) -> Response:
    return dialog("clock_jump", now=floor_to(MINUTE, visit.store.clock.now()))


@router.post("/clock")
async def move_clock(visit: Admin, form: PostedForm) -> Response:
    """A jump keeps the speed."""
    move, clock = _Move.model_validate(form.filled(*_Move.model_fields)), visit.store.clock
    target: datetime | timedelta = timedelta(seconds=move.advance_s)
    if form["at"]:
        target = forms.read_time_field(form, "at")
    elif move.to == "gate_closure":
        target = gates.period_containing(clock.now()).end
    elif move.to:
        calendar, now = await visit.store.query_async(calendar_service.get_calendar), clock.now()
        target = calendar.window_at(now).end if move.to == "window" else calendar.next_gates(now)[0].closes
    await visit.site.parts.clock_driver.move(target, speed=move.speed, actor=visit.actor.name)
    return done("")


class _Switch(Body):
    unit: str
    fault: str
    on: bool


@router.get("/training")
def training_page(visit: Operator) -> Response:
    fleet = _fleet(visit)

    def fill(_: Transaction, live: Fragments) -> None:
        drilling, faults = sorted(fleet.drilling().items()), fleet.drills()
        live.put_list("drills", (fragment(f"drill {key}", "training.row", key, faults, on) for key, on in drilling))
        live.put("faulty", "training.faulty", sum(bool(on) for _, on in drilling))

    return page(visit, "training.html", changing=fill, fixed=lambda _: {"faults": fleet.drills()})


@router.post("/training")
async def switch(visit: Operator, form: PostedForm) -> Response:
    fleet = _fleet(visit)
    asked = _Switch.model_validate(form.filled(*_Switch.model_fields))
    if asked.unit not in fleet.drilling():
        raise NotFound(f"there is no simulated unit {asked.unit!r}")
    if asked.fault not in fleet.drills():
        raise NotFound(f"there is no fault {asked.fault!r}")
    state = "on" if asked.on else "off"
    await visit.store.commit_async(
        audit.record, actor=visit.actor.name, action=f"training.{state}", subject=asked.unit, fault=asked.fault
    )
    others = set(fleet.drilling()[asked.unit]) - {asked.fault}
    fleet.drill(asked.unit, others | {asked.fault} if asked.on else others)
    return done(f"{asked.unit}: “{fleet.drills()[asked.fault]}” is {state}.")


@router.post("/training/reset")
async def switch_all_off(visit: Operator) -> Response:
    fleet = _fleet(visit)
    if faulty := {key: {"fault": ", ".join(on)} for key, on in fleet.drilling().items() if on}:
        await visit.store.commit_async(audit.record_many, faulty, actor=visit.actor.name, action="training.off")
    for contract_id in faulty:
        fleet.drill(contract_id, [])
    return done("Every fault is off.")


def _fleet(visit: RequestContext) -> FaultInjector:
    if visit.site.parts.drills is None:
        raise NotFound("training needs the simulated fleet of `asdp demo`")
    return visit.site.parts.drills
