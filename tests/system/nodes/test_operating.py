"""What an operations team sees of a node: its log, its metrics and its stopping."""

import json
import socket
import subprocess
import sys
from urllib.parse import urlsplit

import pytest
import requests
from lxml import etree

from asdp.core.monitoring import health, logs
from asdp.core.settings import Settings
from asdp.core.web import error_replies
from asdp.stor.dispatch import service as dispatch_service
from tests.support.nodes import metric, readiness
from tests.support.platform import ok
from tests.support.provider import soon
from tests.support.unit import Unit
from tests.support.xml import EVENING, LOGIN, MORNING, at, window


@pytest.fixture
def served(own_process, provider):
    return Unit(own_process, provider)


def refuses_connections(platform):
    try:
        readiness(platform)
    except requests.ConnectionError:
        return True
    return False


def test_a_fault_quotes_the_reference_of_its_json_line_in_the_log(served):
    reply = served.meter(login=(LOGIN[0], "wrong s3cret"), contract_id='U"\n{1')
    reference = etree.fromstring(reply.content).findtext(".//{urn:asdp:fault}Reference")
    _, line = map(json.loads, served.platform.output.splitlines())
    assert line.pop("timestamp").endswith("Z")
    assert line == {
        "event": "a message was refused",
        "level": "info",
        "reference": reference,
        "fault": "Invalid username or password",
        "service": "RealtimeMetering",
        "provider": LOGIN[0],
        "contract": 'U"\n{1',
        "address": "127.0.0.1",
    }


def test_a_request_that_the_platform_fails_quotes_the_reference_of_its_traceback(platform, monkeypatch):
    lines = []
    monkeypatch.setattr(error_replies, "_log", type("Log", (), {"error": lambda *_, **line: lines.append(line)})())
    monkeypatch.setattr(dispatch_service, "list_units_in_merit_order", lambda *_: 1 / 0)
    detail = platform.api("GET", "/units").json()["detail"]
    assert detail == f"the platform failed, and its log says why (reference {lines[0]['reference']})"
    assert isinstance(lines[0]["exc_info"], ZeroDivisionError)


def test_a_log_on_a_full_disk_fails_nothing():
    program = f"import structlog, os, {logs.__name__} as logs; logs.configure('json'); structlog.get_logger().info('x')"
    with open("/dev/full", "w") as full:  # noqa: PTH123
        run = subprocess.run([sys.executable, "-c", f"{program}; os._exit(7)"], stderr=full, check=False)
    assert run.returncode == 7


def test_sigterm_lets_a_request_and_a_callback_that_are_under_way_finish(served):
    platform, provider = served.platform, served.provider
    provider.hangs("AvailabilityConfirmation")
    served.declare(window(MORNING, 10, 150))
    body = served.message("RealtimeMetering", served.reading(4)).encode()
    with socket.create_connection(("127.0.0.1", urlsplit(platform.url).port), 30) as connection:
        connection.sendall(b"POST /soap/v2/RealtimeMetering HTTP/1.1\r\nContent-Length: %d\r\n\r\n" % len(body))
        assert readiness(platform) == 200
        platform.process.terminate()
        soon(lambda: refuses_connections(platform))
        connection.sendall(body)
        assert connection.recv(12) == b"HTTP/1.1 200"
    provider.released.set()
    assert platform.process.wait(30) == 0
    platform.start()
    assert (served.view["meter_mw"], platform.log(service="AvailabilityConfirmation")[0]["verdict"]) == (4, "delivered")


def test_a_command_that_a_node_finds_on_waking_from_a_pause_is_not_carried_out(ready, monkeypatch):
    with monkeypatch.context() as paused:
        paused.setattr(health, "PAUSED_AFTER_S", -1)
        reply = ready.command("dispatch")
        ok(ready.meter())
    assert (reply.status_code, "may be stale" in reply.text, ready.state) == (503, True, "idle")
    soon(lambda: ready.command("dispatch").ok)


def test_a_setting_that_is_nearly_right_is_named(monkeypatch):
    for name in ("ASDP_DATABSE_URL", "ASDP_DATA_DIR", "ASDP_TOKEN", "ASDP_URL"):
        monkeypatch.setenv(name, "x")
    assert Settings.misspelt() == {"ASDP_DATABSE_URL": "ASDP_DATABASE_URL"}


def test_metrics_count_messages_by_verdict(ready):
    def counts():
        series = [
            ("in", "RealtimeMetering", "accepted"),
            ("in", "Availability", "rejected"),
            ("out", "AvailabilityConfirmation", "undelivered"),
        ]
        named = (dict(zip(("direction", "service", "verdict"), each, strict=True)) for each in series)
        return [metric(ready.platform, "asdp_messages_total", **labels) or 0 for labels in named]

    before = counts()
    ready.provider.hangs("AvailabilityConfirmation")
    ready.declare(window(EVENING, 500))
    ok(ready.meter())
    ok(ready.meter(headroom=1))
    assert [now - then for now, then in zip(counts(), before, strict=True)] == [2, 1, 0]
    assert [metric(ready.platform, "asdp_outbox_messages", kind=it) for it in ("notice", "instruction")] == [1, 0]
    assert metric(ready.platform, "asdp_outbox_oldest_seconds", kind="notice") > 0


def test_metrics_show_how_far_timers_and_reports_have_fallen_behind(ready):
    def lags():
        return [round(metric(ready.platform, f"asdp_{name}_lag_seconds")) for name in ("timer", "reporting")]

    assert lags() == [0, 0]
    ready.platform.put_clock_at(at("07:10"))
    assert lags() == [480, 300]
    ready.platform.wait()
    assert (lags(), metric(ready.platform, "asdp_open_alarms", severity="warning")) == ([0, 0], 1)
