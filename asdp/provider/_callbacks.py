"""The four services that a provider hosts, as an ASGI application that makes the specification's checks."""

import asyncio
import inspect
import logging
from collections import defaultdict
from collections.abc import AsyncIterator, Awaitable, Callable, Container, Coroutine, Sequence
from contextlib import asynccontextmanager, suppress
from datetime import datetime
from typing import Any, TypeVar

from starlette.requests import ClientDisconnect
from starlette.types import Receive, Scope, Send

from asdp.core.auth.login import Login
from asdp.core.soap import asgi, replies
from asdp.core.soap.envelope import Envelope, parse_envelope
from asdp.core.soap.faults import Fault, SchemaError, invalid_message
from asdp.core.web import server
from asdp.provider._client import Client, Number, to_decimal
from asdp.stor.endpoints.catalogue import find_service
from asdp.stor.rules import messages
from asdp.stor.rules.dispatch import EMERGENCY_PREFIX
from asdp.stor.rules.findings import Finding, sorted_codes
from asdp.stor.rules.messages import Action, AvailabilityConfirmation, Instruction, Response
from asdp.stor.rules.provider_side import InstructionCase, NoticeCase, instruction_rule, notice_rule

T = TypeVar("T")
Notice = AvailabilityConfirmation | messages.RealtimeMeteringNack | messages.SettlementMeteringConfirmation

_DUIS_REMEMBERED = 100  # For each contract.
_SHUTDOWN_GRACE_S = 5

_log = logging.getLogger("asdp.provider")


class Callbacks:
    """An ASGI application that hosts a provider's four services, at any path. The platform must call it with `login`.

    A message that fails a check gets the specification's fault or DCS_Error, and reaches no handler. Handlers run once
    the 200 is on its way. What `on_instruction` returns is sent as the confirmation; if it raises, that is DCS_Error99.
    Every valid STOP reaches it, even a repeated one. A START reaches it only if its DUI is new.

    VolumeRequested is checked against `declared_mw`. The default is the client's, which forgets at a restart.
    If it returns None, any MW passes. `on_problem` is called with whatever went wrong, and by default logs it.
    """

    def __init__(
        self,
        client: Client,
        login: Login,
        *,
        contracts: Container[str],
        on_instruction: Callable[[Instruction], Awaitable[Response | None] | Response | None],
        on_notice: Callable[[Notice], Awaitable[None] | None] | None = None,
        declared_mw: Callable[[str, datetime], Number | None] | None = None,
        on_problem: Callable[[str], None] = _log.warning,
    ) -> None:
        if isinstance(contracts, str):
            raise TypeError(f"contracts must be a collection of IDs, such as [{contracts!r}]")
        self._client = client
        self._login = login
        self._contracts = contracts
        self._on_instruction = on_instruction
        self._on_notice = on_notice
        self._on_problem = on_problem
        self._declared_mw = declared_mw or client.declared_mw
        self._tasks: set[asyncio.Task[None]] = set()
        self._contract_locks: dict[str, asyncio.Lock] = defaultdict(asyncio.Lock)
        self._start_responses: dict[str, dict[str, Response | None]] = defaultdict(dict)
        """By contract and DUI, what a repeated START is answered: None once it has been ceased."""

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "lifespan":
            await self._lifespan(receive, send)
        elif scope["type"] == "http" and scope["method"] != "POST":
            fault = Fault("Method not allowed", "POST a message; the platform serves the WSDLs")
            await asgi.respond(send, 405, replies.fault_reply(fault), (b"allow", b"POST"))
        elif scope["type"] == "http":
            with suppress(ClientDisconnect):
                await asgi.respond(send, *await self._reply(scope, receive))

    @asynccontextmanager
    async def serving(self, *, port: int, host: str = server.LOOPBACK) -> AsyncIterator[str]:
        """Serve the callbacks over plain HTTP while the block runs, and yield the URL. Any ASGI server also works."""
        with server.bind(host, port) as listener:
            async with self._running(), server.serving(self, listener):
                yield server.url_of(listener)

    async def idle(self) -> None:
        """Wait until every handler so far has ended, and its confirmation has been sent."""
        if self._tasks:
            await asyncio.wait(self._tasks)

    async def _lifespan(self, receive: Receive, send: Send) -> None:
        await receive()
        async with self._running():
            await send({"type": "lifespan.startup.complete"})
            await receive()
        await send({"type": "lifespan.shutdown.complete"})

    @asynccontextmanager
    async def _running(self) -> AsyncIterator[None]:
        """Keep the client open. On exit, give a unit that has acted on an instruction time to confirm it."""
        async with self._client:
            try:
                yield
            finally:
                if self._tasks and (unfinished := (await asyncio.wait(self._tasks, timeout=_SHUTDOWN_GRACE_S))[1]):
                    self._report(f"stopped with handlers or confirmations unfinished: {len(unfinished)}")
                    for task in unfinished:
                        task.cancel()

    def _report(self, problem: str) -> None:
        try:
            self._on_problem(problem)
        except Exception:
            _log.exception("on_problem failed, when told that %s", problem)

    async def _reply(self, scope: Scope, receive: Receive) -> tuple[int, bytes]:
        envelope = None
        try:
            envelope = parse_envelope(await asgi.read_body(scope, receive), asgi.charset(scope))
            return 200, self._receive(scope, envelope)
        except Fault as fault:
            self._report(f"a callback was refused: {fault}")
            return fault.status, replies.fault_reply(fault, envelope.reply_headers() if envelope else None)

    def _receive(self, scope: Scope, envelope: Envelope) -> bytes:
        services = self._client._services
        envelope.require(self._login)
        service = find_service(services, envelope) or services.get(scope["path"].rpartition("/")[2])
        if service is None or service.hosted_by_platform:
            raise invalid_message(SchemaError("the Body holds none of the four messages that a provider takes"))
        message = service.read(envelope)
        if isinstance(message, Instruction):
            self._start_task(self._answer(message, self._validate_instruction(message)))
        elif isinstance(message, Notice):
            self._receive_notice(message)
        return service.success_reply(message, expected=envelope.reply_headers())

    def _validate_instruction(self, message: Instruction) -> list[Finding]:
        known = message.contract_id in self._contracts
        try:
            declared = self._declared_mw(message.contract_id, message.stamp) if known else None
            mw = message.mw if declared is None else to_decimal(declared, "declared_mw")
        except Exception:
            _log.exception("declared_mw failed")
            return [Finding("DCS_Error99", "declared_mw failed")]
        case = InstructionCase(message=message, known_contract=known, window_mw=mw, now=self._client._now())
        return list(instruction_rule.findings(case))

    def _receive_notice(self, message: Notice) -> None:
        now = self._client._now()
        known = message.contract_id in self._contracts
        submitted = self._client._declarations.possible_windows(message, now)
        case = NoticeCase(message=message, known_contract=known, submitted=submitted, now=now)
        if fault := notice_rule.first(case):
            raise Fault(fault.code, fault.why)
        if isinstance(message, AvailabilityConfirmation):
            self._client._declarations.record_confirmed(message)
        if self._on_notice:
            self._start_task(self._notify(self._on_notice, message))

    def _start_task(self, work: Coroutine[Any, Any, None]) -> None:
        self._tasks.add(task := asyncio.create_task(work))
        task.add_done_callback(self._tasks.discard)

    async def _notify(self, handler: Callable[[Notice], Awaitable[None] | None], notice: Notice) -> None:
        try:
            await _resolve(handler(notice))
        except Exception:
            _log.exception("on_notice failed")
            self._report(f"on_notice failed on a {notice.service}")

    async def _answer(self, instruction: Instruction, errors: Sequence[Finding]) -> None:
        """Run the handler for a valid instruction, and confirm its response. An invalid one is confirmed as ERROR."""
        name = f"{instruction.action} {instruction.dui!r}"
        response = Response.ERROR
        if errors:
            self._report(f"{name} is answered ERROR: {', '.join(map(str, errors))}")
        else:
            try:
                async with self._contract_locks[instruction.contract_id]:  # A STOP must not overtake its START.
                    result = await self._handle(instruction)
                if result is None:
                    return
                response = result
            except Exception:
                _log.exception("on_instruction failed")
                self._report(f"{name} is answered ERROR: on_instruction failed")
        try:
            await self._client.confirm(instruction, response, sorted_codes(errors))
        except Fault as fault:
            self._report(f"the confirmation of {name} failed: {fault}")

    async def _handle(self, instruction: Instruction) -> Response | None:
        """Return the handler's response. A START that is repeated, or comes after its STOP, does not reach it.

        A DUI names one dispatch (section 3.7), so obeying such a START would run a unit that the platform has ceased.
        """
        responses = self._start_responses[instruction.contract_id]
        dui = instruction.dui.removeprefix(EMERGENCY_PREFIX)
        starting = instruction.action is Action.START
        if starting and dui in responses:
            return responses[dui]
        responses[dui] = None
        if len(responses) > _DUIS_REMEMBERED:
            del responses[next(iter(responses))]
        result = await _resolve(self._on_instruction(instruction))
        response = None if result is None else Response(result)
        if starting:
            responses[dui] = response
        return response


async def _resolve(result: Awaitable[T] | T) -> T:
    return await result if inspect.isawaitable(result) else result
