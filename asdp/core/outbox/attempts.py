"""Attempts."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from functools import partial
from operator import attrgetter
from typing import Any, Protocol

from asdp.core.auth.login import Login
from asdp.core.db.database import Transaction
from asdp.core.monitoring import message_log, metrics
from asdp.core.monitoring.message_log import MessageDirection, MessageVerdict, NewLogEntry
from asdp.core.outbox import repository
from asdp.core.outbox.repository import OutboxMessage
from asdp.time.text import format_duration


@dataclass(frozen=True, slots=True, kw_only=True)
class OutboundRequest:
    service: str
    fields: dict[str, Any]
    url: str
    login: Login
    deadline: timedelta
    connect_by: datetime | None = None
    """The real time after which it must not leave."""
    lease_held: Callable[[], bool] = lambda: True
    """Asked at the last moment. Another node may have taken it over, and sent what comes after it."""


@dataclass(frozen=True, slots=True)
class Withheld:
    why: str


@dataclass(frozen=True, slots=True, kw_only=True)
class DeliveryResult:
    problem: str | None = None
    """None if it was answered 200."""
    may_have_arrived: bool = True
    interrupted: bool = False
    """By a fault of ours, so there is no cause to wait before the next try."""
    text: str | None = None
    """What was sent, without its password."""


class DeliveryPolicy(Protocol):
    """A market's rules for its own messages."""

    def lock(self, tx: Transaction, subjects: Collection[str]) -> set[str]:
        """Gives those that it could. It waits for none, or one subject would hold up every other's messages."""

    def prepare(self, tx: Transaction, item: OutboxMessage) -> OutboundRequest | Withheld:
        """Called before each try."""

    def conclude(self, tx: Transaction, item: OutboxMessage, receipt: DeliveryResult) -> timedelta | None:
        """Called after each try. Gives the wait before the next, if there is to be one."""


class Transport(Protocol):
    async def deliver(self, letter: OutboundRequest) -> DeliveryResult: ...

    def transcript(self, service: str, fields: dict[str, Any]) -> str: ...


_AFTER_A_FAULT_OF_OURS = timedelta(seconds=10)


def begin_attempts(
    tx: Transaction, sender: DeliveryPolicy, items: Sequence[OutboxMessage]
) -> list[tuple[OutboxMessage, OutboundRequest]]:
    """Those whose subjects are busy are left as they are."""
    locked = sender.lock(tx, {item.subject for item in items})
    ready = repository.still_ready(tx, [item for item in items if item.subject in locked])
    taken, failed = tx.run_batch(
        "preparing a message", ready, partial(_begin, tx, sender), subject=attrgetter("subject")
    )
    for item in failed:
        # As a try, so that whatever passes it meanwhile is known to have.
        repository.schedule_retry(tx, replace(item, tries=item.tries + 1), after=_AFTER_A_FAULT_OF_OURS)
    return taken


def finish_attempts(
    tx: Transaction, sender: DeliveryPolicy, finished: Sequence[tuple[OutboxMessage, DeliveryResult]]
) -> list[OutboxMessage]:
    """Gives those that are done with. The rest have subjects that are busy."""
    locked = sender.lock(tx, {item.subject for item, _ in finished})
    done = [item for item, _ in finished if item.subject in locked]
    flying = repository.still_leased(tx, done)
    landed = [(item, receipt) for item, receipt in finished if item.id in flying]
    tx.run_batch("concluding a message", landed, partial(_end, tx, sender), subject=lambda each: each[0].subject)
    return done


def withhold(tx: Transaction, item: OutboxMessage, why: str) -> None:
    """Take a message out of the outbox unsent, and say why in the message log."""
    message_log.record(tx, _entry(tx, item, Withheld(why)))
    repository.remove(tx, item)


def _begin(
    tx: Transaction, sender: DeliveryPolicy, items: Sequence[OutboxMessage]
) -> list[tuple[OutboxMessage, OutboundRequest]]:
    prepared = [(item, sender.prepare(tx, item)) for item in items]
    log_ids = message_log.record_many(tx, [(_entry(tx, *each), None) for each in prepared])
    taken = []
    for (item, letter), log_id in zip(prepared, log_ids, strict=True):
        if isinstance(letter, Withheld):
            repository.remove(tx, item)
        else:
            taken.append((replace(item, fields=letter.fields, tries=item.tries + 1, log_id=log_id), letter))
            repository.lease(tx, taken[-1][0])
    return taken


def _end(tx: Transaction, sender: DeliveryPolicy, landed: Sequence[tuple[OutboxMessage, DeliveryResult]]) -> list[None]:
    for item, receipt in landed:
        wait = sender.conclude(tx, item, receipt)
        if wait and receipt.interrupted:
            wait = timedelta(0)
        if wait is None:
            repository.remove(tx, item)
        else:
            repository.schedule_retry(tx, item, after=wait)
        verdict = MessageVerdict.UNDELIVERED if receipt.problem else MessageVerdict.DELIVERED
        if item.log_id is not None:
            message_log.record_result(tx, item.log_id, verdict, outcome=_outcome(receipt, wait), text=receipt.text)
        tx.on_commit.append(metrics.MESSAGES.labels(MessageDirection.OUT, item.service, verdict).inc)
    return []


def _outcome(receipt: DeliveryResult, wait: timedelta | None) -> str:
    if receipt.problem is None:
        return "The provider answered 200."
    then = "It will not be sent again." if wait is None else f"The next try is in {format_duration(wait)}."
    return f"Not acknowledged: {receipt.problem}. {then}"


def _entry(tx: Transaction, item: OutboxMessage, prepared: OutboundRequest | Withheld) -> NewLogEntry:
    if isinstance(prepared, Withheld):
        verdict, note = MessageVerdict.WITHHELD, f"Not sent{' again' if item.tries else ''}: {prepared.why}."
    else:
        verdict, note = MessageVerdict.SENDING, f"Try {item.tries + 1}." if item.tries else ""
    return NewLogEntry(
        at=tx.now,
        direction=MessageDirection.OUT,
        service=item.service,
        party=item.party,
        subject=item.subject,
        verdict=verdict,
        why=f"{item.summary} {note}".strip(),
    )
