"""The `asdp` command, as a process, against a running platform."""

import json
import sys

import pytest

from asdp.cli.output import print_table
from tests.support.commands import asdp, asdp_from_cold, environment
from tests.support.platform import ok
from tests.support.xml import DAY, at, z


@pytest.fixture
def run(platform):
    def command(*arguments, exit_code=0, **options):
        done = asdp(*arguments, env=environment(ASDP_URL=platform.url, ASDP_TOKEN=platform.token), **options)
        assert done.returncode == exit_code, done.stderr
        return done.stderr if exit_code else done.stdout

    return command


def test_an_operators_shift(ready, run):
    assert run("units").splitlines()[1].split() == ["U-1", "idle", "10", "150", "0"]
    dui = run("dispatch", "U-1", "--key", "once").strip()
    assert run("dispatch", "U-1", "--key", "once").strip() == dui
    assert run("call", "U-1", "accepted", "--note", "by telephone").endswith("as accepted. U-1 is running.\n")
    assert run("cease", "U-1", exit_code=1).endswith("minimum non-zero time runs until 07:05:00Z\n")
    assert run("cease", "U-1", "--kind", "emergency").strip() == f"E-{dui}"
    ok(ready.confirm(f"E-{dui}", "STOP", "ERROR", "DCS_Error99"))
    alarms = {alarm["kind"]: alarm["id"] for alarm in json.loads(run("alarms", "--json"))}
    assert "stays open until its cause clears" in run("acknowledge", alarms["error_lock"])
    run("clear-error", "U-1")
    run("hold", "U-1", "--note", "cable")
    assert ready.view["reasons"] == ["active_dispatch", "held"]
    run("release", "U-1")
    assert ready.view["reasons"] == ["active_dispatch"]
    assert "error_lock" in run("alarms", "--history")
    assert "frozen" in run("clock", "--advance", 60)
    assert ready.platform.now == at("07:01")
    assert [line.split()[4] for line in run("audit", "--subject", "U-1").splitlines()[2:]] == [
        f"unit.{action}" for action in ("dispatch", "call", "cease")
    ] + ["alarm.acknowledge"] + [f"unit.{action}" for action in ("clear-error", "hold", "release")]


def test_a_message_is_listed_with_its_reason_and_shown_with_its_xml(unit, run):
    unit.meter(contract_id="nobody")
    (line,) = run("messages", "--verdict", "refused").splitlines()[1:]
    assert "'nobody' is not one of this login's contracts" in line
    assert "<ContractID>nobody</ContractID>" in run("messages", line.split()[0])


def test_an_unanswered_start_says_whom_to_ring_and_the_call_leaves_no_alarm(ready, run):
    ready.provider.answers("Instruction", 500)
    dui = ready.dispatch()["DUI"]
    ready.platform.wait(200)
    ready.meter()
    ready.confirm(dui, "START")
    shown = run("units", "U-1")
    assert ("HTTP 500. Ring 01632 960001" in shown, "Confirm by" in shown) == (True, False)
    run("call", "U-1", "rejected")
    assert run("alarms") == "No alarm is open.\n"


def test_on_a_narrow_terminal_the_last_column_goes_beneath_and_nothing_is_cropped(monkeypatch, capsys):
    monkeypatch.setenv("COLUMNS", "30")
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    print_table(
        ["Service", "Why"], [("Availability", "short"), ("Instruction", "a reason that is too long to go beside it")]
    )
    assert capsys.readouterr().out.splitlines() == [
        "Service       Why",
        "Availability  short",
        "Instruction",
        "    a reason that is too long",
        "    to go beside it",
    ]


def test_other_peoples_text_is_neither_markup_nor_terminal_codes(unit, run):
    ok(unit.command("hold", note="[bold]x[/bold] \x1b[2J"))
    assert all(r"[bold]x[/bold] \x1b[2J" in shown for shown in (run("units"), run("units", "U-1")))


def test_a_terminal_that_has_only_ascii_still_gets_its_table(unit):
    env = environment(ASDP_URL=unit.platform.url, ASDP_TOKEN=unit.platform.token, PYTHONIOENCODING="ascii")
    assert r"\xa3/MWh" in asdp_from_cold("units", env=env).stdout


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_contract_is_put_from_a_file_as_editors_save_it(unit, run, tmp_path, encoding):
    (file := tmp_path / "contract.json").write_text(json.dumps(unit.terms, indent=2), encoding, newline="\r\n")
    run("put", "contract", "U-2", file)
    assert json.loads(run("list", "contracts"))[1] == unit.terms | {"id": "U-2"}


def test_a_season_is_put_from_standard_input_and_removed(run):
    season = {"start_date": str(DAY), "end_date": str(DAY), "working": [["08:00", "09:00"]], "non_working": []}
    run("put", "season", "short", "-", input=json.dumps(season))
    assert run("windows", "--day", DAY).count("firm") == 1
    run("remove-season", "short")
    assert "is not JSON" in run("put", "season", "short", "-", input="{", exit_code=1)


def test_an_extract_is_the_same_through_the_api_and_from_the_store(ready, run, settings, tmp_path):
    arguments, out = ("extract", "rtm", "--from", DAY, "--to", DAY), tmp_path / "rtm.csv"
    assert asdp(*arguments, "--out", out, env=environment(settings)).returncode == 0
    assert (
        out.read_text() == run(*arguments) == f"contract_id,time,mw,received\nU-1,{z(at('07:00'))},0,{z(at('07:00'))}\n"
    )


def test_a_failed_extract_leaves_the_file_that_was_there(run, tmp_path):
    (folder := tmp_path / "out").mkdir()
    (out := folder / "last.csv").write_text("yesterday's")
    assert "there is no extract 'rtn'" in run("extract", "rtn", "--from", DAY, "--to", DAY, "--out", out, exit_code=1)
    assert [path.read_text() for path in folder.iterdir()] == ["yesterday's"]


def test_a_token_is_printed_alone_and_can_be_rotated_without_a_gap(platform, settings):
    def token(*arguments):
        return asdp("token", *arguments, env=environment(settings)).stdout

    old, new = (token("create", "desk", "--role", "viewer").removesuffix("\n") for _ in range(2))
    assert [platform.api("GET", "/units", token=each).status_code for each in (old, new)] == [200, 200]
    assert token("revoke", "desk", "--keep-newest") == "Revoked 1 token named desk.\n"
    assert [platform.api("GET", "/units", token=each).status_code for each in (old, new)] == [401, 200]
    assert token("list").count("desk") == 1


def test_a_command_that_cannot_begin_says_why_in_one_line(provider, tmp_path):
    taken, nowhere = provider.url.rpartition(":")[2], str(tmp_path / "nowhere")
    for arguments, variables, cause in [
        (["units"], {"ASDP_URL": provider.dead_url}, "set ASDP_TOKEN"),
        (["units"], {"ASDP_TOKEN": "x", "ASDP_URL": provider.dead_url}, "Is the platform running there?"),
        (["units"], {"ASDP_TOKEN": "x", "ASDP_URL": provider.url}, "not as asdp does"),
        (["serve", "--port", taken], {}, "Address already in use"),
        (["serve", "--port", "0"], {"ASDP_SECRET_KEY": "short"}, "ASDP_SECRET_KEY"),
        (["serve", "--port", "0"], {"ASDP_DATABASE_URL": "mysql://x"}, "ASDP_DATABASE_URL must look like"),
        (["token", "list"], {}, "there is no store in"),
    ]:
        done = asdp(*arguments, env=environment(ASDP_DATA_DIR=nowhere, **variables))
        code = 75 if "running there" in cause else 1
        assert (done.returncode, cause in done.stderr, done.stderr.count("\n")) == (code, True, 1), done.stderr
