import json
import zlib
from contextlib import nullcontext
from datetime import timedelta
from decimal import Decimal

import pytest

from asdp import app
from asdp.core.errors import Busy
from asdp.core.jobs.retention import create_retention_job
from asdp.runs import repository as run_repository
from asdp.runs import service as run_service
from asdp.stor.settlement.repository import runs, stored_days
from asdp.stor.settlement.service import contract_days, settlement_runs
from tests.support.commands import asdp, environment
from tests.support.platform import ok, reasons
from tests.support.settling import (
    as_json,
    award,
    by_period,
    change_settings,
    file_day,
    level,
    pay_whatever_happens,
    run_between,
    settle,
    skip_to,
)
from tests.support.unit import Unit
from tests.support.xml import DAY, at

NEXT_DAY = DAY + timedelta(days=1)


@pytest.fixture
def filed(ready):
    """It earned £460 for availability, and delivered 5 MW for the half hour from 07:30."""
    ok(award(ready))
    pay_whatever_happens(ready.platform)
    run_between(ready, at("07:00"), at("08:10"))
    file_day(ready, level(5, at("07:30"), at("08:00")))
    return ready


def why(unit, run=None):
    rows = by_period(unit, "changes", query=f"&run={run['id']}" if run else "")
    return {number: (row["difference_gbp"], row["why"]) for number, row in rows.items()}


def test_a_run_gives_the_same_bytes_after_its_inputs_change_and_the_next_says_why(filed):
    def extracts(query=""):
        names = ("volumes", "payments", "performance", "settlement_metering")
        return [platform.get(f"/extracts/{name}?from={DAY}&to={DAY}{query}").content for name in names]

    def as_run(number, files):
        return [file.replace(b",live\n", b",%d\n" % number) for file in files]

    platform = filed.platform
    first, before = settle(platform), extracts()
    assert (first["availability_gbp"], first["utilisation_gbp"], first["earlier_runs"]) == (460, 375, [])
    file_day(filed, level(6, at("07:30"), at("08:00")))
    expected = {16: (75, "the metering file for 2026-01-14 went from version 1 to version 2")}
    assert why(filed) == expected
    second = settle(platform)
    assert (second["earlier_runs"], second["changed_periods"], second["difference_gbp"]) == ([1], 1, 75)
    assert (why(filed, second), why(filed, first), why(filed)) == (expected, {}, {})
    assert extracts("&run=1") == as_run(1, before) != as_run(1, extracts())
    assert extracts("&run=2") == extracts("&run=latest") == as_run(2, extracts())
    assert settle(platform)["changed_periods"] == 0


def test_an_award_a_baseline_a_setting_and_a_new_contract_are_each_named(filed, provider):
    platform = filed.platform
    settle(platform)
    ok(award(filed, price=5))
    changed = why(filed, settle(platform))
    went = "the award for 2026-01-14 went from version 1 (10 MW at £4/MW/h) to version 2 (10 MW at £5/MW/h)"
    assert (len(changed), set(changed.values())) == (23, {(5, went)})
    file_day(filed, lambda stamp: 1 if stamp <= at("07:00") else level(5, at("07:30"), at("08:00"))(stamp))
    difference, cause = why(filed, settle(platform))[16]
    assert (difference, "the baseline of dispatch" in cause, cause.endswith("from 0 MW to 1 MW")) == (-75, True, True)
    ok(change_settings(platform, DAY, deduct_lost_heartbeat=True))
    late = Unit(platform, provider, "U-2")
    run = settle(platform)
    assert why(filed, run)[20] == (-25, "the lost heartbeat of 2026-01-14 07:02Z to 13:00Z went from paid to deducted")
    assert why(late, run)[20] == (0, "the contract has been registered since")
    assert [each["policy"]["deduct_lost_heartbeat"] for each in platform.get("/runs")] == [True, False, False, False]


def test_an_award_that_comes_or_goes_is_the_only_cause_named(filed):
    settle(filed.platform)
    ok(filed.platform.api("PUT", f"/contracts/U-1/awards/{DAY}", {"mw": 0}))
    assert {cause for _, cause in why(filed).values()} == {
        "the award for 2026-01-14 went from version 1 (10 MW at £4/MW/h) to none"
    }


def test_a_reading_that_arrives_just_after_a_run_is_named(unit):
    skip_to(unit.platform, at("00:00:05", 1))
    assert reasons(unit.platform.api("POST", "/runs", {"from": str(DAY), "to": str(DAY), "final": True})) == [
        "provisional"
    ]
    settle(unit.platform)
    ok(unit.meter(6))
    assert why(unit) == {48: (0, "more real-time readings have arrived")}


def test_each_date_is_compared_with_the_run_that_last_settled_it(filed):
    platform = filed.platform
    skip_to(platform, at("06:00", 2))
    settle(platform)
    assert settle(platform, NEXT_DAY, NEXT_DAY)["provisional_periods"] == 39
    file_day(filed, day=NEXT_DAY)
    run = settle(platform, DAY, NEXT_DAY)
    assert (run["earlier_runs"], run["changed_periods"], run["provisional_periods"]) == ([1, 2], 39, 0)
    causes = by_period(filed, "changes", "why", NEXT_DAY, "&run=3")
    assert set(causes.values()) == {"the metering file for 2026-01-15 went from awaited to version 1"}


def test_what_a_run_cannot_give_is_refused(filed):
    platform = filed.platform
    assert reasons(platform.api("POST", "/runs", {"from": str(DAY), "to": str(NEXT_DAY)})) == ["not_over"]
    assert reasons(platform.api("POST", "/runs", {"from": "2025-01-14", "to": "2025-01-14"})) == ["no_contract"]
    settle(platform)
    paths = {
        f"volumes?from={DAY}&to={NEXT_DAY}&run=latest": (
            "no run covers 2026-01-14 to 2026-01-15: run 1 covers only 2026-01-14 to 2026-01-14"
        ),
        f"volumes?from={NEXT_DAY}&to={NEXT_DAY}&run=latest": "no run covers 2026-01-15 to 2026-01-15",
        f"volumes?from={DAY}&to={DAY}&runs=1": (
            "runs: there is no such query parameter. "
            "This route takes from, to, format, run, final, cursor, unit, contract, provider, agent"
        ),
        f"volumes?from={DAY}&to={NEXT_DAY}&run=1": "run 1 covers only 2026-01-14 to 2026-01-14",
        f"volumes?from={DAY}&to={DAY}&run=2": "there is no run 2",
        f"rtm?from={DAY}&to={DAY}&run=1": (
            "a run holds volumes, payments, performance, changes, settlement_metering, and not rtm"
        ),
    }
    assert {path: platform.api("GET", f"/extracts/{path}").json()["detail"] for path in paths} == paths


def test_a_run_is_unseen_until_it_is_whole_sees_one_moment_and_leaves_nothing_if_it_fails(filed, monkeypatch):
    platform, calculate, seen = filed.platform, contract_days.calculate, []

    def interrupted(tx, days, held):
        seen.append(
            (platform.get("/runs"), platform.api("POST", "/runs", {"from": str(DAY), "to": str(DAY)}).status_code)
        )
        list(run_service.delete_killed_runs(platform.database))
        file_day(filed, level(len(seen) + 5, at("07:30"), at("08:00")))
        yield from calculate(tx, days, held)
        if len(seen) == 1:
            raise OSError("the disk is full")

    monkeypatch.setattr(settlement_runs, "_DAYS_PER_WRITE", 1)
    monkeypatch.setattr(contract_days, "calculate", interrupted)
    arguments = (platform.database, app.MARKETS.run_sources, DAY - timedelta(days=1), DAY)
    with pytest.raises(OSError, match="disk"):
        run_service.create_run(*arguments, note="", actor="tests")
    assert platform.database.query(lambda tx: tx.execute(run_repository.runs_table.select()).all()) == []
    assert (
        run_service.create_run(*arguments, note="", actor="tests").summary["stor"]["totals"]["utilisation_gbp"]
        == "450.00"
    )
    assert seen == [([], 503)] * 2


def test_retention_deletes_what_a_killed_run_left_a_batch_at_a_time(filed, settings, monkeypatch):
    def rows(table):
        return database.query(lambda tx: tx.execute(table.select()).all())

    platform, database = filed.platform, filed.platform.database
    settle(platform)
    finished = platform.get("/runs"), rows(runs.contract_days_table)
    with database.write() as tx:
        killed = run_repository.begin_run(tx, DAY, DAY, note="", actor="tests")
        runs.add_contract_days(tx, killed, [runs.PackedDay(f"U-{number}", DAY, b"") for number in range(5)])
    monkeypatch.setattr(run_service, "_ROWS_PER_DELETE", 2)
    next(run_service.delete_killed_runs(database))
    assert (len(rows(runs.contract_days_table)), len(platform.get("/runs"))) == (1 + 3, 1)
    assert not database.commit(run_repository.finish_run, killed, database.query(run_repository.get_run, 1).summary)
    create_retention_job(database, settings, app.MARKETS.recovery).run()
    assert (platform.get("/runs"), rows(runs.contract_days_table)) == finished
    assert settle(platform)["id"] == killed + 1


@pytest.mark.parametrize("failure", [Busy, OSError])
def test_a_run_that_has_lost_its_lock_leaves_the_next_run_alone(filed, monkeypatch, failure):
    database, calculate, following = filed.platform.database, contract_days.calculate, []

    def overtaken(tx, days, held):
        list(run_service.delete_killed_runs(database))
        following.append(database.commit(run_repository.begin_run, NEXT_DAY, NEXT_DAY, note="", actor="another node"))
        yield from calculate(tx, days, held)
        if failure is OSError:
            raise OSError("the disk is full")

    monkeypatch.setattr(database, "try_lock", lambda _: nullcontext(True))
    monkeypatch.setattr(contract_days, "calculate", overtaken)
    with pytest.raises(failure):
        run_service.create_run(database, app.MARKETS.run_sources, DAY, DAY, note="", actor="tests")
    with database.read() as tx:
        assert tx.execute(runs.contract_days_table.select()).all() == []
        assert [(run.id, run.summary) for run in tx.execute(run_repository.runs_table.select())] == [
            (following[0], None)
        ]


def test_the_commands_settle_and_list(filed):
    def command(*arguments):
        return asdp(*arguments, env=environment(ASDP_URL=filed.platform.url, ASDP_TOKEN=filed.platform.token))

    assert "Total         £835.00" in command("settle", "--from", DAY, "--to", DAY).stdout
    file_day(filed)
    again = command("settle", "--from", DAY, "--to", DAY, "--note", "corrected").stdout
    assert "1 period and -£375.00 since run 1" in again
    assert "version 1 to version 2" in command(*again.split("Why")[1].split()[1:]).stdout
    assert command("runs").stdout.splitlines()[1].endswith("corrected")
    early = command("settle", "--month", "2026-01")
    assert (early.returncode, early.stderr) == (75, "asdp: 2026-01-31 is not over, and a run takes whole days\n")
    assert json.loads(command("publications", "--dataset", "NONBM", "--limit", 1, "--json").stdout)[0]["rows"]


STORED = """{"contract_id": "U-1", "settlement_date": "2026-01-14", "file_versions": {"2026-01-14": 1},
"periods": [{"number": 16, "provider": "acme", "metered_mwh": "2.5", "metered_min": 30, "provisional": false,
  "availability": {"awarded_mw": "10", "price": "4", "awarded_min": "30", "paid_min": "15", "no_heartbeat_min": "0",
    "unpaid_because": ["withdrawn"], "gbp": "10.00"},
  "instructed_mwh": "5", "delivered_mwh": "2.5", "utilisation_gbp": "375.00",
  "shares": [{"dui": "D", "price": "150", "baseline_mw": "0", "instructed_mwh": "5", "counted_min": 30,
    "counted_mwh": "2.5", "delivered_mwh": "2.5"}]}],
"performances": [{"dui": "D", "provider": "acme", "started": "2026-01-14T07:00:00Z", "ceased": null, "mw": "10",
  "price": "150", "tendered": true, "outcome": "accepted", "start_confirmed_s": "1", "stop_confirmed_s": null,
  "confirmed_in_time": true, "baseline_mw": "0", "mw_at_response_time": "5", "at_power_in_time": false,
  "instructed_mwh": "5", "delivered_mwh": "2.5", "delivered_share": "0.5", "delivered_enough": false,
  "mw_at_cease_time": null, "down_in_time": null, "provisional": true}],
"inputs": [{"name": "a", "value": "b", "beside": null,
  "span": {"start": "2026-01-14T05:00:00Z", "end": "2026-01-15T05:00:00Z"}}]}"""


def test_a_day_in_the_first_stored_format_opens_whole():
    stored, day = json.loads(STORED), stored_days.unpack("U-1", DAY, zlib.compress(STORED.encode()))
    assert day.periods[0].gbp == Decimal("385.00")
    assert within(stored, as_json(day))
    assert within(stored, as_json(stored_days.unpack("U-1", DAY, stored_days.pack(day))))


def within(stored, read):
    """True if everything stored is read, whatever has been added."""
    if isinstance(stored, dict):
        return all(within(value, read[name]) for name, value in stored.items())
    if isinstance(stored, list):
        return len(stored) == len(read) and all(map(within, stored, read))
    return stored == read or Decimal(stored) == Decimal(read)


def test_ruling_50_the_run_after_an_upgrade_names_the_rules_that_are_new(ready):
    platform = ready.platform
    ok(award(ready))
    run_between(ready, at("07:00"), at("08:10"))
    file_day(ready, level(5, at("07:30"), at("08:00")))
    first, stored = settle(platform), STORED.replace('"baseline_mw": "0"', '"baseline_mw": "-10"')
    platform.database.commit(
        lambda tx: tx.execute(runs.contract_days_table.update().values(account=zlib.compress(stored.encode())))
    )
    assert by_period(ready, "payments", "availability_gbp", query=f"&run={first['id']}") == {16: 10}
    difference, causes = why(ready, settle(platform))[16]
    assert (difference, causes.split("; ")[-2:]) == (
        -10,
        [
            "a rule is new since that run: a dispatch that fails loses its window (ruling 48)",
            "a rule is new since that run: the baseline is the median of five minutes (ruling 44)",
        ],
    )
