"""One command dispatches 500 units, and a tenth of their providers hang.

The time runs from the command until the last of the rest has reached its provider. The baseline is 500 bare aiohttp
posts of one such message to the same server, which is in a process of its own.
"""

import asyncio
import multiprocessing
import socket
import time
from multiprocessing.connection import Connection
from statistics import median

import aiohttp
import rig
import uvloop
from raw_http import Peer, answer, rate, reading

from asdp.core.clock import real_now
from asdp.core.web import server
from asdp.stor.rules.parameters import PARAMETERS
from asdp.time.span import floor_to

UNITS = 500
ROUNDS = 5
HANGING = tuple(f"POST /{rig.provider_of(each)} ".encode() for each in range(rig.PROVIDERS // 10))


def providers(listener: socket.socket, pipe: Connection) -> None:
    """Each time that enough have been answered, it sends back the time and the last message."""
    counts = {True: 0, False: 0}

    def called(peer: Peer, message: bytes) -> None:
        if not message.startswith(HANGING):
            answer(peer)
            bare = message.startswith(b"POST /bare")
            counts[bare] += 1
            if counts[bare] % (UNITS if bare else UNITS * 9 // 10) == 0:
                pipe.send((time.time(), message.partition(b"\r\n\r\n")[2]))

    async def serve() -> None:
        listening = await asyncio.get_running_loop().create_server(lambda: Peer(called), sock=listener, backlog=4096)
        await listening.serve_forever()

    server.run(serve())


async def one_round(number: int, port: int, token: str, url: str, pipe: Connection) -> tuple[float, float]:
    contracts, tick = range(number * UNITS, (number + 1) * UNITS), floor_to(PARAMETERS.reading_interval, real_now())
    await rate(port, [reading(each, tick) for each in contracts])
    api, need = f"http://127.0.0.1:{port}/api/v1", {"mw": UNITS * rig.MW}
    async with aiohttp.ClientSession(headers={"Authorization": f"Bearer {token}"}, raise_for_status=True) as operator:
        proposal = await (await operator.post(f"{api}/proposals", json=need)).json()
        began = time.time()
        await (await operator.post(f"{api}/batches", json=need | {"units": proposal["units"]})).read()
    arrived, message = await _heard(pipe)
    await asyncio.sleep(2)  # For the platform to record the replies, and leave the cores to the baseline.
    async with aiohttp.ClientSession(connector=aiohttp.TCPConnector(limit=0)) as bare:
        bare_began = time.time()
        await asyncio.gather(*(bare.post(f"{url}/bare", data=message) for _ in range(UNITS)))
    return arrived - began, (await _heard(pipe))[0] - bare_began


async def _heard(pipe: Connection) -> tuple[float, bytes]:
    if not await asyncio.to_thread(pipe.poll, 25):
        raise TimeoutError("some messages never reached their providers")
    return pipe.recv()


def measure(_: str, new_store: rig.NewStore) -> tuple[dict[str, object], dict[str, bool]]:
    store, (ours, theirs) = new_store(), multiprocessing.Pipe()
    with server.listen(server.LOOPBACK, 0) as listener:
        url, far_end = server.url_of(listener), multiprocessing.Process(target=providers, args=(listener, theirs))
        token = store.enrol(UNITS * ROUNDS, url)
        with store.node() as node:
            far_end.start()
            try:
                rounds = [uvloop.run(one_round(number, node.port, token, url, ours)) for number in range(ROUNDS)]
            finally:
                far_end.kill()
    share = median(sent / (3 * bare + 0.5) for sent, bare in rounds)
    sent_s, bare_s = (round(median(each), 2) for each in zip(*rounds, strict=True))
    return {"sent_s": sent_s, "bare_s": bare_s, "share_of_limit": round(share, 2)}, {
        "3× bare posts + 0.5 s": share <= 1
    }


if __name__ == "__main__":
    rig.run(measure)
