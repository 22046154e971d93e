"""One attempt to send a message: the transaction before it, the transaction after it, and what they pass on.

A market's `DeliveryPolicy` builds each request, and decides whether and when to retry.
"""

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
from asdp.core.sandbox.faults import PlatformFault, PlatformFaultKind
from asdp.time.text import format_duration, format_time

_RETRY_AFTER_OWN_ERROR = timedelta(seconds=10)


@dataclass(frozen=True, slots=True, kw_only=True)
class OutboundRequest:
    """A message that is ready to be sent."""

    service: str
    fields: dict[str, Any]
    url: str
    login: Login
    deadline: timedelta
    connect_by: datetime | None = None
    """The real time after which it must not be sent."""
    lease_held: Callable[[], bool] = lambda: True
    """Checked just before sending. Another node may have taken the message over, and sent the next one."""
    fault: PlatformFault | None = None
    """The platform fault that a sandbox has begun to apply to it."""
    fault_note: str = ""
    """What that fault does to it, for the message log."""
    true_fields: dict[str, Any] | None = None
    """Its fields before that fault altered them. A retry starts from these."""


@dataclass(frozen=True, slots=True)
class Withheld:
    """A decision not to send a message."""

    why: str


@dataclass(frozen=True, slots=True, kw_only=True)
class DeliveryResult:
    problem: str | None = None
    """Why the attempt failed, or None if it was answered 200."""
    may_have_arrived: bool = True
    interrupted: bool = False
    """The platform stopped during the attempt, so a retry need not wait."""
    text: str | None = None
    """What was sent, without its password."""


class DeliveryPolicy(Protocol):
    """A market's rules for sending and retrying its own messages."""

    def lock(self, tx: Transaction, queued: Collection[OutboxMessage]) -> set[str]:
        """Lock the messages' subjects that are free, and return them. Waiting for one would hold up all the others."""

    def prepare(self, tx: Transaction, message: OutboxMessage) -> OutboundRequest | Withheld:
        """Return the request for the next attempt, or why the message must not be sent."""

    def conclude(self, tx: Transaction, message: OutboxMessage, result: DeliveryResult) -> timedelta | None:
        """Act on an attempt's result. Return the wait before a retry, or None for no retry."""


class Transport(Protocol):
    """Sends requests over the network."""

    async def deliver(self, request: OutboundRequest) -> DeliveryResult: ...

    def transcript(self, service: str, fields: dict[str, Any]) -> str: ...


StartedAttempt = tuple[OutboxMessage, OutboundRequest]
EndedAttempt = tuple[OutboxMessage, DeliveryResult]


def begin_attempts(tx: Transaction, policy: DeliveryPolicy, messages: Sequence[OutboxMessage]) -> list[StartedAttempt]:
    """Lease and log the messages, and return their requests. A message whose subject is locked is left queued."""
    locked = policy.lock(tx, messages)
    ready = repository.still_ready(tx, [message for message in messages if message.subject in locked])
    begin = partial(_begin, tx, policy)
    started, failed = tx.run_batch("preparing a message", ready, begin, subject=attrgetter("subject"))
    for message in failed:
        # It counts as an attempt, so the policy knows that later messages may have passed it.
        repository.schedule_retry(tx, replace(message, tries=message.tries + 1), after=_RETRY_AFTER_OWN_ERROR)
    return started


def finish_attempts(tx: Transaction, policy: DeliveryPolicy, finished: Sequence[EndedAttempt]) -> list[OutboxMessage]:
    """Store each result, and retry or remove its message. Return all but those whose subjects are locked."""
    locked = policy.lock(tx, [message for message, _ in finished])
    done = [message for message, _ in finished if message.subject in locked]
    leased = repository.still_leased(tx, done)
    completed = [(message, result) for message, result in finished if message.id in leased]
    tx.run_batch("concluding a message", completed, partial(_finish, tx, policy), subject=lambda pair: pair[0].subject)
    return done


def withhold(tx: Transaction, message: OutboxMessage, why: str) -> None:
    """Take a message out of the outbox unsent, and say why in the message log."""
    if message.is_held and message.log_id:
        message_log.record_result(tx, message.log_id, MessageVerdict.WITHHELD, outcome=f"Not sent: {why}.", text=None)
    else:
        message_log.record(tx, _log_entry(tx, message, Withheld(why)))
    repository.remove(tx, message)


def _begin(tx: Transaction, policy: DeliveryPolicy, messages: Sequence[OutboxMessage]) -> list[StartedAttempt]:
    prepared = [(message, policy.prepare(tx, message)) for message in messages]
    entries = [(_log_entry(tx, message, request), None) for message, request in prepared if not message.is_held]
    log_ids = iter(message_log.record_many(tx, entries))
    started = []
    for message, request in prepared:
        if message.is_held:
            started += _resume_held(tx, message, request)
            continue
        log_id = next(log_ids)
        if isinstance(request, Withheld):
            repository.remove(tx, message)
            continue
        leased = replace(message, fields=request.fields, tries=message.tries + 1, log_id=log_id)
        if request.fault:
            leased = _begin_fault(tx, replace(leased, true_fields=request.true_fields), request.fault)
        if not leased.is_held:
            repository.lease(tx, leased)
            started.append((leased, request))
    return started


def _begin_fault(tx: Transaction, message: OutboxMessage, fault: PlatformFault) -> OutboxMessage:
    """Store the fault in a message's attempt, and hold the message back if the fault calls for that.

    A held message is not in flight, so nothing waits for it. Either real time or the sandbox's clock ends its wait.
    """
    message = replace(message, fault=fault.kind)
    wait = timedelta(seconds=fault.delay_s or 0)
    repository.save_fault(tx, message, held_until=tx.now + wait if message.is_held else None)
    if message.is_held:
        repository.schedule_retry(tx, message, after=wait)
    return message


def _resume_held(tx: Transaction, message: OutboxMessage, request: OutboundRequest | Withheld) -> list[StartedAttempt]:
    """Go on with the attempt that a fault has held back."""
    if isinstance(request, Withheld):
        withhold(tx, message, request.why)
        return []
    assert message.log_id
    message_log.add_to_reason(tx, message.log_id, f"It left at {format_time(tx.now, seen_from=tx.now)}.")
    repository.save_fault(tx, message)
    repository.lease(tx, message)
    return [(message, request)]


def _end_fault(tx: Transaction, message: OutboxMessage) -> None:
    """Make a message's next attempt an ordinary one."""
    fields = message.true_fields or message.fields
    repository.save_fault(tx, replace(message, fault=None, fields=fields, true_fields=None))


def _finish(tx: Transaction, policy: DeliveryPolicy, completed: Sequence[EndedAttempt]) -> list[None]:
    for message, result in completed:
        wait = None if message.is_copy else policy.conclude(tx, message, result)
        if wait and result.interrupted:
            wait = timedelta(0)
        if message.fault == PlatformFaultKind.DUPLICATE and not result.problem:
            repository.save_fault(tx, replace(message, fault=repository.COPY))
            repository.schedule_retry(tx, message, after=None)
        elif wait is None:
            repository.remove(tx, message)
        else:
            if message.fault:
                _end_fault(tx, message)
            repository.schedule_retry(tx, message, after=wait)
        verdict = MessageVerdict.UNDELIVERED if result.problem else MessageVerdict.DELIVERED
        if message.log_id is not None:
            outcome = _describe_result(result, wait)
            message_log.record_result(tx, message.log_id, verdict, outcome=outcome, text=result.text)
        tx.on_commit.append(metrics.MESSAGES.labels(MessageDirection.OUT, message.service, verdict).inc)
    return []


def _describe_result(result: DeliveryResult, wait: timedelta | None) -> str:
    if result.problem is None:
        return "The provider answered 200."
    then = "It will not be sent again." if wait is None else f"The next try is in {format_duration(wait)}."
    return f"Not acknowledged: {result.problem}. {then}"


def _log_entry(tx: Transaction, message: OutboxMessage, prepared: OutboundRequest | Withheld) -> NewLogEntry:
    fault = None
    if isinstance(prepared, Withheld):
        verdict = MessageVerdict.WITHHELD
        note = f"Not sent{' again' if message.tries else ''}: {prepared.why}."
    else:
        verdict = MessageVerdict.SENDING
        note = f"Try {message.tries + 1}." if message.tries else ""
        if message.is_copy:
            fault, note = PlatformFaultKind.DUPLICATE, "This is the copy."
        elif prepared.fault:
            fault, note = prepared.fault.kind, f"{note} {prepared.fault_note}".strip()
    return NewLogEntry(
        at=tx.now,
        direction=MessageDirection.OUT,
        service=message.service,
        party=message.party,
        subject=message.subject,
        verdict=verdict,
        why=f"{message.summary} {note}".strip(),
        fault=fault,
    )
