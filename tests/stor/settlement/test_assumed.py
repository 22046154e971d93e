"""Ruling 52: outside 2025–26 the built-in windows are a guess, and are marked as one."""

from datetime import date

import pytest

from asdp.stor.rules.calendar import Calendar
from asdp.time.days import OperationalDay
from tests.support.platform import ok
from tests.support.settling import award, by_period, down_until
from tests.support.unit import Unit
from tests.support.visitor import Visitor
from tests.support.xml import at, window

pytestmark = pytest.mark.one_store

LATER = date(2027, 1, 13)


@pytest.mark.parametrize(
    ("day", "assumed"), [("2025-03-31", True), ("2025-04-01", False), ("2026-03-31", False), ("2026-04-01", True)]
)
def test_ruling_52_only_the_published_year_is_real(day, assumed):
    assert {each.assumed for each in Calendar().windows(OperationalDay(date.fromisoformat(day)))} == {assumed}


def test_ruling_52_an_award_on_assumed_windows_is_paid_and_marked_until_its_season_is_registered(platform, provider):
    down_until(platform, at("12:00", -1, day=LATER))
    unit = Unit(platform, provider, start_date=str(LATER), end_date=str(LATER))
    unit.declare(window((at("06:00", day=LATER), at("13:00", day=LATER)), 10, 150))
    ok(award(unit, day=LATER))
    ok(unit.meter())
    down_until(platform, at("08:00", day=LATER))
    admin = Visitor(platform, platform.add_user("admin"))

    def marks():
        row = by_period(unit, "payments", day=LATER)[15]
        assert row["availability_gbp"] == 20
        extracted = [platform.extract(name, LATER)[0]["assumed"] for name in ("awards", "declarations")]
        paths = ("", "units/U-1", "settlement", f"settlement/days/U-1/{LATER}")
        pages = ["assumed" in ok(admin.get(path)).text for path in paths]
        return {row["assumed"], *extracted, *pages}

    assert marks() == {True}
    assert "assumed windows" in admin.get("availability").text
    same = [["06:00", "13:00"], ["16:00", "20:30"]]
    season = {"start_date": str(LATER), "end_date": "2027-01-16", "working": same, "non_working": same}
    ok(platform.api("PUT", "/seasons/20.5", season))
    assert marks() == {False}
