"""Why a proposal left a unit out, and what it warns of. It is 07:00, and U-1 has 10 MW at £150/MWh until 13:00."""

from dataclasses import replace
from decimal import Decimal

import pytest
from sqlalchemy import event

from asdp.app import MARKETS
from asdp.merit_order import service
from asdp.merit_order.rules.offers import Need, NeedAction
from asdp.stor.contracts import repository as contract_repository
from asdp.stor.contracts import service as contract_service
from tests.support.bm import BmUnit
from tests.support.margin import forecast
from tests.support.platform import ok
from tests.support.unit import Unit
from tests.support.unit_snapshot import rates
from tests.support.visitor import Dialog, Visitor
from tests.support.xml import EVENING, MORNING, OPTIONAL, at, window, z

pytestmark = pytest.mark.one_store


def propose(platform, **need):
    return ok(platform.api("POST", "/proposals", {"partial": True} | need))


def codes(notes):
    return {each["name"]: each["reason"] for each in notes}


def meter_at(unit, moment):
    unit.platform.go_to(moment)
    ok(unit.meter())


def test_every_unit_is_either_proposed_or_left_out_with_a_reason(ready, provider):
    platform = ready.platform
    Unit(platform, provider, "IDLE")
    BmUnit(platform, "CHEAP").prepare(rure=rates(50))
    BmUnit(platform, "DEAR").prepare(ladder=((1, 50, 900, 0),), rure=rates(50))
    BmUnit(platform, "COLD").prepare(0, ndz=60, rure=rates(50))
    BmUnit(platform, "SPENT").prepare(ladder=((1, 50, 1, 0),), rure=rates(50), sel=140, mdv=1, mdp=60)
    found = propose(platform, mw=20, within_min=5, bm=True)
    assert [each["unit"] for each in found["bm_units"]] == ["CHEAP"]
    assert codes(found["left_out"]) == {
        "U-1": "too_slow",
        "IDLE": "no_mw",
        "COLD": "too_slow",
        "SPENT": "mdv",  # Only building its profile shows this.
        "DEAR": "not_needed",
    }
    assert codes(propose(platform, mw=10)["left_out"])["CHEAP"] == "bm_not_weighed"
    assert codes(propose(platform, mw=10, action="cease")["left_out"])["U-1"] == "no_active_dispatch"


def test_a_refusal_for_want_of_mw_says_who_was_left_out(ready):
    ok(ready.command("hold"))
    assert "U-1 was left out: an operator is holding it" in ready.platform.api("POST", "/proposals", {"mw": 5}).text


def test_a_replacement_keeps_to_the_batchs_half_hour_and_names_the_units_already_tried(ready):
    platform = ready.platform
    first, second = (BmUnit(platform, name).prepare(rure=rates(10), rdre=rates(50)) for name in ("BM-A", "BM-B"))
    need = {"mw": 30, "bm": True, "period": z(at("07:45"))}
    ok(platform.api("POST", "/batches", need | {"units": [], "bm_units": propose(platform, **need)["bm_units"]}))
    ok(first.answer(1, "reject"))
    replacement = platform.get("/batches/1")["replacement"]
    assert codes(replacement["left_out"]) == {"U-1": "not_needed", "BM-A": "already_tried"}
    operator = Visitor(platform, platform.add_user("operator"))
    assert "sent to BM-B" in Dialog(operator, operator.post("proposal", batch_id="1", mw="30")).send()
    assert [each["time"][11:16] for each in second.acceptance(1)["points"]] == ["07:27", "07:30", "08:00", "08:01"]


@pytest.mark.parametrize(
    ("time", "mnzt", "declared", "warning"),
    [
        ("12:29", 5, None, None),
        ("12:30", 5, None, "at 13:00:00Z, because it has no MW for the window that starts then"),
        ("12:30", 5, (10, 150), None),
        ("12:30", 5, (10, None), "at 13:00:00Z, because it has no price for the window that starts then"),
        ("12:10", 60, None, "at 13:10:00Z, because it has no MW for the window that starts at 13:00:00Z"),
    ],
)
def test_a_unit_to_be_ceased_within_its_mnzt_or_30_minutes_has_a_warning(unit, time, mnzt, declared, warning):
    ok(unit.edit(mnzt_min=mnzt))
    later = [window(span, *declared) for span in OPTIONAL] if declared else []
    unit.declare(window(MORNING, 10, 150), window(EVENING, 10, 150), *later)
    meter_at(unit, at(time))
    found = propose(unit.platform, mw=10)
    assert found["contract_ids"] == ["U-1"]
    assert [each["why"] for each in found["warnings"]] == ([f"it will be ceased {warning}"] if warning else [])


def test_the_end_of_a_term_has_a_warning(unit):
    ok(unit.edit(end_date=unit.terms["start_date"]))
    unit.declare(*(window(span, 10, 150) for span in (MORNING, EVENING, *OPTIONAL)))
    meter_at(unit, at("04:45", 1))
    assert propose(unit.platform, mw=10)["warnings"][0]["why"].endswith("05:00:00Z, because its term ends then")


def test_a_unit_that_will_be_ceased_first_neither_covers_a_half_hour_nor_counts_in_it(ready):
    platform = ready.platform
    meter_at(ready, at("12:10"))
    assert propose(platform, mw=10, period=z(at("12:30")))["contract_ids"] == ["U-1"]
    assert codes(propose(platform, mw=10, period=z(at("13:00")))["left_out"]) == {"U-1": "ceased_soon"}
    BmUnit(platform).prepare()
    forecast(platform, at("12:00"), at("13:30"), 110)
    ready.run()
    assert [(it["stor_dispatched"], it["short"]) for it in platform.get("/bm/shortfall")] == [(10, 0), (10, 0), (0, 10)]


def test_units_that_can_cover_the_whole_half_hour_come_before_cheaper_late_ones(ready):
    platform, need = ready.platform, {"bm": True, "period": z(at("07:30"))}
    BmUnit(platform, "LATE").prepare(0, ((1, 50, 10, 0),), ndz=40)
    found = propose(platform, mw=10, **need)
    assert (found["contract_ids"], codes(found["left_out"])) == (["U-1"], {"LATE": "too_slow"})
    found = propose(platform, mw=30, **need)
    assert (found["bm_units"][0]["mw"], codes(found["warnings"])) == (20, {"U-1": "early", "LATE": "late"})
    assert found["warnings"][1]["why"] == "it is not at power until 07:41Z, after the half hour starts"
    for time, code in (("06:00", "period_ended"), ("10:00", "beyond_window")):
        assert codes(propose(platform, mw=10, bm=True, period=z(at(time)))["left_out"])["LATE"] == code


def test_warnings_about_stor_come_before_those_about_the_bm(ready):
    BmUnit(ready.platform, "QUICK").prepare(ladder=((1, 10, 80, 0),), rure=rates(50), rdre=rates(0.2))
    meter_at(ready, at("07:25"))
    found = propose(ready.platform, mw=20, bm=True, period=z(at("07:30")))
    assert [(note["name"], note["reason"]) for note in found["warnings"]] == [("U-1", "late"), ("QUICK", "cut_short")]


def test_with_no_bm_offers_the_dialog_lists_units_that_are_in_time_before_cheaper_late_ones(unit, provider):
    platform = unit.platform
    quick = Unit(platform, provider, "QUICK", response_time_min=2)
    unit.declare(window(MORNING, 10, 150), window(EVENING, 10, 150))
    quick.declare(window(MORNING, 10, 200), window(EVENING, 10, 200))
    meter_at(unit, at("07:25"))
    ok(quick.meter())
    operator = Visitor(platform, platform.add_user("operator"))
    dialog = Dialog(operator, operator.post("proposal", mw="20", period=z(at("07:30"))))
    assert dialog.form.xpath("//input[@name='shown']/@value") == ["QUICK", "U-1"]


def test_2000_units_that_are_left_out_take_one_line_and_no_more_queries(ready):
    platform, queries = ready.platform, []

    def count_queries():
        with platform.database.read() as tx:
            event.listen(tx.connection, "before_cursor_execute", lambda *given: queries.append(given[2]))
            queries.clear()
            service.propose(tx, MARKETS.offer_sources, Need(action=NeedAction.DISPATCH, mw=Decimal(10)))
        return len(queries)

    few = count_queries()
    with platform.database.write() as tx:
        (model,) = contract_repository.list_contracts(tx)
        contract_service.save_contracts(tx, [replace(model, id=f"IDLE-{n:04}") for n in range(2000)], {}, actor="admin")
    assert 0 < count_queries() <= few
    operator = Visitor(platform, platform.add_user("operator"))
    dialog = Dialog(operator, operator.post("proposal", mw="10"))
    (line,) = dialog.form.get_element_by_id("left-out").iter("summary")
    assert line.text_content() == "No MW declared, 2,000 units: IDLE-0000, IDLE-0001, IDLE-0002 and 1,997 more"
    assert "IDLE-1999" in dialog.text
