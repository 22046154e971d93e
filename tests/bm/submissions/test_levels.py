"""The V_ and C_ rules for PN, QPN, MEL and MIL."""

from datetime import timedelta

from asdp.bm.rules.data import Level, Segment
from tests.support.edt_records import at, by_line, codes, edl_codes, level, validate_records


def check_range(kind, low, high):
    for mw in (low, high, f"{high}.0"):
        assert codes(level(kind, mw=mw)) == set()
    for mw in (low - 1, high + 1, f"{low + 1}.5"):
        assert codes(level(kind, mw=mw, mw_to=0)) == codes(level(kind, mw=0, mw_to=mw)) == {f"V_{kind}_1"}


def check_nulls(kind):
    for null in ({"start": ""}, {"end": " "}, {"mw": "", "mw_to": 0}, {"mw_to": ""}):
        assert codes(level(kind, **null)) == {f"V_{kind}_2"}


def check_order(kind):
    assert codes(level(kind, "12:00", "12:01"), level(kind, "12:01", "12:30")) == set()
    assert codes(level(kind, "12:00", "12:00")) == codes(level(kind, "12:30", "12:00")) == {f"V_{kind}_3"}


def check_gate(kind):
    record, late = level(kind, "11:30", "12:00"), {f"V_{kind}_4"}
    assert codes(record, notified=at("10:30") - timedelta.resolution) == set()
    assert codes(record, notified=at("10:30")) == late
    assert late <= codes(level(kind, "11:29", "11:30"))


def check_maximum_date(kind):
    beyond = level(kind, "2026-01-19 05:00", "2026-01-19 05:30")
    assert codes(level(kind, "2026-01-19 04:30", "2026-01-19 05:00")) == set()
    assert f"V_{kind}_5" in codes(level(kind, "2026-01-19 05:00", "2026-01-19 05:01"))
    assert codes(beyond, notified=at("10:59")) == {f"V_{kind}_5"}
    assert codes(beyond, notified=at("11:00")) == set()


def check_not_past(kind):
    assert edl_codes(f"{kind}, BMUNIT01, 14-JAN-2026 10:00, 0, 14-JAN-2026 10:10, 0") == set()
    assert edl_codes(f"{kind}, BMUNIT01, 14-JAN-2026 09:59, 0, 14-JAN-2026 10:10, 0") == {f"V_{kind}_6"}
    assert codes(level(kind, "10:00")) == {f"V_{kind}_4"}
    assert codes(level(kind, "09:59")) == {f"V_{kind}_4", f"V_{kind}_6"}


def check_distinct(kind):
    first, code = level(kind, "12:00", "12:15"), f"C_{kind}_1"
    assert codes(level(kind, "12:15", "12:30"), first) == set()
    assert by_line(level(kind, "12:14", "12:30"), level(kind, "13:00", "13:30"), first) == [(1, code), (3, code)]
    assert by_line(level(kind), level(kind)) == [(1, code), (2, code)]
    assert codes(level(kind), level(kind, unit="BMUNIT02"), level("MIL" if kind == "PN" else "PN")) == set()


def check_whole_periods(kind):
    def blamed(*times):
        found = by_line(*(level(kind, *each.split("-")) for each in times), notified=at("06:00"))
        assert {code for _, code in found} <= {f"C_{kind}_2"}
        return [line for line, _ in found]

    assert blamed("10:00-10:15", "10:15-10:30", "10:30-11:00") == []  # The two examples in section 4.1.
    assert blamed("10:00-10:15", "10:16-10:31", "10:31-10:59") == [1, 2, 3]
    assert blamed("10:00-10:30", "12:00-12:30") == []
    assert blamed("10:00-11:00") == blamed("10:01-10:30") == blamed("10:00-10:29") == [1]
    assert blamed("10:00-10:15", "10:15-10:45", "10:45-11:00") == [2]


def test_v_pn_1_a_level_is_an_integer_up_to_the_units_capacity():
    check_range("PN", -9999, 500)


def test_v_pn_2_no_field_is_null():
    check_nulls("PN")


def test_v_pn_3_it_starts_before_it_ends():
    check_order("PN")


def test_v_pn_4_its_gate_is_still_open():
    check_gate("PN")


def test_v_pn_5_it_ends_by_the_submission_maximum_date():
    check_maximum_date("PN")


def test_c_pn_1_records_do_not_overlap():
    check_distinct("PN")


def test_c_pn_2_records_cover_whole_periods_and_one_starts_each():
    check_whole_periods("PN")


def test_v_qpn_1_a_level_is_an_integer_of_zero_or_less():
    check_range("QPN", -9999, 0)


def test_v_qpn_2_no_field_is_null():
    check_nulls("QPN")


def test_v_qpn_3_it_starts_before_it_ends():
    check_order("QPN")


def test_v_qpn_4_its_gate_is_still_open():
    check_gate("QPN")


def test_v_qpn_5_it_ends_by_the_submission_maximum_date():
    check_maximum_date("QPN")


def test_c_qpn_1_records_do_not_overlap():
    check_distinct("QPN")


def test_c_qpn_2_records_cover_whole_periods_and_one_starts_each():
    check_whole_periods("QPN")


def test_v_mel_1_a_level_is_an_integer_of_zero_or_more():
    check_range("MEL", 0, 9999)


def test_v_mel_2_no_field_is_null():
    check_nulls("MEL")


def test_v_mel_3_it_starts_before_it_ends():
    check_order("MEL")


def test_v_mel_4_its_gate_is_still_open():
    check_gate("MEL")


def test_v_mel_5_it_ends_by_the_submission_maximum_date():
    check_maximum_date("MEL")


def test_v_mel_6_it_starts_no_earlier_than_the_minute_of_its_notification():
    check_not_past("MEL")


def test_c_mel_1_records_do_not_overlap():
    check_distinct("MEL")


def test_v_mil_1_a_level_is_an_integer_of_zero_or_less():
    check_range("MIL", -9999, 0)


def test_v_mil_2_no_field_is_null():
    check_nulls("MIL")


def test_v_mil_3_it_starts_before_it_ends():
    check_order("MIL")


def test_v_mil_4_its_gate_is_still_open():
    check_gate("MIL")


def test_v_mil_5_it_ends_by_the_submission_maximum_date():
    check_maximum_date("MIL")


def test_v_mil_6_it_starts_no_earlier_than_the_minute_of_its_notification():
    check_not_past("MIL")


def test_c_mil_1_records_do_not_overlap():
    check_distinct("MIL")


def test_a_limit_may_start_and_end_at_any_minute():
    assert codes(level("MEL", "12:07", "15:41"), level("MIL", "12:07", "15:41")) == set()


def test_accepted_levels_are_in_time_order():
    verdict = validate_records(level("PN", "12:10", "12:30", 7, 9), level("PN", "12:00", "12:10", "+5", "7.0"))
    profile = verdict.accepted["BMUNIT01"].levels[Level.PN]
    assert profile == [Segment(at("12:00"), 5, at("12:10"), 7), Segment(at("12:10"), 7, at("12:30"), 9)]
    assert type(profile[0].level_to) is int


def test_every_failure_of_a_record_is_reported_with_its_values_and_its_limit():
    record = level("PN", "11:00", "2026-01-20 05:00", 501, -10000)
    findings = validate_records("* a comment", record).findings
    assert {(each.unit, each.line, each.record) for each in findings} == {("BMUNIT01", 2, record)}
    why = {each.code: each.why for each in findings}
    assert list(why) == ["V_PN_1", "V_PN_4", "V_PN_5", "C_PN_2"]
    assert all(part in why["V_PN_1"] for part in ("501", "-10000", "-9999 to 500"))
    assert all(part in why["V_PN_4"] for part in ("2026-01-14 11:00", "2026-01-14 11:30"))
    assert all(part in why["V_PN_5"] for part in ("2026-01-20 05:00", "2026-01-19 05:00"))


def test_a_record_is_not_blamed_for_the_gap_that_an_unreadable_neighbour_leaves():
    assert by_line(level("PN", "12:00", "12:15"), level("PN", "12:15", "12:30", "x")) == [(2, "V_GEN_5")]
    assert by_line(level("PN", "12:00", "12:15"), level("PN", "12:15", "")) == [(2, "V_PN_2")]
