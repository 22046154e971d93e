"""BM offers on the desk, and in dispatch by need. The STOR unit has 10 MW at £150/MWh."""

import re

import pytest
from lxml import html

from asdp.bm.acceptances import repository as acceptance_repository
from asdp.bm.acceptances.service import instructions
from asdp.console import live_updates
from tests.support.bm import BmUnit, pairs
from tests.support.charts import chart_in, levels
from tests.support.margin import forecast, require
from tests.support.platform import ok
from tests.support.unit_snapshot import rates
from tests.support.visitor import Dialog, Visitor, words
from tests.support.xml import at, z

pytestmark = pytest.mark.one_store


@pytest.fixture
def operator(ready):
    return Visitor(ready.platform, ready.platform.add_user("operator"))


def two_units(platform):
    ladder = (-1, -100, 40, 30), (1, 20, 80, 70), (2, 100, 200, 110)
    running = BmUnit(platform, "CCGT-1").prepare(ladder=ladder, nto=2, rure=rates(10))
    return running, BmUnit(platform, "OCGT-1").prepare(0, ((-1, 0, 0, 0), (1, 60, 170, 0)), sel=40, ndz=20)


def rows(visitor):
    listed = html.fromstring(ok(visitor.get("")).text).get_element_by_id("units")
    return [(each.get("data-unit"), each.get("data-state"), each.get("data-mw")) for each in listed]


def shares(dialog):
    """Each row's name, and its MW if it is ticked."""
    ticks = dialog.form.xpath("//input[@type='checkbox']")
    return [(it.get("value").split()[-1], int(it.get("value").split()[0]) if it.checked else None) for it in ticks]


def test_offers_stand_among_stor_units_for_staff_once_there_is_a_bm_unit(ready, operator):
    platform, stor = ready.platform, (ready.id, "available", "10")
    assert (rows(operator), "BM" in words(operator.get(""))) == ([stor], False)
    running, _ = two_units(platform)
    dearer = [stor, ("OCGT-1", "BM offer", "60"), ("CCGT-1", "BM offer", "100")]
    assert rows(operator) == [("CCGT-1", "BM offer", "20"), *dearer]
    assert "100 to 120 MW, in 4 min" in words(operator.get(""))
    ok(running.instruct(target_mw=120, minutes=60))
    assert rows(operator) == [("CCGT-1", "BM acceptance", "20"), *dearer]  # Its cheap MW are gone before it moves.
    assert "Margin is not known" in words(operator.get(""))
    running.give(mel=[(at("07:00"), 300, at("12:00"), 300)])
    forecast(platform, at("07:00"), at("09:00"), 130)
    assert "has no requirement from 07:00 to 09:00 GMT , and is at least 170 MW" in words(operator.get(""))
    require(platform, margin_mw=0)
    assert "enough from 07:00 to 09:00 GMT , and at least 170 MW. PNs for 07:00 are 30 MW under" in words(
        operator.get("")
    )
    forecast(platform, at("08:00"), at("08:30"), 340)
    assert "Short from 08:00 GMT by up to 40 MW" in words(operator.get(""))
    provider = Visitor(platform, platform.add_user("provider", platform.get(f"/contracts/{ready.id}")["provider"]))
    assert (rows(provider), "BM" in words(provider.get(""))) == ([stor], False)


def test_the_desk_says_what_is_still_short_what_a_mel_holds_back_and_what_is_in_force(ready, operator):
    platform, (running, _) = ready.platform, two_units(ready.platform)

    def desk():
        return words(operator.get(""))

    forecast(platform, at("07:00"), at("09:00"), 130)
    assert "30 MW under demand. BM:" in desk()
    running.give(mel=[(at("07:00"), 60, at("09:00"), 60)])
    assert "30 MW under demand. With MELs and instructions, 70 MW under." in desk()
    running.give(mel=[(at("07:00"), 999, at("09:00"), 999)])
    ok(platform.api("POST", f"/units/{ready.id}/dispatch"))
    assert "30 MW under demand. With instructions, 20 MW under." in desk()
    ok(running.instruct(target_mw=150, minutes=40, emergency=True, note="Low frequency"))
    assert re.search("Instructions cover that.* Emergency 100 to 150 MW", desk())
    running.give(mel=[(at("07:00"), 150, at("08:00"), 150), (at("08:00"), 120, at("12:00"), 120)])
    assert "MEL is" not in desk()  # It is back at 100 MW by then.
    running.give(mel=[(at("07:20"), 110, at("07:30"), 110)])
    assert re.search("under demand. A MEL holds an acceptance back BM:.* MEL is 110 MW", desk())

    running.give(pn=[(at("08:10"), 0, at("09:00"), 0)])
    points = [("08:00", 100), ("08:05", 110), ("08:10", 110), ("08:20", 0)]
    ok(running.instruct(points=[{"time": z(at(time)), "level": mw} for time, mw in points]))
    assert "100 to 110 MW" in desk()  # The level that it holds, and not the FPN that it goes back to.

    warning = {"kind": "inadequate_system_margin", "start": z(at("07:00")), "end": z(at("09:00")), "text": "Short"}
    ok(platform.api("POST", "/bm/warnings", warning))
    ok(platform.api("POST", "/bm/demand-control", {"method": "voltage_reduction", "mw": 1200}))
    ok(platform.api("POST", "/bm/suspensions", {"start": z(at("07:00"))}))
    assert "BM suspended Demand control, 1,200 MW Warning: Inadequate system margin BM:" in desk()
    ok(platform.api("POST", "/bm/warnings/1/cancel", {}))
    ok(platform.api("POST", "/bm/demand-control/1/end", {}))
    assert "BM suspended BM:" in desk()


def test_a_mixed_proposal_is_adjusted_and_sent_and_a_rejection_is_replaced(ready, operator):
    platform, (running, idle) = ready.platform, two_units(ready.platform)
    assert shares(Dialog(operator, operator.post("proposal", mw="10"))) == [(ready.id, 10)]
    dialog = Dialog(operator, operator.post("proposal", mw="35", bm="true", bm_minutes="10"))
    assert shares(dialog) == [("CCGT-1", 25), (ready.id, 10), ("OCGT-1", None)]
    assert ("£4,100" in dialog.text, "Send START to 1 unit, and 1 acceptance" in dialog.text) == (True, True)
    chart = chart_in(dialog.form)
    assert levels(chart, "MW reached")[-1] == levels(chart, "Need")[-1] == 35

    assert (
        "OCGT-1 cannot give 5 MW: it offers from 40" in dialog.adjust(**{"bm-OCGT-1": True, "mw-bm-OCGT-1": "5"}).text
    )
    assert dialog.enter(**{"mw-bm-CCGT-1": "30"}).send() is None
    assert "Nothing was sent. Check the price" in dialog.text
    running.give(bod=[pairs(at("07:00"), at("09:00"), (-1, -9, 0, 0), (1, 99, 90, 0))])
    assert dialog.send() is None
    assert "30 MW from CCGT-1 was £120.00/MWh, and is now £90.00/MWh" in dialog.text
    assert shares(dialog) == [("CCGT-1", 30), (ready.id, 10), ("OCGT-1", None)]
    assert platform.get("/bm/acceptances") == []
    assert {dialog.send(), dialog.send()} == {f"START sent to {ready.id}, and acceptance sent to CCGT-1: 40 MW."}
    assert [each["level"] for each in running.acceptance(1)["points"]] == [100, 130, 130, 100]
    assert "CCGT-1 BM 30 MW To confirm" in words(operator.get(""))

    ok(running.answer(1, "reject"))
    desk = operator.get("")
    assert "25 MW short Replace… Replace with OCGT-1: 40 MW" in words(desk)
    batch_id = re.search(r"batch_id=(\d+)", desk.text)[1]
    dialog = Dialog(operator, operator.post("proposal", batch_id=batch_id, mw="25"))
    assert (shares(dialog), dialog.send()) == ([("OCGT-1", 40)], "Acceptance sent to OCGT-1: 40 MW.")
    ok(idle.answer(1, "confirm"))
    assert re.search("40 MW confirmed .* ✓ OCGT-1", words(operator.get("")))

    platform.database.commit(
        lambda tx: instructions.annul(tx, [acceptance_repository.get_acceptance(tx, idle.name, 1)])
    )
    assert re.search("25 MW short .* OCGT-1 BM 40 MW Annulled", words(operator.get("")))
    assert "Annulled by a suspension. It was confirmed" in words(operator.get("bm/acceptances/OCGT-1/1"))


def test_only_a_costly_result_is_kept_and_not_for_long(monkeypatch):
    now, held = [0.0], live_updates.TimedCache()
    monkeypatch.setattr(live_updates, "time", type("Clock", (), {"monotonic": lambda: now[0]}))

    def taking(seconds, result):
        now[0] += seconds
        return result

    assert [held.get(None, "cheap", lambda it=it: taking(0.01, it)) for it in "ab"] == ["a", "b"]
    assert [held.get(None, "costly", lambda it=it: taking(0.2, it)) for it in "ab"] == ["a", "a"]
    now[0] += 2.1
    assert held.get(None, "costly", lambda: "c") == "c"
