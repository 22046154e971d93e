"""The four services that a provider hosts, as an ASGI application that makes the specification's checks."""

import hmac
from collections.abc import Callable, Container, Sequence
from contextlib import suppress
from datetime import datetime
from decimal import Decimal
from typing import Protocol

from starlette.types import Receive, Scope, Send

from asdp.core.login import Login
from asdp.soap import replies, transport
from asdp.soap.envelope import open_envelope
from asdp.soap.faults import INVALID_LOGIN, Fault
from asdp.soap.services import services
from asdp.stor.rules.findings import Finding
from asdp.stor.rules.messages import Instruction, Message
from asdp.stor.rules.provider_rules import InstructionCase, NoticeCase, instruction_rule, notice_rule
from asdp.time.span import Span


class Portfolio(Protocol):
    """What the checks need to know, and where the messages go that pass them."""

    def holds(self, contract_id: str) -> bool: ...

    def declared_mw(self, contract_id: str, moment: datetime) -> Decimal | None: ...

    def submitted_windows(self, contract_id: str) -> Container[Span]: ...

    def on_instruction(self, instruction: Instruction, errors: Sequence[Finding]) -> None:
        """It is owed a confirmation: ERROR, if there are errors."""

    def on_notice(self, notice: Message) -> None: ...


class Callbacks:
    """The last part of a request's path names its service."""

    def __init__(self, portfolio: Portfolio, login: Login, now: Callable[[], datetime]) -> None:
        self._portfolio, self._login, self._now = portfolio, login, now

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        with suppress(transport.Disconnected):
            try:
                await transport.respond(send, 200, await self._take(scope, receive))
            except Fault as fault:
                await transport.respond(send, fault.status, replies.refusal(fault))

    async def _take(self, scope: Scope, receive: Receive) -> bytes:
        service = services().get(scope["path"].rpartition("/")[2])
        if service is None or service.hosted_by_platform:
            raise Fault("Unknown service", status=404)
        envelope = open_envelope(await transport.read_body(scope, receive), transport.charset(scope))
        given, wanted = (f"{each.username}\0{each.password}".encode() for each in (envelope.login(), self._login))
        if not hmac.compare_digest(given, wanted):
            raise Fault(INVALID_LOGIN)
        message = service.read(envelope)
        if isinstance(message, Instruction):
            self._take_instruction(message)
        else:
            self._take_notice(message)
        return replies.success(service, message)

    def _take_instruction(self, message: Instruction) -> None:
        known = self._portfolio.holds(message.contract_id)
        mw = self._portfolio.declared_mw(message.contract_id, message.stamp) if known else None
        case = InstructionCase(message=message, known_contract=known, window_mw=mw, now=self._now())
        self._portfolio.on_instruction(message, list(instruction_rule.findings(case)))

    def _take_notice(self, message: Message) -> None:
        known = self._portfolio.holds(message.contract_id)
        submitted = self._portfolio.submitted_windows(message.contract_id) if known else ()
        case = NoticeCase(message=message, known_contract=known, submitted=submitted, now=self._now())
        if fault := notice_rule.first(case):
            raise Fault(fault.code, fault.why)
        self._portfolio.on_notice(message)
