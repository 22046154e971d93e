"""Slow Reserve in runs, extracts and statements. A window pays its MW × its price × half an hour."""

import io
from datetime import date, timedelta
from decimal import Decimal

import pyarrow.parquet as pq
import pytest

from tests.support.agent import Agent
from tests.support.bm import AGENT, AGENT_PASSWORD
from tests.support.commands import asdp, environment
from tests.support.platform import ok, reasons
from tests.support.reserve_settling import able_unit, award_reserve, meter_ticks, sell_reserve
from tests.support.settling import settle, skip_to
from tests.support.xml import DAY, at

RANGE = f"from={DAY}&to={DAY}"
NEXT_DAY = DAY + timedelta(days=1)


@pytest.fixture
def sold(platform):
    sell_reserve(platform)
    return platform


def rows(platform, name, query, *columns):
    found = platform.get(f"/extracts/slow_reserve_{name}?{query}&format=json")
    return [tuple(row[column] for column in columns) for row in found]


def test_run_statement_and_extract_agree_to_the_penny_and_show_what_is_not_judged(sold):
    run = settle(sold)
    own = run["markets"]["slow_reserve"]
    assert (own["amounts"], own["gbp"], run["total_gbp"]) == ({"paid_gbp": 200.2, "not_judged_gbp": 15}, 215.2, 215.2)
    assert (own["periods"], own["provisional_periods"], own["added_gbp"]) == (4, 0, 215.2)
    assert own["notes"][0] == "Defaults lost £300.00, in 1 of 4 windows."
    for query in (RANGE, f"{RANGE}&run=1"):
        assert rows(
            sold, "windows", query, "agent", "product", "verdict", "defaults", "availability_gbp", "lost_gbp"
        ) == [
            ("OTHER", "NSR", "not judged", "", 15, 0),
            (AGENT, "PSR", "paid", "", 100.1, 0),
            (AGENT, "PSR", "paid", "", 100.1, 0),
            (AGENT, "PSR", "lost", "AVAL;COVR", 0, 300),
        ]
        statement = sold.get(f"/slow-reserve/statement?{query}&daily=true")
        assert statement["totals"] == {
            "windows": 4,
            "lost_windows": 1,
            "not_judged_windows": 1,
            "paid_gbp": 200.2,
            "not_judged_gbp": 15,
            "gbp": 215.2,
            "lost_gbp": 300,
        }
        assert [(it["unit"], it["defaults"], it["days"][0]["totals"]["gbp"]) for it in statement["units"]] == [
            ("OTHER-1", [], 15),
            ("BMUNIT01", ["AVAL", "COVR"], 200.2),
        ]
        table = pq.read_table(io.BytesIO(sold.get(f"/extracts/slow_reserve_windows?{query}&format=parquet").content))
        assert sum(table["availability_gbp"].to_pylist()) == Decimal("215.20")


def test_a_run_keeps_its_rows_and_the_next_says_what_changed(sold):
    def changes(query=""):
        return rows(sold, "changes", RANGE + query, "unit", "window", "earlier_run", "difference_gbp", "why")

    settle(sold)
    frozen = sold.get(f"/extracts/slow_reserve_windows?{RANGE}&run=1").content
    meter_ticks(sold, "OTHER-1", at("10:00"), at("10:45"))
    award_reserve(sold, "BMUNIT01", "PSR", 0, 0, at("10:30"), at("11:00"))
    lost = "the verdict went from not judged to lost; the defaults went from none to DATA; "
    expected = [
        ("OTHER-1", 23, 1, -15, f"{lost}the codes not judged went from DATA to none"),
        ("BMUNIT01", 24, 1, -100.1, "the award was removed"),
    ]
    assert changes() == expected
    assert sold.get(f"/slow-reserve/statement?{RANGE}")["difference_gbp"] == -115.1
    own = settle(sold)["markets"]["slow_reserve"]
    assert (own["changed_periods"], own["difference_gbp"], own["added_gbp"], own["gbp"]) == (2, -115.1, 0, 100.1)
    assert (changes("&run=2"), changes("&run=1"), changes()) == (expected, [], [])
    assert sold.get(f"/slow-reserve/statement?{RANGE}&run=latest")["difference_gbp"] == -115.1
    assert sold.get(f"/extracts/slow_reserve_windows?{RANGE}&run=1").content == frozen


def test_a_cursor_gives_only_the_units_days_that_changed(sold):
    cursor = "start"

    def pull():
        nonlocal cursor
        reply = sold.api("GET", f"/extracts/slow_reserve_windows?{RANGE}&format=json&cursor={cursor}")
        cursor = reply.headers["Extract-Cursor"]
        return {(row["part"], row["removed"]) for row in reply.json()}

    assert pull() == {(f"{DAY}/OTHER/OTHER-1", False), (f"{DAY}/{AGENT}/BMUNIT01", False)}
    assert pull() == set()
    meter_ticks(sold, "OTHER-1", at("10:00"), at("11:00"))
    assert pull() == {(f"{DAY}/OTHER/OTHER-1", False)}
    award_reserve(sold, "OTHER-1", "NSR", 0, 0, at("10:00"), at("10:30"))
    assert pull() == {(f"{DAY}/OTHER/OTHER-1", True)}


def test_a_window_is_settled_on_the_date_on_which_it_starts_and_is_final_only_after_the_next(platform):
    def make_final_run():
        return platform.api("POST", "/runs", {"from": str(DAY), "to": str(DAY), "final": True})

    able_unit(platform)
    award_reserve(platform, "BMUNIT01", "PSR", 10, 2, at("22:30"), at("00:30", 1))
    skip_to(platform, at("00:10", 1))
    meter_ticks(platform, "BMUNIT01", at("22:30"), at("00:10", 1))
    assert reasons(make_final_run()) == ["provisional"]
    early = settle(platform)["markets"]["slow_reserve"]
    assert (early["amounts"], early["provisional_periods"]) == ({"paid_gbp": 20, "not_judged_gbp": 10}, 3)
    skip_to(platform, at("01:45", 1))  # The BM's own figures are final by now.
    assert "depends on the next window" in make_final_run().text
    assert reasons(platform.api("GET", f"/slow-reserve/statement?{RANGE}&final=true")) == ["provisional"]
    meter_ticks(platform, "BMUNIT01", at("00:10", 1), at("01:00", 1))
    skip_to(platform, at("02:00", 1))
    assert ok(make_final_run())["markets"]["slow_reserve"]["amounts"] == {"paid_gbp": 30, "not_judged_gbp": 0}
    assert reasons(platform.api("GET", f"/slow-reserve/statement?{RANGE}&final=true&run=1")) == ["provisional_run"]
    columns = ("settlement_date", "settlement_period", "day", "window")
    first, second = (rows(platform, "windows", f"from={day}&to={day}", *columns) for day in (DAY, NEXT_DAY))
    assert first == [(str(DAY), 46, str(DAY), 48), (str(DAY), 47, str(NEXT_DAY), 1), (str(DAY), 48, str(NEXT_DAY), 2)]
    assert second == [(str(NEXT_DAY), 1, str(NEXT_DAY), 3)]


def test_no_window_is_missed_or_counted_twice_over_many_dates_with_a_clock_change(platform):
    able_unit(platform)
    first = date(2026, 3, 22)
    for offset in range(10):
        start, end = (at("23:00", offset + step, day=first) for step in (-1, 0))
        award_reserve(platform, "BMUNIT01", "NSR", 10, 2, start, end)
    skip_to(platform, at("12:00", 11, day=first))
    found = rows(platform, "windows", "from=2026-03-20&to=2026-04-01", "window_start", "settlement_date")
    assert len(found) == len(dict(found)) == 9 * 48 + 46
    assert [day for _, day in found].count("2026-03-29") == 46


def test_an_agent_has_only_its_own_windows_and_its_bm_statement_includes_them(sold):
    def own(path):
        return Agent(sold, AGENT).http("GET", path)

    settle(sold)
    for query in (RANGE, f"{RANGE}&run=1"):
        statement = ok(own(f"/slow-reserve/statement?{query}"))
        assert ([it["unit"] for it in statement["units"]], statement["totals"]["gbp"]) == (["BMUNIT01"], 200.2)
        assert {row["unit"] for row in ok(own(f"/extracts/slow_reserve_windows?{query}&format=json"))} == {"BMUNIT01"}
        assert own(f"/slow-reserve/statement?{query}&unit=OTHER-1").status_code == 404
        bm = ok(own(f"/statement?{query}"))
        assert (bm["totals"]["gbp"], bm["other_markets"]["slow_reserve"]["gbp"], bm["total_gbp"]) == (0, 200.2, 200.2)
    assert sold.get(f"/bm/statement?from={NEXT_DAY}&to={NEXT_DAY}")["other_markets"] == {}


def test_a_transfer_leaves_the_earlier_windows_with_the_earlier_agent(sold):
    ok(sold.api("PUT", "/bm/units/BMUNIT01", {"agent": "OTHER", "cec_mw": 2000}))
    for agent, gbp in ((AGENT, 200.2), ("OTHER", 0)):
        statement = Agent(sold, agent).http("GET", f"/slow-reserve/statement?{RANGE}&unit=BMUNIT01")
        assert ok(statement)["totals"]["gbp"] == gbp


def test_the_commands_print_what_was_earned_and_lost(sold):
    def lines(*arguments, **options):
        env = environment(ASDP_URL=sold.url, **({} if options else {"ASDP_TOKEN": sold.token}))
        done = asdp(*arguments, "--from", DAY, "--to", DAY, env=env, **options)
        return [" ".join(line.split()) for line in done.stdout.splitlines()]

    assert "Total 4 £200.20 £15.00 £215.20 £300.00 1 window lost; 1 window not judged" in lines("reserve", "pay")
    login = ("--agent", AGENT, "--password-stdin")
    own = lines("reserve", "pay", *login, input=AGENT_PASSWORD)
    assert own[-3] == "BMUNIT01 3 £200.20 £0.00 £200.20 £300.00 1 window lost for AVAL, COVR"
    bm = lines("bm", "statement", *login, input=AGENT_PASSWORD)
    assert "Slow Reserve adds £200.20. Defaults lost £300.00, in 1 of 3 windows." in bm
    assert "Slow Reserve not-judged £15.00" in lines("settle")
