"""How margins are worked out, and the forecasts, warnings and interconnectors around them."""

from datetime import date
from fractions import Fraction

import pytest
from hypothesis import given
from hypothesis import strategies as st

from asdp.bm.margin import csv_import
from asdp.bm.margin.rules import areas
from asdp.bm.margin.rules.indicators import Forecast
from asdp.bm.rules.data import Segment
from asdp.bm.rules.profile import mean_of_minute
from asdp.core.errors import Invalid
from asdp.time.span import MINUTE, Span
from tests.support.bm import AGENT, AGENT_PASSWORD, BmUnit
from tests.support.margin import alarms_of, forecast, require
from tests.support.platform import ok, reasons
from tests.support.xml import at, z

PERIOD = Span(at("10:00"), at("10:30"))
HEADER = "settlementDate,settlementPeriod,transmissionSystemDemand\n"


@given(st.integers(-60, 40), st.integers(1, 120), st.integers(-500, 500), st.integers(-500, 500))
def test_a_periods_mean_is_that_of_its_minutes(offset, length, first, last):
    line = Segment(start := PERIOD.start + offset * MINUTE, first, start + length * MINUTE, last)
    found, minutes = (
        areas.period_areas([line], PERIOD),
        list(PERIOD.within(Span(line.start, line.end)).every(MINUTE)),
    )
    assert areas.total_mw(found.above + found.below) * 30 == sum(mean_of_minute(line, each) for each in minutes)
    assert found.minutes == [len(minutes)]


def test_a_ramp_through_zero_is_part_generation_and_part_demand():
    found = areas.period_areas([Segment(PERIOD.start, -10, PERIOD.end, 30)], PERIOD)
    assert (areas.total_mw(found.above), areas.total_mw(found.below)) == (Fraction(45, 4), Fraction(-5, 4))


@pytest.mark.parametrize(
    ("text", "start", "figures"),
    [
        (f"{HEADER}2026-10-25,50,7", at("23:30", day=date(2026, 10, 25)), (None, 7)),
        (f"{HEADER}2026-03-29,46,7", at("23:30", day=date(2026, 3, 29)), (None, 7)),
        ("Date,Settlement_Period,Demand_Forecast,Demand_Outturn\n2026-01-14,21,7,9", at("10:00"), (7, None)),
        (
            "Dataset,PublishTime,SettlementDate,SettlementPeriod,Demand\nTSDF,2026-01-14T09:00Z,2026-01-14,21,8\n"
            "TSDF,2026-01-14T08:00Z,2026-01-14,21,9\nNDF,2026-01-14T08:00Z,2026-01-14,21,7",
            at("10:00"),
            (7, 8),
        ),
    ],
)
def test_a_forecast_file_is_read_in_each_of_its_forms(text, start, figures):
    found, _ = csv_import.read(text.encode())
    assert {key: each for key, (_, each) in found.items()} == {("N", start): Forecast(*figures)}


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ("2026-03-29,47,7", "periods 1 to 46"),
        ("2026-01-14,1,7\n2026-01-14,1,8", "Row 3: row 2 gives another"),
        ("2026-01-14,1,", "give nationalDemand or"),
        ("2026-01-14,1,-4", "cannot be negative"),
    ],
)
def test_a_bad_forecast_file_is_refused_with_its_cause(rows, cause):
    with pytest.raises(Invalid, match=cause):
        csv_import.read(f"{HEADER}{rows}".encode())


def test_the_system_and_each_boundary_have_their_own_figures_and_alarms(platform):
    platform.go_to(at("09:00"))
    BmUnit(platform, "GEN").prepare(pn=200, mel=300, sel=150)
    BmUnit(platform, "PUMP").prepare(pn=-40)
    ramp = BmUnit(platform, "RAMP")
    ramp.give(pn=[(at("06:00"), 0, at("16:00"), 1)], mel=[(at("06:00"), 0, at("16:00"), 1)])
    for name, direction in (("OUT", "export"), ("IN", "import")):
        ok(platform.api("PUT", f"/bm/boundaries/{name}", {"units": ["GEN"], "limit_mw": 100, "direction": direction}))
    for name, mw in (("N", 240), ("OUT", 20), ("IN", 450)):
        forecast(platform, at("11:00"), at("11:30"), mw, name)
    require(platform, boundary="OUT", nrapm_mw=5, allowance_percent=10)
    assert platform.api("POST", "/bm/requirements", {"allowance_percent": 5.01}).status_code == 422

    def figures(name):
        rows = platform.get(f"/bm/margin?from={z(at('10:30'))}&to={z(at('11:30'))}&boundary={name}")
        names = ("generation", "demand", "imbalance", "margin", "nrapm", "units_without_mel")
        return [tuple(row[each] for each in names) for row in rows]

    assert figures("N") == [(200, -40, None, None, None, 1), (201, -40, -39, 61, 90, 1)]
    assert (figures("OUT")[1], figures("IN")[1]) == ((200, 0, 180, -180, -30, 0), (200, 0, -250, -50, 400, 0))
    found = alarms_of(platform, "low_margin", "low_nrapm")
    assert {each["contract_id"]: each["message"].partition(" short")[0] for each in found} == {
        "Boundary IN": "Margin is up to 50 MW",
        "Boundary OUT": "Localised NRAPM is up to 37 MW",
    }


def test_an_acceptance_and_a_stor_dispatch_each_lessen_the_shortfall(ready):
    platform = ready.platform
    now = platform.now
    start = now.replace(minute=0, second=0, microsecond=0)
    unit = BmUnit(platform).prepare(pn=100, mel=300)
    forecast(platform, start, start + 120 * MINUTE, 150)
    ok(ready.command("dispatch"))
    ok(unit.instruct(target_mw=130, minutes=65))
    second = platform.get("/bm/shortfall")[1]
    assert [second[each] for each in ("imbalance", "accepted", "stor_dispatched", "short")] == [-50, 30, 10, 10]
    (period,) = platform.get(f"/bm/margin?from={z(now)}&to={z(now + MINUTE / 60)}")
    assert (period["margin"], period["stor_declared"]) == (150, 10)
    unit.give(mel=[(start + 45 * MINUTE, 0, start + 120 * MINUTE, 0)])
    assert [(each["beyond_mel"], each["short"]) for each in platform.get("/bm/shortfall")[1:3]] == [
        (65, 75),
        (107, 140),
    ]


def test_a_warning_is_issued_superseded_and_cancelled_and_each_step_is_published(platform):
    platform.go_to(at("09:00"))
    BmUnit(platform)
    body = {"kind": "inadequate_system_margin", "start": z(at("16:00")), "end": z(at("19:00"))}
    first = ok(platform.api("POST", "/bm/warnings", body))["id"]
    worse = body | {"kind": "high_risk_of_demand_reduction"}
    assert reasons(platform.api("POST", "/bm/warnings", worse)) == ["overlaps"]
    assert platform.api("POST", "/bm/warnings", body | {"kind": "nrapm", "supersedes": first}).status_code == 422
    second = ok(platform.api("POST", "/bm/warnings", worse | {"supersedes": first}))["id"]
    assert reasons(platform.api("POST", f"/bm/warnings/{first}/cancel")) == ["superseded"]
    ok(platform.api("POST", f"/bm/warnings/{second}/cancel"))
    platform.wait()
    assert [row["warningType"] for it in platform.get("/publications?dataset=SYSWARN") for row in it["rows"]] == [
        "INADEQUATE SYSTEM MARGIN",
        "HIGH RISK OF DEMAND REDUCTION",
        "HIGH RISK OF DEMAND REDUCTION CANCELLATION",
    ]
    seen = ok(platform.request("GET", "/bm/v1/warnings", auth=(AGENT, AGENT_PASSWORD)))
    assert [each["state"] for each in seen] == ["cancelled", "superseded"]


def test_an_interconnectors_breaches_are_warned_of_and_clear_when_they_are_mended(platform):
    platform.go_to(at("09:00"))
    into, out = (BmUnit(platform, name, interconnector=True) for name in ("IG", "ID"))
    link = {"import_mw": 500, "export_mw": 400, "users": [{"production": "IG", "consumption": "ID"}]}
    ok(platform.api("PUT", "/bm/interconnectors/LINK", link))
    assert platform.api("PUT", "/bm/interconnectors/OTHER", link).status_code == 422
    assert platform.get("/bm/interconnectors") == [link | {"name": "LINK"}]

    def flat(mw):
        return [(at("14:00"), mw, at("15:00"), mw)]

    def warned(submission_id):
        found = platform.get(f"/bm/submissions/{submission_id}")["warnings"]
        return [each["code"] for each in found]

    assert warned(into.give(pn=flat(500))) == []
    assert warned(out.give(pn=flat(1), mel=flat(5))) == ["Q2.2.2(b)", "Q3.2.3(e)(ii)", "Q3.2.3(e)(iii)", "BC1.4.6"]
    assert len(alarms_of(platform, "interconnector")) == 4
    out.give(pn=flat(0), mel=flat(0))
    assert alarms_of(platform, "interconnector") == []
    times = {"start": z(at("14:30")), "end": z(at("16:00"))}
    ok(platform.api("POST", "/bm/interconnectors/LINK/notes", times | {"kind": "capability", "import_mw": 300}))
    (alarm,) = alarms_of(platform, "interconnector")
    assert f"by up to 200 MW from {times['start']} to {z(at('15:00'))}" in alarm["message"]
    ok(platform.api("POST", "/bm/interconnectors/LINK/notes", times | {"kind": "advice", "text": "Rang their desk"}))
    notes = platform.get(f"/bm/interconnectors/LINK/notes?from={times['start']}&to={times['end']}")
    assert [each["kind"] for each in notes] == ["capability", "advice"]
    assert warned(into.give(pn=flat(-401), mil=flat(-1))) == ["Q2.2.2(a)", "Q3.2.3(e)(i)", "BC1.4.6"]
