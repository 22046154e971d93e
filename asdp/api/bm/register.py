"""Trading agents and BM units."""

from datetime import datetime

from fastapi import APIRouter
from pydantic import Field

from asdp.api.context import Admin, OperatorOrSupport, Platform, Store
from asdp.balancing import registration
from asdp.balancing.store import agents, units
from asdp.core.login import Login
from asdp.core.values import View
from asdp.intake import passwords, removal
from asdp.intake.bm_register import AgentBody, AgentName, BmUnitBody, SequenceBody, UnitName

router = APIRouter(prefix="/bm", tags=["BM: agents and units"])


class AgentView(View):
    name: str
    last_sequence: int = Field(description="The last file number that has been used up")
    locked_at: datetime | None


class BmUnitView(BmUnitBody):
    name: str


@router.get("/agents")
def list_agents(store: Store) -> list[AgentView]:
    return [AgentView.model_validate(each) for each in store.query(agents.every).values()]


@router.get("/agents/{name}")
def show_agent(name: AgentName, store: Store) -> AgentView:
    return AgentView.model_validate(store.query(agents.get, name))


@router.put("/agents/{name}")
def put_agent(name: AgentName, body: AgentBody, platform: Platform, actor: Admin) -> AgentView:
    """Register a trading agent, or change its password. Role: admin."""
    credentials = passwords.agent_credentials(platform, Login(name, body.password))
    platform.database.commit(registration.put_agent, credentials, actor=actor)
    return show_agent(name, platform.database)


@router.delete("/agents/{name}", status_code=204)
def remove_agent(name: AgentName, store: Store, actor: Admin) -> None:
    """Remove a trading agent that has no BM unit and no history. Role: admin."""
    store.commit(removal.remove_bm_agent, name, actor=actor)


@router.post("/agents/{name}/unlock")
def unlock_agent(name: AgentName, store: Store, actor: OperatorOrSupport) -> AgentView:
    """After it has sent too many files. Role: operator or support."""
    store.commit(registration.unlock, name, actor=actor)
    return show_agent(name, store)


@router.put("/agents/{name}/sequence")
def set_sequence(name: AgentName, body: SequenceBody, store: Store, actor: OperatorOrSupport) -> AgentView:
    """For an agent that already has its own numbers, or after a restore. Role: operator or support."""
    store.commit(registration.set_sequence, name, body.last_sequence, actor=actor)
    return show_agent(name, store)


@router.get("/units")
def list_bm_units(store: Store) -> list[BmUnitView]:
    return [BmUnitView.of(each) for each in store.query(units.every).values()]


@router.get("/units/{name}")
def show_bm_unit(name: UnitName, store: Store) -> BmUnitView:
    return BmUnitView.of(store.query(units.get, name))


@router.put("/units/{name}")
def put_bm_unit(name: UnitName, body: BmUnitBody, store: Store, actor: Admin) -> BmUnitView:
    """Register or change a BM unit. Its data stays with it if it moves to another agent. Role: admin."""
    store.commit(registration.put_unit, body.unit(name), actor=actor)
    return show_bm_unit(name, store)


@router.delete("/units/{name}", status_code=204)
def remove_bm_unit(name: UnitName, store: Store, actor: Admin) -> None:
    """Remove a BM unit that has no history. Role: admin."""
    store.commit(removal.remove_bm_unit, name, actor=actor)
