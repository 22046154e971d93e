"""The Events tab: exceptional events and claims, and the dialogs that record them."""

from collections.abc import Callable
from datetime import date
from secrets import token_hex
from typing import Annotated, Any, NamedTuple

from fastapi import APIRouter, Query
from fastapi.responses import Response

from asdp.bm.claims import schemas as claim_schemas
from asdp.bm.claims import service as claim_service
from asdp.bm.claims.rules import compensation_period, outage_claim_deadline, relevant_periods
from asdp.bm.events import schemas as event_schemas
from asdp.bm.events.rules import Disconnection, Interruption, InterruptionKind
from asdp.bm.events.service import demand_control, interruptions, price_limits
from asdp.bm.register.schemas import UnitName
from asdp.bm.rules import gates
from asdp.console import editing, forms
from asdp.console.dependencies import RequestContext, Staff
from asdp.console.forms import Form, PostedForm
from asdp.console.live_updates import Fragments
from asdp.console.rendering import macro
from asdp.console.responses import commit_or_ask, dialog, done, page
from asdp.core.auth.crypto import sha256_hex
from asdp.core.auth.permissions import Role
from asdp.core.db.database import Transaction
from asdp.core.db.queries import Page
from asdp.core.db.versions import Editable
from asdp.core.errors import NotFound
from asdp.core.schemas import Body, Id
from asdp.core.web.idempotency import run_once
from asdp.time.days import SETTLEMENT_PERIOD
from asdp.time.span import NEVER
from asdp.time.text import iso

router = APIRouter(prefix="/bm")

_LATEST = Page(20)


@router.get("/events")
def events_page(visit: Staff) -> Response:
    def fill(tx: Transaction, live: Fragments) -> None:
        now, actor = tx.now, visit.actor
        outages = [
            (it, _compensation(tx, it)) for it in interruptions.list_interruptions(tx, InterruptionKind.OUTAGE, _LATEST)
        ]
        errors = [(it, *claim_service.acceptance_costs(tx, it)) for it in claim_service.list_error_claims(tx, _LATEST)]
        live.put("outages", "events.outages", outages, now, NEVER, actor)
        live.put(
            "suspensions",
            "events.suspensions",
            interruptions.list_interruptions(tx, InterruptionKind.SUSPENSION, _LATEST),
            now,
            NEVER,
            actor,
        )
        live.put("demand", "events.demand_control", demand_control.list_demand_controls(tx, _LATEST), now, actor)
        live.put("directions", "events.directions", price_limits.list_directions(tx, _LATEST), now, NEVER, actor)
        live.put("errors", "events.error_claims", errors, actor)
        live.put("claims", "events.outage_claims", claim_service.list_outage_claims(tx, _LATEST), actor)

    return page(visit, "bm/events.html", changing=fill, fixed=lambda tx: {"shown": _LATEST.limit})


@router.get("/events/price-limits/{number}")
def direction_page(number: Id, visit: Staff) -> Response:
    """With the breaches in the last period whose gate has closed, or in the nearest that the direction covers."""

    def read(tx: Transaction) -> dict[str, object]:
        held = price_limits.get_direction(tx, number)
        latest = min(gates.window_end(tx.now), held.until) - SETTLEMENT_PERIOD
        period = gates.period_containing(max(latest, held.start))
        return {"direction": held, "period": period, "breaches": price_limits.list_breaches(tx, held, period)}

    return page(visit, "bm/price_limits.html", fixed=read)


def _compensation(tx: Transaction, outage: Interruption) -> tuple[int, date] | None:
    """How many periods are relevant, and the last day for a claim."""
    span = compensation_period(outage.span, outage.notice_given) if outage.until <= tx.now else None
    return (len(relevant_periods(span)), outage_claim_deadline(span)) if span else None


_OPERATOR, _SETTLEMENT, _EITHER = (Role.OPERATOR,), (Role.SETTLEMENT,), (Role.OPERATOR, Role.SETTLEMENT)


class _Figures(event_schemas.PanelLimitsBody):
    unit: UnitName


class EventAction(NamedTuple):
    roles: tuple[Role, ...]
    body: type[Body]
    apply: Callable[[Transaction, int, Any, str], object]
    """Given the number of the event or claim, the body and the actor."""
    said: str
    prepare: Callable[[Transaction, Any], object] = lambda _, body: body
    """Slow work on the body, which must not hold up other writers."""
    question: str = "Record this?"
    """The heading over its consequences, if it has any. `{}` stands for the number."""


EDITS: dict[str, Callable[[int, str], Editable]] = {
    "end_outage": lambda number, _: interruptions.editable_end(InterruptionKind.OUTAGE, number),
    "end_suspension": lambda number, _: interruptions.editable_end(InterruptionKind.SUSPENSION, number),
    "end_direction": lambda number, _: price_limits.editable_end(number),
    "figures": price_limits.editable_limits,
    "disconnection": lambda number, _: demand_control.editable_disconnections(number),
    "no_disconnection": lambda number, _: demand_control.editable_disconnections(number),
}
"""For each action that replaces something stored, what it replaces, given the event's number and a BM unit's name."""


def _interruptions(kind: InterruptionKind) -> dict[str, EventAction]:
    return {
        kind: EventAction(
            _OPERATOR,
            event_schemas.InterruptionBody,
            lambda tx, _, it, by: interruptions.record(tx, kind, it.start, it.until, actor=by, note=it.note),
            f"The {kind} is recorded.",
            question=f"Record this {kind}?",
        ),
        f"end_{kind}": EventAction(
            _OPERATOR,
            event_schemas.EndBody,
            lambda tx, n, it, by: interruptions.end(tx, kind, n, it.at, actor=by),
            f"The {kind}'s end is recorded.",
            question=f"Record the end of {kind} {{}}?",
        ),
        f"call_off_{kind}": EventAction(
            _OPERATOR,
            Body,
            lambda tx, n, _, by: interruptions.call_off(tx, kind, n, actor=by),
            "It is called off.",
            question=f"Call off {kind} {{}}?",
        ),
    }


def _disconnect(tx: Transaction, number: int, it: event_schemas.DisconnectionBody, actor: str) -> None:
    """Add to the list. It replaces an entry for the same unit only if their times meet."""
    listed = demand_control.get_demand_control(tx, number, lock=True).disconnected or ()
    others = [each for each in listed if each.unit != it.unit or each.until < it.start or it.until < each.start]
    demand_control.set_disconnections(tx, number, [*others, Disconnection(it.unit, it.start, it.until)], actor=actor)


ACTIONS = {
    **_interruptions(InterruptionKind.OUTAGE),
    **_interruptions(InterruptionKind.SUSPENSION),
    "demand_control": EventAction(
        _OPERATOR,
        event_schemas.StageBody,
        lambda tx, _, it, by: demand_control.record(tx, it.stage(tx), actor=by),
        "Demand control is recorded.",
    ),
    "stage": EventAction(
        _OPERATOR,
        event_schemas.StageBody,
        lambda tx, n, it, by: demand_control.add_stage(tx, n, it.stage(tx), actor=by),
        "The stage is recorded.",
    ),
    "end_demand_control": EventAction(
        _OPERATOR,
        event_schemas.EndBody,
        lambda tx, n, it, by: demand_control.end(tx, n, it.at, actor=by),
        "Its end is recorded.",
    ),
    "disconnection": EventAction(
        _OPERATOR, event_schemas.DisconnectionBody, _disconnect, "The disconnection is recorded."
    ),
    "no_disconnection": EventAction(
        _OPERATOR,
        Body,
        lambda tx, n, _, by: demand_control.set_disconnections(tx, n, [], actor=by),
        "No BM unit is listed.",
    ),
    "direction": EventAction(
        _SETTLEMENT,
        event_schemas.PriceLimitDirectionBody,
        lambda tx, _, it, by: price_limits.record_direction(tx, it, actor=by),
        "The direction is recorded.",
        lambda tx, it: it.draft(tx),
        question="Record this direction?",
    ),
    "figures": EventAction(
        _SETTLEMENT,
        _Figures,
        lambda tx, n, it, by: price_limits.set_panel_limits(tx, n, it.unit, it.limits, actor=by),
        "The Panel's figures apply.",
        question="Apply the Panel's figures to direction {}?",
    ),
    "end_direction": EventAction(
        _SETTLEMENT,
        event_schemas.EndBody,
        lambda tx, n, it, by: price_limits.end_direction(tx, n, it.at, actor=by),
        "Its end is recorded.",
        question="Record the end of direction {}?",
    ),
    "error_claim": EventAction(
        _EITHER, claim_schemas.ErrorClaimBody, lambda tx, _, it, by: it.record(tx, by), "The claim is recorded."
    ),
    "error_decision": EventAction(
        _SETTLEMENT,
        claim_schemas.ErrorDecisionBody,
        lambda tx, n, it, by: claim_service.decide_error_claim(
            tx, n, it.adjusted_price, decided_on=it.decided_on, note=it.note, actor=by
        ),
        "The decision is recorded.",
        question="Uphold claim {}?",
    ),
    "compensation_claim": EventAction(
        _EITHER,
        claim_schemas.CompensationClaimBody,
        lambda tx, n, it, by: claim_service.claim_compensation(tx, n, **dict(it), actor=by),
        "The claim is recorded.",
    ),
    "compensation": EventAction(
        _SETTLEMENT,
        claim_schemas.CompensationBody,
        lambda tx, n, it, by: claim_service.award_compensation(tx, n, **dict(it), actor=by),
        "The compensation is recorded.",
    ),
    "outage_claim": EventAction(
        _EITHER,
        claim_schemas.OutageClaimBody,
        lambda tx, _, it, by: claim_service.make_outage_claim(tx, **dict(it), actor=by),
        "The claim is recorded.",
    ),
    "outage_decision": EventAction(
        _SETTLEMENT,
        claim_schemas.OutageDecisionBody,
        lambda tx, n, it, by: claim_service.decide_outage_claim(tx, n, **dict(it), actor=by),
        "The decision is recorded.",
    ),
}


_TIMES = ("start", "until", "at", "time", "received")
_OF_AN_ERROR_CLAIM = ("error_decision", "compensation_claim", "compensation")
_KEYED = ("demand_control", "stage")
"""Nothing else would tell a repeat of these, after a lost reply, from a new one."""
_Key = Annotated[str | None, Query(pattern="^[0-9a-f]{32}$")]


@router.get("/events/do/{name}")
def event_dialog(name: str, visit: Staff, number: Id = 0, unit: UnitName | None = None) -> Response:
    _permitted(visit, name)
    about = visit.store.query(claim_service.get_error_claim, number) if name in _OF_AN_ERROR_CLAIM else number
    address = f"bm/events/do/{name}?number={number}" + (f"&key={token_hex(16)}" if name in _KEYED else "")
    standing: dict[str, object] = {}
    if name in EDITS:
        with visit.store.read() as tx:
            version = editing.version(tx, EDITS[name](number, unit or ""))
            standing = _standing(tx, name, number, unit) | {"version": version}
    return dialog("bm_event", form=macro(f"event_forms.{name}")(address, about, **standing))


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


@router.post("/events/do/{name}")
def take_event_form(name: str, visit: Staff, form: PostedForm, number: Id = 0, key: _Key = None) -> Response:
    action = _permitted(visit, name)
    body = action.body.model_validate(_entered(form, action))
    given, request = (
        visit.store.query(action.prepare, body),
        f"{name} {number} {sha256_hex(body.model_dump_json())[:16]}",
    )

    def apply(tx: Transaction) -> str:
        if name in EDITS:
            editing.check_version(tx, form, EDITS[name](number, form["unit"]))
        action.apply(tx, number, given, visit.actor.name)
        return action.said

    def command(tx: Transaction) -> Response:
        run_once(tx, lambda: apply(tx), actor=visit.actor.name, key=key, request=request)
        return done(action.said, reload=name == "figures")

    return commit_or_ask(visit, form, command, question=action.question.format(number), button="Go ahead")


def _permitted(visit: RequestContext, name: str) -> EventAction:
    if name not in ACTIONS:
        raise NotFound("there is no such page")
    visit.actor.require(*ACTIONS[name].roles)
    return ACTIONS[name]


def _entered(form: Form, action: EventAction) -> dict[str, object]:
    entered: dict[str, object] = {}
    for name, text in form.filled(*action.body.model_fields).items():
        if name == "units":
            entered[name] = text.replace(",", " ").split()
        elif name == "pairs":
            with forms.errors_for_field(name):
                entered[name] = [str(each) for each in forms.parse_numbers(text)]
        elif name == "periods":
            entered[name] = [iso(forms.read_time_field(form, name))]
        else:
            entered[name] = iso(forms.read_time_field(form, name)) if name in _TIMES else text
    return entered
