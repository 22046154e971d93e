"""Both ends of a provider over raw sockets, so that the load leaves the cores to what it measures."""

import asyncio
import re
import time
from collections.abc import Callable
from datetime import datetime

from rig import PASSWORD, provider_of

_LENGTH = re.compile(rb"content-length: *(\d+)", re.IGNORECASE)


def request(service: str, contract: int, inner: str, stamp: datetime) -> bytes:
    body = (
        '<s:Envelope xmlns:s="http://schemas.xmlsoap.org/soap/envelope/"><s:Header><Security xmlns="http://docs.'
        'oasis-open.org/wss/2004/01/oasis-200401-wss-wssecurity-secext-1.0.xsd"><UsernameToken>'
        f"<Username>{provider_of(contract)}</Username><Password>{PASSWORD}</Password></UsernameToken></Security>"
        f'</s:Header><s:Body><{service}Details xmlns="http://www.nationalgrid.com/pas/cdsa/{service}">'
        f"<ServiceType>STOR_OPT</ServiceType><ContractID>C{contract}</ContractID>{inner}"
        f"<DateTimeStamp>{stamp:%Y-%m-%dT%H:%M:%SZ}</DateTimeStamp></{service}Details></s:Body></s:Envelope>"
    )
    head = f"POST /soap/v2/{service} HTTP/1.1\r\nHost: bench\r\nContent-Type: text/xml; charset=utf-8\r\n"
    return f"{head}Content-Length: {len(body)}\r\n\r\n{body}".encode()


def reading(contract: int, tick: datetime) -> bytes:
    inner = f"<DateTimeOfMeterReading>{tick:%Y-%m-%dT%H:%M:%SZ}</DateTimeOfMeterReading>"
    return request("RealtimeMetering", contract, f"{inner}<MeterReading>0.{contract}</MeterReading>", tick)


class Peer(asyncio.Protocol):
    """Calls `heard` with each whole request or reply."""

    transport: asyncio.Transport

    def __init__(self, heard: Callable[["Peer", bytes], None]) -> None:
        self.heard, self._so_far = heard, b""

    def connection_made(self, transport: asyncio.Transport) -> None:
        self.transport = transport

    def data_received(self, data: bytes) -> None:
        self._so_far += data
        head, blank, body = self._so_far.partition(b"\r\n\r\n")
        length = blank and _LENGTH.search(head)
        if len(body) >= int(length[1]) if length else body.endswith(b"0\r\n\r\n"):
            whole, self._so_far = self._so_far, b""
            self.heard(self, whole)


async def connect(port: int, heard: Callable[[Peer, bytes], None], source: str | None = None) -> Peer:
    loop, local = asyncio.get_running_loop(), source and (source, 0)
    return (await loop.create_connection(lambda: Peer(heard), "127.0.0.1", port, local_addr=local))[1]


async def rate(port: int, load: list[bytes], connections: int = 64) -> float:
    """Requests a second, each of which must be answered 200."""
    waiting, done, left = iter(load), asyncio.get_running_loop().create_future(), len(load)

    def heard(peer: Peer, reply: bytes) -> None:
        nonlocal left
        left -= 1
        if not reply.startswith(b"HTTP/1.1 200") and not done.done():
            done.set_exception(RuntimeError(reply))
        elif following := next(waiting, None):
            peer.transport.write(following)
        elif not left:
            done.set_result(None)

    peers = [await connect(port, heard) for _ in range(connections)]
    began = time.perf_counter()
    for peer, first in zip(peers, waiting, strict=False):
        peer.transport.write(first)
    await asyncio.wait_for(done, 120)
    took = time.perf_counter() - began
    for peer in peers:
        peer.transport.close()
    return len(load) / took


def answer(peer: Peer) -> None:
    peer.transport.write(b"HTTP/1.1 200 OK\r\nContent-Length: 0\r\nConnection: close\r\n\r\n")
    peer.transport.close()


def field(name: str, message: bytes) -> str | None:
    found = re.search(rf"[<:]{name}>([^<]+)<".encode(), message)
    return found and found[1].decode()
