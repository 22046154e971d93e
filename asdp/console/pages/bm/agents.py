"""Trading agents: where each has got to, and their logins."""

from fastapi import APIRouter
from fastapi.responses import Response

from asdp.balancing import editable, registration
from asdp.balancing.store import agents, submissions
from asdp.console import editing
from asdp.console.fragments import Fragment, Fragments, fragment
from asdp.console.replies import dialog, done, page
from asdp.console.visits import Admin, OperatorOrSupport, Posted, Staff
from asdp.core.database import Transaction
from asdp.core.login import Login
from asdp.core.paging import Page
from asdp.edt.names import successor
from asdp.intake import passwords, removal
from asdp.intake.bm_register import AgentBody, AgentName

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
    credentials = passwords.agent_credentials(visit.site.parts, Login(entered.name, entered.password))
    with editing.saving(visit, form, editable.agent(entered.name, password_only=True), adding=not form["edit"]) as save:
        registration.put_agent(save.tx, credentials, actor=visit.actor.name)
    return done(save.said(f"Trading agent {entered.name} is saved."))


@router.post("/agents/{name}/remove")
def remove_agent(name: AgentName, visit: Admin) -> Response:
    visit.store.commit(removal.remove_bm_agent, name, actor=visit.actor.name)
    return done(f"Trading agent {name} is removed.")
