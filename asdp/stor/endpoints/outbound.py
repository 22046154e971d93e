"""When STOR's outgoing messages are stamped, tried again and given up."""

from collections.abc import AsyncIterator, Collection
from contextlib import asynccontextmanager
from dataclasses import replace
from datetime import timedelta

import aiohttp

from asdp.core.auth.crypto import SecretKey
from asdp.core.auth.login import Login
from asdp.core.clock import real_now
from asdp.core.db.database import Transaction
from asdp.core.outbox.attempts import DeliveryResult, OutboundRequest, Withheld
from asdp.core.outbox.repository import OutboxMessage
from asdp.core.settings import Settings
from asdp.core.soap import client, connector
from asdp.core.soap.faults import SchemaFault
from asdp.core.soap.redaction import REMOVED, redact_envelope, redact_password
from asdp.stor.alarms import clear_alarm, raise_alarm
from asdp.stor.contracts import repository as contract_repository
from asdp.stor.dispatch.lifecycle import lock_with_dispatches
from asdp.stor.dispatch.retry import _after_instruction, _back_off, _before_instruction
from asdp.stor.endpoints import soap_service
from asdp.stor.endpoints.catalogue import ServiceCatalogue
from asdp.stor.rules import messages
from asdp.stor.rules.alarms import StorAlarm
from asdp.stor.rules.contract import Contract
from asdp.stor.rules.findings import quoted
from asdp.stor.rules.messages import Action, WireFields
from asdp.stor.rules.parameters import PARAMETERS
from asdp.time.span import DAY, MINUTE, SECOND, floor_to
from asdp.time.text import iso

LONGEST_NOTICE_WAIT = 5 * MINUTE
NOTICES_TRIED_FOR = 7 * DAY


class StorDeliveryPolicy:
    """A notice is any message but an instruction: a confirmation or a NACK."""

    def __init__(self, secret_key: SecretKey) -> None:
        self._secret_key = secret_key

    def lock(self, tx: Transaction, subjects: Collection[str]) -> set[str]:
        return {contract.id for contract in lock_with_dispatches(tx, subjects, wait=False)}

    def prepare(self, tx: Transaction, item: OutboxMessage) -> OutboundRequest | Withheld:
        contract = contract_repository.get_contract(tx, item.subject)
        if contract.provider != item.party:
            return Withheld("the contract has passed to another provider")
        username, sealed = contract_repository.get_callback_login(tx, contract.provider)
        letter = OutboundRequest(
            service=item.service,
            fields=item.fields,
            url=_url(contract, item.service),
            login=Login(username, self._secret_key.decrypt(sealed)),
            deadline=PARAMETERS.reply_deadline,
        )
        if item.service == messages.Instruction.service:
            return _before_instruction(tx, contract, item, replace(letter, deadline=PARAMETERS.instruction_deadline))
        if item.service == messages.AvailabilityConfirmation.service:
            return letter  # Its stamp is how the provider tells which submission it answers.
        if item.service == messages.RealtimeMeteringNack.service and tx.now not in contract.term:
            clear_alarm(tx, contract.id, StorAlarm.MESSAGE_UNDELIVERED, about=item.service)
            return Withheld("the contract is out of term")
        return replace(letter, fields=item.fields | {"DateTimeStamp": iso(floor_to(SECOND, tx.now))})

    def conclude(self, tx: Transaction, item: OutboxMessage, receipt: DeliveryResult) -> timedelta | None:
        contract = contract_repository.get_contract(tx, item.subject)
        if item.service == messages.Instruction.service:
            return _after_instruction(tx, contract, item, receipt)
        return _after_notice(tx, contract, item, receipt)


def _after_notice(
    tx: Transaction, contract: Contract, item: OutboxMessage, receipt: DeliveryResult
) -> timedelta | None:
    if receipt.problem is None:
        clear_alarm(tx, contract.id, StorAlarm.MESSAGE_UNDELIVERED, about=item.service)
        return None
    message = f"{item.service} was not acknowledged: {receipt.problem}."
    raise_alarm(tx, contract, StorAlarm.MESSAGE_UNDELIVERED, message, about=item.service, critical=False)
    return _back_off(item, LONGEST_NOTICE_WAIT) if real_now() - item.queued_at < NOTICES_TRIED_FOR else None


def _url(contract: Contract, service: str) -> str:
    return {
        messages.AvailabilityConfirmation.service: contract.urls.availability_confirmation,
        messages.Instruction.service: contract.urls.instruction,
        messages.RealtimeMeteringNack.service: contract.urls.rtm_nack,
        messages.SettlementMeteringConfirmation.service: contract.urls.settlement_confirmation,
    }[service]


CONNECT_S = 10


class SoapTransport:
    def __init__(self, session: aiohttp.ClientSession, services: ServiceCatalogue) -> None:
        self._session, self._services = session, services

    @classmethod
    @asynccontextmanager
    async def opened(cls, services: ServiceCatalogue, settings: Settings) -> AsyncIterator["SoapTransport"]:
        async with client.new_session(keep_alive=False, connector=connector.CallbackConnector(settings)) as session:
            yield cls(session, services)

    async def deliver(self, letter: OutboundRequest) -> DeliveryResult:
        service = self._services[letter.service]
        envelope = await soap_service.write_request_async(service, letter.fields, letter.login)
        if letter.fields.get("Instruction") != Action.STOP:  # Nothing holds back a cease.
            try:
                service.validate(envelope)
            except SchemaFault as fault:
                why = f"it was not sent, because its WSDL forbids a value ({'; '.join(map(str, fault.causes))})"
                return DeliveryResult(problem=why, may_have_arrived=False, text=redact_envelope(envelope))
        left_s = (letter.connect_by - real_now()).total_seconds() if letter.connect_by else CONNECT_S
        if left_s <= 0:
            return DeliveryResult(
                problem="its time ran out before it left", may_have_arrived=False, text=redact_envelope(envelope)
            )
        connector.still_wanted.set(letter.lease_held)
        try:
            response = await client.post(
                self._session,
                letter.url,
                service.soap_action,
                envelope,
                deadline_s=letter.deadline.total_seconds(),
                connect_s=min(left_s, CONNECT_S),
                wait_for_body=False,
            )
        except client.NoReply as error:
            return DeliveryResult(problem=str(error), may_have_arrived=error.connected, text=redact_envelope(envelope))
        problem = None if response.status == 200 else _refusal(response, letter.login)
        return DeliveryResult(problem=problem, text=redact_envelope(envelope))

    def transcript(self, service: str, fields: WireFields) -> str:
        return redact_envelope(soap_service.write_request(self._services[service], fields, Login(REMOVED, REMOVED)))


def _refusal(response: client.HttpReply, login: Login) -> str:
    answered = f"the provider answered HTTP {response.status}"
    if fault := response.fault:
        return f"{answered}, {quoted(redact_password(fault.message, login.password), limit=300)}"
    return f"{answered}, a redirect, which is not followed" if 300 <= response.status < 400 else answered
