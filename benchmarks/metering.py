"""Real-time metering's rate, as a ratio to a FastAPI route that returns a constant.

Each server is one process on loopback. The load comes from this process, over raw sockets so that it costs little.
Every reading is a new one, and afterwards the store must hold exactly as many as were answered 200.
"""

import asyncio
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from datetime import UTC, datetime, timedelta

import requests
import uvloop
from fastapi import FastAPI
from serving import server

CONTRACTS = 2_000
CONNECTIONS = 64
TICKS = 5  # The 15 s ticks that a frozen clock's minute of allowed skew has room for.
ROUNDS = 5
START = datetime(2026, 1, 14, 4, tzinfo=UTC)

constant = FastAPI()


@constant.post("/soap/v2/RealtimeMetering")
async def nothing() -> str:
    return "SUCCESS"


def request(contract: int, tick: datetime) -> bytes:
    stamp = f"{tick:%Y-%m-%dT%H:%M:%SZ}"
    body = (
        '<s:Envelope xmlns:s="http://schemas.xmlsoap.org/soap/envelope/"><s:Header><Security xmlns="http://docs.'
        'oasis-open.org/wss/2004/01/oasis-200401-wss-wssecurity-secext-1.0.xsd"><UsernameToken><Username>bench'
        "</Username><Password>bench</Password></UsernameToken></Security></s:Header><s:Body><RealtimeMeteringDetails "
        'xmlns="http://www.nationalgrid.com/pas/cdsa/RealtimeMetering"><ServiceType>STOR_OPT</ServiceType>'
        f"<ContractID>C{contract}</ContractID><DateTimeOfMeterReading>{stamp}</DateTimeOfMeterReading>"
        f"<MeterReading>9.87</MeterReading><DateTimeStamp>{stamp}</DateTimeStamp></RealtimeMeteringDetails>"
        "</s:Body></s:Envelope>"
    )
    head = f"POST /soap/v2/RealtimeMetering HTTP/1.1\r\nHost: bench\r\nContent-Length: {len(body)}\r\n\r\n"
    return (head + body).encode()


async def rate(port: int, load: list[bytes]) -> float:
    waiting = iter(load)

    async def connection() -> None:
        reader, writer = await asyncio.open_connection("127.0.0.1", port)
        for each in waiting:
            writer.write(each)
            head = await reader.readuntil(b"\r\n\r\n")
            body = await reader.readexactly(int(head.partition(b"content-length:")[2].split()[0]))
            if not head.startswith(b"HTTP/1.1 200"):
                raise RuntimeError(body)
        writer.close()

    began = time.perf_counter()
    await asyncio.gather(*(connection() for _ in range(CONNECTIONS)))
    return len(load) / (time.perf_counter() - began)


def register(api: requests.Session, url: str) -> None:
    """The term starts after the run, so that no NACK competes with it."""
    logins = dict.fromkeys(("password", "callback_username", "callback_password"), "bench")
    minutes = dict.fromkeys(("response_time_min", "cease_time_min", "recovery_min", "mnzt_min"), 5)
    numbers = dict.fromkeys(("prequalified_mw", "ramp_up_mw_per_min", "ramp_down_mw_per_min"), 10)
    urls = dict.fromkeys(("availability_confirmation", "instruction", "rtm_nack", "settlement_confirmation"), url)
    term = {"start_date": "2026-01-20", "end_date": "2026-01-20", "service_type": "STOR_OPT"}
    contract = {"provider": "bench", "telephone": "none", "urls": urls} | term | minutes | numbers
    api.post(f"{url}/clock", json={"set": START.isoformat()}).raise_for_status()
    api.put(f"{url}/providers/bench", json=logins).raise_for_status()
    for number in range(CONTRACTS):
        api.put(f"{url}/contracts/C{number}", json=contract).raise_for_status()


def main() -> None:
    create = [sys.executable, "-m", "asdp", "token", "create", "bench", "--role", "admin"]
    api = requests.Session()
    api.headers["Authorization"] = "Bearer " + subprocess.check_output(create, text=True).strip()
    baseline = ("uvicorn", "metering:constant", "--app-dir", sys.path[0], "--log-level", "warning")
    with server("asdp", "serve", "--sandbox") as ours, server(*baseline) as theirs:
        url = f"http://127.0.0.1:{ours}/api/v1"
        register(api, url)
        rates = []
        for number in range(ROUNDS):
            now = START + number * TICKS * timedelta(seconds=15)
            api.post(f"{url}/clock", json={"set": now.isoformat()}).raise_for_status()
            load = [
                request(each, now + tick * timedelta(seconds=15)) for tick in range(TICKS) for each in range(CONTRACTS)
            ]
            rates.append((uvloop.run(rate(ours, load)), uvloop.run(rate(theirs, load))))
        stored = len(api.get(f"{url}/extracts/rtm?from={START.date()}&to={START.date()}&format=json").json())
    if stored != ROUNDS * TICKS * CONTRACTS:
        sys.exit(f"{ROUNDS * TICKS * CONTRACTS} readings were answered 200, and {stored} are stored")
    medians = {
        "readings_per_s": round(statistics.median(ours for ours, _ in rates)),
        "constant_route_per_s": round(statistics.median(theirs for _, theirs in rates)),
        "ratio": round(statistics.median(ours / theirs for ours, theirs in rates), 2),
    }
    print(json.dumps(medians | {"stored": stored}, indent=2))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        os.environ["ASDP_DATA_DIR"] = folder
        os.environ.pop("ASDP_DATABASE_URL", None)
        main()
