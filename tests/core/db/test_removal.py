"""Removing a provider, contract, trading agent or BM unit."""

import threading

import pytest
from sqlalchemy.exc import IntegrityError

from asdp.core.auth import tokens
from asdp.core.auth.permissions import Role
from asdp.core.outbox import repository as outbox_repository
from asdp.stor.metering import repository as metering_repository
from tests.support.agent import Agent, pn, sbm
from tests.support.bm import AGENT, BmUnit
from tests.support.commands import asdp, environment
from tests.support.platform import ok, reasons
from tests.support.provider import soon
from tests.support.settling import award, store_readings
from tests.support.unit import Unit
from tests.support.visitor import Visitor
from tests.support.xml import DAY, MORNING, at, window


def test_a_contract_that_nobody_used_goes_with_its_alarms_and_nacks_and_its_id_is_free(unit, provider):
    platform = unit.platform
    provider.answers("RealtimeMeteringNack", 500)
    platform.go_to(at("07:00"))
    ok(unit.command("hold"))
    assert (bool(unit.alarms("heartbeat_lost")), bool(platform.get(f"/units/U-1/gates?day={DAY}"))) == (True, True)
    soon(lambda: platform.api("DELETE", "/contracts/U-1").status_code == 204)  # A retry may be in flight.
    assert platform.get("/contracts") == platform.get("/units") == platform.get("/alarms") == []
    assert platform.database.query(outbox_repository.backlog, urgent=False)[0] == 0
    assert platform.get("/audit?subject=U-1")[0]["action"] == "contract.remove"
    assert platform.api("DELETE", "/contracts/U-1").status_code == 404
    assert b"Invalid ContractID" in unit.meter().content
    platform.wait(3600)
    assert platform.extract("payments") == platform.get("/alarms") == []
    assert "held" not in Unit(platform, provider).view["reasons"]


def test_removing_a_contract_reads_nobody_elses_readings_and_leaves_the_stores_checks_on(ready, provider):
    database, steps = ready.platform.database, []
    Unit(ready.platform, provider, "U-2")
    store_readings(ready, at("07:00"), at("07:00", 1), 1)
    if database.is_sqlite:
        with database.write() as tx:
            tx.connection.connection.driver_connection.set_progress_handler(lambda: steps.append(1), 1000)
    ok(ready.platform.api("DELETE", "/contracts/U-2"))
    assert len(steps) < 10  # A search of the 5,760 readings takes 17.
    with pytest.raises(IntegrityError):
        database.commit(metering_repository.begin_heartbeat_gap, "U-2", at("07:00"))


def settle(unit):
    unit.platform.go_to(at("12:00", 1))
    ok(unit.platform.api("POST", "/runs", {"from": str(DAY), "to": str(DAY)}))


@pytest.mark.parametrize(
    ("use", "kind"),
    [
        (lambda unit: ok(unit.meter()), "readings"),
        (lambda unit: unit.declare(window(MORNING, 10, 150)), "declarations"),
        (lambda unit: ok(award(unit)), "awards"),
        (settle, "settlement runs"),
    ],
)
def test_a_contract_with_history_is_kept(unit, use, kind):
    use(unit)
    response = unit.platform.api("DELETE", "/contracts/U-1")
    assert (reasons(response), f"({kind})" in response.json()["detail"]) == (["has_history"], True)
    assert unit.view["contract_id"] == "U-1"


def test_a_contract_is_kept_while_a_message_about_it_is_being_sent(unit, provider):
    answer = threading.Event()
    provider.behaviour["RealtimeMeteringNack"] = lambda *_: answer.wait(30) and 200
    (jump := threading.Thread(target=unit.platform.go_to, args=[at("05:05")])).start()
    try:
        soon(lambda: unit.got("RealtimeMeteringNack"))
        assert reasons(unit.platform.api("DELETE", "/contracts/U-1")) == ["message_in_flight"]
    finally:
        answer.set()
        jump.join()
    ok(unit.platform.api("DELETE", "/contracts/U-1"))


def test_a_provider_goes_after_its_contracts_and_takes_its_logins_with_it(unit):
    platform, env = unit.platform, environment(ASDP_URL=unit.platform.url, ASDP_TOKEN=unit.platform.token)
    token = platform.database.commit(tokens.create, "test admin", Role.PROVIDER, party="acme", actor="tests")
    visitor = Visitor(platform, platform.add_user("provider", "acme"))
    assert reasons(platform.api("DELETE", "/providers/acme")) == ["in_use"]
    assert asdp("remove-contract", "U-1", env=env).stdout == "The contract U-1 is removed.\n"
    assert asdp("remove-provider", "acme", env=env).stdout == "The provider acme is removed.\n"
    assert (platform.get("/providers"), platform.log()) == ([], [])
    assert b"Invalid ContractID" not in unit.meter().content  # It no longer gets past the login.
    platform.add_provider()
    assert (platform.api("GET", "/clock", token=token).status_code, visitor.get("").status_code) == (401, 303)


def test_a_provider_that_once_held_a_contract_is_kept(unit):
    unit.platform.add_provider(("rival", "their password"))
    ok(unit.edit(provider="rival"))
    assert reasons(unit.platform.api("DELETE", "/providers/acme")) == ["has_history"]


def test_a_bm_unit_and_its_agent_go_once_nothing_names_them(platform):
    BmUnit(platform)
    ok(platform.api("PUT", "/bm/boundaries/B1", {"units": ["BMUNIT01"], "limit_mw": 100, "direction": "export"}))
    assert reasons(platform.api("DELETE", "/bm/units/BMUNIT01")) == ["in_use"]
    assert reasons(platform.api("DELETE", f"/bm/agents/{AGENT}")) == ["in_use"]
    ok(Agent(platform).http("GET", "/instructions"))
    for path in ("boundaries/B1", "units/BMUNIT01", f"agents/{AGENT}"):
        ok(platform.api("DELETE", f"/bm/{path}"))
    assert Agent(platform).http("GET", "/instructions").status_code == 401
    platform.go_to(at("12:00"))
    assert platform.get("/bm/units") == platform.get("/bm/agents") == []


def test_a_bm_unit_that_uses_an_interconnector_is_kept(platform):
    user = {
        role: BmUnit(platform, role[:4].upper(), interconnector=True).name for role in ("production", "consumption")
    }
    ok(platform.api("PUT", "/bm/interconnectors/LINK", {"import_mw": 500, "export_mw": 500, "users": [user]}))
    assert reasons(platform.api("DELETE", "/bm/units/CONS")) == ["in_use"]


def test_a_bm_unit_with_data_and_an_agent_that_has_submitted_are_kept(platform):
    BmUnit(platform)
    ok(Agent(platform).put(1, sbm(pn(50))))
    Agent(platform).notice(1, "ACC")
    BmUnit(platform, agent="OTHER")
    assert reasons(platform.api("DELETE", "/bm/units/BMUNIT01")) == ["has_history"]
    assert reasons(platform.api("DELETE", f"/bm/agents/{AGENT}")) == ["has_history"]


def test_the_console_has_a_button_for_each_and_only_for_an_admin(unit):
    BmUnit(platform := unit.platform)
    admin, operator = (Visitor(platform, platform.add_user(role)) for role in ("admin", "operator"))
    for page, name in (
        ("admin/contracts", "U-1"),
        ("admin/providers", "acme"),
        ("bm/units", "BMUNIT01"),
        ("bm/agents", AGENT),
    ):
        address = f"{page}/{name}/remove"
        assert (address in operator.get(page).text, operator.post(address).status_code) == (False, 403)
        assert f'="{address}"' in admin.get(page).text
        assert ok(admin.post_and_confirm(address))["said"].endswith(f"{name} is removed.")
        assert platform.get(f"/{page.removeprefix('admin/')}") == []


def test_a_contract_whose_only_declaration_was_rejected_can_be_removed(unit):
    unit.declare(window(MORNING, 99_999, 150))
    unit.platform.wait()
    ok(unit.platform.api("DELETE", f"/contracts/{unit.id}"))
