"""The real SOAP endpoint and use cases on a scratch store, and what must hold whatever they are sent."""

import asyncio
import zlib
from contextlib import AsyncExitStack, ExitStack, closing, contextmanager
from unittest.mock import patch

from lxml import etree
from sqlalchemy import delete, select
from structlog.testing import capture_logs

from asdp import app
from asdp.core.auth import authenticators
from asdp.core.columns import metadata
from asdp.core.jobs.clock_steps import ClockStepMonitor
from asdp.core.monitoring import audit, message_log
from asdp.core.monitoring.health import HealthMonitor
from asdp.core.outbox import repository as outbox_repository
from asdp.core.soap.envelope import parse_envelope
from asdp.reporting.repository import publications
from asdp.stor.contracts import repository as contract_repository
from asdp.stor.endpoints import server
from asdp.stor.endpoints.catalogue import load_services
from asdp.stor.endpoints.outbound import SoapTransport
from asdp.stor.endpoints.server import SoapEndpoints
from asdp.stor.metering import repository as metering_repository
from tests.support.platform import InProcess
from tests.support.provider import FakeProvider
from tests.support.unit import Unit
from tests.support.xml import LOGIN, SOAP, at, window
from tests.system.fuzz.inputs import NOW, request_of

SECRET = LOGIN[1].split()[-1]

_WATCHED = (
    message_log.table,
    outbox_repository.table,
    metering_repository.readings_table,
    metering_repository.files_table,
)


class Harness:
    def __init__(self, loop, endpoints, database, wire, duis):
        self._loop, self._endpoints, self._database, self._wire, self._duis = loop, endpoints, database, wire, duis
        with database.write() as tx:
            for table in (*_WATCHED, audit.table, publications.table):
                tx.execute(delete(table))
            self._start = {table: tx.execute(select(table)).mappings().all() for table in metadata.sorted_tables}

    def send(self, data):
        """Gives the status, or raises if anything is amiss. Each input meets much the same store."""
        scope, chunks = request_of(data, self._duis)
        with capture_logs() as lines:
            status, reply = self._loop.run(self._call(scope, chunks))
        stored = self._take_what_was_stored()
        for line in lines:
            if isinstance(line.get("exc_info"), Exception):
                raise line["exc_info"]
            assert line["log_level"] != "error" or "alarm" in line, line
        root = etree.fromstring(reply)
        assert root.findtext(".//faultcode") != "soapenv:Server", reply
        assert (status == 200) == (root.find(f".//{{{SOAP}}}Fault") is None), (status, reply)
        kept = [zlib.decompress(entry.body).decode() for entry in stored[message_log.table] if entry.body]
        assert SECRET not in f"{reply} {lines} {stored} {kept}", "the password has leaked"
        if status == 200 and scope["method"] == "POST":
            self._check_backing(etree.QName(root[-1][0]).namespace.rpartition("/")[2], stored)
        else:
            assert not stored[metering_repository.readings_table], "a refused reading was kept"
            assert not stored[outbox_repository.table], "a refused message will be confirmed"
        return status

    async def _call(self, scope, chunks):
        events = iter({"type": "http.request", "body": each, "more_body": True} for each in chunks)
        sent = []

        async def receive():
            return next(events, {"type": "http.request"})

        async def send(event):
            sent.append(event)

        await self._endpoints(scope, receive, send)
        start, body = sent
        return start["status"], body["body"]

    def _take_what_was_stored(self):
        with self._database.write() as tx:
            stored = {table: tx.execute(delete(table).returning(table)).all() for table in _WATCHED}
            verdicts = {entry.verdict for entry in stored[message_log.table]}
            if verdicts & {"accepted", "partly_accepted"} and not stored[metering_repository.readings_table]:
                for table in reversed(self._start):
                    tx.execute(delete(table))
                for table, rows in self._start.items():
                    if rows:
                        tx.execute(table.insert(), rows)
        return stored

    def _check_backing(self, service, stored):
        if service == "RealtimeMetering":
            assert len(stored[metering_repository.readings_table]) == 1, "a reading was acknowledged and not kept"
            return
        (entry,) = stored[message_log.table]
        assert (entry.service, entry.verdict != "refused") == (service, True), entry
        if service != "DispatchConfirmation":
            assert f"{service}Confirmation" in [item.service for item in stored[outbox_repository.table]], (
                "it is not confirmed"
            )
        if service == "SettlementMetering":
            assert len(stored[metering_repository.files_table]) == (entry.verdict == "accepted"), entry
        for item in stored[
            outbox_repository.table
        ]:  # What it quotes back must pass the schema of the message that it goes in.
            load_services()[item.service].read(
                parse_envelope(self._wire.transcript(item.service, item.fields).encode())
            )


@contextmanager
def running(settings):
    duis = _prepare(settings)
    with ExitStack() as stack:
        # These slow a guesser down and stop logging a flood, and a fuzzer would pass for both.
        stack.enter_context(patch.object(authenticators, "_WRONG_EVERY_S", 0))
        stack.enter_context(patch.multiple(server, LOGGED_IN_EACH_MINUTE=10**9, UNAUTHENTICATED_EACH_MINUTE=10**9))
        database, secret_key = stack.enter_context(app.open_platform_database(settings, sandbox=True))
        loop, parts = stack.enter_context(asyncio.Runner()), AsyncExitStack()
        stack.callback(lambda: loop.run(parts.aclose()))
        known = authenticators.PasswordAuthenticator(database, secret_key, contract_repository.provider_passwords)
        parts.push_async_callback(known.close)
        monitors = HealthMonitor(database), ClockStepMonitor(database, [])
        endpoints = SoapEndpoints(database, load_services(), known, *monitors, public_url=None)
        loop.run(parts.enter_async_context(endpoints.running()))
        wire = loop.run(parts.enter_async_context(SoapTransport.opened(load_services(), settings)))
        yield Harness(loop, endpoints, database, wire, duis)


def _prepare(settings):
    """U-1 has a START to confirm, U-2 an emergency cease, and U-3 is idle. X-1 is another provider's."""
    platform, other = InProcess(settings), ("other", "another password")
    with closing(FakeProvider()) as provider:
        try:
            platform.go_to(at("12:00", -1))
            platform.add_provider()
            platform.add_provider(other)
            Unit(platform, provider, "X-1", other)
            units = [Unit(platform, provider, f"U-{number}", end_date="2026-01-17") for number in (1, 2, 3)]
            for unit in units:
                unit.declare(
                    *(window((at(a, 1), at(b, 1)), 10, 150) for a, b in (("06:00", "13:00"), ("16:00", "20:30")))
                )
            platform.put_clock_at(NOW)
            duis = units[0].dispatch()["DUI"], units[1].run()
            units[1].cease("emergency")
            platform.wait()
        finally:
            platform.stop()
    return duis
