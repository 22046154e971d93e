"""`asdp reserve check`."""

import json
from decimal import Decimal

import pytest

from tests.support.commands import asdp
from tests.support.reserve_sample import NOW


@pytest.fixture
def mended(sample):
    sample.replace(",12,12,", ",25,25,", "elexon_limits.csv")
    sample.replace(",7,185", ",8,185", "obp_declarations.csv")
    sample.add_line("obp_baselines.csv", "PN,ENGINE-1,2026-06-11T20:00:00,0,2026-06-11T20:30:00,0")
    return sample


def test_it_finds_the_defaults_that_the_statement_will_with_their_deadlines(sample):
    rows = sample.rows("check", "--at", NOW, exit_code=3)
    assert [(row["window_start"][11:16], row["defaults"], row["deadline"][11:16]) for row in rows] == [
        ("08:30", "COVR", "07:30"),
        ("09:00", "AVAL", "08:00"),
        ("16:00", "ADEC;VOL", "15:00"),
        ("16:30", "ADEC;VOL", "15:30"),
        ("19:30", "COVR", "19:00"),
    ]
    lost = [row["lost_gbp"] for row in sample.rows("statement", "--day", "2026-06-11") if row["defaults"]]
    assert [row["at_risk_gbp"] for row in rows] == lost
    assert json.loads(sample.run("check", "--at", NOW, "--format", "json", exit_code=3)) == rows
    text = sample.run("check", "--at", NOW, exit_code=3)
    assert f"5 will default unless mended, losing £{sum(map(Decimal, lost))}." in text
    assert "ENGINE-1 PSR, 2026-06-11 16:00Z to 17:00Z (2 windows)" in text
    assert "by 2026-06-11 15:00Z for the first window (1 d 3 h left; Terms 6.3)" in text


def test_what_is_too_late_is_said_to_be_and_comes_last(sample):
    rows = sample.rows("check", "--at", "2026-06-11T15:00:01Z", exit_code=3)
    assert [(row["window_start"][11:16], row["too_late"]) for row in rows] == [
        ("16:30", "false"),
        ("19:30", "false"),
        ("16:00", "true"),
    ]
    assert "Too late: the deadline to declare" in sample.run("check", "--at", "2026-06-11T15:00:01Z", exit_code=3)


def test_it_is_brief_or_quiet_when_all_is_well_even_with_part_of_the_days_metering(mended):
    mended.add_line("metering.csv", "ENGINE-1,2026-06-11T01:00:00Z,0")
    assert mended.run("check", "--at", NOW) == (
        "The paperwork is in order for 38 windows to come, until 2026-06-11 20:00Z.\n"
    )
    assert mended.run("check", "--at", NOW, "--quiet") == ""


@pytest.mark.parametrize("files", ["obp_declarations.csv", "obp_baselines.csv", "elexon_pn.csv", "elexon_*.csv"])
def test_paperwork_that_is_wholly_absent_is_a_risk(mended, files):
    for path in mended.path.glob(files):
        path.unlink()
    text = mended.run("check", "--at", NOW, "--quiet", exit_code=3)
    assert "cannot pass on these files" in text
    assert "If that was sent, add it to the folder" in text


def test_an_offer_with_no_award_needs_a_baseline_too(mended):
    mended.add_line("obp_declarations.csv", "AV,ENGINE-1,2026-06-11T05:00:00,2026-06-11T05:30:00,1,8,185,PSR")
    assert "no award, but any energy instructed may go unpaid" in mended.run("check", "--at", NOW, exit_code=3)


def test_the_next_days_awards_are_needed_from_20_00(mended):
    assert mended.run("check", "--at", "2026-06-11T18:59Z", "--quiet") == ""
    error = mended.run("check", "--at", "2026-06-11T19:00Z", "--quiet", exit_code=1)
    assert "is out of date" in error
    assert "service day 2026-06-12" in error


def test_any_units_award_shows_that_the_results_are_fresh(mended):
    mended.add_line("awards.csv", "Other,THEIRS,Slow Reserve,PSR,5,4,2026-06-12T10:00:00,2026-06-12T10:30:00")
    assert "THEIRS" in mended.run("check", "--at", "2026-06-11T21:00Z", exit_code=3)
    ours = mended.run("check", "--at", "2026-06-11T21:00Z", "--unit", "BATT-1", "--unit", "ENGINE-1")
    assert ours == "No window to come has an award or a declaration.\n"


def test_a_folder_with_nothing_to_check_is_an_error(mended):
    assert "nothing to check" in mended.run("check", "--at", NOW, "--unit", "BAT-1", exit_code=1)
    (mended.path / "awards.csv").unlink()
    assert "has no awards" in mended.run("check", "--at", NOW, exit_code=1)
    for path in mended.path.glob("*.csv"):
        path.unlink()
    assert "has no CSV file" in mended.run("check", "--at", NOW, exit_code=1)


def test_hours_leaves_later_windows_for_later(sample):
    rows = sample.rows("check", "--at", "2026-06-11T06:30Z", "--hours", "2", exit_code=3)
    assert [row["window_start"] for row in rows] == ["2026-06-11T08:30:00Z"]


def test_quiet_passes_over_files_that_are_no_input_but_not_one_that_nearly_is(mended):
    (mended.path / "statement.csv").write_text(mended.run("statement", "--format", "csv"))
    (mended.path / "notes.txt").write_text("Ring on Monday.")
    (mended.path / "z.csv").write_text("Unit ID,Time From,Level From,Time To\n")
    [warning] = asdp("reserve", "check", mended.path, "--at", NOW, "--quiet").stderr.splitlines()
    assert "z.csv: to be read as OBP baselines" in warning


def test_a_correction_replaces_what_sorts_before_it_in_any_case(sample):
    text = (sample.path / "obp_declarations.csv").read_text()
    (sample.path / "Z-corrections.csv").write_text(text.replace(",7,185", ",8,185"))
    rows = sample.rows("check", "--at", NOW, "--unit", "ENGINE-1", exit_code=3)
    assert [row["defaults"] for row in rows] == ["COVR"]
