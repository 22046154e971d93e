"""STARTs whose fate the store cannot know. Each is left for the operator to settle by telephone."""

from dataclasses import replace

from asdp.core.db.database import Transaction
from asdp.core.outbox import attempts
from asdp.core.outbox import repository as outbox_repository
from asdp.stor.contracts import repository as contract_repository
from asdp.stor.dispatch import repository
from asdp.stor.dispatch.lifecycle import DispatchLifecycle, lock_with_dispatches, parse_instruction_reference
from asdp.stor.rules import state_machine
from asdp.stor.rules.dispatch import Dispatch

_WHY = "the store was restored from a backup, and the original may have sent it"


def withhold(tx: Transaction) -> list[str]:
    """Never send the STARTs that a backup has in its outbox, and return their contracts.

    One in flight is left to the courier, which ends it as it does after a crash.
    """
    withheld, in_flight = [], outbox_repository.ids_in_flight(tx)
    for item in outbox_repository.list_urgent(tx):
        dui, number = parse_instruction_reference(item.reference)
        order = repository.get_instruction(tx, dui, number)
        if order.cease or not order.pending:
            continue
        withheld.append(item.subject)
        if item.id in in_flight:
            continue
        lifecycle = DispatchLifecycle(tx, contract_repository.get_contract(tx, item.subject), tx.now)
        if lifecycle.dispatch and lifecycle.dispatch.dui == dui and not lifecycle.dispatch.instruction.cease:
            lifecycle.apply(state_machine.SendAttempted())
            lifecycle.apply(state_machine.SendFailed(_WHY, may_have_arrived=True))
        attempts.withhold(tx, item, _WHY)
    return withheld


def keep_from_timing_out(tx: Transaction, why: str) -> list[str]:
    """Treat each START that awaits its confirmation as undelivered, and return their contracts.

    The platform may have missed the confirmation, and a timeout would cost the provider the window's pay.
    """
    found = []
    for contract in lock_with_dispatches(
        tx, [key for key, each in repository.get_latest_many(tx, None).items() if _awaited(each)]
    ):
        if (dispatch := repository.get_latest(tx, contract.id)) and _awaited(dispatch):
            repository.save_dispatch(tx, replace(dispatch, instruction=replace(dispatch.instruction, delivered=False)))
            DispatchLifecycle(tx, contract, dispatch.instruction.issued).apply(
                state_machine.SendFailed(why, may_have_arrived=True)
            )
            found.append(contract.id)
    return found


def _awaited(dispatch: Dispatch) -> bool:
    order = dispatch.instruction
    return order.pending and order.delivered and not order.cease
