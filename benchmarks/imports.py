"""Measure a node's CPU for importing a month's awards, and for taking a day's availability declaration over SOAP.

A declaration's cost includes sending its confirmation. It is measured for a fleet that declares at once, as before a
gate, and for messages that follow one another.
"""

import argparse
import random
import tempfile
import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from datetime import date, timedelta
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from typing import NamedTuple

import requests
from compare import TODAY, Node, Release, Results, baseline

NOW = "2026-01-13T08:00:00Z"  # The results come out early on the day before the first.
DAYS = [date(2026, 1, 14) + timedelta(days) for days in range(30)]
PASSWORD = "a benchmark's password"
DECLARATIONS = 300
AT_ONCE = 100
CONTRACT_COLUMNS = (
    "contract_id,provider,service_type,start_date,end_date,prequalified_mw,response_time_min,cease_time_min,"
    "recovery_min,mnzt_min,ramp_up_mw_per_min,ramp_down_mw_per_min,telephone,availability_confirmation_url,"
    "instruction_url,rtm_nack_url,settlement_confirmation_url"
)
AWARD_COLUMNS = (
    "Service Name,Service Delivery From,Service Delivery To,Unit ID,BM/NBM,Tendered MW,Contracted MW,"
    "Tendered Availability Price,Market Clearing Price,Status"
)
ENVELOPE = (
    '<s:Envelope xmlns:s="http://schemas.xmlsoap.org/soap/envelope/"><s:Header>'
    '<Security xmlns="http://docs.oasis-open.org/wss/2004/01/oasis-200401-wss-wssecurity-secext-1.0.xsd">'
    f"<UsernameToken><Username>acme</Username><Password>{PASSWORD}</Password></UsernameToken></Security></s:Header>"
    '<s:Body><AvailabilityDetails xmlns="http://www.nationalgrid.com/pas/cdsa/Availability">'
    "<ServiceType>STOR_OPT</ServiceType><ContractID>{unit}</ContractID>{windows}"
    f"<DateTimeStamp>{NOW}</DateTimeStamp></AvailabilityDetails></s:Body></s:Envelope>"
)
WINDOW = (
    "<AvailabilityWindow><StartDateTime>{start}</StartDateTime><EndDateTime>{end}</EndDateTime><OfferBid>"
    "<OfferBid_Number>1</OfferBid_Number><UtilisationPrice>{price}</UtilisationPrice><BreakPoint>{mw}</BreakPoint>"
    "</OfferBid></AvailabilityWindow>"
)


class Outcome(NamedTuple):
    import_s: float
    declaration_ms: float
    lone_declaration_ms: float
    results: list[object]


class Callbacks(BaseHTTPRequestHandler):
    answered = threading.Semaphore(0)

    def do_POST(self) -> None:
        self.rfile.read(int(self.headers["Content-Length"]))
        self.send_response(200)
        self.end_headers()
        self.answered.release()

    def log_message(self, *_: object) -> None:
        pass


@contextmanager
def taking_callbacks() -> Iterator[str]:
    ThreadingHTTPServer.request_queue_size = 128
    with ThreadingHTTPServer(("127.0.0.1", 0), Callbacks) as server:
        threading.Thread(target=server.serve_forever).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}/"
        finally:
            server.shutdown()


def contracts_file(sizes: dict[str, int], url: str) -> str:
    terms = f"acme,STOR_OPT,{DAYS[0]},{DAYS[-1]}"
    rows = (f"{unit},{terms},{mw},10,2,3,5,20,20,01632 960001{f',{url}' * 4}" for unit, mw in sizes.items())
    return "\n".join([CONTRACT_COLUMNS, *rows])


def awards_file(sizes: dict[str, int], chance: random.Random) -> str:
    """Return auction results with a clearing price for each day. A unit tenders at its own price, and most win."""
    rows = [AWARD_COLUMNS]
    for day in DAYS:
        times, clearing = f"{day}T05:00:00Z,{day + timedelta(1)}T05:00:00Z", chance.randrange(100, 2000)
        for unit, size in sizes.items():
            mw, won = size if chance.random() < 0.8 else chance.randint(3, size), chance.random() < 0.97
            result = f"{mw},{chance.randrange(clearing) / 100},{clearing / 100},Accepted" if won else "0,25,,Rejected"
            rows.append(f"STOR,{times},{unit},NBM,{mw},{result}")
    return "\n".join(rows)


def declare(node: Node, sizes: dict[str, int], day: date, chance: random.Random, *, at_once: int) -> tuple[float, list]:
    """Declare every window of a day for each unit. Return the CPU in ms for each, and the replies."""
    windows = node.call("GET", f"/windows?day={day}").json()
    bodies = [
        ENVELOPE.format(
            unit=unit, windows="".join(WINDOW.format(**each, mw=mw, price=chance.randint(80, 300)) for each in windows)
        )
        for unit, mw in sizes.items()
    ]
    local = threading.local()

    def send(body: str) -> str:
        session = vars(local).setdefault("session", requests.Session())
        reply = session.post(f"{node.url}/soap/v2/Availability", data=body, headers={"Content-Type": "text/xml"})
        reply.raise_for_status()
        return reply.text

    with ThreadPoolExecutor(at_once) as senders, node.measure() as cost:
        replies = list(senders.map(send, bodies))
        if not all(Callbacks.answered.acquire(timeout=60) for _ in bodies):
            raise TimeoutError("a confirmation never came")
    return 1000 * cost.cpu_s / len(bodies), replies


def run(release: Release, count: int, url: str) -> Outcome:
    chance = random.Random(count)
    sizes = {f"UNIT-{number:04}": chance.randint(3, 100) for number in range(count)}
    some = dict(chance.sample(list(sizes.items()), min(count, DECLARATIONS)))
    with tempfile.TemporaryDirectory() as folder, release.serving(Path(folder)) as node:
        node.call("POST", "/clock", json={"set": NOW})
        logins = {"password": PASSWORD, "callback_username": "platform", "callback_password": PASSWORD}
        node.call("PUT", "/providers/acme", json=logins)
        node.call("POST", "/imports/contracts", data=contracts_file(sizes, url))
        awards = awards_file(sizes, chance)
        with node.measure() as cost:
            report = node.call("POST", "/imports/awards", data=awards)
        declare(node, dict(list(some.items())[:5]), DAYS[3], chance, at_once=1)  # The first checks the password.
        together_ms, replies = declare(node, some, DAYS[1], chance, at_once=AT_ONCE)
        lone_ms, more_replies = declare(node, some, DAYS[2], chance, at_once=1)
        query = f"?from={DAYS[0]}&to={DAYS[-1]}"
        extracts = [node.call("GET", f"/extracts/{name}{query}").text for name in ("awards", "declarations")]
        extracts[1] = sorted(extracts[1].splitlines())  # They are listed in the order in which they arrived.
        alarms = sorted((alarm["contract_id"], alarm["message"]) for alarm in node.call("GET", "/alarms").json())
        return Outcome(cost.cpu_s, together_ms, lone_ms, [report.json(), replies, more_replies, *extracts, alarms])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--contracts", type=int, nargs="+", default=[500, 2000])
    parser.add_argument("--same", action="store_true", help="require the same results, and no gain")
    options = parser.parse_args()
    results = Results()
    with taking_callbacks() as url:
        for count in options.contracts:
            before, today = (run(release, count, url) for release in (baseline(), TODAY))
            gains = (None, None) if options.same else (10, 5)
            results.add(f"A month's awards, {count:,} contracts: CPU s", before[0], today[0], gain=gains[0])
            results.add(f"  A day's declaration, {AT_ONCE} at a time: CPU ms", before[1], today[1], gain=gains[1])
            results.add("  A day's declaration, one at a time: CPU ms", before[2], today[2], gain=gains[1])
            if options.same:
                results.require(f"the same results for {count:,} contracts", before.results == today.results)
    results.finish()


if __name__ == "__main__":
    main()
