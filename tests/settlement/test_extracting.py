"""Formats, filters, whose rows a caller gets, and the command."""

import csv
import io
import json
import os
import signal
import subprocess
import sys
from contextlib import ExitStack
from datetime import date, datetime
from decimal import Decimal

import pyarrow.parquet as pq
import pytest

from asdp.cli.extract import NAMES
from asdp.core.errors import Invalid
from asdp.core.roles import Role
from asdp.core.streaming import MAX_STREAMS
from asdp.settlement import extracts
from asdp.settlement.extracts import EXTRACTS
from asdp.settlement.selection import Selection
from asdp.settlement.tables.table import Table
from asdp.stor import registration
from tests.support.platform import ASDP, asdp, environment, ok, reasons
from tests.support.provider import soon
from tests.support.settling import award, file_day, level, run_between, settle, skip_to
from tests.support.unit import Unit
from tests.support.xml import DAY, MORNING, at, window

RANGE = f"from={DAY}&to={DAY}"
FLAGS = ("--from", DAY, "--to", DAY)
RIVAL = ("=rival", "its s3cret")


@pytest.fixture
def rivals(platform, provider):
    """Two providers with a unit each, and something in every extract."""
    platform.add_provider(RIVAL)
    units = [Unit(platform, provider), Unit(platform, provider, "@R-1", login=RIVAL)]
    for unit in units:
        unit.declare(window(MORNING, 10, "150.123456789012345678901"))
        ok(award(unit))
    for unit, hour in zip(units, ("07", "08"), strict=True):
        run_between(unit, at(f"{hour}:00"), at(f"{hour}:40"))
    skip_to(platform, at("06:00", 1))
    settle(platform)
    for unit in units:
        file_day(unit, level(7, at("07:10"), at("08:40")))
    return units


def token_for(platform, name):
    return platform.database.commit(registration.create_token, name, Role.PROVIDER, provider=name, actor="tests")


def comparable(cell):
    if isinstance(cell, date):
        return cell.isoformat().replace("+00:00", "Z") if isinstance(cell, datetime) else str(cell)
    return round(Decimal(cell), 20) if isinstance(cell, Decimal | int) and not isinstance(cell, bool) else cell


def test_the_three_formats_hold_the_same_and_csv_holds_no_formula(platform, rivals):
    assert NAMES.split(", ") == list(EXTRACTS)
    for name, table in EXTRACTS.items():
        text, as_json, parquet = (
            platform.api("GET", f"/extracts/{name}?{RANGE}&format={it}") for it in extracts.Format
        )
        rows, typed = json.loads(as_json.text, parse_float=Decimal), pq.read_table(io.BytesIO(parquet.content))
        assert (typed.column_names, len(rows) > 1) == (list(table.columns), True), name
        assert [list(map(comparable, row.values())) for row in typed.to_pylist()] == [
            list(map(comparable, row.values())) for row in rows
        ]
        for written, row in zip(csv.DictReader(io.StringIO(text.text)), rows, strict=True):
            for column, cell in row.items():
                guard = "'" * (isinstance(cell, str) and cell[0] in "=@")
                assert written[column] == (
                    "" if cell is None else str(cell).lower() if isinstance(cell, bool) else f"{guard}{cell}"
                )
        empty = platform.api("GET", f"/extracts/{name}?from=2030-01-01&to=2030-01-01&format=parquet")
        assert pq.read_table(io.BytesIO(empty.content)).schema == typed.schema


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


def test_after_a_transfer_each_holder_has_only_its_own_time(ready):
    platform = ready.platform
    run_between(ready, at("07:00"), at("07:20"))
    platform.add_provider(RIVAL)
    skip_to(platform, at("22:00"))
    ok(ready.edit(provider=RIVAL[0]))
    ok(ready.meter(login=RIVAL))
    platform.go_to(at("23:00"))

    def counts(name):
        paths = (
            f"/extracts/{it}?{RANGE}&format=json"
            for it in ("volumes", "instructions", "performance", "declarations", "rtm")
        )
        return [len(ok(platform.api("GET", path, token=token_for(platform, name)))) for path in paths]

    assert (counts("acme"), counts(RIVAL[0])) == ([34, 1, 1, 2, 1], [3, 0, 0, 0, 1])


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
    assert ("true" in ok(final()).text, reasons(final("&run=1"))) == (False, ["provisional"])


def test_the_command_gives_the_same_through_the_api_and_from_the_store(platform, rivals, tmp_path):
    remote = environment(ASDP_URL=platform.url, ASDP_TOKEN=platform.token)
    direct = environment(platform.settings, ASDP_DEDUCT_LOST_HEARTBEAT="true")  # Only the platform's own counts.
    for name, env in (("api.parquet", remote), ("store.parquet", direct)):
        done = asdp(
            "extract", "payments", "--month", "2026-01", "--provider", "acme", "--out", tmp_path / name, env=env
        )
        assert done.returncode == 0, done.stderr
    assert (tmp_path / "api.parquet").read_bytes() == (tmp_path / "store.parquet").read_bytes()
    assert sum(pq.read_table(tmp_path / "api.parquet")["availability_gbp"].to_pylist()) == 280


def test_exit_codes_tell_cron_what_to_do_and_a_failure_leaves_the_old_file(platform, unit, tmp_path, monkeypatch):
    def broken(*_):
        yield from [(DAY,)] * 50_000
        raise OSError("the disk has gone")

    monkeypatch.setitem(EXTRACTS, "rtm", Table({"day": EXTRACTS["awards"].columns["operational_day"]}, broken))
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
    monkeypatch.setitem(EXTRACTS, "rtm", Table(EXTRACTS["nonbm"].columns, lambda *_: iter(lambda: (None,) * 4, ())))


@pytest.mark.usefixtures("endless")
def test_sigterm_leaves_no_half_file(platform, tmp_path):
    (folder := tmp_path / "out").mkdir()
    command = [*ASDP, "extract", "rtm", *map(str, FLAGS), "--out", folder / "rtm.csv"]
    with subprocess.Popen(command, env=environment(ASDP_URL=platform.url, ASDP_TOKEN=platform.token)) as process:
        soon(lambda: any(file.stat().st_size for file in folder.iterdir()))
        os.kill(process.pid, signal.SIGTERM)
    assert (process.returncode, list(folder.iterdir())) == (143, [])


@pytest.mark.usefixtures("endless")
def test_one_caller_has_only_so_many_downloads_at_once_and_gets_them_back(platform):
    def download(token):
        headers = {"Authorization": f"Bearer {token}"}
        return platform.request("GET", f"/api/v1/extracts/rtm?{RANGE}", headers=headers, stream=True)

    with ExitStack() as stack:
        tokens = [*[platform.token] * (MAX_STREAMS + 1), platform.new_token("settlement")]
        statuses = [stack.enter_context(download(each)).status_code for each in tokens]
    assert statuses == [*[200] * MAX_STREAMS, 429, 200]
    soon(lambda: platform.api("GET", f"/extracts/awards?{RANGE}").ok)


def test_parquet_without_pyarrow_says_what_to_install(platform, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    monkeypatch.delitem(sys.modules, "asdp.settlement.formats.parquet", raising=False)
    with pytest.raises(Invalid, match=r"install asdp with the \[parquet\] extra"):
        next(extracts.written(platform.database, "rtm", Selection(DAY, DAY), extracts.Format.PARQUET, final=False))
