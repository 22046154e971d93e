"""The Instruct dialog: its preview, and sending what that showed."""

from fastapi import APIRouter
from fastapi.datastructures import FormData
from fastapi.responses import Response

from asdp.bm.acceptances.service import instructions, snapshots
from asdp.bm.register.repository import units
from asdp.bm.register.schemas import UnitName
from asdp.bm.rules import profile
from asdp.bm.rules.data import Level
from asdp.console.bm import clock_times
from asdp.console.bm.previews import Entered, Preview
from asdp.console.pages.bm.acceptances import Numbered
from asdp.console.replies import dialog, done
from asdp.console.visits import Form, Operator, Posted
from asdp.core.db.database import Transaction
from asdp.core.errors import Invalid, NotFound, Refused
from asdp.core.web.idempotency import once
from asdp.core.web.values import Body, Text
from asdp.time.text import iso

router = APIRouter(prefix="/bm")


class _Sent(Body):
    unit: UnitName
    key: Text
    seal: Text
    note: Text = ""


class _Chosen(Body):
    unit: UnitName | None = None


class _NotAsShown(Exception):
    pass


@router.post("/instruction")
def preview(visit: Operator, form: Posted) -> Response:
    return visit.store.query(_dialog, form)


@router.get("/acceptances/{name}/{number}/carry-on")
def carry_on(name: UnitName, number: Numbered, visit: Operator) -> Response:
    """Open the dialog on an instruction that holds the acceptance's last level from where that one ends."""
    with visit.store.read() as tx:
        earlier = instructions.get_acceptance(tx, name, number)
        given = FormData(unit=name, target_mw=str(earlier.points[-1].level), not_before=iso(earlier.span.end))
        return _dialog(tx, Form(given))


@router.post("/instructions")
def send(visit: Operator, form: Posted) -> Response:
    """The points that go are the ones that were shown. They are not built again, which might move them."""
    sent, entered = _Sent.model_validate(form.filled("unit", "key", "seal", "note")), Entered.posted(form)
    if entered.flags.emergency and not sent.note:
        raise Invalid("give a reason for the emergency instruction")

    def issue() -> str:
        situation = snapshots.lock_and_load(tx, [sent.unit])[sent.unit]
        shown = Preview.of(situation, entered, clock_times.read(form["shown"], tx.now))
        if shown.seal != sent.seal or shown.bars or (shown.needs_override and form["override"] != shown.override):
            raise _NotAsShown
        given = (shown.points, entered.flags)
        actor, override = visit.actor.name, shown.needs_override
        return str(instructions.issue(tx, situation, *given, actor=actor, override=override, note=sent.note).number)

    try:
        with visit.store.write() as tx:
            number = once(tx, issue, actor=visit.actor.name, key=sent.key, request=f"acceptance {sent.seal}")
    except _NotAsShown:
        return visit.store.query(_dialog, form, refused=True)
    return done(f"Acceptance {number} sent to {sent.unit}.")


def _dialog(tx: Transaction, form: Form, *, refused: bool = False) -> Response:
    name, entered, problem = _Chosen.model_validate(form.filled("unit")).unit, Entered.posted(form), ""
    choices = list(units.every(tx)) if form["choose"] or not name else []
    if not (name := name or next(iter(choices), None)):
        raise NotFound("there is no BM unit")
    situation = snapshots.load_snapshots(tx, [name])[name]
    try:
        found = Preview.of(situation, entered, entered.profile(situation))
    except (Invalid, Refused) as error:
        found = Preview(situation=situation, entered=entered)
        problem = str(error)
    limits = ((kind, profile.level_at(situation.levels_of(kind), situation.time)) for kind in Level)
    return dialog(
        "instruction",
        it=found,
        choices=choices,
        committed=profile.nearest(situation.committed_at(situation.time)),
        limits={kind: mw for kind, mw in limits if mw is not None and (mw or kind in (Level.PN, Level.MEL))},
        problem=problem,
        key=form["key"],
        overridden=form["override"] == found.override,
        refused=refused,
    )
