"""A restored store sends nothing until it is resumed, and takes no login until that is confirmed."""

from datetime import timedelta
from pathlib import Path

import pytest
from pydantic import SecretStr
from sqlalchemy import update

from asdp.core.auth import tokens
from asdp.core.backup.service import back_up
from asdp.core.clock import real_now
from asdp.core.outbox import repository as outbox_repository
from tests.core.backup.steps import confirm_all, restored, resume
from tests.support.agent import Agent, pn, sbm
from tests.support.bm import BmUnit
from tests.support.commands import asdp, asdp_from_cold, environment
from tests.support.platform import PASSWORD, ok, reasons
from tests.support.provider import soon
from tests.support.settling import award, settle, skip_to
from tests.support.visitor import Visitor
from tests.support.xml import DAY, EVENING, LOGIN, MORNING, at, window, z

NACK = "RealtimeMeteringNack"


@pytest.fixture
def target(settings, empty_store):
    return empty_store("postgresql" if settings.database_url else "sqlite")


@pytest.fixture
def move(target, serve, provider, tmp_path):
    """Backs a platform up, does `meanwhile` on it, stops it, and serves the backup to each of `users`."""

    def move(platform, *users, meanwhile=lambda: None):
        back_up(platform.settings, tmp_path / "backup")
        meanwhile()
        platform.stop()
        restored(tmp_path / "backup", platform.settings, target)
        provider.behaviour.clear()
        provider.received.clear()
        copy = serve(target)
        with copy.database.write() as tx:  # Back-off is in real time.
            tx.execute(update(outbox_repository.table).values(retry_at=None))
        for each in users:
            each.platform = copy
        return copy

    return move


def confirm(platform, kind, name, **options):
    return platform.api("POST", "/restore/confirm", {"logins": [{"kind": kind, "name": name}]}, **options)


def readyz(platform):
    return ok(platform.request("GET", "/readyz"))


def test_a_token_works_only_once_it_is_confirmed(platform, move):
    leaked, kept = platform.new_token("operator"), platform.new_token("viewer")
    copy = move(platform, meanwhile=lambda: platform.database.commit(tokens.revoke, "test operator", actor="tests"))

    def statuses():
        return [copy.api("GET", "/units", token=each).status_code for each in (leaked, kept, platform.token)]

    assert statuses() == [401, 401, 401]  # The copy's own new token has the same name as the last.
    ok(confirm(copy, "token", "test viewer"))
    assert reasons(resume(copy)) == ["suspended_providers"]
    ok(confirm(copy, "provider", LOGIN[0]))
    ok(resume(copy))
    assert statuses() == [401, 200, 401]
    assert confirm(copy, "token", "test operator", token=kept).status_code == 403
    assert copy.api("POST", "/restore/resume", token=kept).status_code == 403
    assert reasons(resume(copy)) == ["not_paused"]
    assert [(each["action"], each["subject"]) for each in copy.get("/audit")[:3]] == [
        ("store.resume", "store"),
        ("provider.confirm", LOGIN[0]),
        ("token.confirm", "test viewer"),
    ]

    copy.database.commit(tokens.revoke, "test operator", actor="tests")
    confirm_all(copy)
    assert (statuses(), readyz(copy)) == ([401, 200, 200], {"status": "ready"})


def test_a_confirmation_that_is_wrong_confirms_nothing(platform, move):
    copy = move(platform)
    before = copy.get("/restore/logins")
    logins = [{"kind": "provider", "name": LOGIN[0]}, {"kind": "user", "name": "nobody"}]
    bodies = ({"logins": logins}, {}, {"logins": logins, "all": True})
    assert [copy.api("POST", "/restore/confirm", each).status_code for each in bodies] == [404, 422, 422]
    assert copy.get("/restore/logins") == before != []


def test_sessions_end_and_a_user_waits_to_be_confirmed(platform, move):
    visitor = Visitor(platform, platform.add_user("operator"))
    copy = move(platform)
    visitor.base = f"{copy.url}/console/"
    assert "until an admin confirms it" in Visitor(copy).sign_in("operator", PASSWORD).text
    admin = Visitor(copy, copy.add_user("admin"))
    assert "admin/suspended/user/operator/confirm" in admin.get("admin/suspended").text
    ok(admin.post("admin/suspended/user/operator/confirm"))
    assert visitor.post("resume").status_code == 401
    operator = Visitor(copy, "operator")
    assert "Nothing is sent until an operator resumes" in operator.get("").text
    ok(admin.post("admin/suspended/confirm"))
    ok(operator.post("resume"))
    assert "restored from a backup" not in operator.get("").text


def test_a_providers_messages_are_taken_and_an_agent_is_told_to_try_again_until_it_is_confirmed(ready, move):
    bm_unit, agent = BmUnit(ready.platform).prepare(), Agent(ready.platform)
    dui = ready.run()
    copy = move(ready.platform, ready, bm_unit, agent)
    ok(ready.meter(10))
    ready.cease("manual")
    ok(ready.confirm(dui, "STOP"))
    refused = agent.put(1, file := sbm(pn(7)))
    assert (refused.status_code, "until an admin confirms it" in refused.text) == (503, True)
    confirm_all(copy)
    ok(agent.put(1, file))


def test_a_new_password_needs_no_confirming(ready, move):
    copy = move(ready.platform, ready)
    copy.add_provider((LOGIN[0], "a new long password"))
    assert "provider" not in [each["kind"] for each in copy.get("/restore/logins")]
    assert ready.meter().status_code == 500


def test_nothing_is_sent_until_it_is_resumed_even_across_a_restart(ready, provider, move):
    provider.answers("AvailabilityConfirmation", 503)
    ready.declare(window(EVENING, 10, 140))
    copy = move(ready.platform, ready)
    confirm_all(copy)
    ok(ready.meter())
    assert reasons(ready.command("dispatch")) == ["paused"]
    copy.stop()
    copy.start()
    copy.wait(1)
    assert (provider.received, readyz(copy)["status"]) == ([], "paused")
    ok(resume(copy))
    copy.wait()
    assert (len(ready.got("AvailabilityConfirmation")), ready.instructions) == (1, [])
    assert ready.dispatch()["Instruction"] == "START"


def test_an_operators_cease_goes_and_an_automatic_one_waits(ready, move):
    dui = ready.run()
    copy = move(ready.platform, ready)
    copy.go_to(at("13:05"))  # Its window has ended.
    assert (ready.state, ready.instructions) == ("stopping", [])
    ready.cease("emergency")
    confirm_all(copy)
    ok(resume(copy))
    copy.wait()
    assert ready.instructions == [("STOP", f"E-{dui}")]


def test_a_cease_from_the_backup_waits_and_is_then_stamped_afresh(ready, provider, move):
    dui = ready.run()
    provider.answers("Instruction", 503)
    ready.cease("emergency")
    copy = move(ready.platform, ready)
    copy.go_to(at("07:10"))
    assert ready.instructions == []
    confirm_all(copy)
    stop = ready.next("Instruction", lambda: ok(resume(copy)))
    assert (stop["DUI"], stop["DateTimeStamp"]) == (f"E-{dui}", f"{DAY}T07:10:00Z")


def test_a_pause_costs_no_pay_and_earns_no_nack(ready, move):
    ok(award(ready))
    ok(ready.meter())
    copy = move(ready.platform, ready)
    copy.go_to(at("07:30"))
    confirm_all(copy)
    ok(ready.meter())
    copy.go_to(at("08:00"))
    ok(resume(copy))
    copy.wait(120)
    assert (ready.got(NACK), ready.alarms("heartbeat_lost")) == ([], [])
    paid = {row["settlement_period"]: row["paid_min"] for row in copy.extract("payments")}
    assert (paid[15], paid[16]) == (30, 30)
    copy.wait(1)
    assert len(ready.got(NACK)) == 1


def test_a_start_whose_confirmation_was_lost_does_not_time_out(ready, move):
    dui = ready.dispatch()["DUI"]
    ready.platform.wait()
    copy = move(ready.platform, ready, meanwhile=lambda: ok(ready.confirm(dui, "START")))
    copy.go_to(at("07:10"))
    assert (ready.state, ready.alarms("confirmation_timeout")) == ("starting", [])
    assert "may lack its confirmation" in ready.alarms("instruction_undelivered")[0]["message"]


@pytest.mark.parametrize(("heard", "age", "sent"), [(True, 0, 0), (False, 0, 1), (False, 8, 0)])
def test_a_queued_nack_goes_only_if_it_is_recent_and_still_true(ready, provider, move, heard, age, sent):
    ok(ready.meter())
    provider.answers(NACK, 503)
    ready.platform.wait(121)
    with ready.platform.database.write() as tx:
        tx.execute(update(outbox_repository.table).values(queued_at=real_now() - timedelta(days=age)))
    copy = move(ready.platform, ready)
    confirm_all(copy)
    if heard:
        ok(ready.meter())
    assert ok(resume(copy)) == {"withheld": 1 - sent}
    copy.wait()
    assert (len(ready.got(NACK)), ready.alarms("message_undelivered")) == (sent, [])


def test_bm_instructions_wait_and_no_number_is_given_out_twice(platform, move):
    unit, agent = BmUnit(platform).prepare(), Agent(platform)
    first = ok(unit.instruct(target_mw=120, minutes=5))["number"]
    lost = {}

    def carry_on():
        lost["number"] = ok(unit.instruct(target_mw=130, minutes=5))["number"]
        platform.wait(1200)
        lost["cursor"] = platform.get("/publications?limit=1000")[-1]["id"]

    def collected():
        return [each["number"] for each in ok(agent.http("GET", "/instructions"))]

    copy = move(platform, unit, agent, meanwhile=carry_on)
    confirm_all(copy)
    assert (reasons(unit.instruct(target_mw=125, minutes=5)), collected()) == (["paused"], [])
    ok(resume(copy))
    assert collected() == [first]
    number = ok(unit.instruct(target_mw=125, minutes=5))["number"]
    ok(unit.answer(number, "confirm"))
    copy.wait()
    assert number > lost["number"]
    assert copy.get(f"/publications?dataset=BOALF&after={lost['cursor']}")


def test_a_run_never_takes_the_number_of_one_that_was_lost(ready, move):
    skip_to(ready.platform, at("09:00", 1))
    copy = move(ready.platform, meanwhile=lambda: settle(ready.platform))
    settle(copy)
    assert (copy.api("GET", "/runs/1").status_code, len(copy.get("/runs"))) == (404, 1)


def test_a_second_node_sends_nothing_either(ready, provider, empty_store, serve, tmp_path):
    provider.answers("AvailabilityConfirmation", 503)
    ready.declare(window(MORNING, 0))
    ready.platform.stop()
    back_up(ready.platform.settings, tmp_path / "backup")
    restored(tmp_path / "backup", ready.platform.settings, target := empty_store("postgresql"))
    provider.behaviour.clear()
    provider.received.clear()
    here, there = serve(target), serve(target)
    with here.database.write() as tx:
        tx.execute(update(outbox_repository.table).values(retry_at=None))
    for each in (here, there):
        each.wait()
    assert (provider.received, readyz(there)["status"]) == ([], "paused")
    confirm_all(here)
    ok(resume(here))
    here.stop()
    soon(lambda: ready.got("AvailabilityConfirmation"))


@pytest.mark.parametrize("name", ["first_release.backup", "first_release_with_bm.backup"])
def test_the_commands_take_a_backup_of_the_first_release_back_into_service(settings, serve, name):
    key = "the key of the first release's backup"
    env = environment(settings, ASDP_SECRET_KEY=key)
    said = asdp("restore", Path(__file__).with_name(name), env=env).stdout
    assert "suspended until an admin confirms" in said
    assert "Nothing is sent until an operator resumes" in said
    copy = serve(settings.model_copy(update={"secret_key": SecretStr(key)}))
    body, first = readyz(copy), copy.get("/restore/logins")[0]
    assert (body["status"], "suspended until an admin confirms" in body["detail"]) == ("paused", True)
    assert "Confirmed 1 login." in asdp_from_cold("confirm", first["kind"], first["name"], env=env).stdout
    assert "No login is suspended." in asdp("confirm", "--all", env=env).stdout
    assert "Sending has resumed." in asdp("resume", env=environment(ASDP_URL=copy.url, ASDP_TOKEN=copy.token)).stdout
    assert readyz(copy) == {"status": "ready"}


def test_an_operators_cease_still_goes_when_a_redeclaration_replaces_it(ready, move, provider):
    dui = ready.run()
    copy = move(ready.platform, ready)
    provider.answers("Instruction", 503)
    ok(ready.command("cease", kind="emergency"))
    copy.wait(1)
    ok(ready.send("Availability", window(MORNING, 0)))
    provider.behaviour.clear()
    soon(lambda: ("STOP", dui) in ready.instructions)


def test_a_normal_cease_replaces_an_automatic_one_that_the_pause_is_holding(ready, move):
    dui = ready.run()
    move(ready.platform, ready).go_to(at("13:05"))
    assert (ready.state, ready.instructions) == ("stopping", [])
    ok(ready.command("cease", kind="normal"))
    assert soon(lambda: ready.instructions) == [("STOP", dui)]


@pytest.mark.parametrize("replaced", [False, True])
def test_a_unit_that_declared_with_a_password_that_was_then_replaced_is_held(ready, move, replaced):
    copy = move(ready.platform, ready)
    ok(ready.send("Availability", window(EVENING, 10, 99_999)))
    if replaced:
        copy.add_provider((LOGIN[0], "a new long password"))
    confirm_all(copy)
    ok(resume(copy))
    assert ("held" in ready.view["reasons"]) is replaced


def test_the_time_of_a_cease_that_the_restore_lost_can_be_recorded(ready, move):
    ready.run()
    copy = move(ready.platform, ready)
    copy.go_to(at("15:00"))
    confirm_all(copy)
    for refused in ("06:59", "15:01"):
        assert reasons(ready.command("call", outcome="accepted", ceased_at=z(at(refused)))) == ["not_lost"]
    assert "Already ceased at" in Visitor(copy, copy.add_user("operator")).get("units/U-1/call").text
    env = environment(ASDP_URL=copy.url, ASDP_TOKEN=copy.token)
    assert asdp("call", ready.id, "accepted", "--ceased-at", z(at("08:10")), env=env).returncode == 0
    ok(resume(copy))
    assert round(sum(row["instructed_mwh"] for row in copy.extract("volumes")), 3) == 10.333


def test_an_extracts_cursor_stays_right_if_it_is_in_the_backup_and_is_refused_if_not(unit, move):
    def pull(platform, cursor):
        return platform.api("GET", f"/extracts/awards?from={DAY}&to={DAY}&format=json&cursor={cursor}")

    def award_and_pull():
        ok(award(unit, 7))
        cursors.append(pull(unit.platform, cursors[-1]).headers["Extract-Cursor"])

    cursors = ["start"]
    award_and_pull()
    copy = move(unit.platform, unit, meanwhile=award_and_pull)
    assert (ok(pull(copy, cursors[1])), reasons(pull(copy, cursors[2]))) == ([], ["unknown_cursor"])
    ok(award(unit, 8))
    assert [row["mw"] for row in ok(pull(copy, cursors[1]))] == [8]
