"""The Units and Agents tabs: the register of BM units and trading agents."""

from urllib.parse import urlencode

from fastapi import APIRouter
from fastapi.responses import Response

from asdp.bm.register import removal as register_removal
from asdp.bm.register import service as register_service
from asdp.bm.register.schemas import AgentBody, AgentName, BmUnitBody, UnitName
from asdp.bm.rules import gates
from asdp.bm.rules.data import Segment
from asdp.bm.submissions import service as submission_service
from asdp.bm.submissions.formats.edt_files import next_sequence
from asdp.console import editing
from asdp.console.dependencies import Admin, OperatorOrSupport, Staff
from asdp.console.forms import PostedForm
from asdp.console.live_updates import Fragment, Fragments, fragment
from asdp.console.pages.bm.unit import EXPECTED_LEVELS, source_of
from asdp.console.responses import dialog, done, page
from asdp.core.auth.login import Login
from asdp.core.db.database import Transaction
from asdp.core.db.queries import Page
from asdp.core.errors import Refused
from asdp.core.schemas import Text
from asdp.time.span import MINUTE, Span, floor_to

router = APIRouter(prefix="/bm")

_SHOWN = 200


class _UnitForm(BmUnitBody):
    name: UnitName


@router.get("/units")
def units_page(visit: Staff, q: Text = "", after: Text = "") -> Response:
    words = q.lower().split()

    def fill(tx: Transaction, live: Fragments) -> None:
        every, minute = register_service.list_units(tx).values(), floor_to(MINUTE, tx.now)
        found = [it for it in every if all(word in f"{it.name} {it.agent}".lower() for word in words)]
        left = [each for each in found if each.name > after]
        shown, now = left[:_SHOWN], Span(minute, minute + MINUTE)
        held = [
            submission_service.prevailing_levels(tx, kind, now, only=[each.name for each in shown])
            for kind in EXPECTED_LEVELS
        ]
        rows = ((unit, [_level(own.get(unit.name, [])) for own in held]) for unit in shown)
        live.put_list("rows", (fragment(f"unit {it[0].name}", "bm.unit_row", *it, visit.actor) for it in rows))
        gate, limit = gates.window_end(tx.now), gates.submission_maximum_date(tx.now)
        live.put("gates", "bm.gates", gates.gate_closure(gate), gates.period_containing(gate), limit, len(every))
        onward = f"bm/units?{urlencode({'q': q, 'after': shown[-1].name})}" if left[_SHOWN:] else None
        live.put("more", "bm.more_units", onward, len(left) - _SHOWN)

    return page(visit, "bm/units.html", changing=fill, fixed=lambda tx: {"q": q})


def _level(this_minute: list[Segment]) -> tuple[int | None, str]:
    segment = this_minute[0] if this_minute else None
    return segment.level_from if segment else None, source_of(segment)


@router.get("/unit")
def unit_dialog(visit: Admin, edit: UnitName | None = None) -> Response:
    with visit.store.read() as tx:
        unit, names = register_service.get_unit(tx, edit) if edit else None, list(register_service.list_agents(tx))
        version = editing.version(tx, register_service.editable_unit(edit)) if edit else editing.EMPTY_VERSION_FIELD
    if not names:
        raise Refused("register a trading agent first: a BM unit belongs to one", reasons=["no_agent"])
    return dialog("bm_unit", unit=unit, agents=names, version=version)


@router.post("/unit")
def save_unit(visit: Admin, form: PostedForm) -> Response:
    ticks = {name: bool(form[name]) for name in ("has_edl", "interconnector")}
    entered = _UnitForm.model_validate(form.filled("name", "agent", "cec_mw", "default_rule") | ticks)
    unit = BmUnitBody.model_validate(entered.model_dump(exclude={"name"})).to_unit(entered.name)
    with editing.saving(visit, form, register_service.editable_unit(unit.name), adding=not form["edit"]) as save:
        register_service.put_unit(save.tx, unit, actor=visit.actor.name)
    return done(save.said(f"BM unit {unit.name} is saved."), reload=True)


@router.post("/units/{name}/remove")
def remove_unit(name: UnitName, visit: Admin) -> Response:
    visit.store.commit(register_removal.remove_bm_unit, name, actor=visit.actor.name)
    return done(f"BM unit {name} is removed.", reload=True)


class _AgentForm(AgentBody):
    name: AgentName


@router.get("/agents")
def agents_page(visit: Staff) -> Response:
    def row(tx: Transaction, agent: register_service.Agent) -> Fragment:
        last = next(iter(submission_service.list_submissions(tx, Page(1), agent=agent.name)), None)
        return fragment(
            f"agent {agent.name}", "bm.agent_row", agent, next_sequence(agent.last_sequence), last, visit.actor
        )

    def fill(tx: Transaction, live: Fragments) -> None:
        live.put_list("rows", (row(tx, each) for each in register_service.list_agents(tx).values()))

    return page(visit, "bm/agents.html", changing=fill)


@router.post("/agents/{name}/unlock")
def unlock_agent(name: AgentName, visit: OperatorOrSupport) -> Response:
    visit.store.commit(register_service.unlock_agent, name, actor=visit.actor.name)
    return done(f"{name} is unlocked.")


@router.get("/agent")
def agent_dialog(visit: Admin, edit: AgentName | None = None) -> Response:
    if not edit:
        return dialog("bm_agent", edit=None, version=editing.EMPTY_VERSION_FIELD)
    with visit.store.read() as tx:
        name, version = (
            register_service.get_agent(tx, edit).name,
            editing.version(tx, register_service.editable_agent(edit, password_only=True)),
        )
    return dialog("bm_agent", edit=name, version=version)


@router.post("/agent")
def save_agent(visit: Admin, form: PostedForm) -> Response:
    entered = _AgentForm.model_validate({"name": form["name"].strip(), "password": form["password"]})
    credentials = register_service.new_agent_credentials(
        visit.site.parts.database, visit.site.parts.secret_key, Login(entered.name, entered.password)
    )
    with editing.saving(
        visit, form, register_service.editable_agent(entered.name, password_only=True), adding=not form["edit"]
    ) as save:
        register_service.put_agent(save.tx, credentials, actor=visit.actor.name)
    return done(save.said(f"Trading agent {entered.name} is saved."))


@router.post("/agents/{name}/remove")
def remove_agent(name: AgentName, visit: Admin) -> Response:
    visit.store.commit(register_removal.remove_bm_agent, name, actor=visit.actor.name)
    return done(f"Trading agent {name} is removed.")
