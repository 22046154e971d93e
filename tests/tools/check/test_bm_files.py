"""`asdp edt check`."""

import json
import re
import subprocess
import sys
from datetime import datetime
from pathlib import Path

import pytest
from typer.testing import CliRunner

from asdp.bm.register import unit_file
from asdp.cli.check import app
from asdp.core.errors import Invalid
from asdp.tools.check import bm_files
from tests.support.bm import BmUnit
from tests.support.commands import environment
from tests.support.docs import section
from tests.support.star import REGISTER, document, record

pytestmark = pytest.mark.one_store

PN = "PN,TR_AGT,GEN-1,2026-01-14 12:00,0,2026-01-14 12:30,501\n"
FILE = f"{PN}<EOF>\n"
UNITS = "name,agent,cec_mw\nGEN-1,TR_AGT,500\n"


@pytest.fixture
def check(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("units.csv").write_text(UNITS)

    def run(content, *options, name="-"):
        if name != "-":
            Path(name).write_text(content)
        arguments = ["edt", "check", name, "--at", "2026-01-14T09:00Z", *options]
        result = CliRunner().invoke(app, arguments, input=content, catch_exceptions=False)
        if "--json" not in options:
            return result
        told = json.loads(result.stdout)
        assert result.exit_code == bool(told["findings"])
        return told | {"faults": [(each["line"], each["code"]) for each in told["findings"]]}

    return run


def test_the_example_in_the_docs_prints_what_is_shown_and_loads_no_store(tmp_path):
    page = section("edt.md", "Validating a file offline")
    *files, (command, shown) = re.findall(r"\$ (.*)\n([^$`]*)", page)
    for cat, content in files:
        (tmp_path / cat.split()[1]).write_text(content)
    program = [sys.executable, "-X", "importtime", "-m", *command.split()]
    done = subprocess.run(program, cwd=tmp_path, env=environment(), capture_output=True, text=True, check=False)
    assert (done.returncode, done.stdout) == (1, shown)
    assert "asdp.bm.submissions.formats.edt" in done.stderr
    assert "sqlalchemy" not in done.stderr


def test_rules_that_need_the_register_are_named_until_it_is_given(check):
    without = check(FILE)
    assert without.exit_code == 0
    assert re.search("ACC:\nBMU GEN-1 OK\n.*Not judged: .*--units, V_GEN_3 .* V_PN_1", without.stdout, re.DOTALL)
    told = check(FILE, "--json", "--units", "units.csv")
    assert (told["faults"], told["rejected"], list(told["answers"])) == ([(1, "V_PN_1")], ["GEN-1"], ["REJ"])
    assert "V_PN_1" not in str(told["not_judged"])


@pytest.mark.parametrize(
    ("content", "form", "faults"),
    [
        (FILE, "EDT", []),
        ("<EOF>\n", "EDT", []),
        ("", "EDT", [(None, "V_GEN_5")]),
        (PN, "EDT", [(None, "V_GEN_5")]),
        ("NDZ, GEN-1, 90\n", "EDL", []),
        ("* A note\nMEL, GEN-1, 14-JAN-2026 12:00, 5, 2026-01-14 13:00, 5", "EDL", [(2, "V_GEN_1")]),
        (document(record("Notice")).decode().encode("utf-16"), "EDT*", []),
        (b"\n" + document(record("Notice", Value=1000)), "EDT*", [(3, "Notice.Value.VX-1")]),
    ],
)
def test_the_content_tells_which_format_it_is(check, content, form, faults):
    told = check(content, "--json")
    assert (told["format"], told["faults"]) == (form, faults)


@pytest.mark.parametrize("content", ["NDZ, GEN-1, 90", document(record("Notice"))])
def test_ownership_is_judged_once_the_agent_is_known(check, content):
    assert "without --agent" in check(content, "--units", "units.csv").stdout
    own, other = (check(content, "--json", "--units", "units.csv", "--agent", it) for it in ("tr_agt", "OTHER"))
    assert (own["accepted"], own["not_judged"], other["rejected"]) == (["GEN-1"], [], ["GEN-1"])
    assert check(content, "--agent", "TEN_LETTER").exit_code == 2


def test_a_files_name_gives_the_agent_and_a_bad_one_fails_the_file_without_hiding_other_faults(check):
    assert check(FILE, "--json", name="tr_agt___0001.sbm")["accepted"] == ["GEN-1"]
    assert check(FILE, "--json", name="OTHER____0001.SBM")["faults"] == [(1, "V_GEN_3")]
    for name, *options in (["today.SBM"], ["TR_AGT___0000.SBM"], ["OTHER____0001.SBM", "--agent", "TR_AGT"]):
        told = check(FILE, "--json", "--units", "units.csv", *options, name=name)
        assert (told["accepted"], told["faults"]) == ([], [(None, "V_GEN_5"), (1, "V_PN_1")])
        assert "V_PN_1" not in told["answers"]["REJ"]


@pytest.mark.parametrize(
    "content",
    [FILE.replace("GEN-1", "\x1b[2J\x9b"), "NDZ,\x1b[2J,\x07", document(record("Notice", Unit="&#x9b;2J\u202e"))],
)
def test_nothing_in_a_file_or_its_name_reaches_the_terminal_as_an_escape(check, content):
    result = check(content.decode() if isinstance(content, bytes) else content, name="\x1b[31m.txt")
    assert result.exit_code == 1
    assert result.stdout.replace("\n", "").isprintable()
    assert "\\x1b[31m.txt" in result.stdout


def test_the_register_is_read_as_the_api_lists_it(platform):
    BmUnit(platform, "NO-EDL", cec_mw=500, has_edl=False)
    listed = json.dumps(platform.get("/bm/units")).encode("utf-16")
    assert unit_file.parse(listed, "it") == {"NO-EDL": REGISTER["NO-EDL"]}


def test_the_register_is_read_as_a_spreadsheet_saves_it():
    saved = "Units\r\n\r\nName;Agent;CEC MW;Has EDL;Note\r\nGEN-1;tr_agt;500,0;;\r\nNO-EDL;TR_AGT;500;No;£\r\n"
    assert unit_file.parse(saved.encode("cp1252"), "it") == {name: REGISTER[name] for name in ("GEN-1", "NO-EDL")}


@pytest.mark.parametrize(
    ("content", "why"),
    [
        ("name,agent\nGEN-1,A", "no header row with the column cec_mw"),
        (f"{UNITS}GEN-2,A,lots", "line 3: cec_mw is 'lots'"),
        (f"{UNITS}GEN-2,A,1,000", "line 3: it has more cells"),
        (f"{UNITS}GEN-1,A,5", "line 3: GEN-1 is listed twice"),
        ('[{"name": "G", "agent": "A"}]', "unit 1: cec_mw: Field required; name: a BM unit's name is 2 to 32"),
        ("[5]", "unit 1: it must be an object"),
        ("[]", "lists no units"),
        pytest.param("[" * 100_000, "not valid JSON", id="deep"),
    ],
)
def test_a_register_that_cannot_be_used_is_refused_with_the_place_and_the_cause(content, why):
    with pytest.raises(Invalid, match=why):
        unit_file.parse(content.encode(), "it")


def test_a_fault_of_layout_hides_no_other_and_an_unused_parameter_is_a_warning():
    lines = ["", "PN,TR_AGT,BMUNIT01,2026-01-14 10:00,1.5,2026-01-14 10:30,1", " ", "NDZ,TR_AGT,BMUNIT01,,5", "<eof>"]

    def checked(*lines):
        notified = datetime.fromisoformat("2026-01-13T12:00Z")
        return bm_files.check_submission(
            "\n".join(lines).encode(), "a.txt", agent=None, notified=notified, register=None
        )

    found = checked(*lines)
    assert [(it.code, it.line) for it in found.findings] == [
        ("V_GEN_5", 5),
        ("V_GEN_5", 1),
        ("V_GEN_5", 3),
        ("V_PN_1", 2),
    ]
    assert "must be in capitals" in found.answers["REJ"]
    assert [(it.unit, it.line) for it in checked(lines[3], "<EOF>").result.warnings] == [("BMUNIT01", 1)]
