import asyncio
import re
import shlex
from concurrent.futures import ThreadPoolExecutor
from datetime import date, datetime, timedelta
from ftplib import FTP
from io import BytesIO

import pytest

from asdp import app
from asdp.bm.rules.data import Level
from asdp.bm.submissions.repository import unit_data
from asdp.core import clock
from asdp.core.db import installation
from asdp.core.settings import Settings
from asdp.core.web import server
from asdp.stor.rules.readiness import dispatch_blocker
from asdp.time.span import HOUR, MINUTE, Span, floor_to
from asdp.tools.demo import demo as demo_module
from tests.support.commands import asdp_from_cold, environment
from tests.support.demo import demo
from tests.support.platform import ok, reasons
from tests.support.provider import soon
from tests.support.shift import DAY, Shift
from tests.support.xml import at, z


@pytest.mark.slow
def test_every_step_that_the_welcome_suggests_works_and_ctrl_c_leaves_nothing_behind(tmp_path):
    with demo(tmp_path, arguments=("--edt-port", "0")) as running:
        assert "36 of 36 simulated units can be dispatched now" in running.welcome
        insights = re.search(r"Insights +(\S+)", running.welcome)[1].removeprefix(running.url)
        assert ok(running.request("GET", f"{insights}/reference/bmunits/all"))[0]["leadPartyName"].startswith("Demo")
        steps = [shlex.split(line, comments=True) for line in running.welcome.splitlines() if line.startswith("  asdp")]
        env = environment(ASDP_URL=running.url, ASDP_TOKEN=running.token)
        done = [asdp_from_cold(*step[1:], env=env) for step in steps]
        assert [(each.returncode, each.stderr) for each in done] == [(0, "")] * 6
        assert "running" in done[3].stdout
        soon(lambda: running.get(f"/units/{steps[1][-1]}")["state"] == "recovering")
        assert {each["kind"] for each in running.get("/alarms")} <= {"low_margin"}  # It depends on the hour.
        with FTP() as ftp:
            ftp.connect("127.0.0.1", int(re.search(r"ftp://127.0.0.1:(\d+)", running.welcome)[1]))
            ftp.login(*re.search(r"Agent login +(\S+):(\S+)", running.welcome).groups())
            start, end = (f"{floor_to(HOUR, running.now) + hours * HOUR:%Y-%m-%d %H:%M}" for hours in (3, 4))
            record = f"MEL,GUEST,GUEST-1,{start},90,{end},90\n<EOF>\n"
            ftp.storbinary("STOR SUBMISSION/GUEST____0001.SBM", BytesIO(record.encode()))
        soon(lambda: running.get("/bm/submissions?agent=GUEST&outcome=accepted"))
        assert running.interrupt() == 0
        assert running.output == running.welcome + "\nStopped.\n"
    assert [path.name for path in tmp_path.iterdir()] == ["demo.log"]


@pytest.mark.slow
def test_the_fleet_lives_through_a_jump_and_a_kept_store_carries_on(tmp_path):
    kept = {"ASDP_DATA_DIR": str(tmp_path / "kept")}
    day = date(2060, 7, 14)
    with app.open_platform_database(Settings.scratch(tmp_path / "kept"), sandbox=True) as (database, _):
        installation.set_clock(database, at("02:00", 1, day=day), speed=0)  # So that the jump is always as long.
    with demo(tmp_path, **kept) as running:
        dui = ok(running.api("POST", "/units/BAT-1/dispatch"))["dui"]
        running.wait(300)
        unit = running.get("/units/BAT-1")
        assert (unit["state"], unit["meter_mw"]) == ("running", unit["mw"])
        running.go_to(at("05:05", 1, day=day))
        assert running.get("/alarms") == running.log(verdict="refused") == running.log(verdict="rejected") == []
        assert len(running.log(service="SettlementMetering", verdict="accepted")) == 36 + 2  # Two began a day earlier.
        assert running.extract("declarations", day + timedelta(days=2))
        night = f"from={z(at('23:00', 1, day=day))}&to={z(at('00:00', 2, day=day))}"
        assert {each["source"] for each in running.get(f"/bm/units/DEMO-PUMP/pn?{night}")} == {"defaulted"}
        last_file = running.get("/bm/agents/DEMOTRADE")["last_sequence"]
        assert running.interrupt() == 0
    with demo(tmp_path, **kept) as running:
        assert running.now >= at("05:05", 1, day=day)
        sent = running.get("/bm/submissions")
        assert running.get("/bm/agents/DEMOTRADE")["last_sequence"] > last_file
        assert {(it["outcome"], *it["rejected"]) for it in sent} == {("accepted",), ("partly_accepted", "DEMO-CCGT")}
        assert "35 of 36 simulated units can be dispatched now" in running.welcome
        assert running.get("/units/BAT-1")["meter_mw"] == unit["mw"]
        assert ok(running.api("POST", "/units/BAT-1/cease", {}))["dui"] == dui
        soon(lambda: running.get("/units/BAT-1")["state"] == "recovering")


@pytest.mark.slow
def test_a_new_demo_has_a_settled_past_with_every_kind_of_action_and_goes_on_supplying_inputs(settings, request):
    shift = Shift(settings, "09:00")
    request.addfinalizer(shift.stop)
    yesterday = DAY - timedelta(days=1)
    prices = soon(lambda: len(found := shift.get(f"/bm/prices?from={yesterday}&to={DAY}")) == 48 + 17 and found)
    assert {each["price"]["derivation"] for each in prices} == {"P", "N", "K"}
    assert {name for each in prices for name in each["changed"]} == {"metered_volumes"}
    assert min(each["price"]["price"] for each in prices) < 0
    periods = [shift.get(f"/bm/prices/{yesterday}/{number}")["details"] for number in range(1, 49)]
    actions = [row for each in periods for row in (*each["buys"], *each["sells"])]
    for flag in ("so_flag", "cadl_flag", "stor_flag", "unpriced"):
        assert any(row[flag] for row in actions), flag
    assert {row["unit"] for each in periods for row in each["deliveries"] if row["charge_gbp"]} == {"DEMO-OCGT"}
    assert [line for each in periods for line in each["assumptions"]] == []
    assert [(run["from"], run["to"]) for run in shift.get("/runs")] == [(str(yesterday),) * 2]
    assert shift.get("/alarms") == []
    shift.go_to(at("12:15", day=DAY))
    for query in (f"to={yesterday}&run=1", f"to={DAY}"):
        windows = shift.get(f"/extracts/slow_reserve_windows?from={yesterday}&{query}&format=json")
        assert {
            (it["unit"], it["product"], it["verdict"]) for it in windows if it["window_start"] < z(at("11:30", day=DAY))
        } == {
            ("DEMO-BATT", "NSR", "paid"),
            ("DEMO-OCGT", "PSR", "paid"),
            ("DEMO-PUMP", "PSR", "lost"),
        }
    assert shift.get(f"/bm/prices/{DAY}/24")["price"]["market_price"] > 0
    assert shift.get(f"/bm/prices/{DAY}/17")["details"]["deliveries"][0]["metered_mwh"] is not None


@pytest.mark.slow
def test_a_reset_ends_a_jump_and_the_simulation_and_leaves_an_empty_sandbox(tmp_path):
    with demo(tmp_path) as running, ThreadPoolExecutor() as pool:
        began = running.now
        jump = pool.submit(running.api, "POST", "/clock", {"advance_s": 7 * 86_400})
        soon(lambda: running.now > began + HOUR, 60)
        progress = running.get("/clock")["jump"]
        assert datetime.fromisoformat(progress["end"]) - datetime.fromisoformat(progress["start"]) == timedelta(days=7)
        ok(running.api("POST", "/sandbox/reset", {"now": z(at("07:00"))}))
        assert reasons(jump.result()) == ["jump_stopped"]
        running.go_to(at("07:00", 30))
        assert running.get("/clock") == {"now": z(at("07:00", 30)), "sandbox": True, "speed": 0}
        for path in ("/units", "/bm/units", "/messages", "/alarms", "/sandbox/heartbeats"):
            assert running.get(path) == []
        assert running.interrupt() == 0
        assert "Traceback" not in running.output


@pytest.mark.parametrize(
    "now",
    [at("00:00"), at("04:59:59"), at("05:00"), at("01:30", day=date(2026, 10, 25)), at("15:00", day=date(2031, 7, 6))],
    ids=str,
)
@pytest.mark.slow
def test_the_whole_fleet_can_be_dispatched_at_any_hour(monkeypatch, now):
    real_now = clock.real_now
    shift = now - real_now()
    for module in (clock, installation, demo_module):
        monkeypatch.setattr(module, "real_now", lambda: real_now() + shift)
    opened, with_pn = [], []

    def look_and_stop(ready):
        opened.extend(ready.units)
        minute = floor_to(MINUTE, opened[0].now)
        with_pn.extend(
            ready.harness.database.query(unit_data.prevailing_levels, Level.PN, Span(minute, minute + MINUTE))
        )
        asyncio.current_task().cancel()

    with server.listen("127.0.0.1", 0) as listener, pytest.raises(asyncio.CancelledError):
        server.run(demo_module.run_demo(Settings.model_construct(), listener, ready=look_and_stop))
    assert [dispatch_blocker.first(unit) for unit in opened] == [None] * 36
    assert len(with_pn) == 6
    assert timedelta(0) <= opened[0].now - now < timedelta(minutes=5)
