"""The log of acceptances, a page for each, and the answers that come by telephone."""

from functools import partial
from typing import Annotated, Literal
from urllib.parse import urlencode

from fastapi import APIRouter, Path, Response

from asdp.bm.acceptances.for_agents import as_seen_by, visible_to
from asdp.bm.acceptances.rules.acceptance import Acceptance, AcceptanceState
from asdp.bm.acceptances.schemas import RejectionBody
from asdp.bm.acceptances.service import instructions
from asdp.bm.claims import service as claim_service
from asdp.bm.register import service as register_service
from asdp.bm.register.schemas import UnitName
from asdp.bm.rules import gates
from asdp.bm.rules.data import Level
from asdp.bm.submissions.unit_reader import UnitReader
from asdp.console import editing, forms
from asdp.console.charts import Chart
from asdp.console.dependencies import Operator, StaffOrAgent
from asdp.console.forms import PostedForm
from asdp.console.live_updates import Fragments, fragment
from asdp.console.pages.bm.acceptance_views import (
    acceptance_view,
    counting_profiles,
    instruction_chart,
    list_in_progress,
)
from asdp.console.responses import commit_or_ask, dialog, done, page
from asdp.core.db import consequences
from asdp.core.db.database import Transaction
from asdp.core.db.derived import holds_until
from asdp.core.db.queries import Page
from asdp.core.errors import Refused
from asdp.core.schemas import Id, Text
from asdp.time.span import HOUR, Span
from asdp.time.text import in_local_time

router = APIRouter(prefix="/bm/acceptances")

AcceptanceNumber = Annotated[int, Path(ge=0, lt=2**31)]
AnswerVerb = Literal["confirm", "reject", "withdraw"]

_PAGE_SIZE = 100
_STATES = {"confirm": AcceptanceState.CONFIRMED, "withdraw": AcceptanceState.WITHDRAWN}


@router.get("")
def acceptances_page(ctx: StaffOrAgent, unit: Text = "", before: Id | None = None) -> Response:
    """List the acceptances that await an answer, and then the rest, newest first."""
    name, agent = unit.strip().upper() or None, ctx.actor.agent

    def fill(tx: Transaction, live: Fragments) -> None:
        history = instructions.list_acceptances(tx, Page(_PAGE_SIZE, before), unit=name, agent=agent)
        in_progress = [] if before else list_in_progress(tx, agent)
        views = [view for view in in_progress if view.awaits_answer and name in (None, view.acceptance.unit)]
        rest = [acceptance_view(acceptance, tx.now) for acceptance in visible_to(agent, history.values())]
        holds_until(tx, (view.answer_by for view in (*views, *rest)))
        views += [view for view in rest if not view.awaits_answer]
        live.put_list("rows", (fragment(view.address, "acceptances.row", view, ctx.is_operator) for view in views))
        is_full = len(history) == _PAGE_SIZE
        older = f"bm/acceptances?{urlencode({'unit': unit, 'before': min(history)})}" if is_full else None
        live.put("older", "acceptances.older_link", older)

    return page(ctx, "bm/acceptances.html", fragments=fill, values=lambda tx: {"unit": unit})


@router.get("/{name}/{number}")
def acceptance_page(name: UnitName, number: AcceptanceNumber, ctx: StaffOrAgent) -> Response:
    def fill(tx: Transaction, live: Fragments) -> None:
        agent = ctx.actor.agent
        acceptance = as_seen_by(agent, instructions.get_acceptance(tx, name, number, agent=agent))
        view = acceptance_view(acceptance, tx.now)
        has_unit = agent in (None, register_service.get_unit(tx, name).agent)
        chart = _acceptance_chart(tx, acceptance, agent, UnitReader(tx, name, agent=agent) if has_unit else None)
        volumes = claim_service.adjusted_volumes(tx, acceptance)
        claims = claim_service.list_for_acceptance(tx, name, number)
        live.put("acceptance", "acceptances.details", view, chart, volumes, claims, ctx.actor, has_unit)

    return page(ctx, "bm/acceptance.html", fragments=fill, values=lambda tx: {"name": name, "number": number})


def _acceptance_chart(tx: Transaction, acceptance: Acceptance, agent: str | None, reader: UnitReader | None) -> Chart:
    """Return an acceptance's chart. `reader` is None for an agent that no longer has the unit."""
    name = acceptance.unit
    window = Span(acceptance.time, gates.window_end(acceptance.time))
    around = Span(window.start - HOUR, window.end)
    fpn, mel = (reader.levels(kind, around) if reader else [] for kind in (Level.PN, Level.MEL))
    overlapping = visible_to(agent, instructions.list_overlapping(tx, around, only=[name]))
    earlier = counting_profiles(other for other in overlapping if other.number < acceptance.number)
    return instruction_chart(window, instructed=acceptance.pairs, earlier=earlier, fpn=fpn, mel=mel)


@router.get("/{name}/{number}/answer")
def answer_dialog(name: UnitName, number: AcceptanceNumber, verb: AnswerVerb, ctx: Operator) -> Response:
    """Show an answer with its consequences. A rejection's depend on its grounds, so they are shown afterwards."""
    now = ctx.database.clock.now()
    preview = None
    if state := _STATES.get(verb):
        preview = consequences.preview(ctx.database, partial(_record_answer, name, number, state, ctx.actor.name, ""))
    view = acceptance_view(ctx.database.query(instructions.get_acceptance, name, number), now)
    return dialog("bm_answer", view=view, verb=verb, preview=preview, now=now)


@router.post("/{name}/{number}/answer")
def answer(name: UnitName, number: AcceptanceNumber, verb: AnswerVerb, ctx: Operator, form: PostedForm) -> Response:
    body = form.parse(RejectionBody)
    command = partial(_record_answer, name, number, _STATES.get(verb, body.state), ctx.actor.name, body.note)
    question = f"{verb.capitalize()} acceptance {number} of {name}?"
    return commit_or_ask(ctx, form, command, question=question, button=f"{verb.capitalize()} it")


def _record_answer(name: str, number: int, state: AcceptanceState, actor: str, note: str, tx: Transaction) -> Response:
    answered = instructions.record_answer(tx, name, number, state, actor=actor, note=note)
    effect = "counts" if answered.counts else "does not count"
    return done(f"Acceptance {number} of {name} is {state.replace('_', ' ')}, and {effect}.")


@router.get("/{name}/{number}/vary")
def variation_dialog(name: UnitName, number: AcceptanceNumber, ctx: Operator) -> Response:
    with ctx.database.read() as tx:
        version = editing.version_field(tx, instructions.editable_profile(name, number))
        view = acceptance_view(instructions.get_acceptance(tx, name, number), tx.now)
    return dialog("bm_variation", view=view, version=version)


@router.post("/{name}/{number}/vary")
def vary(name: UnitName, number: AcceptanceNumber, ctx: Operator, form: PostedForm) -> Response:
    note = form.note
    acceptance_time = ctx.database.query(instructions.get_acceptance, name, number).time
    points = forms.parse_points(form["points"], acceptance_time)

    def command(tx: Transaction) -> Response:
        editing.check_version(tx, form, instructions.editable_profile(name, number))
        instructions.vary(tx, name, number, points, actor=ctx.actor.name, note=note)
        return done(f"Acceptance {number} of {name} is varied.")

    try:
        return commit_or_ask(ctx, form, command, question=f"Vary acceptance {number} of {name}?", button="Vary it")
    except Refused as error:
        raise Refused(in_local_time(str(error), acceptance_time), reasons=error.reasons) from None
