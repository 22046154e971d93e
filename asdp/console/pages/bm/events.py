"""The Events tab: exceptional events and claims, and the dialogs that record them."""

from collections.abc import Callable
from datetime import date
from secrets import token_hex
from typing import Annotated, Any, NamedTuple

from fastapi import APIRouter, Query, Response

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
_TIME_FIELDS = ("start", "until", "at", "time", "received")
_ERROR_CLAIM_ACTIONS = ("error_decision", "compensation_claim", "compensation")
_KEYED_ACTIONS = ("demand_control", "stage")
"""These need an idempotency key: nothing else would tell a repeat, after a lost reply, from a new one."""
_IdempotencyKey = Annotated[str | None, Query(pattern="^[0-9a-f]{32}$")]


@router.get("/events")
def events_page(ctx: Staff) -> Response:
    def fill(tx: Transaction, live: Fragments) -> None:
        now = tx.now
        actor = ctx.actor
        outages = interruptions.list_interruptions(tx, InterruptionKind.OUTAGE, _LATEST)
        outage_rows = [(outage, _compensation(tx, outage)) for outage in outages]
        live.put("outages", "events.outages", outage_rows, now, NEVER, actor)
        suspensions = interruptions.list_interruptions(tx, InterruptionKind.SUSPENSION, _LATEST)
        live.put("suspensions", "events.suspensions", suspensions, now, NEVER, actor)
        live.put("demand", "events.demand_control", demand_control.list_demand_controls(tx, _LATEST), now, actor)
        live.put("directions", "events.directions", price_limits.list_directions(tx, _LATEST), now, NEVER, actor)
        claim_rows = claim_service.with_costs(tx, claim_service.list_error_claims(tx, _LATEST))
        live.put("errors", "events.error_claims", claim_rows, actor)
        live.put("claims", "events.outage_claims", claim_service.list_outage_claims(tx, _LATEST), actor)

    return page(ctx, "bm/events.html", fragments=fill, values=lambda tx: {"shown": _LATEST.limit})


@router.get("/events/price-limits/{number}")
def direction_page(number: Id, ctx: Staff) -> Response:
    """Show a direction's limits, and its breaches in the last closed period, or the nearest that it covers."""

    def values(tx: Transaction) -> dict[str, object]:
        direction = price_limits.get_direction(tx, number)
        latest = min(gates.window_end(tx.now), direction.until) - SETTLEMENT_PERIOD
        period = gates.period_containing(max(latest, direction.start))
        breaches = dict(price_limits.find_breaches(tx, direction, period))
        return {"direction": direction, "period": period, "breaches": breaches}

    return page(ctx, "bm/price_limits.html", values=values)


def _compensation(tx: Transaction, outage: Interruption) -> tuple[int, date] | None:
    """Return how many of an ended outage's periods are relevant to a claim, and the last day for one."""
    span = compensation_period(outage.span, outage.notice_given) if outage.until <= tx.now else None
    return (len(relevant_periods(span)), outage_claim_deadline(span)) if span else None


_OPERATOR = (Role.OPERATOR,)
_SETTLEMENT = (Role.SETTLEMENT,)
_EITHER = (Role.OPERATOR, Role.SETTLEMENT)


class _PanelLimitsForm(event_schemas.PanelLimitsBody):
    unit: UnitName


class EventAction(NamedTuple):
    """Something that can be done on the Events tab. Its dialog is the macro of its name in parts/event_forms.html."""

    roles: tuple[Role, ...]
    body: type[Body]
    apply: Callable[[Transaction, int, Any, str], object]
    """Called with the transaction, the number of the event or claim, the body and the actor."""
    message: str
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


def _interruption_actions(kind: InterruptionKind) -> dict[str, EventAction]:
    return {
        kind: EventAction(
            _OPERATOR,
            event_schemas.InterruptionBody,
            lambda tx, _, body, actor: interruptions.record(
                tx, kind, body.start, body.until, actor=actor, note=body.note
            ),
            f"The {kind} is recorded.",
            question=f"Record this {kind}?",
        ),
        f"end_{kind}": EventAction(
            _OPERATOR,
            event_schemas.EndBody,
            lambda tx, number, body, actor: interruptions.end(tx, kind, number, body.at, actor=actor),
            f"The {kind}'s end is recorded.",
            question=f"Record the end of {kind} {{}}?",
        ),
        f"call_off_{kind}": EventAction(
            _OPERATOR,
            Body,
            lambda tx, number, _, actor: interruptions.call_off(tx, kind, number, actor=actor),
            "It is called off.",
            question=f"Call off {kind} {{}}?",
        ),
    }


def _add_disconnection(tx: Transaction, number: int, body: event_schemas.DisconnectionBody, actor: str) -> None:
    """Add a unit to those disconnected. It replaces an entry for the same unit only if their times meet."""
    listed = demand_control.get_demand_control(tx, number, lock=True).disconnected or ()
    others = [old for old in listed if old.unit != body.unit or old.until < body.start or body.until < old.start]
    added = Disconnection(body.unit, body.start, body.until)
    demand_control.set_disconnections(tx, number, [*others, added], actor=actor)


ACTIONS = {
    **_interruption_actions(InterruptionKind.OUTAGE),
    **_interruption_actions(InterruptionKind.SUSPENSION),
    "demand_control": EventAction(
        _OPERATOR,
        event_schemas.StageBody,
        lambda tx, _, body, actor: demand_control.record(tx, body.stage(tx), actor=actor),
        "Demand control is recorded.",
    ),
    "stage": EventAction(
        _OPERATOR,
        event_schemas.StageBody,
        lambda tx, number, body, actor: demand_control.add_stage(tx, number, body.stage(tx), actor=actor),
        "The stage is recorded.",
    ),
    "end_demand_control": EventAction(
        _OPERATOR,
        event_schemas.EndBody,
        lambda tx, number, body, actor: demand_control.end(tx, number, body.at, actor=actor),
        "Its end is recorded.",
    ),
    "disconnection": EventAction(
        _OPERATOR, event_schemas.DisconnectionBody, _add_disconnection, "The disconnection is recorded."
    ),
    "no_disconnection": EventAction(
        _OPERATOR,
        Body,
        lambda tx, number, _, actor: demand_control.set_disconnections(tx, number, [], actor=actor),
        "No BM unit is listed.",
    ),
    "direction": EventAction(
        _SETTLEMENT,
        event_schemas.PriceLimitDirectionBody,
        lambda tx, _, body, actor: price_limits.record_direction(tx, body, actor=actor),
        "The direction is recorded.",
        lambda tx, body: body.draft(tx),
        question="Record this direction?",
    ),
    "figures": EventAction(
        _SETTLEMENT,
        _PanelLimitsForm,
        lambda tx, number, body, actor: price_limits.set_panel_limits(tx, number, body.unit, body.limits, actor=actor),
        "The Panel's figures apply.",
        question="Apply the Panel's figures to direction {}?",
    ),
    "end_direction": EventAction(
        _SETTLEMENT,
        event_schemas.EndBody,
        lambda tx, number, body, actor: price_limits.end_direction(tx, number, body.at, actor=actor),
        "Its end is recorded.",
        question="Record the end of direction {}?",
    ),
    "error_claim": EventAction(
        _EITHER,
        claim_schemas.ErrorClaimBody,
        lambda tx, _, body, actor: body.record(tx, actor),
        "The claim is recorded.",
    ),
    "error_decision": EventAction(
        _SETTLEMENT,
        claim_schemas.ErrorDecisionBody,
        lambda tx, number, body, actor: claim_service.decide_error_claim(
            tx, number, body.adjusted_price, decided_on=body.decided_on, note=body.note, actor=actor
        ),
        "The decision is recorded.",
        question="Uphold claim {}?",
    ),
    "compensation_claim": EventAction(
        _EITHER,
        claim_schemas.CompensationClaimBody,
        lambda tx, number, body, actor: claim_service.claim_compensation(tx, number, **dict(body), actor=actor),
        "The claim is recorded.",
    ),
    "compensation": EventAction(
        _SETTLEMENT,
        claim_schemas.CompensationBody,
        lambda tx, number, body, actor: claim_service.award_compensation(tx, number, **dict(body), actor=actor),
        "The compensation is recorded.",
    ),
    "outage_claim": EventAction(
        _EITHER,
        claim_schemas.OutageClaimBody,
        lambda tx, _, body, actor: claim_service.make_outage_claim(tx, **dict(body), actor=actor),
        "The claim is recorded.",
    ),
    "outage_decision": EventAction(
        _SETTLEMENT,
        claim_schemas.OutageDecisionBody,
        lambda tx, number, body, actor: claim_service.decide_outage_claim(tx, number, **dict(body), actor=actor),
        "The decision is recorded.",
    ),
}


@router.get("/events/do/{name}")
def event_dialog(name: str, ctx: Staff, number: Id = 0, unit: UnitName | None = None) -> Response:
    _get_permitted_action(ctx, name)
    subject = ctx.database.query(claim_service.get_error_claim, number) if name in _ERROR_CLAIM_ACTIONS else number
    address = f"bm/events/do/{name}?number={number}" + (f"&key={token_hex(16)}" if name in _KEYED_ACTIONS else "")
    stored: dict[str, object] = {}
    if name in EDITS:
        with ctx.database.read() as tx:
            version = editing.version_field(tx, EDITS[name](number, unit or ""))
            stored = _stored_values(tx, name, number, unit) | {"version": version}
    return dialog("bm_event", form=macro(f"event_forms.{name}")(address, subject, **stored))


def _stored_values(tx: Transaction, name: str, number: int, unit: str | None) -> dict[str, object]:
    """Return what is stored now, for the dialog of an action that replaces it."""
    if name == "figures":
        limits = price_limits.get_direction(tx, number).limits.get(unit or "")
        if limits is None:
            raise NotFound(f"choose one of the BM units that direction {number} is for")
        return {"unit": unit, "limits": limits}
    if name.endswith("disconnection"):
        return {"listed": demand_control.get_demand_control(tx, number).disconnected or ()}
    kind = name.removeprefix("end_")
    event = (
        price_limits.get_direction(tx, number)
        if kind == "direction"
        else interruptions.get_interruption(tx, InterruptionKind(kind), number)
    )
    return {"until": None if event.until == NEVER else event.until, "planned": tx.now < event.start}


@router.post("/events/do/{name}")
def submit_event_form(name: str, ctx: Staff, form: PostedForm, number: Id = 0, key: _IdempotencyKey = None) -> Response:
    action = _get_permitted_action(ctx, name)
    body = action.body.model_validate(_read_fields(form, action))
    prepared = ctx.database.query(action.prepare, body)
    request = f"{name} {number} {sha256_hex(body.model_dump_json())[:16]}"

    def apply(tx: Transaction) -> str:
        if name in EDITS:
            editing.check_version(tx, form, EDITS[name](number, form["unit"]))
        action.apply(tx, number, prepared, ctx.actor.name)
        return action.message

    def command(tx: Transaction) -> Response:
        run_once(tx, lambda: apply(tx), actor=ctx.actor.name, key=key, request=request, keep_refusal=False)
        return done(action.message, reload=name == "figures")

    return commit_or_ask(ctx, form, command, question=action.question.format(number), button="Go ahead")


def _get_permitted_action(ctx: RequestContext, name: str) -> EventAction:
    if name not in ACTIONS:
        raise NotFound("there is no such page")
    ctx.actor.require(*ACTIONS[name].roles)
    return ACTIONS[name]


def _read_fields(form: Form, action: EventAction) -> dict[str, object]:
    fields: dict[str, object] = {}
    for name, text in form.filled(*action.body.model_fields).items():
        if name == "units":
            fields[name] = text.replace(",", " ").split()
        elif name == "pairs":
            with forms.errors_for_field(name):
                fields[name] = [str(number) for number in forms.parse_numbers(text)]
        elif name == "periods":
            fields[name] = [iso(forms.read_time_field(form, name))]
        else:
            fields[name] = iso(forms.read_time_field(form, name)) if name in _TIME_FIELDS else text
    return fields
