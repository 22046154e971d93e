"""The provider's side of section 3.8."""

from concurrent.futures import ThreadPoolExecutor
from functools import partial

import pytest

from asdp.core.soap.envelope import parse_envelope
from asdp.stor.dispatch import service as dispatch_service
from asdp.stor.endpoints.catalogue import load_services
from asdp.stor.endpoints.messaging import InboundMessage
from tests.support.platform import explanation, fault, ok
from tests.support.unit import Unit
from tests.support.xml import LOGIN, at, seconds, tags


@pytest.fixture
def dui(ready):
    """Of a START that has had its 200."""
    sent = ready.dispatch()["DUI"]
    ready.platform.wait()
    return sent


@pytest.mark.parametrize("prefix", ["", "E-"])
def test_ruling_31_another_contracts_dui_is_invalid_contractid(ready, dui, prefix):
    other = Unit(ready.platform, ready.provider, "U-2")
    assert fault(other.confirm(prefix + dui, "START")) == "Invalid ContractID"
    assert ready.state == "starting"


def test_unexpected_stop_instruction_type_received(ready, dui):
    assert fault(ready.confirm(dui, "STOP")) == "Unexpected 'STOP' instruction type received"


def test_unexpected_start_instruction_type_received(ready):
    dui = ready.run()
    ready.cease("manual")
    assert fault(ready.confirm(dui, "START")) == "Unexpected 'START' instruction type received"


def test_invalid_errorcode_for_one_that_is_missing_blank_or_not_listed(ready, dui):
    given = [None, "", "DCS_Error4", "DCS_Error1;", "DCS_Error1; DCS_Error2", "dcs_error1"]
    assert {fault(ready.confirm(dui, "START", "ERROR", code)) for code in given} == {"Invalid ErrorCode"}
    assert fault(ready.confirm(dui, "START", "ACCEPTED", "none")) == "Invalid ErrorCode"
    assert ready.view["reasons"] == ["active_dispatch"]


def test_invalid_datetimestamp_on_a_confirmation(ready, dui):
    assert fault(ready.confirm(dui, "START", stamp=at("07:01:01"))) == "Invalid DateTimeStamp"
    ok(ready.confirm(dui, "START", stamp=at("06:59")))


def test_invalid_dui_says_which_was_expected(ready):
    assert fault(ready.confirm("DIS1", "START")) == "Invalid DUI"
    dui = ready.dispatch()["DUI"]
    response = ready.confirm(f"{dui} ", "START")
    assert (fault(response), f"the latest instruction is START {dui}" in explanation(response)) == ("Invalid DUI", True)


def test_ruling_7_a_confirmations_faults_come_in_the_specifications_order(ready, dui):
    ready.platform.wait(121)
    given = {"dui": "other", "instruction": "STOP", "response": "ERROR", "error": "bad", "stamp": at("06:00")}
    faults = []
    for mend in [{}, {"instruction": "START"}, {"error": "DCS_Error1"}, {"stamp": None}, {"dui": dui}]:
        given |= mend
        faults.append(fault(ready.confirm(**given)).split()[1])
    assert faults == ["'STOP'", "ErrorCode", "DateTimeStamp", "DUI", "breach"]


def test_ruling_2_a_confirmation_at_120_seconds_is_in_time(ready, dui):
    ready.platform.wait(120)
    ok(ready.confirm(dui, "START"))
    assert ready.state == "running"


def test_ruling_31_sla_breach_raises_one_alarm_however_often_it_is_repeated(ready, dui):
    ready.platform.wait(120.001)
    assert {fault(ready.confirm(dui, "START")) for _ in range(3)} == {"SLA breach"}
    (alarm,) = ready.alarms("late_confirmation")
    ok(ready.platform.api("POST", f"/alarms/{alarm['id']}/acknowledge"))
    assert fault(ready.confirm(dui, "START")) == "SLA breach"
    assert (ready.alarms("late_confirmation"), ready.state) == ([], "idle")


def test_ruling_1_a_timeout_is_judged_by_the_clock_and_not_by_its_job(ready, dui):
    ready.platform.put_clock_at(at("07:02:01"))
    assert ready.state == "idle"
    assert fault(ready.confirm(dui, "START")) == "SLA breach"
    assert ready.dispatch()["DUI"] != dui


def test_ruling_1_a_confirmation_received_in_time_counts_though_the_sweep_got_there_first(ready, dui):
    xml = ready.message(
        "DispatchConfirmation", tags(DUI=dui, Instruction="START", ResponseCode="ACCEPTED"), stamp=at("07:02")
    )
    message = load_services()["DispatchConfirmation"].read(parse_envelope(xml.encode()))
    ready.platform.wait(120.01)
    assert ready.state == "idle"
    arrival = InboundMessage(message, LOGIN[0], at("07:02") - seconds(0.01), partial(str, ""))
    assert ready.platform.database.commit(dispatch_service.receive_confirmation, arrival).fault is None
    assert (ready.state, ready.alarms("confirmation_timeout")) == ("running", [])


@pytest.mark.parametrize("status", [200, 500])
def test_ruling_30_a_confirmation_may_come_before_the_providers_own_reply(ready, status):
    ready.provider.behaviour["Instruction"] = lambda message, _: ok(ready.confirm(message["DUI"], "START")) and status
    ready.dispatch()
    ready.platform.wait(600)
    assert (ready.state, len(ready.instructions)) == ("running", 1)
    assert ready.alarms("instruction_undelivered") == ready.alarms("confirmation_timeout") == []


def test_ruling_30_a_repeat_changes_nothing_and_a_contradiction_is_invalid_dui(ready, dui):
    ok(ready.confirm(dui, "START"))
    ready.platform.wait(600)
    before = ready.platform.get(f"/units/{ready.id}/dispatches")
    ok(ready.confirm(dui, "START"))
    assert fault(ready.confirm(dui, "START", "REJECTED")) == "Invalid DUI"
    assert ready.platform.get(f"/units/{ready.id}/dispatches") == before


def test_ruling_30_a_repeated_error_does_not_lock_a_cleared_unit_again(ready, dui):
    ok(ready.confirm(dui, "START", "ERROR", "DCS_Error2;DCS_Error3"))
    ok(ready.command("clear-error"))
    ok(ready.confirm(dui, "START", "ERROR", "DCS_Error3;DCS_Error2"))
    assert fault(ready.confirm(dui, "START", "ERROR", "DCS_Error5")) == "Invalid DUI"
    assert ready.view["dispatchable"]


def test_the_same_confirmation_many_times_at_once_is_taken_once(ready, dui):
    with ThreadPoolExecutor(8) as pool:
        assert {each.status_code for each in pool.map(lambda _: ready.confirm(dui, "START"), range(8))} == {200}
    assert len(ready.platform.log(service="DispatchConfirmation", q="nothing changes")) == 7


def test_ruling_11_qdelta_and_qdeltacost_are_ignored_with_a_warning(ready, dui):
    ok(
        ready.send(
            "DispatchConfirmation", tags(DUI=dui, QDelta=0, QDeltaCost=2, Instruction="START", ResponseCode="ACCEPTED")
        )
    )
    why = ready.platform.log(service="DispatchConfirmation")[0]["why"]
    assert ("QDelta is not used" in why, "QDeltaCost is not used" in why, ready.state) == (True, True, "running")


def test_ruling_51_a_late_error_locks_the_unit_once(ready):
    dui = ready.dispatch()["DUI"]
    ready.platform.wait(135)
    late = ready.confirm(dui, "START", "ERROR", "DCS_Error2")
    assert (fault(late), "still locked the unit" in explanation(late)) == ("SLA breach", True)
    assert ("error_lock" in ready.view["reasons"], len(ready.alarms("error_lock"))) == (True, 1)
    ok(ready.command("clear-error"))
    assert fault(ready.confirm(dui, "START", "ERROR", "DCS_Error2")) == "SLA breach"
    assert "error_lock" not in ready.view["reasons"]


def test_ruling_51_a_skewed_error_locks_and_its_correct_repeat_does_not_lock_again(ready):
    dui = ready.run()
    ready.cease("emergency")
    assert fault(ready.confirm(f"E-{dui}", "STOP", "ERROR", "DCS_Error3", stamp=at("08:00"))) == "Invalid DateTimeStamp"
    ok(ready.command("clear-error"))
    ok(ready.confirm(f"E-{dui}", "STOP", "ERROR", "DCS_Error3"))
    assert "error_lock" not in ready.view["reasons"]
    ready.cease("manual")
    ok(ready.confirm(dui, "STOP", "ERROR", "DCS_Error3"))
    assert "error_lock" in ready.view["reasons"]


def test_ruling_51_an_error_to_a_start_that_a_cease_has_overtaken_locks_too(ready):
    dui = ready.dispatch()["DUI"]
    ready.cease("manual")
    assert fault(ready.confirm(dui, "START", "ERROR", "DCS_Error99")).startswith("Unexpected 'START'")
    assert "error_lock" in ready.view["reasons"]


def test_ruling_51_an_error_with_a_wrong_code_or_dui_or_for_no_instruction_locks_nothing(ready):
    earlier = ready.dispatch()["DUI"]
    ready.platform.wait(135)
    dui = ready.dispatch()["DUI"]
    for quoted, action, code in ((dui, "START", "Oops"), (earlier, "START", "DCS_Error2"), (dui, "STOP", "DCS_Error2")):
        assert fault(ready.confirm(quoted, action, "ERROR", code))
    assert ready.view["reasons"] == ["active_dispatch"]
