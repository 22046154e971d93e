"""An admin's routes for the sandbox operator. An agent has the same for its own units, in the gateway."""

from typing import Annotated

from fastapi import APIRouter, Body, Depends

from asdp.bm.acceptances.schemas import PricedAcceptanceView, PricedView
from asdp.bm.claims import service as claim_service
from asdp.bm.register.schemas import UnitName
from asdp.bm.sandbox_operator import repository, service
from asdp.bm.sandbox_operator.schemas import SandboxAcceptanceBody, StandingOrderBody, StandingOrderView
from asdp.core.db.database import Database
from asdp.core.errors import Refused
from asdp.core.web.dependencies import Admin, Db

router = APIRouter(prefix="/sandbox/operator", tags=["Sandbox"])


def require_sandbox(database: Database) -> Database:
    if not database.clock.sandbox:
        raise Refused("only a sandbox has an operator that sends acceptances by itself", reasons=["not_sandbox"])
    return database


async def _sandbox(database: Db, _actor: Admin) -> Database:
    return require_sandbox(database)


SandboxDb = Annotated[Database, Depends(_sandbox)]


@router.get("")
def list_standing_orders(database: SandboxDb) -> list[StandingOrderView]:
    """List the BM units that are being sent acceptances, each with the result of its last try. Role: admin."""
    return [StandingOrderView.model_validate(order) for order in database.query(repository.list_orders, None)]


@router.post("/{name}/send", status_code=201)
def send_acceptance(
    name: UnitName,
    body: Annotated[SandboxAcceptanceBody, Body(default_factory=SandboxAcceptanceBody)],
    database: SandboxDb,
    actor: Admin,
) -> PricedAcceptanceView:
    """Send a BM unit one acceptance that fits its data. If there is none, a 409 says why. Role: admin."""
    acceptance = database.commit(service.send, name, **dict(body), actor=actor)
    volumes = database.query(claim_service.adjusted_volumes, acceptance)
    return PricedAcceptanceView.from_acceptance(acceptance, **PricedView.price_fields(volumes))


@router.post("/{name}/start")
def start_sending(
    name: UnitName,
    body: Annotated[StandingOrderBody, Body(default_factory=StandingOrderBody)],
    database: SandboxDb,
    actor: Admin,
) -> StandingOrderView:
    """Send a BM unit an acceptance now, and more as the clock moves. Role: admin."""
    return StandingOrderView.model_validate(database.commit(service.start, name, **dict(body), actor=actor))


@router.post("/{name}/stop", status_code=204)
def stop_sending(name: UnitName, database: SandboxDb, actor: Admin) -> None:
    """Stop sending a BM unit acceptances. Role: admin."""
    database.commit(service.stop, name, actor=actor)
