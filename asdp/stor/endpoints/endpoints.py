"""The platform's SOAP endpoints. A message is checked in this order: XML, login, schema, then its use case."""

import time
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager, suppress
from functools import partial
from typing import Any, TypeVar

from starlette.types import Receive, Scope, Send

from asdp.core.auth.logins import Logins
from asdp.core.concurrency.grouping import Grouped
from asdp.core.concurrency.lanes import Lane
from asdp.core.db.database import Database, Transaction
from asdp.core.errors import Busy, Unavailable
from asdp.core.monitoring import metrics
from asdp.core.monitoring.watch import Watch
from asdp.core.soap import replies, transport
from asdp.core.soap.faults import INVALID_LOGIN, Fault
from asdp.core.web import incidents
from asdp.core.web.body_limit import SMALL, Claim, Room
from asdp.stor.availability import declaring
from asdp.stor.dispatch import confirmations
from asdp.stor.endpoints import description
from asdp.stor.endpoints.arrival import Arrival, Reply
from asdp.stor.endpoints.calls import Call
from asdp.stor.endpoints.catalogue import Services
from asdp.stor.endpoints.refusals import Refusals
from asdp.stor.endpoints.services import PATH
from asdp.stor.metering import realtime
from asdp.stor.rules import messages
from asdp.stor.rules.findings import INVALID_CONTRACT
from asdp.stor.settlement.service import metering_files

T = TypeVar("T")
UseCase = Callable[[Arrival[Any], str], Awaitable[Reply]]

MAX_WAITING_EACH = 2_000
_POSTED, _CONFIRMING = (f"POST {PATH}{name}".encode() for name in ("", messages.DispatchConfirmation.service))


def routine(request: bytes) -> bool:
    """Whether it can wait for a few others."""
    return request.startswith(_POSTED) and not request.startswith(_CONFIRMING)


class Endpoints:
    """Each kind of work has threads of its own, so that a heap of one kind holds up no other."""

    def __init__(
        self, database: Database, services: Services, logins: Logins, watch: Watch, *, public_url: str | None
    ) -> None:
        self._database, self._services, self._logins, self._public_url = database, services, logins, public_url
        self._watch, self._room, self._refusals = watch, Room(), Refusals(database)
        self._readings = Grouped[Arrival[Any], Reply](
            "readings", lambda it: database.commit(realtime.take_readings, it), patient=database.is_sqlite
        )
        self._lanes = {
            name: Lane(name, threads=threads, waiting_each=MAX_WAITING_EACH)
            for name, threads in (("large messages", 1), ("confirmations", 2), ("declarations", 2), ("files", 1))
        }
        self._use_cases: dict[str, UseCase] = {
            messages.Availability.service: self._alone("declarations", declaring.declare),
            messages.DispatchConfirmation.service: self._alone("confirmations", confirmations.confirm),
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
            await description.describe(service, scope, send, public_url=self._public_url)
            return
        call = Call(service, transport.address(scope), self._database.clock.now())
        claim = Claim(self._room, call.address)
        try:
            reply = await self._take(call, scope, receive, claim)
        except Fault as fault:
            refusal = replies.refusal(self._refusals.referenced(call, fault), call.expected)
            await transport.respond(send, fault.status, refusal)
        except transport.Disconnected:
            pass
        except Exception as error:
            if isinstance(error, Unavailable) and service.kind is messages.RealtimeMetering:
                self._watch.note_missed_reading()
            failure = _failure(error, incidents.note(error, **call.context()))
            await transport.respond(
                send, failure.status, replies.refusal(failure, call.expected), (b"retry-after", b"1")
            )
        else:
            await transport.respond(send, 200, reply)
        finally:
            claim.release()

    async def _take(self, call: Call, scope: Scope, receive: Receive, claim: Claim) -> bytes:
        try:
            call.body = await transport.read_body(scope, receive, claim.grow_to)
            began = time.perf_counter()
            call.received = self._database.clock.now()  # Not before its last byte: a sender could hold that back.
            call.charset, call.large = transport.charset(scope), len(call.body) > SMALL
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
        return call.service.success(arrival.message, reply.details, call.expected)

    async def _admit(self, call: Call) -> Arrival[messages.Message]:
        login = (
            await self._parse(call, partial(call.login, self._services)) if call.large else call.login(self._services)
        )
        call.logged_in = self._logins.remembers(login)
        if not call.logged_in:
            call.put_away()
            call.logged_in = await self._logins.verify(login)
        call.provider = login.username if self._logins.knows(login.username) else None
        if not call.logged_in:
            raise Fault(INVALID_LOGIN)
        message = await self._parse(call, call.message) if call.large else call.message()
        return Arrival(
            message, login.username, call.received, call.transcript, partial(self._refusals.worth_logging, call)
        )

    async def _parse(self, call: Call, work: Callable[[], T]) -> T:
        if not call.large:
            return work()
        return await self._lanes["large messages"].run(call.provider or call.address, work)

    def _alone(self, lane: str, use_case: Callable[[Transaction, Arrival[Any]], Reply]) -> UseCase:
        """In a transaction of its own, where readings share one."""
        return lambda arrival, party: self._lanes[lane].run(party, partial(self._database.commit, use_case, arrival))


def _failure(error: Exception, incident: incidents.Incident) -> Fault:
    if isinstance(error, Unavailable):  # Its own words may name a host or a path.
        doubt = "it may or may not have been stored" if error.unsure else "nothing was stored"
        why = f"the store cannot be used; {doubt}, so send it again"
        return Fault("Platform unavailable", why, "Server", 503, incident.reference)
    if isinstance(error, Busy):
        return Fault(
            "Platform busy", f"{error}; nothing was stored, so send it again", "Server", 503, incident.reference
        )
    return Fault("Platform error", "the message was not accepted, so send it again", "Server", 500, incident.reference)
