"""`asdp bm price` and `asdp bm settle`, as an analyst runs them."""

import csv
import io
import json
import re
import subprocess
import sys

import pytest

from tests.support.commands import asdp
from tests.tools.insights_files.example import FILES, MANUAL, STACK, Example

pytestmark = pytest.mark.one_store


def printed(*arguments, **options):
    done = asdp("bm", *arguments, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_the_manuals_example_prints_what_it_shows(tmp_path):
    (tmp_path / "example").mkdir()
    example, shown = Example(tmp_path / "example"), re.findall(r"(?s)\$ asdp bm (.*?)\n(.*?)(?=\$ asdp|```)", MANUAL)
    assert len(shown) == 2
    for command, output in shown:
        assert printed(*command.split(), cwd=tmp_path) == output
    example.edit("boalf.csv", ",50", ",30")
    assert "price is £90.00" in printed("settle", example.folder, "--explain")


@pytest.mark.parametrize("show", ["prices", "stack", "volumes", "cashflows", "non-delivery"])
def test_each_format_has_the_same_rows(example, show):
    table, as_csv, as_json = (
        printed("settle", example.folder, "--show", show, "--format", form) for form in ("table", "csv", "json")
    )
    texts = {None: "", True: "true", False: "false"}
    rows = [{name: texts.get(cell, cell) for name, cell in row.items()} for row in json.loads(as_json, parse_int=str)]
    assert rows == list(csv.DictReader(io.StringIO(as_csv)))
    assert len(table.splitlines()) - 1 == len(rows) > 0


def test_a_printed_stack_can_be_priced_again_and_explained(example):
    stack = printed("settle", example.folder, "--show", "stack", "--format", "csv", "--explain")
    assert printed("price", "-", "--show", "stack", "--format", "csv", "--explain", input=stack) == stack
    assert "1 MWh sets the price" in stack.splitlines()[-1]
    (row,) = json.loads(printed("price", "-", "--format", "json", "--explain", input=stack))
    assert (row["systemSellPrice"], "It was set by 1 buy" in row["explanation"]) == (120, True)


def test_a_name_is_never_a_formula_or_a_terminal_code(stack):
    stack.write("stack.csv", STACK.replace("T_GAS-1", "=1+1").replace("T_WIND-1", "\x1b[31mRED"))
    as_csv = printed("price", stack.folder, "--show", "stack", "--format", "csv")
    assert [row["id"] for row in csv.DictReader(io.StringIO(as_csv))][1:] == ["'=1+1", "'=1+1"]
    assert printed("price", "-", "--show", "stack", "--format", "csv", input=as_csv) == as_csv
    for more in (["--explain"], ["--show", "stack"], ["--show", "stack", "--format", "json"]):
        output = printed("price", stack.folder, *more)
        assert ("RED" in output, "\x1b" in output) == (True, False)


def test_one_units_cashflows_and_the_notes_go_to_separate_streams(example):
    done = asdp("bm", "settle", example.folder, "--show", "cashflows", "--unit", "wind-1", "--format", "csv")
    assert done.stdout.splitlines()[1:] == ["T_WIND-1,2026-01-14,21,2,-1,0,-15,0,-50,1,750"]
    assert "Note: No transmission loss multiplier was given for T_WIND-1, so it is taken as 1.\n" in done.stderr


@pytest.mark.parametrize(
    ("arguments", "status", "error"),
    [
        (["settle", ".", "--unit", "T_GAS-1"], 2, "a price is the whole market's"),
        (["settle", ".", "--show", "volumes", "--explain"], 2, "--explain goes with"),
        (["settle", "nowhere"], 1, "cannot read nowhere: No such file"),
        (["price", "pn.csv"], 1, "there is no row of settlement stack"),
    ],
)
def test_a_mistake_is_named(example, arguments, status, error):
    done = asdp("bm", *arguments, cwd=example.folder)
    assert (done.returncode, done.stdout, error in done.stderr) == (status, "", True)


def test_settling_imports_no_part_of_the_platform(example):
    command = [sys.executable, "-X", "importtime", "-m", "asdp", "bm", "settle", *FILES]
    done = subprocess.run(command, cwd=example.folder, capture_output=True, text=True, check=True)
    imported = set(re.findall(r"\| +(\w+)$", done.stderr, re.MULTILINE))
    assert "typer" in imported
    assert not imported & {"sqlalchemy", "fastapi", "numpy", "holidays", "zeep"}
