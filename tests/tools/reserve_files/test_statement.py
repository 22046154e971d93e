"""`asdp reserve statement`, as a provider runs it."""

import csv
import io
import json

import pytest

from tests.support.commands import asdp
from tests.tools.reserve_files.example import FILES, at

pytestmark = pytest.mark.one_store


def printed(example, *options):
    done = asdp("reserve", "statement", example.folder, *options)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_csv_and_json_have_the_same_strings(example):
    as_csv = printed(example, "--format", "csv")
    assert as_csv.splitlines()[:2] == [
        "unit,product,day,window,window_start,verdict,contracted_mw,clearing_price,defaults,not_judged,why,"
        "availability_gbp,lost_gbp,instructed_mwh,delivered_mwh,utilisation_gbp",
        "BATT,NSR,2026-06-20,25,2026-06-20T10:00:00Z,paid,20,3.00,,,,30.00,0.00,0.000,0.000,",
    ]
    example.remove("parameters.csv")
    rows = list(csv.DictReader(io.StringIO(printed(example, "--format", "csv"))))
    assert json.loads(printed(example, "--format", "json")) == rows == example.rows()


def test_rows_are_sorted_by_unit_product_and_time(example):
    example.append("awards.csv", f"FLEX,PSR,1,1,{at(-1440)},{at(-1410)}", f"FLEX,NSR,1,1,{at(1440)},{at(1500)}")
    keys = [(row["unit"], row["product"], row["window_start"]) for row in example.rows()]
    assert (len(keys), keys) == (5, sorted(keys))


def test_sr3_the_table_has_totals_by_verdict_and_says_what_is_outside_them(example):
    example.edit("limits.csv", "-50", "0")
    *rows, totals, footer = printed(example).split("\n\n")
    assert "AVAL: " in rows[0]
    utilisation = example.row("FLEX")["utilisation_gbp"]
    assert [line.split() for line in totals.splitlines()[1:]] == [
        ["paid", "1", "37.50", "0.00", utilisation],
        ["lost", "1", "0.00", "30.00", "0.00"],
        ["Total", "2", "37.50", "30.00", utilisation],
    ]
    assert footer.startswith("Not in the files, so outside these verdicts: lateness,")


def test_the_table_says_that_a_lost_windows_utilisation_pay_is_still_due(example):
    assert "is still due" not in printed(example)
    example.edit("declarations.csv", ",10,100,", ",9,100,")
    assert "is still due" in printed(example)


def test_the_filters_select_rows_and_not_inputs(example):
    for name in ("awards.csv", "pn.csv", "limits.csv", "bod.csv"):  # The crossover is now in the next service day.
        example.write(name, FILES[name].replace(at(), at(690)).replace(at(30), at(720)).replace(at(60), at(750)))
    example.append("awards.csv", f"BATT,NSR,1,1,{at(1440)},{at(1470)}")
    [row] = json.loads(printed(example, "--format", "json", "--unit", "BATT", "--day", "2026-06-20"))
    assert (row, row["window"], "COVR" in row["why"]) == (example.rows()[0], "48", False)
    example.append("parameters.csv", "FLEX,NSR,x")
    assert asdp("reserve", "statement", example.folder, "--unit", "BATT").returncode == 1


def test_a_filter_that_selects_nothing_says_so(example):
    done = asdp("reserve", "statement", example.folder, "--unit", "NONE", "--format", "json")
    assert (done.returncode, json.loads(done.stdout)) == (0, [])
    assert "no Slow Reserve award, declaration or instruction for NONE" in done.stderr


def test_a_skipped_file_has_a_warning_on_stderr(example):
    example.write("other.csv", "a,b\n1,2\n")
    done = asdp("reserve", "statement", example.folder, "--format", "json")
    assert (done.returncode, len(json.loads(done.stdout))) == (0, 2)
    assert done.stderr.startswith(f"Warning: Skipped {example.folder / 'other.csv'}")


def test_unusable_input_exits_1_and_prints_no_row(example):
    example.append("metering.csv", "FLEX,soon,1")
    (example.folder / "empty").mkdir()
    for name, why in ((".", "metering.csv, line 482: time is"), ("empty", "no CSV file"), ("none", "cannot read")):
        done = asdp("reserve", "statement", example.folder / name, "--format", "csv")
        assert (done.returncode, done.stdout) == (1, "")
        assert why in done.stderr


@pytest.mark.parametrize("options", [("--day", "June"), ("--format", "xml")])
def test_a_wrong_option_exits_2(example, options):
    assert asdp("reserve", "statement", example.folder, *options).returncode == 2


def test_a_units_name_stays_text(example):
    example.append("awards.csv", f"=A1\x1b[2J,PSR,1,1,{at()},{at(30)}")
    assert "\n'=A1" in printed(example, "--format", "csv")
    assert "\x1b" not in printed(example)
