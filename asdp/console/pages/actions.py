"""What is done to one unit, each through a dialog that says what it will do."""

from typing import Annotated, Literal

from fastapi import APIRouter
from fastapi.responses import Response
from pydantic import Field

from asdp.console.bm.clock_times import entered
from asdp.console.replies import dialog, done
from asdp.console.visits import Operator, Posted, Support
from asdp.core.errors import Invalid, Refused
from asdp.core.web.idempotency import once
from asdp.core.web.values import Body, Name, Text
from asdp.stor.dispatch import commands, units
from asdp.stor.rules.dispatch import CeaseKind
from asdp.stor.rules.readiness import cease_blocker

router = APIRouter(prefix="/units/{contract_id}")


class _Noted(Body):
    note: Text = ""


class _Cease(_Noted):
    kind: Literal["normal", "emergency", "manual"]
    dui: Text
    key: Text


class _Call(_Noted):
    outcome: Literal["accepted", "rejected"]
    dui: Text
    order: Annotated[int, Field(ge=1)]


@router.get("/cease")
def cease_dialog(contract_id: Name, visit: Operator) -> Response:
    unit = visit.store.query(units.one, contract_id)
    if finding := cease_blocker(unit, CeaseKind.MANUAL):
        raise Refused(f"{contract_id} cannot be ceased: {finding.why}", reasons=[finding.code])
    return dialog("cease", unit=unit)


@router.post("/cease")
def cease(contract_id: Name, visit: Operator, form: Posted) -> Response:
    given, name = _Cease.model_validate(form.filled("kind", "note", "dui", "key")), visit.actor.name
    if given.kind != "normal" and not given.note:
        raise Invalid(f"give a reason for the {given.kind} cease")
    with visit.store.write() as tx:

        def command() -> str:
            commands.require_unchanged(tx, contract_id, dui=given.dui)
            return commands.cease(tx, contract_id, CeaseKind(given.kind), actor=name, note=given.note)

        once(tx, command, actor=name, key=given.key, request=f"{given.kind} cease {contract_id}")
    return done(f"STOP sent to {contract_id}: {given.kind} cease.")


@router.get("/call")
def call_dialog(contract_id: Name, visit: Operator) -> Response:
    unit = visit.store.query(units.one, contract_id)
    if not unit.awaits_answer:
        raise Refused(f"{contract_id} has no instruction awaiting an answer", reasons=["no_pending_instruction"])
    return dialog("call", unit=unit, lost=visit.store.query(commands.lost_times, unit.dispatch))


@router.post("/call")
def record_call(contract_id: Name, visit: Operator, form: Posted) -> Response:
    given = _Call.model_validate(form.filled("outcome", "note", "dui", "order"))
    ceased_at = entered(form, "ceased_at") if form["ceased_at"] else None
    with visit.store.write() as tx:
        commands.require_unchanged(tx, contract_id, dui=given.dui, order=given.order)
        accepted = given.outcome == "accepted"
        commands.record_call(
            tx, contract_id, accepted=accepted, actor=visit.actor.name, note=given.note, ceased_at=ceased_at
        )
    return done(f"Recorded: {contract_id} {given.outcome} the instruction.")


@router.get("/hold")
def hold_dialog(contract_id: Name, visit: Operator) -> Response:
    return dialog("hold", unit=visit.store.query(units.one, contract_id))


@router.post("/hold")
def hold(contract_id: Name, visit: Operator, form: Posted) -> Response:
    visit.store.commit(commands.hold, contract_id, actor=visit.actor.name, note=_note(form))
    return done(f"{contract_id} is held.")


@router.post("/release")
def release(contract_id: Name, visit: Operator, form: Posted) -> Response:
    visit.store.commit(commands.release, contract_id, actor=visit.actor.name, note=_note(form))
    return done(f"{contract_id} is back in the merit order.")


@router.get("/clear-error")
def clear_error_dialog(contract_id: Name, visit: Support) -> Response:
    return dialog("clear_error", unit=visit.store.query(units.one, contract_id))


@router.post("/clear-error")
def clear_error(contract_id: Name, visit: Support, form: Posted) -> Response:
    visit.store.commit(commands.clear_error, contract_id, actor=visit.actor.name, note=_note(form))
    return done(f"{contract_id} is unlocked.")


def _note(form: Posted) -> str:
    return _Noted.model_validate(form.filled("note")).note
