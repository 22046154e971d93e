"""Open and take the Events tab's dialogs."""

from secrets import token_hex
from typing import Annotated

from fastapi import APIRouter, Query
from fastapi.responses import Response

from asdp.balancing.store import error_claims
from asdp.console.bm import clock_times
from asdp.console.bm.event_actions import ACTIONS, Action
from asdp.console.confirming import commit_or_ask
from asdp.console.rendering import macro
from asdp.console.replies import dialog, done
from asdp.console.visits import Form, Posted, Staff, Visit
from asdp.core.database import Transaction
from asdp.core.errors import NotFound
from asdp.core.idempotency import once
from asdp.core.passwords import digest
from asdp.core.values import Id
from asdp.time.text import iso

router = APIRouter(prefix="/bm/events/do")

_TIMES = ("start", "until", "at", "time", "received")
_OF_AN_ERROR_CLAIM = ("error_decision", "compensation_claim", "compensation")
_KEYED = ("demand_control", "stage")
"""Nothing else would tell a repeat of these, after a lost reply, from a new one."""
_Key = Annotated[str | None, Query(pattern="^[0-9a-f]{32}$")]


@router.get("/{name}")
def event_dialog(name: str, visit: Staff, number: Id = 0) -> Response:
    _permitted(visit, name)
    about = visit.store.query(error_claims.get, number) if name in _OF_AN_ERROR_CLAIM else number
    address = f"bm/events/do/{name}?number={number}" + (f"&key={token_hex(16)}" if name in _KEYED else "")
    return dialog("event", form=macro(f"event_forms.{name}")(address, about))


@router.post("/{name}")
def take_event_form(name: str, visit: Staff, form: Posted, number: Id = 0, key: _Key = None) -> Response:
    action = _permitted(visit, name)
    body = action.body.model_validate(_entered(form, action))
    given, request = visit.store.query(action.prepare, body), f"{name} {number} {digest(body.model_dump_json())[:16]}"

    def apply(tx: Transaction) -> str:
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
        if name in ("units", "pairs"):
            entered[name] = text.replace(",", " ").replace("−", "-").split()
        elif name == "periods":
            entered[name] = [iso(clock_times.entered(form, name))]
        else:
            entered[name] = iso(clock_times.entered(form, name)) if name in _TIMES else text
    return entered
