"""How long STOR's readings wait while an EDT file, and then one of ten times its size, is uploaded and judged.

Usage: edt_load.py [FILE] [sqlite] [postgresql]. The file, or one made up, has its units renamed and its dates moved
to the days ahead.
"""

import asyncio
import ftplib
import io
import re
import sys
import time
from collections.abc import Callable, Iterator
from datetime import date
from decimal import Decimal
from functools import partial
from itertools import count
from pathlib import Path

import edt
import rig
import uvloop
from raw_http import connect, reading

from asdp import app
from asdp.bm.register import service as register_service
from asdp.bm.rules.data import BmUnit
from asdp.bm.submissions.formats import edt_files
from asdp.core.auth.login import Login
from asdp.core.clock import real_now
from asdp.core.web import server
from asdp.stor.rules.parameters import PARAMETERS
from asdp.time.span import DAY, floor_to
from asdp.tools.cluster.servers import Node

AGENT = "BENCH"
CONTRACTS = 10_000
CONNECTIONS = 500
EVERY_S = CONNECTIONS * PARAMETERS.reading_interval.total_seconds() / CONTRACTS
"""On each connection, which together makes the whole fleet's rate."""
_DATE = re.compile(r"\d{4}-\d\d-\d\d")


class NodeWithEdt(Node):
    def __init__(self, store: rig.Store, port: int) -> None:
        super().__init__(store.folder, store.variables)
        self._flags += ["--edt-port", str(port)]


def copies(text: str, times: int) -> tuple[bytes, set[str]]:
    """The file, and its units."""
    ahead = (real_now() + 2 * DAY).date() - date.fromisoformat(min(_DATE.findall(text)))
    text = _DATE.sub(lambda found: str(date.fromisoformat(found[0]) + ahead), text)
    records = [line.split(",", 3) for line in text.splitlines() if "," in line and not line.startswith("*")]
    numbers = {unit: number for number, unit in enumerate(dict.fromkeys(each[2] for each in records))}
    made = [(kind, AGENT, f"U{copy}-{numbers[unit]}", rest) for copy in range(times) for kind, _, unit, rest in records]
    return "\n".join([*map(",".join, made), "<EOF>"]).encode(), {each[2] for each in made}


def submit(port: int, sequence: int, content: bytes) -> dict[str, object]:
    name, lines = edt_files.submission_name(AGENT, sequence), []
    acc, rej = (edt_files.notice_name(name, each) for each in ("ACC", "REJ"))
    with ftplib.FTP(timeout=120) as ftp:
        ftp.connect(server.LOOPBACK, port)
        ftp.login(AGENT, rig.PASSWORD)
        began = time.perf_counter()
        ftp.storbinary(f"STOR SUBMISSION/{name}", io.BytesIO(content))
        stored = time.perf_counter()
        while not (answers := {acc, rej} & set(ftp.nlst("NOTIFICATION"))):
            time.sleep(0.05)
        judged = time.perf_counter()
        if acc in answers:
            ftp.retrlines(f"RETR NOTIFICATION/{acc}", lines.append)
    return {"ack_s": round(stored - began, 2), "verdict_s": round(judged - began, 2), "units_ok": len(lines[:-1])}


def readings() -> Iterator[bytes]:
    for turn in count():
        yield reading(turn % CONTRACTS, floor_to(PARAMETERS.reading_interval, real_now()))


async def metering_during(port: int, load: Iterator[bytes], work: Callable[[], dict | None]) -> dict[str, object]:
    """A wait runs from when the reading was due to be sent, so a stall counts against all that it holds up."""
    waits, refused, working = [], [], asyncio.create_task(asyncio.to_thread(work))

    async def meter(due: float) -> None:
        replies = asyncio.Queue[bytes]()
        peer = await connect(port, lambda _, reply: replies.put_nowait(reply))
        while not working.done() or due < time.perf_counter() - EVERY_S:
            await asyncio.sleep(due - time.perf_counter())
            peer.transport.write(next(load))
            if not (reply := await asyncio.wait_for(replies.get(), 60)).startswith(b"HTTP/1.1 200"):
                refused.append(reply)
            waits.append(time.perf_counter() - due)
            due += EVERY_S
        peer.transport.close()

    await asyncio.gather(*(meter(time.perf_counter() + each * EVERY_S / CONNECTIONS) for each in range(CONNECTIONS)))
    shares = {"p50_ms": 0.5, "p99_ms": 0.99, "worst_ms": 1}
    figures = {name: round(1000 * rig.percentile(waits, share), 1) for name, share in shares.items()}
    return (await working or {}) | {"readings": len(waits), "refused": len(refused)} | figures


def measure(text: str, kind: str, new_store: rig.NewStore) -> tuple[dict[str, object], dict[str, bool]]:
    store, (once, few), (tenfold, units) = new_store(), copies(text, 1), copies(text, 10)
    store.enrol(CONTRACTS, "http://127.0.0.1:1")
    with app.open_platform_database(store.settings, sandbox=False) as (database, secret_key), database.write() as tx:
        register_service.put_agent(
            tx, register_service.AgentCredentials.from_login(secret_key, Login(AGENT, rig.PASSWORD)), actor="bench"
        )
        for name in units:
            register_service.put_unit(tx, BmUnit(name=name, agent=AGENT, cec_mw=Decimal(9999)), actor="bench")
    with server.bind(server.LOOPBACK, 0) as spare:
        port = spare.getsockname()[1]
    phases = {
        "warming": partial(time.sleep, 3),
        "no_file": partial(time.sleep, 3),
        "the_file": partial(submit, port, 1, once),
        "ten_times": partial(submit, port, 2, tenfold),
    }
    with NodeWithEdt(store, port) as node:
        load = readings()
        figures = {name: uvloop.run(metering_during(node.port, load, work)) for name, work in phases.items()}
    del figures["warming"]
    return figures, {
        "every unit accepted": [figures[it]["units_ok"] for it in ("the_file", "ten_times")] == [len(few), len(units)],
        "every reading answered 200": not any(each["refused"] for each in figures.values()),
        "no reading waits 2 s": all(each["worst_ms"] < 2000 for each in figures.values()),
    }


if __name__ == "__main__":
    given = Path(sys.argv.pop(1)) if sys.argv[1:] and Path(sys.argv[1]).is_file() else None
    rig.run(partial(measure, (given.read_bytes() if given else edt.file_of(edt.made_up())).decode("utf-8-sig")))
