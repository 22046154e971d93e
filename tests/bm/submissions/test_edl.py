"""EDL messages, and the rules for the dynamic parameters that only they carry."""

from decimal import Decimal

import pytest

from asdp.bm.rules.data import Level, Parameter, Segment, Steps, UnitData
from asdp.bm.submissions.formats import edl
from asdp.time.span import NEVER
from tests.support.edt_records import NOTIFIED, REGISTER, at, by_edl, edl_codes


def broken(kind, *values):
    return edl_codes(", ".join(map(str, (kind, "BMUNIT01", *values))))


def elbows(kind):
    """Two that are in range and in order."""
    return {"RURE": (100, 200), "RDRE": (200, 100), "RURI": (-200, -100), "RDRI": (-100, -200)}[kind]


def check_value(kind, low, high):
    assert broken(kind, low) == broken(kind, high) == set()
    for value in (low - 1, high + 1, f"{low + 1}.5", ""):
        assert broken(kind, value) == {f"V_{kind}_2"}


def check_combinations(kind):
    second, third = elbows(kind)
    for mask in (f"{number:05b}" for number in range(32)):
        values = [value if bit == "1" else "" for bit, value in zip(mask, (1, second, 2, third, 3), strict=True)]
        assert broken(kind, *values) == (set() if mask in ("10000", "11100", "11111") else {f"V_{kind}_2"})


def check_rates(kind):
    second, third = elbows(kind)
    assert broken(kind, "0.2", second, "999.0", third, "8.20") == set()
    for rate in ("0.1", "999.1", "8.25"):
        for rates in ((rate, 1, 1), (1, rate, 1), (1, 1, rate)):
            assert broken(kind, rates[0], second, rates[1], third, rates[2]) == {f"V_{kind}_3"}


def check_elbows(kind, low, high):
    assert broken(kind, 1, low, 1) == broken(kind, 1, high, 1) == set()
    for elbow in (low - 1, high + 1, f"{low + 1}.5"):
        assert broken(kind, 1, elbow, 1) == {f"V_{kind}_4"}
        assert f"V_{kind}_4" in broken(kind, 1, elbows(kind)[0], 1, elbow, 1)


def check_elbow_order(kind, second, third):
    assert broken(kind, 1, second, 1, third, 1) == set()
    assert broken(kind, 1, second, 1, second, 1) == broken(kind, 1, third, 1, second, 1) == {f"V_{kind}_5"}


def test_v_rure_2_rates_and_elbows_come_in_turn():
    check_combinations("RURE")


def test_v_rure_3_a_rate_is_in_range_to_one_decimal_place():
    check_rates("RURE")


def test_v_rure_4_an_elbow_is_a_positive_integer():
    check_elbows("RURE", 1, 9999)


def test_v_rure_5_elbows_rise():
    check_elbow_order("RURE", 100, 101)


def test_v_rdre_2_rates_and_elbows_come_in_turn():
    check_combinations("RDRE")


def test_v_rdre_3_a_rate_is_in_range_to_one_decimal_place():
    check_rates("RDRE")


def test_v_rdre_4_an_elbow_is_a_positive_integer():
    check_elbows("RDRE", 1, 9999)


def test_v_rdre_5_elbows_fall():
    check_elbow_order("RDRE", 101, 100)


def test_v_ruri_2_rates_and_elbows_come_in_turn():
    check_combinations("RURI")


def test_v_ruri_3_a_rate_is_in_range_to_one_decimal_place():
    check_rates("RURI")


def test_v_ruri_4_an_elbow_is_a_negative_integer():
    check_elbows("RURI", -9999, -1)


def test_v_ruri_5_elbows_rise():
    check_elbow_order("RURI", -101, -100)


def test_v_rdri_2_rates_and_elbows_come_in_turn():
    check_combinations("RDRI")


def test_v_rdri_3_a_rate_is_in_range_to_one_decimal_place():
    check_rates("RDRI")


def test_v_rdri_4_an_elbow_is_a_negative_integer():
    check_elbows("RDRI", -9999, -1)


def test_v_rdri_5_elbows_fall():
    check_elbow_order("RDRI", -100, -101)


def test_v_ndz_2_it_is_up_to_999_minutes():
    check_value("NDZ", 0, 999)


def test_v_nto_2_it_is_up_to_59_minutes():
    check_value("NTO", 0, 59)


def test_v_ntb_2_it_is_up_to_59_minutes():
    check_value("NTB", 0, 59)


def test_v_mzt_2_it_is_up_to_999_minutes():
    check_value("MZT", 0, 999)


def test_v_mnzt_2_it_is_up_to_999_minutes():
    check_value("MNZT", 0, 999)


def test_v_sel_2_it_is_zero_or_more():
    check_value("SEL", 0, 9999)


def test_v_sil_2_it_is_zero_or_less():
    check_value("SIL", -9999, 0)


def test_v_mdv_2_it_is_up_to_99999_mwh_either_way():
    check_value("MDV", -99999, 99999)


def test_v_mdp_2_it_is_from_1_to_239_minutes():
    check_value("MDP", 1, 239)


@pytest.mark.parametrize(
    ("message", "data"),
    [
        ("NDZ, BMUNIT01, 90\r\n", UnitData(dynamics={Parameter.NDZ: 90})),
        ("\ufeff* why\n\nMDP,BMUNIT01,90,,\n", UnitData(dynamics={Parameter.MDP: 90})),
        ("RDRI, BMUNIT01, 5", UnitData(dynamics={Parameter.RDRI: Steps((Decimal(5),))})),
        (
            "RURE, BMUNIT01, 8.2, 100, 13.6",
            UnitData(dynamics={Parameter.RURE: Steps((Decimal("8.2"), Decimal("13.6")), (100,))}),
        ),
        ("SEL, BMUNIT01, 40", UnitData({Level.SEL: [Segment(at("10:00"), 40, NEVER, 40)]})),
        ("SIL, BMUNIT01, -4", UnitData({Level.SIL: [Segment(at("10:00"), -4, NEVER, -4)]})),
        (
            "MEL, BMUNIT01, 14-JAN-2026 10:05, 100, 14-JAN-2026 11:00, 90",
            UnitData({Level.MEL: [Segment(at("10:05"), 100, at("11:00"), 90)]}),
        ),
    ],
)
def test_an_accepted_message_gives_its_data(message, data):
    assert by_edl(message).accepted == {"BMUNIT01": data}


@pytest.mark.parametrize(
    ("message", "code", "cause"),
    [
        *((f"{kind}, BMUNIT01, 1", "V_GEN_5", "EDL carries only") for kind in ("PN", "QPN", "BOD", "RRB", "LTCS")),
        ("MEL, BMUNIT01, 2026-01-14 12:00, 1, 2026-01-14 13:00, 1", "V_GEN_1", "DD-MON-YYYY"),
        ("MEL, BMUNIT01, 14-Jan-2026 12:00, 1, 14-JAN-2026 13:00, 1", "V_GEN_1", "14-Jan-2026"),
        ("MEL, BMUNIT01, 14-JAN-2026 12:00, 1, 31-FEB-2026 13:00, 1", "V_GEN_2", "31-FEB-2026"),
        ("MIL, BMUNIT01, 14-JAN-2026 12:00, 0, 19-JAN-2026 05:01, 0", "V_MIL_5", "2026-01-19 05:00"),
        ("NDZ, BMUNIT01, 14-JAN-2026 05:00, 90", "V_GEN_5", "It has 2, not 1"),
        ("NDZ, THEIRS-1, 90", "V_GEN_3", "no right"),
        ("NDZ, NO_EDL-1, 90", "V_GEN_3", "no EDL"),
        ("NDZ, NOBODY-1, 90", "V_GEN_4", "NOBODY-1"),
        ("NDZ, , 90", "V_GEN_4", "not a BM unit's name"),
        ("NDZ, BMUNIT01, 90\nNTO, BMUNIT01, 2", "V_GEN_5", "this has 2"),
        ("", "V_GEN_5", "this has 0"),
        pytest.param("NDZ, BMUNIT01, 90".ljust(edl.MAX_BYTES + 1), "V_GEN_5", "4096 bytes", id="too long"),
    ],
)
def test_a_bad_message_is_rejected_with_its_cause(message, code, cause):
    verdict = by_edl(message)
    [finding] = verdict.findings
    assert (verdict.accepted, finding.code) == ({}, code)
    assert cause in finding.why


def test_a_telephoned_record_needs_no_agent_and_no_edl_but_keeps_the_other_rules():
    def validated(*fields):
        return edl.validate_record(fields, notified=NOTIFIED, register=REGISTER)

    assert validated("NTO", "NO_EDL-1", "59").accepted == {"NO_EDL-1": UnitData(dynamics={Parameter.NTO: 59})}
    assert [(it.code, it.record) for it in validated("NTO", "THEIRS-1", "60").findings] == [
        ("V_NTO_2", "NTO, THEIRS-1, 60")
    ]
    assert [it.code for it in validated("NTO", "NOBODY-1", "2").findings] == ["V_GEN_4"]
    assert [it.code for it in validated().findings] == ["V_GEN_5"]
