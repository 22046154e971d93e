"""Call the provider, and record each call in either direction as a report may show it: with no password."""

import asyncio
import html
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import partial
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

_MAX_SHOWN = 16 * 1024
_CONNECT_S = 10


@dataclass(frozen=True, kw_only=True, eq=False)
class Exchange:
    at: datetime
    service: str
    request: str
    status: int | None
    reply: str
    """The reply's body or, if there is no status, why no reply came."""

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
    elapsed: timedelta
    connected: bool = True
    full_text: str = ""
    """The reply's whole text. It may quote a password, so it is searched and never shown."""
    summary: str
    """The reply in a few words, to follow "It got"."""

    @property
    def refused(self) -> bool:
        return not self.connected or (self.status or 0) >= 400


@dataclass(frozen=True, kw_only=True, eq=False)
class CallFromProvider(Exchange):
    contract_id: str | None
    message: Message | None
    """None if the login or the schema refused it."""
    fault: Fault | None
    untidy_fields: tuple[str, ...] = ()
    """The names of the elements that are blank or padded."""


def printable(text: str) -> str:
    """Return text cut to fit a report, with no character that a terminal would obey or that XML cannot hold."""
    kept = text[:_MAX_SHOWN].replace("\r\n", "\n")
    kept = "".join(char if char.isprintable() or char in "\n\t" else "\ufffd" for char in kept)
    return kept if len(text) <= _MAX_SHOWN else f"{kept}… [{len(text):,} characters in all]"


class ProviderCaller:
    """Sends valid and invalid messages to the provider's four services."""

    def __init__(self, plan: RunPlan, session: aiohttp.ClientSession, now: Callable[[], datetime]) -> None:
        self._plan = plan
        self._session = session
        self._now = now
        self.valid_calls: list[CallToProvider] = []

    def has_accepted(self, service: str) -> bool:
        return any(call.service == service and call.status == 200 for call in self.valid_calls)

    def refuses_everything(self, service: str) -> bool:
        """True if valid messages were sent and all were refused. Refusing an invalid one then proves nothing."""
        return any(call.service == service for call in self.valid_calls) and not self.has_accepted(service)

    @property
    def refuses_our_login(self) -> bool:
        calls = self.valid_calls
        refusals = (call.status in (401, 403) or INVALID_LOGIN.lower() in call.full_text.lower() for call in calls)
        return bool(calls) and all(refusals)

    def write(self, message: Message, login: Login | None = None) -> Element:
        service = self._plan.services[message.service]
        return soap_service.write_request(service, to_wire_fields(message), login or self._plan.callback_login)

    async def send(self, message: Message) -> CallToProvider:
        """Send a valid message, and keep the call as the control for the invalid ones."""
        call = await self.post(message.service, self.write(message))
        self.valid_calls.append(call)
        return call

    async def post(self, name: str, envelope: Element) -> CallToProvider:
        deadline = PARAMETERS.instruction_deadline if name == Instruction.service else PARAMETERS.reply_deadline
        at = self._now()
        call = partial(CallToProvider, at=at, service=name, request=printable(indent_xml(redact_envelope(envelope))))
        url, action = self._plan.endpoints[name], self._plan.services[name].soap_action
        try:
            response = await client.post(
                self._session, url, action, envelope, deadline_s=deadline.total_seconds(), connect_s=_CONNECT_S
            )
        except client.NoReply as error:
            why = str(error)
            elapsed = self._now() - at
            return call(status=None, reply=why, elapsed=elapsed, connected=error.connected, summary=f"no reply: {why}")
        text = decode_text(response.body)
        fault = f", {quoted(self._redact(response.fault.message), limit=200)}" if response.fault else ""
        return call(
            status=response.status,
            reply=printable(indent_xml(self._redact(text))),
            elapsed=self._now() - at,
            full_text=html.unescape(text),
            summary=f"HTTP {response.status}{fault}",
        )

    async def is_listening(self, name: str) -> bool:
        with suppress(OSError):
            async with asyncio.timeout(_CONNECT_S):
                _, writer = await asyncio.open_connection(*host_and_port(self._plan.endpoints[name]))
            writer.close()
            return True
        return False

    def _redact(self, text: str) -> str:
        """Remove passwords from a reply. One may have been escaped in any way, and more than once."""
        passwords = (self._plan.callback_login.password, self._plan.login.password)
        for password in passwords:
            text = redact_password(text, password)
        unescaped = (once := html.unescape(text), html.unescape(once), unquote_plus(text))
        leaks = any(password in version.replace(REMOVED, "") for password in passwords for version in unescaped)
        return f"{REMOVED}, because it quotes a password" if leaks else text
