"""Call the platform's four services."""

import aiohttp

from asdp.core.login import Login
from asdp.soap import client
from asdp.soap.faults import Fault
from asdp.soap.services import PATH
from asdp.stor.rules.fields import to_fields
from asdp.stor.rules.messages import Message
from asdp.stor.rules.terms import TERMS


class PlatformClient:
    def __init__(self, session: aiohttp.ClientSession, url: str, login: Login) -> None:
        self._session, self._url, self._login = session, url.rstrip("/"), login

    async def send(self, message: Message) -> None:
        """Raises `Fault` unless it is answered 200."""
        service, deadline_s = message.service, TERMS.reply_deadline.total_seconds()
        envelope = await client.write_off_loop(service, to_fields(message), self._login)
        try:
            response = await client.post(
                self._session, self._url + PATH + service, service, envelope, deadline_s=deadline_s
            )
        except (aiohttp.ClientError, OSError) as error:
            raise Fault("No reply", type(error).__name__, code="Server") from error
        if response.status != 200:
            raise response.fault or Fault(f"HTTP {response.status}", status=response.status)
