"""A made-up log with the traps of the real ones."""

import csv
from dataclasses import replace
from datetime import date

import pytest

from asdp.core.errors import Invalid
from asdp.tools.replay.neso_log import read_day
from asdp.tools.replay.replay import compare
from tests.support.commands import asdp

DAY = date(2022, 6, 15)
LOG = """\
EntryID,ServiceType,InstructionStartDateTime,MW,IndicativePrice,InstructionCeaseDateTime,DispatchDateTimeStamp,\
CeaseDateTimeStamp,PartyID,AssetID,Tendered
3,Non-BM STOR,2022-06-15T13:17:00,12,210.5,2022-06-15T13:24:00,2022-06-15T13:15:05,2022-06-15T13:20:19,North Co ,N-1,
1,Non-BM STOR,2022-06-15T12:57:00,10,150,2022-06-15T13:06:20,2022-06-15T12:55:10,2022-06-15T13:03:00,North Co,N-1,
2,Non-BM Fast Reserve,,50,245,,2022-06-15T12:55:10,,Fast Co,F-1,
4,Non-BM STOR,,5,99,,2022-06-15T09:00:00,,South Co,S-1,
5,Non-BM STOR,,5,99,,2022-06-14T23:30:00,2022-06-14T23:33:00,South Co,S-1,
6,Non-BM STOR,,5,-20,,2022-06-14T23:40:00,2022-06-14T23:43:00,South Co,S-1,
7,Non-BM STOR,,5,99,,2022-06-14T23:41:00,2022-06-14T23:50:00,South Co,S-1,
8,Non-BM STOR,,5,99,,2022-06-15T23:30:00,2022-06-15T23:33:00,South Co,S-1,
9,Non-BM STOR,,2.5,99,,2022-06-15T10:00:00,2022-06-15T10:03:00,South Co,S-2,
"""
WITHOUT_NAMES = """\
EntryID,ServiceType,InstructionStartDateTime,MW,IndicativePrice,InstructionCeaseDateTime,DispatchDateTimeStamp,\
CeaseDateTimeStamp
1,Non-BM STOR,2022-06-15 01:49:00Z,4,40.25,2022-06-15 01:55:00Z,2022-06-15 01:47:30Z,2022-06-15 01:53:00Z
2,Non-BM STOR,2022-06-15 01:49:00Z,4,40.25,2022-06-15 01:55:00Z,2022-06-15 01:47:30Z,2022-06-15 01:53:00Z
"""


@pytest.fixture
def saved(tmp_path):
    def save(text, encoding="utf-8"):
        (path := tmp_path / "log.csv").write_bytes(text.encode(encoding))
        return path

    return save


def replayed(path):
    done = asdp("replay", path, "--day", DAY, "--out", out := path.with_name("out.csv"))
    assert done.returncode == 0, done.stdout + done.stderr
    columns = ("PartyID", "AssetID", "MW", "IndicativePrice", "DispatchDateTimeStamp", "CeaseDateTimeStamp")
    return done.stdout, [
        " ".join(row[name] for name in columns) for row in csv.DictReader(out.read_text().splitlines())
    ]


@pytest.mark.slow
def test_a_local_day_is_re_enacted_across_windows_and_price_changes(saved):
    report, rows = replayed(saved(LOG))
    assert rows == [
        "South Co S-1 5 99 2022-06-14T23:30:00Z 2022-06-14T23:33:00Z",
        "South Co S-1 5 -20 2022-06-14T23:40:00Z 2022-06-14T23:43:00Z",
        "North Co N-1 10 150 2022-06-15T12:55:10Z 2022-06-15T13:03:00Z",
        "North Co N-1 12 210.5 2022-06-15T13:15:05Z 2022-06-15T13:20:19Z",
    ]
    assert "4 STOR dispatches on 2 units of 2 providers. Left aside: 1 row of other services." in report
    assert [line.strip() for line in report.splitlines() if line.startswith("  Row")] == [
        "Row 4 (line 5): it has no cease.",
        "Row 7 (line 8): S-1 was still running under row 6.",
        "Row 9 (line 10): 2.5 MW cannot be declared: STOR takes whole MW from 3.",
    ]


def test_each_row_with_no_assetid_is_its_own_unit(saved):
    _, rows = replayed(saved(WITHOUT_NAMES))
    assert rows == [f"Unnamed provider ENTRY-{n} 4 40.25 2022-06-15T01:47:30Z 2022-06-15T01:53:00Z" for n in (1, 2)]


def test_a_difference_from_the_log_is_reported_unless_it_rests_on_an_inferred_ramp(saved):
    first, second = read_day(saved(WITHOUT_NAMES), DAY).dispatches
    row = (1, "", first.started, first.mw + 1, first.price, None, first.started, first.ceased, first.party, first.asset)
    comparison = compare([first, second], [(*row, "", "")])
    assert comparison.differences == ["Row 1: MW is 5, and the log has 4.", "Row 2 is not in the extract."]
    assert (comparison.agreed["InstructionStartDateTime"], comparison.agreed["IndicativePrice"]) == (0, 1)


def test_a_day_with_no_dispatch_lists_the_days_that_have_some(saved):
    done = asdp("replay", saved(LOG), "--day", "2022-06-01")
    assert (done.returncode, "It has some on 2022-06-15 (7), 2022-06-16 (1)" in done.stderr) == (1, True)


def test_the_log_itself_is_never_overwritten(saved):
    path = saved(LOG)
    assert "would overwrite" in asdp("replay", path, "--day", DAY, "--out", path).stderr
    assert path.read_text() == LOG


SAVED_AS = {
    "a BOM and CRLF": (lambda text: text.replace("\n", "\r\n"), "utf-8-sig"),
    "tabs in UTF-16": (lambda text: text.replace(",", "\t"), "utf-16"),
    "semicolons and decimal commas": (lambda text: text.replace(",", ";").replace("40.25", "40,25"), "utf-8"),
    "pounds in Windows-1252": (lambda text: text.replace("40.25", "£40.25"), "cp1252"),
    "a title and empty rows": (lambda text: "Instructions\n\n" + text.replace("\n", "\n,,,\n"), "utf-8"),
    "spaced headings in lower case": (
        lambda text: text.replace("EntryID,ServiceType", "entry id , service_type"),
        "ascii",
    ),
    "month names": (lambda text: text.replace("2022-06-15", "15-Jun-22"), "utf-8"),
    "a serial date and an exponent": (
        lambda text: text.replace("2022-06-15 01:47:30Z", "44727.074652778").replace("40.25", "4.025E+01"),
        "utf-8",
    ),
    "British dates": (lambda text: text.replace("2022-06-15", "15/06/2022").replace("Z", ""), "utf-8"),
    "American dates": (lambda text: text.replace("2022-06-15 0", "6/15/2022 ").replace("Z", " AM"), "utf-8"),
}


@pytest.mark.parametrize(("rewrite", "encoding"), SAVED_AS.values(), ids=SAVED_AS)
def test_a_log_as_people_save_it_reads_like_a_clean_one(saved, rewrite, encoding):
    clean, other = (
        [replace(each, line=0) for each in read_day(saved(*form), DAY).dispatches]
        for form in ([WITHOUT_NAMES], [rewrite(WITHOUT_NAMES), encoding])
    )
    assert (len(clean), other) == (2, clean)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "has no header row"),
        ("PK\x03\x04", "is a workbook or an archive"),
        (WITHOUT_NAMES.replace(",MW,", ",Power,"), "no header row with the column MW"),
        (WITHOUT_NAMES.replace(",MW,", ",MW,MW,"), "two columns named MW"),
        (WITHOUT_NAMES.replace("2022-06-15", "05/06/2022"), "could be either way round"),
    ],
)
def test_a_log_that_cannot_be_read_is_refused_with_its_cause(saved, text, cause):
    with pytest.raises(Invalid, match=cause):
        read_day(saved(text), DAY)
