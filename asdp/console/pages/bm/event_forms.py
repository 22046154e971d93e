"""Open and take the Events tab's dialogs."""

from fastapi import APIRouter
from fastapi.responses import Response

from asdp.balancing.store import error_claims
from asdp.console.bm.event_actions import ACTIONS, Action
from asdp.console.rendering import macro
from asdp.console.replies import dialog, done
from asdp.console.visits import Form, Posted, Staff, Visit
from asdp.core.errors import Invalid, NotFound
from asdp.core.values import Id
from asdp.time.local import at_local
from asdp.time.text import iso, parse_time

router = APIRouter(prefix="/bm/events/do")

_TIMES = ("start", "until", "at", "time", "received")
_OF_AN_ERROR_CLAIM = ("error_decision", "compensation_claim", "compensation")


@router.get("/{name}")
def event_dialog(name: str, visit: Staff, number: Id = 0) -> Response:
    _permitted(visit, name)
    about = visit.store.query(error_claims.get, number) if name in _OF_AN_ERROR_CLAIM else number
    return dialog("event", form=macro(f"event_forms.{name}")(f"bm/events/do/{name}?number={number}", about))


@router.post("/{name}")
def take_event_form(name: str, visit: Staff, form: Posted, number: Id = 0) -> Response:
    action = _permitted(visit, name)
    given = visit.store.query(action.prepare, action.body.model_validate(_entered(form, action)))
    visit.store.commit(action.apply, number, given, visit.actor.name)
    return done(action.said, reload=name == "figures")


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
            entered[name] = [_utc(name, text)]
        else:
            entered[name] = _utc(name, text) if name in _TIMES else text
    return entered


def _utc(name: str, local: str) -> str:
    try:
        wall = parse_time(local)
    except ValueError as error:
        raise Invalid(f"{name}: {error}") from None
    return iso(at_local(wall.date(), wall.time()))
