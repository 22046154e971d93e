"""Send the messages in STOR's outbox: how each is stamped, posted, retried and given up.

An instruction's retries are decided in `stor.dispatch.retry`. Any other message is called a notice.
"""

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
from asdp.core.sandbox.faults import PlatformFaultKind
from asdp.core.settings import Settings
from asdp.core.soap import client, connector
from asdp.core.soap.faults import SchemaFault
from asdp.core.soap.redaction import REMOVED, redact_envelope, redact_password
from asdp.stor.alarms import clear_alarm, raise_alarm
from asdp.stor.contracts import repository as contract_repository
from asdp.stor.dispatch import retry
from asdp.stor.dispatch.lifecycle import lock_with_dispatches
from asdp.stor.endpoints import soap_service
from asdp.stor.endpoints.catalogue import ServiceCatalogue
from asdp.stor.faults import outbound as outbound_faults
from asdp.stor.rules import messages
from asdp.stor.rules.alarms import StorAlarm
from asdp.stor.rules.contract import Contract
from asdp.stor.rules.findings import quoted
from asdp.stor.rules.messages import Action, WireFields
from asdp.stor.rules.parameters import PARAMETERS
from asdp.time.span import MINUTE, SECOND, floor_to
from asdp.time.text import iso

MAX_NOTICE_RETRY_DELAY = 5 * MINUTE
CONNECT_S = 10


class StorDeliveryPolicy:
    """Prepares each attempt at one of STOR's messages for the outbox, and decides on a retry afterwards."""

    def __init__(self, secret_key: SecretKey, *, sandbox: bool = False) -> None:
        """Only a sandbox looks for platform faults."""
        self._secret_key = secret_key
        self._sandbox = sandbox

    def lock(self, tx: Transaction, queued: Collection[OutboxMessage]) -> set[str]:
        instructing = any(message.service == messages.Instruction.service for message in queued)
        lock = lock_with_dispatches if instructing else contract_repository.lock_contracts
        return {contract.id for contract in lock(tx, {message.subject for message in queued}, wait=False)}

    def prepare(self, tx: Transaction, message: OutboxMessage) -> OutboundRequest | Withheld:
        contract = contract_repository.get_contract(tx, message.subject)
        if contract.provider != message.party:
            return Withheld("the contract has passed to another provider")
        if not contract.is_set_up:
            return Withheld("the contract has no callback URL")
        username, encrypted = contract_repository.get_callback_login(tx, contract.provider)
        password = tx.cached((SecretKey, encrypted), lambda: self._secret_key.decrypt(encrypted))
        instructing = message.service == messages.Instruction.service
        request = OutboundRequest(
            service=message.service,
            fields=message.fields,
            url=_callback_url(contract, message.service),
            login=Login(username, password),
            deadline=PARAMETERS.instruction_deadline if instructing else PARAMETERS.reply_deadline,
        )
        if message.is_held or message.is_copy:  # It is as if on the network already, so nothing can change it.
            return request
        prepared = (retry.prepare_instruction if instructing else _prepare_notice)(tx, contract, message, request)
        if self._sandbox and isinstance(prepared, OutboundRequest):
            return outbound_faults.apply_any(tx, message, prepared)
        return prepared

    def conclude(self, tx: Transaction, message: OutboxMessage, result: DeliveryResult) -> timedelta | None:
        contract = contract_repository.get_contract(tx, message.subject)
        if self._sandbox:
            outbound_faults.release_passed(tx, message)
        if message.service == messages.Instruction.service:
            return retry.record_attempt(tx, contract, message, result)
        return _record_notice_attempt(tx, contract, message, result)


def _prepare_notice(
    tx: Transaction, contract: Contract, message: OutboxMessage, request: OutboundRequest
) -> OutboundRequest | Withheld:
    """Return the request for the next attempt at a notice, or the reason why it is not to be sent."""
    if message.service == messages.AvailabilityConfirmation.service:
        return request  # Its stamp is how the provider tells which submission it answers.
    if message.service == messages.RealtimeMeteringNack.service and tx.now not in contract.term:
        clear_alarm(tx, contract.id, StorAlarm.MESSAGE_UNDELIVERED, about=message.service)
        return Withheld("the contract is out of term")
    return replace(request, fields=message.fields | {"DateTimeStamp": iso(floor_to(SECOND, tx.now))})


def _record_notice_attempt(
    tx: Transaction, contract: Contract, message: OutboxMessage, result: DeliveryResult
) -> timedelta | None:
    """Raise or clear the alarm for an undelivered notice. Return the delay before a retry, if there is to be one."""
    if result.problem is None:
        clear_alarm(tx, contract.id, StorAlarm.MESSAGE_UNDELIVERED, about=message.service)
        return None
    why = f"{message.service} was not acknowledged: {result.problem}."
    raise_alarm(tx, contract, StorAlarm.MESSAGE_UNDELIVERED, why, about=message.service, critical=False)
    given_up = real_now() - message.queued_at >= retry.NOTICES_TRIED_FOR
    return None if given_up else retry.retry_delay(message, MAX_NOTICE_RETRY_DELAY)


def _callback_url(contract: Contract, service: str) -> str:
    return {
        messages.AvailabilityConfirmation.service: contract.urls.availability_confirmation,
        messages.Instruction.service: contract.urls.instruction,
        messages.RealtimeMeteringNack.service: contract.urls.rtm_nack,
        messages.SettlementMeteringConfirmation.service: contract.urls.settlement_confirmation,
    }[service]


class SoapTransport:
    """Posts the outbox's messages over HTTP, and puts each kind of failure into words."""

    def __init__(self, session: aiohttp.ClientSession, services: ServiceCatalogue) -> None:
        self._session = session
        self._services = services

    @classmethod
    @asynccontextmanager
    async def opened(cls, services: ServiceCatalogue, settings: Settings) -> AsyncIterator["SoapTransport"]:
        async with client.new_session(keep_alive=False, connector=connector.CallbackConnector(settings)) as session:
            yield cls(session, services)

    async def deliver(self, request: OutboundRequest) -> DeliveryResult:
        service = self._services[request.service]
        envelope = await soap_service.write_request_async(service, request.fields, request.login)
        if request.fields.get("Instruction") != Action.STOP:  # Not even its schema may hold back a cease.
            try:
                service.validate(envelope)
            except SchemaFault as fault:
                why = f"it was not sent, because its WSDL forbids a value ({'; '.join(map(str, fault.causes))})"
                return DeliveryResult(problem=why, may_have_arrived=False, text=redact_envelope(envelope))
        if request.fault and request.fault.kind is PlatformFaultKind.DROP:
            return DeliveryResult(problem="no reply came", text=redact_envelope(envelope))
        left_s = (request.connect_by - real_now()).total_seconds() if request.connect_by else CONNECT_S
        if left_s <= 0:
            why = "its time ran out before it left"
            return DeliveryResult(problem=why, may_have_arrived=False, text=redact_envelope(envelope))
        connector.still_wanted.set(request.lease_held)
        try:
            response = await client.post(
                self._session,
                request.url,
                service.soap_action,
                envelope,
                deadline_s=request.deadline.total_seconds(),
                connect_s=min(left_s, CONNECT_S),
                wait_for_body=False,
            )
        except client.NoReply as error:
            return DeliveryResult(problem=str(error), may_have_arrived=error.connected, text=redact_envelope(envelope))
        problem = None if response.status == 200 else _describe_refusal(response, request.login)
        return DeliveryResult(problem=problem, text=redact_envelope(envelope))

    def transcript(self, service: str, fields: WireFields) -> str:
        return redact_envelope(soap_service.write_request(self._services[service], fields, Login(REMOVED, REMOVED)))


def _describe_refusal(response: client.HttpReply, login: Login) -> str:
    answered = f"the provider answered HTTP {response.status}"
    if fault := response.fault:
        return f"{answered}, {quoted(redact_password(fault.message, login.password), limit=300)}"
    return f"{answered}, a redirect, which is not followed" if 300 <= response.status < 400 else answered
