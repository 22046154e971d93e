"""The demo changes nothing that a person has put in a store."""

from datetime import date

import pytest

from asdp import app
from asdp.core.auth import tokens
from asdp.core.auth.permissions import Role
from asdp.core.db import installation
from asdp.core.errors import Invalid
from asdp.core.monitoring import audit
from asdp.core.settings import Settings
from asdp.core.web import server
from asdp.time.days import OperationalDay
from asdp.tools.demo.demo import _refuse_database_in_use, run_demo
from asdp.tools.demo.harness import ACTOR
from asdp.tools.demo.units import AGENT
from tests.support.bm import add_agent
from tests.support.demo import demo
from tests.support.platform import ok
from tests.support.unit import Unit
from tests.support.xml import at, z


@pytest.mark.parametrize(
    ("fill", "cause"),
    [
        (Unit, "holds contracts"),
        (lambda platform, _: add_agent(platform, "GUEST"), "holds trading agents"),
        (lambda platform, _: platform.add_provider(("Demo Hydro", "its password")), "one of the demo's names"),
        (lambda platform, _: platform.database.commit(tokens.create, "demo", Role.VIEWER, actor="me"), "named demo"),
    ],
)
def test_it_refuses_someones_own_sandbox_and_leaves_it_as_it_was(platform, provider, settings, fill, cause):
    fill(platform, provider)
    before = platform.get("/audit"), platform.now
    platform.stop()
    with server.listen("127.0.0.1", 0) as listener, pytest.raises(Invalid, match=cause):
        server.run(run_demo(settings, listener, ready=pytest.fail))
    platform.start()
    assert (platform.get("/audit"), platform.now) == before


def test_it_knows_its_own_store_by_its_exact_name_in_the_audit_trail(platform):
    def edit_as(actor):
        platform.database.commit(audit.record, actor=actor, action="edit", subject=AGENT)

    add_agent(platform, "GUEST")
    edit_as(ACTOR.title())
    with pytest.raises(Invalid, match="the demo has never run on it"):
        platform.database.query(_refuse_database_in_use)
    edit_as(ACTOR)
    edit_as(ACTOR.title())
    assert platform.database.query(_refuse_database_in_use) is None


@pytest.mark.slow
def test_a_restart_keeps_an_imported_forecast_awards_edited_contracts_and_earlier_runs(tmp_path):
    kept = {"ASDP_DATA_DIR": str(tmp_path / "kept")}
    today = OperationalDay(date(2060, 7, 14))
    with app.open_platform_database(Settings.scratch(tmp_path / "kept"), sandbox=True) as (database, _):
        installation.set_clock(database, at("04:30", 1, day=today.date), speed=0)  # Shortly before the day is filed.
    with demo(tmp_path, **kept) as running:
        earned = [row["availability_gbp"] for row in running.extract("payments", today.date)]
        assert sum(earned) > 0  # The hours before the demo began count as downtime with a heartbeat.
        ok(running.api("POST", "/units/BAT-3/dispatch"))
        running.wait(600)
        ok(running.api("POST", "/units/BAT-3/cease"))
        running.wait(300)
        day = today + 1
        file = f"settlementDate,settlementPeriod,transmissionSystemDemand\n{day},24,31000"
        headers = {"Authorization": f"Bearer {running.token}"}
        ok(running.request("POST", "/api/v1/imports/forecast", data=file, headers=headers))
        ok(running.api("PUT", f"/contracts/BAT-1/awards/{day}", {"mw": 3, "availability_price": 77}))
        ok(running.api("PUT", f"/contracts/BAT-2/awards/{day}", {"mw": 0}))
        edited = running.get("/contracts/BAT-1") | {"mnzt_min": 17, "prequalified_mw": 99.5}
        ok(running.api("PUT", "/contracts/BAT-1", edited))
        forecasts = f"/bm/forecasts?from={z(day.start)}&to={z(day.end)}"
        before = running.get(forecasts)
        assert running.interrupt() == 0
    with demo(tmp_path, **kept) as running:
        assert ("31000" in str(before), running.get(forecasts)) == (True, before)
        assert [running.get(f"/contracts/BAT-{number}/awards/{day}")["mw"] for number in (1, 2)] == [3, 0]
        assert [running.get("/contracts/BAT-1")[term] for term in ("mnzt_min", "prequalified_mw")] == [17, 99.5]
        assert "36 of 36" in running.welcome
        running.go_to(at("05:05", 1, day=today.date))
        filed = running.get(f"/units/BAT-3/settlement-files?day={today}")[0]["mw"]
        assert (max(filed), filed[-1]) == (running.get("/contracts/BAT-3")["prequalified_mw"], 0)
