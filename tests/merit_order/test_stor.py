"""Dispatch and cease by need."""

from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.support.platform import ok, reasons
from tests.support.unit import Unit
from tests.support.visitor import Dialog, Visitor
from tests.support.xml import EVENING, MORNING, OPTIONAL, at, window

OFFERS = {"A": (20, 100, 10), "B": (4, 120, 2), "C": (6, 130, 2), "D": (10, 200, 1)}


@pytest.fixture
def fleet(platform, provider):
    """At 07:00. Each unit has its MW, price and response time, and costs £1 more after 13:00."""
    units = {name: Unit(platform, provider, name, response_time_min=terms[2]) for name, terms in OFFERS.items()}
    for name, (mw, price, _) in OFFERS.items():
        later = (window(span, mw, price + 1) for span in OPTIONAL)
        units[name].declare(window(MORNING, mw, price), window(EVENING, mw, price), *later)
    go_to(units, "07:00")
    return units


def go_to(fleet, wall):
    fleet["A"].platform.go_to(at(wall))
    for unit in fleet.values():
        ok(unit.meter())


def propose(platform, **need):
    return ok(platform.api("POST", "/proposals", need))


def send(platform, proposal, headers=None, **need):
    return platform.api("POST", "/batches", {"units": proposal["units"]} | need, headers=headers)


def answer(unit, *response):
    unit.platform.wait()
    ok(unit.confirm(unit.instructions[-1][1], unit.instructions[-1][0], *response))


def test_a_proposal_is_the_cheapest_set_and_sends_nothing(platform, fleet):
    proposal = propose(platform, mw=9.5)
    assert (proposal["contract_ids"], proposal["mw"], proposal["cost_gbp_per_hour"]) == (["B", "C"], 10, 1260)
    platform.wait()
    assert platform.log(service="Instruction") == []


def test_a_time_to_deliver_by_leaves_out_a_slow_response_and_a_slow_ramp(platform, fleet):
    assert propose(platform, mw=20)["contract_ids"] == ["A"]
    assert propose(platform, mw=20, within_min=2)["contract_ids"] == ["B", "C", "D"]
    assert propose(platform, mw=1, within_min=1.9, partial=True)["contract_ids"] == []


def test_a_need_that_cannot_be_met_is_refused_unless_part_will_do(platform, fleet):
    ok(fleet["A"].command("hold"))
    assert reasons(platform.api("POST", "/proposals", {"mw": 25})) == ["not_enough_mw"]
    assert propose(platform, mw=25, partial=True)["shortfall_mw"] == 5


@pytest.mark.parametrize("need", [{"mw": 0}, {"mw": 50_001}, {"mw": "NaN"}, {"mw": 5, "within_min": -1}], ids=str)
def test_a_need_that_makes_no_sense_is_refused(platform, need):
    assert platform.api("POST", "/proposals", need).status_code == 422


def test_a_batch_follows_its_answers_and_offers_a_replacement_from_units_not_tried(platform, fleet):
    batch = ok(send(platform, propose(platform, mw=10), mw=10))
    assert (batch["waiting_mw"], batch["shortfall_mw"], batch["replacement"]) == (10, 0, None)
    answer(fleet["B"])
    platform.wait(121)
    go_to(fleet, "07:03")
    batch = platform.get(f"/batches/{batch['id']}")
    assert [(each["contract_id"], each["standing"]) for each in batch["units"]] == [
        ("B", "confirmed"),
        ("C", "timed_out"),
    ]
    assert (batch["shortfall_mw"], fleet["C"].view["dispatchable"], batch["replacement"]["contract_ids"]) == (
        6,
        True,
        ["D"],
    )
    again = ok(send(platform, batch["replacement"], mw=6, batch_id=batch["id"]))
    assert (again["id"], again["shortfall_mw"], len(again["units"])) == (batch["id"], 0, 3)
    twice = send(platform, {"units": [{"contract_id": "A", "mw": 20, "price": 100}]}, mw=6, batch_id=batch["id"])
    assert "the shortfall was 6 MW, and is now 0 MW" in twice.json()["detail"]


def test_an_instruction_with_no_200_does_not_count_towards_the_need(platform, provider, fleet):
    provider.answers("Instruction", 503)
    batch = ok(send(platform, propose(platform, mw=20), mw=20))
    platform.wait()
    batch = platform.get(f"/batches/{batch['id']}")
    assert (batch["units"][0]["standing"], batch["shortfall_mw"]) == ("unanswered", 20)


def test_nothing_is_sent_if_a_price_or_a_state_has_changed(platform, fleet):
    proposal = propose(platform, mw=10)
    ok(fleet["C"].command("hold"))
    assert "C cannot be dispatched: an operator is holding it" in send(platform, proposal, mw=10).json()["detail"]
    ok(fleet["C"].command("release"))
    go_to(fleet, "13:00")
    refusal = send(platform, proposal, mw=10)
    assert reasons(refusal) == ["changed"]
    assert "B was 4 MW at £120/MWh, and is now 4 MW at £121/MWh" in refusal.json()["detail"]
    platform.wait()
    assert platform.log(service="Instruction") == []


def test_the_dialog_says_why_a_ticked_unit_has_gone_even_if_its_price_has_changed_too(platform, fleet):
    operator = Visitor(platform, platform.add_user("operator"))
    dialog = Dialog(operator, operator.post("proposal", mw="10", within_min="2"))
    ok(fleet["C"].edit(response_time_min=10))
    go_to(fleet, "13:00")
    assert "C cannot be dispatched: it needs 10 min to reach full power" in dialog.adjust().text


def test_a_batch_sent_many_times_at_once_is_sent_once(platform, fleet):
    proposal, key = propose(platform, mw=10), {"Idempotency-Key": "click"}
    with ThreadPoolExecutor(6) as pool:
        responses = list(pool.map(lambda headers: send(platform, proposal, headers, mw=10), [key] * 6))
        rivals = list(pool.map(lambda each: send(platform, each, mw=20), [propose(platform, mw=20)] * 6))
    platform.wait()
    assert len({ok(each)["id"] for each in responses}) == 1
    assert sorted(each.status_code for each in rivals) == [202] + [409] * 5
    assert [len(fleet[name].instructions) for name in "ABCD"] == [1, 1, 1, 0]


def test_a_cease_takes_the_dearest_first_of_those_past_their_mnzt(platform, fleet):
    for name in "ABC":
        fleet[name].run()
    go_to(fleet, "07:05")
    fleet["D"].run()
    proposal = propose(platform, action="cease", mw=8)
    assert (proposal["contract_ids"], proposal["cost_gbp_per_hour"]) == (["C", "B"], 1260)
    batch = ok(send(platform, proposal, action="cease", mw=8))
    answer(fleet["C"], "REJECTED")
    platform.wait(121)
    batch = platform.get(f"/batches/{batch['id']}")
    assert {each["contract_id"]: each["standing"] for each in batch["units"]} == {"B": "deemed_ceased", "C": "rejected"}
    assert (batch["shortfall_mw"], batch["replacement"]["contract_ids"]) == (4, ["A"])


def test_a_refused_cease_can_be_tried_again_with_its_key(platform, fleet):
    fleet["D"].run()
    proposal, key = propose(platform, action="emergency_cease", mw=5), {"Idempotency-Key": "click"}
    assert send(platform, proposal, key, action="cease", mw=5).status_code == 409
    ok(send(platform, proposal, key, action="emergency_cease", mw=5, note="high frequency"))


def test_a_batch_needs_units_that_exist_each_once(platform, fleet):
    (quote,) = propose(platform, mw=20)["units"]
    lists = [[], [quote, quote], [quote | {"contract_id": "nobody"}]]
    assert [send(platform, {"units": each}, mw=20).status_code for each in lists] == [422, 422, 404]


def test_a_replacement_keeps_to_the_time_that_is_left_or_says_that_it_is_late(platform, fleet):
    batch = ok(send(platform, {"units": [{"contract_id": "D", "mw": 10, "price": 200}]}, mw=10, within_min=10))
    answer(fleet["D"], "REJECTED")
    ok(fleet["B"].edit(response_time_min=8))
    found = []
    for wall in ("07:02", "07:02:01"):
        go_to(fleet, wall)
        found.append(platform.get(f"/batches/{batch['id']}")["replacement"])
    assert [(each["contract_ids"], each["late"]) for each in found] == [(["B", "C"], False), (["B", "C"], True)]


def test_a_batch_that_is_sent_short_keeps_its_need(platform, fleet):
    batch = ok(send(platform, propose(platform, mw=20), mw=24))
    assert (batch["need_mw"], batch["shortfall_mw"], batch["replacement"]["contract_ids"]) == (24, 4, ["B"])


def test_an_emergency_cease_by_need_ignores_mnzt_and_needs_a_reason(platform, fleet):
    dui, need = fleet["D"].run(), {"action": "emergency_cease", "mw": 5}
    proposal = propose(platform, **need)
    assert send(platform, proposal, **need).status_code == 422
    batch = ok(send(platform, proposal, note="high frequency", **need))
    answer(fleet["D"])
    assert (fleet["D"].instructions[-1], platform.get(f"/batches/{batch['id']}")["confirmed_mw"]) == (
        ("STOP", f"E-{dui}"),
        10,
    )


def test_the_replacement_for_an_emergency_cease_ignores_mnzt_too(platform, fleet):
    for name in "AD":
        fleet[name].run()
    need = {"action": "emergency_cease", "mw": 5}
    batch = ok(send(platform, propose(platform, **need), note="high frequency", **need))
    answer(fleet["D"], "REJECTED")
    batch = platform.get(f"/batches/{batch['id']}")
    assert (batch["action"], batch["replacement"]["contract_ids"]) == ("emergency_cease", ["A"])
    again = {"action": batch["action"], "mw": batch["shortfall_mw"], "batch_id": batch["id"], "note": "still high"}
    assert ok(send(platform, batch["replacement"], **again))["waiting_mw"] == 20
