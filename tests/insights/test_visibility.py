"""The Insights API shows what the BMRA has been sent, in its latest version, and nothing else."""

import json
from contextlib import closing
from dataclasses import replace
from unittest import mock

from asdp.core.db.connect import open_database
from asdp.reporting import datasets, reading
from asdp.reporting.repository import publications, report_parts
from asdp.reporting.repository.publications import ReportDraft
from asdp.time.span import HOUR, LONG_AGO, MINUTE, NEVER, Span
from tests.core.db.test_upgrading import as_it_is, make_earlier
from tests.support.bm import BmUnit
from tests.support.insights import rows
from tests.support.platform import ok
from tests.support.xml import DAY, at, z

THE_DAY = {"start": DAY, "end": DAY, "settlementPeriodFrom": 1, "settlementPeriodTo": 48}


def start_at_eight(platform):
    platform.put_clock_at(at("08:00"))
    return BmUnit(platform).prepare(mel=300)


def periods(platform, dataset="PN"):
    return sorted(set(rows(platform, f"{dataset}/stream", "settlementPeriod", **THE_DAY)))


def test_nothing_shows_before_its_gate_or_during_an_outage(platform):
    unit = start_at_eight(platform)
    platform.go_to(at("09:04"))
    assert periods(platform) == periods(platform, "BOD") == [20]
    platform.go_to(at("09:05"))
    assert periods(platform) == [20, 21]
    ok(platform.api("POST", "/bm/outages", {"until": z(at("09:50")), "note": "work"}))
    platform.go_to(at("09:40"))
    unit.give(ndz=5)
    ok(platform.api("POST", "/bm/warnings", {"kind": "nrapm", "start": z(at("17:00")), "end": z(at("19:00"))}))
    assert (periods(platform), periods(platform, "NDZ"), rows(platform, "SYSWARN")) == ([20, 21], [], [])
    platform.go_to(at("09:50"))
    assert (periods(platform), periods(platform, "NDZ")) == ([20, 21, 22], [20])
    since_last_poll = {"publishDateTimeFrom": z(at("09:45"))}
    assert rows(platform, "SYSWARN", "publishTime", **since_last_poll) == [z(at("09:50"))]


def test_a_report_that_is_dated_ahead_of_the_clock_neither_shows_nor_replaces_another(platform):
    def publish(tx, demand, published, recipient="BMRA"):
        row = {"settlementDate": "2026-01-13", "settlementPeriod": 1, "startTime": z(at("00:00", -1)), "demand": demand}
        draft = ReportDraft(dataset="INDO", recipient=recipient, stage="passed_on", subject="x", due=tx.now, rows="")
        publications.publish(tx, [replace(draft, rows=json.dumps([row]), published=published)])

    now, window = platform.now, {"publishDateTimeFrom": "2026-01-13", "publishDateTimeTo": "2026-01-15"}
    platform.database.commit(publish, 1, now)
    platform.database.commit(publish, 2, now + MINUTE)
    platform.database.commit(publish, 3, now, "SAA")
    assert rows(platform, "INDO", "demand") == rows(platform, "INDO", "demand", **window) == [1]
    platform.put_clock_at(now + MINUTE)
    assert rows(platform, "INDO", "demand") == rows(platform, "INDO", "demand", **window) == [2]


def test_a_jump_that_drafts_ahead_shows_nothing_until_its_step_commits(platform):
    start_at_eight(platform)
    platform.go_to(at("09:10"))
    publish, seen = publications.publish, []

    def publish_and_look(tx, drafts):
        publish(tx, drafts)
        seen.append((platform.database.clock.now(), max(rows(platform, "PN/stream", "timeFrom", **THE_DAY))))

    with mock.patch.object(publications, "publish", publish_and_look):
        platform.go_to(at("20:00"))
    assert seen
    assert all(last <= z(now + 55 * MINUTE) for now, last in seen)
    assert periods(platform)[-1] == 42


def test_a_suspension_takes_back_bid_offer_data(platform):
    start_at_eight(platform)
    platform.go_to(at("10:40"))
    ok(platform.api("POST", "/bm/suspensions", {"start": z(at("10:00")), "until": z(at("10:30")), "note": "x"}))
    platform.wait()
    assert (periods(platform), periods(platform, "BOD")) == ([20, 21, 22, 23, 24], [20, 22, 23, 24])


def test_an_acceptance_shows_while_it_counts_and_is_found_by_its_rows_times(platform):
    unit = start_at_eight(platform)
    other = BmUnit(platform, "BMUNIT011").prepare(mel=300)
    platform.go_to(at("11:40"))
    points = (at("11:50"), 100), (at("12:05"), 120), (at("12:20"), 100)
    for each in (unit, other):
        ok(each.instruct(*points, override=True, note="x"))
        ok(each.answer(1, "confirm", note="x"))
    fields = "bmUnit", "timeFrom", "amendmentFlag"
    first, second = ((unit.name, z(at(time)), "ORI") for time in ("11:50", "12:05"))
    assert rows(platform, "BOALF", *fields, start=z(at("11:50")), end=z(at("12:05")), bmUnit=unit.name) == [
        first,
        second,
    ]
    assert rows(platform, "BOALF", "bmUnit", start=z(at("12:00")), end=z(at("12:05"))) == [unit.name, other.name]
    newest_first = reading.read_rows(platform.database, datasets.BOALF, Span(LONG_AGO, NEVER), newest_first=True)
    assert next(newest_first).national_grid_bm_unit == other.name
    ok(platform.api("POST", "/bm/suspensions", {"start": z(at("11:30")), "until": z(at("13:00")), "note": "x"}))
    platform.wait()
    assert rows(platform, "BOALF", **THE_DAY) == []


def test_a_limit_shows_as_it_stood_at_the_gate_and_as_it_was_changed_afterwards(platform):
    unit = start_at_eight(platform)
    platform.go_to(at("09:20"))
    unit.give(mel=[(at("10:10"), 50, at("12:00"), 50)])
    found = rows(
        platform, "MELS", "timeFrom", "levelFrom", "notificationSequence", start=z(at("10:00")), end=z(at("12:00"))
    )
    assert found == [(z(at("10:00")), 300, 1), (z(at("10:10")), 50, 2)]


def test_each_periods_adjustments_come_from_the_latest_stage_that_has_been_published(unit):
    def adjustments():
        found = rows(unit.platform, "NETBSAD", "settlementPeriod", "buyPricePriceAdjustment", **THE_DAY)
        assert [period for period, _ in found] == list(range(1, 49))
        return [price for _, price in found]

    def adjust(price):
        body = [{"settlement_period": period, "buy": price} for period in range(1, 49)]
        ok(unit.platform.api("PUT", f"/price-adjustments/{DAY}", body))
        unit.platform.wait()

    adjust(1)
    assert rows(unit.platform, "NETBSAD", **THE_DAY) == []
    unit.platform.go_to(at("17:00", -1))
    adjust(2)
    unit.platform.go_to(at("01:10"))
    adjust(3)
    assert adjustments() == [3] * 2 + [2] * 3 + [1] * 43
    unit.platform.go_to(at("01:00", 1))
    adjust(4)
    assert adjustments() == [4] * 48


def test_what_the_first_release_published_is_served(settings):
    def line(unit, start):
        times = {"timeFrom": z(start), "timeTo": z(start + 30 * MINUTE), "levelFrom": 1, "levelTo": 2}
        return {"settlementDate": str(DAY), "settlementPeriod": 21, **times, "nationalGridBmUnit": unit}

    origin = {"notificationTime": z(at("08:00")), "notificationSequence": None}
    notice = {"settlementDate": str(DAY), "settlementPeriod": 17, "time": z(at("08:00")), "notice": 5}
    long = [line(f"U-{number}", at("10:00")) | origin for number in range(5000)] + [line("LAST", at("11:00")) | origin]
    reports = [
        ("PN", "gate_closure", f"{DAY}/21", [line("U-1", at("10:00"))]),
        ("NDZ", "event", "submission/1", [notice | {"nationalGridBmUnit": "U-1"} | origin]),
        ("MELS", "event", "submission/1", long),
    ]
    with as_it_is(make_earlier(settings)) as tx:
        for number, (dataset, stage, subject, content) in enumerate(reports, 1):
            names = {"dataset": dataset, "recipient": "BMRA", "stage": stage, "subject": subject, "version": 1}
            times = {"due": at("09:15"), "published": at("09:05")}
            text = json.dumps(content, separators=",:")
            tx.execute(publications.table.insert().values(id=number, rows=text, **names, **times))
    with closing(open_database(settings)) as database:
        assert report_parts.list_parts(database.query(publications.get_publication, 3).rows)
        day, last_hour = Span(at("00:00"), at("00:00", 1)), Span(at("11:00"), at("11:00") + HOUR)
        assert [row.level_to for row in reading.read_rows(database, datasets.PN, day)] == [2]
        assert [row.notice for row in reading.read_rows(database, datasets.DYNAMIC["NDZ"], day, ["U-1"])] == [5]
        assert len(list(reading.read_rows(database, datasets.MELS, day))) == 5001
        assert [row.national_grid_bm_unit for row in reading.read_rows(database, datasets.MELS, last_hour)] == ["LAST"]
