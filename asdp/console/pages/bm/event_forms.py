"""Open and take the Events tab's dialogs."""

from secrets import token_hex
from typing import Annotated

from fastapi import APIRouter, Query
from fastapi.responses import Response

from asdp.bm.claims import service as claim_service
from asdp.bm.events.rules import InterruptionKind
from asdp.bm.events.service import demand_control, interruptions, price_limits
from asdp.bm.register.schemas import UnitName
from asdp.console import editing, field_errors, typed
from asdp.console.bm import clock_times
from asdp.console.bm.event_actions import ACTIONS, EDITS, Action
from asdp.console.confirming import commit_or_ask
from asdp.console.rendering import macro
from asdp.console.replies import dialog, done
from asdp.console.visits import Form, Posted, Staff, Visit
from asdp.core.auth.passwords import digest
from asdp.core.db.database import Transaction
from asdp.core.errors import NotFound
from asdp.core.web.idempotency import once
from asdp.core.web.values import Id
from asdp.time.span import NEVER
from asdp.time.text import iso

router = APIRouter(prefix="/bm/events/do")

_TIMES = ("start", "until", "at", "time", "received")
_OF_AN_ERROR_CLAIM = ("error_decision", "compensation_claim", "compensation")
_KEYED = ("demand_control", "stage")
"""Nothing else would tell a repeat of these, after a lost reply, from a new one."""
_Key = Annotated[str | None, Query(pattern="^[0-9a-f]{32}$")]


@router.get("/{name}")
def event_dialog(name: str, visit: Staff, number: Id = 0, unit: UnitName | None = None) -> Response:
    _permitted(visit, name)
    about = visit.store.query(claim_service.get_error_claim, number) if name in _OF_AN_ERROR_CLAIM else number
    address = f"bm/events/do/{name}?number={number}" + (f"&key={token_hex(16)}" if name in _KEYED else "")
    standing: dict[str, object] = {}
    if name in EDITS:
        with visit.store.read() as tx:
            version = editing.version(tx, EDITS[name](number, unit or ""))
            standing = _standing(tx, name, number, unit) | {"version": version}
    return dialog("event", form=macro(f"event_forms.{name}")(address, about, **standing))


def _standing(tx: Transaction, name: str, number: int, unit: str | None) -> dict[str, object]:
    """Return what is stored now, for the dialog of an action that replaces it."""
    if name == "figures":
        if (limits := price_limits.get_direction(tx, number).limits.get(unit or "")) is None:
            raise NotFound(f"choose one of the BM units that direction {number} is for")
        return {"unit": unit, "limits": limits}
    if name.endswith("disconnection"):
        return {"listed": demand_control.get_demand_control(tx, number).disconnected or ()}
    kind = name.removeprefix("end_")
    held = (
        price_limits.get_direction(tx, number)
        if kind == "direction"
        else interruptions.get_interruption(tx, InterruptionKind(kind), number)
    )
    return {"until": None if held.until == NEVER else held.until, "planned": tx.now < held.start}


@router.post("/{name}")
def take_event_form(name: str, visit: Staff, form: Posted, number: Id = 0, key: _Key = None) -> Response:
    action = _permitted(visit, name)
    body = action.body.model_validate(_entered(form, action))
    given, request = visit.store.query(action.prepare, body), f"{name} {number} {digest(body.model_dump_json())[:16]}"

    def apply(tx: Transaction) -> str:
        if name in EDITS:
            editing.check(tx, form, EDITS[name](number, form["unit"]))
        action.apply(tx, number, given, visit.actor.name)
        return action.said

    def command(tx: Transaction) -> Response:
        once(tx, lambda: apply(tx), actor=visit.actor.name, key=key, request=request)
        return done(action.said, reload=name == "figures")

    return commit_or_ask(visit, form, command, question=action.question.format(number), button="Go ahead")


def _permitted(visit: Visit, name: str) -> Action:
    if name not in ACTIONS:
        raise NotFound("there is no such page")
    visit.actor.require(*ACTIONS[name].roles)
    return ACTIONS[name]


def _entered(form: Form, action: Action) -> dict[str, object]:
    entered: dict[str, object] = {}
    for name, text in form.filled(*action.body.model_fields).items():
        if name == "units":
            entered[name] = text.replace(",", " ").split()
        elif name == "pairs":
            with field_errors.about(name):
                entered[name] = [str(each) for each in typed.numbers(text)]
        elif name == "periods":
            entered[name] = [iso(clock_times.entered(form, name))]
        else:
            entered[name] = iso(clock_times.entered(form, name)) if name in _TIMES else text
    return entered
