"""Instructing a BM unit from the console, and following what becomes of it."""

from datetime import UTC, datetime
from decimal import Decimal

import pytest

from asdp.bm.acceptances.rules.acceptance import Point
from asdp.bm.rules.data import RrBid, UnitData
from asdp.console import forms
from asdp.core.errors import Invalid
from tests.support.bm import BmUnit, pairs, take
from tests.support.charts import chart_in, labels
from tests.support.platform import ok
from tests.support.unit_snapshot import rates
from tests.support.visitor import Dialog, Visitor, words
from tests.support.xml import at, z

HOSTILE = "<b>loud</b>"


def utc(*parts):
    return datetime(2026, *parts, tzinfo=UTC)


def test_points_are_typed_in_local_time_across_midnight_and_read_back_as_written():
    points = forms.parse_points("23:55 100\r\n\n 0005,\t−20 mw\n0.10 bst; +5", utc(7, 14, 22, 50))
    assert points == [Point(utc(7, 14, 22, 55), 100), Point(utc(7, 14, 23, 5), -20), Point(utc(7, 14, 23, 10), 5)]
    twice = [Point(utc(10, 25, 0, 30), 1), Point(utc(10, 25, 1, 30), 2)]
    assert forms.parse_points(forms.format_points(twice), utc(10, 25, 0, 20)) == twice


@pytest.mark.parametrize(
    ("text", "near", "why"),
    [
        ("00:50 1\n01:30 2", utc(10, 25, 0, 0), "show 01:30 twice"),
        ("00:50 1\n01:30 2", utc(3, 29, 0, 40), "do not show 01:30 that"),
        ("09:00 GMT 1\n09:30 2", utc(7, 14, 8, 0), "do not show 09:00 GMT"),
        ("09:00 1\n09:30 2.5", utc(7, 14, 8, 0), "'09:30 2.5' is not a time and whole MW"),
        ("09:00 1\n" * 101, utc(7, 14, 8, 0), "from 2 to 100 points"),
    ],
    ids=["twice", "skipped", "zone", "fraction", "many"],
)
def test_a_point_that_is_in_doubt_is_refused(text, near, why):
    with pytest.raises(Invalid, match=why):
        forms.parse_points(text, near)


@pytest.fixture
def scene(platform):
    platform.go_to(at("07:00:30"))
    unit = BmUnit(platform).prepare(mel=200, nto=2, rure=rates(10), rdre=rates(10))
    return unit, Visitor(platform, platform.add_user("operator"))


def instructing(operator, **fields):
    return Dialog(operator, operator.post("bm/instruction", **fields))


def test_what_is_sent_is_what_was_shown_and_goes_once(platform, scene):
    unit, operator = scene
    dialog = instructing(operator)
    assert ("Give the MW to go to" in dialog.text, dialog.can_send) == (True, False)
    (error,) = operator.post("bm/instruction", target_mw="1.5").json()["errors"]
    assert (error["path"], error["why"]) == (["target_mw"], "it must be a whole number")
    dialog.adjust(**{"target-mw": "160", "minutes": "10", "so_flag": True})
    assert "07:03 100 MW 07:09 160 MW 07:19 160 MW 07:25 GMT 100 MW" in dialog.text
    assert "+1 Offer 14.167 80.00 £1,133.33" in dialog.text
    assert "In all 16.000 £1,353.33" in dialog.text

    assert dialog.enter(minutes="11").send() is None
    unit.give(bod=[pairs(at("07:00"), at("09:00"), (-1, -9, 0, 0), (1, 99, 90, 0))])
    assert dialog.send() is None
    platform.go_to(at("07:02"))
    assert dialog.send() is None
    assert ("Nothing was sent" in dialog.text, "07:04 100 MW" in dialog.text) == (True, True)
    assert platform.get("/bm/acceptances") == []

    platform.go_to(at("07:02:50"))  # Built again, it would start at 07:05.
    assert [dialog.send(), dialog.send()] == ["Acceptance 1 sent to BMUNIT01."] * 2
    (sent,) = platform.get("/bm/acceptances")
    assert (sent["points"][0]["time"], sent["so_flag"]) == (z(at("07:04")), True)
    assert "Earlier acceptances" in labels(chart_in(instructing(operator, unit=unit.name).form))


def test_a_conflict_needs_its_own_tick_a_bar_cannot_be_sent_and_an_emergency_needs_a_reason(platform, scene):
    unit, operator = scene
    dialog = instructing(operator, unit=unit.name, target_mw="210")
    assert "210 MW at 07:14 GMT is beyond its MEL of 200 MW" in dialog.text
    assert (dialog.can_send, dialog.send()) == (False, None)
    assert dialog.adjust(override=True).can_send
    assert not dialog.adjust(**{"target-mw": "220"}).can_send
    assert dialog.adjust(override=True).send() == "Acceptance 1 sent to BMUNIT01."
    assert not unit.acceptance(1)["counts"]

    dialog = instructing(operator, unit=unit.name).enter(**{"how-target": False, "how-points": True})
    dialog.adjust(points="07:05 100\n08:40 0", so_flag=True)
    assert "It cannot be sent: The gates have closed only as far as 08:30 GMT" in dialog.text
    assert (dialog.can_send, dialog.send()) == (False, None)
    assert (
        "deemed to hold its last level until 08:30" in dialog.adjust(points="07:01 100\n07:02 0", emergency=True).text
    )
    assert dialog.send() == "Give a reason for the emergency instruction."
    assert dialog.enter(note="Fire").send() == "Acceptance 2 sent to BMUNIT01."
    assert (unit.acceptance(2)["emergency"], unit.acceptance(2)["so_flag"]) == (True, False)

    variation = Dialog(operator, operator.get("bm/acceptances/BMUNIT01/2/vary"))
    variation.form.fields["points"] += "\n08:40 0"
    assert "cannot run past 08:30 GMT" in variation.send()
    variation.form.fields["points"] = "07:01 100\n07:02 0\n07:30 0\n07:40 100"
    assert variation.send() == "Acceptance 2 of BMUNIT01 is varied."
    page = words(operator.get("bm/acceptances/BMUNIT01/2"))
    assert ("07:40 GMT 100 MW" in page, "Vary" in page, "Withdraw" in page) == (True, True, False)


def test_the_unanswered_come_first_and_their_alarms_lead_to_where_they_are_answered(platform, scene):
    unit, operator = scene
    for target in (120, 130, 140):
        ok(unit.instruct(target_mw=target, minutes=5, note=HOSTILE))
    ok(unit.answer(3, "confirm"))
    platform.go_to(at("07:03"))
    listed = words(operator.get("bm/acceptances?unit=bmunit01"))
    assert listed.index("no. 1") < listed.index("no. 2") < listed.index("no. 3")
    assert listed.count("Unanswered") == 2
    assert "no. 1" not in words(operator.get("bm/acceptances?unit=OTHER"))
    assert 'href="bm/acceptances/BMUNIT01/2">BMUNIT01</a>: Acceptance 2 has had no answer' in operator.get("").text

    def answered(number, verb):
        return Dialog(operator, operator.get(f"bm/acceptances/BMUNIT01/{number}/answer?verb={verb}"))

    assert answered(1, "withdraw").send() == "Acceptance 1 of BMUNIT01 is withdrawn, and does not count."
    assert (rejection := answered(2, "reject")).send() is None
    assert "Acceptance 3 of BMUNIT01" in rejection.text
    assert rejection.send() == "Acceptance 2 of BMUNIT01 is rejected as unsafe, and does not count."
    assert (
        operator.post("bm/acceptances/BMUNIT01/2/answer?verb=confirm").json()["problem"]
        == "Acceptance 2 of BMUNIT01 is already rejected as unsafe."
    )
    assert "Acceptance rejected" in words(operator.get(""))
    page = operator.get("bm/acceptances/BMUNIT01/2")
    assert ("had it counted" in page.text, HOSTILE in page.text, "&lt;b&gt;loud" in page.text) == (True, False, True)
    assert operator.get("bm/acceptances/BMUNIT01/4").status_code == 404

    bid = RrBid(at("09:00"), "UP", Decimal(25), None, True, Decimal(95), "B-7", None, None)
    platform.database.commit(take, {unit.name: UnitData(rr_bids=[bid])})
    day = operator.get("bm/units/BMUNIT01")
    assert any("Accepted 100 MW" in note["text"] for note in chart_in(day.text)["notes"])
    assert "09:00 GMT B-7 Up 25 – 95.00 Divisible" in words(day)
    then = words(operator.get("bm/units/BMUNIT01?as_of=2026-01-14T07:01"))
    assert (then.count("To confirm"), "B-7" in then) == (2, False)
    earlier = operator.get("bm/units/BMUNIT01?as_of=2026-01-14T07:00")
    assert "Accepted" not in words(earlier)
    assert "Accepted" not in labels(chart_in(earlier.text))
