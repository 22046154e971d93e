"""One merit order. The STOR unit has 10 MW at £150/MWh."""

import pytest

from tests.support.bm import BmUnit, pairs
from tests.support.platform import ok, reasons
from tests.support.unit_snapshot import rates
from tests.support.xml import at, z


@pytest.fixture
def bm(ready):
    ladder = (-1, -100, 40, 30), (1, 20, 80, 70), (2, 100, 200, 110)
    running = BmUnit(ready.platform, "CCGT-1").prepare(ladder=ladder, nto=2, rure=rates(10))
    idle = BmUnit(ready.platform, "OCGT-1").prepare(0, ((-1, 0, 0, 0), (1, 60, 170, 0)), sel=40, ndz=20)
    return running, idle


def proposed(platform, mw, **more):
    return ok(platform.api("POST", "/proposals", {"mw": mw, "bm": True} | more))


def send(platform, proposal, mw, **more):
    chosen = {name: proposal[name] for name in ("units", "bm_units")}
    return platform.api("POST", "/batches", {"mw": mw, "bm": True} | chosen | more)


def shares(proposal):
    return len(proposal["units"]), {each["unit"]: each["mw"] for each in proposal["bm_units"]}


def test_offers_stand_among_stor_units_and_are_weighed_only_when_asked_for(ready, bm):
    platform = ready.platform
    order = [(it["market"], it["mw"], it["price"]) for it in platform.get("/merit-order")]
    assert order == [("BM", 20, 80), ("STOR", 10, 150), ("BM", 60, 170), ("BM", 100, 200)]
    assert shares(proposed(platform, 10, bm=False)) == (1, {})
    assert shares(proposed(platform, 10)) == (0, {"CCGT-1": 10})
    assert shares(proposed(platform, 35)) == (1, {"CCGT-1": 25})
    assert shares(proposed(platform, 55)) == (0, {"CCGT-1": 15, "OCGT-1": 40})
    assert shares(proposed(platform, 55, within_min=20)) == (1, {"CCGT-1": 45})
    bm[0].give(mdv=10, mdp=60)
    assert shares(proposed(platform, 999, partial=True)) == (1, {"CCGT-1": 19, "OCGT-1": 60})


def test_a_mixed_batch_instructs_both_and_a_refusal_is_replaced(ready, bm):
    platform, proposal = ready.platform, proposed(ready.platform, 35, bm_minutes=10)
    assert (proposal["cost_gbp_per_hour"], proposal["bm_units"][0]["price"]) == (4100, 104)
    batch = ok(send(platform, proposal, 35, bm_minutes=10))
    assert (batch["waiting_mw"], len(batch["units"])) == (35, 1)
    assert bm[0].acceptance(1)["points"][1:3] == [{"time": z(at(it)), "level": 125} for it in ("07:05", "07:15")]
    ok(bm[0].answer(1, "reject"))
    batch = platform.get(f"/batches/{batch['id']}")
    assert (batch["bm_units"][0]["standing"], batch["shortfall_mw"]) == ("rejected", 25)
    assert shares(batch["replacement"]) == (0, {"OCGT-1": 40})
    ok(send(platform, batch["replacement"], 25, batch_id=batch["id"]))
    ok(bm[1].answer(1, "confirm"))
    assert platform.get(f"/batches/{batch['id']}")["confirmed_mw"] == 40


def test_if_an_offer_has_changed_nothing_is_sent(ready, bm):
    platform, proposal = ready.platform, proposed(ready.platform, 35)
    bm[0].give(bod=[pairs(at("07:00"), at("09:00"), (-1, -9, 0, 0), (1, 99, 90, 0))])
    refusal = send(platform, proposal, 35)
    assert reasons(refusal) == ["changed"]
    assert "25 MW from CCGT-1 was £104.00/MWh, and is now £90.00/MWh" in refusal.json()["detail"]
    assert (platform.get("/bm/acceptances"), platform.get(f"/units/{ready.id}")["state"]) == ([], "idle")
    assert send(platform, proposal, 35, bm=False).status_code == 422


def test_a_need_is_not_bought_twice_and_undoes_no_acceptance_for_the_system(ready, bm):
    platform, proposal = ready.platform, proposed(ready.platform, 10)
    batch = ok(send(platform, proposal, 10))
    assert "CCGT-1 has since been sent acceptance 1" in send(platform, proposal, 10).json()["detail"]
    ok(bm[0].answer(1, "reject", grounds="inconsistent"))
    assert platform.get(f"/batches/{batch['id']}")["shortfall_mw"] == 0
    ok(send(platform, proposed(platform, 5), 5))
    ok(bm[0].instruct(target_mw=20, minutes=60, so_flag=True))
    assert shares(proposed(platform, 10)) == (1, {})


def test_an_unanswered_acceptance_is_replaced_only_once_it_is_withdrawn(ready, bm):
    platform = ready.platform
    address = f"/batches/{ok(send(platform, proposed(platform, 10), 10))['id']}"
    platform.wait(120)
    batch = platform.get(address)
    assert (batch["bm_units"][0]["standing"], batch["shortfall_mw"], batch["replacement"]) == ("unanswered", 0, None)
    ok(bm[0].answer(1, "withdraw"))
    assert platform.get(address)["shortfall_mw"] == 10
