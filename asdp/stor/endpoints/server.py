"""The platform's SOAP server. A message is checked in this order: its XML, its login, its schema, then its rules."""

import asyncio
import time
from collections.abc import AsyncIterator, Awaitable, Callable, Container, Iterator, Sequence
from contextlib import asynccontextmanager, contextmanager, suppress
from dataclasses import dataclass, replace
from datetime import datetime
from functools import partial
from typing import Any, TypeVar

import structlog
from starlette.requests import ClientDisconnect
from starlette.types import Receive, Scope, Send

from asdp.core.auth.authenticators import PasswordAuthenticator
from asdp.core.auth.login import Login
from asdp.core.concurrency.queues import BatchQueue, FairBatchQueue, FairThreadPool
from asdp.core.db.database import Database, Transaction
from asdp.core.errors import Busy, Unavailable
from asdp.core.jobs.clock_steps import ClockStepMonitor
from asdp.core.monitoring import metrics
from asdp.core.monitoring.health import HealthMonitor
from asdp.core.monitoring.message_log import MessageDirection, MessageVerdict, NewLogEntry, record_many
from asdp.core.names import MAX_NAME_LENGTH
from asdp.core.sandbox.faults import PendingFaults, PlatformFault
from asdp.core.sandbox.reset import RESET
from asdp.core.soap import asgi, replies
from asdp.core.soap.envelope import Envelope, ReplyHeaders, parse_envelope
from asdp.core.soap.faults import INVALID_LOGIN, Fault
from asdp.core.soap.redaction import redact_envelope, redact_malformed
from asdp.core.soap.shapes import EnvelopeParser
from asdp.core.web import error_replies
from asdp.core.web.bodies import SMALL_BODY, MemoryBudget, Reservation
from asdp.core.web.incoming import client_address
from asdp.core.web.rate_limit import RateLimiter
from asdp.core.web.shortcut import BEGUN, Headers, Shortcut
from asdp.stor.availability import service as availability_service
from asdp.stor.dispatch.service import receive_confirmation
from asdp.stor.endpoints.catalogue import ServiceCatalogue, resolve_service
from asdp.stor.endpoints.messaging import InboundMessage, PasswordChanged, Reply, require_same_passwords
from asdp.stor.endpoints.soap_service import PATH, SoapService, serve_wsdl
from asdp.stor.faults import inbound as inbound_faults
from asdp.stor.faults.inbound import NotTaken
from asdp.stor.metering import service as metering_service
from asdp.stor.rules import messages
from asdp.stor.rules.findings import INVALID_CONTRACT
from asdp.stor.rules.messages import Message
from asdp.stor.settlement.service import metering_files

T = TypeVar("T")
UseCase = Callable[[InboundMessage[Any], str], Awaitable[Reply]]
Refusal = tuple[NewLogEntry, str | None]
MAX_WAITING_EACH = 2_000
LOGGED_IN_EACH_MINUTE = 1200
UNAUTHENTICATED_EACH_MINUTE = 120
_SOAP_POST, _CONFIRMATION_POST = (f"POST {PATH}{name}".encode() for name in ("", messages.DispatchConfirmation.service))
_TIMINGS = {kind.service: metrics.REPLY.labels(kind.service) for kind in messages.TO_PLATFORM}
_THREADS = {"large messages": 1, "confirmations": 2, "declarations": 2, "files": 1, "faults": 1}
_log = structlog.get_logger()


@dataclass(slots=True)
class InboundRequest:
    """A request to one of the platform's services, and what is known of it so far.

    An XML tree takes many times the memory of its text, so a request that must wait keeps only its body, and parses
    that again.
    """

    service: SoapService[Message]
    received: datetime
    address: str = ""
    body: bytes = b""
    charset: str | None = None
    large: bool = False
    provider: str | None = None
    """The provider whose username it gives, even if the password is wrong."""
    logged_in: bool = False
    password_hash: str | None = None
    contract_id: str | None = None
    worth_logging: bool | None = None
    reply_headers: ReplyHeaders | None = None
    began: float = 0
    """When its last byte was read, by the performance counter."""
    outcome: asyncio.Future[Reply] | None = None
    """The reply to a reading that the shortcut has submitted."""
    platform_fault: PlatformFault | None = None
    _message: Message | None = None
    _envelope: Envelope | None = None
    _text: str | None = None

    def set_body(self, scope: Scope, body: bytes) -> None:
        self.body = body
        self.began = time.perf_counter()
        self.charset = asgi.charset(scope)
        self.large = len(body) > SMALL_BODY

    def login(self, services: ServiceCatalogue, parser: EnvelopeParser | None = None) -> Login:
        """Parse the envelope, find which service it is for, and return its login.

        With a `parser`, call `message` before that parser is used again.
        """
        envelope = parser.parse(self.body, self.charset) if parser else self._parsed()
        self.service = resolve_service(services, self.service, envelope)
        self.reply_headers = envelope.reply_headers()
        self._envelope = None if self.large else envelope
        return envelope.login()

    def drop_tree(self) -> None:
        self._envelope = None

    def message(self) -> Message:
        """Validate the body against its schema, and return the message."""
        envelope = self._parsed()
        self.drop_tree()
        self._message = message = self.service.read(envelope)
        self.contract_id = message.contract_id
        if self.large:  # Do it now, and not while the database's only writer waits.
            self._text = redact_envelope(envelope.root)
        return message

    def answer(self, reply: Reply) -> bytes:
        """Return the XML for its use case's reply, or raise the reply's `Fault`."""
        _TIMINGS[self.service.name].observe(time.perf_counter() - self.began)
        if reply.fault:
            bad_request = self.service.kind is messages.SettlementMetering and reply.fault.code == INVALID_CONTRACT
            raise Fault(reply.fault.code, reply.fault.why, status=400 if bad_request else 500)
        assert self._message
        return self.service.success_reply(self._message, reply.details, self.reply_headers)

    def plain_reply(self) -> tuple[Headers, bytes] | None:
        assert self.outcome
        if self.outcome.exception() or (reply := self.outcome.result()).fault:
            return None
        body = self.answer(reply)
        return asgi.headers_for(body), body

    def transcript(self) -> str:
        return self._text or redact_envelope(self._parsed().root)

    def refusal(self, fault: Fault) -> Refusal:
        """Return the entry and the XML for the message log, for a request that is refused with this fault."""
        try:
            envelope = self._parsed()
            self.drop_tree()
        except Fault:
            envelope = None
        why = str(fault)
        if fault.message == INVALID_LOGIN and not fault.why:  # The sender is not told which; the log is.
            why += ": the password is wrong" if self.provider else ": no provider has that username"
        self.contract_id = envelope.text("ContractID") if envelope else None
        entry = NewLogEntry(
            at=self.received,
            direction=MessageDirection.IN,
            service=self.service.name,
            party=self.provider,
            subject=self.contract_id and self.contract_id[:MAX_NAME_LENGTH],
            verdict=MessageVerdict.REFUSED,
            code=fault.message.partition(":")[0],
            why=f"{why}.",
            fault=self.platform_fault.kind if self.platform_fault else None,
        )
        if envelope is None or (self.large and not self.logged_in):
            return entry, redact_malformed(self.body)
        return entry, redact_envelope(envelope.root, trusted=self.logged_in)

    def context(self) -> dict[str, object]:
        """Return the fields for a line in the process's log."""
        contract = self.contract_id and self.contract_id[:MAX_NAME_LENGTH]
        return {"service": self.service.name, "provider": self.provider, "contract": contract, "address": self.address}

    def _parsed(self) -> Envelope:
        return self._envelope or parse_envelope(self.body, self.charset)


class RefusalLog:
    """Logs refused messages, up to a rate limit for each sender."""

    def __init__(self, database: Database) -> None:
        self._entries = BatchQueue[Refusal, int]("refusals", lambda batch: database.commit(record_many, batch))
        self._logged_in = RateLimiter("refused messages", per_minute=LOGGED_IN_EACH_MINUTE)
        self._unauthenticated = RateLimiter("messages refused before a login", per_minute=UNAUTHENTICATED_EACH_MINUTE)

    def worth_logging(self, request: InboundRequest) -> bool:
        """Return True if this refused request is within the rate limit. One that is not logged is still counted."""
        if request.worth_logging is None:
            limiter = self._logged_in if request.logged_in else self._unauthenticated
            request.worth_logging = limiter.allow(request.provider or "")
            if not request.worth_logging:
                metrics.MESSAGES.labels(MessageDirection.IN, request.service.name, MessageVerdict.REFUSED).inc()
        return request.worth_logging

    async def record(self, refusal: Refusal) -> None:
        with suppress(Busy):  # The sender must hear what it got wrong, whatever the state of the database.
            await self._entries.submit(refusal)

    def add_reference(self, request: InboundRequest, fault: Fault) -> Fault:
        """Write the refusal to the process's log, within the rate limit. Return the fault with its reference."""
        if not self.worth_logging(request):
            return fault
        reference = error_replies.new_reference()
        code = fault.message.partition(":")[0]
        _log.info("a message was refused", reference=reference, fault=code, **request.context())
        return replace(fault, reference=reference)

    def forget_counts(self) -> None:
        self._logged_in.forget()
        self._unauthenticated.forget()

    async def close(self) -> None:
        await self._entries.close()


def is_low_priority(request: bytes) -> bool:
    """Return True for SOAP requests other than dispatch confirmations."""
    return request.startswith(_SOAP_POST) and not request.startswith(_CONFIRMATION_POST)


class SoapEndpoints:
    """The ASGI application for the platform's four services.

    Each kind of work has its own threads, so that a backlog of one kind holds up no other.
    """

    def __init__(
        self,
        database: Database,
        services: ServiceCatalogue,
        logins: PasswordAuthenticator,
        health: HealthMonitor,
        clock_steps: ClockStepMonitor,
        *,
        public_url: str | None,
        list_simulated: Callable[[], Container[str]] = tuple,
    ) -> None:
        """A sandbox's clock waits for the contracts that `list_simulated` returns, so no fault keeps them waiting."""
        self._list_simulated = list_simulated
        self._database = database
        self._services = services
        self._logins = logins
        self._public_url = public_url
        self._health = health
        self._clock_steps = clock_steps
        self._memory = MemoryBudget()
        self._parser = EnvelopeParser()
        self._refusals = RefusalLog(database)
        self._faults = PendingFaults(database)
        self._readings = BatchQueue("readings", self._commit_readings, linger=True)
        self._pools = {
            name: FairThreadPool(name, threads=threads, waiting_each=MAX_WAITING_EACH)
            for name, threads in _THREADS.items()
        }
        self._declarations = FairBatchQueue(
            "declarations",
            self._commit_declarations,
            size=availability_service.MAX_SHARING,
            waiting_each=MAX_WAITING_EACH,
        )
        self._declare_alone = self._in_pool("declarations", availability_service.receive_declaration)
        receive_file = partial(metering_service.receive_file, check=metering_files.check_new_file)
        self._use_cases: dict[str, UseCase] = {
            messages.Availability.service: self._declare,
            messages.DispatchConfirmation.service: self._in_pool("confirmations", receive_confirmation),
            messages.RealtimeMetering.service: self._readings.submit,
            messages.SettlementMetering.service: self._in_pool("files", receive_file),
        }
        self._metering = services[messages.RealtimeMetering.service]
        self.shortcut = Shortcut(f"POST {PATH}{self._metering.name} ".encode(), self._begin_reading)

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        try:
            async with self._faults.running():
                with self._database.subscribe(RESET, self._refusals.forget_counts):
                    yield
        finally:
            await self._readings.close()
            await self._declarations.close()
            await self._refusals.close()
            for pool in self._pools.values():
                pool.close()

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        service = self._services.get(scope["path"].removeprefix(PATH).removesuffix("/"))
        if service is None or scope["method"] != "POST" or not service.hosted_by_platform:
            await serve_wsdl(service, scope, send, public_url=self._public_url)
            return
        request: InboundRequest = scope.get(BEGUN) or InboundRequest(service, self._database.clock.now())
        request.address = client_address(scope)
        reservation = Reservation(self._memory, request.address)
        try:
            status, reply = 200, await self._handle(request, scope, receive, reservation)
            headers = []
        except ClientDisconnect:
            return
        except Exception as error:
            fault = self._fault_for(request, error)
            status, reply = fault.status, replies.fault_reply(fault, request.reply_headers)
            headers = [] if isinstance(error, Fault) else [(b"retry-after", b"1")]
        finally:
            reservation.release()
        if request.platform_fault:
            request.body = b""
            cut_short = partial(self._must_not_wait, request)
            if not await inbound_faults.hold_reply(request.platform_fault, send, cut_short=cut_short):
                return
        await asgi.respond(send, status, reply, *headers)

    def _fault_for(self, request: InboundRequest, error: Exception) -> Fault:
        """Return the fault that answers a request which has failed, and write it to the process's log."""
        if isinstance(error, NotTaken):
            return error.fault
        if isinstance(error, Fault):
            return self._refusals.add_reference(request, error)
        if isinstance(error, Unavailable) and request.service.kind is messages.RealtimeMetering:
            self._health.note_lost_message()
        return _server_fault(error, error_replies.log_failure(error, **request.context()))

    def _must_not_wait(self, request: InboundRequest) -> bool:
        return self._health.stopping or request.contract_id in self._list_simulated()

    def _begin_reading(self, scope: Scope, body: bytes) -> InboundRequest | None:
        """Submit a reading that needs no wait and has no fault. Return None for any other, which `_handle` takes."""
        if self._database.follow_clock or self._faults.faults:
            return None
        request = InboundRequest(self._metering, self._database.clock.now())
        try:
            request.set_body(scope, body)
            login = request.login(self._services, self._parser)
            if request.service is not self._metering or not self._logins.is_cached(login):
                return None
            request.logged_in = True
            request.provider = login.username
            request.password_hash = self._logins.matched_hash(login.username)
            request.outcome = self._readings.submit(self._to_inbound(request, request.message()), login.username)
        except Exception:
            return None
        return request

    async def _handle(self, request: InboundRequest, scope: Scope, receive: Receive, reservation: Reservation) -> bytes:
        """Read the request, run its use case, and return the reply. Raise `Fault` if it is refused."""
        try:
            if request.outcome is None:
                request.set_body(scope, await asgi.read_body(scope, receive, reservation.grow_to))
                request.received = self._database.clock.now()  # Not before its last byte: a sender could delay that.
            reply = await self._get_reply(request)
        except Fault as fault:
            if self._refusals.worth_logging(request):
                with suppress(Busy):
                    await self._refusals.record(await self._parse(request, partial(request.refusal, fault)))
            raise
        return request.answer(reply)

    async def _get_reply(self, request: InboundRequest) -> Reply:
        outcome = request.outcome or self._run_use_case(request)
        while True:
            try:
                return await outcome
            except PasswordChanged:
                self._logins.invalidate()
                outcome = self._run_use_case(request)

    async def _run_use_case(self, request: InboundRequest) -> Reply:
        """Check the request's login and schema, and give its message to its use case."""
        if request.large:
            login = await self._parse(request, partial(request.login, self._services))
        else:
            login = request.login(self._services)
        request.logged_in = self._logins.is_cached(login)
        if not request.logged_in:
            request.drop_tree()
            request.logged_in = await self._logins.verify(login)
        request.provider = login.username if self._logins.has_username(login.username) else None
        if not request.logged_in:
            raise Fault(INVALID_LOGIN)
        request.password_hash = self._logins.matched_hash(login.username)
        message = await self._parse(request, request.message) if request.large else request.message()
        inbound = self._to_inbound(request, message)
        if self._database.clock.sandbox:
            await self._apply_any_fault(request, inbound)
        return await self._use_cases[request.service.name](inbound, login.username)

    async def _apply_any_fault(self, request: InboundRequest, inbound: InboundMessage[Message]) -> None:
        """Count the message against a platform fault that matches it. Raise `NotTaken` if that refuses the message."""

        def take() -> PlatformFault | None:
            with self._transaction([inbound]) as tx:
                return inbound_faults.take(tx, inbound)

        message = inbound.message
        if not request.platform_fault and await self._faults.any_for(message.service, message.contract_id):
            request.platform_fault = await self._pools["faults"].run(inbound.provider, take)
        inbound.fault = request.platform_fault
        if inbound.fault and (refusal := inbound_faults.REFUSALS.get(inbound.fault.kind)):
            raise NotTaken(refusal)

    def _to_inbound(self, request: InboundRequest, message: Message) -> InboundMessage[Message]:
        assert request.provider
        worth_logging = partial(self._refusals.worth_logging, request)
        return InboundMessage(
            message, request.provider, request.received, request.transcript, worth_logging, request.password_hash
        )

    async def _parse(self, request: InboundRequest, work: Callable[[], T]) -> T:
        """Do some work on the request's XML: in a thread if it is large, and otherwise at once."""
        if not request.large:
            return work()
        return await self._pools["large messages"].run(request.provider or request.address, work)

    def _in_pool(self, pool: str, use_case: Callable[[Transaction, InboundMessage[Any]], Reply]) -> UseCase:
        """Return a use case that runs in this pool, with a transaction for each message."""

        def commit(inbound: InboundMessage[Any]) -> Reply:
            with self._transaction([inbound]) as tx:
                return use_case(tx, inbound)

        return lambda inbound, party: self._pools[pool].run(party, partial(commit, inbound))

    async def _declare(self, inbound: InboundMessage[Any], party: str) -> Reply:
        """Take a declaration in a transaction with others if it can be, and otherwise in its own."""
        shares = availability_service.may_share_commit(inbound)
        reply = await self._declarations.run(party, inbound) if shares else None
        return reply or await self._declare_alone(inbound, party)

    def _commit_declarations(self, batch: Sequence[InboundMessage[Any]]) -> list[Reply | None]:
        """Take declarations together. If that fails, each is left to be taken alone, so that one cannot fail others."""
        try:
            with self._transaction(batch) as tx:
                return availability_service.receive_declarations(tx, batch)
        except Exception as error:
            if len(batch) == 1 or isinstance(error, Busy):
                raise
            if not isinstance(error, PasswordChanged):
                _log.exception("declarations could not be taken together")
            return [None] * len(batch)

    def _commit_readings(self, batch: Sequence[InboundMessage[Any]]) -> list[Reply]:
        with self._clock_steps.after_any_repair(), self._transaction(batch) as tx:
            now = self._database.clock.now()  # If it has stepped back since a reading came, no repair would mend that.
            dated = [replace(inbound, received=now) if inbound.received > now else inbound for inbound in batch]
            return metering_service.receive_readings(tx, dated)

    @contextmanager
    def _transaction(self, received: Sequence[InboundMessage[Any]]) -> Iterator[Transaction]:
        """Open a transaction for some messages. It is rolled back if a sender's password has changed by its end."""
        with self._database.write() as tx:
            yield tx
            require_same_passwords(tx, received)


def _server_fault(error: Exception, logged: error_replies.LoggedFailure) -> Fault:
    """Return the fault for an error of the platform's own."""
    if isinstance(error, Unavailable):  # The error's text is left out, as it may name a host or a path.
        doubt = "it may or may not have been stored" if error.unsure else "nothing was stored"
        why = f"the store cannot be used; {doubt}, so send it again"
        return Fault("Platform unavailable", why, "Server", 503, logged.reference)
    if isinstance(error, Busy):
        why = f"{error}; nothing was stored, so send it again"
        return Fault("Platform busy", why, "Server", 503, logged.reference)
    return Fault("Platform error", "the message was not accepted, so send it again", "Server", 500, logged.reference)
