"""Routes for what follows a restore: confirming logins, and resuming."""

from datetime import datetime
from typing import Self

from fastapi import APIRouter
from pydantic import Field, model_validator

from asdp.core.auth.suspensions import LoginKind
from asdp.core.backup import resume as backup_resume
from asdp.core.backup.resume import SuspendedLogin
from asdp.core.schemas import Body, Name, Text, View
from asdp.core.web.dependencies import Admin, Context, Operator

router = APIRouter(prefix="/restore", tags=["After a restore"])


class RestoreView(View):
    backup_made_at: datetime | None = Field(description="Null if the database has never been restored")
    paused: bool
    suspended_logins: int
    dispatched: list[str] = Field(description="The contracts that are recorded as dispatched")
    queued_messages: int


class NamedLogin(Body):
    kind: LoginKind
    name: Name


class ConfirmLoginsBody(Body):
    logins: list[NamedLogin] = Field([], max_length=10_000, fail_fast=True)
    all: bool = False

    @model_validator(mode="after")
    def _require_logins_or_all(self) -> Self:
        if self.all == bool(self.logins):
            raise ValueError("either list the logins or set all to true")
        return self


class ResumeBody(Body):
    note: Text = ""


class ResumedView(View):
    withheld: int = Field(description="Queued notices that were stale, and will not be sent")


@router.get("")
def show_restore(context: Context) -> RestoreView:
    """Return whether the platform is paused, and what is waiting."""
    with context.database.read() as tx:
        status = backup_resume.get_status(tx, context.recovery)
        backlog = backup_resume.get_backlog(tx, context.recovery)
    return RestoreView(
        backup_made_at=status.backup_made_at,
        paused=status.paused,
        suspended_logins=len(status.suspended),
        dispatched=backlog.dispatched,
        queued_messages=backlog.messages,
    )


@router.get("/logins")
def list_suspended_logins(context: Context, _: Admin) -> list[SuspendedLogin]:
    """List the logins that a restore suspended, and that are yet to be confirmed. Role: admin."""
    return context.database.query(backup_resume.list_suspended_logins, context.recovery)


@router.post("/confirm")
def confirm_logins(body: ConfirmLoginsBody, context: Context, actor: Admin) -> list[SuspendedLogin]:
    """Let suspended logins work again. A token's name confirms every token of that name. Role: admin."""
    chosen = None if body.all else [(login.kind, login.name) for login in body.logins]
    return context.database.commit(backup_resume.confirm_logins, context.recovery, chosen, actor=actor)


@router.post("/resume")
def resume(context: Context, actor: Operator, body: ResumeBody | None = None) -> ResumedView:
    """Start sending again. Stop the original platform first. Role: operator."""
    note = body.note if body else ""
    return ResumedView(withheld=backup_resume.resume(context.database, context.recovery, actor=actor, note=note))
