"""Adding, listing and clearing platform faults."""

import json
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.support.commands import asdp, environment
from tests.support.faults import add_fault, faulted, lefts
from tests.support.platform import InProcess, ok, reasons
from tests.support.provider import soon

DROP = {"service": "Instruction", "kind": "drop"}


def test_a_fault_that_makes_no_sense_is_refused_with_what_would(platform):
    for changes, why in [
        ({"service": "instruction"}, "it is not one of Availability, DispatchConfirmation, RealtimeMetering"),
        ({"kind": "unavailable"}, "is one of delay, drop, duplicate, reorder, stale_stamp, wrong_mw"),
        ({"service": "Availability", "kind": "explode"}, "is one of delay, unavailable, error, drop, lose_reply"),
        ({"service": "RealtimeMeteringNack", "kind": "wrong_mw"}, 'duplicate, reorder, stale_stamp"'),
        ({"delay_s": 1}, "drop takes none; for Instruction, it goes with delay, reorder, stale_stamp"),
        ({"contract_id": "NONE"}, "there is no contract 'NONE'"),
        ({"count": 0}, "count"),
        ({"kind": "delay", "delay_s": 3601}, "delay_s"),
    ]:
        refused = platform.api("POST", "/sandbox/faults", DROP | changes)
        assert (refused.status_code, why in refused.text) == (422, True), refused.text
    assert lefts(platform) == []


def test_faults_are_listed_cleared_and_audited(ready, platform):
    first = add_fault(platform, "RealtimeMetering", "error", count=3, contract_id=ready.id)
    second = add_fault(platform, "Instruction", "delay")
    assert ready.meter().status_code == 500
    assert platform.get("/sandbox/faults") == [first | {"applied": 1, "left": 2}, second]
    assert (second["count"], second["delay_s"], second["contract_id"]) == (1, 5, None)
    ok(platform.api("DELETE", f"/sandbox/faults/{first['id']}"))
    ok(ready.meter())
    assert platform.api("DELETE", f"/sandbox/faults/{first['id']}").status_code == 404
    assert platform.get(f"/sandbox/faults/{second['id']}") == second
    ok(platform.api("DELETE", "/sandbox/faults"))
    assert lefts(platform) == []
    actions = [each["action"] for each in platform.get("/audit?subject=fault 1")]
    assert actions == ["fault.clear", "fault.add"]


def test_a_removed_contracts_faults_go_with_it(unit, platform):
    add_fault(platform, "Instruction", "drop", contract_id=unit.id, count=2)
    add_fault(platform, "Instruction", "drop")
    ok(platform.api("DELETE", f"/contracts/{unit.id}"))
    assert lefts(platform) == [1]


def test_a_reset_clears_the_faults_and_what_they_are_holding_back(ready, platform):
    add_fault(platform, "Instruction", "delay", delay_s=60, count=2)
    ok(ready.command("dispatch"))
    soon(lambda: faulted(platform, "Instruction"))
    ok(platform.api("POST", "/sandbox/reset"))
    platform.wait(120)
    assert (lefts(platform), ready.instructions) == ([], [])


def test_a_live_platform_refuses_everything(settings, migrated):
    live = InProcess(settings, sandbox=False)
    try:
        for method, path in [("POST", ""), ("GET", ""), ("DELETE", ""), ("GET", "/1"), ("DELETE", "/1")]:
            refused = live.api(method, f"/sandbox/faults{path}", DROP if method == "POST" else None)
            assert (refused.status_code, reasons(refused)) == (409, ["not_sandbox"])
    finally:
        live.stop()


def test_two_nodes_share_a_fault(ready, platform, settings):
    if not settings.database_url:
        pytest.skip("only PostgreSQL has several nodes")
    other = InProcess(settings, token=platform.token)
    try:
        add_fault(platform, "RealtimeMetering", "unavailable", count=5)
        message = ready.message("RealtimeMetering", ready.reading())
        with ThreadPoolExecutor(8) as threads:
            replies = threads.map(lambda node: node.soap("RealtimeMetering", message), [other] * 6 + [platform] * 2)
            assert sorted(reply.status_code for reply in replies) == [200] * 3 + [503] * 5
        add_fault(other, "Instruction", "duplicate")
        ready.dispatch()
        soon(lambda: faulted(platform, "Instruction") == [("duplicate", "delivered")] * 2)
    finally:
        other.stop()
    assert len(ready.instructions) == 2


def test_the_commands_add_list_and_clear_a_fault(ready, platform):
    def run(*arguments):
        finished = asdp(*arguments, env=environment(ASDP_URL=platform.url, ASDP_TOKEN=platform.token))
        assert finished.returncode == 0, finished.stderr
        return finished.stdout

    assert "unavailable" in run("faults", "add", "RealtimeMetering", "unavailable", "--count=2", "--contract=U-1")
    assert ready.meter().status_code == 503
    assert run("faults", "list").splitlines()[1].split() == ["1", "RealtimeMetering", "unavailable", "U-1", "1", "1"]
    assert run("messages", "--limit=1").splitlines()[1].split()[6:8] == ["refused", "unavailable"]
    assert run("faults", "clear", "1") == "Fault 1 is cleared.\n"
    assert json.loads(run("faults", "list", "--json")) == []
