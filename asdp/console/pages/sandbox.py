"""What only a sandbox has: the clock's controls, and the Training page's platform and simulated faults."""

from datetime import datetime, timedelta
from typing import Annotated, Literal

from fastapi import APIRouter, Response
from pydantic import Field

from asdp.bm.rules import gates
from asdp.console import forms
from asdp.console.dependencies import Admin, Operator, RequestContext
from asdp.console.forms import PostedForm
from asdp.console.live_updates import Fragments, fragment
from asdp.console.responses import dialog, done, page
from asdp.core.auth.permissions import Role
from asdp.core.db.database import Transaction
from asdp.core.db.derived import mark_provisional
from asdp.core.errors import NotFound
from asdp.core.jobs.sandbox_clock import MAX_SPEED
from asdp.core.monitoring import audit
from asdp.core.schemas import Body, Id
from asdp.core.web.app_context import SimulatedUnitFaults
from asdp.stor.calendar import service as calendar_service
from asdp.stor.faults import service as fault_service
from asdp.time.span import MINUTE, floor_to

router = APIRouter()


class _ClockForm(Body):
    speed: Annotated[float, Field(ge=0, le=MAX_SPEED)] | None = None
    advance_s: Annotated[float, Field(ge=0, le=1e10)] = 0
    to: Literal["gate", "window", "gate_closure"] | None = None
    """The first two are STOR's, and the last is the Balancing Mechanism's."""


@router.get("/clock")
def jump_dialog(ctx: Admin) -> Response:
    return dialog("clock_jump", now=floor_to(MINUTE, ctx.database.clock.now()))


@router.post("/clock")
async def move_clock(ctx: Admin, form: PostedForm) -> Response:
    """Change the clock's speed, or jump it. A jump keeps the speed."""
    move = form.parse(_ClockForm)
    clock = ctx.database.clock
    target: datetime | timedelta = timedelta(seconds=move.advance_s)
    if form["at"]:
        target = forms.read_time_field(form, "at")
    elif move.to == "gate_closure":
        target = gates.period_containing(clock.now()).end
    elif move.to:
        calendar = await ctx.database.query_async(calendar_service.get_calendar)
        now = clock.now()
        target = calendar.window_at(now).end if move.to == "window" else calendar.next_gates(now)[0].closes
    await ctx.state.app.clock_driver.move(target, speed=move.speed, actor=ctx.actor.name)
    return done("")


@router.post("/clock/stop")
async def stop_clock(ctx: Admin) -> Response:
    await ctx.state.app.clock_driver.stop(actor=ctx.actor.name)
    return done("The jump has stopped, and the clock is paused.")


class _FaultForm(Body):
    unit: str
    fault: str
    on: bool


@router.get("/training")
def training_page(ctx: Operator) -> Response:
    if not ctx.database.clock.sandbox:
        raise NotFound("only a sandbox has a Training page")
    fleet = ctx.state.app.unit_faults
    descriptions = fleet.fault_descriptions() if fleet else {}

    def fill(tx: Transaction, live: Fragments) -> None:
        _put_platform_faults(tx, live, can_clear=ctx.actor.role is Role.ADMIN)
        if fleet:
            mark_provisional(tx)  # The units' faults are not in the database.
            active = sorted(fleet.active_faults().items())
            rows = (fragment(f"faults {unit}", "training.row", unit, descriptions, on) for unit, on in active)
            live.put_list("faults", rows)
            live.put("faulty", "training.faulty", sum(bool(on) for _, on in active))

    return page(ctx, "training.html", fragments=fill, values=lambda _: {"faults": descriptions})


def _put_platform_faults(tx: Transaction, live: Fragments, *, can_clear: bool) -> None:
    rows = []
    for fault in fault_service.list_faults(tx):
        words = fault_service.EFFECTS[fault.service][fault.kind].words
        rows.append(fragment(f"platform fault {fault.id}", "training.platform_fault", fault, words, can_clear))
    live.put_list("platform-faults", rows)


@router.get("/training/fault")
def platform_fault_dialog(_: Admin) -> Response:
    return dialog("platform_fault", groups=fault_service.GROUPS)


@router.post("/training/fault")
def add_platform_fault(ctx: Admin, form: PostedForm) -> Response:
    fault = ctx.database.commit(fault_service.add_fault, form.parse(fault_service.NewFault), actor=ctx.actor.name)
    return done(f"{fault.service} has the fault “{fault.kind}”.")


@router.post("/training/faults/clear")
def clear_platform_faults(ctx: Admin) -> Response:
    ctx.database.commit(fault_service.clear_faults, actor=ctx.actor.name)
    return done("Every platform fault is cleared.")


@router.post("/training/faults/{fault_id}/clear")
def clear_platform_fault(fault_id: Id, ctx: Admin) -> Response:
    ctx.database.commit(fault_service.clear_fault, fault_id, actor=ctx.actor.name)
    return done("The fault is cleared.")


@router.post("/training")
async def switch_fault(ctx: Operator, form: PostedForm) -> Response:
    fleet = _unit_faults(ctx)
    body = form.parse(_FaultForm)
    if body.unit not in fleet.active_faults():
        raise NotFound(f"there is no simulated unit {body.unit!r}")
    if body.fault not in fleet.fault_descriptions():
        raise NotFound(f"there is no fault {body.fault!r}")
    state = "on" if body.on else "off"
    await ctx.database.commit_async(
        audit.record, actor=ctx.actor.name, action=f"training.{state}", subject=body.unit, fault=body.fault
    )
    others = set(fleet.active_faults()[body.unit]) - {body.fault}
    fleet.set_faults(body.unit, others | {body.fault} if body.on else others)
    return done(f"{body.unit}: “{fleet.fault_descriptions()[body.fault]}” is {state}.")


@router.post("/training/reset")
async def switch_all_faults_off(ctx: Operator) -> Response:
    fleet = _unit_faults(ctx)
    if faulty := {key: {"fault": ", ".join(on)} for key, on in fleet.active_faults().items() if on}:
        await ctx.database.commit_async(audit.record_many, faulty, actor=ctx.actor.name, action="training.off")
    for contract_id in faulty:
        fleet.set_faults(contract_id, [])
    return done("Every simulated unit's fault is off.")


def _unit_faults(ctx: RequestContext) -> SimulatedUnitFaults:
    if ctx.state.app.unit_faults is None:
        raise NotFound("only `asdp demo` has simulated units")
    return ctx.state.app.unit_faults
