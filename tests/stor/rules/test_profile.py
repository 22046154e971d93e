from dataclasses import replace
from decimal import Decimal

import pytest

from asdp.stor.rules.dispatch import build_profile, instruction_minute
from tests.support.contract import CONTRACT
from tests.support.xml import at


def power(started, ceased, mw=10, **changes):
    dynamics = replace(CONTRACT.dynamics, **{name: Decimal(value) for name, value in changes.items()})
    found = build_profile(mw=Decimal(mw), dynamics=dynamics, started=at(started), ceased=ceased and at(ceased))
    return found.rises, found.at_zero


@pytest.mark.parametrize(("stamp", "minute"), [("07:00:00", "07:00"), ("07:00:19", "07:00"), ("07:00:20", "07:01")])
def test_ruling_41_an_instructions_time_rounds_up_from_20_seconds(stamp, minute):
    assert instruction_minute(at(stamp)) == at(minute)


@pytest.mark.parametrize(("ramp", "rises"), [("5", "07:08"), ("4", "07:07"), ("1.05", "07:00"), ("0.5", "07:00")])
def test_ruling_41_power_waits_the_whole_minutes_that_the_response_time_has_to_spare(ramp, rises):
    assert power("07:00:05", None, ramp_up_mw_per_min=ramp) == (at(rises), None)


def test_ruling_42_power_falls_from_the_stops_minute_at_the_ramp_down_rate():
    assert power("07:00", "07:30:25", ramp_down_mw_per_min="3") == (at("07:08"), at("07:34:20"))


def test_ruling_42_power_falls_from_whatever_level_it_has_reached():
    assert power("07:00", "07:09") == (at("07:08"), at("07:10"))
    assert power("07:00", "07:05") == (at("07:05"), at("07:05"))
