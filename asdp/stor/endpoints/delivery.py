"""When STOR's outgoing messages are stamped, tried again and given up."""

from collections.abc import Collection
from dataclasses import replace
from datetime import timedelta

from asdp.core.auth.login import Login
from asdp.core.auth.vault import Vault
from asdp.core.clock import real_now
from asdp.core.db.database import Transaction
from asdp.core.outbox.letters import Letter, Receipt, Withheld
from asdp.core.outbox.repository import Item
from asdp.stor.contracts.repository import contracts, providers
from asdp.stor.dispatch.alerting import alert, all_clear
from asdp.stor.dispatch.lifecycle import Lifecycle, lock_all
from asdp.stor.dispatch.repository import dispatches
from asdp.stor.endpoints.sending import referred_to
from asdp.stor.rules import messages, state_machine
from asdp.stor.rules.alarms import StorAlarm
from asdp.stor.rules.contract import Contract
from asdp.stor.rules.dispatch import InstructionRecord
from asdp.stor.rules.messages import to_wire_fields
from asdp.stor.rules.parameters import PARAMETERS
from asdp.time.span import DAY, MINUTE, SECOND, floor_to
from asdp.time.text import format_duration, iso

LONGEST_INSTRUCTION_WAIT = 10 * SECOND
LONGEST_NOTICE_WAIT = 5 * MINUTE
NOTICES_TRIED_FOR = 7 * DAY


class Delivery:
    """A notice is any message but an instruction: a confirmation or a NACK."""

    def __init__(self, vault: Vault) -> None:
        self._vault = vault

    def lock(self, tx: Transaction, subjects: Collection[str]) -> set[str]:
        return {contract.id for contract in lock_all(tx, subjects, wait=False)}

    def prepare(self, tx: Transaction, item: Item) -> Letter | Withheld:
        contract = contracts.get(tx, item.subject)
        if contract.provider != item.party:
            return Withheld("the contract has passed to another provider")
        username, sealed = providers.sealed_callback_login(tx, contract.provider)
        letter = Letter(
            service=item.service,
            fields=item.fields,
            url=_url(contract, item.service),
            login=Login(username, self._vault.unseal(sealed)),
            deadline=PARAMETERS.reply_deadline,
        )
        if item.service == messages.Instruction.service:
            return _before_instruction(tx, contract, item, replace(letter, deadline=PARAMETERS.instruction_deadline))
        if item.service == messages.AvailabilityConfirmation.service:
            return letter  # Its stamp is how the provider tells which submission it answers.
        if item.service == messages.RealtimeMeteringNack.service and tx.now not in contract.term:
            all_clear(tx, contract.id, StorAlarm.MESSAGE_UNDELIVERED, about=item.service)
            return Withheld("the contract is out of term")
        return replace(letter, fields=item.fields | {"DateTimeStamp": iso(floor_to(SECOND, tx.now))})

    def conclude(self, tx: Transaction, item: Item, receipt: Receipt) -> timedelta | None:
        contract = contracts.get(tx, item.subject)
        if item.service == messages.Instruction.service:
            return _after_instruction(tx, contract, item, receipt)
        return _after_notice(tx, contract, item, receipt)


def _before_instruction(tx: Transaction, contract: Contract, item: Item, letter: Letter) -> Letter | Withheld:
    lifecycle, (dui, number) = Lifecycle(tx, contract, tx.now), referred_to(item.reference)
    dispatch, latest = lifecycle.dispatch, _if_latest(lifecycle, item)
    order = latest or dispatches.get_instruction(tx, dui, number)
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


def _after_instruction(tx: Transaction, contract: Contract, item: Item, receipt: Receipt) -> timedelta | None:
    lifecycle = Lifecycle(tx, contract, tx.now)
    order = _if_latest(lifecycle, item)
    if order is None:
        if receipt.problem is None:
            dispatches.note_delivered(tx, *referred_to(item.reference))
        return None
    problem = receipt.problem
    lifecycle.apply(
        state_machine.SendFailed(problem, receipt.may_have_arrived) if problem else state_machine.SendSucceeded()
    )
    safe = order.cease is not None or not receipt.may_have_arrived
    return _back_off(item, LONGEST_INSTRUCTION_WAIT) if problem and order.pending and safe else None


def _after_notice(tx: Transaction, contract: Contract, item: Item, receipt: Receipt) -> timedelta | None:
    if receipt.problem is None:
        all_clear(tx, contract.id, StorAlarm.MESSAGE_UNDELIVERED, about=item.service)
        return None
    message = f"{item.service} was not acknowledged: {receipt.problem}."
    alert(tx, contract, StorAlarm.MESSAGE_UNDELIVERED, message, about=item.service, critical=False)
    return _back_off(item, LONGEST_NOTICE_WAIT) if real_now() - item.queued_at < NOTICES_TRIED_FOR else None


def _if_latest(lifecycle: Lifecycle, item: Item) -> InstructionRecord | None:
    dispatch = lifecycle.dispatch
    return (
        dispatch.instruction
        if dispatch and (dispatch.dui, dispatch.instruction.number) == referred_to(item.reference)
        else None
    )


def _back_off(item: Item, longest: timedelta) -> timedelta:
    return min(SECOND * (1 << min(item.tries - 1, 16)), longest)


def _url(contract: Contract, service: str) -> str:
    return {
        messages.AvailabilityConfirmation.service: contract.urls.availability_confirmation,
        messages.Instruction.service: contract.urls.instruction,
        messages.RealtimeMeteringNack.service: contract.urls.rtm_nack,
        messages.SettlementMeteringConfirmation.service: contract.urls.settlement_confirmation,
    }[service]
