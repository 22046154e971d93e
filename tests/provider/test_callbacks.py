"""The simulated provider's own checks (sections 3.6, 3.7, 3.10 and 3.12), with the test as the platform."""

import asyncio
from decimal import Decimal
from types import SimpleNamespace

import pytest

from asdp.core.auth.login import Login
from asdp.core.soap.client import new_session
from asdp.core.web import server
from asdp.stor.rules.calendar import Calendar
from asdp.time.span import Span
from asdp.tools.simulator.fleet import Fleet
from asdp.tools.simulator.unit import SimulationContext
from tests.support.contract import CONTRACT
from tests.support.xml import CALLBACK_LOGIN, EVENING, LOGIN, MORNING, at, seconds, tags, wrap

NOW = at("07:00")


@pytest.fixture
def send(provider):
    """Post one message to a fleet of one unit. `provider` stands in for the platform, and takes its confirmation."""

    def offer(window):
        return Decimal(0 if window.optional else 10), Decimal(150)

    async def post(service, inner, *, contract_id="U-1", stamp=NOW, login=CALLBACK_LOGIN):
        body = wrap(
            service, tags(ServiceType="STOR", ContractID=contract_id) + inner + tags(DateTimeStamp=stamp), login
        )
        with server.listen("127.0.0.1", 0) as listener:
            fleet = Fleet(
                server.url_of(listener), SimulationContext(url=provider.url, now=lambda: sent.now, calendar=Calendar)
            )
            async with fleet, new_session(keep_alive=False) as session, server.serving(fleet, listener):
                unit = await fleet.add(CONTRACT, offer, Login(*LOGIN), Login(*CALLBACK_LOGIN))
                await unit.client.declare("U-1", [MORNING], mw=10)
                async with session.post(f"{unit.contract.urls.instruction}/{service}", data=body) as response:
                    text = await response.text()
                await fleet.send_due_confirmations()
        fault = text.partition("<faultstring>")[2].partition("</faultstring>")[0]
        return SimpleNamespace(status=response.status, fault=fault, unit=unit)

    def sent(*arguments, **options):
        return asyncio.run(post(*arguments, **options))

    sent.now = NOW
    return sent


@pytest.fixture
def answer(send, provider):
    """An instruction's ResponseCode and ErrorCode."""

    def instruct(action="START", mw=10, dui="DIS1", extra=None, **options):
        inner = tags(DUI=dui, VolumeRequested=mw, **(extra or {}), Instruction=action)
        assert send("Instruction", inner, **options).status == 200
        confirmation = provider.received.pop()
        assert (confirmation["DUI"], confirmation["Instruction"]) == (dui, action)
        return confirmation["ResponseCode"], confirmation["ErrorCode"]

    return instruct


def test_a_good_instruction_is_accepted_whatever_its_scheduled_time(answer):
    assert answer(extra={"ScheduledDateTime": at("09:00")}, stamp=NOW - seconds(60)) == ("ACCEPTED", None)
    assert answer("STOP", dui="E-DIS1") == ("ACCEPTED", None)


def test_dcs_error1_a_contract_that_is_not_ours(answer):
    assert answer(contract_id="THEIRS") == ("ERROR", "DCS_Error1")


@pytest.mark.parametrize(("action", "mw"), [("START", 9), ("START", None), ("STOP", 9)])
def test_dcs_error2_a_volume_that_is_not_the_windows(answer, action, mw):
    assert answer(action, mw) == ("ERROR", "DCS_Error2")


def test_ruling_23_a_stop_in_a_window_of_0_mw_is_no_dcs_error2(answer, send):
    send.now = at("13:00")
    assert answer("STOP", stamp=send.now) == ("ACCEPTED", None)
    assert answer("START", stamp=send.now) == ("ERROR", "DCS_Error2")


def test_dcs_error3_a_skewed_stamp(answer):
    assert answer(stamp=NOW + seconds(61)) == ("ERROR", "DCS_Error3")


@pytest.mark.parametrize("field", ["VTarget", "DroopPercentage", "DeadBandPercentage"])
def test_dcs_error5_a_field_of_another_service(answer, field):
    assert answer(extra={field: 0}) == ("ERROR", "DCS_Error5")


def test_dcs_error99_a_dui_that_cannot_be_used(answer):
    assert answer(dui="E-DIS1") == ("ERROR", "DCS_Error99")


def test_several_errors_are_joined(answer):
    assert answer(mw=9, extra={"VTarget": 1}, stamp=at("06:30")) == ("ERROR", "DCS_Error2;DCS_Error3;DCS_Error5")


def test_a_unit_ramps_to_be_at_power_by_its_response_time_and_down_from_its_stop(send):
    plant = send("Instruction", tags(DUI="DIS1", VolumeRequested=10, Instruction="START")).unit.plant
    plant.stop(at("07:11"))
    minutes = [plant.mean(Span(at(f"07:{minute:02}"), at(f"07:{minute + 1:02}"))) for minute in range(7, 14)]
    assert minutes == [0, 2.5, 7.5, 10, 7.5, 2.5, 0]


def confirmed_window(span, reason=None):
    inner = tags(StartDateTime=span[0], EndDateTime=span[1], Validation="INVALID", WindowReason=reason)
    return f"<AvailabilityWindow>{inner}</AvailabilityWindow>{tags(Confirmation='ACCEPTED')}"


NOTICES = {
    "AvailabilityConfirmation": confirmed_window(MORNING, "AS_Error7;AS_Error31"),
    "RealtimeMeteringNack": tags(StartDateTime=at("06:58"), EndDateTime=NOW, ErrorCode="RTM_Error1"),
    "SettlementMeteringConfirmation": tags(Confirmation="ACCEPTED"),
}


@pytest.mark.parametrize("service", NOTICES)
def test_a_notice_needs_the_callback_login_its_schema_and_one_of_our_contracts(send, service):
    assert send(service, NOTICES[service]).status == 200
    assert send(service, NOTICES[service], login=LOGIN).fault == "Invalid username or password"
    assert send(service, "").fault.startswith("XSD validation failed:")
    assert send(service, NOTICES[service], contract_id="THEIRS").fault == "Invalid ContractID"


def test_invalid_startdatetime_and_enddatetime_for_a_window_that_we_never_sent(send):
    assert send("AvailabilityConfirmation", confirmed_window(EVENING)).fault == "Invalid StartDateTime and EndDateTime"


def test_invalid_reason_in_file_or_window(send):
    for inner in (confirmed_window(MORNING, "AS_Error7;AS_Error8"), tags(Confirmation="REJECTED", FileReason="late")):
        assert send("AvailabilityConfirmation", inner).fault == "Invalid Reason in File or Window"


def test_invalid_errorcode_in_a_nack(send):
    nack = NOTICES["RealtimeMeteringNack"].replace("RTM_Error1", "RTM_Error2")
    assert send("RealtimeMeteringNack", nack).fault == "Invalid ErrorCode"


def test_invalid_datetimestamp_on_any_notice_but_the_one_that_echoes_our_own(send):
    faults = [send(service, inner, stamp=NOW - seconds(61)).fault for service, inner in NOTICES.items()]
    assert faults == ["", "Invalid DateTimeStamp", "Invalid DateTimeStamp"]
