"""Platform faults in the services that the platform hosts."""

import time
from concurrent.futures import ThreadPoolExecutor

import pytest
import requests

from tests.support.faults import add_fault, faulted, lefts
from tests.support.platform import fault, ok
from tests.support.provider import soon
from tests.support.unit import Unit
from tests.support.xml import MORNING, window


@pytest.mark.parametrize(("kind", "status"), [("unavailable", 503), ("error", 500)])
def test_a_refused_confirmation_is_not_taken_until_it_is_sent_again(ready, platform, kind, status):
    dui = ready.dispatch()["DUI"]
    add_fault(platform, "DispatchConfirmation", kind, count=2)
    for _ in range(2):
        refused = ready.confirm(dui, "START")
        assert (refused.status_code, refused.headers["Retry-After"]) == (status, "1")
        assert "soapenv:Server" in refused.text
        assert ready.state == "starting"
    ok(ready.confirm(dui, "START"))
    assert ready.state == "running"
    assert faulted(platform, "DispatchConfirmation") == [(kind, "refused"), (kind, "refused"), (None, "accepted")]
    assert lefts(platform) == [0]


@pytest.mark.parametrize(("kind", "verdict", "mw"), [("drop", "refused", 0), ("lose_reply", "accepted", 0.5)])
def test_a_reading_gets_no_reply_and_is_logged(ready, platform, kind, verdict, mw):
    platform.wait(15)
    add_fault(platform, "RealtimeMetering", kind)
    with pytest.raises(requests.ConnectionError):
        ready.meter(0.5)
    assert ready.view["meter_mw"] == mw
    ok(ready.meter(0.5))
    assert faulted(platform, "RealtimeMetering") == [(kind, verdict)]
    assert "<MeterReading>0.5<" in platform.xml_of(platform.log(service="RealtimeMetering")[0]).replace("ns0:", "")


def test_a_declaration_whose_reply_is_lost_is_still_confirmed(unit, platform):
    add_fault(platform, "Availability", "lose_reply")
    with pytest.raises(requests.ConnectionError):
        unit.send("Availability", window(MORNING, 10, 150))
    assert soon(lambda: unit.got("AvailabilityConfirmation"))[0]["Confirmation"] == "ACCEPTED"
    assert faulted(platform, "Availability") == [("lose_reply", "accepted")]


def test_a_delayed_reply_comes_in_real_time_while_the_clock_is_frozen(ready, platform):
    add_fault(platform, "RealtimeMetering", "delay", delay_s=0.2)
    began = time.monotonic()
    ok(ready.meter())
    assert time.monotonic() - began >= 0.2
    assert faulted(platform, "RealtimeMetering") == [("delay", "accepted")]


def test_a_delayed_reply_holds_up_neither_a_jump_nor_a_stop(ready, platform):
    add_fault(platform, "RealtimeMetering", "delay", delay_s=3600)
    with ThreadPoolExecutor() as threads:
        reply = threads.submit(ready.meter)
        soon(lambda: faulted(platform, "RealtimeMetering"))
        platform.wait(60)
        assert not reply.done()
        platform.stop()
        ok(reply.result())
    platform.start()


def test_only_a_valid_message_from_the_contracts_own_provider_matches(ready, platform, provider):
    platform.add_provider(("other", "other-password"))
    other = Unit(platform, provider, "U-2", ("other", "other-password"))
    add_fault(platform, "RealtimeMetering", "unavailable", contract_id=ready.id)
    assert fault(ready.meter(login=(ready.login[0], "wrong"))) == "Invalid username or password"
    assert fault(ready.meter("much")).startswith("XSD validation failed")
    assert fault(other.meter(contract_id=ready.id)) == "Invalid ContractID"
    ok(other.meter())
    assert lefts(platform) == [1]
    assert ready.meter().status_code == 503


def test_messages_that_arrive_together_use_each_count_once(ready, platform):
    add_fault(platform, "RealtimeMetering", "unavailable", count=3)
    add_fault(platform, "RealtimeMetering", "error", count=2)
    message = ready.message("RealtimeMetering", ready.reading())
    with ThreadPoolExecutor(8) as threads:
        replies = threads.map(lambda _: platform.soap("RealtimeMetering", message).status_code, range(8))
        assert sorted(replies) == [200] * 3 + [500] * 2 + [503] * 3
