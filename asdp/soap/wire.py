"""The outbox's way out: SOAP over HTTP, with each kind of failure put into words."""

import os
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

import aiohttp

from asdp.core.clock import real_now
from asdp.core.letters import Letter, Receipt
from asdp.core.login import Login
from asdp.soap import client
from asdp.soap.transcripts import REMOVED, transcript, without_password
from asdp.stor.rules.fields import Fields
from asdp.stor.rules.findings import quoted
from asdp.time.text import duration

CONNECT_S = 10


class SoapWire:
    def __init__(self, session: aiohttp.ClientSession) -> None:
        self._session = session

    @classmethod
    @asynccontextmanager
    async def opened(cls) -> AsyncIterator["SoapWire"]:
        client.warm_up()
        # A connection of its own for each message: on a reused one, "closed while idle" and "closed after
        # reading our START" look the same.
        async with client.new_session(keep_alive=False) as session:
            yield cls(session)

    async def deliver(self, letter: Letter) -> Receipt:
        envelope = await client.write_off_loop(letter.service, letter.fields, letter.login)
        problem, connected = None, True
        left_s = (letter.connect_by - real_now()).total_seconds() if letter.connect_by else CONNECT_S
        if left_s <= 0:
            return Receipt(problem="its time ran out before it left", may_have_arrived=False, text=transcript(envelope))
        try:
            response = await client.post(
                self._session,
                letter.url,
                letter.service,
                envelope,
                deadline_s=letter.deadline.total_seconds(),
                connect_s=min(left_s, CONNECT_S),
                wait_for_body=False,
            )
            problem = None if response.status == 200 else _refusal(response, letter.login)
        except (aiohttp.ClientConnectorError, aiohttp.ConnectionTimeoutError, aiohttp.InvalidURL) as error:
            problem, connected = f"no connection could be made ({_cause(error)})", False
        except TimeoutError:
            problem = f"no HTTP 200 came within {duration(letter.deadline)}"
        except (aiohttp.ClientError, OSError):
            problem = "the connection closed with no HTTP reply"
        return Receipt(problem=problem, may_have_arrived=connected, text=transcript(envelope))

    def transcript(self, service: str, fields: Fields) -> str:
        return transcript(client.write(service, fields, Login(REMOVED, REMOVED)))


def _refusal(response: client.Response, login: Login) -> str:
    answered = f"the provider answered HTTP {response.status}"
    if fault := response.fault:
        return f"{answered}, {quoted(without_password(fault.message, login.password), limit=300)}"
    return f"{answered}, a redirect, which is not followed" if 300 <= response.status < 400 else answered


def _cause(error: Exception) -> str:
    """Never the URL, whose query may hold a key."""
    if isinstance(error, aiohttp.ClientSSLError):
        return f"TLS failed: {getattr(error.__cause__, 'verify_message', None) or 'no handshake'}"
    if isinstance(error, aiohttp.ClientConnectorDNSError):
        return "the host name is not known"
    if isinstance(error, aiohttp.ClientConnectorError):
        return os.strerror(error.errno).lower() if error.errno else "no address answered"
    return "it timed out" if isinstance(error, TimeoutError) else "the URL is not usable"
