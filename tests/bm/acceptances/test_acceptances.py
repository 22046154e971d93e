"""Instructions on a running platform. It is 12:00, so the window ends at 13:30."""

from concurrent.futures import ThreadPoolExecutor

import pytest

from asdp.bm.register import repository as register_repository
from tests.support.agent import Agent
from tests.support.bm import BmUnit
from tests.support.platform import ok, reasons
from tests.support.unit_snapshot import rates
from tests.support.xml import at, z


@pytest.fixture
def bmu(platform):
    return BmUnit(platform).prepare(mel=300, nto=2, rure=rates(10))


def today(*points):
    return [(at(time, -1), level) for time, level in points]


UP = today(("12:02", 100), ("12:08", 160), ("12:20", 160), ("12:26", 100))
TOO_HIGH = today(("12:02", 100), ("12:30", 350))


def told(platform):
    found = [it for it in platform.get("/publications") if it["dataset"] in ("BOALF", "EMERGENCY_INSTRUCTION")]
    return [(it["dataset"], it["subject"].split("/")[1], len(it["rows"])) for it in found if it["stage"] == "event"]


def alarms(platform):
    return [(each["kind"], each["message"]) for each in platform.get("/alarms")]


def test_one_is_issued_priced_confirmed_and_reported(bmu):
    issued = ok(bmu.instruct(*UP, so_flag=True))
    assert (issued["number"], issued["state"], issued["counts"], told(bmu.platform)) == (1, "issued", True, [])
    assert [(it["pair"], it["offer_mwh"], it["cost_gbp"]) for it in issued["volumes"]] == [
        (1, 15.833, 1266.67),
        (2, 2.167, 260),
    ]
    assert issued["cost_gbp"] == 1526.67
    assert ok(bmu.answer(1, "confirm")) == ok(bmu.answer(1, "confirm"))
    assert told(bmu.platform) == [("BOALF", "1", 3)]
    assert reasons(bmu.answer(1, "withdraw")) == ["answered"]

    assert reasons(bmu.instruct(*today(("12:10", 100), ("12:15", 100)))) == ["start_level"]
    second = ok(bmu.instruct(*today(("12:10", 160), ("12:11", 100), ("12:26", 100))))
    assert (second["number"], [it["offer_mwh"] for it in second["volumes"]]) == (2, [0, 0])
    assert [each["number"] for each in bmu.platform.get(f"/bm/acceptances?unit={bmu.name}")] == [2, 1]


def test_a_target_and_a_duration_are_previewed_and_then_issued(bmu):
    preview = ok(bmu.instruct(verb="/preview", target_mw=160, minutes=12))
    expected = today(("12:02", 100), ("12:08", 160), ("12:20", 160), ("12:21", 100))
    assert preview["points"] == [{"time": z(time), "level": level} for time, level in expected]
    assert bmu.platform.get("/bm/acceptances") == []
    issued = ok(bmu.instruct(target_mw=160, minutes=12))
    assert (issued["points"], issued["cost_gbp"]) == (preview["points"], preview["cost_gbp"])
    (conflict,) = ok(bmu.instruct(verb="/preview", target_mw=400, minutes=5))["conflicts"]
    assert conflict == {"code": "mel", "why": "400 MW at 12:32Z is beyond its MEL of 300 MW"}


def test_q5_1_3_with_no_answer_it_counts_only_if_it_is_consistent(bmu):
    platform = bmu.platform
    assert "With an override" in bmu.instruct(*TOO_HIGH).json()["detail"]
    assert not ok(bmu.instruct(*TOO_HIGH, override=True))["counts"]
    ok(bmu.instruct(*UP))
    platform.go_to(at("12:02", -1))
    assert alarms(platform) == [
        ("bm_unanswered", "Acceptance 1 has had no answer. It counts only if it is confirmed"),
        ("bm_unanswered", "Acceptance 2 has had no answer. It counts unless it is withdrawn"),
    ]
    platform.go_to(at("12:10", -1))
    assert told(platform) == [("BOALF", "2", 3)]
    assert not ok(bmu.answer(2, "withdraw"))["counts"]
    assert ok(bmu.answer(1, "confirm"))["counts"]
    assert (told(platform)[1:], alarms(platform)) == ([("BOALF", "2", 0), ("BOALF", "1", 1)], [])


def test_q5_1_3_only_a_rejection_on_safety_grounds_undoes_one_that_is_consistent(bmu):
    ok(bmu.instruct(*UP))
    assert not ok(bmu.answer(1, "reject", note="Tube leak"))["counts"]
    ok(bmu.instruct(*UP))
    assert ok(bmu.answer(2, "reject", grounds="inconsistent"))["counts"]
    assert told(bmu.platform) == [("BOALF", "2", 3)]
    assert alarms(bmu.platform)[0] == ("bm_rejected", "Acceptance 1 was rejected as unsafe: Tube leak")
    bmu.platform.go_to(at("13:30", -1))
    assert reasons(bmu.answer(2, "withdraw")) == ["too_late"]


def test_q5_3_2_an_emergency_instruction_is_deemed_to_last_to_the_end_of_the_window(bmu):
    trip = today(("12:00", 100), ("12:01", 0))
    issued = ok(bmu.instruct(*trip, emergency=True, emergency_flag=True))
    assert [it["bid_mwh"] for it in issued["volumes"]] == [-49.167, -50, -50]
    assert told(bmu.platform) == [("EMERGENCY_INSTRUCTION", "1", 1)]
    assert reasons(bmu.answer(1, "withdraw")) == ["emergency"]

    def vary(*points):
        return bmu.answer(1, "vary", points=[{"time": z(time), "level": level} for time, level in points])

    assert reasons(vary(*today(("12:00", 100), ("12:02", 0)))) == ["first_pair"]
    assert [it["bid_mwh"] for it in ok(vary(*trip, *today(("12:30", 0), ("12:36", 100))))["volumes"]] == [-49.167, -5]
    bmu.platform.put_clock_at(at("00:00", 1))
    assert reasons(vary(*trip)) == ["too_late"]


def test_what_makes_no_sense_is_refused_with_the_cause(bmu):
    for points, body, why in (
        (UP[::-1], {}, "in time order"),
        (today(("12:02:30", 100), ("12:05", 100)), {}, "whole minutes"),
        (UP, {"target_mw": 5}, "or else target_mw"),
        ((), {"target_mw": 5}, "or else target_mw"),
        (UP, {"emergency_flag": True}, "only an emergency instruction"),
        (UP, {"emergency": True, "so_flag": True}, "takes none of"),
    ):
        refusal = bmu.instruct(*points, **body)
        assert (refusal.status_code, why in refusal.json()["detail"]) == (422, True), refusal.text
    assert reasons(bmu.instruct(*today(("12:02", 100), ("13:31", 100)), override=True)) == ["beyond_window"]
    assert bmu.answer(7, "confirm").status_code == 404


def test_operators_at_once_get_different_numbers_and_a_repeat_gets_the_same(bmu):
    def issue(key):
        body, path = {"target_mw": 120, "minutes": 5}, f"/bm/units/{bmu.name}/acceptances"
        return ok(bmu.platform.api("POST", path, body, headers={"Idempotency-Key": key}))["number"]

    with ThreadPoolExecutor(6) as pool:
        numbers = list(pool.map(issue, "abcabc"))
    assert (sorted(numbers[:3]), numbers[:3]) == ([1, 2, 3], numbers[3:])


def test_a_late_copy_of_a_refused_instruction_issues_nothing(bmu):
    def issue(key):
        body, headers = {"target_mw": 120, "minutes": 5}, {"Idempotency-Key": key}
        return bmu.platform.api("POST", "/bm/units/LATER-1/acceptances", body, headers=headers)

    assert issue("first").status_code == 404
    BmUnit(bmu.platform, "LATER-1").prepare()
    assert issue("first").status_code == 404
    assert ok(issue("second"))["number"] == 1


def test_a_control_point_collects_and_answers_its_own_even_while_locked_out(bmu):
    platform, other = bmu.platform, BmUnit(bmu.platform, "OTHER-1", agent="OTHER").prepare()
    for unit in (bmu, other, bmu):
        ok(unit.instruct(target_mw=120, minutes=5))
    platform.database.commit(register_repository.update_agent, bmu.agent, locked_at=platform.now)
    control = Agent(platform)
    assert bmu.acceptance(1)["collected"] is None
    collected = ok(control.http("GET", "/instructions"))
    assert [(it["unit"], it["number"], it["state"]) for it in collected] == [(bmu.name, n, "issued") for n in (1, 2)]
    assert ok(control.http("POST", f"/instructions/{bmu.name}/1/confirm"))["state"] == "confirmed"
    reject = f"/instructions/{bmu.name}/2/reject"
    assert control.http("POST", reject, json={"grounds": "whim"}).json()["detail"].startswith("grounds: ")
    assert ok(control.http("POST", reject, json={"note": "Fire"}))["state"] == "rejected_as_unsafe"
    assert control.http("POST", f"/instructions/{other.name}/1/confirm").status_code == 404
    assert control.http("GET", "/instructions", password="wrong").status_code == 401
    record = bmu.acceptance(2)
    assert (record["answered_by"], record["answer_note"], record["collected"]) == (
        "agent:TR_AGT",
        "Fire",
        z(platform.now),
    )
    platform.go_to(at("12:30", -1))
    assert ok(control.http("GET", "/instructions")) == []
