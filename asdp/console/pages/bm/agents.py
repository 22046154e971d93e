"""Trading agents: where each has got to, and their logins."""

from fastapi import APIRouter
from fastapi.responses import Response

from asdp.bm.register import editable, registration
from asdp.bm.register import removal as register_removal
from asdp.bm.register.repository import agents
from asdp.bm.register.schemas import AgentBody, AgentName
from asdp.bm.submissions.formats.names import successor
from asdp.bm.submissions.repository import submissions
from asdp.console import editing
from asdp.console.fragments import Fragment, Fragments, fragment
from asdp.console.replies import dialog, done, page
from asdp.console.visits import Admin, OperatorOrSupport, Posted, Staff
from asdp.core.auth import new_passwords
from asdp.core.auth.login import Login
from asdp.core.db.database import Transaction
from asdp.core.db.paging import Page

router = APIRouter(prefix="/bm")


class _Entered(AgentBody):
    name: AgentName


@router.get("/agents")
def agents_page(visit: Staff) -> Response:
    def row(tx: Transaction, agent: agents.Agent) -> Fragment:
        last = next(iter(submissions.history(tx, Page(1), agent=agent.name)), None)
        return fragment(f"agent {agent.name}", "bm.agent_row", agent, successor(agent.last_sequence), last, visit.actor)

    def fill(tx: Transaction, live: Fragments) -> None:
        live.put_list("rows", (row(tx, each) for each in agents.every(tx).values()))

    return page(visit, "bm/agents.html", changing=fill)


@router.post("/agents/{name}/unlock")
def unlock_agent(name: AgentName, visit: OperatorOrSupport) -> Response:
    visit.store.commit(registration.unlock, name, actor=visit.actor.name)
    return done(f"{name} is unlocked.")


@router.get("/agent")
def agent_dialog(visit: Admin, edit: AgentName | None = None) -> Response:
    if not edit:
        return dialog("bm_agent", edit=None, version=editing.EMPTY)
    with visit.store.read() as tx:
        name, version = agents.get(tx, edit).name, editing.version(tx, editable.agent(edit, password_only=True))
    return dialog("bm_agent", edit=name, version=version)


@router.post("/agent")
def save_agent(visit: Admin, form: Posted) -> Response:
    entered = _Entered.model_validate({"name": form["name"].strip(), "password": form["password"]})
    credentials = new_passwords.agent_credentials(visit.site.parts, Login(entered.name, entered.password))
    with editing.saving(visit, form, editable.agent(entered.name, password_only=True), adding=not form["edit"]) as save:
        registration.put_agent(save.tx, credentials, actor=visit.actor.name)
    return done(save.said(f"Trading agent {entered.name} is saved."))


@router.post("/agents/{name}/remove")
def remove_agent(name: AgentName, visit: Admin) -> Response:
    visit.store.commit(register_removal.remove_bm_agent, name, actor=visit.actor.name)
    return done(f"Trading agent {name} is removed.")
