"""The staff API for trading agents and BM units."""

from datetime import datetime

from fastapi import APIRouter
from pydantic import Field

from asdp.bm.register import removal, repository, service
from asdp.bm.register.schemas import AgentBody, AgentName, BmUnitBody, SequenceBody, UnitName
from asdp.core.auth.login import Login
from asdp.core.schemas import View
from asdp.core.web.dependencies import Admin, Context, Db, OperatorOrSupport
from asdp.core.web.editing import ConditionalWrite, ETagRead, WithWarnings

router = APIRouter(prefix="/bm", tags=["BM: agents and units"])


class AgentView(View):
    name: str
    last_sequence: int = Field(description="The sequence number of the agent's last EDT file")
    locked_at: datetime | None


class BmUnitView(BmUnitBody):
    name: str


class SavedBmUnit(WithWarnings, BmUnitView):
    pass


@router.get("/agents")
def list_agents(database: Db) -> list[AgentView]:
    """List the trading agents, in order of name."""
    return [AgentView.model_validate(agent) for agent in database.query(repository.list_agents).values()]


@router.get("/agents/{name}")
def show_agent(name: AgentName, tagged: ETagRead) -> AgentView:
    """Return one trading agent."""
    with tagged.reading(service.editable_agent(name)) as tx:
        return AgentView.model_validate(repository.get_agent(tx, name))


@router.put("/agents/{name}")
def put_agent(name: AgentName, body: AgentBody, context: Context, edit: ConditionalWrite, actor: Admin) -> AgentView:
    """Register a trading agent, or change its password. Role: admin."""
    credentials = service.new_agent_credentials(context.database, context.secret_key, Login(name, body.password))
    with edit.writing(service.editable_agent(name)) as tx:
        service.put_agent(tx, credentials, actor=actor)
        return AgentView.model_validate(repository.get_agent(tx, name))


@router.delete("/agents/{name}", status_code=204)
def remove_agent(name: AgentName, edit: ConditionalWrite, actor: Admin) -> None:
    """Remove a trading agent that has no BM unit and no history. Role: admin."""
    with edit.writing(service.editable_agent(name)) as tx:
        removal.remove_bm_agent(tx, name, actor=actor)


@router.post("/agents/{name}/unlock")
def unlock_agent(name: AgentName, database: Db, actor: OperatorOrSupport) -> AgentView:
    """Unlock an agent that was locked for sending files too fast. Role: operator or support."""
    database.commit(service.unlock_agent, name, actor=actor)
    return AgentView.model_validate(database.query(repository.get_agent, name))


@router.put("/agents/{name}/sequence")
def set_sequence(name: AgentName, body: SequenceBody, edit: ConditionalWrite, actor: OperatorOrSupport) -> AgentView:
    """Set the sequence number of an agent's last EDT file. Role: operator or support.

    Use this for an agent that already has its own numbers, or after a restore. `If-Match` takes the agent's `ETag`.
    """
    with edit.writing(service.editable_agent(name)) as tx:
        service.set_sequence(tx, name, body.last_sequence, actor=actor)
        return AgentView.model_validate(repository.get_agent(tx, name))


@router.get("/units")
def list_bm_units(database: Db) -> list[BmUnitView]:
    """List the BM units, in order of name."""
    return [BmUnitView.from_unit(unit) for unit in database.query(repository.list_units).values()]


@router.get("/units/{name}")
def show_bm_unit(name: UnitName, tagged: ETagRead) -> BmUnitView:
    """Return one BM unit."""
    with tagged.reading(service.editable_unit(name)) as tx:
        return BmUnitView.from_unit(repository.get_unit(tx, name))


@router.put("/units/{name}", response_model_exclude_unset=True)
def put_bm_unit(name: UnitName, body: BmUnitBody, edit: ConditionalWrite, actor: Admin) -> SavedBmUnit:
    """Register or change a BM unit. Its data stays with it if it moves to another agent. Role: admin."""
    with edit.writing(service.editable_unit(name)) as tx:
        service.put_unit(tx, body.to_unit(name), actor=actor)
        return SavedBmUnit(**dict(BmUnitView.from_unit(repository.get_unit(tx, name))), **edit.warnings_field)


@router.delete("/units/{name}", status_code=204)
def remove_bm_unit(name: UnitName, edit: ConditionalWrite, actor: Admin) -> None:
    """Remove a BM unit that has no history. Role: admin."""
    with edit.writing(service.editable_unit(name)) as tx:
        removal.remove_bm_unit(tx, name, actor=actor)
