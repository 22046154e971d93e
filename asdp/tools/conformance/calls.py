"""A call and its reply, in either direction, as a report may show them: with no password."""

import asyncio
import html
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime, timedelta
from urllib.parse import unquote_plus

import aiohttp

from asdp.core.auth.login import Login
from asdp.core.files.reading import decode_text
from asdp.core.soap import client
from asdp.core.soap.envelope import Element
from asdp.core.soap.faults import INVALID_LOGIN, Fault
from asdp.core.soap.redaction import REMOVED, indent_xml, redact_envelope, redact_password
from asdp.stor.endpoints import soap_service
from asdp.stor.rules.findings import quoted
from asdp.stor.rules.messages import Instruction, Message, to_wire_fields
from asdp.stor.rules.parameters import PARAMETERS
from asdp.tools.conformance.plan import RunPlan, host_and_port

MAX_SHOWN = 16 * 1024


@dataclass(frozen=True, kw_only=True, eq=False)
class Exchange:
    at: datetime
    service: str
    request: str
    status: int | None
    reply: str
    """Where there is no status, why not."""

    @property
    def heading(self) -> str:
        who = "You sent" if isinstance(self, CallFromProvider) else "The platform sent"
        return f"{self.at:%H:%M:%S}Z  {who} {self.service}"

    @property
    def reply_heading(self) -> str:
        who = "The platform" if isinstance(self, CallFromProvider) else "You"
        return f"{who} answered HTTP {self.status}" if self.status else "No reply"


@dataclass(frozen=True, kw_only=True, eq=False)
class CallToProvider(Exchange):
    """To the provider."""

    elapsed: timedelta
    connected: bool = True
    words: str = ""
    """The reply's whole text. It may quote a password, so it is searched and never shown."""
    summary: str
    """Of the reply, to follow "it got"."""

    @property
    def turned_away(self) -> bool:
        return not self.connected or (self.status or 0) >= 400


@dataclass(frozen=True, kw_only=True, eq=False)
class CallFromProvider(Exchange):
    """From the provider."""

    contract_id: str | None
    message: Message | None
    """None where the login or the schema stopped it."""
    fault: Fault | None
    untidy: tuple[str, ...] = ()
    """Its elements that are blank or padded."""


def printable(text: str) -> str:
    """Short enough for a report, with nothing that a terminal would obey or XML could not hold."""
    kept = text[:MAX_SHOWN].replace("\r\n", "\n")
    kept = "".join(each if each.isprintable() or each in "\n\t" else "\ufffd" for each in kept)
    return kept if len(text) <= MAX_SHOWN else f"{kept}… [{len(text):,} characters in all]"


_CONNECT_S = 10


class ProviderCaller:
    def __init__(self, plan: RunPlan, session: aiohttp.ClientSession, now: Callable[[], datetime]) -> None:
        self._plan, self._session, self._now = plan, session, now
        self.controls: list[CallToProvider] = []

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

    async def send(self, message: Message) -> CallToProvider:
        """A valid one, as the control for those that are made wrong."""
        said = await self.post(message.service, self.write(message))
        self.controls.append(said)
        return said

    async def post(self, name: str, envelope: Element) -> CallToProvider:
        deadline = PARAMETERS.instruction_deadline if name == Instruction.service else PARAMETERS.reply_deadline
        at, request = self._now(), printable(indent_xml(redact_envelope(envelope)))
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
            return CallToProvider(
                at=at,
                service=name,
                request=request,
                status=None,
                reply=str(error),
                elapsed=self._now() - at,
                connected=error.connected,
                summary=f"no reply: {error}",
            )
        text = decode_text(response.body)
        fault = f", {quoted(self._hidden(response.fault.message), limit=200)}" if response.fault else ""
        return CallToProvider(
            at=at,
            service=name,
            request=request,
            status=response.status,
            reply=printable(indent_xml(self._hidden(text))),
            elapsed=self._now() - at,
            words=html.unescape(text),
            summary=f"HTTP {response.status}{fault}",
        )

    async def listening(self, name: str) -> bool:
        with suppress(OSError):
            async with asyncio.timeout(_CONNECT_S):
                _, writer = await asyncio.open_connection(*host_and_port(self._plan.endpoints[name]))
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
