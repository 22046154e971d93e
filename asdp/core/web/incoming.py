"""What every kind of HTTP request needs read: its client's address, and its body within a deadline."""

import asyncio
import math
from collections.abc import Callable

from starlette.requests import ClientDisconnect
from starlette.types import Message, Receive, Scope


def client_address(scope: Scope) -> str:
    """Return the client's IP address, or "" if it has none."""
    return str(scope["client"][0]) if scope.get("client") else ""


async def receive_body(
    receive: Receive, take: Callable[[bytes], object], *, quiet_s: float = math.inf, whole_s: float = math.inf
) -> None:
    """Pass each part of a request's body to `take`, which may raise to stop the reading.

    Raise `TimeoutError` after a pause of `quiet_s`, or after `whole_s` in all.
    """
    loop = asyncio.get_running_loop()
    last_moment = loop.time() + whole_s
    more = True
    while more:
        async with asyncio.timeout_at(min(loop.time() + quiet_s, last_moment)):
            event = await receive()
        take(body_of(event))
        more = event.get("more_body", False)


def body_of(event: Message) -> bytes:
    """Return the part of a body that an ASGI event carries. Raise `ClientDisconnect` if the client has hung up."""
    if event["type"] == "http.disconnect":
        raise ClientDisconnect
    return bytes(event.get("body", b""))
