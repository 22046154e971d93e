"""What can be done on the Events tab. Each action's dialog is the macro of its name in parts/event_forms.html."""

from collections.abc import Callable
from typing import Any, NamedTuple

from asdp.bm.claims import schemas as claim_schemas
from asdp.bm.claims import service as claim_service
from asdp.bm.events import schemas as event_schemas
from asdp.bm.events.rules import Disconnection, InterruptionKind
from asdp.bm.events.service import demand_control, interruptions, price_limits
from asdp.bm.register.schemas import UnitName
from asdp.core.auth.roles import Role
from asdp.core.db.database import Transaction
from asdp.core.db.versions import Editable
from asdp.core.web.values import Body

_OPERATOR, _SETTLEMENT, _EITHER = (Role.OPERATOR,), (Role.SETTLEMENT,), (Role.OPERATOR, Role.SETTLEMENT)


class _Figures(event_schemas.PanelLimitsBody):
    unit: UnitName


class Action(NamedTuple):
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


def _interruptions(kind: InterruptionKind) -> dict[str, Action]:
    return {
        kind: Action(
            _OPERATOR,
            event_schemas.InterruptionBody,
            lambda tx, _, it, by: interruptions.record(tx, kind, it.start, it.until, actor=by, note=it.note),
            f"The {kind} is recorded.",
            question=f"Record this {kind}?",
        ),
        f"end_{kind}": Action(
            _OPERATOR,
            event_schemas.EndBody,
            lambda tx, n, it, by: interruptions.end(tx, kind, n, it.at, actor=by),
            f"The {kind}'s end is recorded.",
            question=f"Record the end of {kind} {{}}?",
        ),
        f"call_off_{kind}": Action(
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
    "demand_control": Action(
        _OPERATOR,
        event_schemas.StageBody,
        lambda tx, _, it, by: demand_control.record(tx, it.stage(tx), actor=by),
        "Demand control is recorded.",
    ),
    "stage": Action(
        _OPERATOR,
        event_schemas.StageBody,
        lambda tx, n, it, by: demand_control.add_stage(tx, n, it.stage(tx), actor=by),
        "The stage is recorded.",
    ),
    "end_demand_control": Action(
        _OPERATOR,
        event_schemas.EndBody,
        lambda tx, n, it, by: demand_control.end(tx, n, it.at, actor=by),
        "Its end is recorded.",
    ),
    "disconnection": Action(_OPERATOR, event_schemas.DisconnectionBody, _disconnect, "The disconnection is recorded."),
    "no_disconnection": Action(
        _OPERATOR,
        Body,
        lambda tx, n, _, by: demand_control.set_disconnections(tx, n, [], actor=by),
        "No BM unit is listed.",
    ),
    "direction": Action(
        _SETTLEMENT,
        event_schemas.PriceLimitDirectionBody,
        lambda tx, _, it, by: price_limits.record_direction(tx, it, actor=by),
        "The direction is recorded.",
        lambda tx, it: it.draft(tx),
        question="Record this direction?",
    ),
    "figures": Action(
        _SETTLEMENT,
        _Figures,
        lambda tx, n, it, by: price_limits.set_panel_limits(tx, n, it.unit, it.limits, actor=by),
        "The Panel's figures apply.",
        question="Apply the Panel's figures to direction {}?",
    ),
    "end_direction": Action(
        _SETTLEMENT,
        event_schemas.EndBody,
        lambda tx, n, it, by: price_limits.end_direction(tx, n, it.at, actor=by),
        "Its end is recorded.",
        question="Record the end of direction {}?",
    ),
    "error_claim": Action(
        _EITHER, claim_schemas.ErrorClaimBody, lambda tx, _, it, by: it.record(tx, by), "The claim is recorded."
    ),
    "error_decision": Action(
        _SETTLEMENT,
        claim_schemas.ErrorDecisionBody,
        lambda tx, n, it, by: claim_service.decide_error_claim(
            tx, n, it.adjusted_price, decided_on=it.decided_on, note=it.note, actor=by
        ),
        "The decision is recorded.",
        question="Uphold claim {}?",
    ),
    "compensation_claim": Action(
        _EITHER,
        claim_schemas.CompensationClaimBody,
        lambda tx, n, it, by: claim_service.claim_compensation(tx, n, **dict(it), actor=by),
        "The claim is recorded.",
    ),
    "compensation": Action(
        _SETTLEMENT,
        claim_schemas.CompensationBody,
        lambda tx, n, it, by: claim_service.award_compensation(tx, n, **dict(it), actor=by),
        "The compensation is recorded.",
    ),
    "outage_claim": Action(
        _EITHER,
        claim_schemas.OutageClaimBody,
        lambda tx, _, it, by: claim_service.make_outage_claim(tx, **dict(it), actor=by),
        "The claim is recorded.",
    ),
    "outage_decision": Action(
        _SETTLEMENT,
        claim_schemas.OutageDecisionBody,
        lambda tx, n, it, by: claim_service.decide_outage_claim(tx, n, **dict(it), actor=by),
        "The decision is recorded.",
    ),
}
