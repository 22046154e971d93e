"""The Balancing section. Who may open each of its addresses is in tests/permissions.txt."""

import re
from dataclasses import replace
from datetime import date
from decimal import Decimal
from functools import partial

import pytest
from playwright.sync_api import expect

from asdp.bm.gateway import rate_limit
from asdp.bm.gateway import repository as gateway_repository
from asdp.bm.register import repository as register_repository
from asdp.bm.rules.data import BmUnit as Unit
from asdp.bm.rules.data import Level, RrBid, Segment, Steps, SubmissionFinding, UnitData, ValidationResult
from asdp.bm.submissions import service as submission_service
from asdp.bm.submissions.repository import submissions
from asdp.console.pages.bm.unit import UnitDay, day_chart, stack_bands
from asdp.core.monitoring import alarms
from asdp.time.days import OperationalDay
from asdp.time.span import Span
from tests.support.bm import AGENT, BmUnit, add_agent, pairs, take
from tests.support.charts import drawn_text
from tests.support.platform import ok
from tests.support.screen import confirm, press, serious, visit
from tests.support.visitor import Visitor, words
from tests.support.xml import DAY, at

pytestmark = pytest.mark.one_store

HOSTILE = '<script>alert("x")</script>'
LADDER = ((-1, -40, 50, 30), (1, 20, 70, 55), (2, 30, 95, 60))


def day_of(on, pn=(), pair_sets=()):
    span = OperationalDay(on).span
    levels = {Level.PN: [Segment(*each) for each in pn], Level.MEL: [], Level.MIL: []}
    unit = Unit(name="U1", agent=AGENT, cec_mw=Decimal(200))
    return UnitDay(unit=unit, span=span, seen_at=span.start, levels=levels, pair_sets=list(pair_sets), warnings=[])


def test_pairs_stack_outwards_from_the_pn_and_stop_where_it_does():
    pn = [Segment(at("06:00"), 100, at("07:00"), 160), Segment(at("08:00"), 0, at("09:00"), 0)]
    found = stack_bands(pn, [pairs(at("06:30"), at("08:30"), *LADDER)])
    assert sorted((it.edges[0].moment, it.number, it.price, [each[1:] for each in it.edges]) for it in found) == [
        (at("06:30"), -1, 30, [(90, 130), (120, 160)]),
        (at("06:30"), 1, 70, [(130, 150), (160, 180)]),
        (at("06:30"), 2, 95, [(150, 180), (180, 210)]),
        (at("08:00"), -1, 30, [(-40, 0), (-40, 0)]),
        (at("08:00"), 1, 70, [(0, 20), (0, 20)]),
        (at("08:00"), 2, 95, [(20, 50), (20, 50)]),
    ]


def test_a_line_breaks_at_a_gap_but_not_at_a_step_and_the_accepted_level_is_added():
    pn = [(at("05:00"), 10, at("11:00"), 10), (at("11:00"), 50, at("17:00"), 50), (at("23:00"), 0, at("05:00", 1), 0)]
    chart = day_chart(day_of(DAY, pn), [Segment(at("11:00"), 50, at("12:00"), 400)], "Now")
    assert [line.label for line in chart.lines] == ["Accepted", "PN"]
    drawn = " ".join("gap" if mw is None else f"{moment:%H}h:{mw}" for moment, mw in chart.lines[1].points)
    assert drawn == "05h:10 11h:10 11h:50 17h:50 gap 23h:0 05h:0"
    assert chart.notes[12].text == "11:00 GMT to 11:30 GMT\nAccepted 50 to 225 MW\nPN 50 MW"


def test_breaches_that_are_close_together_share_a_marker():
    breaches = [(Span(at(time), at(time)), "Too fast") for time in ("08:00", "08:20", "17:00")]
    marks = day_chart(replace(day_of(DAY), warnings=breaches), [], "Now").marks
    assert [(mark.x, mark.label) for mark in marks[2:]] == [(at("08:00"), "▲ BC1 ×2"), (at("17:00"), "▲ BC1")]


def test_the_days_of_a_clock_change_have_23_and_25_hours(platform, sign_in):
    name = BmUnit(platform).name
    page = sign_in(platform, "viewer", viewport={"width": 1400, "height": 800})

    def hours(on):
        visit(page, platform, f"bm/units/{name}?day={on}")
        return re.findall(r"(\d\d):00", " ".join(drawn_text(page.locator("#chart"))))[19:]

    assert hours(date(2026, 3, 28)) == ["00", "02", "03", "04", "05"]
    assert hours(date(2026, 10, 24)) == ["00", "01", "01", "02", "03", "04", "05"]


def test_the_section_appears_with_the_first_agent_and_an_admin_keeps_the_register(platform):
    admin, viewer = (Visitor(platform, platform.add_user(role)) for role in ("admin", "viewer"))
    provider = Visitor(platform, platform.add_user("provider", "acme"))

    def offered():
        return ['href="bm/units"' in each.get("").text for each in (admin, viewer, provider)]

    assert offered() == [True, False, False]
    ok(admin.post("bm/agent", name="tr_agt", password="a s3cret"))
    assert offered() == [True, True, False]
    link = {"name": "LINK-1", "agent": AGENT, "cec_mw": "500", "interconnector": "on"}
    ok(admin.post("bm/unit", **link))
    saved = platform.get("/bm/units/LINK-1")
    assert (saved["cec_mw"], saved["has_edl"], saved["default_rule"]) == (500, False, "Z")
    assert admin.post("bm/agent", name=AGENT, password="another").status_code == 409
    assert admin.post("bm/unit", **link).status_code == 409
    assert "2 to 32 letters" in admin.post("bm/unit", **link | {"name": HOSTILE}).json()["problem"]
    assert "Password of TR_AGT" in admin.get(f"bm/agent?edit={AGENT}").json()["dialog"]
    with platform.database.write() as tx:
        for number in range(250):
            register_repository.save_unit(tx, Unit(name=f"U{number:03}", agent=AGENT, cec_mw=Decimal(1)))
    assert re.search("U198 TR_AGT 1 – Missing [^0-9]* Next .51 more", words(viewer.get("bm/units")))
    assert re.findall(r"U\d{3}", words(viewer.get("bm/units?q=u24&after=U247"))) == ["U248", "U249"]


def test_a_units_day_says_where_each_stretch_came_from_now_and_as_it_stood(platform):
    platform.go_to(at("06:00"))
    unit, viewer = BmUnit(platform), Visitor(platform, platform.add_user("viewer"))
    first = unit.give(pn=[(at("08:00"), 100, at("10:00"), 100)], rure=Steps((Decimal(5), Decimal(8)), (150,)))
    platform.go_to(at("07:00"))
    unit.give(pn=[(at("09:00"), 100, at("09:02"), 600)], bod=[pairs(at("08:00"), at("09:00"), *LADDER)])
    platform.go_to(at("08:10", 1))
    listed = words(viewer.get("bm/units"))
    assert "BMUNIT01 TR_AGT 2,000 100 Defaulted – Missing" in listed
    assert "Next gate closure 08:30 GMT in For 09:30 to 10:00 GMT Submission Maximum Date Tue 20 Jan 05:00" in listed
    latest = viewer.get(f"bm/units/BMUNIT01?day={DAY}")
    assert f'href="bm/submissions/{first}"' in latest.text
    for said in ("05:00 GMT to 08:00 GMT – – Missing", "100 600 Submitted 14 Jan 07:00", "500 MW in 2 min", "+2 30 95"):
        assert said in words(latest)
    earlier = words(viewer.get("bm/units/BMUNIT01?as_of=2026-01-14T06:30"))
    assert "08:00 GMT to 10:00 GMT 100 100 Submitted" in earlier
    assert "8 MW/min from 150 MW" in earlier
    assert "rises by" not in earlier
    assert "100 100 Defaulted 14 Jan 11:00" in words(viewer.get("bm/units/BMUNIT01?as_of="))
    assert [viewer.get(f"bm/units/{it}").status_code for it in ("NONE", "BMUNIT01?as_of=soon")] == [404, 422]


def test_a_submission_names_its_one_unit_opens_the_day_of_its_bids_and_warns_in_local_time(platform):
    summer = partial(at, day=date(2026, 7, 1))
    platform.put_clock_at(summer("06:00"))
    unit, viewer = BmUnit(platform), Visitor(platform, platform.add_user("viewer"))

    def day_opened(submission_id):
        return re.findall(r"day=([\d-]+)", viewer.get(f"bm/submissions/{submission_id}").text)

    for days in (1, 2):
        bid = RrBid(summer("12:00", days), "UP", Decimal(5), None, True, Decimal(90), "B1", None, None)
        sent = platform.database.commit(take, {unit.name: UnitData(rr_bids=[bid])}, agent=AGENT)
        assert day_opened(sent) == [f"2026-07-0{1 + days}"]
        platform.wait(1)
    assert day_opened(unit.give(bod=[pairs(summer("08:00", 3), summer("09:00", 3), *LADDER)])) == ["2026-07-04"]
    assert day_opened(unit.give(ndz=5)) == []
    with platform.database.write() as tx:
        submission_service.apply_submission(
            tx,
            number := submissions.add_submission(tx, b"", agent=AGENT, channel="EDL", name="", notified=tx.now),
            ValidationResult(
                {unit.name: UnitData({Level.PN: [Segment(summer("09:00"), 100, summer("09:02"), 600)]})}, []
            ),
        )
    assert f"EDL {unit.name} Accepted" in words(viewer.get("bm/submissions"))
    for address in (f"bm/submissions/{number}", f"bm/units/{unit.name}"):
        assert "500 MW in 2 min at 09:00:00 BST." in words(viewer.get(address))


@pytest.mark.both_stores
def test_a_submission_shows_its_findings_as_text_and_gives_its_files_back(platform):
    add_agent(platform)
    viewer = Visitor(platform, platform.add_user("viewer"))
    with platform.database.write() as tx:
        number = submissions.add_submission(
            tx, b"\xffsent", agent=AGENT, channel="EDT", name=f"{HOSTILE}\r\n", notified=tx.now
        )
        findings = [SubmissionFinding("V_PN_1", f"Why {HOSTILE}", HOSTILE, 7, f"PN,{HOSTILE}")]
        submission_service.apply_submission(tx, number, ValidationResult({"GOOD": UnitData()}, findings))
        gateway_repository.add_notice(tx, b"no", submission_id=number, agent=AGENT, name="A.REJ")
        cause = alarms.AlarmKey(kind="never_heard_of", subject=HOSTILE)
        alarms.raise_alarm(tx, cause, "Look", party="", severity=alarms.Severity.WARNING)
    address = f"bm/submissions/{number}"
    for path in (address, "bm/submissions", "bm/agents", "alarms", f"bm/units?q={HOSTILE}"):
        text = ok(viewer.get(path)).text
        assert ("&lt;script&gt;alert" in text, "<script>alert" in text) == (True, False), path
    assert re.search("Rejected: 1 unit .* 7 V_PN_1 Why .* PN,.* Accepted: 1 unit .* GOOD", words(viewer.get(address)))
    assert "Never heard of" in words(viewer.get(""))
    sent = viewer.get(f"{address}/content")
    assert (sent.content, sent.headers["Content-Disposition"][-9:]) == (b"\xffsent", "%3E%0D%0A")
    assert viewer.get(f"{address}/notice?name=A.REJ").content == b"no"
    assert viewer.get(f"{address}/notice?name=A.ACC").status_code == 404
    filters = ("outcome=partly_accepted", "outcome=accepted", "agent=OTHER", f"before={number}")
    assert [address in viewer.get(f"bm/submissions?{it}").text for it in filters] == [True, False, False, False]


def test_an_operator_follows_an_alarm_to_unlock_an_agent_and_watches_its_data_arrive(platform, sign_in):
    platform.go_to(at("06:00"))
    unit = BmUnit(platform)
    with platform.database.write() as tx:
        rate_limit.count_file(tx, AGENT, rate_limit.FileRateLimit(files=0, minutes=1))
    page = sign_in(platform, "admin")
    page.locator("#alarms").get_by_role("link", name=AGENT).click()
    press(page, "Unlock")
    expect(page.locator("#rows")).to_contain_text("Not locked")
    expect(page.locator("#tally")).to_have_text("No alarms")
    visit(page, platform, "bm/units")
    assert serious(page) == []
    page.get_by_role("link", name=unit.name).click()
    press(page, "Edit unit")
    page.get_by_label("Connection Entry Capacity").fill("150")
    confirm(page, "is saved")
    expect(page.locator("main")).to_contain_text("CEC 150 MW")
    flat = [(at("08:00"), 50, at("20:00"), 50)]
    unit.give(pn=flat, mel=[(at("08:00"), 120, at("20:00"), 120)], bod=[pairs(at("08:00"), at("20:00"), *LADDER)])
    chart = page.locator("#chart")
    expect(chart).to_contain_text("PNMEL")
    assert [text for text in drawn_text(chart) if "£" in text] == ["£30", "£70", "£95"]
    chart.hover()
    expect(chart.locator(".chart-tooltip")).to_contain_text("MEL 120 MW Pair 2: 30 MW, offer £95.00, bid £60.00")
    assert serious(page) == []
    page.locator("#pairs").get_by_role("link").click()
    expect(page.locator("#accepted")).to_have_text(unit.name)
    press(page, "Next gate closure")
    expect(page.locator(".bar-clock")).to_contain_text("06:30:00")
