"""A control point collects its instructions, and answers them."""

from functools import partial

from fastapi import APIRouter, Request
from pydantic import TypeAdapter

from asdp.bm.acceptances import control_points
from asdp.bm.acceptances.acceptance_views import InstructionView, Numbered
from asdp.bm.acceptances.rules.acceptance import State
from asdp.bm.acceptances.schemas import RejectionBody
from asdp.bm.gateway.gateway import Gateway
from asdp.bm.gateway.routes import bodies
from asdp.bm.gateway.routes.caller import ControlPoint, TheGateway
from asdp.bm.register.schemas import UnitName

router = APIRouter(prefix="/instructions", tags=["Instructions"])
_rejection = TypeAdapter(RejectionBody)


@router.get("")
async def collect_instructions(agent: ControlPoint, gateway: TheGateway) -> list[InstructionView]:
    """All that have yet to end, oldest first. Answer those whose `state` is `issued`, and follow those that count."""
    found = await gateway.off_loop(agent, partial(control_points.collect, gateway.database, agent))
    return [InstructionView.of(each) for each in found]


@router.post("/{unit}/{number}/confirm")
async def confirm(unit: UnitName, number: Numbered, agent: ControlPoint, gateway: TheGateway) -> InstructionView:
    return await _answer(gateway, agent, unit, number, State.CONFIRMED)


@router.post("/{unit}/{number}/reject", openapi_extra=bodies.documented("application/json", required=False))
async def reject(
    unit: UnitName, number: Numbered, request: Request, agent: ControlPoint, gateway: TheGateway
) -> InstructionView:
    """The body may be `{"grounds": "safety" or "inconsistent", "note"}`. With none, the grounds are safety."""
    body = await bodies.read_json(request, gateway, agent, _rejection, empty=b"{}")
    return await _answer(gateway, agent, unit, number, body.state, body.note)


async def _answer(
    gateway: Gateway, agent: str, unit: str, number: int, state: State, note: str = ""
) -> InstructionView:
    record = partial(gateway.database.commit, control_points.answer, agent, unit, number, state, note=note)
    return InstructionView.of(await gateway.off_loop(agent, record))
