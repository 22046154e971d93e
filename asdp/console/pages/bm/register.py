"""The Units and Agents tabs: the register of BM units and trading agents."""

from collections.abc import Iterator, Sequence
from urllib.parse import urlencode

from fastapi import APIRouter, Response

from asdp.bm.register import removal as register_removal
from asdp.bm.register import service as register_service
from asdp.bm.register.schemas import AgentBody, AgentName, BmUnitBody, UnitName
from asdp.bm.rules import gates
from asdp.bm.rules.data import BmUnit
from asdp.bm.submissions import service as submission_service
from asdp.bm.submissions.formats.edt_files import next_sequence
from asdp.console import editing
from asdp.console.dependencies import Admin, OperatorOrSupport, Staff, StaffOrAgent
from asdp.console.forms import PostedForm
from asdp.console.live_updates import Fragment, Fragments, fragment
from asdp.console.pages.bm.unit import EXPECTED_LEVELS, source_of
from asdp.console.responses import dialog, done, page
from asdp.core.auth.login import Login
from asdp.core.auth.permissions import Actor
from asdp.core.db.database import Transaction
from asdp.core.db.derived import holds_until
from asdp.core.db.queries import Page
from asdp.core.errors import Refused
from asdp.core.schemas import Text
from asdp.time.span import MINUTE, Span, floor_to

router = APIRouter(prefix="/bm")

_PAGE_SIZE = 200


class _UnitForm(BmUnitBody):
    name: UnitName


@router.get("/units")
def units_page(ctx: StaffOrAgent, q: Text = "", after: Text = "") -> Response:
    """List the units whose name or agent has every word of `q`, with their levels now."""
    words = q.lower().split()

    def fill(tx: Transaction, live: Fragments) -> None:
        holds_until(tx)
        units = register_service.list_visible_units(tx, ctx.actor.agent).values()
        matching = [unit for unit in units if all(word in f"{unit.name} {unit.agent}".lower() for word in words)]
        remaining = [unit for unit in matching if unit.name > after]
        shown = remaining[:_PAGE_SIZE]
        live.put_list("rows", _unit_rows(tx, shown, ctx.actor))
        gate = gates.window_end(tx.now)
        limit = gates.submission_maximum_date(tx.now)
        live.put("gates", "bm.gates", gates.gate_closure(gate), gates.period_containing(gate), limit, len(units))
        more = len(remaining) - _PAGE_SIZE
        next_page = f"bm/units?{urlencode({'q': q, 'after': shown[-1].name})}" if more > 0 else None
        live.put("more", "bm.more_units", next_page, more)

    return page(ctx, "bm/units.html", fragments=fill, values=lambda tx: {"q": q})


def _unit_rows(tx: Transaction, units: Sequence[BmUnit], actor: Actor) -> Iterator[Fragment]:
    """Yield each unit's row, with its PN, MEL and MIL in this minute, and where each came from."""
    start = floor_to(MINUTE, tx.now)
    minute = Span(start, start + MINUTE)
    names = [unit.name for unit in units]
    by_kind = [submission_service.prevailing_levels(tx, kind, minute, only=names) for kind in EXPECTED_LEVELS]
    for unit in units:
        segments = (next(iter(by_unit.get(unit.name, [])), None) for by_unit in by_kind)
        levels = [(segment.level_from if segment else None, source_of(segment)) for segment in segments]
        yield fragment(f"unit {unit.name}", "bm.unit_row", unit, levels, actor)


@router.get("/unit")
def unit_dialog(ctx: Admin, edit: UnitName | None = None) -> Response:
    with ctx.database.read() as tx:
        unit = register_service.get_unit(tx, edit) if edit else None
        names = list(register_service.list_agents(tx))
        version = editing.version_field(tx, register_service.editable_unit(edit) if edit else None)
    if not names:
        raise Refused("register a trading agent first: a BM unit belongs to one", reasons=["no_agent"])
    return dialog("bm_unit", unit=unit, agents=names, version=version)


@router.post("/unit")
def save_unit(ctx: Admin, form: PostedForm) -> Response:
    ticks = {name: bool(form[name]) for name in ("has_edl", "interconnector")}
    typed = form.filled("name", "agent", "cec_mw", "default_rule", "elexon_id", "lead_party", "fuel")
    entered = _UnitForm.model_validate(typed | ticks)
    unit = BmUnitBody.model_validate(entered.model_dump(exclude={"name"})).to_unit(entered.name)
    with editing.saving(ctx, form, register_service.editable_unit(unit.name), adding=not form["edit"]) as save:
        register_service.put_unit(save.tx, unit, actor=ctx.actor.name)
    return done(save.message(f"BM unit {unit.name} is saved."), reload=True)


@router.post("/units/{name}/remove")
def remove_unit(name: UnitName, ctx: Admin) -> Response:
    ctx.database.commit(register_removal.remove_bm_unit, name, actor=ctx.actor.name)
    return done(f"BM unit {name} is removed.", reload=True)


class _AgentForm(AgentBody):
    name: AgentName


@router.get("/agents")
def agents_page(ctx: Staff) -> Response:
    def row(tx: Transaction, agent: register_service.Agent) -> Fragment:
        last = next(iter(submission_service.list_submissions(tx, Page(1), agent=agent.name)), None)
        sequence = next_sequence(agent.last_sequence)
        return fragment(f"agent {agent.name}", "bm.agent_row", agent, sequence, last, ctx.actor)

    def fill(tx: Transaction, live: Fragments) -> None:
        live.put_list("rows", (row(tx, agent) for agent in register_service.list_agents(tx).values()))

    return page(ctx, "bm/agents.html", fragments=fill)


@router.post("/agents/{name}/unlock")
def unlock_agent(name: AgentName, ctx: OperatorOrSupport) -> Response:
    ctx.database.commit(register_service.unlock_agent, name, actor=ctx.actor.name)
    return done(f"{name} is unlocked.")


@router.get("/agent")
def agent_dialog(ctx: Admin, edit: AgentName | None = None) -> Response:
    if not edit:
        return dialog("bm_agent", edit=None, version=editing.EMPTY_VERSION_FIELD)
    with ctx.database.read() as tx:
        name = register_service.get_agent(tx, edit).name
        version = editing.version_field(tx, register_service.editable_agent(edit, password_only=True))
    return dialog("bm_agent", edit=name, version=version)


@router.post("/agent")
def save_agent(ctx: Admin, form: PostedForm) -> Response:
    entered = _AgentForm.model_validate({"name": form["name"].strip(), "password": form["password"]})
    login = Login(entered.name, entered.password)
    credentials = register_service.new_agent_credentials(ctx.database, ctx.state.app.secret_key, login)
    agent = register_service.editable_agent(entered.name, password_only=True)
    with editing.saving(ctx, form, agent, adding=not form["edit"]) as save:
        register_service.put_agent(save.tx, credentials, actor=ctx.actor.name)
    return done(save.message(f"Trading agent {entered.name} is saved."))


@router.post("/agents/{name}/remove")
def remove_agent(name: AgentName, ctx: Admin) -> Response:
    ctx.database.commit(register_removal.remove_bm_agent, name, actor=ctx.actor.name)
    return done(f"Trading agent {name} is removed.")
