"""File names, and the text of ACK, ACC and REJ files."""

from datetime import datetime

import pytest

from asdp.bm.submissions.formats import edt_files
from tests.support.edt_records import level, validate_records


def test_an_ack_gives_the_notification_time_in_gmt():
    notified = datetime.fromisoformat("2002-04-12T13:13:59+01:00")
    assert edt_files.format_ack(notified) == b"<!>\n<Notification Time>\n2002-04-12 12:13\n<*>\n<EOF>\n"


def test_an_acc_lists_the_good_units_in_order_and_a_rej_has_each_failure_with_its_record():
    bad = level("QPN", mw=0, mw_to=1, unit="BMUNIT02")
    verdict = validate_records(level("PN", unit="BMUNIT03"), bad, level("PN", unit="BMUNIT02"), level("PN"))
    assert edt_files.format_acc(verdict) == b"BMU BMUNIT01 OK\nBMU BMUNIT03 OK\n<EOF>\n"
    why = "Level to is 1, and must be an integer from -9999 to 0 MW."
    assert edt_files.format_rej(verdict).decode() == f"<!>\n<V_QPN_1>,<{why}>\n{bad}\n<*>\n<EOF>\n"


def test_a_notice_with_nothing_to_say_is_not_made():
    assert edt_files.format_rej(validate_records(level("PN"))) is None
    assert edt_files.format_acc(validate_records(level("PN", mw=501))) is None


def test_a_file_with_no_records_is_accepted_as_empty():
    for verdict in (validate_records(), validate_records("* only a comment")):
        assert (edt_files.format_acc(verdict), edt_files.format_rej(verdict)) == (b"Empty file\n<EOF>\n", None)


def test_a_failed_file_has_its_reason_on_a_line_of_its_own():
    verdict = edt_files.reject_file("File out of sequence: 2233. Last was 1236")
    assert (
        edt_files.format_rej(verdict)
        == b"<!>\n<V_GEN_5>,<File failed>\nFile out of sequence: 2233. Last was 1236\n<*>\n<EOF>\n"
    )
    assert edt_files.format_acc(verdict) is None


def test_an_agents_text_cannot_make_a_tag_or_a_line():
    text = "<*>\x0b<EOF>\u2028\x85\x1b<!>"
    for verdict in (
        validate_records(level("PN", mw=text)),
        validate_records(level("PN", unit=text)),
        edt_files.reject_file(f"a\r\n{text}"),
    ):
        rej = edt_files.format_rej(verdict).decode("ascii")
        assert (len(rej.splitlines()), rej.count("<"), rej.count(">")) == (5, 5, 5)
        assert r"\x3c*\x3e" in rej


def test_a_name_is_written_with_its_agent_padded_to_nine():
    assert edt_files.submission_name("tr_agt", 21) == "TR_AGT___0021.SBM"
    assert edt_files.submission_name("WINDAGENT", 9999) == "WINDAGENT9999.SBM"


@pytest.mark.parametrize("name", ["TR_AGT___0021.SBM", "TR_AGT__0021.SBM", "TR_AGT____0021.SBM", "tr_Agt___0021.sbm"])
def test_each_reading_of_the_naming_rule_is_accepted_and_answered_under_its_own_name(name):
    assert (edt_files.parse_sequence(name, "TR_AGT"), edt_files.parse_agent(name)) == (21, "TR_AGT")
    assert edt_files.notice_name(name, "ACK") == name[:-4].upper() + ".ACK"


@pytest.mark.parametrize(
    "name",
    ["TR_AGT0021.SBM", "TR_AGT___021.SBM", "TR_AGT___00021.SBM", "TR_AGT___0021.CSV", "RIVAL____0021.SBM", "", "a.b"],
)
def test_any_other_name_is_refused_with_the_right_form(name):
    with pytest.raises(ValueError, match="must be TR_AGT___, a sequence number"):
        edt_files.parse_sequence(name, "TR_AGT")


def test_an_agents_name_may_end_in_digits_or_an_underscore():
    assert (
        edt_files.parse_sequence("AGENT20260007.SBM", "AGENT2026")
        == edt_files.parse_sequence("A________0007.SBM", "A_")
        == 7
    )
    assert edt_files.parse_agent("day.csv") is edt_files.parse_agent("_________0001.SBM") is None


def test_the_sequence_starts_at_one_and_rolls_over_to_one():
    assert [edt_files.next_sequence(each) for each in (0, 1, 9998, 9999)] == [1, 2, 9999, 1]
