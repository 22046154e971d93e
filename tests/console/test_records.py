"""The Records tab."""

import pytest
from playwright.sync_api import expect

from tests.support.bm import BmUnit
from tests.support.screen import confirm, press, serious, visit
from tests.support.visitor import Visitor
from tests.support.xml import DAY, at

HOSTILE = '<script>alert("x")</script>'
SPAN = {"start": f"{DAY}T10:00", "end": f"{DAY}T12:00"}
FORMS = {
    "ccgt_matrix": {"day": DAY, "output_mw": "GT1, 150\r\n\r\nST1\t100", "bands": "150, GT1\n250, GT1, ST1"},
    "cascade_hydro_matrix": {"day": DAY, "synchronises_above_mw": "Upper, 0\nLower, 20"},
    "power_park_matrix": {"day": DAY, "available": "V90, 3 MW, 24"},
    "network_operator": {"day": DAY, "unit": "", "party": "North", "units": "BMUNIT01"},
    "network_constraint": SPAN | {"party": "North", "min_mvar": -20, "max_mvar": 30, "max_mw": ""},
    "special_action": SPAN | {"timing": "post_fault", "agreed": "on", "text": "Drop to 50 MW within 10 minutes"},
    "other_data": SPAN | {"topic": "special_factors", "text": HOSTILE},
}


@pytest.mark.both_stores
def test_an_operator_enters_revises_and_withdraws_records_and_takes_a_call(platform, sign_in):
    platform.go_to(at("07:00"))
    unit = BmUnit(platform)
    unit.give(pn=[(at("05:00"), 0, at("09:00"), 0), (at("09:00"), 0, at("11:00"), 120)])
    page, visitor = sign_in(platform, "operator"), Visitor(platform, "operator")
    for kind, fields in FORMS.items():
        assert "is kept" in visitor.post("bm/records/entry", **{"kind": kind, "unit": unit.name} | fields).text
    twice = {"kind": "power_park_matrix", "unit": unit.name, "day": DAY, "available": "A, 1\nA, 2"}
    assert visitor.post("bm/records/entry", **twice).json()["problem"] == "Available: line 2 repeats a name."

    visit(page, platform, "bm/records")
    for words in (HOSTILE, "24 × V90, 3 MW", "−20 to 30 Mvar", "Post-fault, agreed", "Late"):
        expect(page.locator("#records")).to_contain_text(words)
    expect(page.locator("#times tbody")).to_have_text("North09:00 GMTBMUNIT01Synchronises")
    press(page, "New record…")
    press(page, "PN cap…")
    page.get_by_label("Start").fill(SPAN["start"])
    page.get_by_label("Highest PN").fill("100")
    confirm(page, "The record for BMUNIT01 is kept.")
    expect(page.locator("#records .notice")).to_have_text("The PN reaches 120 MW, above the cap of 100 MW.")
    assert serious(page) == []

    before = platform.get("/bm/records")
    for record in before:  # Each form gives back what it was filled with.
        press(page, f"Revise record {record['id']}")
        confirm(page, "is kept")
        expect(page.get_by_role("dialog")).to_be_hidden()
    assert platform.get("/bm/records") == before

    press(page, "Telephoned revision…")
    page.get_by_label("Values").fill("80")
    page.get_by_label("End").fill(SPAN["end"])
    page.get_by_label("Who called").fill("Shift engineer")
    confirm(page, "The MEL of BMUNIT01 is revised: 80 MW throughout.")
    assert unit.profile("mel", at("07:00"), at("12:00")) == [(at("07:00"), 80, at("12:00"), 80, "submitted")]

    visit(page, platform, "bm/units/BMUNIT01")
    press(page.locator("#records tr", has_text="PN cap"), "Withdraw")
    confirm(page, "is withdrawn")
    expect(page.locator("#records")).not_to_contain_text("PN cap")
