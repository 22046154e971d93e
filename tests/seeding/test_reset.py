"""Resetting a sandbox that is being served."""

import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from datetime import UTC, datetime, timedelta

import pytest

from asdp.core.db import installation
from asdp.core.errors import WasReset
from asdp.core.monitoring import audit
from asdp.core.sandbox.reset import list_tables_in_use
from asdp.stor.endpoints.server import UNAUTHENTICATED_EACH_MINUTE
from tests.support import filled, stores
from tests.support.platform import InProcess, ok, reasons
from tests.support.provider import soon
from tests.support.settling import skip_to, store_readings
from tests.support.unit import TERMS, Unit
from tests.support.visitor import Visitor
from tests.support.xml import CALLBACK_LOGIN, LOGIN, at, z

PROVIDER = {"username": LOGIN[0], "password": LOGIN[1], "callback_password": CALLBACK_LOGIN[1]}


def reset(platform, **body):
    return platform.api("POST", "/sandbox/reset", body or None)


def start_again(platform, provider, **terms):
    """Reset to 07:00, with the usual unit ready."""
    contract = TERMS | {"id": "U-1", "urls": provider.urls(), "ready": True} | terms
    ok(reset(platform, now=z(at("07:00")), providers=[PROVIDER], contracts=[contract]))
    return Unit(platform, provider, registered=True)


def test_rows_are_numbered_from_1_again_unless_a_number_must_never_be_reused(platform):
    for turn in (1, 2):
        assert ok(platform.api("POST", "/bm/outages", {}))["id"] == 1
        assert ok(platform.api("POST", "/sandbox/faults", {"service": "Availability", "kind": "error"}))["id"] == turn
        ok(reset(platform))


@pytest.mark.slow
def test_a_reset_empties_every_table_and_keeps_only_the_staffs_logins(platform, provider):
    filled.fill(platform, provider)
    staff, own = Visitor(platform, platform.add_user("viewer")), Visitor(platform, "northumberland.control.room")
    token = {"name": "own", "role": "provider", "provider": LOGIN[0]}
    token = ok(platform.api("POST", "/sandbox/seed", {"tokens": [token]}))["tokens"]["own"]
    assert len(platform.database.query(list_tables_in_use)) > 35

    ok(reset(platform))

    assert platform.database.query(list_tables_in_use) == ["audit"]
    assert [entry["action"] for entry in platform.get("/audit")] == ["sandbox.reset"]
    assert platform.api("GET", "/clock", token=token).status_code == 401
    assert "NORTHUMBERLAND" not in ok(staff.get("")).text
    assert "sign-in" in own.get("messages").headers["Location"]


def test_after_a_reset_the_clock_is_real_and_can_be_set_back(ready, platform):
    assert reasons(platform.api("POST", "/clock", {"set": z(at("07:00", -400))})) == ["clock_backwards"]
    ok(reset(platform))
    assert platform.get("/clock")["speed"] == 1
    assert abs(platform.now - datetime.now(UTC)) < timedelta(seconds=30)
    platform.go_to(at("07:00", -400))
    assert platform.now == at("07:00", -400)


def test_a_removed_providers_password_stops_working_at_once(ready, platform):
    ok(reset(platform, now=z(at("07:00"))))
    assert b"Invalid username or password" in ready.meter().content


def test_a_wrong_seed_leaves_the_store_and_the_clock_as_they_were(ready, platform):
    response = reset(platform, now=z(at("12:00", -9)), contracts=[{"id": "A", "callback_url": "http://127.0.0.1:1"}])
    assert (response.status_code, response.json()["detail"]) == (
        422,
        "contracts.0: it names no provider, and the sandbox has none",
    )
    assert (platform.now, ready.view["dispatchable"]) == (at("07:00"), True)
    ready.run()


def test_a_message_that_hangs_neither_delays_a_reset_nor_touches_what_follows(ready, platform, provider):
    provider.hangs("Instruction")
    old = ready.dispatch()["DUI"]
    provider.answers("Instruction", 200)
    unit = start_again(platform, provider)
    new = unit.run()
    provider.released.set()
    platform.wait()
    assert unit.instructions == [("START", old), ("START", new)]
    assert [entry["verdict"] for entry in platform.log(service="Instruction")] == ["delivered"]


def test_work_that_began_before_a_reset_cannot_commit_after_it(platform):
    with installation.until_reset(platform.database.clock):
        platform.database.commit(audit.record, actor="job", action="before", subject="x")
        ok(reset(platform))
        with pytest.raises(WasReset):
            platform.database.commit(audit.record, actor="job", action="after", subject="x")
    assert [entry["action"] for entry in platform.get("/audit")] == ["sandbox.reset"]


def test_a_reset_ends_a_jump(ready, platform):
    ok(platform.api("PUT", "/contracts/U-1", ready.terms | {"end_date": "2036-01-01"}))
    with ThreadPoolExecutor(1) as pool:
        jump = pool.submit(platform.api, "POST", "/clock", {"set": "2035-01-01T00:00:00Z"})
        soon(lambda: platform.now > at("08:00"))
        ok(reset(platform, now=z(at("07:00"))))
        assert reasons(jump.result()) == ["jump_stopped"]
    assert (platform.now, platform.get("/units")) == (at("07:00"), [])


def test_a_day_that_was_settled_before_a_reset_is_not_remembered(platform, provider):
    def metered(mw):
        unit = start_again(platform, provider)
        store_readings(unit, at("07:15"), at("08:00"), mw)
        skip_to(platform, at("12:00", 2))
        return max(row["metered_mwh"] or 0 for row in platform.extract("volumes"))

    assert (metered(4), metered(6)) == (2, 3)


def test_refusals_before_a_reset_do_not_keep_later_ones_out_of_the_log(platform):
    for _ in range(UNAUTHENTICATED_EACH_MINUTE + 1):
        platform.soap("Availability", "not XML")
    ok(reset(platform))
    platform.soap("Availability", "not XML")
    assert len(platform.log()) == 1


def test_resets_under_load_leave_nothing_behind(settings, migrated, provider):
    platform, done = InProcess(settings, run_scheduler=True), threading.Event()

    def keep_sending(unit):
        statuses = set()
        while not done.is_set():
            statuses |= {unit.command("dispatch").status_code, unit.command("cease", kind="emergency").status_code}
        return statuses

    try:
        with ThreadPoolExecutor(1) as pool:
            sending = pool.submit(keep_sending, start_again(platform, provider))
            for _ in range(8):
                start_again(platform, provider, keep_heartbeat=True)
            ok(reset(platform))
            done.set()
        assert sending.result() <= {202, 404, 409}
        platform.wait()
        assert set(platform.database.query(list_tables_in_use)) <= {"audit", "retention_bookmarks"}
    finally:
        done.set()
        platform.stop()


def test_another_node_follows_a_reset(postgresql_server, tmp_path, provider):
    with stores.new_store(tmp_path / "store", postgresql_server) as settings, ExitStack() as stack:
        stack.callback((first := InProcess(settings)).stop)
        stack.callback((second := InProcess(settings, token=first.token)).stop)
        start_again(first, provider)
        Unit(second, provider, registered=True).run()
        second.go_to(at("09:00"))
        start_again(first, provider)
        assert second.now == at("07:00")
        Unit(second, provider, registered=True).run()


@pytest.mark.parametrize("path", ["reset", "seed", "units/U-1/ready", "bm/units/UNIT-1/ready"])
def test_a_live_store_refuses(settings, migrated, path):
    platform = InProcess(settings, sandbox=False)
    try:
        assert reasons(platform.api("POST", f"/sandbox/{path}", {})) == ["not_sandbox"]
    finally:
        platform.stop()
