"""The log of acceptances, a page for each, and the answers that come by telephone."""

from functools import partial
from typing import Annotated, Literal
from urllib.parse import urlencode

from fastapi import APIRouter, Path
from fastapi.responses import Response

from asdp.bm.acceptances.rules.acceptance import Acceptance, AcceptanceState
from asdp.bm.acceptances.schemas import RejectionBody
from asdp.bm.acceptances.service import instructions
from asdp.bm.claims import service as claim_service
from asdp.bm.register.schemas import UnitName
from asdp.bm.rules import gates
from asdp.bm.rules.data import Level
from asdp.bm.schemas import NoteBody
from asdp.bm.submissions import service as submission_service
from asdp.console import editing, forms
from asdp.console.dependencies import Operator, Staff
from asdp.console.forms import PostedForm
from asdp.console.live_updates import Fragments, fragment
from asdp.console.pages.bm import acceptance_views
from asdp.console.pages.bm.acceptance_views import Sketch
from asdp.console.responses import commit_or_ask, dialog, done, page
from asdp.core.auth.permissions import Role
from asdp.core.db import consequences
from asdp.core.db.database import Transaction
from asdp.core.db.queries import Page
from asdp.core.errors import Refused
from asdp.core.schemas import Id, Text
from asdp.time.span import HOUR, Span
from asdp.time.text import in_local_time

router = APIRouter(prefix="/bm/acceptances")

AcceptanceNumber = Annotated[int, Path(ge=0, lt=2**31)]
AnswerVerb = Literal["confirm", "reject", "withdraw"]

_SHOWN = 100
_STATES = {"confirm": AcceptanceState.CONFIRMED, "withdraw": AcceptanceState.WITHDRAWN}


@router.get("")
def acceptances_page(visit: Staff, unit: Text = "", before: Id | None = None) -> Response:
    name, operator = unit.strip().upper() or None, visit.actor.has_any((Role.OPERATOR,))

    def fill(tx: Transaction, live: Fragments) -> None:
        past = instructions.list_acceptances(tx, Page(_SHOWN, before), unit=name)
        awaited = [
            it for it in acceptance_views.list_in_progress(tx) if it.awaited and name in (None, it.acceptance.unit)
        ]
        rest = (acceptance_views.acceptance_view(each, tx.now) for each in past.values())
        listed = [*([] if before else awaited), *(each for each in rest if not each.awaited)]
        live.put_list("rows", (fragment(it.address, "acceptances.row", it, operator) for it in listed))
        onward = f"bm/acceptances?{urlencode({'unit': unit, 'before': min(past)})}" if len(past) == _SHOWN else None
        live.put("older", "acceptances.older", onward)

    return page(visit, "bm/acceptances.html", changing=fill, fixed=lambda tx: {"unit": unit})


@router.get("/{name}/{number}")
def acceptance_page(name: UnitName, number: AcceptanceNumber, visit: Staff) -> Response:
    def fill(tx: Transaction, live: Fragments) -> None:
        it, operator = instructions.get_acceptance(tx, name, number), visit.actor.has_any((Role.OPERATOR,))
        shown = (
            acceptance_views.acceptance_view(it, tx.now),
            acceptance_chart(tx, it),
            claim_service.adjusted_volumes(tx, it),
        )
        live.put(
            "acceptance", "acceptances.whole", *shown, claim_service.list_for_acceptance(tx, name, number), operator
        )

    return page(visit, "bm/acceptance.html", changing=fill, fixed=lambda tx: {"name": name, "number": number})


def acceptance_chart(tx: Transaction, it: Acceptance) -> Sketch:
    window = Span(it.time, gates.window_end(it.time))
    around, only = Span(window.start - HOUR, window.end), [it.unit]
    fpn, mel = (
        submission_service.prevailing_levels(tx, kind, around, only=only).get(it.unit, [])
        for kind in (Level.PN, Level.MEL)
    )
    earlier = acceptance_views.counting_profiles(
        each for each in instructions.list_overlapping(tx, around, only=only) if each.number < it.number
    )
    return Sketch(window, fpn=fpn, earlier=earlier, mel=mel, own=it.pairs)


@router.get("/{name}/{number}/answer")
def answer_dialog(name: UnitName, number: AcceptanceNumber, verb: AnswerVerb, visit: Operator) -> Response:
    """What a rejection will touch depends on its grounds, so that is shown once they have been chosen."""
    preview, now = None, visit.store.clock.now()
    if state := _STATES.get(verb):
        preview = consequences.preview(visit.store, partial(_answer, name, number, state, visit.actor.name, ""))
    it = acceptance_views.acceptance_view(visit.store.query(instructions.get_acceptance, name, number), now)
    return dialog("bm_answer", it=it, verb=verb, preview=preview, now=now)


@router.post("/{name}/{number}/answer")
def answer(name: UnitName, number: AcceptanceNumber, verb: AnswerVerb, visit: Operator, form: PostedForm) -> Response:
    given = RejectionBody.model_validate(form.filled("grounds", "note"))
    command = partial(_answer, name, number, _STATES.get(verb, given.state), visit.actor.name, given.note)
    question = f"{verb.capitalize()} acceptance {number} of {name}?"
    return commit_or_ask(visit, form, command, question=question, button=f"{verb.capitalize()} it")


def _answer(name: str, number: int, state: AcceptanceState, actor: str, note: str, tx: Transaction) -> Response:
    effect = (
        "counts"
        if instructions.record_answer(tx, name, number, state, actor=actor, note=note).counts
        else "does not count"
    )
    return done(f"Acceptance {number} of {name} is {state.replace('_', ' ')}, and {effect}.")


@router.get("/{name}/{number}/vary")
def variation_dialog(name: UnitName, number: AcceptanceNumber, visit: Operator) -> Response:
    with visit.store.read() as tx:
        version = editing.version(tx, instructions.editable_profile(name, number))
        return dialog(
            "bm_variation",
            it=acceptance_views.acceptance_view(instructions.get_acceptance(tx, name, number), tx.now),
            version=version,
        )


@router.post("/{name}/{number}/vary")
def vary(name: UnitName, number: AcceptanceNumber, visit: Operator, form: PostedForm) -> Response:
    note, then = (
        NoteBody.model_validate(form.filled("note")).note,
        visit.store.query(instructions.get_acceptance, name, number).time,
    )
    points = forms.parse_points(form["points"], then)

    def command(tx: Transaction) -> Response:
        editing.check_version(tx, form, instructions.editable_profile(name, number))
        instructions.vary(tx, name, number, points, actor=visit.actor.name, note=note)
        return done(f"Acceptance {number} of {name} is varied.")

    try:
        return commit_or_ask(visit, form, command, question=f"Vary acceptance {number} of {name}?", button="Vary it")
    except Refused as error:
        raise Refused(in_local_time(str(error), then), reasons=error.reasons) from None
