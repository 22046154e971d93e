"""A batch for a half hour is sent only while its units can cover that half hour. U-1 has 10 MW until 13:00."""

import pytest

from tests.support.bm import BmUnit
from tests.support.platform import ok, reasons
from tests.support.xml import at, z


def send(platform, period, **more):
    need = {"mw": 10, "period": z(at(period)), "units": [{"contract_id": "U-1", "mw": 10, "price": 150}]}
    return platform.api("POST", "/batches", need | more)


@pytest.mark.parametrize(
    ("now", "period", "why"),
    [
        ("07:01", "06:10", "the half hour ended at 06:30Z"),
        ("07:25", "07:10", "it needs 10 min to reach full power"),
        ("12:30", "13:10", "it will be ceased at 13:00:00Z"),
    ],
)
def test_a_unit_that_cannot_cover_the_half_hour_is_not_started(ready, now, period, why):
    ready.platform.go_to(at(now))
    ok(ready.meter())
    reply = send(ready.platform, period)
    assert reasons(reply) == ["changed"]
    assert f"U-1 cannot be dispatched: {why}" in reply.text
    assert ready.state == "idle"


def test_a_bm_offer_is_not_taken_for_a_half_hour_that_has_ended(ready):
    BmUnit(ready.platform, "CCGT-1").prepare()
    reply = send(ready.platform, "06:40", bm=True, units=[], bm_units=[{"unit": "CCGT-1", "mw": 10, "price": 80}])
    assert (reasons(reply), "the half hour ended at 07:00Z" in reply.text) == (["changed"], True)


def test_a_half_hour_beyond_the_bm_window_is_refused_with_the_time_at_which_it_can_be_had(ready):
    platform, why = ready.platform, f"the half hour cannot be dispatched for until {z(at('07:30'))}"
    found = ok(platform.api("POST", "/proposals", {"mw": 10, "period": z(at("08:30")), "partial": True}))
    assert (found["units"], [each["why"] for each in found["left_out"]]) == ([], [why])
    reply = send(platform, "08:30")
    assert (reply.status_code, why in reply.text) == (422, True)
    assert send(platform, "08:29").status_code == 202
