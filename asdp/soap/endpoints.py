"""The platform's SOAP endpoints. A message is checked in this order: XML, login, schema, then its use case."""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Callable, Sequence
from contextlib import asynccontextmanager, nullcontext, suppress
from dataclasses import dataclass
from datetime import datetime
from functools import partial
from typing import Any, TypeVar

import structlog
from starlette.types import Receive, Scope, Send

from asdp.core import message_log
from asdp.core.database import Database, Transaction
from asdp.core.errors import Busy
from asdp.core.group_commit import GroupCommit
from asdp.core.message_log import Direction, Entry, Verdict
from asdp.core.names import MAX_LENGTH
from asdp.soap import description, replies, transport
from asdp.soap.catalogue import Services, addressed
from asdp.soap.envelope import Envelope, open_envelope
from asdp.soap.faults import INVALID_LOGIN, Fault
from asdp.soap.logins import Logins
from asdp.soap.services import PATH, Service
from asdp.soap.transcripts import salvage, transcript
from asdp.stor import availability, confirmations, filing, metering
from asdp.stor.arrival import Arrival, Reply
from asdp.stor.registration import PROVIDERS_CHANGED
from asdp.stor.rules import messages
from asdp.stor.rules.findings import INVALID_CONTRACT

T = TypeVar("T")
UseCase = Callable[[Arrival[Any]], Awaitable[Reply]]

_PARSED_ON_THE_LOOP = 16 * 1024

_log = structlog.get_logger()


@dataclass(slots=True)
class _Call:
    """What is known so far of a request, for the log if it is refused."""

    service: Service[messages.Message]
    received: datetime
    body: bytes = b""
    envelope: Envelope | None = None
    provider: str | None = None
    logged_in: bool = False

    @property
    def large(self) -> bool:
        return len(self.body) > _PARSED_ON_THE_LOOP

    async def run(self, work: Callable[[], T]) -> T:
        return await asyncio.to_thread(work) if self.large else work()


class Endpoints:
    def __init__(self, database: Database, services: Services, *, public_url: str | None) -> None:
        self._services = services
        self._database, self._public_url, self._logins = database, public_url, Logins(database)
        self._readings = GroupCommit(database, metering.take_readings)
        self._refusals = GroupCommit(database, _log_refusals)
        # Large messages take turns, so that a heap of files leaves threads and the store for everything else.
        self._large_turn = asyncio.Lock()
        self._use_cases: dict[str, UseCase] = {
            messages.Availability.service: _alone(database, availability.declare),
            messages.DispatchConfirmation.service: _alone(database, confirmations.confirm),
            messages.RealtimeMetering.service: self._readings.submit,
            messages.SettlementMetering.service: _alone(database, filing.take_file),
        }

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        try:
            with self._database.listening(PROVIDERS_CHANGED, self._logins.forget):
                yield
        finally:
            await self._readings.close()
            await self._refusals.close()
            self._logins.close()

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        service = self._services.get(scope["path"].removeprefix(PATH).removesuffix("/"))
        if service is None or scope["method"] != "POST" or not service.hosted_by_platform:
            await description.describe(service, scope, send, public_url=self._public_url)
            return
        try:
            await transport.respond(send, 200, await self._take(service, scope, receive))
        except Fault as fault:
            await transport.respond(send, fault.status, replies.refusal(fault))
        except Busy as error:
            busy = Fault("Platform busy", f"{error}; nothing was stored, so send it again", code="Server")
            await transport.respond(send, 503, replies.refusal(busy), (b"retry-after", b"1"))
        except transport.Disconnected:
            pass
        except Exception:
            _log.exception("a message could not be taken", service=service.name)
            broken = Fault("Platform error", "the message was not accepted, so send it again", code="Server")
            await transport.respond(send, 500, replies.refusal(broken))

    async def _take(self, service: Service[messages.Message], scope: Scope, receive: Receive) -> bytes:
        call = _Call(service, self._database.clock.now())
        try:
            call.body = await transport.read_body(scope, receive)
            call.received = self._database.clock.now()  # Not before its last byte: a sender could hold that back.
            async with self._large_turn if call.large else nullcontext():
                arrival = await self._admit(call, transport.charset(scope))
                reply = await self._use_cases[call.service.name](arrival)
        except Fault as fault:
            with suppress(Busy):
                await self._refusals.submit(await call.run(partial(_refusal, call, fault)))
            raise
        if reply.fault:
            bad_request = call.service.kind is messages.SettlementMetering and reply.fault.code == INVALID_CONTRACT
            raise Fault(reply.fault.code, reply.fault.why, status=400 if bad_request else 500)
        return call.service.success(arrival.message, reply.details)

    async def _admit(self, call: _Call, charset: str | None) -> Arrival[messages.Message]:
        call.envelope = envelope = await call.run(partial(open_envelope, call.body, charset))
        call.service = addressed(self._services, call.service, envelope)
        login = envelope.login()
        call.logged_in = await self._logins.verify(login)
        call.provider = login.username if self._logins.knows(login.username) else None
        if not call.logged_in:
            raise Fault(INVALID_LOGIN)
        message = await call.run(partial(call.service.read, envelope))
        text: Callable[[], str] = partial(transcript, envelope.root)
        if call.large:  # Written now, and not while the store's one writer waits.
            text = partial(str, await call.run(text))
        return Arrival(message, login.username, call.received, text)


def _alone(database: Database, use_case: Callable[[Transaction, Arrival[Any]], Reply]) -> UseCase:
    """In a transaction of its own, where readings share one."""
    return lambda arrival: database.commit_off_loop(use_case, arrival)


def _log_refusals(tx: Transaction, refused: Sequence[tuple[Entry, str | None]]) -> list[int]:
    return [message_log.record(tx, entry, text) for entry, text in refused]


def _refusal(call: _Call, fault: Fault) -> tuple[Entry, str | None]:
    why, envelope = str(fault), call.envelope
    if fault.message == INVALID_LOGIN and not fault.why:  # The sender is not told which; the log is.
        why += ": the password is wrong" if call.provider else ": no provider has that username"
    contract_id = envelope.text("ContractID") if envelope else None
    entry = Entry(
        at=call.received,
        direction=Direction.IN,
        service=call.service.name,
        party=call.provider,
        subject=contract_id and contract_id[:MAX_LENGTH],
        verdict=Verdict.REFUSED,
        code=fault.message.partition(":")[0],
        why=f"{why}.",
    )
    if envelope is None or (call.large and not call.logged_in):
        return entry, salvage(call.body)
    return entry, transcript(envelope.root, trusted=call.logged_in)
