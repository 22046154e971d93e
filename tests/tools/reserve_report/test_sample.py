"""`asdp sample reserve`."""

from collections import Counter

import pytest

from tests.support.commands import asdp
from tests.support.reserve_sample import Sample


def test_the_commands_that_it_suggests_work_with_no_warning_about_its_files(tmp_path):
    lines = asdp("sample", "reserve", "mine", cwd=tmp_path).stdout.splitlines()
    results = [asdp(*line.split()[1:], cwd=tmp_path) for line in lines[1:]]
    assert [result.returncode for result in results] == [0, 0, 3]
    [caution] = results[0].stderr.splitlines()
    assert caution.startswith("Warning: The figures for 38 windows can still change")
    assert results[2].stderr == ""
    assert (tmp_path / "report.html").stat().st_size


@pytest.mark.parametrize("now", ["2026-06-10T22:59Z", "2026-10-27T00:10Z", "2026-03-28T23:30Z", "2026-04-01T09:00Z"])
def test_it_tells_the_same_story_on_any_date(tmp_path, now):
    sample = Sample(tmp_path, now)
    rows = sample.rows("statement")
    assert Counter(row["verdict"] for row in rows) == {"paid": 75, "not judged": 39, "lost": 12}
    assert {row["defaults"] for row in rows} == {"", "ADEC;VOL", "AVAL", "AVAL;COVR", "COVR", "CDEL", "CDEL;CRSP"}
    assert [row["too_late"] for row in sample.rows("check", "--at", now, exit_code=3)] == ["false"] * 5


@pytest.mark.parametrize("target", [".", "notes.txt"])
def test_it_writes_nothing_where_there_are_files(tmp_path, target):
    (tmp_path / "notes.txt").write_text("mine")
    assert asdp("sample", "reserve", tmp_path / target).returncode == 1
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("notes.txt", "mine")]


@pytest.mark.parametrize("arguments", [["reserve"], ["EDT", "folder"]])
def test_a_folder_goes_with_reserve_alone(tmp_path, arguments):
    assert asdp("sample", *arguments, cwd=tmp_path).returncode == 2
