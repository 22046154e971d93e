"""BM days in runs, extracts and statements. Each figure is worked out from the scene's acceptances."""

import csv
import io
import json
from datetime import timedelta
from decimal import Decimal
from itertools import pairwise

import pyarrow.parquet as pq
import pytest

from asdp import app
from asdp.bm.statements.days import Days
from asdp.bm.statements.runs import get_days
from asdp.core.auth import tokens
from asdp.core.auth.permissions import Role
from tests.support.agent import Agent
from tests.support.bm import AGENT, AGENT_PASSWORD, BmUnit
from tests.support.bm_settling import EXTRACTS, RANGE, meter, move, supply, trade
from tests.support.commands import asdp, environment
from tests.support.platform import ok, reasons
from tests.support.settling import award, pay_whatever_happens, settle, skip_to
from tests.support.xml import DAY, LOGIN, at, z


@pytest.fixture
def traded(platform):
    trade(platform)
    return platform


def rows(platform, name, query="", *columns):
    found = platform.get(f"/extracts/{name}?{RANGE}&format=json{query}")
    return [tuple(row[column] for column in columns) for row in found] if columns else found


def own(platform, path, agent=AGENT):
    return Agent(platform, agent).http("GET", path)


def test_a_store_with_no_contract_makes_a_run_whose_money_is_that_of_its_statement_and_extracts(traded):
    meter(traded, 59)  # 2 MWh short: 1.69 at £120 and 0.31 at £80, against £80.
    run = settle(traded)
    bm = run["markets"]["bm"]
    assert bm["amounts"] == {"offer_gbp": 947.77, "bid_gbp": -55, "non_delivery_gbp": -67.78}
    assert (bm["gbp"], bm["added_gbp"], run["total_gbp"], bm["periods"], run["periods"]) == (
        824.99,
        824.99,
        824.99,
        29,
        0,
    )
    assert bm["notes"] == ["Non-delivery is not judged in 1 of 2 unit periods, for want of a metered volume."]
    for query in ("", "&run=1"):
        assert rows(traded, "bm_cashflows", query, "agent", "unit", "pair", "offer_mwh", "bid_mwh", "cashflow_gbp") == [
            ("OTHER", "OTHER-1", -1, 0, -1.833333, -55),
            (AGENT, "BMUNIT01", 1, 9.305556, 0, 744.44),
            (AGENT, "BMUNIT01", 2, 1.694444, 0, 203.33),
        ]
        judged = ("judged", "expected_mwh", "non_delivered_offer_mwh", "system_price", "non_delivery_gbp", "assumed")
        assert rows(traded, "bm_non_delivery", query, *judged) == [
            (False, None, None, None, None, "loss_multiplier;metered_volume"),
            (True, 61, 2, 80, -67.78, "loss_multiplier;system_price"),
        ]
        prices = rows(traded, "bm_prices", query, "settlement_period", "system_price", "net_imbalance_volume")
        assert (len(prices), prices[1]) == (29, (21, 80, 9.166667))
        assert rows(traded, "bm_stack", query, "side", "pair", "niv_adjusted_volume", "par_adjusted_volume") == [
            ("buy", 1, 9.166667, 1),
            ("buy", 2, 0, 0),
            ("sell", -1, 0, 0),
        ]
        statement = traded.get(f"/bm/statement?{RANGE}{query}")
        assert statement["totals"]["gbp"] == 824.99
        assert [(unit["unit"], unit["totals"]["non_delivery_gbp"]) for unit in statement["units"]] == [
            ("OTHER-1", None),
            ("BMUNIT01", -67.78),
        ]
        assert "not judged" in statement["assumptions"]["metered_volume"]


def test_a_run_keeps_its_bytes_and_the_next_says_what_changed_before_any_job_has_run(traded):
    def files(query):
        return [traded.get(f"/extracts/{name}?{RANGE}{query}").content for name in EXTRACTS]

    def changes(query=""):
        return rows(traded, "bm_changes", query, "unit", "settlement_period", "earlier_run", "difference_gbp", "why")

    assert settle(traded)["markets"]["bm"]["amounts"]["non_delivery_gbp"] is None
    before = files("&run=1")
    meter(traded, 59)
    supply(traded, "TLM", nationalGridBmUnit="OTHER-1", transmissionLossMultiplier=0.98)
    supply(traded, "MID", 22, dataProvider="APXMIDP", price=61.5, volume=100)
    expected = [
        (None, 22, 1, 0, "the market index data changed"),
        ("OTHER-1", 21, 1, 1.1, "the loss multiplier went from 1 to 0.98"),
        ("BMUNIT01", 21, 1, -67.78, "the metered volume went from none to 59 MWh"),
    ]
    assert changes() == expected
    assert traded.get(f"/bm/statement?{RANGE}")["difference_gbp"] == -66.68
    second = settle(traded)
    bm = second["markets"]["bm"]
    assert (bm["earlier_runs"], bm["changed_periods"], bm["difference_gbp"], bm["added_gbp"]) == ([1], 2, -66.68, 0)
    assert (second["changed_periods"], second["difference_gbp"], rows(traded, "changes", "&run=2")) == (0, 0, [])
    assert (changes("&run=2"), changes("&run=1"), changes()) == (expected, [], [])
    assert traded.get(f"/bm/statement?{RANGE}&run=latest")["difference_gbp"] == -66.68
    assert files("&run=1") == before != files("&run=2")
    assert [row["why"] for row in ok(own(traded, f"/extracts/bm_changes?{RANGE}&run=2&format=json"))] == [
        expected[2][4]
    ]


def test_an_acceptance_can_be_rejected_after_its_day_so_final_waits(platform):
    skip_to(platform, at("23:35"))
    move(unit := BmUnit(platform).prepare(), "23:40", 160)
    skip_to(platform, at("00:05", 1))
    assert reasons(platform.api("POST", "/runs", {"from": str(DAY), "to": str(DAY), "final": True})) == ["provisional"]
    assert reasons(own(platform, f"/statement?{RANGE}&final=true")) == ["provisional"]
    assert settle(platform)["markets"]["bm"]["provisional_periods"] == 1
    ok(unit.answer(1, "reject", note="tripped"))
    skip_to(platform, at("01:30", 1))
    assert reasons(platform.api("GET", f"/extracts/bm_prices?{RANGE}&run=1&final=true")) == ["provisional_run"]
    run = ok(platform.api("POST", "/runs", {"from": str(DAY), "to": str(DAY), "final": True}))
    assert (run["total_gbp"], run["markets"]["bm"]["difference_gbp"]) == (0, -947.77)
    assert rows(platform, "bm_changes", "&run=2", "unit", "why") == [
        (None, "the acceptances changed"),
        ("BMUNIT01", "acceptance 1 no longer has a volume"),
    ]
    [section] = ok(own(platform, f"/statement?{RANGE}&run=2&final=true"))["units"]
    assert (section["totals"]["gbp"], section["difference_gbp"]) == (0, -947.77)


def test_an_acceptance_stays_with_the_agent_that_it_was_issued_to(platform):
    skip_to(platform, at("09:55"))
    move(BmUnit(platform).prepare(), "10:00", 160)
    move(BmUnit(platform, "OTHER-1", agent="OTHER").prepare(), "10:00", 50)
    skip_to(platform, at("10:14"))
    move(BmUnit(platform, agent="OTHER"), "10:15", 190)  # 9.54 MWh at £80, and 6.96 at £120.
    skip_to(platform, at("09:00", 1))
    meter(platform, 69.5)  # 8 MWh short, against £80: the later agent's 6.96 at £120, then 1.04 of the earlier's.
    settle(platform)
    for query in ("", "&run=1"):
        figures = [
            (unit["agent"], unit["totals"]["cashflow_gbp"], unit["totals"]["non_delivery_gbp"])
            for agent in (AGENT, "OTHER")
            for unit in ok(own(platform, f"/statement?{RANGE}&unit=BMUNIT01{query}", agent))["units"]
        ]
        assert figures == [(AGENT, 947.77, -41.48), ("OTHER", 1598.52, -278.52)]
        taken = ok(own(platform, f"/extracts/bm_cashflows?{RANGE}&format=json{query}"))
        assert {(row["agent"], row["acceptance"]) for row in taken} == {(AGENT, 1)}
    for name in ("OTHER-1", "other-1", "NONE-1"):
        assert own(platform, f"/statement?{RANGE}&unit={name}").json()["detail"] == f"there is no BM unit {name}"
    refusal = platform.api("GET", f"/extracts/bm_cashflows?{RANGE}&unit=other-1").json()["detail"]
    assert refusal == "there is no BM unit other-1: give its name in the register, OTHER-1"
    assert own(platform, f"/extracts/bm_stack?{RANGE}").status_code == 404


def test_one_run_holds_both_markets_and_a_provider_sees_only_stor(ready):
    platform = ready.platform
    ok(award(ready))
    pay_whatever_happens(platform)
    trade(platform)
    run = settle(platform)
    assert ({name: own["gbp"] for name, own in run["markets"].items()}, run["total_gbp"]) == (
        {"stor": 460, "bm": 892.77, "slow_reserve": 0},
        1352.77,
    )
    token = platform.database.commit(tokens.create, "acme", Role.PROVIDER, party=LOGIN[0], actor="tests")
    seen = ok(platform.api("GET", "/runs/1", token=token))
    assert (list(seen["markets"]), seen["total_gbp"]) == (["stor"], 460)
    assert {platform.api("GET", f"/extracts/{name}?{RANGE}", token=token).status_code for name in EXTRACTS} == {403}
    printed = asdp(
        "settle", "--from", DAY, "--to", DAY, env=environment(ASDP_URL=platform.url, ASDP_TOKEN=platform.token)
    )
    lines = dict(map(str.strip, line.split("  ", 1)) for line in printed.stdout.splitlines())
    assert [lines[key] for key in ("STOR total", "BM non-delivery", "BM total", "BM changes", "Total")] == [
        *("£460.00", "not judged", "£892.77", "none since run 1", "£1,352.77")
    ]


@pytest.mark.parametrize("name", EXTRACTS)
def test_every_format_has_the_same_rows(traded, name):
    def read(form):
        return traded.api("GET", f"/extracts/{name}?{RANGE}&format={form}")

    settle(traded)
    meter(traded, 59)
    supply(traded, "TLM", nationalGridBmUnit="BMUNIT01", transmissionLossMultiplier=0.987654321)
    exact = json.loads(read("json").text, parse_float=Decimal)
    table = pq.read_table(io.BytesIO(read("parquet").content)).to_pylist()
    for row in table:
        row |= {"settlement_date": str(row["settlement_date"])} | ({"start": z(row["start"])} if "start" in row else {})
    assert table == exact != []
    assert [list(row) for row in csv.DictReader(io.StringIO(read("csv").text))] == [list(row) for row in exact]


def test_a_cursor_sends_only_the_parts_that_changed(traded):
    def pull(name):
        reply = traded.api("GET", f"/extracts/{name}?{RANGE}&format=json&cursor={cursors.get(name, 'start')}")
        cursors[name] = reply.headers["Extract-Cursor"]
        return {(row["part"].removeprefix(f"{DAY}/"), row["removed"]) for row in ok(reply)}

    cursors = {}
    settle(traded)
    assert [len(pull(name)) for name in EXTRACTS] == [29, 1, 2, 2, 0]
    assert not any(map(pull, EXTRACTS))
    meter(traded, 59)
    changed = {(f"{AGENT}/BMUNIT01", False)}
    assert list(map(pull, EXTRACTS)) == [set(), set(), set(), changed, changed]
    settle(traded)
    assert list(map(pull, EXTRACTS)) == [set(), set(), set(), set(), {(f"{AGENT}/BMUNIT01", True)}]


def test_the_command_prints_a_statement_for_staff_or_by_an_agents_own_login(traded):
    def command(*arguments, token=None, **options):
        env = environment(ASDP_URL=traded.url, **({"ASDP_TOKEN": token} if token else {}))
        return asdp("bm", "statement", "--from", DAY, "--to", DAY, *arguments, env=env, **options)

    meter(traded, 59)
    lines = [" ".join(line.split()) for line in command("--daily", token=traded.token).stdout.splitlines()]
    assert (
        "OTHER-1 (OTHER) 0.000 -1.833 -£55.00 not judged not judged -£55.00 assumed loss_multiplier, metered_volume"
        in lines
    )
    assert "Total 11.000 -1.833 £892.77 2.000 -£67.78 £824.99 1 period not judged" in lines
    assert "Assumed (loss_multiplier): No transmission loss multiplier was given, so it is taken as 1." in lines
    mine = command("--agent", AGENT, "--password-stdin", input=AGENT_PASSWORD).stdout
    assert ("£879.99" in mine, "OTHER" in mine) == (True, False)
    wrong = command("--agent", AGENT, "--password-stdin", input="guess")
    assert (wrong.returncode, wrong.stderr) == (1, "asdp: the name or the password is wrong\n")
    from_store = asdp(
        "extract", "bm_cashflows", "--from", DAY, "--to", DAY, "--agent", "other", env=environment(traded.settings)
    )
    assert from_store.stdout == traded.get(f"/extracts/bm_cashflows?{RANGE}&unit=OTHER-1").text != ""


def test_a_reset_leaves_no_run_and_no_kept_day(platform):
    found = []
    for metered in (59, 61):
        ok(platform.api("POST", "/sandbox/reset", {"now": z(at("09:00"))}))
        trade(platform)
        meter(platform, metered)
        found.append([(run := settle(platform))["id"], run["total_gbp"]])
    assert found == [[1, 824.99], [1, 892.77]]


def test_a_kept_day_that_is_amended_has_the_same_bytes_as_one_worked_out_afresh(platform):
    def check():
        with platform.database.read() as tx:
            afresh = Days(days._calculator).get_parts(tx, DAY)
            assert days.get_parts(tx, DAY) == afresh
        seen.append(afresh)

    days, seen = get_days(app.MARKETS.run_sources), []
    skip_to(platform, at("09:55"))
    units = [BmUnit(platform).prepare(), BmUnit(platform, "OTHER-1", agent="OTHER").prepare()]
    for start, unit, mw in (("10:25", units[0], 160), ("11:25", units[1], 90), ("12:25", units[0], 20)):
        skip_to(platform, at(start) - timedelta(minutes=5))
        move(unit, start, mw)
        skip_to(platform, at(start) + timedelta(minutes=6))
        check()
    ok(units[0].answer(2, "reject"))
    check()
    meter(platform, 40)
    check()
    supply(platform, "MID", 20, dataProvider="APXMIDP", price=61.5, volume=100)
    check()
    assert all(before != after for before, after in pairwise(seen))
