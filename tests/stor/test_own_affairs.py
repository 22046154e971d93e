"""What counts as a provider's own. `tests/test_permissions.py` tries every route against another party's data."""

import pytest

from asdp.core.auth import tokens
from asdp.core.auth.permissions import Role
from asdp.core.monitoring import alarms
from asdp.core.monitoring.alarms import AlarmKey, Severity
from tests.support.platform import ok
from tests.support.settling import award, file_day, level, pay_whatever_happens, run_between, settle
from tests.support.unit import Unit
from tests.support.visitor import Visitor, words
from tests.support.xml import DAY, EVENING, LOGIN, at, window

RIVAL = ("rival", LOGIN[1])
DATES = f"from={DAY}&to={DAY}"


def reader(platform, party):
    token = platform.database.commit(tokens.create, party, Role.PROVIDER, party=party, actor="tests")
    return lambda path: platform.api("GET", path, token=token)


@pytest.fixture
def rival(ready):
    ready.platform.add_provider(RIVAL)
    return Unit(ready.platform, ready.provider, "R-1", login=RIVAL)


def test_a_provider_reads_its_units_as_staff_do_but_without_an_operators_note(ready, rival):
    get = reader(ready.platform, "acme")
    assert ok(get("/units")) == [ready.view]
    ok(ready.command("hold", note="a private opinion"))
    assert ok(get("/units")) == [ok(get("/units/U-1"))] == [ready.view | {"why": ["an operator is holding it"]}]


def test_a_message_that_names_anothers_contract_is_its_senders_alone(ready, rival):
    rival.meter(contract_id="U-1")
    rival.meter(contract_id="U-9")
    unknown, others = ok(reader(ready.platform, "rival")("/messages?verdict=refused"))
    assert (others["contract_id"], others["why"]) == ("U-1", unknown["why"].replace("U-9", "U-1"))
    get = reader(ready.platform, "acme")
    assert (ok(get("/messages?verdict=refused")), get(f"/messages/{others['id']}").status_code) == ([], 404)


def test_a_provider_learns_that_its_username_came_with_a_wrong_password_but_not_what_was_sent(ready, rival):
    rival.send("Availability", window(EVENING, 7, 77), login=("acme", "wrong"))
    rival.meter(contract_id="U-1", login=("nobody", "wrong"))
    get = reader(ready.platform, "acme")
    (entry,) = ok(get("/messages?verdict=refused"))
    assert (entry["why"].endswith("the password is wrong."), entry["contract_id"]) == (True, None)
    assert ok(get(f"/messages/{entry['id']}")) == entry | {"xml": None}
    assert ok(get("/messages?contract_id=R-1")) == ok(get("/messages?q=R-1")) == []
    assert "R-1" in ready.platform.xml_of(entry)
    (declared,) = ok(get("/messages?service=Availability&verdict=accepted&contract_id=U-1"))
    assert ok(get(f"/messages/{declared['id']}"))["xml"] == ready.platform.xml_of(declared)


def test_a_providers_alarms_name_no_operator_and_leave_out_a_trading_agents_of_the_same_name(ready):
    platform, key = ready.platform, AlarmKey(kind="bm_rejected", subject="BMUNIT01")
    platform.database.commit(alarms.raise_alarm, key, "An agent's own.", party="acme", severity=Severity.WARNING)
    ok(ready.confirm(ready.dispatch()["DUI"], "START", "ERROR", "DCS_Error1"))
    seen = ok(platform.api("POST", f"/alarms/{ready.alarms('error_lock')[0]['id']}/acknowledge"))
    get = reader(platform, "acme")
    assert ok(get("/alarms")) == ok(get("/alarms/history?limit=1")) == [seen | {"acknowledged_by": None}]
    page = words(Visitor(platform, platform.add_user("provider", "acme")).get("alarms"))
    assert [text in page for text in ("Locked by an error", "Seen", "Seen by", "BMUNIT01")] == [1, 1, 0, 0]


def test_after_a_transfer_the_unit_is_the_new_holders_and_its_past_stays_with_the_old(ready, rival):
    platform = ready.platform
    ok(award(ready))
    run_between(ready, at("07:00"), at("07:30"))
    file_day(ready, level(10, at("07:10"), at("07:30")))
    old, new = reader(platform, "acme"), reader(platform, "rival")
    history = ["/units/U-1/dispatches", f"/units/U-1/gates?day={DAY}", f"/units/U-1/settlement-files?day={DAY}"]
    for path in history:
        assert ok(old(path)) == platform.get(path) != []
    kept = {path: ok(old(path)) for path in ("/messages?limit=1000", f"/statement?{DATES}")}
    ok(ready.edit(provider="rival"))
    assert (ok(old("/units")), {old(path).status_code for path in ("/units/U-1", *history)}) == ([], {404})
    assert {path: ok(old(path)) for path in kept} == kept
    assert ok(new("/units/U-1"))["provider"] == "rival"
    assert [ok(new(path)) for path in (*history, "/messages?service=Instruction")] == [[]] * 4
    assert ok(new(f"/statement?{DATES}"))["contracts"] == []


def test_providers_runs_and_statements_add_up_to_the_whole_and_name_no_clerk(ready, rival):
    platform = ready.platform
    pay_whatever_happens(platform)
    rival.declare(window(EVENING, 7, 77))
    ok(award(ready, 10, 4))
    ok(award(rival, 7, 2))
    file_day(ready)
    ok(platform.api("POST", "/runs", {"from": str(DAY), "to": str(DAY), "note": "a private opinion"}))
    ok(award(rival, 7, 3))
    settle(platform)
    ours, theirs = reader(platform, "acme"), reader(platform, "rival")
    money = ("availability_gbp", "added_gbp", "difference_gbp", "changed_periods")
    assert [[run[name] for name in money] for run in ok(ours("/runs"))] == [[460, 0, 0, 0], [460, 460, 0, 0]]
    assert [[run[name] for name in money] for run in ok(theirs("/runs"))] == [[94.5, 0, 31.5, 23], [63, 63, 0, 0]]
    first, second, whole = ok(ours("/runs/1")), ok(theirs("/runs/1")), platform.get("/runs/1")
    assert (first["made_by"], first["note"], first["periods"] + second["periods"]) == ("", "", whole["periods"])

    statement = ok(theirs(f"/statement?{DATES}&run=latest&daily=true"))
    assert statement == platform.get(f"/statement?{DATES}&run=2&daily=true&provider=rival")
    (contract,) = statement["contracts"]
    assert (statement["run"], statement["earlier_runs"], statement["difference_gbp"]) == (2, [1], 31.5)
    assert (contract["unpaid_because"], contract["days"][0]["totals"]["gbp"]) == (["no_mw", "no_price"], 94.5)
    assert [platform.get(f"/statement?{DATES}{run}")["totals"]["gbp"] for run in ("", "&run=1")] == [554.5, 523]
    assert theirs(f"/statement?{DATES}&final=true").json()["reasons"] == ["provisional"]
