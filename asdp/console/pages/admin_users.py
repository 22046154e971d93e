"""Administration: users, tokens, the audit trail, and confirming logins and resuming after a restore."""

from fastapi import APIRouter, Response

from asdp.console import editing
from asdp.console.change_text import describe_audit_details
from asdp.console.dependencies import Admin, Operator, RequestContext
from asdp.console.forms import PostedForm
from asdp.console.responses import commit_or_ask, dialog, done, page
from asdp.core.auth import new_passwords, tokens, users
from asdp.core.auth.permissions import Role
from asdp.core.auth.suspensions import LoginKind
from asdp.core.backup import resume as backup_resume
from asdp.core.db.database import Transaction
from asdp.core.db.queries import Page
from asdp.core.monitoring import audit
from asdp.core.schemas import Body, Id, Name, Text
from asdp.decimals import format_count
from asdp.stor.contracts import service as contract_service

router = APIRouter()

_AUDIT_PAGE_SIZE = 100


class _RoleForm(Body):
    """The name and role of a user or a token."""

    name: Name
    role: Role
    provider: Name | None = None


@router.get("/admin/users")
def users_page(ctx: Admin) -> Response:
    return page(ctx, "admin/users.html", values=lambda tx: {"users": users.list_all(tx)})


@router.get("/admin/user")
def user_dialog(ctx: Admin, edit: Name | None = None) -> Response:
    return _role_form_dialog(ctx, "user", edit=edit)


@router.post("/admin/user")
def add_user(ctx: Admin, form: PostedForm) -> Response:
    body = form.parse(_RoleForm)
    password_hash = new_passwords.hash_user_password(ctx.database, form["password"])
    with editing.saving(ctx, form, users.editable(body.name), adding=True) as save:
        contract_service.create_user(
            save.tx, body.name, body.role, password_hash, provider=body.provider, actor=ctx.actor.name
        )
    return done(f"{body.name} can sign in.", reload=True)


@router.get("/admin/users/{name}/role")
def role_dialog(name: Name, ctx: Admin) -> Response:
    with ctx.database.read() as tx:
        user = users.editable(name)
        names = list(contract_service.callback_usernames(tx))
        version = editing.version_field(tx, user)
        return dialog("user_role", user=name, roles=list(Role), providers=names, version=version, **user.require(tx))


@router.post("/admin/users/{name}/role")
def change_role(name: Name, ctx: Admin, form: PostedForm) -> Response:
    body = _RoleForm.model_validate(form.filled("role", "provider") | {"name": name})
    with editing.saving(ctx, form, users.editable(name)) as save:
        contract_service.set_user_role(save.tx, name, body.role, provider=body.provider, actor=ctx.actor.name)
    return done(save.message(f"{name} has the role {body.role}."), reload=True)


@router.post("/admin/users/{name}/password")
def reset_password(name: Name, ctx: Admin, form: PostedForm) -> Response:
    password_hash = new_passwords.hash_user_password(ctx.database, form["password"])
    ctx.database.commit(users.set_password, name, password_hash, actor=ctx.actor.name)
    return done(f"{name} has a new password, and is signed out everywhere.")


@router.post("/admin/users/{name}/remove")
def remove_user(name: Name, ctx: Admin) -> Response:
    ctx.database.commit(users.remove, name, actor=ctx.actor.name)
    return done(f"{name} is removed.", reload=True)


@router.get("/admin/tokens")
def tokens_page(ctx: Admin) -> Response:
    return page(ctx, "admin/tokens.html", values=lambda tx: {"tokens": tokens.list_active(tx)})


@router.get("/admin/token")
def token_dialog(ctx: Admin) -> Response:
    return _role_form_dialog(ctx, "token", token=None)


@router.post("/admin/token")
def add_token(ctx: Admin, form: PostedForm) -> Response:
    body = form.parse(_RoleForm)
    with editing.saving(ctx, form, tokens.editable(body.name)) as save:
        token = contract_service.create_token(
            save.tx, body.name, body.role, provider=body.provider, actor=ctx.actor.name
        )
    return dialog("token", token=token)


@router.post("/admin/tokens/{name}/revoke")
def revoke_tokens(name: Name, ctx: Admin, form: PostedForm, keep_newest: bool = False) -> Response:
    def command(tx: Transaction) -> Response:
        count = tokens.revoke(tx, name, actor=ctx.actor.name, keep_newest=keep_newest)
        return done(f"Revoked {format_count(count, 'token')} named {name}.", reload=True)

    question = f"Revoke {'all but the newest' if keep_newest else 'every'} token named {name}?"
    return commit_or_ask(ctx, form, command, question=question, button="Revoke")


@router.get("/admin/audit")
def audit_page(ctx: Admin, subject: Text = "", actor: Text = "", before: Id | None = None) -> Response:
    def values(tx: Transaction) -> dict[str, object]:
        wanted = Page(_AUDIT_PAGE_SIZE, before)
        entries = audit.search(tx, wanted, subject=subject.strip() or None, actor=actor.strip() or None)
        search = {"subject": subject, "who": actor, "size": _AUDIT_PAGE_SIZE}
        return {"entries": entries, "describe_details": describe_audit_details, **search}

    return page(ctx, "admin/audit.html", values=values)


def _role_form_dialog(ctx: RequestContext, name: str, **values: object) -> Response:
    names = list(ctx.database.query(contract_service.callback_usernames))
    return dialog(name, roles=list(Role), providers=names, version=editing.EMPTY_VERSION_FIELD, **values)


@router.get("/resume")
def resume_dialog(ctx: Operator) -> Response:
    with ctx.database.read() as tx:
        status = backup_resume.get_status(tx, ctx.markets.recovery)
        backlog = backup_resume.get_backlog(tx, ctx.markets.recovery)
        telephones = contract_service.telephones(tx)
    return dialog("resume", backlog=backlog, telephones=telephones, providers=status.suspended_providers)


@router.post("/resume")
def resume(ctx: Operator, form: PostedForm) -> Response:
    backup_resume.resume(ctx.database, ctx.markets.recovery, actor=ctx.actor.name, note=form.note)
    return done("Sending has resumed.")


@router.get("/admin/suspended")
def suspended_page(ctx: Admin) -> Response:
    hooks = ctx.markets.recovery
    return page(
        ctx, "admin/suspended.html", values=lambda tx: {"suspended": backup_resume.list_suspended_logins(tx, hooks)}
    )


@router.post("/admin/suspended/confirm")
def confirm_all_logins(ctx: Admin) -> Response:
    ctx.database.commit(backup_resume.confirm_logins, ctx.markets.recovery, None, actor=ctx.actor.name)
    return done("Every login is confirmed.", reload=True)


@router.post("/admin/suspended/{kind}/{name}/confirm")
def confirm_login(kind: LoginKind, name: Name, ctx: Admin) -> Response:
    ctx.database.commit(backup_resume.confirm_logins, ctx.markets.recovery, [(kind, name)], actor=ctx.actor.name)
    return done(f"The {kind} {name} is confirmed.", reload=True)
