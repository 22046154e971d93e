"""Administration: users, tokens and the audit trail, and confirming logins and resuming after a restore."""

from fastapi import APIRouter
from fastapi.responses import Response

from asdp.console import editing
from asdp.console.change_text import describe_audit_details
from asdp.console.dependencies import Admin, Operator, RequestContext
from asdp.console.forms import PostedForm
from asdp.console.responses import commit_or_ask, dialog, done, page
from asdp.core.auth import new_passwords, tokens, users
from asdp.core.auth.permissions import Role
from asdp.core.auth.suspensions import LoginKind
from asdp.core.backup import resume as backup_resume
from asdp.core.db.consequences import format_count
from asdp.core.db.database import Transaction
from asdp.core.db.queries import Page
from asdp.core.monitoring import audit
from asdp.core.schemas import Body, Id, Name, Text
from asdp.stor.contracts import service as contract_service

router = APIRouter()

_ENTRIES = 100


class _Grant(Body):
    name: Name
    role: Role
    provider: Name | None = None


@router.get("/admin/users")
def users_page(visit: Admin) -> Response:
    return page(visit, "admin/users.html", fixed=lambda tx: {"users": users.list_all(tx)})


@router.get("/admin/user")
def user_dialog(visit: Admin, edit: Name | None = None) -> Response:
    return _grant_dialog(visit, "user", edit=edit)


@router.post("/admin/user")
def add_user(visit: Admin, form: PostedForm) -> Response:
    grant = _Grant.model_validate(form.filled(*_Grant.model_fields))
    password_hash = new_passwords.hash_user_password(visit.store, form["password"])
    with editing.saving(visit, form, users.editable(grant.name), adding=True) as save:
        contract_service.create_user(
            save.tx, grant.name, grant.role, password_hash, provider=grant.provider, actor=visit.actor.name
        )
    return done(f"{grant.name} can sign in.", reload=True)


@router.get("/admin/users/{name}/role")
def role_dialog(name: Name, visit: Admin) -> Response:
    with visit.store.read() as tx:
        user, names = users.editable(name), list(contract_service.callback_usernames(tx))
        values, version = user.require(tx), editing.version(tx, user)
    return dialog("user_role", user=name, roles=list(Role), providers=names, version=version, **values)


@router.post("/admin/users/{name}/role")
def change_role(name: Name, visit: Admin, form: PostedForm) -> Response:
    grant = _Grant.model_validate(form.filled("role", "provider") | {"name": name})
    with editing.saving(visit, form, users.editable(name)) as save:
        contract_service.set_user_role(save.tx, name, grant.role, provider=grant.provider, actor=visit.actor.name)
    return done(save.said(f"{name} has the role {grant.role}."), reload=True)


@router.post("/admin/users/{name}/password")
def reset_password(name: Name, visit: Admin, form: PostedForm) -> Response:
    password_hash = new_passwords.hash_user_password(visit.store, form["password"])
    visit.store.commit(users.set_password, name, password_hash, actor=visit.actor.name)
    return done(f"{name} has a new password, and is signed out everywhere.")


@router.post("/admin/users/{name}/remove")
def remove_user(name: Name, visit: Admin) -> Response:
    visit.store.commit(users.remove, name, actor=visit.actor.name)
    return done(f"{name} is removed.", reload=True)


@router.get("/admin/tokens")
def tokens_page(visit: Admin) -> Response:
    return page(visit, "admin/tokens.html", fixed=lambda tx: {"tokens": tokens.list_active(tx)})


@router.get("/admin/token")
def token_dialog(visit: Admin) -> Response:
    return _grant_dialog(visit, "token", token=None)


@router.post("/admin/token")
def add_token(visit: Admin, form: PostedForm) -> Response:
    grant = _Grant.model_validate(form.filled(*_Grant.model_fields))
    with editing.saving(visit, form, tokens.editable(grant.name)) as save:
        token = contract_service.create_token(
            save.tx, grant.name, grant.role, provider=grant.provider, actor=visit.actor.name
        )
    return dialog("token", token=token)


@router.post("/admin/tokens/{name}/revoke")
def revoke_tokens(name: Name, visit: Admin, form: PostedForm, keep_newest: bool = False) -> Response:
    def command(tx: Transaction) -> Response:
        count = tokens.revoke(tx, name, actor=visit.actor.name, keep_newest=keep_newest)
        return done(f"Revoked {format_count(count, 'token')} named {name}.", reload=True)

    question = f"Revoke {'all but the newest' if keep_newest else 'every'} token named {name}?"
    return commit_or_ask(visit, form, command, question=question, button="Revoke")


@router.get("/admin/audit")
def audit_page(visit: Admin, subject: Text = "", actor: Text = "", before: Id | None = None) -> Response:
    def listed(tx: Transaction) -> dict[str, object]:
        entries = audit.search(tx, Page(_ENTRIES, before), subject=subject.strip() or None, actor=actor.strip() or None)
        return {
            "entries": entries,
            "subject": subject,
            "who": actor,
            "in_words": describe_audit_details,
            "size": _ENTRIES,
        }

    return page(visit, "admin/audit.html", fixed=listed)


def _grant_dialog(visit: RequestContext, name: str, **values: object) -> Response:
    names = list(visit.store.query(contract_service.callback_usernames))
    return dialog(name, roles=list(Role), providers=names, version=editing.EMPTY_VERSION_FIELD, **values)


class _Resumption(Body):
    note: Text = ""


@router.get("/resume")
def resume_dialog(visit: Operator) -> Response:
    with visit.store.read() as tx:
        status, backlog, telephones = (
            backup_resume.get_status(tx),
            backup_resume.get_backlog(tx),
            contract_service.telephones(tx),
        )
    return dialog("resume", backlog=backlog, telephones=telephones, providers=status.suspended_providers)


@router.post("/resume")
def resume(visit: Operator, form: PostedForm) -> Response:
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
def confirm(kind: LoginKind, name: Name, visit: Admin) -> Response:
    visit.store.commit(backup_resume.confirm_logins, [(kind, name)], actor=visit.actor.name)
    return done(f"The {kind} {name} is confirmed.", reload=True)
