"""The prevailing profile, on a running platform."""

from decimal import Decimal

import pytest

from asdp.bm.rules.data import RrBid, Steps, UnitData
from asdp.time.span import NEVER
from tests.support.bm import BmUnit, pairs, take
from tests.support.xml import at, z


@pytest.fixture
def bmu(platform):
    return BmUnit(platform)


def lines(unit, kind, start="06:00", end="09:00", as_of=None):
    found = unit.profile(kind, at(start), at(end), as_of)
    return [(f"{start:%H:%M}", first, f"{end:%H:%M}", last) for start, first, end, last, _ in found]


def test_a_later_submission_overrides_the_minutes_it_covers_and_the_past_can_still_be_asked_for(bmu):
    bmu.give(mel=[(at("06:00"), 0, at("07:40"), 25)])
    bmu.platform.go_to(at("12:10", -1))
    bmu.give(mel=[(at("06:10"), 99, at("06:30"), 99)])
    assert lines(bmu, "mel") == [("06:00", 0, "06:10", 3), ("06:10", 99, "06:30", 99), ("06:30", 8, "07:40", 25)]
    assert lines(bmu, "mel", "07:00", "07:20") == [("07:00", 15, "07:20", 20)]
    assert lines(bmu, "mel", as_of=at("12:09", -1)) == [("06:00", 0, "07:40", 25)]
    assert lines(bmu, "mel", as_of=at("11:59", -1)) == []


def test_the_notification_time_decides_and_at_equal_times_the_later_file_wins(bmu):
    for mw, notified in ((1, at("12:00", -1)), (2, at("12:00", -1)), (3, at("11:59", -1))):
        bmu.give(pn=[(at("06:00"), mw, at("06:30"), mw)], ndz=mw, notified=notified)
    assert lines(bmu, "pn") == [("06:00", 2, "06:30", 2)]
    assert bmu.platform.get(f"/bm/units/{bmu.name}/dynamics")["NDZ"]["value"] == 2


def test_a_bid_offer_set_is_replaced_whole(bmu):
    bmu.give(bod=[pairs(at("06:00"), at("07:00"), (-1, -5, 1, 1), (1, 5, 2, 2), (2, 5, 3, 3))])
    bmu.give(bod=[pairs(at("06:30"), at("07:00"), (-1, -9, "7.01", 7), (1, 9, 8, 8))])
    found = [(it["timeFrom"][11:16], it["pairId"], it["offer"]) for it in bmu.rows("bod", at("06:00"), at("09:00"))]
    assert found == [("06:00", -1, 1), ("06:00", 1, 2), ("06:00", 2, 3), ("06:30", -1, 7.01), ("06:30", 1, 8)]


def test_a_stable_limit_with_no_end_holds_until_another_overrides_it(bmu):
    bmu.give(sel=[(at("05:00"), 5, at("06:30"), 5), (at("06:30"), 10, NEVER, 10)])
    bmu.platform.go_to(at("12:10", -1))
    bmu.give(sel=[(at("08:00"), 20, NEVER, 20)])
    assert lines(bmu, "sel") == [("06:00", 5, "06:30", 5), ("06:30", 10, "08:00", 10), ("08:00", 20, "09:00", 20)]
    far = at("06:00", 400), at("07:00", 400)
    assert [each[1] for each in bmu.profile("sel", *far)] == [20]
    assert [each[1] for each in bmu.profile("sel", *far, as_of=at("12:05", -1))] == [10]


def test_dynamic_parameters_hold_until_the_next(bmu):
    bmu.give(rure=Steps((Decimal("8.2"), Decimal(13)), (100,)), ndz=90)
    bmu.platform.go_to(at("12:10", -1))
    bmu.give(ndz=30)
    path = f"/bm/units/{bmu.name}/dynamics"
    now, before = bmu.platform.get(path), bmu.platform.get(f"{path}?as_of={z(at('12:09', -1))}")
    assert (now["NDZ"]["value"], before["NDZ"]["value"]) == (30, 90)
    assert (now["RURE"]["values"], now["RURE"]["breakpoints"]) == ([8.2, 13], [100])


def test_later_rr_bids_replace_those_of_the_quarter_hours_that_they_name(bmu):
    def bid(start, name):
        return RrBid(at(start), "UP", Decimal(40), None, True, Decimal(12), name, None, None)

    for bids in ([bid("06:00", "A"), bid("06:15", "B"), bid("06:15", "C")], [bid("06:15", "D"), bid("06:15", "E")]):
        bmu.platform.database.commit(take, {bmu.name: UnitData(rr_bids=bids)})
    assert [each["bidId"] for each in bmu.rows("rr-bids", at("06:00"), at("07:00"))] == ["A", "D", "E"]


def test_gate_closure_fixes_the_fpn(bmu):
    bmu.give(pn=[(at("13:00", -1), 1, at("13:30", -1), 1), (at("13:30", -1), 2, at("14:00", -1), 2)])
    day = at("05:00", -1), at("05:00")
    assert [each[1] for each in bmu.profile("fpn", *day)] == [1]
    assert bmu.platform.get("/bm/limits")["earliest_from"] == z(at("13:30", -1))
    bmu.platform.go_to(at("12:30", -1))
    assert [each[1] for each in bmu.profile("fpn", *day)] == [1, 2]


def test_a_pn_that_changes_too_fast_is_accepted_with_a_warning(bmu):
    number = bmu.give(pn=[(at("06:00"), 0, at("06:05"), 400), (at("06:05"), 400, at("06:30"), 400)])
    shown = bmu.platform.get(f"/bm/submissions/{number}")
    assert (shown["outcome"], shown["findings"]) == ("accepted", [])
    assert "400 MW in 5 min at 2026-01-14T06:00:00Z. A change of 400 MW may go at 50 MW" in shown["warnings"][0]["why"]


def test_what_the_register_refuses_is_explained(bmu):
    for path, body, why in (
        ("/bm/agents/TEN_LETTER", {"password": "x"}, "1 to 9 letters"),
        ("/bm/units/A B", {"agent": "TR_AGT", "cec_mw": 1}, "2 to 32 letters"),
        ("/bm/units/AB", {"agent": "NOBODY", "cec_mw": 1}, "no trading agent NOBODY"),
    ):
        refusal = bmu.platform.api("PUT", path, body)
        assert (refusal.status_code, why in refusal.json()["detail"]) == (422, True), refusal.text
    backwards = bmu.platform.api("GET", f"/bm/units/{bmu.name}/pn?from={z(at('07:00'))}&to={z(at('06:00'))}")
    assert backwards.json()["detail"] == "to must be later than from"
    assert bmu.platform.api("GET", f"/bm/units/NONE/pn?from={z(at('06:00'))}&to={z(at('07:00'))}").status_code == 404
