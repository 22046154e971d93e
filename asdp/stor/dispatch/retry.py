"""Decide whether a queued START or STOP is sent, and whether it is retried after a failure.

A STOP is retried until it is delivered, answered or replaced. A START is retried only if it cannot have arrived,
because a repeat could dispatch the unit twice, and only until its deadline.
"""

from dataclasses import replace
from datetime import timedelta

from asdp.core.clock import real_now
from asdp.core.db.database import Transaction
from asdp.core.outbox.attempts import DeliveryResult, OutboundRequest, Withheld
from asdp.core.outbox.repository import OutboxMessage
from asdp.stor.dispatch import repository
from asdp.stor.dispatch.lifecycle import DispatchLifecycle, parse_instruction_reference
from asdp.stor.rules import state_machine
from asdp.stor.rules.contract import Contract
from asdp.stor.rules.dispatch import InstructionRecord
from asdp.stor.rules.messages import to_wire_fields
from asdp.stor.rules.parameters import PARAMETERS
from asdp.time.span import DAY, SECOND
from asdp.time.text import format_duration

MAX_RETRY_DELAY = 10 * SECOND
NOTICES_TRIED_FOR = 7 * DAY
"""How long any other message is retried."""


def prepare_instruction(
    tx: Transaction, contract: Contract, message: OutboxMessage, request: OutboundRequest
) -> OutboundRequest | Withheld:
    """Return the request for the next attempt at an instruction, or the reason why it is not to be sent."""
    lifecycle = DispatchLifecycle(tx, contract, tx.now)
    dispatch = lifecycle.dispatch
    dui, number = parse_instruction_reference(message.reference)
    latest = _instruction_if_latest(lifecycle, message)
    instruction = latest or repository.get_instruction(tx, dui, number)
    if not instruction.pending:
        return Withheld("it has been answered")
    # A unit that is ceased at once still gets its START first, or it would not know the DUI.
    unsent_start = not instruction.cease and not message.tries
    needed_before_stop = unsent_start and dispatch and dispatch.dui == dui and dispatch.instruction.pending
    if not latest and not needed_before_stop:
        return Withheld("a later instruction has replaced it")
    if not instruction.cease and tx.now > instruction.deliver_by:
        limit = format_duration(PARAMETERS.instruction_deadline)
        return Withheld(f"a START is never sent more than {limit} after it was issued")
    if latest:
        lifecycle.apply(state_machine.SendAttempted())
    if instruction.cease:
        return replace(request, fields=to_wire_fields(lifecycle.instruction_message()))
    return replace(request, connect_by=real_now() + max(instruction.deliver_by - tx.now, SECOND))


def record_attempt(
    tx: Transaction, contract: Contract, message: OutboxMessage, result: DeliveryResult
) -> timedelta | None:
    """Record the result of an attempt. Return the delay before a retry, or None if there is to be none."""
    lifecycle = DispatchLifecycle(tx, contract, tx.now)
    instruction = _instruction_if_latest(lifecycle, message)
    if instruction is None:
        if result.problem is None:
            repository.mark_delivered(tx, *parse_instruction_reference(message.reference))
        return None
    if not result.problem:
        lifecycle.apply(state_machine.SendSucceeded())
        return None
    lifecycle.apply(state_machine.SendFailed(result.problem, result.may_have_arrived))
    safe_to_repeat = instruction.cease is not None or not result.may_have_arrived
    return retry_delay(message, MAX_RETRY_DELAY) if instruction.pending and safe_to_repeat else None


def retry_delay(message: OutboxMessage, longest: timedelta) -> timedelta:
    """Return a delay that starts at a second and doubles with each attempt, up to `longest`."""
    return min(SECOND * (1 << min(message.tries - 1, 16)), longest)


def _instruction_if_latest(lifecycle: DispatchLifecycle, message: OutboxMessage) -> InstructionRecord | None:
    dispatch = lifecycle.dispatch
    if dispatch and (dispatch.dui, dispatch.instruction.number) == parse_instruction_reference(message.reference):
        return dispatch.instruction
    return None
