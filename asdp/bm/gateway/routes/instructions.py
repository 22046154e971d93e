"""A control point collects its instructions, and answers them."""

from functools import partial

from fastapi import APIRouter, Request
from pydantic import TypeAdapter

from asdp.bm.acceptances.rules.acceptance import AcceptanceState
from asdp.bm.acceptances.schemas import AcceptanceNumber, BmInstructionView, RejectionBody
from asdp.bm.acceptances.service import instructions
from asdp.bm.gateway.gateway import Gateway
from asdp.bm.gateway.routes import bodies
from asdp.bm.gateway.routes.caller import ControlPoint, TheGateway
from asdp.bm.register.schemas import UnitName

router = APIRouter(prefix="/instructions", tags=["Instructions"])
_rejection = TypeAdapter(RejectionBody)


@router.get("")
async def collect_instructions(agent: ControlPoint, gateway: TheGateway) -> list[BmInstructionView]:
    """All that have yet to end, oldest first. Answer those whose `state` is `issued`, and follow those that count."""
    found = await gateway.off_loop(agent, partial(instructions.collect_for_agent, gateway.database, agent))
    return [BmInstructionView.from_acceptance(each) for each in found]


@router.post("/{unit}/{number}/confirm")
async def confirm(
    unit: UnitName, number: AcceptanceNumber, agent: ControlPoint, gateway: TheGateway
) -> BmInstructionView:
    return await _answer(gateway, agent, unit, number, AcceptanceState.CONFIRMED)


@router.post("/{unit}/{number}/reject", openapi_extra=bodies.documented("application/json", required=False))
async def reject(
    unit: UnitName, number: AcceptanceNumber, request: Request, agent: ControlPoint, gateway: TheGateway
) -> BmInstructionView:
    """The body may be `{"grounds": "safety" or "inconsistent", "note"}`. With none, the grounds are safety."""
    body = await bodies.read_json(request, gateway, agent, _rejection, empty=b"{}")
    return await _answer(gateway, agent, unit, number, body.state, body.note)


async def _answer(
    gateway: Gateway, agent: str, unit: str, number: int, state: AcceptanceState, note: str = ""
) -> BmInstructionView:
    record = partial(gateway.database.commit, instructions.answer_for_agent, agent, unit, number, state, note=note)
    return BmInstructionView.from_acceptance(await gateway.off_loop(agent, record))
