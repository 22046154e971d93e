"""Replacement Reserve bids."""

from datetime import timedelta
from decimal import Decimal

import pytest

from asdp.bm.rules.data import RrBid
from tests.support.edt_records import at, by_line, codes, level, validate_records


def bid(rest="UP,40,,TRUE,12,1234,,", start="2026-01-14 15:00", unit="BMUNIT01"):
    return f"RRB,TR_AGT,{unit},{start},{rest}"


def test_the_kinds_of_bid_in_the_specifications_examples_are_accepted():
    verdict = validate_records(
        bid(),
        bid("Down,50,10,TRUE,56,A345", "2026-01-14T15:15Z", "BMUNIT02"),
        bid("Up,50,50,FALSE,89.25,C789,link,abcdefghi,and,more", unit="BMUNIT03"),
        bid("UP,70,60,TRUE,99,ABC1,MULT,CDEFGHIJK", unit="BMUNIT04"),
        bid("Up,50,0,TRUE,78,ABC3,MULT,CDEFGHIJK", unit="BMUNIT04"),
        bid("Down,40,,FALSE,10,XYZ3,EXCL,EFGHIJKLM", unit="BMUNIT05"),
    )
    bids = [each for data in verdict.accepted.values() for each in data.rr_bids]
    assert (len(bids), verdict.findings) == (6, [])
    assert bids[:3] == [
        RrBid(at("15:00"), "UP", 40, None, True, 12, "1234", None, None),
        RrBid(at("15:15"), "DOWN", 50, 10, True, 56, "A345", None, None),
        RrBid(at("15:00"), "UP", 50, 50, False, Decimal("89.25"), "C789", "LINK", "ABCDEFGHI"),
    ]


def test_v_rrb_gate_every_quarter_of_an_hour_closes_an_hour_before_the_first():
    for start in ("2026-01-14 15:00", "2026-01-14 15:45"):
        assert codes(bid(start=start), notified=at("14:00") - timedelta.resolution) == set()
        assert codes(bid(start=start), notified=at("14:00")) == {"V_RRB_GATE"}
    assert codes(bid(start="2026-01-14 16:00"), notified=at("14:59")) == set()


@pytest.mark.parametrize(
    ("record", "code", "cause"),
    [
        (bid("LEFT,40,,TRUE,12,1234"), "V_GEN_5", "UP or DOWN"),
        (bid("UP,40,,YES,12,1234"), "V_GEN_5", "TRUE or FALSE"),
        (bid("UP,40,,TRUE,12.345,1234"), "V_GEN_5", "2 decimal places"),
        (bid("UP,40,,TRUE,12,1234567890"), "V_GEN_5", "up to 9"),
        (bid("UP,40,,TRUE,12,1234,BOTH,A"), "V_GEN_5", "LINK or MULT or EXCL"),
        (bid("UP,,,TRUE,12"), "V_GEN_5", "level, bid id"),
        (bid(start="2026-01-14 15:10"), "V_GEN_5", "quarter hour"),
        (bid(start="2026-01-14T15:00"), "V_GEN_1", "YYYY-MM-DDTHH:MIZ"),
        (bid(start="2026-02-30T15:00Z"), "V_GEN_2", "calendar"),
        (bid(unit="THEIRS-1"), "V_GEN_3", "no right"),
    ],
)
def test_a_bad_bid_rejects_its_unit_with_the_cause(record, code, cause):
    verdict = validate_records(record, bid(unit="BMUNIT02"))
    [finding] = verdict.findings
    assert (list(verdict.accepted), finding.code) == (["BMUNIT02"], code)
    assert cause in finding.why


def test_a_file_that_mixes_rr_bids_with_other_records_fails_whole():
    for other in (level("PN", unit="BMUNIT02"), "NDZ,TR_AGT,BMUNIT02,,90"):
        assert by_line(bid(), other) == by_line(other, bid()) == [(None, "V_GEN_5")]
        assert validate_records(bid(), other).accepted == {}


def test_a_file_holds_only_so_many_bids(monkeypatch):
    monkeypatch.setattr("asdp.bm.submissions.formats.edt.MAX_RR_BIDS", 2)
    assert validate_records(bid(), bid()).accepted
    assert [each.why for each in validate_records(bid(), bid(), bid()).findings] == [
        "The file has more than the limit of 2 RR bids."
    ]
