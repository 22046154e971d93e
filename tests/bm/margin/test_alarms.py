"""Alarms for margin and NRAPM, from the forecast to their clearing."""

from tests.support.bm import BmUnit
from tests.support.margin import alarms_of, forecast, require
from tests.support.platform import ok
from tests.support.xml import at, z


def test_a_low_margin_is_one_alarm_that_follows_the_data_and_clears(platform):
    platform.go_to(at("09:00"))
    unit = BmUnit(platform).prepare(pn=100, mel=300)
    forecast(platform, at("16:00"), at("18:00"), 250)
    assert alarms_of(platform, "low_margin") == []
    require(platform, margin_mw=80)
    forecast(platform, at("17:00"), at("17:30"), 270)
    (first,) = alarms_of(platform, "low_margin")
    assert (first["severity"], first["message"]) == (
        "warning",
        f"Margin is up to 50 MW short from {z(at('16:00'))} to {z(at('18:00'))}, and worst at {z(at('17:00'))}.",
    )
    unit.give(mel=[(at("16:00"), 340, at("18:00"), 340)])
    (second,) = alarms_of(platform, "low_margin")
    assert second["id"] == first["id"]
    assert f"10 MW short from {z(at('17:00'))} to {z(at('17:30'))}" in second["message"]
    ok(platform.api("POST", f"/alarms/{first['id']}/acknowledge"))
    platform.go_to(at("16:10"))
    (urgent,) = alarms_of(platform, "low_margin")
    assert (urgent["severity"], urgent["raised_at"], urgent["acknowledged_by"]) == ("critical", z(at("16:00")), None)
    eased = require(platform, margin_mw=70, start=z(at("17:00")), end=z(at("17:30")))
    assert alarms_of(platform, "low_margin") == []
    assert platform.api("DELETE", f"/bm/requirements/{eased['id']}").status_code == 204
    assert len(alarms_of(platform, "low_margin")) == 1
    platform.go_to(at("19:00"))
    assert alarms_of(platform, "low_margin") == []
    versions = platform.get(f"/bm/forecasts?from={z(at('17:00'))}&to={z(at('17:30'))}")
    assert [each["transmissionSystemDemand"] for each in versions] == [250, 270]
