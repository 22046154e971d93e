"""Trading agents and BM units."""

from datetime import datetime

from fastapi import APIRouter
from pydantic import Field

from asdp.bm.register import removal as register_removal
from asdp.bm.register import repository, service
from asdp.bm.register.schemas import AgentBody, AgentName, BmUnitBody, SequenceBody, UnitName
from asdp.core.auth.login import Login
from asdp.core.schemas import View
from asdp.core.web.dependencies import Admin, ConditionalWrite, Context, Db, ETagRead, OperatorOrSupport, WithWarnings

router = APIRouter(prefix="/bm", tags=["BM: agents and units"])


class AgentView(View):
    name: str
    last_sequence: int = Field(description="The last file number that has been used up")
    locked_at: datetime | None


class BmUnitView(BmUnitBody):
    name: str


class SavedBmUnit(WithWarnings, BmUnitView):
    pass


@router.get("/agents")
def list_agents(database: Db) -> list[AgentView]:
    return [AgentView.model_validate(each) for each in database.query(repository.list_agents).values()]


@router.get("/agents/{name}")
def show_agent(name: AgentName, tagged: ETagRead) -> AgentView:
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
        register_removal.remove_bm_agent(tx, name, actor=actor)


@router.post("/agents/{name}/unlock")
def unlock_agent(name: AgentName, database: Db, actor: OperatorOrSupport) -> AgentView:
    """After it has sent too many files. Role: operator or support."""
    database.commit(service.unlock_agent, name, actor=actor)
    return AgentView.model_validate(database.query(repository.get_agent, name))


@router.put("/agents/{name}/sequence")
def set_sequence(name: AgentName, body: SequenceBody, edit: ConditionalWrite, actor: OperatorOrSupport) -> AgentView:
    """For an agent that already has its own numbers, or after a restore. Role: operator or support.

    `If-Match` takes the agent's `ETag`.
    """
    with edit.writing(service.editable_agent(name)) as tx:
        service.set_sequence(tx, name, body.last_sequence, actor=actor)
        return AgentView.model_validate(repository.get_agent(tx, name))


@router.get("/units")
def list_bm_units(database: Db) -> list[BmUnitView]:
    return [BmUnitView.of(each) for each in database.query(repository.list_units).values()]


@router.get("/units/{name}")
def show_bm_unit(name: UnitName, tagged: ETagRead) -> BmUnitView:
    with tagged.reading(service.editable_unit(name)) as tx:
        return BmUnitView.of(repository.get_unit(tx, name))


@router.put("/units/{name}", response_model_exclude_unset=True)
def put_bm_unit(name: UnitName, body: BmUnitBody, edit: ConditionalWrite, actor: Admin) -> SavedBmUnit:
    """Register or change a BM unit. Its data stays with it if it moves to another agent. Role: admin."""
    with edit.writing(service.editable_unit(name)) as tx:
        service.put_unit(tx, body.to_unit(name), actor=actor)
        return SavedBmUnit(**dict(BmUnitView.of(repository.get_unit(tx, name))), **edit.warnings_field)


@router.delete("/units/{name}", status_code=204)
def remove_bm_unit(name: UnitName, edit: ConditionalWrite, actor: Admin) -> None:
    """Remove a BM unit that has no history. Role: admin."""
    with edit.writing(service.editable_unit(name)) as tx:
        register_removal.remove_bm_unit(tx, name, actor=actor)
