"""What follows a restore: confirming logins, and resuming."""

from fastapi import APIRouter
from fastapi.responses import Response

from asdp.console.replies import dialog, done, page
from asdp.console.visits import Admin, Operator, Posted
from asdp.core.auth.suspensions import Kind
from asdp.core.backup import resume as backup_resume
from asdp.core.web.values import Body, Name, Text
from asdp.stor.contracts.repository import contracts

router = APIRouter()


class _Resumption(Body):
    note: Text = ""


@router.get("/resume")
def resume_dialog(visit: Operator) -> Response:
    with visit.store.read() as tx:
        status, backlog, telephones = (
            backup_resume.get_status(tx),
            backup_resume.get_backlog(tx),
            contracts.telephones(tx),
        )
    return dialog("resume", backlog=backlog, telephones=telephones, providers=status.suspended_providers)


@router.post("/resume")
def resume(visit: Operator, form: Posted) -> Response:
    note = _Resumption.model_validate(form.filled("note")).note
    visit.store.commit(backup_resume.resume, actor=visit.actor.name, note=note)
    return done("Sending has resumed.")


@router.get("/admin/suspended")
def suspended_page(visit: Admin) -> Response:
    return page(visit, "admin/suspended.html", fixed=lambda tx: {"suspended": backup_resume.list_suspended_logins(tx)})


@router.post("/admin/suspended/confirm")
def confirm_all(visit: Admin) -> Response:
    visit.store.commit(backup_resume.confirm_logins, None, actor=visit.actor.name)
    return done("Every login is confirmed.", reload=True)


@router.post("/admin/suspended/{kind}/{name}/confirm")
def confirm(kind: Kind, name: Name, visit: Admin) -> Response:
    visit.store.commit(backup_resume.confirm_logins, [(kind, name)], actor=visit.actor.name)
    return done(f"The {kind} {name} is confirmed.", reload=True)
