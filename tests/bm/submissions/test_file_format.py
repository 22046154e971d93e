"""The V_GEN rules, and what makes a file readable."""

import codecs
from datetime import UTC, datetime

import pytest

from asdp.bm.rules.data import UnitData
from asdp.bm.submissions.formats import edt, edt_files, parsing
from tests.support.edt_records import (
    REGISTER,
    by_line,
    codes,
    file_of,
    level,
    pair_set,
    validate_file,
    validate_records,
)

GOOD, OTHER = level("PN", mw=5), level("PN", unit="BMUNIT02")
CLEAN = file_of("* a comment, with a comma", GOOD)


def test_v_gen_1_a_time_has_one_format():
    assert codes(level("MEL", "2026-01-14 23:59", "2026-01-15 00:00")) == set()
    for time in (
        *("2026-01-14  12:00", "2026-01-14T12:00Z", "2026-01-14 12:00:00", "14-JAN-2026 12:00", "14/01/2026 12:00"),
        *("2026-1-14 12:00", "2026-13-14 12:00", "2026-01-32 12:00", "2026-01-14 24:00", "2026-01-14 12:60"),
    ):
        assert codes(level("MEL", time)) == {"V_GEN_1"}, time


def test_v_gen_2_a_date_is_in_the_calendar():
    leap = datetime(2028, 2, 28, tzinfo=UTC)
    assert codes(level("MEL", "2028-02-29 12:00", "2028-02-29 13:00"), notified=leap) == set()
    for time in ("2026-02-29 12:00", "2000-02-31 12:00", "0000-01-01 12:00"):
        assert codes(level("MEL", end=time)) == {"V_GEN_2"}


def test_v_gen_3_the_unit_and_the_record_are_the_senders():
    assert codes(level("PN", agent="tr_Agt")) == set()
    for agent, unit in (("TR_AGT", "THEIRS-1"), ("RIVAL", "THEIRS-1"), ("RIVAL", "BMUNIT01"), ("", "BMUNIT01")):
        assert by_line(level("PN", agent=agent, unit=unit), OTHER) == [(1, "V_GEN_3")]
    assert codes(level("PN", unit="THEIRS-1", mw=78)) == {"V_GEN_3"}  # Its capacity is not given away.


def test_v_gen_4_the_unit_has_a_registered_name_of_up_to_nine_characters():
    for unit in ("NOBODY-1", "bmunit01"):
        assert by_line(level("PN", unit=unit), OTHER) == [(1, "V_GEN_4")]
    assert codes(level("PN", unit="A-B_C6789"), register=None) == set()
    for unit in ("A-B_C67890", "A B", "A"):
        assert by_line(level("PN", unit=unit), OTHER, register=None) == [(1, "V_GEN_4")]


@pytest.mark.parametrize(
    ("record", "cause"),
    [
        (level("FPN"), "'FPN'"),
        (level("pn"), "'pn'"),
        (GOOD + ",7", "It has 5, not 4"),
        (GOOD.rpartition(",")[0], "It has 3, not 4"),
        *(
            (level("PN", "09:00", mw=0, mw_to=mw), f"Level to is {mw!r}")
            for mw in ("ten", "1e2", "NaN", "1_0", "\u0661")
        ),
        (level("PN", mw="9" * 21), "20 characters"),
        pytest.param(GOOD.ljust(parsing.MAX_RECORD + 1), "4096 characters", id="too long"),
    ],
)
def test_v_gen_5_a_badly_formatted_record_reports_only_that_and_rejects_its_unit(record, cause):
    verdict = validate_records(level("MEL"), record, OTHER)
    [finding] = verdict.findings
    assert (finding.code, finding.line, list(verdict.accepted)) == ("V_GEN_5", 2, ["BMUNIT02"])
    assert cause in finding.why


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "EOF"),
        (GOOD.encode(), "EOF"),
        (CLEAN[:-2], "EOF"),
        (f"{GOOD}<EOF>".encode(), "EOF"),
        (file_of(GOOD, ""), "Line 2 is blank"),
        (file_of(" \t", GOOD), "Line 1 is blank"),
        (file_of(GOOD, ",,,,,,"), "Line 2 is blank"),
        (CLEAN + file_of(OTHER), "Line 4 holds data"),
        (b"PK\x03\x04\x14\x00\x06\x00\x08", "not plain text"),
        (CLEAN.decode().encode("utf-16-le"), "not plain text"),
        (file_of(GOOD, "rubbish"), "line 2"),
        (file_of(GOOD, OTHER.replace(",", ";")), "line 2"),
        (file_of(GOOD, OTHER.replace("TR_AGT,", "")), "line 2"),
        (file_of(GOOD, level("PN", unit="")), "line 2"),
    ],
)
def test_v_gen_5_a_file_that_may_not_be_whole_fails_whole(content, cause):
    verdict = validate_file(content)
    assert (verdict.accepted, verdict.findings[-1].code, verdict.findings[-1].unit) == ({}, "V_GEN_5", None)
    assert cause in verdict.findings[-1].why
    assert b"<V_GEN_5>,<File failed>\n" in edt_files.format_rej(verdict)


SAVED = {
    "CRLF": CLEAN.replace(b"\n", b"\r\n"),
    "CR": CLEAN.replace(b"\n", b"\r"),
    "CRLF converted twice": CLEAN.replace(b"\n", b"\r\r\n"),
    "no last line ending": CLEAN.rstrip(),
    "BOM": codecs.BOM_UTF8 + CLEAN,
    "UTF-16": CLEAN.decode().encode("utf-16"),
    "Windows-1252": codecs.BOM_UTF8 + b"* \xa3\n" + CLEAN,
    "spaces": CLEAN.replace(b",", b" ,\t").replace(b"\n", b" \n  "),
    "padded with commas": CLEAN.replace(b"\n", b",,,\n") + b",,,\n",
    "quoted": file_of('"* a comment, quoted"', '"' + GOOD.replace(",", '", "') + '"').replace(b"<EOF>", b'"<EOF>"'),
    "Ctrl-Z": CLEAN + b"\x1a",
    "blank lines and comments after the end": CLEAN + b"\n\n* sent\n\0\0",
}


@pytest.mark.parametrize("how", SAVED)
def test_a_file_as_people_save_it_reads_like_a_clean_one(how):
    assert list(validate_file(CLEAN).accepted) == ["BMUNIT01"]
    assert validate_file(SAVED[how]) == validate_file(CLEAN)


def test_the_specifications_example_records_are_readable():
    day = "2001-11-03 05:00"
    rest = {"NDZ": 90, "NTO": 2, "NTB": 2, "MZT": 120, "MNZT": 120, "SEL": 120, "SIL": 0, "MDV": 2380, "MDP": 269}
    rest |= {"RURE": "8.2,100,13.6,150,12.8", "RDRE": "13.4,250,14.7,200,9.9"}
    rest |= {"RURI": "8.2,-170,13.6,-120,12.8", "RDRI": "13.4,-140,14.7,-177,9.9"}
    records = [
        "PN   , TR_AGT , BMUNIT01 , 2001-11-03 06:30 , 77 , 2001-11-03 07:00 , 100",
        "*",
        f"MEL  , TR_AGT , BMUNIT01 , {day} , 210 , 2001-11-03 09:30 , 210",
        f"MIL  , TR_AGT , BMUNIT01 , {day} , 0 , 2001-11-04 05:00 , 0",
        *(f"{kind} , TR_AGT , BMUNIT01 , {day} , {values}" for kind, values in rest.items()),
        "BOD  , TR_AGT , BMUNIT01 , 2001-11-03 12:00 , 2001-11-03 12:30 , 1 , 50 , 50 , 30 , 25",
    ]
    assert by_line(*records, notified=datetime(2001, 11, 2, 10, tzinfo=UTC)) == [(18, "C_BOD_4")]  # It has no pair -1.
    assert len(edt.RECORD_TYPES) == 19


def test_a_dynamic_parameter_is_accepted_unchecked_and_has_no_effect_but_must_be_the_agents():
    verdict = validate_records(
        "RURE,TR_AGT,BMUNIT01,whenever,,,12,", "SEL,TR_AGT,BMUNIT01,,-5", "NDZ,TR_AGT,THEIRS-1,,90"
    )
    assert verdict.accepted == {"BMUNIT01": UnitData()}
    assert [(each.code, each.unit) for each in verdict.findings] == [("V_GEN_3", "THEIRS-1")]


def test_without_a_register_exactly_the_named_rules_are_skipped():
    records = [
        level("PN", unit="THEIRS-1"),
        level("PN", unit="NOBODY-1"),
        level("PN", mw=501),
        *pair_set(unit="NO_EDL-1"),
    ]
    assert codes(*records) == codes(*records, agent=None) == set(edt.NEED_REGISTER)
    assert codes(*records, register=None) == codes(*records, register=None, agent=None) == set()
    assert codes(level("PN", unit="THEIRS-1", agent="rival"), agent=None) == set()
    assert codes(level("PN", agent="NOT AN AGENT"), agent=None, register=None) == {"V_GEN_3"}


def test_past_the_limit_on_findings_each_bad_unit_is_still_rejected_and_the_rest_accepted():
    flood = [level("MEL", "", "")] * (parsing.MAX_FINDINGS + 50)
    late, overlapping = [level("PN", "09:00", unit="BMUNIT03")] * 2, [level("MIL", unit="BMUNIT04")] * 2
    verdict = validate_records(*overlapping, *flood, *late, OTHER)
    assert (list(verdict.accepted), verdict.rejected) == (["BMUNIT02"], ["BMUNIT01", "BMUNIT03", "BMUNIT04"])
    assert len(verdict.findings) == parsing.MAX_FINDINGS + 2
    assert edt_files.format_rej(verdict).count(b"The limit of 10,000 messages has been reached") == 3


def test_a_long_record_is_cut_in_its_finding_which_says_so():
    record = level("PN", mw=501).ljust(parsing.MAX_QUOTED)
    assert validate_records(record).findings[0].record == record
    assert validate_records(record + " ").findings[0].record == record + "... (cut at 300 characters)"


def test_a_file_over_a_limit_fails_whole(monkeypatch):
    assert validate_file(CLEAN.ljust(edt.MAX_BYTES)).accepted
    assert "16 MB" in validate_file(CLEAN.ljust(edt.MAX_BYTES + 1)).findings[0].why
    monkeypatch.setattr(edt, "MAX_UNITS", len(REGISTER))
    records = [level("MEL", unit=unit) for unit in REGISTER]
    assert validate_records(*records, GOOD).accepted
    assert by_line(*records, level("MEL", unit="ONE-MORE")) == [(None, "V_GEN_5")]
