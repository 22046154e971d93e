"""What the Balancing Mechanism's reports hold, and what delays, corrects or stops them."""

import threading
from concurrent.futures import ThreadPoolExecutor, wait
from datetime import date
from decimal import Decimal

import pytest

from asdp.app import BM, MARKETS
from asdp.bm.gateway.jobs import ValidationWorker
from asdp.bm.rules.data import Level, Segment, Steps, UnitData, ValidationResult
from asdp.bm.submissions import service as submission_service
from asdp.bm.submissions.formats import edt
from asdp.bm.submissions.repository import submissions
from asdp.bm.submissions.repository.submissions import Channel
from asdp.reporting import service
from asdp.reporting.jobs import create_report_job
from asdp.reporting.repository import pending_reports
from asdp.reporting.timetable import ScheduledFlow
from asdp.time import business_days
from asdp.time.days import SETTLEMENT_PERIOD
from asdp.time.span import NEVER, Span
from tests.support.bm import AGENT, BmUnit
from tests.support.margin import alarms_of, forecast
from tests.support.platform import ok
from tests.support.visitor import Visitor, words
from tests.support.xml import at, z


def today(wall):
    return at(wall, -1)


@pytest.fixture
def bmu(platform):
    return BmUnit(platform).prepare(mel=300)


def feed(platform, dataset, recipient="BMRA", stage=None):
    found = platform.get(f"/publications?dataset={dataset}&recipient={recipient}")
    return [each for each in found if stage in (None, each["stage"])]


def fields(rows, *names):
    return [tuple(row[name] for name in names) for row in rows]


def line(platform, dataset, stage, recipient="BMRA"):
    lines = platform.get("/bm/timetable")
    return next(it for it in lines if (it["dataset"], it["stage"], it["recipient"]) == (dataset, stage, recipient))


def late(platform):
    return [each["message"] for each in alarms_of(platform, "report_late")]


def test_no_two_flows_would_be_taken_for_versions_of_each_other():
    names = [
        (name, recipient, flow.stage)
        for flow in MARKETS.timetable.flows
        for name in ([each.name for each in flow.datasets] if isinstance(flow, ScheduledFlow) else [flow.dataset])
        for recipient in flow.recipients
    ]
    assert len(names) == len(set(names))


def test_business_days_skip_weekends_and_bank_holidays():
    thursday, tuesday = date(2026, 4, 2), date(2026, 4, 7)
    assert (business_days.add_business_days(thursday, 1), business_days.add_business_days(tuesday, -1)) == (
        tuesday,
        thursday,
    )


@pytest.mark.parametrize(
    ("outages", "due"),
    [
        ([("11:00", "12:00")], "12:15"),
        ([("12:16", "13:00")], "12:15"),
        ([("11:50", "12:10")], "12:35"),
        ([("12:10", "12:40"), ("12:44", "12:50")], "12:51"),
    ],
)
def test_q6_6_1_a_deadline_is_extended_by_each_outage_in_the_time_allowed(outages, due):
    spans = [Span(at(start), at(end)) for start, end in outages]
    assert service.extend_deadline(at("12:15"), at("12:00"), spans, at("14:00")) == at(due)


def test_dynamic_data_and_limits_past_their_gate_go_at_once_with_their_notification_times(bmu):
    platform = bmu.platform
    platform.go_to(now := today("12:30"))
    number = bmu.give(
        mel=[(today("13:20"), 200, today("14:20"), 140)],
        sel=[(today("12:40"), 50, NEVER, 50)],
        rure=Steps((Decimal("2.5"), Decimal(9)), (80,)),
        mzt=30,
        ltcs=Steps((Decimal(5),)),
    )
    news = {it["dataset"]: it for it in platform.get("/publications") if it["subject"] == f"submission/{number}"}
    assert news.keys() == {"MELS", "SEL", "RURE", "MZT"}
    assert set(fields(news.values(), "published", "due")) == {(z(now), z(today("12:35")))}
    assert {row["notificationTime"] for it in news.values() for row in it["rows"]} == {z(now)}
    line_of = "settlementPeriod", "levelFrom", "levelTo"
    assert fields(news["MELS"]["rows"], *line_of) == [(27, 200, 190), (28, 190, 160)]
    assert fields(news["SEL"]["rows"], "time", "level", "timeTo") == [(z(today("12:40")), 50, None)]
    assert fields(news["RURE"]["rows"], "rate1", "elbow2", "rate2", "elbow3") == [(2.5, 80, 9, None)]
    assert fields(news["MZT"]["rows"], "periodMin") == [(30,)]

    platform.go_to(today("13:05"))
    gates = [fields(each["rows"], *line_of) for each in feed(platform, "MELS", stage="gate_closure")]
    assert gates == [[(28, 300, 300)], [(29, 160, 140), (29, 300, 300)]]
    platform.go_to(at("00:05"))
    changes = [row for row in feed(platform, "MELS", "SAA")[0]["rows"] if row["notificationSequence"] == number]
    assert fields(changes, *line_of) == [(27, 200, 190), (28, 190, 160), (29, 160, 140)]
    assert [feed(platform, name, "SAA")[0]["rows"] for name in ("SEL", "MZT")] == [
        news["SEL"]["rows"],
        news["MZT"]["rows"],
    ]


def test_a_gates_report_waits_for_a_file_that_came_before_it_and_goes_once_from_several_sweeps(bmu, monkeypatch):
    platform, store = bmu.platform, bmu.platform.database
    platform.go_to(today("12:29"))
    file = store.commit(submissions.add_submission, b"", agent=AGENT, channel=Channel.EDT, notified=today("12:29"))
    platform.put_clock_at(today("12:46"))
    monkeypatch.setattr(BM.reports, "finish_pending_work", lambda _: None)
    reporting = create_report_job(store, MARKETS.timetable, BM.reports)
    reporting.run()
    assert (feed(platform, "PN"), line(platform, "PN", "gate_closure")["state"]) == ([], "late")
    assert f"PN, BOD fell due at {z(today('12:45'))}" in [each["message"] for each in platform.get("/alarms")]

    data = UnitData({Level.PN: [Segment(today("13:30"), 7, today("14:00"), 7)]})
    store.commit(submission_service.apply_submission, file, ValidationResult({bmu.name: data}))
    with ThreadPoolExecutor() as pool:
        for sweep in [pool.submit(create_report_job(store, MARKETS.timetable, BM.reports).run) for _ in range(3)]:
            sweep.result()
    assert [fields(each["rows"], "levelFrom") for each in feed(platform, "PN")] == [[(7,)]]
    assert late(platform) == []


def test_a_gates_report_does_not_validate_again_a_file_that_the_gateway_is_validating(bmu, monkeypatch):
    platform, store = bmu.platform, bmu.platform.database
    platform.go_to(today("12:29"))
    store.commit(submissions.add_submission, b"", agent=AGENT, channel=Channel.EDT, notified=today("12:29"))
    platform.put_clock_at(today("12:36"))
    begun, finish, calls = threading.Event(), threading.Event(), []

    def validate(*_, **__):
        calls.append(1)
        begun.set()
        finish.wait(30)
        return ValidationResult()

    monkeypatch.setattr(edt, "validate", validate)
    with ThreadPoolExecutor() as pool:
        pool.submit(ValidationWorker(store).validate_all)
        assert begun.wait(30)
        reporting = pool.submit(create_report_job(store, MARKETS.timetable, BM.reports).run)
        assert wait([reporting], timeout=0.3).not_done
        finish.set()
        reporting.result()
    assert (calls, line(platform, "PN", "gate_closure")["state"]) == ([1], "sent")


def test_an_acceptance_is_in_one_days_report_and_what_comes_late_makes_a_new_version(bmu):
    platform = bmu.platform
    platform.go_to(today("23:50"))
    ok(bmu.instruct((today("23:55"), 100), (at("00:10"), 150), (at("00:40"), 100)))
    other = BmUnit(platform, "OTHER").prepare()
    first_pair = (today("23:55"), 100), (at("00:10"), 0)
    ok(other.instruct(*first_pair, emergency=True))
    platform.go_to(at("00:06"))
    ok(bmu.answer(1, "withdraw", note="not needed"))
    points = [{"time": z(time), "level": mw} for time, mw in (*first_pair, (at("00:20"), 30))]
    ok(other.answer(1, "vary", points=points, note="agreed"))
    platform.database.commit(
        pending_reports.post_event, "RR_NEED_MET", z(today("15:00")), [{"quantity": 5}], at=today("15:00")
    )
    platform.go_to(at("00:10", 1))

    def versions(stage):
        return [(it["subject"], it["version"], len(it["rows"])) for it in feed(platform, "BOALF", "SAA", stage)]

    assert versions("day_end") == [("2026-01-13", 1, 2), ("2026-01-13", 2, 0)]
    assert versions("emergency") == [("2026-01-13", 1, 2), ("2026-01-13", 2, 3)]
    assert fields(feed(platform, "RR_NEED_MET", "SAA"), "subject", "rows") == [("2026-01-13", [{"quantity": 5}])]


def test_an_outage_holds_back_the_bmras_reports_and_nothing_is_lost_across_a_restart(bmu):
    platform = bmu.platform
    BmUnit(platform, "IFA-1", interconnector=True).prepare()
    ok(platform.api("POST", "/bm/outages", {"start": z(today("12:32")), "until": z(today("13:12")), "note": "work"}))
    platform.go_to(today("12:50"))
    bmu.give(ndz=5)
    platform.stop()
    platform.start()
    platform.go_to(today("13:10"))
    assert [it for it in platform.get("/publications?recipient=BMRA") if it["published"] > z(today("12:32"))] == []
    assert (len(feed(platform, "PN", "ECVAA")), line(platform, "NDZ", "event")["state"], late(platform)) == (
        2,
        "held",
        [],
    )

    platform.go_to(today("13:20"))
    sent = [it for it in platform.get("/publications?recipient=BMRA") if it["dataset"] in ("PN", "NDZ")]
    deadlines = ("PN", "13:25"), ("NDZ", "13:35"), ("PN", "13:55")
    assert fields(sent, "dataset", "published", "due") == [(a, z(today("13:12")), z(today(b))) for a, b in deadlines]


def test_q5_4_1_c_a_suspended_period_has_its_fpn_and_no_bid_offer_data(bmu):
    platform = bmu.platform
    ok(platform.api("POST", "/bm/suspensions", {"start": z(today("14:00")), "until": z(today("14:30")), "note": "x"}))
    platform.go_to(at("00:05"))
    for name, recipient, has_it in (("PN", "BMRA", True), ("BOD", "BMRA", False), ("BOD", "SAA", False)):
        periods = {row["settlementPeriod"] for it in feed(platform, name, recipient) for row in it["rows"]}
        assert (28 in periods, 29 in periods, 30 in periods) == (True, has_it, True)
    ok(platform.api("POST", "/bm/suspensions", {"start": z(today("20:00")), "until": z(today("21:00")), "note": "x"}))
    platform.wait(0)
    first, second = ({row["settlementPeriod"] for row in it["rows"]} for it in feed(platform, "BOD", "SAA"))
    assert first - second == {41, 42}


def test_the_bmra_gets_the_bid_offer_data_of_closed_gates_when_a_suspension_ends_before_them(bmu):
    platform = bmu.platform
    held = ok(platform.api("POST", "/bm/suspensions", {"start": z(today("14:00")), "note": "x"}))
    platform.go_to(today("14:20"))
    ok(platform.api("POST", f"/bm/suspensions/{held['id']}/end", {}))
    platform.go_to(today("14:40"))
    sent = {each["subject"]: each["version"] for each in feed(platform, "BOD") if each["rows"]}
    assert [sent.get(f"2026-01-13/{number}") for number in range(28, 33)] == [1, None, 1, 1, 1]

    planned = ok(platform.api("POST", "/bm/suspensions", {"start": z(today("15:30"))}))
    platform.go_to(today("15:10"))
    ok(platform.api("POST", f"/bm/suspensions/{planned['id']}/call-off"))
    platform.wait()
    found = {
        number: [bool(it["rows"]) for it in feed(platform, "BOD") if it["subject"].endswith(f"/{number}")]
        for number in (32, 33)
    }
    assert found == {32: [True, False, True], 33: [True]}


def test_what_needs_a_forecast_is_late_until_one_comes_and_the_console_says_so(bmu):
    platform, viewer = bmu.platform, Visitor(bmu.platform, bmu.platform.add_user("viewer"))
    platform.go_to(today("16:10"))
    assert (len(feed(platform, "INDGEN")), feed(platform, "MELNGC")) == (1, [])
    [alarm] = late(platform)
    assert alarm.endswith(f"fell due at {z(today('16:00'))}: waiting for a demand forecast")
    lines = platform.get("/bm/timetable")
    assert fields(lines[:5], "state") == [("late",)] * 4 + [("sent",)]
    assert line(platform, "INDO", "passed_on")["state"] == "never_supplied"
    assert "Late MELNGC Indicated margin BMRA At 16:00 Q6.1.7 – 13 Jan 16:00 GMT needs a" in words(
        viewer.get("bm/publications")
    )

    forecast(platform, at("05:00"), at("04:30", 1), 80)
    assert (len(late(platform)), feed(platform, "MELNGC")) == (1, [])
    rows = [
        {"startTime": z(each), "nationalDemand": 70}
        for each in Span(at("05:00"), at("05:00", 1)).every(SETTLEMENT_PERIOD)
    ]
    ok(platform.api("POST", "/bm/forecasts", {"data": rows}))
    forecast(platform, at("04:30", 1), at("05:00", 1), 80)
    assert late(platform) == []
    [sent] = feed(platform, "MELNGC")
    assert (sent["published"], len(sent["rows"]), sent["rows"][0]["margin"]) == (z(today("16:10")), 48, 220)
    assert line(platform, "MELNGC", "at_1600")["next"]["due"] == z(at("16:00"))
    listed = words(viewer.get("bm/publications/sent?dataset=MELNGC"))
    assert (listed.count("open publication"), listed.count("Sent late")) == (1, 1)
    assert "48 rows publishTime startTime" in words(viewer.get(f"bm/publications/{sent['id']}"))
    assert viewer.get(f"bm/publications/{sent['id']}/rows").json() == sent["rows"]

    platform.database.commit(pending_reports.post_event, "INDO", "2026-01-13/31", [{"demand": 1}], at=today("15:00"))
    assert (line(platform, "INDO", "passed_on")["state"], late(platform)) == ("sent", [])
    platform.go_to(today("16:16"))
    assert (line(platform, "INDO", "passed_on")["state"], late(platform)) == ("late", [])


def test_a_gap_in_passed_on_data_is_late_until_it_is_filled(bmu):
    platform = bmu.platform

    def supply(*periods):
        rows = [{"settlementDate": "2026-01-13", "settlementPeriod": each, "demand": 1} for each in periods]
        ok(platform.api("POST", "/bm/inputs/INDO", {"rows": rows}))
        platform.wait()
        found = line(platform, "INDO", "passed_on")
        return found["state"], found["next"]["subject"]

    assert supply(21, 23, 24) == ("late", "2026-01-13/22")
    assert supply(22) == ("sent", "2026-01-13/25")


def test_with_no_bm_unit_only_stors_reports_go_and_the_timetable_shows_them(unit):
    unit.platform.go_to(today("16:40"))
    assert {each["dataset"] for each in unit.platform.get("/publications")} == {"DISBSAD", "NETBSAD"}
    ahead = line(unit.platform, "DISBSAD", "day_ahead")
    assert (ahead["state"], ahead["last"]["subject"], ahead["next"]["due"]) == ("sent", "2026-01-14", z(at("17:00")))
    assert line(unit.platform, "PN", "gate_closure")["next"] is None
