"""What an operator does from the Margin tab."""

from fastapi import APIRouter
from fastapi.responses import Response

from asdp.bm.margin.rules import adequacy
from asdp.bm.margin.rules.adequacy import Requirement
from asdp.bm.margin.rules.indicators import NATIONAL
from asdp.bm.margin.schemas import InterconnectorNoteBody, RequirementBody, ShortName, WarningBody
from asdp.bm.margin.service import interconnectors, planning, system_warnings
from asdp.bm.schemas import NoteBody
from asdp.console import editing, importing
from asdp.console.bm import clock_times
from asdp.console.confirming import commit_or_ask
from asdp.console.replies import dialog, done
from asdp.console.visits import Form, Operator, Posted
from asdp.core.db.database import Transaction
from asdp.core.files.imports import ImportKind
from asdp.core.web.values import Id
from asdp.reporting import sending
from asdp.time.span import MINUTE, floor_to
from asdp.time.text import iso

router = APIRouter(prefix="/bm/margin")


def _with_times(form: Form, *names: str) -> dict[str, str]:
    """A form's times are local."""
    times = {name: iso(clock_times.entered(form, name)) for name in form.filled("start", "end")}
    return form.filled(*names) | times


@router.get("/forecast")
def forecast_dialog(visit: Operator) -> Response:
    return importing.import_dialog(visit, ImportKind.FORECAST)


@router.post("/forecast")
async def import_forecast(visit: Operator, dry_run: bool = False, previewed: str = "") -> Response:
    return await importing.take_file(visit, ImportKind.FORECAST, dry_run=dry_run, previewed=previewed)


@router.get("/requirement")
def requirement_dialog(visit: Operator, boundary: ShortName = NATIONAL, number: Id | None = None) -> Response:
    """Open with the default requirement, or with what stands for the times of requirement `number`."""
    with visit.store.read() as tx:
        like = planning.get_requirement(tx, number, in_force=False) if number else Requirement(boundary=boundary)
        key = like.boundary, like.start, like.end
        found, version = planning.find_requirement(tx, *key), editing.version(tx, planning.editable_requirement(*key))
    standing = found[1] if found else Requirement(boundary=like.boundary, start=like.start, end=like.end)
    return dialog("bm_requirement", it=standing, number=number, version=version)


@router.post("/requirement")
def save_requirement(visit: Operator, form: Posted, number: Id | None = None) -> Response:
    """A figure that has been emptied is removed. With `number`, the times are those of that requirement."""
    emptied = {name: None for name in adequacy.REQUIREMENT_FIGURES if form.every(name)}
    entered: dict[str, object] = {**emptied, **_with_times(form, "boundary", *adequacy.REQUIREMENT_FIGURES)}
    if number:
        like = visit.store.query(planning.get_requirement, number, in_force=False)
        entered |= {"start": like.start and iso(like.start), "end": like.end and iso(like.end)}
    body = RequirementBody.model_validate(entered)
    with editing.saving(visit, form, planning.editable_requirement(body.boundary, body.start, body.end)) as save:
        body.save(save.tx, actor=visit.actor.name)
    return done(save.said("The requirement is saved."))


@router.post("/requirements/{number}/withdraw")
def withdraw_requirement(number: Id, visit: Operator, form: Posted) -> Response:
    def command(tx: Transaction) -> Response:
        planning.withdraw_requirement(tx, number, actor=visit.actor.name)
        return done("The requirement is withdrawn.")

    return commit_or_ask(visit, form, command, question="Withdraw this requirement?", button="Withdraw")


@router.get("/warning")
def warning_dialog(visit: Operator, boundary: ShortName = NATIONAL, supersedes: Id | None = None) -> Response:
    old = visit.store.query(system_warnings.get_warning, supersedes) if supersedes else None
    boundary = old.boundary if old else boundary
    kinds = list(adequacy.WarningKind) if boundary == NATIONAL else [adequacy.WarningKind.NRAPM]
    start, end = (old.start, old.end) if old else (floor_to(MINUTE, visit.store.clock.now()), None)
    when = visit.store.query(_when_published)
    return dialog("bm_warning", old=old, boundary=boundary, kinds=kinds, start=start, end=end, when_published=when)


@router.post("/warning")
def issue_warning(visit: Operator, form: Posted) -> Response:
    body = WarningBody.model_validate(_with_times(form, "kind", "boundary", "text", "supersedes"))

    def command(tx: Transaction) -> Response:
        return done(f"Warning {body.issue(tx, actor=visit.actor.name).id} is issued. {_when_published(tx)}")

    return commit_or_ask(visit, form, command, question=f"Supersede warning {body.supersedes}?", button="Issue")


@router.get("/warnings/{number}/cancel")
def cancellation_dialog(number: Id, visit: Operator) -> Response:
    with visit.store.read() as tx:
        return dialog(
            "bm_warning_cancel", it=system_warnings.get_warning(tx, number), when_published=_when_published(tx)
        )


@router.post("/warnings/{number}/cancel")
def cancel_warning(number: Id, visit: Operator, form: Posted) -> Response:
    note = NoteBody.model_validate(form.filled("note")).note
    with visit.store.write() as tx:
        system_warnings.cancel(tx, number, note, actor=visit.actor.name)
        return done(f"Warning {number} is cancelled. {_when_published(tx)}")


def _when_published(tx: Transaction) -> str:
    if sending.outage_now(tx):
        return "An outage is in force, so it is held back from the BMRA until that ends."
    return "It is published at once."


@router.get("/links/{name}")
def link_dialog(name: ShortName, _: Operator, advice: bool = False) -> Response:
    return dialog("bm_link_note", name=name, advice=advice)


@router.post("/links/{name}")
def note_on_link(name: ShortName, visit: Operator, form: Posted) -> Response:
    body = InterconnectorNoteBody.model_validate(_with_times(form, "kind", "import_mw", "export_mw", "text"))
    visit.store.commit(interconnectors.add_note, body.note(name), actor=visit.actor.name)
    return done(f"It is recorded for {name}.")
