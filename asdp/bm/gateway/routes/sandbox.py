"""The routes by which an agent has the sandbox operator send acceptances to its own units."""

from collections.abc import Callable
from functools import partial
from typing import TypeVar

from fastapi import APIRouter, Request
from pydantic import TypeAdapter

from asdp.bm.acceptances.for_agents import OwnAcceptanceView
from asdp.bm.gateway.gateway import Gateway
from asdp.bm.gateway.routes.dependencies import OPTIONAL_JSON, AgentGateway, ControlPoint, read_json
from asdp.bm.gateway.routes.read_back import load_acceptance_view
from asdp.bm.register import repository as register_repository
from asdp.bm.register.schemas import UnitName
from asdp.bm.sandbox_operator import repository, service
from asdp.bm.sandbox_operator.routes import require_sandbox
from asdp.bm.sandbox_operator.schemas import SandboxAcceptanceBody, StandingOrderBody, StandingOrderView
from asdp.core.db.database import Transaction

T = TypeVar("T")

router = APIRouter(prefix="/sandbox/operator", tags=["Sandbox"])


@router.get("")
async def list_standing_orders(agent: ControlPoint, gateway: AgentGateway) -> list[StandingOrderView]:
    """List those of your units that are being sent acceptances, each with the result of its last try."""
    require_sandbox(gateway.database)
    orders = await gateway.query(agent, lambda tx: repository.list_orders(tx, agent))
    return [StandingOrderView.model_validate(order) for order in orders]


@router.post("/{name}/send", status_code=201, openapi_extra=OPTIONAL_JSON)
async def send_acceptance(
    name: UnitName, request: Request, agent: ControlPoint, gateway: AgentGateway
) -> OwnAcceptanceView:
    """Be sent one acceptance that fits a unit's data. If there is none, the reply is 409 and says why.

    The body may be `{"target_mw", "minutes"}`.
    """
    body = await read_json(request, gateway, agent, TypeAdapter(SandboxAcceptanceBody), empty=b"{}")
    sent = await _commit_for_unit(gateway, agent, name, partial(service.send, **dict(body)))
    return await gateway.query(agent, lambda tx: load_acceptance_view(tx, name, sent.number, agent))


@router.post("/{name}/start", openapi_extra=OPTIONAL_JSON)
async def start_sending(
    name: UnitName, request: Request, agent: ControlPoint, gateway: AgentGateway
) -> StandingOrderView:
    """Be sent an acceptance now, and more as the clock moves.

    The body may be `{"target_mw", "minutes", "every_min"}`.
    """
    body = await read_json(request, gateway, agent, TypeAdapter(StandingOrderBody), empty=b"{}")
    order = await _commit_for_unit(gateway, agent, name, partial(service.start, **dict(body)))
    return StandingOrderView.model_validate(order)


@router.post("/{name}/stop", status_code=204)
async def stop_sending(name: UnitName, agent: ControlPoint, gateway: AgentGateway) -> None:
    """Stop a unit's acceptances."""
    await _commit_for_unit(gateway, agent, name, service.stop)


async def _commit_for_unit(gateway: Gateway, agent: str, name: str, use_case: Callable[..., T]) -> T:
    """Run one of the sandbox operator's use cases, if this is a sandbox and the unit is the agent's."""
    require_sandbox(gateway.database)

    def write(tx: Transaction) -> T:
        register_repository.get_unit(tx, name, lock=True, agent=agent)
        return use_case(tx, name, actor=f"agent:{agent}")

    return await gateway.commit(agent, write)
