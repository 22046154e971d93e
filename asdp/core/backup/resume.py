"""Resume."""

from collections.abc import Collection
from dataclasses import dataclass, field
from datetime import datetime

from sqlalchemy import ColumnElement, delete, literal, null, select, true

from asdp.bm.register import repository as register_repository
from asdp.core.auth import suspensions, tokens, users
from asdp.core.auth.suspensions import LoginKind
from asdp.core.backup import restores
from asdp.core.clock import real_now
from asdp.core.db import installation
from asdp.core.db.database import Transaction
from asdp.core.errors import NotFound, Refused
from asdp.core.monitoring import audit
from asdp.core.outbox import attempts
from asdp.core.outbox import repository as outbox_repository
from asdp.core.outbox.repository import OutboxMessage
from asdp.stor.alarms import clear_alarm
from asdp.stor.availability import repository as availability_repository
from asdp.stor.contracts import repository as contract_repository
from asdp.stor.dispatch import repository as dispatch_repository
from asdp.stor.dispatch import service as dispatch_service
from asdp.stor.endpoints.outbound import NOTICES_TRIED_FOR
from asdp.stor.metering import repository as metering_repository
from asdp.stor.rules.alarms import StorAlarm
from asdp.stor.rules.messages import RealtimeMeteringNack
from asdp.time.text import format_duration


@dataclass(frozen=True, slots=True)
class SuspendedLogin:
    kind: LoginKind
    name: str
    roles: list[str]
    """A user's role, or the role of each token of this name."""


@dataclass(frozen=True)
class _Source:
    name: ColumnElement[str]
    secret_hash: ColumnElement[str]
    role: ColumnElement[str] | None = None
    in_force: ColumnElement[bool] = field(default_factory=true)


_SOURCES = {
    LoginKind.TOKEN: _Source(
        tokens.table.c.name, tokens.table.c.digest, tokens.table.c.role, tokens.table.c.revoked_at.is_(None)
    ),
    LoginKind.USER: _Source(*users.table.c["name", "password_hash", "role"]),
    LoginKind.PROVIDER: _Source(*contract_repository.providers_table.c["username", "password_hash"]),
    LoginKind.AGENT: _Source(*register_repository.agents_table.c["name", "password_hash"]),
}


def suspend_all_logins(tx: Transaction) -> None:
    """Console sessions are ended instead."""
    tx.execute(delete(users.sessions_table))
    tx.execute(delete(suspensions.table))
    for kind, source in _SOURCES.items():
        rows = select(literal(kind.value), source.name, source.secret_hash).where(source.in_force)
        tx.execute(suspensions.table.insert().from_select(["kind", "name", "secret_hash"], rows))


def list_suspended_logins(tx: Transaction) -> list[SuspendedLogin]:
    """Leaving out those that have since been revoked, removed or given a new password."""
    found: list[SuspendedLogin] = []
    for kind, source in _SOURCES.items():
        query = select(source.name, null() if source.role is None else source.role)
        own: dict[str, SuspendedLogin] = {}
        for name, role in tx.execute(
            query.where(source.in_force, suspensions.is_suspended(kind, source.name, source.secret_hash))
        ):
            own.setdefault(name, SuspendedLogin(kind, name, [])).roles.extend([role] if role else [])
        found += (own[name] for name in sorted(own))
    return found


def confirm_logins(
    tx: Transaction, chosen: Collection[tuple[LoginKind, str]] | None, *, actor: str
) -> list[SuspendedLogin]:
    """Let these logins work again, or with None all of them. Returns those that it confirmed."""
    waiting = {(each.kind, each.name): each for each in list_suspended_logins(tx)}
    wanted = list(waiting if chosen is None else dict.fromkeys(chosen))
    for kind, name in wanted:
        if (kind, name) not in waiting:
            raise NotFound(f"no {kind} named {name!r} is suspended, so nothing was confirmed")
        suspensions.lift(tx, kind, name)
        audit.record(tx, actor=actor, action=f"{kind}.confirm", subject=name)
    return [waiting[each] for each in wanted]


@dataclass(frozen=True, slots=True, kw_only=True)
class RestoreStatus:
    backup_made_at: datetime | None = None
    """None if the store has never been restored."""
    paused: bool = False
    suspended: tuple[SuspendedLogin, ...] = ()

    @property
    def suspended_providers(self) -> list[str]:
        return [each.name for each in self.suspended if each.kind is LoginKind.PROVIDER]

    @property
    def notices(self) -> list[str]:
        """What is waited for, in words that hold no names."""
        paused = "nothing is sent until an operator resumes, except a cease that they order"
        count = len(self.suspended)
        suspended = f"{count:,} {'login is' if count == 1 else 'logins are'} suspended until an admin confirms"
        return [paused] * self.paused + [f"{suspended} {'it' if count == 1 else 'them'}"] * bool(count)


@dataclass(frozen=True, slots=True, kw_only=True)
class RestoreBacklog:
    dispatched: list[str]
    """The contracts that the store has as dispatched, which the original may have ceased."""
    messages: int


def get_status(tx: Transaction) -> RestoreStatus:
    if (restore := restores.latest(tx)) is None:
        return RestoreStatus()
    paused, suspended = restore.resumed_at is None, tuple(list_suspended_logins(tx))
    return RestoreStatus(backup_made_at=restore.backup_made_at, paused=paused, suspended=suspended)


def readiness(tx: Transaction) -> dict[str, str]:
    """The body of /readyz on a node that is ready."""
    if not (found := get_status(tx)).notices:
        return {"status": "ready"}
    detail = f"the store was restored from a backup: {'; '.join(found.notices)}"
    return {"status": "paused" if found.paused else "ready", "detail": detail}


def get_backlog(tx: Transaction) -> RestoreBacklog:
    return RestoreBacklog(
        dispatched=sorted(
            key for key, dispatch in dispatch_repository.get_latest_many(tx, None).items() if dispatch.active
        ),
        messages=sum(outbox_repository.backlog(tx, urgent=urgent)[0] for urgent in (True, False)),
    )


def resume(tx: Transaction, *, actor: str, note: str = "") -> int:
    """Let the outbox send again, and return how many stale notices were withheld."""
    if not restores.resume(tx):
        raise Refused("the platform is not paused", reasons=["not_paused"])
    if names := get_status(tx).suspended_providers:
        needed = f"an admin must first confirm each provider, or give it a new password: {', '.join(names)}"
        raise Refused(needed, reasons=["suspended_providers"])
    installation.record_back_up(tx)
    _hold_doubtful_units(tx, actor)
    heartbeats = metering_repository.get_heartbeats(tx)
    notices = outbox_repository.list_waiting_non_urgent(tx)
    stale = [(item, why) for item in notices if (why := _why_stale(item, silent=heartbeats[item.subject].nacked))]
    contract_repository.lock_contracts(tx, {item.subject for item, _ in stale})
    for item, why in stale:
        attempts.withhold(tx, item, why)
        clear_alarm(tx, item.subject, StorAlarm.MESSAGE_UNDELIVERED, about=item.service)
    tx.notify(outbox_repository.TOPIC)
    audit.record(tx, actor=actor, action="store.resume", subject="store", withheld=len(stale), note=note)
    return len(stale)


def _hold_doubtful_units(tx: Transaction, actor: str) -> None:
    """Hold each unit that declared during the pause, if its provider's password was replaced and not confirmed."""
    replaced = {name for name, _ in suspensions.list_suspended(tx, LoginKind.PROVIDER)}
    if replaced and (restore := restores.latest(tx)):
        for contract in contract_repository.lock_contracts(
            tx, availability_repository.contracts_declared_since(tx, restore.lost_from)
        ):
            if contract.provider in replaced:
                note = "check what it declared after the restore, since its provider's password has been replaced"
                dispatch_service.hold(tx, contract.id, actor=actor, note=note)


def _why_stale(item: OutboxMessage, *, silent: bool) -> str | None:
    """Return why a notice should no longer be sent, if so. An instruction is judged before each try instead."""
    if item.service == RealtimeMeteringNack.service and not silent:
        return "the outage ended while sending was paused after a restore"
    if real_now() - item.queued_at >= NOTICES_TRIED_FOR:
        return f"it had waited for over {format_duration(NOTICES_TRIED_FOR)} when sending resumed after a restore"
    return None
