"""Contracted windows are judged by the platform's data as it stands, as the offline command would judge them."""

import csv
import io
import json
from decimal import Decimal

from asdp.slow_reserve import service
from asdp.time.span import Span
from tests.support import insights
from tests.support.agent import Agent, pn, sbm
from tests.support.bm import AGENT, AGENT_PASSWORD, BmUnit, pairs
from tests.support.commands import asdp, environment
from tests.support.platform import ok
from tests.support.reserve import (
    award,
    awards_file,
    fit_unit,
    import_awards,
    import_metering,
    metering_file,
    readings,
    windows,
)
from tests.support.xml import at, seconds, z

UP = [(at(time), mw) for time, mw in (("10:05", 100), ("10:07", 120), ("10:20", 120), ("10:22", 100))]


def delivering(share):
    """Return the metering of a unit that delivers this share of `UP`."""

    def mw(tick):
        ramp = min((tick - UP[0][0]).total_seconds(), (UP[-1][0] - tick).total_seconds(), 120)
        return 100 + Decimal(share) * Decimal(max(ramp, 0)) * 20 / 120

    return mw


def test_a_window_is_not_judged_until_it_has_metering(platform, holder):
    import_awards(platform, award())
    assert windows(platform, "verdict", "not_judged", "availability_gbp") == [("not judged", ["DATA"], 100)]
    platform.go_to(at("11:00"))
    import_metering(platform, *readings())
    assert windows(platform, "window", "verdict", "why", "availability_gbp") == [(23, "paid", "", 100)]


def test_data_that_the_platform_lacks_was_not_submitted_unless_the_unit_was_not_yet_registered(platform, holder):
    BmUnit(platform, "SILENT")
    platform.put_clock_at(at("09:00"))
    BmUnit(platform, "NEW")
    import_awards(platform, award(unit="SILENT"), award(unit="NEW"))
    assert windows(platform, "unit", "defaults") == [("NEW", []), ("SILENT", ["DATA", "VOL"])]


def test_readings_after_the_last_are_missing_only_once_an_import_follows_the_day(platform, holder):
    import_awards(platform, award("09:30", "11:30"))
    platform.go_to(at("12:00"))
    import_metering(platform, *readings("09:35", "11:10"))
    platform.put_clock_at(at("23:30"))
    assert windows(platform, "verdict") == [("lost",), ("paid",), ("not judged",), ("not judged",)]
    import_metering(platform, *readings("23:00", "23:30"))
    assert windows(platform, "defaults") == [(["DATA"],), ([],), (["DATA"],), (["DATA"],)]


def test_a_calendar_days_metering_does_not_lose_the_next_service_day(platform, holder):
    evening = [f"BMUNIT01,{z(at('22:30', -1) + seconds(offset))},100" for offset in range(0, 5401, 15)]
    import_awards(platform, award(), f"BMUNIT01,PSR,20,10,{z(at('23:00', -1))},{z(at('23:30', -1))}")
    platform.put_clock_at(at("09:00", 1))
    import_metering(platform, *evening)
    assert windows(platform, "window", "verdict") == [(1, "paid"), (23, "not judged")]
    import_metering(platform, *readings("00:00", "00:01"))
    assert windows(platform, "window", "verdict") == [(1, "paid"), (23, "lost")]


def test_only_an_acceptance_that_counts_has_to_be_delivered(platform, holder):
    import_awards(platform, award())
    platform.go_to(at("10:00"))
    ok(holder.instruct(*UP))
    platform.go_to(at("11:00"))
    import_metering(platform, *readings(mw=delivering("0.5")))
    assert windows(platform, "defaults", "instructed_mwh", "lost_gbp") == [(["CDEL", "CRSP"], 5, 100)]
    ok(holder.answer(1, "reject", grounds="safety"))
    assert windows(platform, "verdict", "instructed_mwh") == [("paid", 0)]


def test_a_dynamic_parameter_counts_only_while_it_held(platform, holder):
    import_awards(platform, award("10:00", "11:30"))
    platform.go_to(at("10:29:50"))
    holder.give(mzt=90)
    platform.go_to(at("11:00"))
    holder.give(mzt=60)
    assert windows(platform, "defaults") == [([],), (["MZT"],), ([],)]


def test_a_stable_limit_counts_only_for_its_own_times(platform, holder):
    import_awards(platform, award("10:00", "12:00", product="NSR"))
    holder.give(sel=[(at("10:30"), 71, at("11:00"), 80)])
    assert windows(platform, "defaults") == [([],)] * 4
    holder.give(sel=[(at("10:30"), 71, at("11:00"), 90)])
    assert windows(platform, "defaults") == [(["COVR"],), (["AVAL"],), ([],), ([],)]


def test_another_service_splits_a_window_until_it_is_withdrawn(platform, holder):
    def defaults():
        judge = lambda tx: list(service.judge_windows(tx, Span(at("10:10"), at("10:11")), paperwork_only=True))  # noqa: E731
        return [window.judged.defaults for window in platform.database.query(judge)]

    import_awards(platform, award("10:00", "11:00"))
    assert defaults() == [[]]
    import_awards(platform, award("07:00", "11:00", product="DCL"))
    assert defaults() == [["SPLT"]]
    import_awards(platform, award("07:00", "11:00", product="DCL", mw=0))
    holder.give(mzt=61)
    assert defaults() == [["MZT"]]


def test_a_default_comes_with_its_remedy_while_there_is_time(platform, holder):
    import_awards(platform, award(), award("12:00", "12:30"))
    holder.give(bod=[pairs(at("10:00"), at("10:30"), (1, 5, 80, 70))])
    ((remedies,),) = windows(platform, "remedies", query="verdict=lost")
    assert [(it["code"], it["deadline"]) for it in remedies] == [("VOL", z(at("09:00")))]
    platform.go_to(at("09:01"))
    assert windows(platform, "remedies", query="verdict=lost") == [([],)]


def test_an_agent_sees_the_windows_in_which_a_unit_was_its_own(platform, holder):
    fit_unit(platform, "RIVAL-1", agent="RIVAL")
    import_awards(platform, award("10:00", "11:00"), award(unit="RIVAL-1"))
    platform.go_to(at("10:10"))
    BmUnit(platform, agent="RIVAL")

    def seen(agent, path, field):
        return [
            (it["unit"], it[field][11:16]) for it in ok(Agent(platform, agent).http("GET", f"/slow-reserve/{path}"))
        ]

    for path, field in (("windows", "window_start"), ("awards", "start")):
        assert seen(AGENT, path, field) == [("BMUNIT01", "10:00")]
        assert seen("RIVAL", path, field) == [("BMUNIT01", "10:30"), ("RIVAL-1", "10:00")]
        assert seen(AGENT, f"{path}?agent=RIVAL", field) == [("BMUNIT01", "10:00")]
        assert seen(AGENT, f"{path}?unit=BMUNIT01", field) == [("BMUNIT01", "10:00")]
        assert len(platform.get(f"/slow-reserve/{path}?agent=RIVAL")) == 2
        assert Agent(platform).http("GET", f"/slow-reserve/{path}?unit=RIVAL-1").status_code == 404
    own = asdp(
        "reserve",
        "windows",
        "--agent",
        AGENT,
        "--password-stdin",
        "--json",
        "--url",
        platform.url,
        input=AGENT_PASSWORD,
    )
    assert [it["window"] for it in json.loads(own.stdout)] == [23]


def test_a_range_is_limited_and_in_order(platform):
    assert "at most 32 days" in platform.api("GET", "/slow-reserve/windows?from=2026-01-01&to=2026-02-02").text
    assert "to is before from" in platform.api("GET", "/slow-reserve/awards?from=2026-01-02&to=2026-01-01").text


def test_the_offline_command_agrees_on_the_platforms_own_downloads(platform, holder, tmp_path):
    agent, slow = Agent(platform), fit_unit(platform, "BMUNIT02")
    awards = [award("09:00", "14:00"), award("11:00", "13:00", product="NSR", mw=45, price="3.33")]
    awards += [
        award("10:00", "12:00", unit=slow.name, mw="12.5"),
        award("11:30", "15:00", unit=slow.name, product="DMH"),
    ]
    import_awards(platform, *awards)
    ok(agent.put(1, sbm(pn(90, "12:30", "13:00"))))
    agent.notice(1, "ACC")
    holder.give(pn=[(at("11:00"), 100, at("12:07"), 187)])
    holder.give(bod=[pairs(at("13:30"), at("14:00"), (-1, -100, 40, 30), (1, 19, 80, 70))])
    platform.go_to(at("10:00"))
    ok(holder.instruct(*UP))
    ok(slow.instruct(*UP))
    platform.go_to(at("10:40"))
    ok(agent.http("POST", "/edl", "NTO,BMUNIT02,14"))
    ok(agent.http("POST", "/edl", "MEL,BMUNIT01,14-JAN-2026 10:50,110,14-JAN-2026 10:55,110"))
    platform.go_to(at("23:00"))
    metered = readings("09:10", "14:30", delivering(1)) + readings("10:00", "12:30", delivering("0.9"), unit=slow.name)
    import_metering(platform, *metered)

    (tmp_path / "files").mkdir()
    (tmp_path / "files/awards.csv").write_text(awards_file(*awards))
    (tmp_path / "files/metering.csv").write_text(metering_file(*metered))
    levels, dynamic = "PN/stream BOD MELS MILS BOALF", "SEL SIL NDZ NTO NTB MZT MNZT RURE RURI RDRE RDRI"
    for dataset in f"{levels} {dynamic}".split():
        start = at("08:00") if dataset in levels else at("05:00", -1)
        reply = ok(insights.call(platform, f"datasets/{dataset}", start=z(start), end=z(at("15:00")), format="csv"))
        (tmp_path / "files" / f"{dataset.partition('/')[0]}.csv").write_bytes(reply.content)
    done = asdp("reserve", "statement", tmp_path / "files", "--format", "csv", env=environment())
    assert (done.returncode, done.stderr) == (0, "")

    offline, online = list(csv.DictReader(io.StringIO(done.stdout))), windows(platform)
    texts = "unit", "product", "day", "window_start", "verdict", "why"
    figures = (
        "window",
        "contracted_mw",
        "clearing_price",
        "availability_gbp",
        "lost_gbp",
        "instructed_mwh",
        "delivered_mwh",
    )
    assert [[row[name] for name in texts] for row in offline] == [[row[name] for name in texts] for row in online]
    assert [[float(row[name]) for name in figures] for row in offline] == [[row[n] for n in figures] for row in online]
    assert {row["verdict"] for row in online} == {"paid", "lost"}
    assert {code for row in online for code in row["defaults"]} >= {
        *("AVAL", "CDEL", "COVR", "CRSP", "DATA", "RESP", "SPLT", "VOL")
    }
