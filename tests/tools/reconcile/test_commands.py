"""`asdp statement` and `asdp reconcile`, with a provider's token."""

import csv
import json

import pytest

from asdp.core.auth import tokens
from asdp.core.auth.permissions import Role
from tests.support.commands import asdp, environment
from tests.support.platform import ok
from tests.support.settling import award, change_settings, file_day, level, run_between, settle
from tests.support.unit import Unit
from tests.support.xml import DAY, EVENING, LOGIN, at, window


@pytest.fixture
def run(ready):
    """U-1 delivers too little in the morning, which loses that window, and is paid £20 a half hour in the evening."""
    platform, login = ready.platform, ("rival", LOGIN[1])
    platform.add_provider(login)
    rival = Unit(platform, ready.provider, "R-1", login=login)
    rival.declare(window(EVENING, 7, 77))
    ok(change_settings(platform, deduct_lost_heartbeat=False))
    ok(award(rival, 7))
    ok(award(ready))
    run_between(ready, at("07:00"), at("07:30"))
    file_day(ready, level(6, at("07:10"), at("07:30")))
    settle(platform)
    token = platform.database.commit(tokens.create, "acme", Role.PROVIDER, party="acme", actor="tests")

    def command(*arguments, exit_code=0):
        done = asdp(*arguments, env=environment(ASDP_URL=platform.url, ASDP_TOKEN=token))
        assert done.returncode == exit_code, done.stderr
        return done.stderr if exit_code in (1, 2) else done.stdout

    return command


def spaced(text):
    return [" ".join(line.split()) for line in text.splitlines()]


def test_a_provider_reads_its_runs_and_statement_and_our_own_extract_agrees_with_us(run, tmp_path):
    dates = ("--from", DAY, "--to", DAY)
    figures = "11.50 4.50 £180.00 2.000 £300.00 £480.00"
    heading, _, *rows = spaced(run("statement", *dates, "--run", "latest", "--daily"))
    assert heading == f"STOR statement for acme, {DAY} to {DAY}. Frozen by run 1 at 2026-01-15 09:00Z."
    assert rows == [f"U-1 {figures} Delivered too little", f"{DAY} {figures} Delivered too little", f"Total {figures}"]
    assert spaced(run("runs"))[1].endswith("£480.00 0 first run")
    assert "only the data of acme" in run("statement", *dates, "--provider", "rival", exit_code=1)
    for name in ("payments", "volumes"):
        run("extract", name, *dates, "--out", tmp_path / "ours.csv")
        assert run("reconcile", tmp_path / "ours.csv", "--run", "latest").endswith("in run 1, none differs.\n")


def test_each_difference_comes_with_our_reason(run, ready, tmp_path):
    (dui,) = {dui for _, dui in ready.instructions}
    rows = [f"U-1,{DAY},{period},20,0" for period in (13, 14, *range(33, 40))]
    rows += [f"U-1,{DAY},15,0,500", f"U-1,{DAY},40,20.004,0", f"R-1,{DAY},33,14,0", f"R-9,{DAY},33,14,0"]
    file = tmp_path / "mine.csv"
    file.write_text("\n".join(["Unit,Date,SP,Availability (£),Utilisation (£)", *rows]))
    lines = spaced(run("reconcile", file, exit_code=3))
    unknown = (
        "33 availability_gbp £14.00 no row -£14.00 We have no contract of this name in term for you on these dates."
    )
    paid = "of 30 awarded minutes are paid, for 10 MW at £4/MW/h."
    assert lines[1:3] == [f"R-1 {DAY} {unknown}", f"R-9 {DAY} {unknown}"]
    assert lines[3].startswith(
        f"U-1 {DAY} 13-14, each availability_gbp £20.00 £0.00 -£20.00 0 {paid} Delivered too little. {dui} of "
        f"{DAY}T07:00:00Z delivered 2 of "
    )
    assert lines[4] == f"U-1 {DAY} 41 availability_gbp no row £20.00 £20.00 30 {paid}"
    assert lines[5].startswith(f"U-1 {DAY} 15 utilisation_gbp £500.00 £300.00 -£200.00 {dui}, for 10 MW, started at")
    assert ("2 MWh counts: output above a baseline of 0 MW" in lines[5], "At £150/MWh" in lines[5]) == (True, True)
    assert lines[8:10] == ["availability_gbp £228.0040 £180.00 -£48.0040", "utilisation_gbp £500.00 £300.00 -£200.00"]

    reply = json.loads(run("reconcile", file, "--json", "--contract", "U-1", "--tolerance-gbp", 0, exit_code=3))
    found = [(one["settlement_period"], one["kind"], one["difference"], one["line"]) for one in reply["differences"]]
    assert found[2:] == [(15, "differs", -200, 11), (40, "differs", -0.004, 12), (41, "only_ours", 20, None)]
    assert (reply["differing"], reply["totals"]["utilisation_gbp"]["difference"]) == (5, -200)
    listed = csv.DictReader(run("reconcile", file, "--csv", "--tolerance-gbp", 20, exit_code=3).splitlines())
    assert [(row["column"], row["yours"], row["ours"]) for row in listed] == [("utilisation_gbp", "500", "300")]
    assert "no row from 2026-02-01 to 2026-02-28" in run("reconcile", file, "--month", "2026-02", exit_code=1)
