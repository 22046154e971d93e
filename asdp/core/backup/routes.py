"""What follows a restore: confirming logins, and resuming."""

from datetime import datetime
from typing import Self

from fastapi import APIRouter
from pydantic import Field, model_validator

from asdp.core.auth.suspensions import LoginKind
from asdp.core.backup import resume as backup_resume
from asdp.core.backup.resume import SuspendedLogin
from asdp.core.schemas import Body, Name, Text, View
from asdp.core.web.dependencies import Admin, Db, Operator

router = APIRouter(prefix="/restore", tags=["After a restore"])


class RestoreView(View):
    backup_made_at: datetime | None = Field(description="Null if the store has never been restored")
    paused: bool
    suspended_logins: int
    dispatched: list[str] = Field(description="The contracts that the store has as dispatched")
    queued_messages: int


class NamedLogin(Body):
    kind: LoginKind
    name: Name


class Confirmation(Body):
    logins: list[NamedLogin] = Field([], max_length=10_000)
    all: bool = False

    @model_validator(mode="after")
    def _one_or_the_other(self) -> Self:
        if self.all == bool(self.logins):
            raise ValueError("either list the logins or set all to true")
        return self


class Resumption(Body):
    note: Text = ""


class Resumed(View):
    withheld: int = Field(description="Queued notices that were stale, and will not be sent")


@router.get("")
def show_restore(database: Db) -> RestoreView:
    """Whether the platform is paused, and what is waiting."""
    with database.read() as tx:
        status, backlog = backup_resume.get_status(tx), backup_resume.get_backlog(tx)
    return RestoreView(
        backup_made_at=status.backup_made_at,
        paused=status.paused,
        suspended_logins=len(status.suspended),
        dispatched=backlog.dispatched,
        queued_messages=backlog.messages,
    )


@router.get("/logins")
def list_suspended_logins(database: Db, _: Admin) -> list[SuspendedLogin]:
    """Role: admin."""
    return database.query(backup_resume.list_suspended_logins)


@router.post("/confirm")
def confirm_logins(body: Confirmation, database: Db, actor: Admin) -> list[SuspendedLogin]:
    """Let suspended logins work again. A token's name confirms every token of that name. Role: admin."""
    chosen = None if body.all else [(each.kind, each.name) for each in body.logins]
    return database.commit(backup_resume.confirm_logins, chosen, actor=actor)


@router.post("/resume")
def resume(database: Db, actor: Operator, body: Resumption | None = None) -> Resumed:
    """Start sending again. Stop the original platform first. Role: operator."""
    return Resumed(withheld=database.commit(backup_resume.resume, actor=actor, note=body.note if body else ""))
