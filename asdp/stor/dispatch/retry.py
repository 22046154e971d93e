"""Decide whether a START or a STOP is sent, and whether it is retried after a failure."""

from dataclasses import replace
from datetime import timedelta

from asdp.core.clock import real_now
from asdp.core.db.database import Transaction
from asdp.core.outbox.attempts import DeliveryResult, OutboundRequest, Withheld
from asdp.core.outbox.repository import OutboxMessage
from asdp.stor.dispatch import repository as dispatch_repository
from asdp.stor.dispatch.lifecycle import DispatchLifecycle, parse_instruction_reference
from asdp.stor.rules import state_machine
from asdp.stor.rules.contract import Contract
from asdp.stor.rules.dispatch import InstructionRecord
from asdp.stor.rules.messages import to_wire_fields
from asdp.stor.rules.parameters import PARAMETERS
from asdp.time.span import SECOND
from asdp.time.text import format_duration

LONGEST_INSTRUCTION_WAIT = 10 * SECOND


def _before_instruction(
    tx: Transaction, contract: Contract, item: OutboxMessage, letter: OutboundRequest
) -> OutboundRequest | Withheld:
    lifecycle, (dui, number) = DispatchLifecycle(tx, contract, tx.now), parse_instruction_reference(item.reference)
    dispatch, latest = lifecycle.dispatch, _if_latest(lifecycle, item)
    order = latest or dispatch_repository.get_instruction(tx, dui, number)
    if not order.pending:
        return Withheld("it has been answered")
    # A unit that is ceased at once still gets its START first, or it would not know the DUI.
    first = not order.cease and not item.tries and dispatch and dispatch.dui == dui and dispatch.instruction.pending
    if not first and not latest:
        return Withheld("a later instruction has replaced it")
    if not order.cease and tx.now > order.deliver_by:
        return Withheld(
            f"a START is never sent more than {format_duration(PARAMETERS.instruction_deadline)} after it was issued"
        )
    if latest:
        lifecycle.apply(state_machine.SendAttempted())
    if order.cease:
        return replace(letter, fields=to_wire_fields(lifecycle.instruction()))
    return replace(letter, connect_by=real_now() + max(order.deliver_by - tx.now, SECOND))


def _after_instruction(
    tx: Transaction, contract: Contract, item: OutboxMessage, receipt: DeliveryResult
) -> timedelta | None:
    lifecycle = DispatchLifecycle(tx, contract, tx.now)
    order = _if_latest(lifecycle, item)
    if order is None:
        if receipt.problem is None:
            dispatch_repository.mark_delivered(tx, *parse_instruction_reference(item.reference))
        return None
    problem = receipt.problem
    lifecycle.apply(
        state_machine.SendFailed(problem, receipt.may_have_arrived) if problem else state_machine.SendSucceeded()
    )
    safe = order.cease is not None or not receipt.may_have_arrived
    return _back_off(item, LONGEST_INSTRUCTION_WAIT) if problem and order.pending and safe else None


def _if_latest(lifecycle: DispatchLifecycle, item: OutboxMessage) -> InstructionRecord | None:
    dispatch = lifecycle.dispatch
    return (
        dispatch.instruction
        if dispatch and (dispatch.dui, dispatch.instruction.number) == parse_instruction_reference(item.reference)
        else None
    )


def _back_off(item: OutboxMessage, longest: timedelta) -> timedelta:
    return min(SECOND * (1 << min(item.tries - 1, 16)), longest)
