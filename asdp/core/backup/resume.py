"""What follows a restore: every login is suspended until it is confirmed, and sending is paused until it is resumed.

A provider's messages are still taken meanwhile, or readings and the answer to a cease would be lost. But sending cannot
resume until every provider is confirmed, so an old password that the backup brought back cannot get a unit dispatched.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from datetime import datetime

from sqlalchemy import delete, literal, null, select

from asdp.core.auth import suspensions, tokens, users
from asdp.core.auth.suspensions import LoginKind
from asdp.core.backup import restores
from asdp.core.db import installation
from asdp.core.db.database import Database, Transaction
from asdp.core.errors import NotFound, Refused
from asdp.core.monitoring import audit
from asdp.core.outbox import repository as outbox_repository
from asdp.core.recovery import LoginColumns, RecoveryHooks

Hooks = Sequence[RecoveryHooks]

_tokens = tokens.table.c
_STAFF_LOGINS = {
    LoginKind.TOKEN: LoginColumns(_tokens.name, _tokens.digest, _tokens.role, _tokens.revoked_at.is_(None)),
    LoginKind.USER: LoginColumns(*users.table.c["name", "password_hash", "role"]),
}


@dataclass(frozen=True, slots=True)
class SuspendedLogin:
    kind: LoginKind
    name: str
    roles: list[str]
    """A user's role, or the role of each token of this name."""


@dataclass(frozen=True, slots=True, kw_only=True)
class RestoreStatus:
    backup_made_at: datetime | None = None
    """None if the database has never been restored."""
    paused: bool = False
    suspended: tuple[SuspendedLogin, ...] = ()

    @property
    def suspended_providers(self) -> list[str]:
        return [login.name for login in self.suspended if login.kind is LoginKind.PROVIDER]

    @property
    def notices(self) -> list[str]:
        """Sentences on what the platform is waiting for. They hold no names, so anyone may see them."""
        paused = "nothing is sent until an operator resumes, except a cease that they order"
        count = len(self.suspended)
        suspended = f"{count:,} {'login is' if count == 1 else 'logins are'} suspended until an admin confirms"
        return [paused] * self.paused + [f"{suspended} {'it' if count == 1 else 'them'}"] * bool(count)


@dataclass(frozen=True, slots=True, kw_only=True)
class RestoreBacklog:
    dispatched: list[str]
    """The units that are recorded as dispatched, which the original platform may since have ceased."""
    messages: int


def suspend_all_logins(tx: Transaction, hooks: Hooks) -> None:
    """Suspend every token and password, and end every console session."""
    tx.execute(delete(users.sessions_table))
    tx.execute(delete(suspensions.table))
    for kind, columns in _login_columns(hooks).items():
        rows = select(literal(kind.value), columns.name, columns.secret_hash).where(columns.in_force)
        tx.execute(suspensions.table.insert().from_select(["kind", "name", "secret_hash"], rows))


def list_suspended_logins(tx: Transaction, hooks: Hooks) -> list[SuspendedLogin]:
    """Return the suspended logins, without any that has since been revoked, removed or given a new password."""
    logins: list[SuspendedLogin] = []
    for kind, columns in _login_columns(hooks).items():
        query = select(columns.name, null() if columns.role is None else columns.role)
        query = query.where(columns.in_force, suspensions.is_suspended(kind, columns.name, columns.secret_hash))
        by_name: dict[str, SuspendedLogin] = {}
        for name, role in tx.execute(query):
            by_name.setdefault(name, SuspendedLogin(kind, name, [])).roles.extend([role] if role else [])
        logins += (by_name[name] for name in sorted(by_name))
    return logins


def confirm_logins(
    tx: Transaction, hooks: Hooks, chosen: Collection[tuple[LoginKind, str]] | None, *, actor: str
) -> list[SuspendedLogin]:
    """Let the chosen logins work again, or all of them if `chosen` is None. Return those that were confirmed."""
    suspended = {(login.kind, login.name): login for login in list_suspended_logins(tx, hooks)}
    wanted = list(suspended if chosen is None else dict.fromkeys(chosen))
    for kind, name in wanted:
        if (kind, name) not in suspended:
            raise NotFound(f"no {kind} named {name!r} is suspended, so nothing was confirmed")
        suspensions.lift(tx, kind, name)
        audit.record(tx, actor=actor, action=f"{kind}.confirm", subject=name)
    return [suspended[key] for key in wanted]


def get_status(tx: Transaction, hooks: Hooks) -> RestoreStatus:
    if (restore := restores.latest(tx)) is None:
        return RestoreStatus()
    suspended = tuple(list_suspended_logins(tx, hooks))
    return RestoreStatus(backup_made_at=restore.backup_made_at, paused=restore.resumed_at is None, suspended=suspended)


def readiness(tx: Transaction, hooks: Hooks) -> dict[str, str]:
    """Return the body of /readyz for a node that is ready."""
    status = get_status(tx, hooks)
    if not status.notices:
        return {"status": "ready"}
    detail = f"the store was restored from a backup: {'; '.join(status.notices)}"
    return {"status": "paused" if status.paused else "ready", "detail": detail}


def get_backlog(tx: Transaction, hooks: Hooks) -> RestoreBacklog:
    return RestoreBacklog(
        dispatched=sorted(unit for market in hooks for unit in market.list_dispatched(tx)),
        messages=sum(outbox_repository.backlog(tx, urgent=urgent)[0] for urgent in (True, False)),
    )


def resume(database: Database, hooks: Hooks, *, actor: str, note: str = "") -> int:
    """Let the outbox send again, and return how many stale notices were withheld."""
    database.query(lambda tx: _require_resumable(tx, hooks, paused=restores.is_paused(tx)))
    withheld = sum(market.withhold_stale(database) for market in hooks)
    with database.write() as tx:
        _require_resumable(tx, hooks, paused=restores.resume(tx))
        installation.record_back_up(tx)
        for market in hooks:
            market.on_resume(tx, actor=actor)
        tx.notify(outbox_repository.TOPIC)
        audit.record(tx, actor=actor, action="store.resume", subject="store", withheld=withheld, note=note)
    return withheld


def _require_resumable(tx: Transaction, hooks: Hooks, *, paused: bool) -> None:
    if not paused:
        raise Refused("the platform is not paused", reasons=["not_paused"])
    if names := get_status(tx, hooks).suspended_providers:
        needed = f"an admin must first confirm each provider, or give it a new password: {', '.join(names)}"
        raise Refused(needed, reasons=["suspended_providers"])


def _login_columns(hooks: Hooks) -> dict[LoginKind, LoginColumns]:
    return _STAFF_LOGINS | {kind: columns for market in hooks for kind, columns in market.logins.items()}
