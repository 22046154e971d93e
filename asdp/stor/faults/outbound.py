"""Apply a platform fault to a message that is about to be sent. The outbox does the holding and the copying."""

from dataclasses import replace
from datetime import datetime, timedelta
from decimal import Decimal
from functools import partial

from asdp.core.db.database import Database, Transaction
from asdp.core.jobs.scheduler import Job
from asdp.core.outbox import repository as outbox_repository
from asdp.core.outbox.attempts import OutboundRequest
from asdp.core.outbox.repository import OutboxMessage
from asdp.core.sandbox import faults
from asdp.core.sandbox.faults import PlatformFault, PlatformFaultKind
from asdp.decimals import format_decimal
from asdp.stor.rules.messages import WireFields
from asdp.time.text import format_duration, iso


def apply_any(tx: Transaction, message: OutboxMessage, request: OutboundRequest) -> OutboundRequest:
    """Count this attempt against a fault that matches it, and return the request as that fault leaves it."""
    fault = faults.take(tx, message.service, message.subject, unless=lambda each: _is_to_pass(tx, message, each))
    if fault is None:
        return request
    changes, note = _effect(fault, request.fields)
    true_fields = request.fields if changes else None
    return replace(request, fields=request.fields | changes, true_fields=true_fields, fault=fault, fault_note=note)


def _is_to_pass(tx: Transaction, message: OutboxMessage, fault: PlatformFault) -> bool:
    """Return True if the fault would hold back the very message that an earlier one is waiting for."""
    return fault.kind is PlatformFaultKind.REORDER and _is_awaited(tx, message)


def _is_awaited(tx: Transaction, message: OutboxMessage) -> bool:
    """Return True if a `reorder` fault is holding back another message of the same contract and service."""
    waiting = tx.cached(PlatformFaultKind.REORDER, partial(outbox_repository.list_reordered, tx))
    return (message.subject, message.service) in waiting


def _effect(fault: PlatformFault, fields: WireFields) -> tuple[WireFields, str]:
    """Return the fields that a fault alters, and what it does in words."""
    delay = timedelta(seconds=fault.delay_s or 0)
    match fault.kind:
        case PlatformFaultKind.WRONG_MW:
            mw = format_decimal(Decimal(fields["VolumeRequested"]) + 1)
            return {"VolumeRequested": mw}, f"It asks for {mw} MW in place of {fields['VolumeRequested']}."
        case PlatformFaultKind.STALE_STAMP:
            stamp = iso(datetime.fromisoformat(fields["DateTimeStamp"]) - delay)
            return {"DateTimeStamp": stamp}, f"Its stamp is {format_duration(delay)} too early."
        case PlatformFaultKind.DELAY:
            return {}, f"It is held back for {format_duration(delay)}."
        case PlatformFaultKind.REORDER:
            return {}, f"It is held back until the next has been sent, or for {format_duration(delay)}."
        case PlatformFaultKind.DUPLICATE:
            return {}, "A copy follows if it is delivered."
        case _:
            return {}, "It is lost on the way."


def release_passed(tx: Transaction, sent: OutboxMessage) -> None:
    """Let any message go that a `reorder` fault has held back until this one had been sent."""
    if _is_awaited(tx, sent):
        outbox_repository.release_held(tx, fault=PlatformFaultKind.REORDER, subject=sent.subject, service=sent.service)


def create_release_job(database: Database) -> Job:
    """Return the job that lets held messages go when a sandbox's clock reaches the end of their delay."""

    def release() -> None:
        if (first := database.quick_read(outbox_repository.first_hold_end)) and first <= database.clock.now():
            database.commit(lambda tx: outbox_repository.release_held(tx, tx.now))

    return Job(name="held messages", run=release, next_due=outbox_repository.first_hold_end, interval_s=1)
