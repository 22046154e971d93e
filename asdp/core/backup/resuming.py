"""What a restored store is waiting for, and the end of its pause."""

from dataclasses import dataclass
from datetime import datetime

from asdp.core.auth import suspensions
from asdp.core.auth.suspensions import Kind
from asdp.core.backup import logins, restores
from asdp.core.backup.logins import Suspended
from asdp.core.clock import real_now
from asdp.core.db import installation
from asdp.core.db.database import Transaction
from asdp.core.errors import Refused
from asdp.core.monitoring import audit
from asdp.core.outbox import repository as outbox_repository
from asdp.core.outbox import tries
from asdp.core.outbox.repository import Item
from asdp.stor.availability import repository as availability_repository
from asdp.stor.contracts.repository import contracts
from asdp.stor.dispatch import commands
from asdp.stor.dispatch.alerting import all_clear
from asdp.stor.dispatch.repository import dispatches
from asdp.stor.endpoints.delivery import NOTICES_TRIED_FOR
from asdp.stor.metering.repository import readings
from asdp.stor.rules.alarms import StorAlarm
from asdp.stor.rules.messages import RealtimeMeteringNack
from asdp.time.text import format_duration


@dataclass(frozen=True, slots=True, kw_only=True)
class Status:
    backup_made_at: datetime | None = None
    """None if the store has never been restored."""
    paused: bool = False
    suspended: tuple[Suspended, ...] = ()

    @property
    def suspended_providers(self) -> list[str]:
        return [each.name for each in self.suspended if each.kind is Kind.PROVIDER]

    @property
    def notices(self) -> list[str]:
        """What is waited for, in words that hold no names."""
        paused = "nothing is sent until an operator resumes, except a cease that they order"
        count = len(self.suspended)
        suspended = f"{count:,} {'login is' if count == 1 else 'logins are'} suspended until an admin confirms"
        return [paused] * self.paused + [f"{suspended} {'it' if count == 1 else 'them'}"] * bool(count)


@dataclass(frozen=True, slots=True, kw_only=True)
class Backlog:
    dispatched: list[str]
    """The contracts that the store has as dispatched, which the original may have ceased."""
    messages: int


def status(tx: Transaction) -> Status:
    if (restore := restores.latest(tx)) is None:
        return Status()
    paused, suspended = restore.resumed_at is None, tuple(logins.suspended(tx))
    return Status(backup_made_at=restore.backup_made_at, paused=paused, suspended=suspended)


def readiness(tx: Transaction) -> dict[str, str]:
    """The body of /readyz on a node that is ready."""
    if not (found := status(tx)).notices:
        return {"status": "ready"}
    detail = f"the store was restored from a backup: {'; '.join(found.notices)}"
    return {"status": "paused" if found.paused else "ready", "detail": detail}


def backlog(tx: Transaction) -> Backlog:
    return Backlog(
        dispatched=sorted(key for key, dispatch in dispatches.latest_of(tx, None).items() if dispatch.active),
        messages=sum(outbox_repository.backlog(tx, urgent=urgent)[0] for urgent in (True, False)),
    )


def resume(tx: Transaction, *, actor: str, note: str = "") -> int:
    """Let the outbox send again, and return how many stale notices were withheld."""
    if not restores.resume(tx):
        raise Refused("the platform is not paused", reasons=["not_paused"])
    if names := status(tx).suspended_providers:
        needed = f"an admin must first confirm each provider, or give it a new password: {', '.join(names)}"
        raise Refused(needed, reasons=["suspended_providers"])
    installation.note_back(tx)
    _hold_doubtful_units(tx, actor)
    heartbeats = readings.heartbeats_of(tx)
    notices = outbox_repository.waiting_notices(tx)
    stale = [(item, why) for item in notices if (why := _why_stale(item, silent=heartbeats[item.subject].nacked))]
    contracts.lock(tx, {item.subject for item, _ in stale})
    for item, why in stale:
        tries.withhold(tx, item, why)
        all_clear(tx, item.subject, StorAlarm.MESSAGE_UNDELIVERED, about=item.service)
    tx.notify(outbox_repository.TOPIC)
    audit.record(tx, actor=actor, action="store.resume", subject="store", withheld=len(stale), note=note)
    return len(stale)


def _hold_doubtful_units(tx: Transaction, actor: str) -> None:
    """Hold each unit that declared during the pause, if its provider's password was replaced and not confirmed."""
    replaced = {name for name, _ in suspensions.of_kind(tx, Kind.PROVIDER)}
    if replaced and (restore := restores.latest(tx)):
        for contract in contracts.lock(tx, availability_repository.declared_since(tx, restore.lost_from)):
            if contract.provider in replaced:
                note = "check what it declared after the restore, since its provider's password has been replaced"
                commands.hold(tx, contract.id, actor=actor, note=note)


def _why_stale(item: Item, *, silent: bool) -> str | None:
    """Return why a notice should no longer be sent, if so. An instruction is judged before each try instead."""
    if item.service == RealtimeMeteringNack.service and not silent:
        return "the outage ended while sending was paused after a restore"
    if real_now() - item.queued_at >= NOTICES_TRIED_FOR:
        return f"it had waited for over {format_duration(NOTICES_TRIED_FOR)} when sending resumed after a restore"
    return None
