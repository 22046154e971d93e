"""Usable margin and NRAPM, which allow for dynamic parameters. It is 10:10, and the forecast is 0 MW."""

import pytest

from asdp.time.span import MINUTE
from tests.support.bm import BmUnit
from tests.support.margin import alarms_of, forecast, require
from tests.support.platform import ok
from tests.support.unit_snapshot import rates
from tests.support.xml import at, z


@pytest.fixture
def unit(platform):
    platform.go_to(at("10:10"))
    unit = BmUnit(platform, cec_mw=500)
    forecast(platform, at("09:30"), at("13:00"), 0)
    return unit


def figures(unit, name, start="10:00"):
    return [each[name] for each in unit.platform.get(f"/bm/margin?from={z(at(start))}&to={z(at('13:00'))}")]


def test_a_cold_unit_counts_after_its_notice_and_as_fast_as_it_can_rise(unit):
    unit.prepare(pn=0, mel=400, ndz=80, rure=rates(5))
    assert figures(unit, "margin") == [400] * 6
    assert figures(unit, "usable_margin") == [0, 0, 0, 50, 200, 350]
    assert figures(unit, "usable_margin", "12:00") == [200, 350]
    assert figures(unit, "usable_margin", "09:30")[:2] == [400, 0]


def test_a_running_unit_needs_only_its_notice_to_offer(unit):
    unit.prepare(pn=100, mel=400, ndz=80, nto=10, rure=rates(2, 200, 4))
    assert figures(unit, "usable_margin") == [140, 140, 200, 320, 400, 400]


def test_a_unit_that_has_just_stopped_waits_out_its_mzt(unit):
    unit.prepare(pn=0, mel=400, mzt=150, rure=rates(10)).give(pn=[(at("08:00"), 90, at("09:20"), 90)])
    assert figures(unit, "usable_margin") == [0, 0, 0, 100, 400, 400]


def test_an_importing_unit_must_first_get_back_to_zero(unit):
    unit.prepare(pn=-200, mel=300, ruri=rates(5), rure=rates(10))
    assert figures(unit, "usable_margin")[:4] == [0, 0, 200, 300]


def test_a_unit_with_no_mel_counts_at_its_pn_and_none_counts_above_its_capacity(unit):
    unit.prepare(pn=120)
    assert (figures(unit, "margin")[0], figures(unit, "usable_margin")[0]) == (0, 120)
    unit.prepare(pn=120, mel=9999)
    assert (figures(unit, "margin")[0], figures(unit, "usable_margin")[0]) == (9999, 500)


def test_nrapm_has_only_the_reduction_that_can_be_made_in_time(unit):
    unit.prepare(pn=400, mel=400, sel=150, ntb=10, rdre=rates(3))
    assert figures(unit, "nrapm") == [-340, -340, -250, -160, -150, -150]


def test_the_alarm_follows_dynamic_data_and_clears_when_a_slow_unit_is_brought_on(unit):
    platform = unit.prepare(pn=0, mel=400, rure=rates(20)).platform
    require(platform, margin_mw=100, start=z(at("11:00")), end=z(at("11:30")))
    assert alarms_of(platform, "low_margin") == []
    unit.give(ndz=90)
    assert "100 MW short" in alarms_of(platform, "low_margin")[0]["message"]
    ok(unit.instruct((platform.now + MINUTE, 0), (at("10:30"), 50), (at("11:30"), 50), override=True))
    ok(unit.answer(1, "confirm"))
    assert alarms_of(platform, "low_margin") == []


def test_a_missing_requirement_is_null_and_has_an_alarm_until_it_is_set(unit):
    platform = unit.prepare(pn=0, mel=400).platform
    assert figures(unit, "margin_required") == figures(unit, "nrapm_required") == [None] * 6
    assert "for margin or NRAPM is set from" in alarms_of(platform, "no_requirement")[0]["message"]
    require(platform, margin_mw=0)
    assert "for NRAPM is set from" in alarms_of(platform, "no_requirement")[0]["message"]
    require(platform, margin_mw=0, nrapm_mw=0)
    assert (alarms_of(platform, "no_requirement"), figures(unit, "margin_required")) == ([], [0] * 6)
