"""A whole day of Section Q. What is expected is worked out here from the Code's times, and not from the timetable."""

from collections import Counter
from datetime import date, datetime, timedelta
from decimal import Decimal

import pytest

from asdp.bm.rules.data import RrBid, UnitData
from tests.support.bm import BmUnit, pairs, take
from tests.support.margin import forecast
from tests.support.platform import ok
from tests.support.xml import DAY, at, z

MINUTE, HALF_HOUR, HOUR = (timedelta(minutes=each) for each in (1, 30, 60))
MARGIN = ("NDF", "TSDF", "MELNGC", "IMBALNGC", "INDGEN", "INDDEM")
RELEASES = {
    "02:00": (("02:00", 0), 1),
    "09:00": (("05:00", 1), 2),
    "10:00": (("10:00", 0), 1),
    "12:00": (("05:00", 1), 2),
    "16:00": (("05:00", 1), 2),
    "16:30": (("16:30", 0), 1),
    "22:00": (("22:00", 0), 2),
}
"""From when, and to 05:00 of which day."""


def half_hours(start, end):
    return [start + count * HALF_HOUR for count in range((end - start) // HALF_HOUR)]


def expected(day):
    """The dataset, recipient, subject and deadline of all that falls due after 00:00, and by 00:15 the next day."""
    for offset in (0, 1):
        for number, start in enumerate(half_hours(at("00:00", offset, day), at("00:00", offset + 1, day)), 1):
            subject, due = f"{day + timedelta(days=offset)}/{number}", start - 45 * MINUTE
            if at("00:00", 0, day) < due <= at("00:15", 1, day):
                yield from ((name, "BMRA", subject, due) for name in ("PN", "BOD", "QPN", "MELS", "MILS"))
                yield "PN", "ECVAA", subject, due
    for wall in RELEASES:
        yield from ((name, "BMRA", str(day), at(wall, 0, day)) for name in MARGIN[: 2 if wall == "09:00" else 6])
    yield "RR_BIDS", "BMRA", z(at("15:00", 0, day)), at("14:20", 0, day)
    yield "BOALF", "BMRA", "BMUNIT01/1", at("12:22", 0, day)
    yield from ((name, "BMRA", "submission/4", at("12:12", 0, day)) for name in ("MELS", "NDZ"))
    for name in ("PN", "BOD", "QPN", "MELS", "MILS", "NDZ", "BOALF", "RR_BIDS"):
        yield name, "SAA", str(day), at("00:15", 1, day)


def set_the_scene(platform, day):
    platform.go_to(at("22:40", -1, day))
    unit, start, end = BmUnit(platform), at("00:00", 0, day), at("05:00", 1, day)
    levels = {kind: [(start, mw, end, mw)] for kind, mw in (("pn", 100), ("qpn", -5), ("mel", 300), ("mil", -20))}
    unit.give(bod=[pairs(start, end, (-1, -100, 40, 30), (1, 100, 80, 70))], **levels)
    BmUnit(platform, "IFA-1", interconnector=True).give(pn=[(start, -40, end, -40)])
    bid = RrBid(at("15:15", 0, day), "UP", Decimal(10), None, False, Decimal("55.5"), "A", None, None)
    platform.database.commit(take, {unit.name: UnitData(rr_bids=[bid])})
    ok(platform.api("PUT", "/bm/boundaries/B1", {"units": [unit.name], "limit_mw": 500}))
    forecast(platform, start, at("05:00", 2, day), 30, "B1")
    rows = [{"startTime": z(each)} for each in half_hours(start, at("05:00", 2, day))]
    demand = {"nationalDemand": 70, "transmissionSystemDemand": 80}
    ok(platform.api("POST", "/bm/forecasts", {"data": [each | demand for each in rows]}))
    return unit


@pytest.mark.parametrize(("day", "periods"), [(DAY, 48), (date(2026, 3, 29), 46), (date(2026, 10, 25), 50)])
@pytest.mark.slow
def test_each_publication_is_made_once_and_by_its_deadline_across_a_restart(platform, day, periods):
    unit = set_the_scene(platform, day)
    platform.go_to(at("00:00", 0, day))
    cursor = platform.get("/publications")[-1]["id"]
    platform.go_to(at("12:07", 0, day))
    ok(unit.instruct(*((at(wall, 0, day), mw) for wall, mw in (("12:10", 100), ("12:20", 150), ("12:40", 100)))))
    ok(unit.answer(1, "confirm"))
    unit.give(mel=[(at("13:00", 0, day), 250, at("14:00", 0, day), 250)], ndz=5)
    platform.go_to(at("12:33", 0, day))
    platform.stop()
    platform.start()
    platform.put_clock_at(at("12:40", 0, day))  # It was down when the gate's reports should have gone.
    platform.go_to(at("00:15", 1, day))

    feed, moment = platform.get(f"/publications?after={cursor}"), datetime.fromisoformat
    made = Counter((it["dataset"], it["recipient"], it["subject"], moment(it["due"])) for it in feed)
    assert made == Counter(expected(day))
    assert [it for it in feed if moment(it["published"]) > moment(it["due"]) or it["version"] != 1] == []
    assert "report_late" not in {each["kind"] for each in platform.get("/alarms")}

    rows = {(it["dataset"], it["stage"]): it["rows"] for it in feed}
    fpn = [it for it in rows["PN", "day_end"] if it["nationalGridBmUnit"] == unit.name]
    assert [(it["settlementPeriod"], it["levelFrom"]) for it in fpn] == [(n + 1, 100) for n in range(periods)]
    assert len(rows["BOD", "day_end"]) == 2 * periods
    assert {row["nationalGridBmUnit"] for it in feed if it["recipient"] == "ECVAA" for row in it["rows"]} == {"IFA-1"}
    for wall, (first, last) in RELEASES.items():
        own = rows["TSDF", f"at_{wall.replace(':', '')}"]
        starts = [z(each) for each in half_hours(at(*first, day), at("05:00", last, day))]
        zones = [("N", 80)] if wall == "12:00" else [("N", 80), ("B1", 30)]
        assert [(it["boundary"], it["demand"], it["startTime"]) for it in own] == [
            (*a, b) for a in zones for b in starts
        ]
    figures = zip(MARGIN, ("demand", "demand", "margin", "imbalance", "generation", "demand"), strict=True)
    assert [rows[name, "at_1000"][0][field] for name, field in figures] == [70, 80, 220, 20, 100, -40]
