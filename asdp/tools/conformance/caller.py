"""Call the provider, rightly or wrongly."""

import asyncio
import html
from collections.abc import Callable
from contextlib import suppress
from datetime import datetime
from urllib.parse import unquote_plus

import aiohttp

from asdp.core.auth.login import Login
from asdp.core.files.safe_xml import as_text
from asdp.core.soap import client
from asdp.core.soap.envelope import Element
from asdp.core.soap.faults import INVALID_LOGIN
from asdp.core.soap.redaction import REMOVED, indent_xml, redact_envelope, redact_password
from asdp.stor.endpoints import soap_service
from asdp.stor.rules.findings import quoted
from asdp.stor.rules.messages import Instruction, Message, to_wire_fields
from asdp.stor.rules.parameters import PARAMETERS
from asdp.tools.conformance.exchanges import Said, legible
from asdp.tools.conformance.plan import Plan, address

_CONNECT_S = 10


class Caller:
    def __init__(self, plan: Plan, session: aiohttp.ClientSession, now: Callable[[], datetime]) -> None:
        self._plan, self._session, self._now = plan, session, now
        self.controls: list[Said] = []

    def has_taken(self, service: str) -> bool:
        return any(each.service == service and each.status == 200 for each in self.controls)

    def refuses_everything(self, service: str) -> bool:
        """Then its refusal of a wrong message proves nothing."""
        return any(each.service == service for each in self.controls) and not self.has_taken(service)

    @property
    def refuses_our_login(self) -> bool:
        refusals = (it.status in (401, 403) or INVALID_LOGIN.lower() in it.words.lower() for it in self.controls)
        return bool(self.controls) and all(refusals)

    def write(self, message: Message, login: Login | None = None) -> Element:
        service = self._plan.services[message.service]
        return soap_service.write_request(service, to_wire_fields(message), login or self._plan.callback_login)

    async def send(self, message: Message) -> Said:
        """A valid one, as the control for those that are made wrong."""
        said = await self.post(message.service, self.write(message))
        self.controls.append(said)
        return said

    async def post(self, name: str, envelope: Element) -> Said:
        deadline = PARAMETERS.instruction_deadline if name == Instruction.service else PARAMETERS.reply_deadline
        at, request = self._now(), legible(indent_xml(redact_envelope(envelope)))
        try:
            response = await client.post(
                self._session,
                self._plan.endpoints[name],
                self._plan.services[name].soap_action,
                envelope,
                deadline_s=deadline.total_seconds(),
                connect_s=_CONNECT_S,
            )
        except client.NoReply as error:
            return Said(
                at=at,
                service=name,
                request=request,
                status=None,
                reply=str(error),
                took=self._now() - at,
                connected=error.connected,
                summary=f"no reply: {error}",
            )
        text = as_text(response.body)
        fault = f", {quoted(self._hidden(response.fault.message), limit=200)}" if response.fault else ""
        return Said(
            at=at,
            service=name,
            request=request,
            status=response.status,
            reply=legible(indent_xml(self._hidden(text))),
            took=self._now() - at,
            words=html.unescape(text),
            summary=f"HTTP {response.status}{fault}",
        )

    async def listening(self, name: str) -> bool:
        with suppress(OSError):
            async with asyncio.timeout(_CONNECT_S):
                _, writer = await asyncio.open_connection(*address(self._plan.endpoints[name]))
            writer.close()
            return True
        return False

    def _hidden(self, text: str) -> str:
        """A password may have been escaped in any way, and more than once."""
        passwords = (self._plan.callback_login.password, self._plan.login.password)
        for password in passwords:
            text = redact_password(text, password)
        unescaped = (once := html.unescape(text), html.unescape(once), unquote_plus(text))
        leaks = any(password in each.replace(REMOVED, "") for password in passwords for each in unescaped)
        return f"{REMOVED}, because it quotes a password" if leaks else text
