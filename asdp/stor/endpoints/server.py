"""A request to one of the platform's services: what is known of it so far, and how it is logged if it is refused."""

import re
import time
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass, replace
from datetime import datetime
from functools import partial
from typing import Any, TypeVar
from urllib.parse import quote

import structlog
from starlette.types import Receive, Scope, Send

from asdp.core.auth.authenticators import PasswordAuthenticator
from asdp.core.auth.login import Login
from asdp.core.concurrency.queues import BatchQueue, FairThreadPool
from asdp.core.db.database import Database, Transaction
from asdp.core.errors import Busy, Unavailable
from asdp.core.monitoring import message_log, metrics
from asdp.core.monitoring.health import HealthMonitor
from asdp.core.monitoring.message_log import MessageDirection, MessageVerdict, NewLogEntry
from asdp.core.names import MAX_NAME_LENGTH
from asdp.core.soap import asgi, replies
from asdp.core.soap.asgi import header, respond
from asdp.core.soap.envelope import Envelope, ReplyHeaders, parse_envelope
from asdp.core.soap.faults import INVALID_LOGIN, Fault
from asdp.core.soap.redaction import redact_envelope, redact_malformed
from asdp.core.web import error_replies
from asdp.core.web.bodies import SMALL_BODY, MemoryBudget, Reservation
from asdp.core.web.rate_limit import RateLimiter
from asdp.stor.availability import service as availability_service
from asdp.stor.dispatch import service as dispatch_service
from asdp.stor.endpoints.catalogue import ServiceCatalogue, resolve_service
from asdp.stor.endpoints.messaging import InboundMessage, Reply
from asdp.stor.endpoints.soap_service import PATH, SoapService
from asdp.stor.metering import service as metering_service
from asdp.stor.rules import messages
from asdp.stor.rules.findings import INVALID_CONTRACT
from asdp.stor.rules.messages import SERVICE_NAMES, Message
from asdp.stor.settlement.service import metering_files


@dataclass(slots=True)
class InboundRequest:
    """A tree takes many times the memory of its text. So one that waits keeps its body, and parses that again."""

    service: SoapService[Message]
    address: str
    received: datetime
    body: bytes = b""
    charset: str | None = None
    large: bool = False
    provider: str | None = None
    """Whose username it gives."""
    logged_in: bool = False
    contract_id: str | None = None
    worth_logging: bool | None = None
    expected: ReplyHeaders | None = None
    _envelope: Envelope | None = None
    _text: str | None = None

    def login(self, services: ServiceCatalogue) -> Login:
        envelope = self._opened()
        self.service, self.expected = resolve_service(services, self.service, envelope), envelope.reply_headers()
        self._envelope = None if self.large else envelope
        return envelope.login()

    def put_away(self) -> None:
        self._envelope = None

    def message(self) -> Message:
        envelope, self._envelope = self._opened(), None
        message = self.service.read(envelope)
        self.contract_id = message.contract_id
        if self.large:  # Written now, and not while the store's one writer waits.
            self._text = redact_envelope(envelope.root)
        return message

    def transcript(self) -> str:
        return self._text or redact_envelope(self._opened().root)

    def refusal(self, fault: Fault) -> tuple[NewLogEntry, str | None]:
        try:
            envelope, self._envelope = self._opened(), None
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
        )
        if envelope is None or (self.large and not self.logged_in):
            return entry, redact_malformed(self.body)
        return entry, redact_envelope(envelope.root, trusted=self.logged_in)

    def context(self) -> dict[str, object]:
        """For a line in the process's log."""
        contract = self.contract_id and self.contract_id[:MAX_NAME_LENGTH]
        return {"service": self.service.name, "provider": self.provider, "contract": contract, "address": self.address}

    def _opened(self) -> Envelope:
        return self._envelope or parse_envelope(self.body, self.charset)


Refusal = tuple[NewLogEntry, str | None]

LOGGED_IN_EACH_MINUTE = 1200
UNAUTHENTICATED_EACH_MINUTE = 120

_log = structlog.get_logger()


class RefusalLog:
    def __init__(self, database: Database) -> None:
        self._entries = BatchQueue[Refusal, int](
            "refusals", lambda batch: database.commit(message_log.record_many, batch)
        )
        self._providers = RateLimiter("refused messages", per_minute=LOGGED_IN_EACH_MINUTE)
        self._strangers = RateLimiter("messages refused before a login", per_minute=UNAUTHENTICATED_EACH_MINUTE)

    def worth_logging(self, call: InboundRequest) -> bool:
        """Asked once it is known to be refused. One that is not logged is still counted."""
        if call.worth_logging is None:
            call.worth_logging = (self._providers if call.logged_in else self._strangers).allow(call.provider or "")
            if not call.worth_logging:
                metrics.MESSAGES.labels(MessageDirection.IN, call.service.name, MessageVerdict.REFUSED).inc()
        return call.worth_logging

    async def record(self, refusal: Refusal) -> None:
        with suppress(Busy):  # The sender must hear what it got wrong, whatever the state of the store.
            await self._entries.submit(refusal)

    def referenced(self, call: InboundRequest, fault: Fault) -> Fault:
        """With the reference of its line in the process's log, if it has one."""
        if not self.worth_logging(call):
            return fault
        reference = error_replies.new_reference()
        _log.info("a message was refused", reference=reference, fault=fault.message.partition(":")[0], **call.context())
        return replace(fault, reference=reference)

    async def close(self) -> None:
        await self._entries.close()


T = TypeVar("T")
UseCase = Callable[[InboundMessage[Any], str], Awaitable[Reply]]

MAX_WAITING_EACH = 2_000
_POSTED, _CONFIRMING = (f"POST {PATH}{name}".encode() for name in ("", messages.DispatchConfirmation.service))


def is_low_priority(request: bytes) -> bool:
    """Whether it can wait for a few others."""
    return request.startswith(_POSTED) and not request.startswith(_CONFIRMING)


class SoapEndpoints:
    """Each kind of work has threads of its own, so that a heap of one kind holds up no other."""

    def __init__(
        self,
        database: Database,
        services: ServiceCatalogue,
        logins: PasswordAuthenticator,
        watch: HealthMonitor,
        *,
        public_url: str | None,
    ) -> None:
        self._database, self._services, self._logins, self._public_url = database, services, logins, public_url
        self._watch, self._room, self._refusals = watch, MemoryBudget(), RefusalLog(database)
        self._readings = BatchQueue[InboundMessage[Any], Reply](
            "readings", lambda it: database.commit(metering_service.receive_readings, it), linger=database.is_sqlite
        )
        self._lanes = {
            name: FairThreadPool(name, threads=threads, waiting_each=MAX_WAITING_EACH)
            for name, threads in (("large messages", 1), ("confirmations", 2), ("declarations", 2), ("files", 1))
        }
        self._use_cases: dict[str, UseCase] = {
            messages.Availability.service: self._alone("declarations", availability_service.receive_declaration),
            messages.DispatchConfirmation.service: self._alone("confirmations", dispatch_service.receive_confirmation),
            messages.RealtimeMetering.service: self._readings.submit,
            messages.SettlementMetering.service: self._alone("files", metering_files.receive_file),
        }
        self._timings = {name: metrics.REPLY.labels(name) for name in self._use_cases}

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        try:
            yield
        finally:
            await self._readings.close()
            await self._refusals.close()
            for lane in self._lanes.values():
                lane.close()

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        service = self._services.get(scope["path"].removeprefix(PATH).removesuffix("/"))
        if service is None or scope["method"] != "POST" or not service.hosted_by_platform:
            await describe(service, scope, send, public_url=self._public_url)
            return
        call = InboundRequest(service, asgi.address(scope), self._database.clock.now())
        claim = Reservation(self._room, call.address)
        try:
            reply = await self._take(call, scope, receive, claim)
        except Fault as fault:
            refusal = replies.fault_reply(self._refusals.referenced(call, fault), call.expected)
            await asgi.respond(send, fault.status, refusal)
        except asgi.Disconnected:
            pass
        except Exception as error:
            if isinstance(error, Unavailable) and service.kind is messages.RealtimeMetering:
                self._watch.note_lost_message()
            failure = _failure(error, error_replies.log_failure(error, **call.context()))
            await asgi.respond(
                send, failure.status, replies.fault_reply(failure, call.expected), (b"retry-after", b"1")
            )
        else:
            await asgi.respond(send, 200, reply)
        finally:
            claim.release()

    async def _take(self, call: InboundRequest, scope: Scope, receive: Receive, claim: Reservation) -> bytes:
        try:
            call.body = await asgi.read_body(scope, receive, claim.grow_to)
            began = time.perf_counter()
            call.received = self._database.clock.now()  # Not before its last byte: a sender could hold that back.
            call.charset, call.large = asgi.charset(scope), len(call.body) > SMALL_BODY
            arrival = await self._admit(call)
        except Fault as fault:
            if self._refusals.worth_logging(call):
                with suppress(Busy):
                    await self._refusals.record(await self._parse(call, partial(call.refusal, fault)))
            raise
        reply = await self._use_cases[call.service.name](arrival, arrival.provider)
        self._timings[call.service.name].observe(time.perf_counter() - began)
        if reply.fault:
            bad_request = call.service.kind is messages.SettlementMetering and reply.fault.code == INVALID_CONTRACT
            raise Fault(reply.fault.code, reply.fault.why, status=400 if bad_request else 500)
        return call.service.success_reply(arrival.message, reply.details, call.expected)

    async def _admit(self, call: InboundRequest) -> InboundMessage[messages.Message]:
        login = (
            await self._parse(call, partial(call.login, self._services)) if call.large else call.login(self._services)
        )
        call.logged_in = self._logins.is_cached(login)
        if not call.logged_in:
            call.put_away()
            call.logged_in = await self._logins.verify(login)
        call.provider = login.username if self._logins.has_username(login.username) else None
        if not call.logged_in:
            raise Fault(INVALID_LOGIN)
        message = await self._parse(call, call.message) if call.large else call.message()
        return InboundMessage(
            message, login.username, call.received, call.transcript, partial(self._refusals.worth_logging, call)
        )

    async def _parse(self, call: InboundRequest, work: Callable[[], T]) -> T:
        if not call.large:
            return work()
        return await self._lanes["large messages"].run(call.provider or call.address, work)

    def _alone(self, lane: str, use_case: Callable[[Transaction, InboundMessage[Any]], Reply]) -> UseCase:
        """In a transaction of its own, where readings share one."""
        return lambda arrival, party: self._lanes[lane].run(party, partial(self._database.commit, use_case, arrival))


def _failure(error: Exception, incident: error_replies.LoggedFailure) -> Fault:
    if isinstance(error, Unavailable):  # Its own words may name a host or a path.
        doubt = "it may or may not have been stored" if error.unsure else "nothing was stored"
        why = f"the store cannot be used; {doubt}, so send it again"
        return Fault("Platform unavailable", why, "Server", 503, incident.reference)
    if isinstance(error, Busy):
        return Fault(
            "Platform busy", f"{error}; nothing was stored, so send it again", "Server", 503, incident.reference
        )
    return Fault("Platform error", "the message was not accepted, so send it again", "Server", 500, incident.reference)


_HOST = re.compile(r"[\w.:\[\]-]+", re.ASCII)


async def describe(service: SoapService[Message] | None, scope: Scope, send: Send, *, public_url: str | None) -> None:
    if service is None:
        known = ", ".join(PATH + name for name in SERVICE_NAMES)
        await respond(send, 404, replies.fault_reply(Fault("Unknown service", f"the services are {known}")))
    elif scope["method"] in ("GET", "HEAD"):
        address = f"{(public_url or _as_called(scope)).rstrip('/')}{PATH}{service.name}"
        wsdl = service.file.at(address if service.hosted_by_platform else None)
        await respond(send, 200, wsdl, (b"cache-control", b"no-store"))
    elif service.hosted_by_platform:
        fault = Fault("Method not allowed", "POST a message, or GET the WSDL with ?wsdl")
        await respond(send, 405, replies.fault_reply(fault), (b"allow", b"GET, POST"))
    else:
        fault = Fault("Method not allowed", f"{service.name} is hosted by the provider; only its WSDL is here")
        await respond(send, 405, replies.fault_reply(fault), (b"allow", b"GET"))


def _as_called(scope: Scope) -> str:
    """The address that this caller used. Trusting its headers is safe, because nobody else sees the answer."""

    def forwarded(name: bytes) -> str:
        return header(scope, b"x-forwarded-" + name).partition(",")[0].strip()

    scheme = "https" if forwarded(b"proto") == "https" else scope["scheme"]
    host = forwarded(b"host") or header(scope, b"host")
    prefix = quote(forwarded(b"prefix").strip("/"))
    return f"{scheme}://{host if _HOST.fullmatch(host) else 'localhost'}/{prefix}"
