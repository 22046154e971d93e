"""Formats, filters, whose rows a caller gets, and the command."""

import csv
import io
import json
import os
import signal
import subprocess
from contextlib import ExitStack
from datetime import date, datetime
from decimal import Decimal

import pyarrow.parquet as pq
import pytest

from asdp.app import MARKETS
from asdp.cli.import_export import NAMES
from asdp.core.auth.permissions import Role
from asdp.core.files import extracts
from asdp.core.files.export import AGREED
from asdp.core.web import bodies, server
from asdp.core.web.bodies import MAX_STREAMS
from asdp.stor.contracts import service as contract_service
from asdp.stor.settlement.extract_tables import ExtractTable
from asdp.stor.settlement.extracts import EXTRACTS, RUN_EXTRACTS
from tests.support.commands import ASDP, asdp, asdp_from_cold, environment
from tests.support.platform import ok, reasons
from tests.support.provider import soon
from tests.support.settling import award, file_day, level, pay_whatever_happens, run_between, settle, skip_to
from tests.support.unit import Unit
from tests.support.visitor import Visitor
from tests.support.xml import DAY, MORNING, at, whole_day, window

RANGE = f"from={DAY}&to={DAY}"
FLAGS = ("--from", DAY, "--to", DAY)
RIVAL = ("=rival", "its s3cret")


@pytest.fixture
def rivals(platform, provider):
    """Two providers with a unit each, and something in every extract."""
    platform.add_provider(RIVAL)
    pay_whatever_happens(platform)
    units = [Unit(platform, provider), Unit(platform, provider, "@R-1", login=RIVAL)]
    for unit in units:
        unit.declare(window(MORNING, 10, "150.123456789012345678901"))
        ok(award(unit))
    for unit, hour in zip(units, ("07", "08"), strict=True):
        run_between(unit, at(f"{hour}:00"), at(f"{hour}:40"))
        for mw in (1, 0):
            ok(unit.meter(mw))
    skip_to(platform, at("06:00", 1))
    settle(platform)
    for unit in units:
        file_day(unit, level(7, at("07:10"), at("08:40")))
    return units


def token_for(platform, name):
    return platform.database.commit(contract_service.create_token, name, Role.PROVIDER, provider=name, actor="tests")


def comparable(cell, kind):
    if isinstance(cell, date):
        return cell.isoformat().replace("+00:00", "Z") if isinstance(cell, datetime) else str(cell)
    places = 9 if kind is AGREED else 20
    return round(Decimal(cell), places) if isinstance(cell, Decimal | int) and not isinstance(cell, bool) else cell


def test_the_three_formats_hold_the_same_and_csv_holds_no_formula(platform, rivals):
    assert NAMES.split(", ") == list(MARKETS.extracts)
    for name, table in EXTRACTS.items():
        text, as_json, parquet = (
            platform.api("GET", f"/extracts/{name}?{RANGE}&format={it}") for it in extracts.ExtractFormat
        )
        kinds = [*table.columns.values(), None]
        rows, typed = json.loads(as_json.text, parse_float=Decimal), pq.read_table(io.BytesIO(parquet.content))
        assert (typed.column_names, len(rows) > 1) == ([*table.columns, *["run"] * (name in RUN_EXTRACTS)], True), name
        assert [list(map(comparable, row.values(), kinds)) for row in typed.to_pylist()] == [
            list(map(comparable, row.values(), kinds)) for row in rows
        ]
        for written, row in zip(csv.DictReader(io.StringIO(text.text)), rows, strict=True):
            for column, cell in row.items():
                guard = "'" * (isinstance(cell, str) and cell[0] in "=@")
                assert written[column] == (
                    "" if cell is None else str(cell).lower() if isinstance(cell, bool) else f"{guard}{cell}"
                )
        empty = platform.api("GET", f"/extracts/{name}?from=2030-01-01&to=2030-01-01&format=parquet")
        assert pq.read_table(io.BytesIO(empty.content)).schema == typed.schema


@pytest.mark.parametrize(("query", "run"), [("", "live"), ("&run=latest", "1")])
def test_a_file_says_its_run_in_every_format(platform, rivals, query, run):
    replies = [platform.api("GET", f"/extracts/payments?{RANGE}{query}&format={it}") for it in extracts.ExtractFormat]
    text, as_json, parquet = replies
    typed = pq.read_table(io.BytesIO(parquet.content))
    for rows in (csv.DictReader(io.StringIO(text.text)), as_json.json(), typed.to_pylist()):
        assert {row["run"] for row in rows} == {run}
    assert {reply.headers["Extract-Run"] for reply in replies} == {typed.schema.metadata[b"asdp.run"].decode()} == {run}
    assert text.headers["Content-Disposition"].endswith(f'_run{run}.csv"') == (run != "live")


def test_a_providers_cursor_brings_its_own_changes_and_no_other_cursor_serves_it(platform, rivals):
    def pull(cursor, token):
        return platform.api("GET", f"/extracts/volumes?{RANGE}&format=json&cursor={cursor}", token=token)

    tokens = [token_for(platform, "acme"), token_for(platform, RIVAL[0]), platform.token]
    cursors = [pull("start", token).headers["Extract-Cursor"] for token in tokens]
    file_day(rivals[1], level(6, at("07:10"), at("08:40")))
    parts = [{row["part"] for row in ok(pull(*pair))} for pair in zip(cursors, tokens, strict=True)]
    assert parts == [set(), {f"{DAY}/@R-1"}, {f"{DAY}/@R-1"}]
    assert {pull(cursor, tokens[0]).text for cursor in (*cursors[1:], "made-up")} == {pull("x", tokens[0]).text}
    assert reasons(pull(cursors[1], tokens[0])) == ["wrong_cursor"]


def test_the_command_moves_its_cursor_only_once_the_changes_are_written(platform, rivals, tmp_path):
    def pull(name, env, *flags):
        return asdp("extract", "volumes", *FLAGS, "--cursor", cursor, "--out", tmp_path / name, *flags, env=env)

    def parts(name):
        return {row["part"] for row in csv.DictReader((tmp_path / name).read_text().splitlines())}

    remote, direct = environment(ASDP_URL=platform.url, ASDP_TOKEN=platform.token), environment(platform.settings)
    cursor = tmp_path / "cursor"
    assert (pull("1.csv", remote).returncode, len(parts("1.csv"))) == (0, 2)
    file_day(rivals[0], level(6, at("07:10"), at("08:40")))
    before = cursor.read_text()
    failures = {
        "load and delete it": pull("1.csv", remote),
        "cannot write": pull("missing/2.csv", remote),
        "not a cursor for volumes of contract 'U-1'": pull("2.csv", remote, "--contract", "U-1"),
    }
    assert [(done.returncode, why in done.stderr) for why, done in failures.items()] == [(1, True)] * 3
    assert "needs --out" in asdp("extract", "volumes", *FLAGS, "--cursor", cursor, env=remote).stderr
    for mistaken in ("start", before.strip()):
        assert "takes the name of a file" in pull("2.csv", remote, "--cursor", mistaken).stderr
    assert cursor.read_text() == before
    assert (pull("2.csv", direct).returncode, parts("2.csv")) == (0, {f"{DAY}/U-1"})
    assert (pull("3.csv", remote).returncode, parts("3.csv")) == (0, set())
    cursor.write_text("")
    assert "does not hold a cursor" in pull("4.csv", remote).stderr


def test_a_provider_gets_its_own_rows_and_nothing_else(platform, rivals):
    token = token_for(platform, "acme")
    for name in EXTRACTS:
        path = f"/extracts/{name}?{RANGE}"
        own, whole = ok(platform.api("GET", path, token=token)).text, platform.get(path).text
        assert own == platform.get(f"{path}&provider=acme").text == platform.get(f"{path}&contract=U-1").text != whole
        assert ("R-1" in own, "rival" in own, own.count("\n") > 1) == (False, False, True), name
    refused = ("provider=%3Drival", "contract=%40R-1", "contract=nobody")
    statuses = [platform.api("GET", f"/extracts/payments?{RANGE}&{it}", token=token).status_code for it in refused]
    assert statuses == [403, 404, 404]
    assert "R-1" not in ok(platform.api("GET", f"/extracts/payments?{RANGE}&run=1", token=token)).text


def test_a_transfer_waits_for_a_dispatched_days_file_and_then_each_holder_has_only_its_own_time(ready):
    platform, next_day = ready.platform, date(2026, 1, 15)
    run_between(ready, at("07:00"), at("07:20"))
    platform.add_provider(RIVAL)
    skip_to(platform, at("22:00"))
    assert reasons(ready.edit(provider=RIVAL[0])) == ["awaited_file"]
    file_day(ready, level(10, at("07:08"), at("07:22")))
    ok(award(ready, day=next_day))
    ok(ready.edit(provider=RIVAL[0]))
    ready.login = RIVAL
    ok(ready.meter())
    assert ready.file(whole_day())["Reason"] == "SS_Error99"
    skip_to(platform, at("00:00", 2))

    def get(name, extract, query=""):
        path = f"/extracts/{extract}?from={DAY}&to={next_day}&format=json{query}"
        return platform.api("GET", path, token=token_for(platform, name))

    names = ("volumes", "instructions", "performance", "declarations", "rtm", "metering_files")
    assert [len(ok(get("acme", each))) for each in names] == [56, 1, 1, 2, 1, 1]
    assert [len(ok(get(RIVAL[0], each))) for each in names] == [30, 0, 0, 0, 1, 0]
    assert reasons(get("acme", "volumes", "&final=true")) == reasons(get(RIVAL[0], "volumes", "&final=true"))
    own_day = Visitor(platform, platform.add_user("provider", "acme")).get(f"settlement/days/U-1/{next_day}").text
    assert ("06:00Z to 13:00Z" in own_day, "16:00Z to 20:30Z" in own_day) == (True, False)


def test_a_day_that_was_in_term_can_be_filed_and_awarded_after_a_renewal(unit):
    skip_to(unit.platform, at("09:00", 1))
    ok(unit.edit(start_date="2026-01-15", end_date="2026-12-31"))
    file_day(unit)
    ok(award(unit))
    assert len(unit.platform.get(f"/extracts/volumes?{RANGE}&format=json&final=true")) == 38


def test_final_refuses_until_every_file_is_in_and_files_are_listed_as_they_stand(unit):
    platform = unit.platform

    def final(query=""):
        return platform.api("GET", f"/extracts/payments?{RANGE}&final=true{query}")

    def statuses():
        return [(row["status"], row["versions"]) for row in platform.extract("metering_files", DAY, "2026-01-31")]

    assert (reasons(final()), statuses()) == (["provisional"], [])
    skip_to(platform, at("05:00", 2))
    assert final().json()["detail"].endswith("1 metering file is still owed, the first from U-1 for 2026-01-14")
    assert statuses() == [("missing", 0), ("awaited", 0)]
    settle(platform)
    for day in (DAY, DAY, date(2026, 1, 15)):
        file_day(unit, day=day)
    assert statuses() == [("late", 2), ("on_time", 1)]
    assert ("true" in ok(final()).text, reasons(final("&run=1"))) == (False, ["provisional_run"])


def test_the_command_gives_the_same_through_the_api_and_from_the_store(platform, rivals, tmp_path):
    remote = environment(ASDP_URL=platform.url, ASDP_TOKEN=platform.token)
    direct = environment(platform.settings, ASDP_DEDUCT_LOST_HEARTBEAT="true")  # Only the platform's own counts.
    for name, env in (("api.parquet", remote), ("store.parquet", direct)):
        done = asdp_from_cold(
            "extract", "payments", "--month", "2026-01", "--provider", "acme", "--out", tmp_path / name, env=env
        )
        assert done.returncode == 0, done.stderr
    assert (tmp_path / "api.parquet").read_bytes() == (tmp_path / "store.parquet").read_bytes()
    assert sum(pq.read_table(tmp_path / "api.parquet")["availability_gbp"].to_pylist()) == 280


def test_exit_codes_tell_cron_what_to_do_and_a_failure_leaves_the_old_file(platform, unit, tmp_path, monkeypatch):
    def broken(*_):
        yield from [(DAY,)] * 50_000
        raise OSError("the disk has gone")

    monkeypatch.setitem(EXTRACTS, "rtm", ExtractTable({"day": EXTRACTS["awards"].columns["operational_day"]}, broken))
    (folder := tmp_path / "out").mkdir()
    (out := folder / "month.csv").write_text("last night's")
    env = environment(ASDP_URL=platform.url, ASDP_TOKEN=platform.token)
    expected = {
        ("rtm", *FLAGS): 75,
        ("payments", *FLAGS, "--final"): 75,
        ("payments", *FLAGS, "--url", "http://127.0.0.1:1"): 75,
        ("payments", *FLAGS, "--contract", "nobody"): 1,
        ("payments", "--from", "2020-01-01", "--to", DAY): 1,
        ("payments", "--from", DAY): 2,
    }
    assert {flags: asdp("extract", *flags, "--out", out, env=env).returncode for flags in expected} == expected
    assert {file.name: file.read_text() for file in folder.iterdir()} == {"month.csv": "last night's"}


@pytest.fixture
def endless(monkeypatch):
    monkeypatch.setitem(
        EXTRACTS, "rtm", ExtractTable(EXTRACTS["nonbm"].columns, lambda *_: iter(lambda: (None,) * 4, ()))
    )


@pytest.mark.usefixtures("endless")
def test_sigterm_leaves_no_half_file(platform, tmp_path):
    (folder := tmp_path / "out").mkdir()
    command = [*ASDP, "extract", "rtm", *map(str, FLAGS), "--out", folder / "rtm.csv"]
    with subprocess.Popen(command, env=environment(ASDP_URL=platform.url, ASDP_TOKEN=platform.token)) as process:
        soon(lambda: any(file.stat().st_size for file in folder.iterdir()))
        os.kill(process.pid, signal.SIGTERM)
    assert (process.returncode, list(folder.iterdir())) == (143, [])


@pytest.mark.usefixtures("endless")
def test_there_are_only_so_many_downloads_at_once_and_they_are_given_back(platform, monkeypatch):
    monkeypatch.setattr(bodies, "MAX_IN_ALL", MAX_STREAMS + 1)

    def download(token):
        headers = {"Authorization": f"Bearer {token}"}
        return platform.request("GET", f"/api/v1/extracts/rtm?{RANGE}", headers=headers, stream=True)

    with ExitStack() as stack:
        tokens = [*[platform.token] * (MAX_STREAMS + 1), *[platform.new_token("settlement")] * 2]
        statuses = [stack.enter_context(download(each)).status_code for each in tokens]
    assert statuses == [*[200] * MAX_STREAMS, 429, 200, 503]
    soon(lambda: platform.api("GET", f"/extracts/awards?{RANGE}").ok)


@pytest.mark.usefixtures("endless")
def test_a_download_that_stalls_is_cut_off(platform, monkeypatch):
    monkeypatch.setattr(bodies, "MAX_IN_ALL", 1)
    monkeypatch.setattr(server, "STALLED_S", 0.1)
    monkeypatch.setattr(server, "STALL_CHECK_S", 0.05)
    headers = {"Authorization": f"Bearer {platform.token}"}
    with platform.request("GET", f"/api/v1/extracts/rtm?{RANGE}", headers=headers, stream=True) as stalled:
        assert stalled.ok
        soon(lambda: platform.api("GET", f"/extracts/awards?{RANGE}").ok)


@pytest.mark.parametrize("name", ["asdp.sqlite3", "secret.key", "monday.backup"])
def test_an_extract_does_not_overwrite_part_of_a_store(platform, tmp_path, name):
    (file := tmp_path / name).write_text("kept")
    env = environment(ASDP_URL=platform.url, ASDP_TOKEN=platform.token)
    done = asdp("extract", "awards", "--month", "2026-01", "--out", file, env=env)
    assert (done.returncode, "is part of a store" in done.stderr, file.read_text()) == (1, True, "kept")
