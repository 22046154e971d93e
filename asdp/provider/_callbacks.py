"""The four services that a provider hosts, as an ASGI application that makes the specification's checks."""

import asyncio
import logging
from collections.abc import AsyncIterator, Awaitable, Callable, Container, Coroutine, Sequence
from contextlib import asynccontextmanager, suppress
from datetime import datetime
from decimal import Decimal
from typing import Any

from starlette.types import Receive, Scope, Send

from asdp.core import server
from asdp.core.login import Login
from asdp.provider._client import Client
from asdp.soap import replies, transport
from asdp.soap.catalogue import carrying
from asdp.soap.envelope import open_envelope
from asdp.soap.faults import Fault
from asdp.soap.schema_errors import PREFIX
from asdp.stor.rules.findings import Finding, codes_of
from asdp.stor.rules.messages import (
    AvailabilityConfirmation,
    Instruction,
    RealtimeMeteringNack,
    Response,
    SettlementMeteringConfirmation,
)
from asdp.stor.rules.provider_rules import InstructionCase, NoticeCase, instruction_rule, notice_rule

Notice = AvailabilityConfirmation | RealtimeMeteringNack | SettlementMeteringConfirmation

_RETRY_WAITS_S = (0.5, 2, 8)

_log = logging.getLogger("asdp.provider")


class Callbacks:
    """One ASGI application for all four, at any path. The platform must call it with `login`.

    A message that fails a check gets the specification's fault or DCS_Error, and reaches no handler. Handlers run once
    the 200 is on its way. What `on_instruction` returns is sent as the confirmation; if it raises, that is DCS_Error99.

    VolumeRequested is checked against `declared_mw`. By default that is the client's, which forgets at a restart.
    Where it gives None, any MW passes. `on_problem` is told of whatever went wrong, and by default logs it.
    """

    def __init__(
        self,
        client: Client,
        login: Login,
        *,
        contracts: Container[str],
        on_instruction: Callable[[Instruction], Awaitable[Response | None]],
        on_notice: Callable[[Notice], Awaitable[None]] | None = None,
        declared_mw: Callable[[str, datetime], Decimal | None] | None = None,
        on_problem: Callable[[str], None] = _log.warning,
    ) -> None:
        self._client, self._login, self._contracts = client, login, contracts
        self._on_instruction, self._on_notice, self._on_problem = on_instruction, on_notice, on_problem
        self._declared_mw = declared_mw or client.declared_mw
        self._tasks: set[asyncio.Task[None]] = set()

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return
        with suppress(transport.Disconnected):
            try:
                await transport.respond(send, 200, self._take(scope, await transport.read_body(scope, receive)))
            except Fault as fault:
                self._on_problem(f"a callback was refused: {fault}")
                await transport.respond(send, fault.status, replies.refusal(fault))

    @asynccontextmanager
    async def serving(self, *, port: int, host: str = server.LOOPBACK) -> AsyncIterator[None]:
        """Serve it over plain HTTP while the block runs. Any other ASGI server will do as well."""
        with server.listen(host, port) as listener:
            async with server.serving(self, listener):
                yield

    async def idle(self) -> None:
        """Wait until every handler so far has ended, and its confirmation has been sent."""
        if self._tasks:
            await asyncio.wait(self._tasks)

    def _take(self, scope: Scope, body: bytes) -> bytes:
        envelope, known = open_envelope(body, transport.charset(scope)), self._client._services
        envelope.require(self._login)
        service = carrying(known, envelope) or known.get(scope["path"].rpartition("/")[2])
        if service is None or service.hosted_by_platform:
            raise Fault(f"{PREFIX} the Body holds none of the four messages that a provider takes")
        message = service.read(envelope)
        if isinstance(message, Instruction):
            self._begin(self._answer(message, self._errors(message)))
        elif isinstance(message, Notice):
            self._take_notice(message)
        return service.success(message)

    def _errors(self, message: Instruction) -> list[Finding]:
        known = message.contract_id in self._contracts
        declared = self._declared_mw(message.contract_id, message.stamp) if known else None
        mw = message.mw if declared is None else declared
        case = InstructionCase(message=message, known_contract=known, window_mw=mw, now=self._client._now())
        return list(instruction_rule.findings(case))

    def _take_notice(self, message: Notice) -> None:
        known, declared = message.contract_id in self._contracts, self._client._declared
        submitted = declared.sent.get(message.contract_id, {})
        case = NoticeCase(message=message, known_contract=known, submitted=submitted, now=self._client._now())
        if fault := notice_rule.first(case):
            raise Fault(fault.code, fault.why)
        if isinstance(message, AvailabilityConfirmation):
            declared.note_confirmed(message)
        if self._on_notice:
            self._begin(self._tell(self._on_notice, message))

    def _begin(self, work: Coroutine[Any, Any, None]) -> None:
        self._tasks.add(task := asyncio.create_task(work))
        task.add_done_callback(self._tasks.discard)

    async def _tell(self, handler: Callable[[Notice], Awaitable[None]], notice: Notice) -> None:
        try:
            await handler(notice)
        except Exception:
            _log.exception("on_notice failed")

    async def _answer(self, instruction: Instruction, errors: Sequence[Finding]) -> None:
        name, response = f"{instruction.action} {instruction.dui!r}", Response.ERROR
        if errors:
            self._on_problem(f"{name} is answered ERROR: {', '.join(map(str, errors))}")
        else:
            try:
                if (given := await self._on_instruction(instruction)) is None:
                    return
                response = Response(given)
            except Exception:
                _log.exception("on_instruction failed, so %s is answered DCS_Error99", name)
        for wait_s in (*_RETRY_WAITS_S, None):  # The platform takes a repeated confirmation as one.
            try:
                await self._client.confirm(instruction, response, codes_of(errors))
                return
            except Fault as fault:
                if fault.code != "Server" or wait_s is None:
                    self._on_problem(f"the confirmation of {name} failed: {fault}")
                    return
                await asyncio.sleep(wait_s)
